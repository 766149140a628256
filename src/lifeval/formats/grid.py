"""A small file read whole: a table, curve, scenario file or history."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Flags, Floats, Ints
from lifeval.errors import InputError, listing, suggest
from lifeval.formats import dates, numbers
from lifeval.formats.columns import TYPED, Evidence, as_text, is_text, trimmed
from lifeval.formats.names import plain, without_unit
from lifeval.formats.options import ReadOptions
from lifeval.formats.parquet import open_parquet
from lifeval.formats.sheets import FAULT, LINE, Sheet, kind_of, open_sheet, require_usual_epoch
from lifeval.formats.units import rate_scale
from lifeval.storage.places import Place, reading

_UNITS = {"decimal": 1, "survivors": 1, "percent": 100, "per_mille": 1000}


@dataclass(frozen=True, eq=False)
class Grid:
    """`lines` holds each row's line in a text file, or its number from 1 in Parquet."""

    place: Place
    options: ReadOptions
    table: Any
    lines: Ints
    warnings: list[str]
    titles: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return list(self.table.column_names)

    def take(self, rows: Flags) -> "Grid":
        return replace(self, table=self.table.filter(pa.array(rows)), lines=self.lines[rows])

    def find(self, spellings: Collection[str]) -> str | None:
        """The one column with any of these plain names."""
        found = [name for name in self.names if without_unit(name) in spellings]
        if len(found) > 1:
            raise InputError(
                f"{self.place}: columns {listing(map(repr, found))} mean the same. Keep one."
            )
        return found[0] if found else None

    def require(self, name: str, spellings: Collection[str]) -> str:
        found = self.find(spellings)
        if found is None:
            raise self.lacks(name)
        return found

    def named(self, name: str) -> str:
        """The column that the user named."""
        if name in self.names:
            return name
        found = [one for one in self.names if plain(one) == plain(name)]
        if len(found) != 1:
            raise self.lacks(name)
        return found[0]

    def lacks(self, name: str) -> InputError:
        return InputError(
            f"{self.place} has no column '{name}'; it has {listing(self.names)}."
            f"{suggest(name, self.names)} Name the columns in a header row."
        )

    def refuse(self, bad: Flags | None, name: str, problem: str) -> None:
        """Stop at the first `bad` row, naming its place and its cell."""
        if bad is not None and bad.any():
            row = int(bad.argmax())
            cell = as_text(self.table[name].slice(row, 1))[0].as_py()
            shown = f"'{cell}'" if cell else "the empty cell"
            raise InputError(
                f"{self.place}, row {self.lines[row]}, column '{name}': {shown} {problem}."
            )

    def numbers(self, name: str, optional: bool = False, small: bool = False) -> Floats:
        """Finite numbers; NaN for an empty cell, where that is allowed. Those known to be `small`
        are below 1,000, so they have no thousands separator."""
        column, evidence = self.table[name], Evidence()
        if is_text(column.type):
            numbers.gather(column, evidence)
        if small and evidence.examples.keys() == {"both"}:
            evidence.note("," if "," in evidence.examples["both"] else ".", "")
        where = f"{self.place}, column '{name}'"
        parsed = numbers.parse(column, numbers.decide(evidence, self.options, where))
        self.refuse(parsed.bad, name, "is not a number. Correct it")
        self.refuse(~np.isfinite(parsed.values), name, "is not a finite number. Correct it")
        if not optional:
            self.refuse(parsed.empty, name, "needs a number. Fill it in")
        values = parsed.values.astype(float)
        return values if parsed.empty is None else np.where(parsed.empty, np.nan, values)

    def rates(self, name: str, optional: bool = False) -> Floats:
        """Numbers as decimals. A cell's own sign comes first, then the setting, then the header."""
        scale = _UNITS[self.options.unit] if self.options.unit else rate_scale(name)
        values = self.numbers(name, optional, small=scale < 1000)
        stated = [one for one in self.titles if rate_scale(one, title=True) > 1]
        if (scale == 1 and not stated) or not is_text(self.table[name].type):
            return values / scale
        cells = trimmed(self.table[name]).to_pylist()
        signed = np.array([one.endswith(("%", "‰")) or one.startswith(2 * TYPED) for one in cells])
        if scale == 1 and not self.options.unit and not (signed | np.isnan(values)).all():
            setting = self.options.setting("unit", "per_mille", "percent", "decimal")
            raise InputError(
                f"{self.place}: '{stated[0]}' above the header may give the unit of column "
                f"'{name}'. Say what it is: {setting}."
            )
        return np.where(signed, values, values / scale)

    def dates(self, name: str) -> Ints:
        """Days from 1970. A month alone is its first day."""
        column, evidence = self.table[name], Evidence()
        if is_text(column.type):
            dates.gather(column, evidence, months_allowed=True)
        where = f"{self.place}, column '{name}'"
        require_usual_epoch(self.place, evidence, where)
        form = dates.decide(evidence, self.options, where)
        parsed = dates.parse(column, replace(form, months_allowed=True))
        self.refuse(parsed.empty, name, "needs a date. Fill it in")
        self.refuse(parsed.bad, name, "is not a date. Write it as 2025-06-30")
        return parsed.values


