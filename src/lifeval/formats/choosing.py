"""Choosing a table's columns by one rule: if more than one reading fits, stop and list them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lifeval.arrays import Floats, Ints, distinct
from lifeval.errors import InputError, listing
from lifeval.formats.columns import as_text, flags, labels
from lifeval.formats.grid import Grid
from lifeval.formats.headers import is_unnamed
from lifeval.formats.names import plain, words
from lifeval.formats.tidying import numbers_rows

SERIAL = words("no nomor number index #")


def quoted(names: Sequence[str]) -> str:
    return listing(f"'{name.strip()}'" for name in names)


def is_wordy(grid: Grid, name: str) -> bool:
    """Whether a column holds words alone, as a legend or a remark does. An error such as #REF!
    stands for a number."""
    cells = as_text(grid.table[name])
    figures = pc.match_substring_regex(cells, r"^[^\pL]*\d|^#")
    return bool(flags(pc.not_equal(cells, "")).any() and not flags(figures).any())


def counts_up(grid: Grid, name: str, least: int = 3) -> bool:
    """Whether a column counts in ones, as ages and row numbers do."""
    values = grid.loosely(name)
    values = values[np.isfinite(values)]
    if len(values) < least or (values % 1).any():
        return False
    steps = np.diff(values)
    return bool(max((steps == 1).mean(), (steps == -1).mean()) >= 0.8)


def may_be_rates(grid: Grid, name: str) -> bool:
    """Whether most of a column's numbers could be rates. A few bad cells do not rule it out."""
    values = grid.loosely(name, as_rates=True)
    values = abs(values[np.isfinite(values)])
    if len(values) == 0:
        return bool(flags(pc.starts_with(as_text(grid.table[name]), "#")).any())
    return bool((values % 1).any() and (values <= 1).mean() >= 0.5 and not counts_up(grid, name))


def value_columns(grid: Grid, keys: Sequence[str], named: Callable[[str], bool]) -> list[str]:
    """The columns that are left to choose from: no key, and none that counts or holds words. One
    that is `named` as a value stays, so that its bad cells are reported."""
    rest = [name for name in grid.names if name not in keys and name not in grid.filtered]
    # A short run of whole per cents can count up too.
    rest = [name for name in rest if not counts_up(grid, name, 8)]
    rest = [name for name in rest if named(name) or not counts_up(grid, name)] or rest
    figures = [name for name in rest if not is_wordy(grid, name)]
    if any(map(named, figures)):
        return figures
    return [name for name in rest if name in figures or named(name)] or rest


def named_values(grid: Grid, name: str) -> str:
    """The column that the user named as the rates."""
    name = grid.named(name)
    if counts_up(grid, name, 8):
        raise InputError(
            f"{grid.place}, column '{name}' counts up in ones, so it holds no rates. Name another "
            f"of {quoted([other for other in grid.names if other != name])}."
        )
    return name


def unclear(grid: Grid, names: Sequence[str], advice: str = "") -> InputError:
    """`names` are the columns that fit; the first serves as the example."""
    for name in names:
        if len(grid.matching(name)) > 1:
            return grid.repeated(name)
    return InputError(
        f"{grid.place}: it is not clear which holds the rates, of columns {quoted(names)}. Name "
        f"the one that you mean, as in {grid.options.setting('column', names[0])}.{advice}"
    )


def key_columns(
    grid: Grid, name: str | None, known: Callable[[str], bool]
) -> tuple[Grid, list[str]]:
    """The columns that could be the key: the one that the user named, or else those with a `known`
    name. Tables side by side each have the key, and the copies leave the grid."""
    if name is not None:
        names = grid.matching(name) or [grid.named(name)]
    else:
        names = list(filter(known, grid.names))
        names = [name for name in names if name not in grid.filtered] or names
        names = [name for name in names if len(names) == 1 or not is_wordy(grid, name)] or names
    cells = {name: as_text(grid.table[name]) for name in names}
    blank = {name: flags(pc.equal(cells[name], "")) for name in names}
    names.sort(key=lambda name: blank[name].sum())
    copies = [
        name
        for name in names[1:]
        if (flags(pc.equal(cells[name], cells[names[0]])) | blank[name]).all()
    ]
    grid = replace(grid, table=grid.table.drop_columns(copies))
    return grid, [name for name in grid.names if name in names]


