"""From the expected units of cells to the monthly flows of groups."""

from collections.abc import Iterator

import numpy as np

from lifeval.arrays import Floats, Ints, ranges
from lifeval.contracts.payments import Description
from lifeval.engine.flows import IN_FORCE, WITHIN_MONTH, GroupFlows
from lifeval.engine.holdings import Holdings
from lifeval.engine.moments.frames import Block, Frame
from lifeval.engine.moments.streams import IN_FORCE_STREAM, Stream
from lifeval.engine.moments.timeline import Payments

# Units of loss, cells × periods, for each amount, flow and pattern.
Expected = dict[tuple[str, str, Payments], Floats]


def _chances(
    frame: Frame, block: Block, stream: Stream, cause: int | None
) -> Iterator[tuple[Payments, Floats]]:
    """Each of a stream's payment patterns, with the chance that it applies."""
    exits = block.exits
    stays = frame.timeline.payments(stream, "stays")
    leaves = frame.timeline.payments(stream, "leaves")
    if stays is not None:
        yield stays, exits.entering if leaves is stays else exits.staying
    if leaves is not None and leaves is not stays:
        yield leaves, exits.total if cause is None else exits.by_cause[cause]


def expected_units(frame: Frame, block: Block) -> Expected:
    expected: Expected = {}
    for leg, stream, by_course in frame.courses.strands:
        units = (leg.sign * by_course[:, : block.periods]).take(block.course, axis=0)
        for payments, chance in _chances(frame, block, stream, leg.cause):
            key = leg.amount, leg.flow, payments
            expected[key] = expected[key] + units * chance if key in expected else units * chance
    return expected


class Tally:
    """Adds cells' flows to their groups', weighted by the holdings' lives and amounts."""

    def __init__(self, flows: GroupFlows, holdings: Holdings) -> None:
        self.flows, self.holdings, self.pairs = flows, holdings, flows.grouping.pairs
        self._groups: Ints = np.zeros(0, np.int64)
        self._pending: dict[tuple[str, float, Payments], Floats] = {}

    @property
    def most_cells(self) -> int:
        """A block size that keeps the groups × cells weights small."""
        return 2_000_000 // self.flows.grouping.groups

    def total(self, amount: str | None, unsettled: bool = False) -> Floats:
        """Each pair's sum of an amount, or with None of lives."""
        return self.flows.grouping.total(
            self.holdings, () if amount is None else (amount,), unsettled
        )

    def _pairs_of(self, cells: Ints) -> tuple[Ints, Ints]:
        """The pairs of these cells, and the place of each one's cell among them."""
        if len(self.pairs.cell) == self.flows.grouping.cells:
            return cells, np.arange(len(cells))
        starts = self.pairs.first_of_cell[cells]
        lengths = self.pairs.first_of_cell[cells + 1] - starts
        return ranges(starts, lengths), np.repeat(np.arange(len(cells)), lengths)

    def add_due_now(self, description: Description, due: list[tuple[str, str, Floats]]) -> None:
        """`due` has an amount, a flow and each cell's units."""
        pairs, cell = self._pairs_of(description.cells)
        group, values = self.pairs.group[pairs], self.flows.values
        # A policy at its term is in force only until what is then due has been paid.
        running = description.months_left[cell] > 0
        lives = np.where(running, self.total(None)[pairs], self.total(None, True)[pairs])
        values[:, self.flows.row[IN_FORCE], 0] += np.bincount(group, lives, len(values))
        for amount, flow, units in due:
            paid = units[cell] * self.total(amount, unsettled=True)[pairs]
            values[:, self.flows.row[flow], 0] += np.bincount(group, paid, len(values))

    def add(self, frame: Frame, block: Block, expected: Expected) -> None:
        """A frame's blocks come longest first. Their flows are by period until `flush`."""
        pairs, cell = self._pairs_of(block.cells)
        group = self.pairs.group[pairs]
        groups = np.flatnonzero(np.bincount(group))
        if not np.array_equal(groups, self._groups):
            self.flush()
            self._groups = groups
        place, weights = groups.searchsorted(group) * len(block.cells) + cell, {}
        for amount in {None, *(key[0] for key in expected)}:
            weights[amount] = np.zeros((len(groups), len(block.cells)))
            weights[amount].ravel()[place] = self.total(amount)[pairs]
            weights[amount] /= block.in_force
        signs = {leg.flow: leg.sign for leg, _, _ in frame.courses.strands}
        for (amount, flow, payments), units in expected.items():
            self._hold(flow, signs[flow], payments, weights[amount] @ units)
        covered = frame.courses.covered[:, : block.periods].take(block.course, axis=0)
        for payments, chance in _chances(frame, block, IN_FORCE_STREAM, None):
            self._hold(IN_FORCE, 1.0, payments, weights[None] @ (covered * chance))

    def _hold(self, flow: str, sign: float, payments: Payments, loss: Floats) -> None:
        if (held := self._pending.setdefault((flow, sign, payments), loss)) is not loss:
            held[:, : loss.shape[1]] += loss

    def flush(self) -> None:
        for (flow, sign, payments), loss in self._pending.items():
            if self._place(flow, payments, sign * loss):
                self._place(WITHIN_MONTH, payments, loss)
        self._pending.clear()

    def _place(self, flow: str, payments: Payments, units: Floats) -> bool:
        """Whether the payments fall within their months."""
        period, point, weight = payments.entries
        _, rows, months = self.flows.values.shape
        stop, within = period.searchsorted(units.shape[1]), bool(point[0] >= months)
        start = (self._groups * rows + self.flows.row[flow]) * months - within * months
        paid = units[:, period[:stop]] * weight[:stop]
        np.add.at(self.flows.values.ravel(), (start[:, None] + point[:stop]).ravel(), paid.ravel())
        return within
