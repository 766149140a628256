"""Reading a user's table of openings or actuals, in which every column is accounted for."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from lifeval.errors import InputError, listing, suggest
from lifeval.formats.columns import as_text
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.names import code, plain
from lifeval.formats.options import ReadOptions
from lifeval.formats.units import money_scale, without_harmless_unit
from lifeval.storage.places import Place


class UserTable:
    """`columns` maps lifeval's names to its headers."""

    def __init__(
        self, place: Place, options: ReadOptions, needed: Sequence[str], optional: Sequence[str]
    ) -> None:
        known = {plain(name): name for name in (*needed, *optional)}

        def name_of(header: str) -> str | None:
            return known.get(plain(header)) or known.get(without_harmless_unit(header, True))

        self.grid: Grid = read_grid(place, options, lambda header: name_of(header) is not None)
        self.columns: dict[str, str] = {}
        for text in (
            text for text in (*self.grid.titles, *self.grid.names) if money_scale(text) > 1
        ):
            raise InputError(f"{place} says '{text}'. Give its amounts in whole units.")
        for header in self.grid.names:
            if (name := name_of(header)) is None:
                advice = (
                    suggest(header, known.values())
                    or f" It may have {listing(known.values(), 30)}."
                )
                raise InputError(
                    f"{place}: unknown column '{header}'. Rename or remove it.{advice}"
                )
            if self.columns.setdefault(name, header) != header:
                raise InputError(f"{place} has two columns for {name}. Keep one.")
        for name in (name for name in needed if name not in self.columns):
            raise self.grid.lacks(name)

    def __len__(self) -> int:
        return len(self.grid.lines)

    def refuse(self, row: int, name: str, problem: str) -> None:
        self.grid.refuse(np.arange(len(self)) == row, self.columns[name], problem)

    def texts(self, name: str) -> list[str]:
        if name not in self.columns:
            return [""] * len(self)
        return [cell or "" for cell in as_text(self.grid.table[self.columns[name]]).to_pylist()]

    def choices(
        self, name: str, meanings: Mapping[str, str] | Collection[str], optional: bool = False
    ) -> list[str | None]:
        """Each cell's meaning; None for an empty one, where that is allowed."""
        meanings = meanings if isinstance(meanings, Mapping) else {one: one for one in meanings}
        known, cells = {code(word): meant for word, meant in meanings.items()}, self.texts(name)
        for row, cell in enumerate(cells):
            if code(cell) not in known and (cell or not optional):
                self.refuse(
                    row, name, f"is not a known {name}. It must be one of {listing(meanings, 30)}"
                )
        return [known.get(code(cell)) for cell in cells]

    def numbers(self, name: str, optional: bool = False) -> list[float]:
        """NaN for an empty cell, where that is allowed, and for a column that is absent."""
        if name not in self.columns:
            return [np.nan] * len(self)
        return list(self.grid.numbers(self.columns[name], optional).tolist())

    def years(self, name: str, optional: bool = False) -> list[int | None]:
        years = self.numbers(name, optional)
        for row, year in enumerate(years):
            if year % 1 > 0 or year < 1800 or year > 2200:
                self.refuse(row, name, "is not a year. Write it as 2025")
        return [None if np.isnan(year) else int(year) for year in years]