def read_grid(
    place: Place,
    options: ReadOptions,
    known: Callable[[str], bool],
    most_cells: int = limits.TABLE_CELLS,
) -> Grid:
    """Read a file whose header row is the one with most `known` names."""
    too_large = InputError(
        f"{place} is above the limit of {most_cells:,} cells for such a file. Check that it is "
        "the right one."
    )
    with reading(place):
        if place.stamp().size > limits.TABLE_BYTES * (most_cells // limits.TABLE_CELLS):
            raise too_large
        if kind_of(place) == "parquet":
            with open_parquet(place) as file:
                if file.metadata.num_rows * file.metadata.num_columns > most_cells:
                    raise too_large
                table = file.read()
            table = table.select([n for n in table.column_names if not n.startswith("__index")])
            grid = Grid(place, options, table, np.arange(1, len(table) + 1), [])
        else:
            sheet, cells = open_sheet(place, options, known), 0
            batches = [sheet.schema.empty_table()]
            for batch in sheet.batches():
                batches.append(batch)
                if (cells := cells + len(batch) * len(sheet.names)) > most_cells:
                    raise too_large
            grid = _tidy(pa.concat_tables(batches), sheet, options)
    if len(grid.lines) == 0:
        raise InputError(f"{place} has no rows below its header. Check that it is the right file.")
    return grid


def _tidy(table: Any, sheet: Sheet, options: ReadOptions) -> Grid:
    """Without the notes below the table, unnamed columns that are empty, and row numbers."""
    place, lines, faults = sheet.place, table[LINE].to_numpy(), table[FAULT]
    table = table.drop_columns([LINE, FAULT])
    end = len(table)
    while end:
        filled = [cell for column in table.columns if (cell := column[end - 1].as_py().strip())]
        note = r"[*#]|[^\W\d]{3}" if len(filled) == 1 else r"[^\W\d]+ ?:$"
        if filled and not re.match(note, filled[0]):
            break
        end -= 1
    table, lines, faults = table.slice(0, end), lines[:end], faults.slice(0, end)
    if faults.null_count < end:
        row = next(row for row, fault in enumerate(faults.to_pylist()) if fault)
        raise InputError(
            f"{place}, row {lines[row]} {faults[row].as_py()}. Put quotes round a cell that holds "
            "the delimiter, or name the extra column."
        )
    counting = [{""}, set(map(str, range(end))), set(map(str, range(1, end + 1)))]
    unnamed = [name for name in table.column_names if name.startswith("(column ")]
    idle = [name for name in unnamed if set(trimmed(table[name]).to_pylist()) in counting]
    return Grid(
        place, options, table.drop_columns(idle), lines, sheet.warnings, tuple(sheet.header.titles)
    )
