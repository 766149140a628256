"""From the expected units of cells to the monthly flows of groups."""

import numpy as np

from lifeval.arrays import Floats, Ints, distinct, ranges
from lifeval.contracts.payments import Description, Leg
from lifeval.engine.compiling import compiled
from lifeval.engine.flows import IN_FORCE, GroupFlows, loss_row
from lifeval.engine.holdings import Holdings
from lifeval.engine.moments.frames import Block, Frame
from lifeval.engine.moments.streams import IN_FORCE_STREAM
from lifeval.engine.moments.timeline import Payments
from lifeval.engine.moments.units import Due, patterns


class Tally:
    """Adds cells' flows to their groups', weighted by the holdings' lives and amounts."""

    def __init__(self, flows: GroupFlows, holdings: Holdings) -> None:
        self.flows, self.holdings, self.pairs = flows, holdings, flows.grouping.pairs

    def total(self, amount: str | None, settled: bool | None = None) -> Floats:
        """Each pair's sum of an amount, or with None of lives."""
        return self.flows.grouping.total(
            self.holdings, () if amount is None else (amount,), settled
        )

    def pairs_of(self, cells: Ints) -> tuple[Ints, Ints]:
        """The pairs of these cells, and where among them each cell's start, and the last's end."""
        if len(self.pairs.cell) == self.flows.grouping.cells:
            return cells, np.arange(len(cells) + 1)
        starts = self.pairs.first_of_cell[cells]
        lengths = self.pairs.first_of_cell[cells + 1] - starts
        return ranges(starts, lengths), np.append(0, np.cumsum(lengths))

    def add_due_now(self, description: Description, due: list[tuple[Leg, Floats]]) -> None:
        """`due` has each cell's units of some legs."""
        pairs, first = self.pairs_of(description.cells)
        cell = np.arange(len(description.cells)).repeat(np.diff(first))
        group, values = self.pairs.group[pairs], self.flows.values
        # A policy at its term is in force only until what is then due has been paid.
        running = description.months_left[cell] > 0
        lives = np.where(running, self.total(None)[pairs], self.total(None, False)[pairs])
        values[:, self.flows.row[IN_FORCE], 0] += np.bincount(group, lives, len(values))
        if self.flows.on_time is not None:
            lives = self.total(None, True)[pairs] * running
            self.flows.on_time[:, self.flows.row[IN_FORCE], 0] += np.bincount(
                group, lives, len(values)
            )
        for leg, units in due:
            paid = units[cell] * self.total(leg.amount, settled=False)[pairs]
            values[:, self.flows.row[leg.flow], 0] += (
                sums := np.bincount(group, paid, len(values))
            )
            loss = self.flows.row[loss_row(description.currency, leg.ceded, False)]
            values[:, loss, 0] += leg.sign * sums


class FrameTally:
    """One frame's part: its blocks are added up by period, and then placed in their months.

    The economy's points from `month_ends` on are within a month.
    """

    def __init__(self, tally: Tally, frame: Frame, dues: list[Due], month_ends: int) -> None:
        self.flows, self.units = tally.flows, frame.courses.units
        pairs, self.first_pair = tally.pairs_of(frame.cells)
        example, self.group = distinct([tally.pairs.group[pairs]])
        self.groups = tally.pairs.group[pairs[example]]
        amounts = list(dict.fromkeys([None, *(due.leg.amount for due in dues)]))
        kinds = [None] if self.flows.on_time is None else [None, True]
        self.weights = np.array(
            [[tally.total(one, kind)[pairs] for one in amounts] for kind in kinds]
        )
        lives = list(patterns(frame.timeline, IN_FORCE_STREAM, None))
        rows = [(due.strand, due.chance, amounts.index(due.leg.amount)) for due in dues]
        self.rows = np.array([*rows, *((len(self.units) - 1, chance, 0) for _, chance in lives)])
        self.description, self.month_ends = frame.chances.description, month_ends
        self.paid: list[tuple[Leg | None, Payments]] = [(due.leg, due.payments) for due in dues]
        self.paid += [(None, payments) for payments, _ in lives]
        self.by_period = np.zeros(
            (len(self.paid), len(kinds), len(self.groups), self.units.shape[2])
        )

    def add(self, block: Block) -> None:
        pairs = self.first_pair[block.places.start :], self.group, self.weights
        cells = block.course, block.periods, block.chances
        _add_units(self.units, self.rows, *cells, *pairs, self.by_period)

    def finish(self) -> None:
        flows, description = self.flows, self.description
        on_time = flows.values if flows.on_time is None else flows.on_time
        for (leg, payments), units in zip(self.paid, self.by_period, strict=True):
            within = bool(payments.entries[1][0] >= self.month_ends)
            loss = flows.row[loss_row(description.currency, bool(leg and leg.ceded), within)]
            rows = flows.row[leg.flow if leg else IN_FORCE], loss, leg.sign if leg else 0.0
            units = units[:1] if leg and description.paid_early(leg) else units
            times = *payments.entries, within * self.month_ends
            _place(units, *times, self.groups, *rows, flows.values, on_time)


@compiled
def _add_units(
    units: Floats,
    dues: Ints,
    course: Ints,
    periods: Ints,
    chances: Floats,
    first_pair: Ints,
    group: Ints,
    weights: Floats,
    by_period: Floats,
) -> None:
    """Each group gains its lives' amount in a cell × the course's units × the cell's chance.

    Any second row of `weights` is for the settled lives alone.
    """
    for due in range(len(dues)):
        strand, chance, amount = dues[due, 0], dues[due, 1], dues[due, 2]
        for cell in range(len(course)):
            own = course[cell]
            for pair in range(first_pair[cell], first_pair[cell + 1]):
                for kind in range(len(weights)):
                    weight, total = weights[kind, amount, pair], by_period[due, kind, group[pair]]
                    for t in range(periods[cell]):
                        total[t] += weight * units[strand, own, t] * chances[cell, chance, t]


@compiled
def _place(
    units: Floats,
    period: Ints,
    point: Ints,
    weight: Floats,
    first_point: int,
    groups: Ints,
    row: int,
    loss_row: int,
    sign: float,
    values: Floats,
    on_time: Floats,
) -> None:
    """A point within a month belongs to the month's start. Any second `units` are `on_time`."""
    for number in range(len(groups)):
        for entry in range(len(period)):
            if period[entry] < units.shape[2]:
                group, month = groups[number], point[entry] - first_point
                paid = weight[entry] * units[0, number, period[entry]]
                values[group, row, month] += paid
                values[group, loss_row, month] += sign * paid
                if len(units) > 1:
                    on_time[group, row, month] += weight[entry] * units[1, number, period[entry]]
