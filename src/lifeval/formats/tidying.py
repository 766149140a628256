"""Cutting a table out of what surrounds it on a sheet: notes, legends and row numbers."""

import re
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.errors import InputError
from lifeval.formats.areas import Area, area_of
from lifeval.formats.columns import TYPED, flags, trimmed
from lifeval.formats.headers import Sought
from lifeval.formats.options import ReadOptions
from lifeval.formats.sheets import FAULT, LINE, Sheet


def tidy(table: Any, sheet: Sheet, options: ReadOptions, sought: Sought) -> Any:
    """A sheet's batches as the table alone, still with its LINE column."""
    names = _without_legend(table, sheet.names, sought, options)
    if names != sheet.names:
        filled = [flags(pc.not_equal(trimmed(table[name]), "")) for name in names]
        table = table.filter(pa.array(np.any([*filled, flags(table[FAULT].is_valid())], axis=0)))
    table = table.slice(0, _end(table.select(names)))
    if table[FAULT].null_count < len(table):
        row = int(flags(table[FAULT].is_valid()).argmax())
        cells = options.setting("cells", _area(sheet, options, table[LINE][-1].as_py()))
        fix = f"Name the extra column, or, if it is no part of the table, set {cells}"
        if sheet.tab is None:
            fix = f"Put quotes round a cell that holds the delimiter. Or n{fix[1:]}"
        raise InputError(f"{sheet.place}, row {table[LINE][row]} {table[FAULT][row]}. {fix}.")
    _require_one_table(table, sheet, options)
    return table.select([*names, LINE])


def _area(sheet: Sheet, options: ReadOptions, bottom: int) -> str:
    left = area_of(options.cells).left
    return str(Area(left, sheet.header.line, left + len(sheet.names) - 1, bottom))


def _without_legend(
    table: Any, names: list[str], sought: Sought, options: ReadOptions
) -> list[str]:
    """Empty, unnamed columns part a sheet into blocks. A legend is a block of short columns, none
    of which has a known name over numbers."""

    def count(name: str, pattern: str) -> int:
        return int(flags(pc.match_substring_regex(table[name], pattern)).sum())

    def is_gap(name: str) -> bool:
        return name.startswith("(column ") and not count(name, r"\S")

    blocks = [list(block) for gap, block in groupby(names, is_gap) if not gap]
    if len(blocks) < 2 or options.cells is not None:
        return [name for block in blocks for name in block] or names
    lengths = {name: count(name, r"\S") for block in blocks for name in block}
    longest = max(lengths.values())

    def is_table(name: str) -> bool:
        numbers = count(name, rf"^[\s{TYPED}]*[-.,]?\d")
        return 2 * lengths[name] >= longest or (sought.known(name) and numbers > 1)

    return [name for block in blocks if any(map(is_table, block)) for name in block]


def _end(table: Any) -> int:
    """The number of rows above the notes at the foot."""
    end = len(table)
    while end:
        filled = [cell for column in table.columns if (cell := column[end - 1].as_py().strip())]
        note = r"[*#]|[^\W\d]{3}" if len(filled) == 1 else r"[^\W\d]+ ?:$"
        if filled and not re.match(note, filled[0]):
            break
        end -= 1
    return end


def _require_one_table(table: Any, sheet: Sheet, options: ReadOptions) -> None:
    headings = [
        (name, cell)
        for name, cell in zip(sheet.names, sheet.header.cells, strict=False)
        if re.search(r"[^\W\d]", cell)
    ][:2]
    again = [flags(pc.equal(table[name], cell)) for name, cell in headings]
    if again and (rows := np.flatnonzero(np.all(again, axis=0))).size and rows[0]:
        lines = table[LINE].to_numpy()
        cells = options.setting("cells", _area(sheet, options, int(lines[rows[0] - 1])))
        raise InputError(
            f"{sheet.place}, row {lines[rows[0]]} is a second header. If the table goes on below "
            "it, delete that row. If another starts, choose one by its range: the first is "
            f"{cells}."
        )


def numbers_rows(column: Any) -> bool:
    """Whether a column counts the rows from 0 or 1."""
    cells = trimmed(column)
    if len(cells) == 0 or cells[0].as_py() not in ("0", "1"):
        return False
    return bool(
        cells.equals(pa.array(int(cells[0].as_py()) + np.arange(len(cells))).cast("string"))
    )
