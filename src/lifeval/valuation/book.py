"""Policies as arrays, and the cells that they share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from lifeval.arrays import Flags, Floats, Ints, Labels, distinct
from lifeval.valuation.contract import Contract


@dataclass(frozen=True, eq=False)
class Cells:
    """Everything about a policy but its amounts.

    `term` is in years and 0 for whole life; `premium_term` is in years and 0 for the whole term;
    `duration` is in months. `issue_year` is 0 unless mortality improves with time.
    """

    product: Ints
    frequency: Ints
    duration: Ints
    term: Ints
    premium_term: Ints
    issue_age: Ints
    issue_year: Ints
    sex: Ints
    rating: Floats
    classes: Mapping[str, Labels]

    def __len__(self) -> int:
        return len(self.product)

    def take(self, rows: Ints | Flags) -> "Cells":
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        classes = {by: Labels(one.codes[rows], one.values) for by, one in self.classes.items()}
        return Cells(**arrays, classes=classes)

    def distinct(self) -> tuple["Cells", Ints]:
        """The distinct cells, and each row's number among them."""
        columns = [getattr(self, name) for name in _ARRAYS]
        first, number = distinct(columns + [labels.codes for labels in self.classes.values()])
        return self.take(first), number

    def by_product(self) -> Iterator[tuple[int, Ints, "Cells"]]:
        """Each product code that is present, with the positions of its cells and those cells."""
        for code in np.flatnonzero(np.bincount(self.product)).tolist():
            rows = np.flatnonzero(self.product == code)
            yield code, rows, self.take(rows)

    def at(self, duration: int, issue_year: int) -> "Cells":
        """The same contracts with another time in force."""
        size = len(self)
        return replace(self, duration=np.full(size, duration), issue_year=np.full(size, issue_year))

    def years_of_cover(self, contract: Contract) -> Ints:
        """Years from issue to the end of the term, or to the end of `max_age` if that is sooner."""
        max_age = contract.mortality.max_ages[contract.mortality.choose(self.sex, self.classes)]
        lifetime = max_age + 1 - self.issue_age
        if contract.whole_life:
            return lifetime
        return np.where(max_age < 0, self.term, np.minimum(self.term, lifetime))


_ARRAYS = [one.name for one in fields(Cells) if one.name != "classes"]


@dataclass(frozen=True, eq=False)
class Book:
    """Policies: `cell` points into `cells`. `premium` is for a year, and NaN when not given."""

    cells: Cells
    cell: Ints
    sum_assured: Floats
    premium: Floats
    count: Floats

    def __len__(self) -> int:
        return len(self.cell)

    def take(self, rows: Flags) -> "Book":
        """These rows alone, without the cells that only other rows use."""
        cell = self.cell[rows]
        first, number = distinct([cell])
        return Book(
            self.cells.take(cell[first]),
            number,
            self.sum_assured[rows],
            self.premium[rows],
            self.count[rows],
        )
