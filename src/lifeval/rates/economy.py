"""A scenario set as the two evaluators take it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from lifeval.arrays import Floats
from lifeval.cache import OnDemand
from lifeval.rates.funds import Fund
from lifeval.rates.scenarios import ScenarioSet


@dataclass(frozen=True, eq=False)
class Economy:
    """Mean and covariance, over scenarios, of the value of a unit paid at each point.

    Points 0 to `months` are the month ends. Where a product pays at once, point
    `months + 1 + t` is a payment at a uniform time within month t, and `within_month[t]` is the
    variance that this time adds. `covariance` is None when the scenarios are all alike, or no
    variance is wanted. `scenarios` are there only if something walks them.
    `foreign` has the economies of the job's other currencies.
    """

    source: str
    months: int
    mean: Floats
    covariance: OnDemand | None = None
    within_month: Floats | None = None
    scenarios: ScenarioSet | None = None
    foreign: tuple["Economy", ...] = ()

    @classmethod
    def of(cls, scenarios: ScenarioSet, spread: bool, walked: bool, variance: bool) -> "Economy":
        """`spread` says that some benefit is paid within a month."""
        mean, covariance = scenarios.mean(spread), None
        if variance and scenarios.varies:
            # All shifts share one set, which is often smaller than one of their covariances.
            where_used = any(scenarios.shift) and scenarios.count <= len(mean)
            covariance = OnDemand(partial(scenarios.covariance, spread, mean), where_used)
        within = scenarios.within_month() if spread and variance else None
        paths = scenarios if walked else None
        foreign = tuple(cls.of(one, spread, walked, variance) for one in scenarios.foreign)
        return cls(scenarios.source, scenarios.months, mean, covariance, within, paths, foreign)

    @property
    def currencies(self) -> tuple["Economy", ...]:
        return self, *self.foreign

    @property
    def curve(self) -> Floats:
        """The mean factors of the month ends."""
        return self.mean[: self.months + 1]

    @cached_property
    def mean_funds(self) -> tuple[Fund, ...]:
        if self.scenarios is None or not self.scenarios.funds:
            return ()
        discount = self.scenarios.factors()
        return tuple(fund.on_mean_curve(discount) for fund in self.scenarios.funds)

    @property
    def spread(self) -> bool:
        return len(self.mean) > self.months + 1

    def mean_curve(self) -> "Economy":
        """The mean factors as the only scenario."""
        curve = ScenarioSet(self.source, self.curve[None], funds=self.mean_funds)
        own = Economy.of(curve, self.spread, walked=True, variance=False)
        return replace(own, foreign=tuple(one.mean_curve() for one in self.foreign))

    def seen_from(self, month: int) -> "Economy":
        """The mean curve's forward factors from a later month."""
        start = min(month, self.months)
        forward = self.mean.reshape(-1, self.months + 1)[:, start:] / self.mean[start]
        funds = tuple(fund.seen_from(month) for fund in self.mean_funds)
        curve = ScenarioSet(self.source, forward[:1], funds=funds)
        own = Economy(self.source, self.months - start, forward.ravel(), scenarios=curve)
        return replace(own, foreign=tuple(one.seen_from(month) for one in self.foreign))
