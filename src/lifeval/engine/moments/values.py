"""Present values and variances of cells, per unit of their amounts."""

from collections import defaultdict
from functools import partial

import numpy as np

from lifeval.arrays import Floats
from lifeval.contracts.payments import Description, Line
from lifeval.engine.moments.frames import Block, frames
from lifeval.engine.moments.outcomes import Outcomes, Pair, outcomes_of
from lifeval.engine.moments.tally import Expected, Tally, expected_units
from lifeval.engine.moments.timeline import Payments, Timeline
from lifeval.rates.economy import Economy

_ROUNDING = 64 * np.finfo(float).eps


class UnitValues:
    """One entry for each cell. A line or pair that is absent is zero for every cell.

    `due_now` is what lives in force pay or get on the valuation date, and `later` the present
    value of all else. `rates` and `decrements` are the two parts of the covariance of the loss,
    between pairs of amounts.
    """

    def __init__(self, cells: int) -> None:
        zeros = partial(np.zeros, cells)
        self.due_now: dict[Line, Floats] = defaultdict(zeros)
        self.later: dict[Line, Floats] = defaultdict(zeros)
        self.rates: dict[Pair, Floats] = defaultdict(zeros)
        self.decrements: dict[Pair, Floats] = defaultdict(zeros)

    def add(
        self, description: Description, economy: Economy, variance: bool, tally: Tally | None
    ) -> None:
        """Value a description's cells, and add their expected cash flows to `tally`."""
        self._add_due_now(description, tally)
        stochastic = variance and economy.covariance is not None
        for frame in frames(description, economy):
            outcomes = outcomes_of(frame, variance)
            for block in frame.blocks() if tally is None else frame.blocks(tally.most_cells):
                units = expected_units(frame, block) if stochastic or tally else {}
                if tally is not None:
                    tally.add(frame, block, units)
                rates = _rate_covariance(frame.timeline, block, units) if stochastic else {}
                self._record(block, outcomes, rates)

    def _add_due_now(self, description: Description, tally: Tally | None) -> None:
        # Where the schedule runs on after the cover, nobody is left to pay or be paid.
        term = description.term[description.schedule]
        alive = (description.months_left > 0) | (description.cover == term)
        due = []
        for leg in description.legs:
            if leg.when != "exit":
                units = leg.units[description.schedule, description.duration] * alive
                if units.any():
                    self.due_now[leg.line][description.cells] += units
                    due.append((leg.amount, leg.flow, units))
        if tally is not None:
            tally.add_due_now(description, due)

    def _record(self, block: Block, outcomes: Outcomes, rates: dict[Pair, Floats]) -> None:
        """Var(decrements) = E[(L − centre)²] − (E[L] − centre)² − Var(rates)."""
        if not outcomes.lines:
            return
        expected = outcomes.expected(block).T
        loss: dict[str, Floats] = {}
        for line, value in zip(outcomes.lines, expected, strict=False):
            self.later[line][block.cells] = value
            loss[line[0]] = loss.get(line[0], 0.0) + outcomes.signs[line] * value
        gap = {name: loss[name] - centre[block.course] for name, centre in outcomes.centre.items()}
        for pair, second in zip(outcomes.pairs, expected[len(outcomes.lines) :], strict=True):
            rest = second - gap[pair[0]] * gap[pair[1]]
            if pair in rates:
                self.rates[pair][block.cells] = rates[pair]
                rest -= rates[pair]
            # A loss that no lifetime can change has a variance of 0, not of rounding error.
            size = _ROUNDING * (abs(second) + _ROUNDING * abs(loss[pair[0]] * loss[pair[1]]))
            self.decrements[pair][block.cells] = np.where(abs(rest) <= size, 0.0, rest)


def _rate_covariance(timeline: Timeline, block: Block, expected: Expected) -> dict[Pair, Floats]:
    """cᵀ Cov(D) c between each pair of amounts, where c is a cell's expected net units."""
    net: dict[tuple[str, Payments], Floats] = {}
    for (amount, _, sign, payments), units in expected.items():
        units = units[:, payments.columns(block.periods)]
        units, key = units if sign > 0 else -units, (amount, payments)
        net[key] = net[key] + units if key in net else units
    parts = sorted(net.items(), key=lambda item: item[0][0])
    total: dict[Pair, Floats] = {}
    for position, ((amount, first), units) in enumerate(parts):
        for (other_amount, second), other_units in parts[position:]:
            covariance = timeline.covariance(first, second)
            weighted = units @ covariance[: units.shape[1], : other_units.shape[1]]
            product = np.einsum("cp,cp->c", weighted, other_units)
            if amount == other_amount and first is not second:
                product *= 2
            total[amount, other_amount] = total.get((amount, other_amount), 0.0) + product
    return total
