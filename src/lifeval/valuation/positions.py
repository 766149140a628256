"""Where each row stands in time.

In whole months a row is at one duration, with all that is due then still to be paid. Under daily
time, with d its whole months in force and f the share of the next that has passed, its result is

    (1 − f) × its value at duration d, after all that is due then has been paid
       + f  × its value at duration d + 1, before anything due then is paid.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.policies import Book, Cells
from lifeval.engine.holdings import Holdings

T = TypeVar("T", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Positions:
    """Every row at its duration, and then the rows `moving` on, at the next.

    `cell`, `share` and `settled` have an entry for each position; None means whole months.
    """

    cells: Cells
    cell: Ints
    moving: Ints
    share: Floats | None = None
    settled: Flags | None = None

    @classmethod
    def of(cls, book: Book) -> "Positions":
        passed = book.month_passed
        if passed is None or not book.daily:
            return cls(book.cells, book.cell, np.zeros(0, np.int64))
        moving = np.flatnonzero(passed > 0)
        movers = np.flatnonzero(np.bincount(book.cell[moving], minlength=len(book.cells)))
        both = book.cells.take(np.concatenate([np.arange(len(book.cells)), movers]))
        later = np.arange(len(both)) >= len(book.cells)
        cells, number = replace(both, duration=both.duration + later).distinct()
        following = np.zeros(len(book.cells), np.int64)
        following[movers] = number[later]
        return cls(
            cells,
            np.concatenate([number[book.cell], following[book.cell[moving]]]),
            moving,
            np.concatenate([1 - np.nan_to_num(passed), passed[moving]]),
            np.concatenate([~np.isnan(passed), np.zeros(len(moving), np.bool_)]),
        )

    @property
    def rows(self) -> int:
        return len(self.cell) - len(self.moving)

    def spread(self, by_row: NDArray[T]) -> NDArray[T]:
        """A value of each row, for each of its positions."""
        return np.concatenate([by_row, by_row[self.moving]]) if len(self.moving) else by_row

    def summed(self, by_position: Floats) -> Floats:
        """Each row's sum over its positions. The argument is used up."""
        total = by_position[: self.rows]
        total[self.moving] += by_position[self.rows :]
        return total

    def holdings(self, count: Floats, amounts: Mapping[str, Floats]) -> Holdings:
        """`count` is by row, and `amounts` by position."""
        lives = self.spread(count) if self.share is None else self.spread(count) * self.share
        return Holdings(len(self.cells), self.cell, lives, amounts, self.settled)


def first_unpaid(book: Book) -> tuple[Ints, Floats]:
    """Each row's first month from issue whose dues are still to be paid, and the share of a month
    that has passed since its duration."""
    duration = book.cells.duration[book.cell]
    if not book.daily or book.month_passed is None:
        return duration, np.zeros(len(book))
    return duration + ~np.isnan(book.month_passed), np.nan_to_num(book.month_passed)
