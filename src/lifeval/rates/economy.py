"""A scenario set as the two evaluators take it."""

from dataclasses import dataclass
from functools import partial

from lifeval.arrays import Floats
from lifeval.cache import OnDemand
from lifeval.rates.scenarios import ScenarioSet


@dataclass(frozen=True, eq=False)
class Economy:
    """Mean and covariance, over scenarios, of the value of a unit paid at each point.

    Points 0 to `months` are the month ends. Where a product pays at once, point
    `months + 1 + t` is a payment at a uniform time within month t, and `within_month[t]` is the
    variance that this time adds. `covariance` is None when the scenarios are all alike, or no
    variance is wanted. `scenarios` are there only if something walks them.
    """

    source: str
    months: int
    mean: Floats
    covariance: OnDemand | None = None
    within_month: Floats | None = None
    scenarios: ScenarioSet | None = None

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
        return cls(scenarios.source, scenarios.months, mean, covariance, within, paths)

    @property
    def spread(self) -> bool:
        return len(self.mean) > self.months + 1

    def mean_curve(self) -> "Economy":
        """The mean factors as the only scenario."""
        curve = ScenarioSet(self.source, self.mean[None, : self.months + 1])
        return Economy.of(curve, self.spread, walked=True, variance=False)

    def seen_from(self, month: int) -> "Economy":
        """The mean curve's forward factors from a later month."""
        forward = self.mean.reshape(-1, self.months + 1)[:, month:] / self.mean[month]
        curve = ScenarioSet(self.source, forward[:1])
        return Economy(self.source, self.months - month, forward.ravel(), scenarios=curve)
