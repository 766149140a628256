"""The expected units of each stream: a course's strands × a cell's chances."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.payments import Leg
from lifeval.engine.compiling import compiled
from lifeval.engine.exits import ENTERING, FIRST_CAUSE, LEAVING, STAYING
from lifeval.engine.moments.frames import Block, Frame
from lifeval.engine.moments.outcomes import Pair
from lifeval.engine.moments.streams import Stream
from lifeval.engine.moments.timeline import Payments, Timeline


class Due(NamedTuple):
    """The units of `Courses.units[strand]` are paid in this pattern, with one row of chances."""

    strand: int
    leg: Leg
    payments: Payments
    chance: int


def patterns(
    timeline: Timeline, stream: Stream, cause: int | None
) -> Iterator[tuple[Payments, int]]:
    """Each of a stream's payment patterns, with the row of the chances that it applies."""
    stays, leaves = timeline.payments(stream, "stays"), timeline.payments(stream, "leaves")
    if stays is not None:
        yield stays, ENTERING if leaves is stays else STAYING
    if leaves is not None and leaves is not stays:
        yield leaves, LEAVING if cause is None else FIRST_CAUSE + cause


def dues_of(frame: Frame) -> list[Due]:
    return [
        Due(number, leg, *pattern)
        for number, (leg, stream, _) in enumerate(frame.courses.strands)
        for pattern in patterns(frame.timeline, stream, leg.cause)
    ]


class RateCovariance:
    """cᵀ Cov(D) c between each pair of amounts, where c is a cell's expected net units."""

    def __init__(self, frame: Frame, dues: list[Due], pairs: list[Pair]) -> None:
        self.frame = frame
        parts = dict.fromkeys((due.leg.amount, due.payments) for due in dues)
        self.parts = sorted(parts, key=lambda part: part[0])
        rows = [(d.strand, d.chance, self.parts.index((d.leg.amount, d.payments))) for d in dues]
        self.rows = np.array(rows, np.int64).reshape(-1, 3)
        self.signs = np.array([due.leg.sign for due in dues])
        # Each pair of parts once. Two parts of one amount count twice in its variance.
        self.terms = [
            (i, j, frame.timeline.covariance(one, other), pairs.index((a, b)), a == b and i != j)
            for (i, (a, one)), (j, (b, other)) in combinations_with_replacement(
                enumerate(self.parts), 2
            )
        ]
        # Pairs × the frame's cells.
        self.values = np.zeros((len(pairs), len(frame.members)))

    def add(self, block: Block) -> None:
        periods = block.chances.shape[2]
        net = np.zeros((len(self.parts), periods, len(block.course)))
        cells = block.course, block.periods, block.chances
        _net_units(self.frame.courses.units, self.rows, self.signs, *cells, net)
        paid = [
            units[part[1].columns(periods)] for part, units in zip(self.parts, net, strict=True)
        ]
        # Amounts that are paid in one pattern share its product with each other part.
        weighted: dict[tuple[Payments, int], Floats] = {}
        for first, second, covariance, pair, twice in self.terms:
            one, other, key = paid[first], paid[second], (self.parts[first][1], second)
            if key not in weighted:
                weighted[key] = covariance[: len(one), : len(other)] @ other
            _add_products(one, weighted[key], 1.0 + twice, self.values[pair, block.places])


@compiled
def _net_units(
    units: Floats,
    dues: Ints,
    signs: Floats,
    course: Ints,
    periods: Ints,
    chances: Floats,
    net: Floats,
) -> None:
    for due in range(len(dues)):
        strand, chance, part, sign = dues[due, 0], dues[due, 1], dues[due, 2], signs[due]
        for cell in range(len(course)):
            own = course[cell]
            for t in range(periods[cell]):
                net[part, t, cell] += sign * units[strand, own, t] * chances[cell, chance, t]


@compiled
def _add_products(one: Floats, other: Floats, factor: float, total: Floats) -> None:
    for t in range(len(one)):
        for cell in range(len(total)):
            total[cell] += factor * one[t, cell] * other[t, cell]
