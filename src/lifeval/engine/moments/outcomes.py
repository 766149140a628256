"""The loss of every outcome of a frame's courses, as tables that its cells share.

An outcome is a period and cause of exit, or staying to the end. A cell's expected values are
these tables weighted by its own probabilities.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.cache import Cache
from lifeval.contracts.payments import Line
from lifeval.engine.compiling import compiled
from lifeval.engine.exits import FIRST_CAUSE, STAYING
from lifeval.engine.moments.frames import Block, Courses, Frame
from lifeval.engine.moments.streams import Stream
from lifeval.engine.moments.timeline import Fate, Payments, Timeline
from lifeval.rates.economy import Economy

Pair = tuple[str, str]
# The signed units of each stream, for each amount: courses × periods.
NetUnits = dict[str, dict[Stream, Floats]]
_cache: "Cache[Outcomes]" = Cache(96 * 2**20)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Columns are each line's present value, then each pair of amounts' second moment.

    Second moments are about `centre`, the mean loss of a likely outcome, so that a small variance
    is not the difference of two large numbers. That outcome is staying or, where nobody stays,
    the first death.

    `on_exit` is causes × columns × courses × periods, `on_staying` columns × courses, `centre`
    amounts × courses, and `signs`, which turn the lines into losses, amounts × lines.
    """

    lines: list[Line]
    amounts: list[str]
    pairs: list[Pair]
    signs: Floats
    on_exit: Floats
    on_staying: Floats
    centre: Floats

    @cached_property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.on_exit, self.on_staying, self.centre))

    @cached_property
    def amounts_of_pairs(self) -> tuple[Ints, ...]:
        """The place among `amounts` of each pair's first, and of its second."""
        return np.triu_indices(len(self.amounts))

    def weigh(self, block: Block, expected: Floats) -> None:
        """Σ chance × value over the outcomes, into `expected`: columns × the frame's cells."""
        tables = self.on_exit, self.on_staying
        _weigh(*tables, block.course, block.periods, block.chances, block.places.start, expected)


@compiled
def _weigh(
    on_exit: Floats,
    on_staying: Floats,
    course: Ints,
    periods: Ints,
    chances: Floats,
    first: int,
    out: Floats,
) -> None:
    for cell in range(len(course)):
        own, staying = course[cell], chances[cell, STAYING, periods[cell] - 1]
        for column in range(len(out)):
            total = 0.0
            for cause in range(len(on_exit)):
                for t in range(periods[cell]):
                    total += chances[cell, FIRST_CAUSE + cause, t] * on_exit[cause, column, own, t]
            out[column, first + cell] = total + staying * on_staying[column, own]


def outcomes_of(frame: Frame, economy: Economy, variance: bool) -> Outcomes:
    """They do not depend on the rates of exit, so batches and bases on one economy share them."""
    courses, timeline = frame.courses, frame.timeline
    if not courses.recurring:
        return _tabulated(courses, timeline, variance)
    key = courses.content, timeline.timing, variance
    return _cache.get(economy, key, lambda: _tabulated(courses, timeline, variance))


def _tabulated(courses: Courses, timeline: Timeline, variance: bool) -> Outcomes:
    """Present values and, if `variance`, second moments."""
    shape, causes = courses.shape, courses.causes
    sign = {leg.line: leg.sign for leg, _, _ in courses.strands}
    lines = sorted(sign)
    amounts = sorted({amount for amount, _ in lines})
    pairs = list(combinations_with_replacement(amounts, 2)) if variance else []
    on_exit = np.zeros((causes, len(lines) + len(pairs), *shape))
    on_staying = np.zeros((len(lines) + len(pairs), shape[0]))
    for leg, stream, units in courses.strands:
        column = lines.index(leg.line)
        which = slice(None) if leg.cause is None else leg.cause
        if stays := timeline.payments(stream, "stays"):
            _add_so_far(units * stays.mean[: shape[1]], column, on_exit, on_staying)
        if leaves := timeline.payments(stream, "leaves"):
            on_exit[which, column] += units * leaves.mean[: shape[1]]

    signs = np.array([[sign[line] * (line[0] == each) for line in lines] for each in amounts])
    centre = np.zeros((len(amounts), shape[0]))
    if pairs:
        by_line = on_exit[:, : len(lines)].reshape(causes, len(lines), -1)
        loss = (signs @ by_line).reshape(causes, len(amounts), *shape)
        centre = np.where(courses.open_ended, loss[0, :, :, 0], signs @ on_staying[: len(lines)])
        loss -= centre[:, :, None]
        for column, pair in enumerate(pairs, len(lines)):
            first, second = (loss[:, amounts.index(amount)] for amount in pair)
            np.multiply(first, second, out=on_exit[:, column])
        _add_spread(courses, timeline, dict(enumerate(pairs, len(lines))), on_exit, on_staying)
    return Outcomes(lines, amounts, pairs, signs, on_exit, on_staying, centre)