def one_key(grid: Grid, names: Sequence[str], noun: str, start: int | None = None) -> str:
    """The one key among `names`; if there is none, an unnamed first column. Where that could be
    the numbers of the rows, it must count from `start`."""
    setting, first = f"{noun}_column", grid.names[0]
    if len(names) == 1:
        return names[0]
    if names and len(grid.matching(names[0])) > 1:
        raise grid.repeated(names[0])
    if names:
        apart = grid.names.index(names[1]) - grid.names.index(names[0]) > 1
        cells = grid.area(names[1]) if apart else None
        advice = (
            f"If tables stand side by side, choose one by its range: the first is "
            f"{grid.options.setting('cells', cells)}. If there is one table, name its {noun}s"
            if cells
            else "Name the one that you mean"
        )
        raise InputError(
            f"{grid.place}: columns {quoted(names)} could each hold the {noun}s. {advice}, as in "
            f"{grid.options.setting(setting, names[0])}."
        )
    others = [name for name in grid.names[1:] if _may_be_key(grid, name)]
    # Row numbers are numbers, so a column of dates or tenors in words has no rival.
    alone = not others or np.isnan(grid.loosely(first)).all()
    if is_unnamed(first) and not is_wordy(grid, first) and alone:
        if not numbers_rows(grid.table[first]) or grid.loosely(first)[0] == start:
            return first
        raise InputError(
            f"{grid.place} has no column '{noun}', and its unnamed first column may only number "
            f"the rows. Add a column '{noun}'; or, if those numbers are the {noun}s, set "
            f"{grid.options.setting(setting, first)}."
        )
    numbered = is_unnamed(first) or plain(first) in SERIAL or not _may_be_key(grid, first)
    raise _no_key(grid, noun, others[0] if others and numbered else first)


def _may_be_key(grid: Grid, name: str) -> bool:
    """Whether a column rises in round steps, or holds texts such as dates and tenors."""
    values = grid.loosely(name)
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return bool(flags(pc.match_substring_regex(as_text(grid.table[name]), r"^[^#]*\d")).all())
    return bool(
        len(values) > 2
        and (np.diff(values) >= 0).mean() > 0.8
        and np.ptp(values)
        and not (values % 0.25).any()
    )


def _no_key(grid: Grid, noun: str, candidate: str) -> InputError:
    start = f"{grid.place} has no column '{noun}'; it has {quoted(grid.names)}."
    if (
        re.match(r"\d", grid.names[0])
        or plain(candidate) in SERIAL
        or (grid.loosely(candidate) % 0.25 > 0).mean() > 0.5
    ):
        return InputError(f"{start} Name the columns in a header row.")
    setting = grid.options.setting(f"{noun}_column", candidate)
    return InputError(f"{start} If '{candidate}' holds the {noun}s, set {setting}.")


def repeats(keys: Sequence[Floats | Ints]) -> Any:
    """Which rows have the keys of an earlier one."""
    first, number = distinct(keys)
    return first[number] != np.arange(len(number))


def splitters(grid: Grid, keys: Mapping[str, Floats | Ints]) -> list[str]:
    """The columns that tell apart rows with the same keys, those with the fewest values first."""
    values = [*keys.values()]
    most = np.bincount(distinct(values)[1]).max()
    codes = {name: labels(grid.table[name]).codes for name in grid.names if name not in keys}
    sizes = {name: len(np.unique(codes[name])) for name in codes}
    # A column of rates tells rows apart too, but its values do not recur.
    names = [name for name in codes if 1 < sizes[name] <= min(most, len(grid.lines) / 2)]
    chosen: list[str] = []
    for name in sorted(names, key=sizes.__getitem__):
        fractions = (np.nan_to_num(grid.loosely(name)) % 1).any() and may_be_rates(grid, name)
        if not fractions and repeats([*values, codes[name]]).sum() < repeats(values).sum():
            chosen.append(name)
            values.append(codes[name])
    return [] if repeats(values).any() else chosen


def require_unique(grid: Grid, keys: Mapping[str, Floats | Ints], noun: str) -> None:
    """Stop where the last of `keys` repeats, and name the columns that would choose the rows."""
    repeated = repeats(list(keys.values()))
    if not repeated.any():
        return
    name, row = list(keys)[-1], int(repeated.argmax())
    if columns := splitters(grid, keys):
        raise several_sets(grid, columns, f"holds several sets of {noun}s")
    raise InputError(
        f"{grid.place}, row {grid.lines[row]}, column '{name}': {noun} "
        f"{as_text(grid.table[name])[row]} appears twice. Keep one row."
    )


def several_sets(grid: Grid, columns: Sequence[str], problem: str, row: int = -1) -> InputError:
    """Ask for `where`, with the values in `row` as the example."""
    told, example = [], dict[str, object]()
    for key, value in (grid.options.where or {}).items():
        example[key] = value if isinstance(value, int | float | list) else str(value)
    for name in columns:
        cells = as_text(grid.table[name])
        told.append(f"'{name}' ({listing(pc.unique(cells).to_pylist(), 6)})")
        cell = cells[row % len(cells)].as_py()
        example[name] = int(cell) if re.fullmatch(r"0|[1-9]\d{0,8}", cell) else cell
    return InputError(
        f"{grid.place} {problem}, told apart by column {' and '.join(told)}. Choose the one that "
        f"you mean, as in {grid.options.setting('where', example)}."
    )
