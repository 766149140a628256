"""Values that change over a policy's life: a list by policy year, or a table with keys."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, Protocol

import numpy as np

from lifeval.arrays import Floats, Ints, Labels, distinct
from lifeval.contracts.terms import Terms

# Keys that lifeval works out. Any other is a column of the portfolio.
OWN_KEYS = (
    "issue_age",
    "term",
    "term_months",
    "premium_term",
    "premium_term_months",
    "premium_frequency",
    "sex",
)
_SEXES = "m", "f", ""
Between = Literal["next", "last", "linear"]


class Schedule(Protocol):
    def in_month(self, terms: Terms, month: Ints) -> Floats:
        """The value in each month from issue; it broadcasts to policies × months."""


def between_year_ends(
    listed: Callable[[Ints], Floats], month: Ints, between: Between | None
) -> Floats:
    """In month j (0 to 11) of the year after y, from year-end values V with V(0) = 0:

    next    V(y + 1), which is what is `listed` for that month
    last    V(y)
    linear  V(y) + (V(y + 1) − V(y)) × (j + 1) / 12
    """
    if between in (None, "next"):
        return listed(month)
    last = listed(month - 12) * (month >= 12)
    return last if between == "last" else last + (listed(month) - last) * (month % 12 + 1) / 12


@dataclass(frozen=True)
class ByYear:
    """One value for each policy year. The last repeats."""

    values: tuple[float, ...]
    between: Between | None = None

    def in_month(self, terms: Terms, month: Ints) -> Floats:
        values = np.array(self.values, dtype=float)
        return between_year_ends(lambda k: values.take(k // 12, mode="clip"), month, self.between)


NOTHING = ByYear((0.0,))


def number_key(value: float) -> str:
    """A number as a table's key: 5.0 is '5'."""
    return f"{value:.10g}"


def key_of(terms: Terms, name: str) -> Labels:
    """Each policy's value of one of a table's keys."""
    cells = terms.cells
    if name not in OWN_KEYS:
        return cells.classes[name]
    if name == "sex":
        return Labels(cells.sex, _SEXES)
    premium_months = terms.premium_term[:, 0]
    if name == "premium_term":
        # Yearly premiums pay for whole years: a single premium is one year's.
        premium_months = np.where(
            cells.frequency == 1, -(-premium_months // 12) * 12, premium_months
        )
    whole, unit = {
        "issue_age": (cells.issue_age, 1),
        "term": (terms.cover, 12),
        "term_months": (terms.cover, 1),
        "premium_term": (premium_months, 12),
        "premium_term_months": (premium_months, 1),
        "premium_frequency": (cells.frequency, 1),
    }[name]
    first, codes = distinct([whole])
    return Labels(codes, tuple(number_key(value / unit) for value in whole[first].tolist()))


@dataclass(frozen=True, eq=False)
class Table:
    """`values[row, time]`, with a row for each combination of the keys `by`.

    `keys[n]` has the n-th key of every row. Time runs from 0, in steps of `step` months: 12 or 1.
    The last row stands for all other keys, and the last time for all later ones. What the file
    lacks holds the job's value for a missing cell, or else NaN.
    """

    source: str
    by: tuple[str, ...]
    keys: tuple[Labels, ...]
    step: int
    values: Floats
    between: Between | None = None

    def rows(self, terms: Terms) -> Ints:
        """Each policy's row."""
        known, size = len(self.values) - 1, len(terms.cover)
        if not self.by:
            return np.zeros(size, np.int64)
        keys = [key_of(terms, name) for name in self.by]
        example, combination = distinct([key.codes for key in keys])
        together = []
        for listed, key, numbers in zip(self.keys, keys, self._numbers, strict=True):
            number = np.array([numbers.get(value, len(numbers)) for value in key.values])
            together.append(np.concatenate([listed.codes, number[key.codes[example]]]))
        first, same = distinct(together)
        return np.minimum(first[same[known:]], known)[combination]

    @cached_property
    def _numbers(self) -> list[dict[str, int]]:
        return [{value: n for n, value in enumerate(key.values)} for key in self.keys]

    def look_up(self, rows: Ints, month: Ints) -> Floats:
        """A missing cell gives 0, which is never used: a policy that needs one is rejected."""
        time = np.clip(month // self.step, 0, self.values.shape[1] - 1)
        return np.nan_to_num(self.values[rows[:, None], time], copy=False)

    def in_month(self, terms: Terms, month: Ints) -> Floats:
        return between_year_ends(partial(self.look_up, self.rows(terms)), month, self.between)

    @cached_property
    def first_gap(self) -> Floats:
        """For each row, the first month from issue that has no value; infinite if all have."""
        lacking = np.isnan(self.values)
        return np.where(lacking.any(axis=1), self.step * lacking.argmax(axis=1), np.inf)

    def keys_in_words(self, terms: Terms) -> list[list[str]]:
        """Each policy's: 'term = 10'."""
        keys = {name: key_of(terms, name) for name in self.by}
        return [
            [f"{name} = {key.values[key.codes[row]] or '(empty)'}" for name, key in keys.items()]
            for row in range(len(terms.cover))
        ]

    def cell_in_words(self, terms: Terms, month: Ints) -> list[str]:
        """The keys of each policy's cell in a month: 'term = 10, year = 3'."""
        time = "year" if self.step == 12 else "month"
        return [
            ", ".join([*keys, f"{time} = {int(at) // self.step + 1}"])
            for keys, at in zip(self.keys_in_words(terms), month, strict=True)
        ]
