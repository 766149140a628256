"""Cutting a description's monthly legs into periods.

Where exits are uniform within the year, a leg is written as a sum of a few streams: a pattern over
the twelve months, times a number of units for each policy year. The evaluator then takes one step a
year, with no approximation. Other legs keep their months.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.payments import Description, Leg, When
from lifeval.mortality.decrements import period_months

_ROUNDING = 64 * np.finfo(float).eps
# With more streams than this in one leg, monthly steps are quicker.
_MOST_STREAMS = 3


class Stream(NamedTuple):
    """`weights` by month of the policy year. No exit is paid after month `last` of that year."""

    when: When
    weights: tuple[float, ...]
    inflation: float = 0.0
    last: int = 12


IN_FORCE_STREAM = Stream("end", (1.0,) * 12)


class Strand(NamedTuple):
    """A part of a leg: `units` (schedules × periods) of one stream."""

    leg: Leg
    stream: Stream
    units: Floats


@dataclass(frozen=True, eq=False)
class Family:
    """`schedules` that share their streams. `period` is 12 months or 1, counted from issue."""

    schedules: Ints
    period: int
    strands: list[Strand]


def families(description: Description) -> Iterator[Family]:
    """Every schedule once."""
    decrements, odd_months = description.decrements, description.term % 12
    uniform = period_months(decrements.combine, decrements.fractional, len(decrements.responses))
    # Only where a short last year brings a payment forward does its length matter.
    brought_forward = any(date > month + 1 for month, date in enumerate(description.exit_dates))
    key = 12 * description.calendar + (odd_months if brought_forward else odd_months > 0)
    for value in np.unique(key):
        schedules = np.flatnonzero(key == value)
        term = description.term[schedules]
        legs = [(leg, _by_month(leg, schedules, int(term.max()))) for leg in description.legs]
        strands = _folded(legs) if uniform == 12 and not value % 12 else None
        if strands is not None:
            yield Family(schedules, 12, strands)
        else:
            last = int(value % 12) if brought_forward else 0
            yield Family(schedules, 1, list(_monthly(legs, term, last)))


def _by_month(leg: Leg, schedules: Ints, term: int) -> Floats:
    """Schedules × policy years × months. What is due at a month's end belongs to that month."""
    first = int(leg.when == "end")
    units = leg.units[schedules, first : first + -(-term // 12) * 12].reshape(
        len(schedules), -1, 12
    )
    if leg.when == "start" and not units.reshape(len(units), -1)[:, 1:].any():
        # What is due at issue is past, or due today. A leg with nothing else needs no stream.
        units[:, 0, 0] = 0
    return units


def _folded(legs: list[tuple[Leg, Floats]]) -> list[Strand] | None:
    strands = []
    for leg, units in legs:
        factors = _factorised(units.reshape(-1, 12))
        if factors is None:
            return None
        for yearly, pattern in factors:
            stream = Stream(leg.when, tuple(pattern.tolist()), leg.inflation)
            strands.append(Strand(leg, stream, yearly.reshape(units.shape[:2])))
    return strands


def _factorised(years: Floats) -> list[tuple[Floats, Floats]] | None:
    """Years × months as a sum of products, units (by year) × pattern (by month).

    This is Gaussian elimination with complete pivoting, until each year's rest is rounding error.
    """
    factors: list[tuple[Floats, Floats]] = []
    paying = np.flatnonzero(years.any(axis=1))
    rest = years[paying]
    noise = _ROUNDING * abs(rest).max(axis=1, keepdims=True)
    while (left := (abs(rest) > noise).any(axis=1)).any():
        if len(factors) == _MOST_STREAMS:
            return None
        paying, rest, noise = paying[left], rest[left], noise[left]
        year, month = divmod(int(abs(rest).argmax()), 12)
        pattern, units = rest[year] / rest[year, month], np.zeros(len(years))
        units[paying] = rest[:, month]
        rest = rest - rest[:, [month]] * pattern
        factors.append((units, pattern))
    return factors


def _monthly(legs: list[tuple[Leg, Floats]], term: Ints, last: int) -> Iterator[Strand]:
    """`last` is the length of a short last year whose exits are paid at its end, or 0."""
    for leg, units in legs:
        parts = [(units, 12)]
        if leg.when == "exit" and last:
            final = (np.arange(units.shape[1]) == term[:, None] // 12)[:, :, None]
            parts = [(units * ~final, 12), (units * final, last)]
        for part, end in parts:
            if (months := part.any(axis=(0, 1))).any():
                stream = Stream(leg.when, tuple(months.astype(float).tolist()), leg.inflation, end)
                yield Strand(leg, stream, part.reshape(len(part), -1))
