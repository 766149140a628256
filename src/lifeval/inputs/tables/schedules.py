"""Schedule tables: a value by policy year or month, and by further keys."""

import re
from dataclasses import dataclass

import numpy as np

from lifeval import limits
from lifeval.arrays import Floats, Ints, Labels, distinct
from lifeval.contracts.schedules import OWN_KEYS, Table, number_key
from lifeval.errors import InputError, listing
from lifeval.formats.columns import labels
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.names import code, plain, without_unit, words
from lifeval.formats.options import ReadOptions
from lifeval.formats.readings import Reading
from lifeval.inputs.library import Library
from lifeval.inputs.portfolio.columns import COLUMNS
from lifeval.inputs.vocabulary import FREQUENCIES, SEXES
from lifeval.mortality.assumption import FEMALE, MALE
from lifeval.warning_codes import coded_warning

_TIMES = {
    12: words("year policy_year tahun tahun_polis tahun_ke"),
    1: words("month policy_month bulan bulan_polis bulan_ke"),
}
_ACROSS = re.compile(
    r"(?:(?P<month>m|month|bulan|bln)|y|yr|year|policyyear|t|th|thn|tahun)?(?:ke)?(\d+)"
)


@dataclass(frozen=True)
class Meaning:
    """What a table's values are, their range, and whether it may be by month."""

    what: str
    lowest: float = 0.0
    highest: float = limits.AMOUNT
    monthly: bool = False


@dataclass(frozen=True, eq=False)
class _Cells:
    """Each value with its row of the grid and its time from 1, in steps of `step` months."""

    row: Ints
    time: Ints
    value: Floats
    step: int
    columns: list[str]


def read_schedule(
    library: Library,
    file: str,
    options: ReadOptions,
    by: tuple[str, ...],
    missing: float | None,
    meaning: Meaning,
) -> Table:
    """In long form, or with the years across. An empty cell is one that the table lacks."""
    place = library.note(file)
    known = set().union(*_TIMES.values(), *map(_spellings, by), [plain(options.column or "")])
    grid = read_grid(
        place, options, lambda name: without_unit(name) in known, limits.SCHEDULE_CELLS
    )
    if missing is not None and not meaning.lowest <= missing <= meaning.highest:
        raise InputError(f"[{options.block}]: missing = {missing:g} is not {meaning.what}.")
    headers = [grid.find(_spellings(name)) or grid.named(name) for name in by]
    keys = [_key(grid, name, header) for name, header in zip(by, headers, strict=True)]
    cells = _cells(grid, [name for name in grid.names if name not in headers], meaning)
    if cells.step == 1 and not meaning.monthly:
        raise InputError(f"{place} is by month, but [{options.block}] takes a table by year.")
    first, row = distinct([np.zeros(len(grid.lines), np.int64), *(key.codes for key in keys)])
    row, times = row[cells.row], int(cells.time.max())
    _require_unique(grid, cells, row, headers)
    if len(first) * times > limits.SCHEDULE_CELLS:
        raise InputError(
            f"{place} has {len(first):,} combinations of keys and runs to time {times:,}, above "
            f"the limit of {limits.SCHEDULE_CELLS:,} cells. Split it by product."
        )
    values = np.full((len(first) + 1, times + 1), np.nan)
    values[row, cells.time - 1] = cells.value
    if np.nanmax(values, initial=0) >= 10:
        fix = options.setting("unit", "per_mille", "percent")
        text = f"{place} has values up to {np.nanmax(values):g}, as multiples of the sum assured."
        library.warnings.append(
            coded_warning("large_multiple", f"{text} If they are not, set {fix}.")
        )
    library.warnings += grid.warnings
    library.record(file, _reading(grid, cells, headers))
    if missing is not None:
        values[np.isnan(values)] = missing
    listed = tuple(Labels(key.codes[first], key.values) for key in keys)
    return Table(str(place), by, listed, cells.step, values)


