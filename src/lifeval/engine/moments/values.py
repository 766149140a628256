"""Present values and variances of cells, per unit of their amounts."""

from collections import defaultdict
from functools import partial

import numpy as np

from lifeval.arrays import Flags, Floats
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

    def copy_from(self, other: "UnitValues", cells: Flags) -> None:
        for name, columns in vars(other).items():
            for key, values in columns.items():
                np.copyto(getattr(self, name)[key], values, where=cells)

    def add(
        self, description: Description, economy: Economy, variance: bool, tally: Tally | None
    ) -> None:
        """Value a description's cells, and add their expected cash flows to `tally`."""
        self._add_due_now(description, tally)
        stochastic = variance and economy.covariance is not None
        for frame in frames(description, economy):
            outcomes = outcomes_of(frame, economy, variance)
            for block in frame.blocks() if tally is None else frame.blocks(tally.most_cells):
                units = expected_units(frame, block) if stochastic or tally else {}
                if tally is not None:
                    tally.add(frame, block, units)
                if outcomes.lines:
                    rates = _rate_covariance(frame.timeline, block, units) if stochastic else {}
                    self._record(block, outcomes, rates)
            if tally is not None:
                tally.flush()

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
        expected, count = outcomes.expected(block), len(outcomes.lines)
        for line, value in zip(outcomes.lines, expected, strict=False):
            self.later[line][block.cells] = value
        if not outcomes.pairs:
            return
        one, other = outcomes.amounts_of_pairs
        loss, second = outcomes.signs @ expected[:count], expected[count:]
        gap = loss - outcomes.centre.take(block.course, axis=1, mode="clip")
        rest = second - gap[one] * gap[other]
        for pair, covariance in rates.items():
            self.rates[pair][block.cells] = covariance
            rest[outcomes.pairs.index(pair)] -= covariance
        # A loss that no lifetime can change has a variance of 0, not of rounding error.
        rest *= abs(rest) > _ROUNDING * (abs(second) + _ROUNDING * abs(loss[one] * loss[other]))
        for pair, covariance in zip(outcomes.pairs, rest, strict=True):
            self.decrements[pair][block.cells] = covariance


def _rate_covariance(timeline: Timeline, block: Block, expected: Expected) -> dict[Pair, Floats]:
    """cᵀ Cov(D) c between each pair of amounts, where c is a cell's expected net units."""
    net: dict[tuple[str, Payments], Floats] = {}
    for (amount, _, payments), units in expected.items():
        units, key = units[:, payments.columns(block.periods)], (amount, payments)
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
    squared = block.in_force**2
    return {pair: covariance / squared for pair, covariance in total.items()}
