"""Policies as arrays, and the cells that they share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lifeval.arrays import Flags, Floats, Ints, Labels, constant, distinct, is_constant, selected

FOR_LIFE = WHOLE_TERM = 0
NO_LIFE = STILL_IN_FORCE = -1
BOTH, FIRST, SECOND = range(3)
# What a cell holds unless its product reads that column.
USUAL = {
    "currency": 0,
    "fund": 0,
    "second_age": NO_LIFE,
    "second_sex": 0,
    "second_rating": 1.0,
    "alive": BOTH,
    "left_by": STILL_IN_FORCE,
    "left_in": 0,
}
_SAMPLE = 4000


def second_class(name: str) -> str:
    """The column that chooses the second life's table, where `name` chooses the first's."""
    return f"second_{name}"


@dataclass(frozen=True, eq=False)
class Cells:
    """Everything about a policy but its amounts.

    `duration`, `term` (or FOR_LIFE), `premium_term` (or WHOLE_TERM) and `deferment` are in months.
    `issue_year` is 0 unless mortality improves with time. `classes` are the portfolio's columns
    that choose a table or a schedule's row. `currency` and `fund` count the job's, and the first
    currency is its own. A policy that has left did so by cause `left_by`, in month `left_in` or
    later.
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
    currency: Ints
    fund: Ints
    second_age: Ints
    second_sex: Ints
    second_rating: Floats
    alive: Ints
    left_by: Ints
    left_in: Ints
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

    def as_issued(self) -> "Cells":
        """In force, with every life alive."""
        states = "alive", "left_by", "left_in"
        return replace(self, **{name: constant(USUAL[name], len(self)) for name in states})  # type: ignore[arg-type]

    def at(self, duration: int, issue_year: int) -> "Cells":
        """The same contracts as issued, with another time in force."""
        duration_, year = (constant(value, len(self)) for value in (duration, issue_year))
        return replace(self.as_issued(), duration=duration_, issue_year=year)

    @property
    def has_second(self) -> Flags:
        return self.second_age != NO_LIFE

    def second_life(self) -> "Cells":
        """With the second life in the first's place. A cell that has none keeps its own."""

        def either(second: Any, first: Any) -> Any:
            return np.where(self.has_second, second, first)

        return replace(
            self,
            issue_age=either(self.second_age, self.issue_age),
            sex=either(self.second_sex, self.sex),
            rating=self.second_rating,
            classes={n: self.classes.get(second_class(n), own) for n, own in self.classes.items()},
        )


_ARRAYS = [field.name for field in fields(Cells) if field.name != "classes"]


@dataclass(frozen=True, eq=False)
class Book:
    """Policies: `cell` points into `cells`. `premium` is for a year, and NaN when not given.

    `month_passed` is the share of a month from the anniversary of the cell's duration to the
    valuation date, and NaN for a row with no issue date. Only `daily` time heeds it: otherwise it
    is 0 or negative. `issued` is the day of issue, from 1970. Amounts are in the job's currency, at
    each row's `exchange_rate`. `ceded_share` is NaN where the treaty sets it.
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
    account_value: Floats | None = None
    ceded_share: Floats | None = None
    exchange_rate: Floats | None = None

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def sum_with_bonus(self) -> Floats:
        bonus = self.accrued_bonus
        return self.sum_assured if bonus is None else self.sum_assured + bonus

    def exchanged(self, factor: Floats) -> "Book":
        """At each row's exchange rate times a factor."""
        names = "sum_assured", "premium", "accrued_bonus", "account_value", "exchange_rate"
        money = {name: getattr(self, name) for name in names}
        return replace(self, **{n: one * factor for n, one in money.items() if one is not None})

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
