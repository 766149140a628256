"""From a group's flows by month to the amounts that the ledger takes, in the group's currency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lifeval.arrays import Floats, sums_by
from lifeval.contracts.components import KINDS
from lifeval.engine.incurred import MONTH_END
from lifeval.job.ifrs17 import RiskAdjustment
from lifeval.ledger.amounts import NOTHING, Amounts, Period, Pool
from lifeval.rates.economy import Economy
from lifeval.rates.models import mean_decay
from lifeval.rates.scenarios import monthly_forces

_UNITS = KINDS.index("units")


@dataclass(frozen=True, eq=False)
class Curve:
    """`factors` by month from its start, which is `age` months before the opening date. They are 1
    before the start, and their last rate continues."""

    factors: Floats
    age: int = 0

    def at(self, months: Floats) -> Floats:
        """From the opening date."""
        time, last = np.maximum(months + self.age, 0).astype(int), len(self.factors) - 1
        beyond = (self.factors[-1] / self.factors[-2]) ** np.maximum(time - last, 0)
        return np.asarray(self.factors[np.minimum(time, last)] * beyond)

    def growth(self, start: int, end: int) -> float:
        before, after = self.at(np.array([start, end], float))
        return float(before / after)

    def values(self, start: int, months: int, at: int | None = None) -> Floats:
        """Timings × months from `start`: the value of 1 then, or `at` another time."""
        factors = self.at(start + np.arange(months + 1.0))
        factors /= self.at(np.array([start if at is None else at], float))
        within = factors * mean_decay(monthly_forces(factors[None])[0])
        return np.array([factors, factors, within])[:, :months]


def own_values(economy: Economy, months: int) -> Floats:
    """As `Curve.values`, on a run's own mean curve."""
    within = economy.mean[-len(economy.curve) :]
    return np.array([economy.curve, economy.curve, within])[:, :months]


def amounts_of(flows: Floats, values: Floats | float, held: bool) -> Amounts:
    """From KINDS × timings × months. Reinsurance that is `held` has the signs turned."""
    sums = dict(zip(KINDS, (flows * values).sum(axis=(1, 2)).tolist(), strict=True))
    sums["units"] = float(flows[_UNITS].sum())
    if not held:
        return Amounts(*(sums[kind] for kind in Amounts._fields))
    paid, recovered = -sums["reinsurance_premiums"], -sums["recoveries"]
    return Amounts(paid, 0.0, 0.0, recovered, -sums["recovered_investment"], sums["units"])


def _up_to(flows: Floats, month: int) -> Floats:
    """Those of the months that have ended by then."""
    early = flows * (np.arange(flows.shape[-1]) < month)
    early[..., MONTH_END, month : month + 1] = flows[..., MONTH_END, month : month + 1]
    return early


@dataclass(frozen=True, eq=False)
class Measure:
    """How one group's flows (base and risk basis × KINDS × timings × months) are valued. The
    period is so many `months` long."""

    locked_in: Curve
    months: int
    rule: RiskAdjustment
    held: bool = False

    def _risk(self, flows: Floats, values: Floats) -> float:
        """Before its floor."""
        base, risky = (amounts_of(one, values, self.held) for one in flows)
        if self.rule.share is not None:
            return self.rule.share * base.claims
        return risky.net_outflow - base.net_outflow

    def _floored(self, risk: float) -> float:
        return min(risk, 0.0) if self.held else max(risk, 0.0)

    def on_own_curve(self, flows: Floats, economy: Economy) -> tuple[float, float]:
        """The reserve and the RA."""
        values = own_values(economy, flows.shape[-1])
        reserve = amounts_of(flows[0], values, self.held).net_outflow
        return reserve, self._floored(self._risk(flows, values))

    def _pool(self, flows: Floats, start: int) -> Pool:
        """Of flows that start so many months after the opening date."""
        size, early = flows.shape[-1], _up_to(flows[0], self.months - start)
        values = self.locked_in.values(start, size)
        return Pool(
            amounts_of(flows[0], values, self.held),
            amounts_of(early, 1.0, self.held),
            amounts_of(
                flows[0] - early, self.locked_in.values(start, size, self.months), self.held
            ),
            self._risk(flows, values),
        )

    def new_business(self, flows: Sequence[tuple[int, Floats]]) -> Pool:
        """Each of these starts so many months before the closing date."""
        pools = [self._pool(own, self.months - earlier) for earlier, own in flows]
        risk = self._floored(sum(pool.risk for pool in pools))
        interest = sum(
            (pool.start.net_outflow + pool.risk * (risk != 0))
            * (self.locked_in.growth(self.months - earlier, self.months) - 1)
            for pool, (earlier, _) in zip(pools, flows, strict=True)
        )
        parts = (
            [getattr(pool, name) for pool in pools] for name in ("start", "expected", "remaining")
        )
        start, expected, remaining = (NOTHING.plus(*amounts) for amounts in parts)
        return Pool(start, expected, remaining, risk, interest)

    def period(
        self,
        old: Floats,
        new: Sequence[tuple[int, Floats]],
        closing: Floats,
        economies: Sequence[Economy],
        opening_risk: float | None,
    ) -> Period:
        """With all as expected, until the actuals are known. An earlier close's RA stands."""
        reserve, risk = self.on_own_curve(old, economies[0])
        before = replace(self._pool(old, 0), risk=risk if opening_risk is None else opening_risk)
        issued = self.new_business(new)
        return Period(
            before,
            issued,
            amounts_of(
                closing[0], self.locked_in.values(self.months, closing.shape[-1]), self.held
            ),
            before.expected.plus(issued.expected),
            self.locked_in.growth(0, self.months),
            reserve,
            *self.on_own_curve(closing, economies[1]),
            amounts_of(closing[0], 1.0, self.held).acquisition,
        )


def units_by_year(flows: Floats) -> Floats:
    units = flows[0, _UNITS].sum(axis=0)
    months = np.flatnonzero(units)
    return sums_by(months // 12, units[months], 0)
