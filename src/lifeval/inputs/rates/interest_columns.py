"""What curves, histories and scenario files share: the column of interest rates, and its range."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.arrays import Floats
from lifeval.errors import InputError
from lifeval.formats import choosing
from lifeval.formats.columns import is_text, trimmed
from lifeval.formats.grid import Grid
from lifeval.formats.names import plain, without_unit, words
from lifeval.formats.units import rate_scale
from lifeval.warning_codes import coded_warning

MONTH = words("month months bulan")
YEAR = words("year years tahun")
RATE = words("rate rates spot spot_rate zero zero_rate yield suku_bunga bunga imbal_hasil")
_NO_RATE = r"(?i)^(\.|-+|–|#?n/?a|n\.a\.?|nd|nan|null)$"


def rate_column(
    grid: Grid, keys: Sequence[str], is_other: Callable[[str], object], wanted: str
) -> str:
    """The one column of rates beside `keys`. A header that `is_other` names something else than
    the `wanted` rates."""
    if grid.options.column is not None:
        return choosing.named_values(grid, grid.options.column)

    def named(name: str) -> bool:
        return without_unit(name) in RATE or bool(re.search("zero|spot", plain(name)))

    serials = [name for name in grid.names if without_unit(name) in choosing.SERIAL]
    names = choosing.value_columns(grid, [*keys, *serials], named)
    if not names:
        raise grid.lacks("rate")
    possible = [name for name in names if not is_other(name)]
    if not possible:
        raise InputError(f"{grid.place}: column {choosing.quoted(names)} does not hold {wanted}")
    fitting = [name for name in possible if named(name) or choosing.may_be_rates(grid, name)]
    if len(possible) == 1 or (len(fitting) == 1 and named(fitting[0])):
        return (fitting or possible)[0]
    spot_first = sorted(
        fitting if len(fitting) > 1 else possible,
        key=lambda name: (not re.search("zero|spot", plain(name)), not named(name)),
    )
    raise choosing.unclear(grid, spot_first)


def blanked(grid: Grid, names: Sequence[str]) -> Grid:
    """With an empty cell for each of the marks that publishers put where there is no rate."""
    for name in names:
        column = grid.table[name]
        if is_text(column.type):
            cells = trimmed(column)
            grid = grid.with_column(name, pc.replace_substring_regex(cells, _NO_RATE, ""))
        elif pa.types.is_floating(column.type):
            grid = grid.with_column(name, pc.if_else(pc.is_nan(column), None, column))
    return grid


def interest_rates(grid: Grid, names: Sequence[str], optional: bool = False) -> Floats:
    """Rows × `names`, as decimals; NaN for an empty cell, where that is allowed."""
    options = grid.options
    rates = np.column_stack([grid.rates(name, optional) for name in names])
    given = abs(rates[~np.isnan(rates)])
    if len(given) == 0:
        raise InputError(f"{grid.place} has no rate in {choosing.quoted(names)}. Fill it in.")
    fix = f"Rates are decimals: for 5.5 meaning 5.5%, set {options.setting('unit', 'percent')}"
    # One large cell among small ones is a typo, which another unit would only hide.
    typo = (given >= 0.5).sum() == 1 and len(given) > 1 and np.median(given) < 0.25
    unit_stated = options.unit not in (None, "decimal") or rate_scale(names[0]) > 1
    if typo or unit_stated or np.median(given) >= 100:
        fix = "Correct it"
    for name, column in zip(names, rates.T, strict=True):
        grid.refuse((column >= 1) | (column <= -0.5), name, f"is out of range. {fix}")
    if options.unit is None and np.nanmedian(rates) >= 0.25:
        grid.warnings.append(
            coded_warning("rate_unit", f"{grid.place}: most rates are 25% or more. {fix}.")
        )
    if options.unit is None and rate_scale(names[0]) > 1 and 0 < given.max() < 0.0025:
        text = (
            f"{grid.place}: going by its header, every rate in '{names[0]}' is under 0.25%. If "
            f"they are decimals, set {options.setting('unit', 'decimal')}."
        )
        grid.warnings.append(coded_warning("rate_unit", text))
    return rates
