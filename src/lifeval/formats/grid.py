"""A small file read whole: a table, curve, scenario file or history."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Flags, Floats, Ints
from lifeval.errors import InputError, listing, suggest
from lifeval.formats import dates, numbers
from lifeval.formats.areas import Area, area_of
from lifeval.formats.columns import (
    Evidence,
    as_text,
    is_text,
    require_results,
)
from lifeval.formats.headers import Sought, is_unnamed
from lifeval.formats.names import plain, without_unit
from lifeval.formats.options import ReadOptions
from lifeval.formats.parquet import read_plain_columns
from lifeval.formats.readings import Reading, reading
from lifeval.formats.selection import rows_with
from lifeval.formats.sheets import LINE, Sheet, kind_of, open_sheet, require_usual_epoch
from lifeval.formats.tidying import numbers_rows, tidy
from lifeval.formats.units import rate_scale
from lifeval.storage import places
from lifeval.storage.places import Place

_UNITS = {"decimal": 1, "percent": 100, "per_mille": 1000, "survivors": 1}


@dataclass(frozen=True, eq=False)
class Grid:
    """`lines` holds each row's line in a text file, or its number from 1 in Parquet, which has no
    `sheet`. `filtered` are the columns that chose the rows."""

    place: Place
    options: ReadOptions
    table: Any
    lines: Ints
    warnings: list[str]
    sheet: Sheet | None = None
    filtered: tuple[str, ...] = ()

    @property
    def titles(self) -> list[str]:
        return self.sheet.header.titles if self.sheet else []

    @property
    def parts(self) -> Mapping[str, tuple[str, str]]:
        """The upper and lower text of each name, in a header of two rows."""
        return self.sheet.header.parts if self.sheet else {}

    @property
    def names(self) -> list[str]:
        return list(self.table.column_names)

    def take(self, rows: Flags) -> "Grid":
        return replace(self, table=self.table.filter(pa.array(rows)), lines=self.lines[rows])

    def with_column(self, name: str, column: Any) -> "Grid":
        return replace(self, table=self.table.set_column(self.names.index(name), name, column))

    def find(self, spellings: Collection[str]) -> str | None:
        """The one column with any of these plain names."""
        names = [name for name in self.names if without_unit(name) in spellings]
        if len(names) > 1:
            raise InputError(
                f"{self.place}: columns {listing(map(repr, names))} mean the same. Keep one."
            )
        return self.named(names[0]) if names else None

    def matching(self, name: str) -> list[str]:
        """The columns that a name could mean. Of two rows, it may give both or the lower."""
        whole = {column: [column] for column in self.names}
        joined = {column: [" ".join(self.parts.get(column, ()))] for column in self.names}
        turned = {
            column: [f"{lower} ({upper})", lower]
            for column, (upper, lower) in self.parts.items()
            if column in whole
        }
        for same, spellings in (
            (str.strip, whole),
            (plain, whole),
            (plain, joined),
            (plain, turned),
        ):
            if names := [key for key, texts in spellings.items() if same(name) in map(same, texts)]:
                return names
        return []

    def named(self, name: str) -> str:
        """The one column that the user named."""
        names = self.matching(name)
        if len(names) != 1:
            raise self.repeated(name) if names else self.lacks(name)
        require_results(self.table[names[0]], self.place)
        return names[0]

    def repeated(self, name: str) -> InputError:
        names = self.matching(name)
        fix = "Give each a name of its own"
        if len({column.strip() for column in names}) == len(names):
            fix = f"Name one in full: {listing(map(repr, names))}"
        elif cells := self.area(names[1]):
            fix += f", or choose a range: the first is in {self.options.setting('cells', cells)}"
        return InputError(f"{self.place} has several columns named '{name.strip()}'. {fix}.")

    def area(self, before: str) -> str | None:
        """The range of the table's columns to the left of one; None in Parquet."""
        if self.sheet is None:
            return None
        left = area_of(self.options.cells).left
        right = left + self.sheet.names.index(before) - 1
        return str(Area(left, self.sheet.header.line, right, self.sheet.last_line))

    def lacks(self, name: str) -> InputError:
        advice = suggest(name, self.names) or " Name the columns in a header row."
        return InputError(
            f"{self.place} has no column '{name}'; it has {listing(self.names)}.{advice}"
        )

    def refuse(self, bad: Flags | None, name: str, problem: str) -> None:
        """Stop at the first `bad` row, naming its place and its cell."""
        if bad is not None and bad.any():
            require_results(self.table[name], self.place)
            row = int(bad.argmax())
            cell = as_text(self.table[name].slice(row, 1))[0].as_py()
            shown = f"'{cell}'" if cell else "the empty cell"
            raise InputError(
                f"{self.place}, row {self.lines[row]}, column '{name}': {shown} {problem}."
            )

    def numbers(self, name: str, optional: bool = False, small: bool = False) -> Floats:
        """Finite numbers; NaN for an empty cell, where that is allowed. Those known to be `small`
        are below 1,000, so they have no thousands separator."""
        if (values := self._plain(name)) is not None:
            return values
        column, evidence = self.table[name], Evidence()
        if is_text(column.type):
            numbers.collect_evidence(column, evidence)
        if small and evidence.examples.keys() == {"both"}:
            evidence.note("," if "," in evidence.examples["both"] else ".", "")
        where = f"{self.place}, column '{name}'"
        parsed = numbers.parse(column, numbers.decide(evidence, self.options, where))
        self.refuse(parsed.bad, name, "is not a number. Correct it")
        self.refuse(~np.isfinite(parsed.values), name, "is not a finite number. Correct it")
        self.refuse(abs(parsed.values) > 1e100, name, "is too large for any table. Correct it")
        if not optional:
            self.refuse(parsed.empty, name, "needs a number. Fill it in")
        values = parsed.values.astype(float)
        return values if parsed.empty is None else np.where(parsed.empty, np.nan, values)

    def loosely(self, name: str, as_rates: bool = False) -> Floats:
        """For telling what a column holds: its numbers, and NaN for any other cell."""
        if (values := self._plain(name)) is not None:
            return values / self._scale(name) if as_rates else values
        column, evidence = self.table[name], Evidence()
        if is_text(column.type):
            numbers.collect_evidence(column, evidence)
        seen = evidence.examples
        comma = "." not in seen and "," in seen.get(",", seen.get("both", ""))
        parsed = numbers.parse(column, self.options.decimal or ("," if comma else "."))
        values = parsed.values.astype(float)
        for unread in (parsed.empty, parsed.bad, ~np.isfinite(values)):
            values = values if unread is None else np.where(unread, np.nan, values)
        return (
            np.where(numbers.signed(self.table[name]), values, values / self._scale(name))
            if as_rates
            else values
        )

    def _plain(self, name: str) -> Floats | None:
        return None if self.options.decimal == "," else numbers.plain_numbers(self.table[name])

    def _scale(self, name: str) -> int:
        return _UNITS[self.options.unit] if self.options.unit else rate_scale(name)

    def rates(self, name: str, optional: bool = False) -> Floats:
        """Numbers as decimals. A cell's own sign comes first, then the setting, then the header."""
        scale = self._scale(name)
        values = self.numbers(name, optional, small=scale < 1000)
        stated = [title for title in self.titles if rate_scale(title, title=True) > 1]
        if scale == 1 and not stated:
            return values
        signed = numbers.signed(self.table[name])
        if scale == 1 and not self.options.unit and not (signed | np.isnan(values)).all():
            unit = _unit_of(rate_scale(stated[0], title=True))
            fix = (
                f"set {self.options.setting('unit', unit)}"
                if unit in _UNITS
                else f"add '{unit}' to its header"
            )
            raise InputError(
                f"{self.place}: '{stated[0]}' above the header may give the unit of column "
                f"'{name}'. If so, {fix}; if not, set {self.options.setting('unit', 'decimal')}."
            )
        return np.where(signed, values, values / scale)

    def reading(
        self,
        columns: Sequence[str],
        rates: Mapping[str, float],
        remark: str = "",
        unit: str | None = None,
    ) -> Reading:
        """The record of having read `columns`, the last of which holds the `rates`."""
        if unit is None and numbers.signed(self.table[columns[-1]]).any():
            unit = "as each cell shows"
        where = " and ".join(
            f"{key} = {value}" for key, value in (self.options.where or {}).items()
        )
        cells = self.options.cells
        remarks = [f"cells {cells}" if cells else "", where and f"where {where}", remark]
        unit = unit or _unit_of(self._scale(columns[-1]))
        return reading(self.sheet.tab if self.sheet else None, columns, unit, rates, remarks)

    def dates(self, name: str) -> Ints:
        """Days from 1970. A month alone is its first day."""
        column, evidence = self.table[name], Evidence()
        if is_text(column.type):
            dates.collect_evidence(column, evidence, months_allowed=True)
        where = f"{self.place}, column '{name}'"
        require_usual_epoch(self.place, evidence, where)
        form = dates.decide(evidence, self.options, where)
        parsed = dates.parse(column, replace(form, months_allowed=True))
        self.refuse(parsed.empty, name, "needs a date. Fill it in")
        self.refuse(parsed.bad, name, "is not a date. Write it as 2025-06-30")
        return parsed.values


