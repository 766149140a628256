"""Curves of spot rates, with their tenors down a column or across the header."""

import re

import numpy as np
import pyarrow as pa

from lifeval.arrays import Floats
from lifeval.errors import InputError
from lifeval.formats import choosing
from lifeval.formats.columns import as_text, is_text
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.headers import is_unnamed
from lifeval.formats.names import plain, without_unit, words
from lifeval.formats.options import ReadOptions
from lifeval.formats.readings import Reading, a_few
from lifeval.formats.units import periods_a_year
from lifeval.inputs.rates.interest_columns import (
    MONTH,
    RATE,
    YEAR,
    blanked,
    interest_rates,
    rate_column,
)
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

_TENOR = MONTH | YEAR | words("tenor tenor_years tenor_year tenor_months tenor_tahun tenor_bulan")
_TENOR |= words("maturity maturity_years maturity_months term term_years t jangka_waktu")
_TENOR_CELL = re.compile(
    r"(?i)(.*\d)[\s_-]*(?:(?P<month>m|mo|months?|bulan|bln)|(?P<week>w|wk|weeks?|minggu)"
    r"|(?P<day>d|days?|hari)|(?P<year>y|yrs?|years?|tahun|thn?))"
)
_NOT_SPOT = re.compile(
    r"(?i)forward|fwd|continu|kontinu|discount(?![ _]?rate)|diskonto|price|harga"
    r"|(?<![a-z])par(?![a-z])"
)
# EIOPA's workbooks put these rows between the countries' names and the first tenor.
_PARAMETERS = words("coupon_freq llp convergence ufr alpha cra va")
_LONGEST = 200


def _in_years(cell: str) -> tuple[str, int]:
    """A tenor's number, and how many such make a year; 0 if it has no unit."""
    parts = _TENOR_CELL.fullmatch(re.sub(r"(?i)^(o/?n|overnight)$", "1D", cell))
    return (parts[1], periods_a_year(str(parts.lastgroup)) or 0) if parts else (cell, 0)


def _warn_of_months(grid: Grid, tenors: Floats, fix: str) -> None:
    for title in grid.titles:
        if re.search(
            r"(?i)\b(dalam|in) (bulan|hari|months|days)|\((bulan|hari|months|days)\)", title
        ):
            raise InputError(f"{grid.place}: '{title}' may give the unit of the tenors. {fix}")
    if tenors.max() >= 60 and not (tenors[tenors > 12] % 6).any():
        text = f"{grid.place}: the tenors look like months, but were read as years. {fix}"
        grid.warnings.append(coded_warning("tenors_like_months", text))


def _tenors(grid: Grid, name: str) -> Floats:
    """In years. A cell's own unit comes before the header's."""
    per_year = np.full(len(grid.lines), periods_a_year(name) or 0)
    if is_text(grid.table[name].type):
        cells, units = zip(*map(_in_years, as_text(grid.table[name]).to_pylist()), strict=True)
        per_year = np.where(units, units, per_year)
        grid = grid.with_column(name, pa.array(cells))
    tenors = grid.numbers(name)
    if not per_year.all():
        fix = f"Give the unit in the header: rename '{name}' to tenor_years or tenor_months."
        _warn_of_months(grid, tenors, fix)
    return np.asarray(tenors / np.maximum(per_year, 1))


def _has_parameters(grid: Grid, name: str) -> bool:
    cells = as_text(grid.table[name].slice(0, 12)).to_pylist()
    return not _PARAMETERS.isdisjoint(map(plain, [name, *cells]))


def _below_parameters(grid: Grid, name: str) -> Grid:
    cells = as_text(grid.table[name]).to_pylist()
    tenors = [re.search(r"\d", _in_years(cell)[0]) is not None for cell in cells]
    return (
        grid.take(np.maximum.accumulate(tenors))
        if any(tenors) and _has_parameters(grid, name)
        else grid
    )


def _down(grid: Grid, name: str) -> tuple[Floats, Floats, list[str]]:
    grid = _below_parameters(grid, name)
    tenors = _tenors(grid, name)
    fix = f"is not a tenor of 0 to {_LONGEST} years. Correct it"
    grid.refuse((tenors < 0) | (tenors > _LONGEST), name, fix)
    choosing.require_unique(grid, {name: tenors}, "tenor")
    wanted = (
        "annual effective spot rates. Convert them, or give yearly forward rates in the job, as "
        "forward = [...]."
    )
    keys = [other for other in grid.names if other == name or without_unit(other) in _TENOR]
    column = rate_column(grid, keys, _NOT_SPOT.search, wanted)
    if _NOT_SPOT.search(column):
        text = f"{grid.place}: going by its header, column '{column}' does not hold {wanted}"
        grid.warnings.append(coded_warning("not_spot_rates", text))
    return tenors, interest_rates(grid, [column])[:, 0], [name, column]