def _net_units(courses: Courses, cause: int | None) -> NetUnits:
    """Net units paid to a life that leaves by `cause`, or with None to one that stays."""
    net: NetUnits = defaultdict(dict)
    for leg, stream, units in courses.strands:
        if leg.cause in (None, cause):
            streams = net[leg.amount]
            streams[stream] = streams.get(stream, 0.0) + leg.sign * units
    return net


def _add_spread(
    courses: Courses,
    timeline: Timeline,
    pairs: dict[int, Pair],
    on_exit: Floats,
    on_staying: Floats,
) -> None:
    """Add each outcome's own covariance: over the time of exit, and over scenarios. `pairs` are
    by their columns."""
    periods = courses.shape[1]
    staying = _net_units(courses, None)
    leaving = [_net_units(courses, cause) for cause in range(len(on_exit))]
    if timeline.timing.period > 1 or timeline.timing.within_month:
        for cause, net in enumerate(leaving):
            for column, (amount, other_amount) in pairs.items():
                for first, units in net[amount].items():
                    for second, other_units in net[other_amount].items():
                        within = timeline.within(first, second)[:periods]
                        if within.any():
                            _add_product(units, other_units, within, on_exit[cause, column])
    if not timeline.stochastic:
        return
    history = _History(timeline, staying, courses.shape)
    for column, pair in pairs.items():
        if all(staying[amount] for amount in pair):
            history.add(pair, staying, "stays", added := np.zeros(courses.shape))
            _add_so_far(added, column, on_exit, on_staying)
        for cause, net in enumerate(leaving):
            history.add(pair, net, "leaves", on_exit[cause, column])


@compiled
def _add_product(one: Floats, other: Floats, by_period: Floats, total: Floats) -> None:
    for course in range(len(total)):
        for t in range(total.shape[1]):
            total[course, t] += one[course, t] * other[course, t] * by_period[t]


@compiled
def _add_so_far(by_period: Floats, column: int, on_exit: Floats, on_staying: Floats) -> None:
    """Each outcome gains what came in the periods that the life stayed through."""
    for course in range(len(by_period)):
        so_far = 0.0
        for t in range(by_period.shape[1]):
            for cause in range(len(on_exit)):
                on_exit[cause, column, course, t] += so_far
            so_far += by_period[course, t]
        on_staying[column, course] += so_far


class _History:
    """Covariances over scenarios between one period's payments and all those before it.

    With X and Y the present values of two amounts before a period, and x and y those within it,
    the period adds Cov(x, Y) + Cov(X, y) + Cov(x, y) to Cov(X, Y).
    """

    def __init__(self, timeline: Timeline, staying: NetUnits, shape: tuple[int, ...]) -> None:
        self.timeline, self.shape = timeline, shape
        self.past = {amount: self._paid(staying[amount], "stays") for amount in staying}
        self._with_past: dict[tuple[str, Payments], Floats] = {}

    def _paid(self, streams: dict[Stream, Floats], fate: Fate) -> list[tuple[Payments, Floats]]:
        paid = ((self.timeline.payments(stream, fate), units) for stream, units in streams.items())
        return [(payments, units) for payments, units in paid if payments is not None]

    def with_past(self, amount: str, now: Payments) -> Floats:
        if (amount, now) not in self._with_past:
            total, columns = np.zeros(self.shape), now.columns(self.shape[1])
            count = total[:, columns].shape[1]
            for earlier, units in self.past.get(amount, []):
                units = units[:, earlier.columns(self.shape[1])]
                covariance = self.timeline.with_earlier(earlier, now)
                total[:, columns] += units @ covariance[: units.shape[1], :count]
            self._with_past[amount, now] = total
        return self._with_past[amount, now]

    def add(self, pair: Pair, net: NetUnits, fate: Fate, total: Floats) -> None:
        firsts, seconds = (self._paid(net[amount], fate) for amount in pair)
        ones = np.ones(self.shape[1])
        for (first, units), (second, other_units) in product(firsts, seconds):
            _add_product(units, other_units, self.timeline.same_period(first, second), total)
        for paid, other in ((firsts, pair[1]), (seconds, pair[0])):
            for payments, units in paid if self.past.get(other) else ():
                _add_product(units, self.with_past(other, payments), ones, total)