def _unit_of(scale: int) -> str:
    return next((unit for unit, size in _UNITS.items() if size == scale), f"per {scale}")


def read_grid(
    place: Place,
    options: ReadOptions,
    known: Callable[[str], bool],
    most_cells: int = limits.TABLE_CELLS,
    row_numbers: bool = False,
    is_data: Callable[[list[str]], bool] | None = None,
) -> Grid:
    """Read the table whose header has most `known` names, as `cells` and `where` narrow it.

    An unnamed column that numbers the rows is left out, unless it is the first and the caller
    wants `row_numbers`. A file that may lack a header needs `is_data`, to tell by its first row.
    """
    keys = options.age_column, options.tenor_column, options.date_column
    named = {plain(name) for name in (options.column, *keys, *(options.where or ())) if name}
    sought = Sought(lambda name: known(name) or plain(name) in named, True, is_data)
    with places.reading(place):
        grid = _whole(place, options, sought, most_cells)
    if len(grid.lines) == 0 or not grid.names:
        raise InputError(f"{place} has no rows below its header. Check that it is the right file.")
    unnamed = filter(is_unnamed, grid.names[row_numbers:] if len(grid.names) > 1 else ())
    idle = [name for name in unnamed if is_data is None and numbers_rows(grid.table[name])]
    grid = replace(grid, table=grid.table.drop_columns(idle[: len(grid.names) - 1]))
    for key, value in (options.where or {}).items():
        name, wanted = grid.named(key), value if isinstance(value, list) else [value]
        grid = grid.take(rows_with(grid.table[name], wanted, options, f"{place}, column '{name}'"))
        grid = replace(grid, filtered=(*grid.filtered, name)) if len(wanted) == 1 else grid
    return grid


def _whole(place: Place, options: ReadOptions, sought: Sought, most_cells: int) -> Grid:
    most_bytes = limits.TABLE_BYTES * max(1, most_cells / limits.TABLE_CELLS)
    too_large = InputError(
        f"{place} is above the limit of {most_cells:,} cells or {most_bytes / 2**20:.0f} MiB for "
        "such a file. Check that it is the right one."
    )
    if place.stamp().size > most_bytes:
        raise too_large
    if kind_of(place) == "parquet":
        if options.cells is not None:
            raise InputError(f"{place} is Parquet, which has no cells. Remove the setting cells.")
        warnings: list[str] = []
        table = read_plain_columns(place, most_cells, warnings)
        if table is None:
            raise too_large
        return Grid(place, options, table, np.arange(1, len(table) + 1), warnings)
    sheet, cells = open_sheet(place, options, sought), 0
    batches = [sheet.schema.empty_table()]
    for batch in sheet.batches():
        batches.append(batch)
        if (cells := cells + len(batch) * len(sheet.names)) > most_cells:
            raise too_large
    table = tidy(pa.concat_tables(batches), sheet, options, sought)
    return Grid(
        place, options, table.drop_columns([LINE]), table[LINE].to_numpy(), sheet.warnings, sheet
    )
