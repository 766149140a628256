"""The loss of every outcome of a frame's courses, as tables that its cells share.

An outcome is a period and cause of exit, or staying to the end. A cell's expected values are
these tables weighted by its own probabilities.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from lifeval.arrays import Floats
from lifeval.contracts.payments import Line
from lifeval.engine.moments.frames import Block, Frame
from lifeval.engine.moments.streams import Stream
from lifeval.engine.moments.timeline import Fate, Payments, Timeline

Pair = tuple[str, str]
# The signed units of each stream, for each amount: courses × periods.
NetUnits = dict[str, dict[Stream, Floats]]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Columns are each line's present value, then each pair of amounts' second moment.

    Second moments are about `centre`, the mean loss of a likely outcome, so that a small variance
    is not the difference of two large numbers. That outcome is staying or, where nobody stays,
    the first death.
    """

    lines: list[Line]
    signs: dict[Line, float]
    pairs: list[Pair]
    on_exit: list[Floats]
    on_staying: Floats
    centre: dict[str, Floats]

    def expected(self, block: Block) -> Floats:
        """Cells × columns. The sums run in a fixed order, whatever else is in the block."""
        size, periods = len(block.cells), block.periods
        stride = len(self.on_exit[0]) // len(self.on_staying)
        first = (block.course * stride).astype(np.int32)[:, None]
        index = (first + np.arange(periods, dtype=np.int32)).ravel()
        starts = np.arange(0, size * periods + 1, periods, dtype=np.int32)
        total = self.on_staying[block.course] * block.exits.staying[:, -1:]
        for chance, table in zip(block.exits.by_cause, self.on_exit, strict=True):
            # A sparse product gathers and sums in one pass.
            chances = sparse.csr_array((chance.ravel(), index, starts), shape=(size, len(table)))
            total += np.asarray(chances @ table)
        return total


def outcomes_of(frame: Frame, variance: bool) -> Outcomes:
    """Tabulate present values and, if `variance`, second moments."""
    shape, causes = frame.covered.shape, frame.causes
    signs = {leg.line: leg.sign for leg, _, _ in frame.strands}
    lines = sorted(signs)
    amounts = sorted({amount for amount, _ in lines})
    pairs = list(combinations_with_replacement(amounts, 2)) if variance else []
    on_exit = np.zeros((causes, len(lines) + len(pairs), *shape))
    on_staying = np.zeros((len(lines) + len(pairs), shape[0]))
    for leg, stream, units in frame.strands:
        column = lines.index(leg.line)
        which = slice(None) if leg.cause is None else leg.cause
        if stays := frame.timeline.payments(stream, "stays"):
            so_far = np.cumsum(units * stays.mean[: shape[1]], axis=1)
            on_exit[:, column, :, 1:] += so_far[:, :-1]
            on_staying[column] += so_far[:, -1]
        if leaves := frame.timeline.payments(stream, "leaves"):
            on_exit[which, column] += units * leaves.mean[: shape[1]]

    centre, gap = {}, {}
    for amount in amounts if pairs else ():
        loss, last = np.zeros((causes, *shape)), np.zeros(shape[0])
        for column, line in enumerate(lines):
            if line[0] == amount:
                add = np.add if signs[line] > 0 else np.subtract
                add(loss, on_exit[:, column], out=loss)
                add(last, on_staying[column], out=last)
        centre[amount] = np.where(frame.open_ended, loss[0, :, 0], last)
        gap[amount] = loss - centre[amount][:, None]
    for column, (first, second) in enumerate(pairs, len(lines)):
        np.multiply(gap[first], gap[second], out=on_exit[:, column])
    if pairs:
        _add_spread(frame, pairs, on_exit[:, len(lines) :], on_staying[len(lines) :])
    tables = [np.ascontiguousarray(table.reshape(-1, frame.covered.size).T) for table in on_exit]
    return Outcomes(lines, signs, pairs, tables, np.ascontiguousarray(on_staying.T), centre)


def _net_units(frame: Frame, cause: int | None) -> NetUnits:
    """Net units paid to a life that leaves by `cause`, or with None to one that stays."""
    net: NetUnits = defaultdict(dict)
    for leg, stream, units in frame.strands:
        if leg.cause in (None, cause):
            streams = net[leg.amount]
            streams[stream] = streams.get(stream, 0.0) + leg.sign * units
    return net


def _add_spread(frame: Frame, pairs: list[Pair], on_exit: Floats, on_staying: Floats) -> None:
    """Add each outcome's own covariance: over the time of exit, and over scenarios."""
    timeline, periods = frame.timeline, frame.covered.shape[1]
    staying = _net_units(frame, None)
    leaving = [_net_units(frame, cause) for cause in range(len(on_exit))]
    if timeline.timing.period > 1 or timeline.timing.within_month:
        for cause, net in enumerate(leaving):
            for column, (amount, other_amount) in enumerate(pairs):
                for first, units in net[amount].items():
                    for second, other_units in net[other_amount].items():
                        within = timeline.within(first, second)[:periods]
                        if within.any():
                            on_exit[cause, column] += units * other_units * within
    if not timeline.stochastic:
        return
    history = _History(timeline, staying, frame.covered.shape)
    for column, pair in enumerate(pairs):
        so_far = np.cumsum(history.added(pair, staying, "stays"), axis=1)
        on_staying[column] += so_far[:, -1]
        on_exit[:, column, :, 1:] += so_far[:, :-1]
        for cause, net in enumerate(leaving):
            on_exit[cause, column] += history.added(pair, net, "leaves")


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

    def added(self, pair: Pair, net: NetUnits, fate: Fate) -> Floats:
        total, same_period = np.zeros(self.shape), self.timeline.same_period
        firsts, seconds = (self._paid(net[amount], fate) for amount in pair)
        for first, units in firsts:
            factor = self.with_past(pair[1], first)
            for second, other_units in seconds:
                factor = factor + other_units * same_period(first, second)[: self.shape[1]]
            total += units * factor
        for second, other_units in seconds:
            total += other_units * self.with_past(pair[0], second)
        return total