def _reading(grid: Grid, cells: _Cells, headers: list[str]) -> Reading:
    """With the first, the middle and the last cell that is filled."""
    filled, time = np.flatnonzero(~np.isnan(cells.value)), "year" if cells.step == 12 else "month"
    shown = filled[[0, (len(filled) - 1) // 2, -1]] if len(filled) else filled
    sample = {
        f"row {grid.lines[cells.row[cell]]}, {time} {cells.time[cell]}": cells.value[cell]
        for cell in shown
    }
    return grid.reading([*headers, *cells.columns], sample)


def _spellings(name: str) -> frozenset[str]:
    column = COLUMNS.get(name)
    return frozenset([plain(name)]).union(*((column.also, column.newer) if column else ()))


def _key(grid: Grid, name: str, header: str) -> Labels:
    """A key column, with its values as `contracts.schedules.key_of` gives a policy's."""
    written = labels(grid.table[header])
    if name == "sex":
        sexes = {MALE: "m", FEMALE: "f"}
        values = [sexes.get(SEXES.get(code(text), -1), "") for text in written.values]
        grid.refuse((np.array(values) == "")[written.codes], header, "is not a sex. Write M or F")
    elif name == "premium_frequency":
        values = [
            str(abs(FREQUENCIES.get(plain(text), 0)) or code(text)) for text in written.values
        ]
    elif name in OWN_KEYS:
        numbers, codes = np.unique(grid.numbers(header, small=True), return_inverse=True)
        return Labels(codes, tuple(map(number_key, numbers.tolist())))
    else:
        values = list(map(code, written.values))
        empty = (np.array(values) == "")[written.codes]
        if empty.any() and not empty.all() and not empty[0] and empty[1:2].all():
            # A key that is written once for a block of rows would make them those of no key.
            grid.refuse(empty, header, "needs its key. Repeat the key on every row")
    spellings, codes = np.unique(values, return_inverse=True)
    return Labels(codes[written.codes], tuple(spellings.tolist()))


def _cells(grid: Grid, others: list[str], meaning: Meaning) -> _Cells:
    """`others` are the columns that are not keys."""
    times = [
        (step, name) for name in others for step in _TIMES if without_unit(name) in _TIMES[step]
    ]
    if len(times) > 1:
        raise InputError(
            f"{grid.place} has several time columns: {listing(repr(name) for _, name in times)}. "
            "Keep one: year, or month counted from issue."
        )
    if not times:
        return _across(grid, others, meaning)
    step, time_column = times[0]
    rest = [name for name in others if name != time_column]
    if grid.options.column is None and len(rest) != 1:
        raise InputError(
            f"{grid.place} has columns {listing(map(repr, rest)) or 'of keys alone'}. Name the one "
            f"with the values, as {grid.options.setting('column', '…')}, and list any keys in by."
        )
    column = grid.named(grid.options.column) if grid.options.column else rest[0]
    time, last = grid.numbers(time_column), 12 * (limits.TERM + 1) // step
    grid.refuse(
        (time != np.floor(time)) | (time < 1) | (time > last),
        time_column,
        f"is not a whole number from 1 to {last}. The first {'year' if step > 1 else 'month'} is 1",
    )
    values = _values(grid, column, meaning)
    return _Cells(np.arange(len(time)), time.astype(np.int64), values, step, [time_column, column])


def _across(grid: Grid, others: list[str], meaning: Meaning) -> _Cells:
    counted = {name: _ACROSS.fullmatch(without_unit(name)) for name in others}
    times = {name: int(match[2]) for name, match in counted.items() if match}
    steps = {1 if match["month"] else 12 for match in counted.values() if match}
    if len(steps) != 1 or grid.options.column is not None:
        raise InputError(
            f"{grid.place} has no column 'year'; it has {listing(grid.names)}. Give it one that "
            "counts from 1, or head a column with each year's number and leave out column."
        )
    last = 12 * (limits.TERM + 1) // min(steps)
    for name in others:
        if name not in times and re.search(r"\d", name):
            raise InputError(
                f"{grid.place}: column '{name}' is not one year. Nothing repeats in a table, so "
                "give each year a column of its own."
            )
        if (
            not 1 <= times.get(name, 1) <= last
            or list(times.values()).count(times.get(name, 0)) > 1
        ):
            raise InputError(
                f"{grid.place}: column '{name.strip()}' is repeated, or not from 1 to {last}. The "
                "first policy year is 1."
            )
    rows = np.arange(len(grid.lines))
    values = np.column_stack([_values(grid, name, meaning) for name in times]).ravel()
    time = np.tile(list(times.values()), len(rows))
    return _Cells(np.repeat(rows, len(times)), time, values, steps.pop(), list(times))


def _values(grid: Grid, column: str, meaning: Meaning) -> Floats:
    values = grid.rates(column, optional=True)
    problem = f"is not {meaning.what}. Correct it"
    grid.refuse(values < meaning.lowest, column, problem)
    above = values > meaning.highest
    # One stray cell is a typo, and another unit would misread all the rest.
    if not grid.options.unit and 2 * above.sum() > (values > 0).sum():
        problem += f", or set {grid.options.setting('unit', 'percent', 'per_mille')}"
    grid.refuse(above, column, problem)
    return values


def _require_unique(grid: Grid, cells: _Cells, row: Ints, headers: list[str]) -> None:
    first, same = distinct([row, cells.time])
    if len(first) < len(same):
        again = int(np.flatnonzero(first[same] != np.arange(len(same)))[0])
        lines = grid.lines[cells.row[[first[same[again]], again]]]
        spare = [name for name in grid.names if name not in (*headers, *cells.columns)]
        fix = f", or add the column that tells them apart ({listing(spare)}) to by" if spare else ""
        raise InputError(
            f"{grid.place}, row {lines[1]} repeats the keys of row {lines[0]}. Keep one{fix}."
        )
