"""Schedule tables: a value by policy year or month, and by further keys."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Floats, Ints, Labels, distinct
from lifeval.contracts.schedules import OWN_KEYS, Table, number_key
from lifeval.errors import InputError, listing, suggest
from lifeval.formats.columns import labels
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.names import code, plain, without_unit
from lifeval.formats.options import ReadOptions
from lifeval.formats.readings import Reading
from lifeval.inputs.library import Library
from lifeval.inputs.portfolio.columns import COLUMNS
from lifeval.inputs.tables.schedule_cells import (
    AFTER_ALL,
    DURATION,
    TIMES,
    Meaning,
    TableLayout,
    Values,
    across,
    down,
    time_column_of,
)
from lifeval.inputs.vocabulary import FREQUENCIES, SEXES
from lifeval.mortality.assumption import FEMALE, MALE
from lifeval.warning_codes import coded_warning


def read_schedule(
    library: Library, file: str, options: ReadOptions, layout: TableLayout, meaning: Meaning
) -> Table:
    """An empty cell is one that the table lacks."""
    place, missing = library.note(file), layout.missing
    named = map(without_unit, filter(None, [options.column, layout.time_column]))
    known = set(named).union(*TIMES.values(), DURATION, *map(_spellings, layout.by))
    grid = read_grid(
        place, options, lambda name: without_unit(name) in known, limits.SCHEDULE_CELLS
    )
    if missing is not None and not meaning.lowest <= missing <= meaning.highest:
        raise InputError(f"[{options.block}]: missing = {missing:g} is not {meaning.what}.")
    headers = {name: _header(grid, name) for name in layout.by if name != layout.across}
    others = [name for name in grid.names if name not in headers.values()]
    time = time_column_of(grid, others, layout, meaning)
    cells = (
        down(grid, time, others, layout, meaning) if time else across(grid, others, layout, meaning)
    )
    if cells.step == 1 and (not meaning.monthly or layout.between):
        takes = "between is for" if meaning.monthly else f"[{options.block}] takes"
        raise InputError(f"{place} is by month, but {takes} a table by year.")
    keys = [_key_of_cells(grid, cells, name, headers.get(name)) for name in layout.by]
    first, row = distinct([np.zeros(len(cells.row), np.int64), *(key.codes for key in keys)])
    values = _tabulated(grid, cells, row, [*headers.values()], layout.repeat_last)
    if np.nanmax(values, initial=0) >= 10:
        fix = options.setting("unit", "per_mille", "percent")
        text = f"{place} has values up to {np.nanmax(values):g}, each as {meaning.what}."
        library.warnings.append(coded_warning("large_multiple", f"{text} If not, set {fix}."))
    library.warnings += [*grid.warnings, *_unread_keys(grid, others, cells)]
    library.record(file, _reading(grid, cells, [*headers.values()]))
    if missing is not None:
        values[np.isnan(values)] = missing
    listed = tuple(Labels(key.codes[first], key.values) for key in keys)
    return Table(str(place), layout.by, listed, cells.step, values, layout.between)


def _unread_keys(grid: Grid, others: list[str], cells: Values) -> Iterator[str]:
    """Its rows would serve every policy, whatever that column says."""
    chosen = set(map(plain, [*cells.columns, cells.time_column or "", *(grid.options.where or ())]))
    for header in (header for header in others if plain(header) not in chosen):
        for key in (key for key in OWN_KEYS if without_unit(header) in _spellings(key)):
            text = f"{grid.place}: column '{header}' was not used, so each row serves policies of "
            text += f'any {key}. Add "{key}" to by, or remove the column.'
            yield coded_warning("unused_column", text)


def _header(grid: Grid, key: str) -> str:
    if (found := grid.find(_spellings(key))) or grid.matching(key):
        return found or grid.named(key)
    if len(grid.names) > 2 and any(
        without_unit(name) in TIMES[12] | TIMES[1] for name in grid.names
    ):
        advice = f"If its values head the columns, set {grid.options.setting('across', key)}."
        near = suggest(key, grid.names)
        raise InputError(
            f"{grid.place} has no column '{key}'; it has {listing(grid.names)}.{near} {advice}"
        )
    raise grid.lacks(key)


def _tabulated(
    grid: Grid, cells: Values, row: Ints, headers: list[str], repeat_last: bool
) -> Floats:
    """Combinations of keys × times, with a row more for other keys and a column for later times."""
    rows = int(row.max(initial=0)) + 1
    latest = np.zeros(rows, np.int64)
    np.maximum.at(latest, row, cells.time)
    time = np.where(cells.time == AFTER_ALL, latest[row] + 1, cells.time)
    _require_unique(grid, cells, row, time, headers)
    if rows * (times := int(time.max(initial=0))) > limits.SCHEDULE_CELLS:
        raise InputError(
            f"{grid.place} has {rows:,} combinations of keys and runs to time {times:,}, above "
            f"the limit of {limits.SCHEDULE_CELLS:,} cells. Split it by product."
        )
    for cell in np.flatnonzero(cells.lasting & (time < latest[row]))[:1]:
        raise InputError(
            f"{grid.place}, row {grid.lines[cells.row[cell]]} has a value for all later times, but "
            "later times have their own. Keep one or the other."
        )
    values = np.full((rows + 1, times + 1), np.nan)
    values[row, time - 1] = cells.value
    lasts = (cells.lasting | repeat_last) & ~np.isnan(cells.value)
    until = np.zeros(rows + 1, np.int64)
    np.maximum.at(until, row[lasts], time[lasts])
    later = (np.arange(times + 1) >= until[:, None]) & (until[:, None] > 0)
    return np.where(later, values[np.arange(rows + 1), until - 1, None], values)


def _reading(grid: Grid, cells: Values, headers: list[str]) -> Reading:
    """With the first, the middle and the last cell that is filled."""
    filled, unit = np.flatnonzero(~np.isnan(cells.value)), "year" if cells.step == 12 else "month"
    sample = {}
    for cell in filled[[0, (len(filled) - 1) // 2, -1]] if len(filled) else ():
        time = "later" if cells.time[cell] == AFTER_ALL else f"{unit} {cells.time[cell]}"
        onwards = " on" * bool(cells.lasting[cell] and cells.time[cell] != AFTER_ALL)
        sample[f"row {grid.lines[cells.row[cell]]}, {time}{onwards}"] = cells.value[cell]
    return grid.reading([*headers, *filter(None, [cells.time_column]), *cells.columns], sample)


def _key_of_cells(grid: Grid, cells: Values, name: str, header: str | None) -> Labels:
    """With no `header`, the key's values head the columns: '30' or 'Usia 30'."""
    if header is not None:
        key = _key(grid, name, header)
        return Labels(key.codes[cells.row], key.values)
    texts = [re.sub(r"\(.*?\)|[%‰]", "", column).strip() for column in cells.columns]
    if name in OWN_KEYS and name not in ("sex", "premium_frequency"):
        texts = [re.sub(r"^\D*(\d+)[^\d+]*$", r"\1", text) for text in texts]
    line = grid.sheet.header.line if grid.sheet else 0
    heads = replace(grid, table=pa.table({name: texts}), lines=np.full(len(texts), line))
    key = _key(heads, name, name)
    return Labels(key.codes[cells.column], key.values)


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


def _require_unique(grid: Grid, cells: Values, row: Ints, time: Ints, headers: list[str]) -> None:
    first, same = distinct([row, time])
    if len(first) < len(same):
        again = int(np.flatnonzero(first[same] != np.arange(len(same)))[0])
        lines = grid.lines[cells.row[[first[same[again]], again]]]
        spare = [
            name for name in grid.names if name not in (*headers, cells.time_column, *cells.columns)
        ]
        fix = f", or add the column that tells them apart ({listing(spare)}) to by" if spare else ""
        raise InputError(
            f"{grid.place}, row {lines[1]} repeats the keys of row {lines[0]}. Keep one{fix}."
        )