def _tenors_across(grid: Grid) -> dict[str, tuple[float, int]]:
    """The headers that are tenors, each with its number and how many such make a year."""
    tenors = {}
    for name in grid.names:
        number, per_year = _in_years(re.sub(r"\(.*\)|%", "", name).strip())
        if re.fullmatch(r"\d{1,4}([.,]\d+)?", number):
            tenors[name] = float(number.replace(",", ".")), per_year
    if all(per_year for _, per_year in tenors.values()):
        return tenors if len(tenors) > 1 else {}
    # Bare numbers may also be the first row of a file that has no header.
    values = np.array([number for number, _ in tenors.values()])
    rising = len(values) > 1 and (np.diff(values) > 0).all() and 1 <= values[-1] <= 1200
    return tenors if rising and len(grid.names) > 2 and not (values[values > 1] % 0.5).any() else {}


def _across(grid: Grid, headers: dict[str, tuple[float, int]]) -> tuple[Floats, Floats, list[str]]:
    names = list(headers)
    labels = [name for name in grid.names if name not in headers and name not in grid.filtered]
    for name in (name for name in labels if re.search(r"\d", name) and not is_unnamed(name)):
        raise InputError(
            f"{grid.place} has its tenors across, but '{name}' is not one. Write it as 6M or 10Y."
        )
    if len(grid.lines) > 1:
        problem = "has its tenors across and a curve in each row"
        for name in labels:
            cells = as_text(grid.table[name]).to_pylist()
            if len(set(cells)) == len(cells):
                raise choosing.several_sets(grid, [name], problem, _latest(grid, name))
        raise InputError(
            f"{grid.place} {problem}. Keep one row, or choose it with the setting where."
        )
    numbers, per_year = np.array(list(headers.values())).T
    if not per_year.all():
        _warn_of_months(grid, numbers, "Give each header its unit, as in 6M or 10Y.")
    tenors = numbers / np.maximum(per_year, 1)
    if tenors.max() > _LONGEST or len(set(tenors)) < len(tenors):
        raise InputError(
            f"{grid.place}: the tenors in its header repeat, or pass {_LONGEST} years. Correct "
            "them."
        )
    rates = interest_rates(blanked(grid, names), names, optional=True)[0]
    given = ~np.isnan(rates)
    if not given.all():
        lacking = choosing.quoted([name for name, has in zip(names, given, strict=True) if not has])
        text = (
            f"{grid.place}, row {grid.lines[0]} has no rate for {lacking}. The other tenors were "
            "used."
        )
        grid.warnings.append(coded_warning("tenor_without_rate", text))
    return tenors[given], rates[given], names


def _latest(grid: Grid, name: str) -> int:
    try:
        return int(grid.dates(name).argmax())
    except InputError:
        return 0


def read_curve(
    place: Place, options: ReadOptions, warnings: list[str], readings: list[Reading] | None = None
) -> tuple[Floats, Floats]:
    """Rising tenors in years, and their annual effective spot rates."""
    grid = read_grid(
        place, options, lambda name: without_unit(name) in _TENOR | RATE, row_numbers=True
    )
    grid, keys = choosing.key_columns(
        grid, options.tenor_column, lambda name: without_unit(name) in _TENOR
    )
    if not keys and _has_parameters(grid, grid.names[0]):
        keys = grid.names[:1]
    across = {} if options.tenor_column or options.column else _tenors_across(grid)
    # A column of calendar years beside the tenors is a label, not a key.
    if across and all((grid.loosely(name) > 1800).all() or name in grid.filtered for name in keys):
        tenors, rates, names = _across(grid, across)
    else:
        keys = [name for name in keys if not (grid.loosely(name) > 1800).all()] or keys
        tenors, rates, names = _down(grid, choosing.one_key(grid, keys, "tenor", start=1))
    order = np.argsort(tenors)
    order = order[tenors[order] > 0]
    if len(order) == 0:
        raise InputError(f"{place} has no tenor above 0. Add one.")
    tenors, rates = tenors[order], rates[order]
    warnings.extend(grid.warnings)
    if readings is not None:
        sample = a_few([f"tenor {tenor:.4g}" for tenor in tenors], rates)
        readings.append(grid.reading(names, sample, "annual effective spot rates"))
    return tenors, rates
