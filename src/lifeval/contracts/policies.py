"""Policies as arrays, and the cells that they share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lifeval.arrays import Flags, Floats, Ints, Labels, constant, distinct, is_constant, selected

FOR_LIFE = WHOLE_TERM = 0
_SAMPLE = 4000


@dataclass(frozen=True, eq=False)
class Cells:
    """Everything about a policy but its amounts.

    `duration`, `term` (or FOR_LIFE), `premium_term` (or WHOLE_TERM) and `deferment` are in months.
    `issue_year` is 0 unless mortality improves with time. `classes` are the portfolio's columns
    that choose a table or a schedule's row.
    """

    product: Ints
    frequency: Ints
    duration: Ints
    term: Ints
    premium_term: Ints
    issue_age: Ints
    issue_year: Ints
    sex: Ints
    deferment: Ints
    loan_rate: Floats
    rating: Floats
    classes: Mapping[str, Labels]

    def __len__(self) -> int:
        return len(self.product)

    def take(self, rows: Ints | Flags) -> "Cells":
        places = (
            np.flatnonzero(rows) if rows.dtype == np.bool_ else rows.astype(np.int64, copy=False)
        )
        return self._at({name: selected(getattr(self, name), places) for name in _ARRAYS}, places)

    def _run(self, rows: slice) -> "Cells":
        return self._at({name: getattr(self, name)[rows] for name in _ARRAYS}, rows)

    def _at(self, arrays: dict[str, Any], places: Ints | slice) -> "Cells":
        classes = {
            name: Labels(labels.codes[places], labels.values)
            for name, labels in self.classes.items()
        }
        return Cells(**arrays, classes=classes)

    def distinct(self) -> tuple["Cells", Ints]:
        """The distinct cells, and each row's number among them.

        Where every policy seems to have a rating of its own, none is looked for twice.
        """
        ratings = self.rating[:: len(self) // _SAMPLE + 1]
        if len(self) > _SAMPLE and len(np.unique(ratings)) == len(ratings):
            return self, np.arange(len(self))
        columns = {name: getattr(self, name) for name in _ARRAYS}
        # Most columns of most books hold one value.
        for name, column in columns.items():
            if (
                len(column)
                and column[0] == column[-1]
                and not is_constant(column)
                and (column == column[0]).all()
            ):
                columns[name] = constant(column[0], len(column))
        first, number = distinct(
            [*columns.values(), *(each.codes for each in self.classes.values())]
        )
        return replace(self, **columns).take(first), number

    def by_product(self) -> Iterator[tuple[int, Ints, "Cells"]]:
        """Each product code that is present, with the positions of its cells and those cells."""
        for code in np.flatnonzero(np.bincount(self.product)).tolist():
            rows = np.flatnonzero(self.product == code)
            # Distinct cells are in order of product, and then need no copy.
            together = rows[-1] - rows[0] < len(rows)
            yield (
                code,
                rows,
                self._run(slice(rows[0], rows[-1] + 1)) if together else self.take(rows),
            )

    def at(self, duration: int, issue_year: int) -> "Cells":
        """The same contracts with another time in force."""
        size = len(self)
        return replace(
            self, duration=constant(duration, size), issue_year=constant(issue_year, size)
        )


_ARRAYS = [field.name for field in fields(Cells) if field.name != "classes"]


@dataclass(frozen=True, eq=False)
class Book:
    """Policies: `cell` points into `cells`. `premium` is for a year, and NaN when not given.

    `month_passed` is the share of a month from the anniversary of the cell's duration to the
    valuation date, and NaN for a row with no issue date. Only `daily` time heeds it: otherwise it
    is 0 or negative. `issued` is the day of issue, from 1970.
    """

    cells: Cells
    cell: Ints
    sum_assured: Floats
    premium: Floats
    count: Floats
    accrued_bonus: Floats | None = None
    month_passed: Floats | None = None
    issued: Ints | None = None
    daily: bool = False

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def sum_with_bonus(self) -> Floats:
        bonus = self.accrued_bonus
        return self.sum_assured if bonus is None else self.sum_assured + bonus

    def take(self, rows: Flags | Ints) -> "Book":
        """These rows alone, without the cells that only other rows use."""
        cell = self.cell[rows]
        first, number = distinct([cell])
        columns = {
            name: values[rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return replace(self, **columns | {"cells": self.cells.take(cell[first]), "cell": number})  # type: ignore[arg-type]
