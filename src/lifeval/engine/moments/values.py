"""Present values and variances of cells, per unit of their amounts."""

from collections import defaultdict
from functools import partial

import numpy as np

from lifeval.arrays import Flags, Floats
from lifeval.contracts.payments import Description, Leg, Line
from lifeval.engine.moments.frames import Frame, frames
from lifeval.engine.moments.outcomes import Outcomes, Pair, outcomes_of
from lifeval.engine.moments.tally import FrameTally, Tally
from lifeval.engine.moments.units import RateCovariance, dues_of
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
        due = _due_now(description)
        for leg, units in due:
            self.due_now[leg.line][description.cells] += units
        if tally is not None:
            tally.add_due_now(description, due)
        stochastic = variance and economy.covariance is not None
        for frame in frames(description, economy):
            outcomes = outcomes_of(frame, economy, variance)
            dues = dues_of(frame) if stochastic or tally else []
            expected = np.empty((len(outcomes.on_staying), len(frame.members)))
            rates = RateCovariance(frame, dues, outcomes.pairs) if stochastic else None
            flows = None if tally is None else FrameTally(tally, frame, dues, economy.months + 1)
            for block in frame.blocks():
                outcomes.weigh(block, expected)
                if rates is not None:
                    rates.add(block)
                if flows is not None:
                    flows.add(block)
            if flows is not None:
                flows.finish()
            self._record(frame, outcomes, expected, rates.values if rates else None)

    def _record(
        self, frame: Frame, outcomes: Outcomes, expected: Floats, rates: Floats | None
    ) -> None:
        """Var(decrements) = E[(L − centre)²] − (E[L] − centre)² − Var(rates)."""
        count = len(outcomes.lines)
        for line, value in zip(outcomes.lines, expected, strict=False):
            self.later[line][frame.cells] = value
        if not outcomes.pairs:
            return
        one, other = outcomes.amounts_of_pairs
        loss, second = outcomes.signs @ expected[:count], expected[count:]
        gap = loss - outcomes.centre.take(frame.course, axis=1, mode="clip")
        rest = second - gap[one] * gap[other]
        if rates is not None:
            rest -= rates
            for pair, covariance in zip(outcomes.pairs, rates, strict=True):
                self.rates[pair][frame.cells] = covariance
        # A loss that no lifetime can change has a variance of 0, not of rounding error.
        rest *= abs(rest) > _ROUNDING * (abs(second) + _ROUNDING * abs(loss[one] * loss[other]))
        for pair, covariance in zip(outcomes.pairs, rest, strict=True):
            self.decrements[pair][frame.cells] = covariance


def add_flows(description: Description, economy: Economy, tally: Tally) -> None:
    """The expected cash flows alone."""
    tally.add_due_now(description, _due_now(description))
    for frame in frames(description, economy):
        flows = FrameTally(tally, frame, dues_of(frame), economy.months + 1)
        for block in frame.blocks():
            flows.add(block)
        flows.finish()


def _due_now(description: Description) -> list[tuple[Leg, Floats]]:
    """Each cell's units on the valuation date, of the legs that have any."""
    # Where the schedule runs on after the cover, nobody is left to pay or be paid.
    term = description.term[description.schedule]
    alive = (description.months_left > 0) | (description.cover == term)
    legs = [leg for leg in description.legs if leg.when != "exit"]
    due = ((leg, leg.units[description.schedule, description.duration] * alive) for leg in legs)
    return [(leg, units) for leg, units in due if units.any()]
