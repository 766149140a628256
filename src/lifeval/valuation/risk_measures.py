"""Risk measures of groups, from their summed cash flows."""

import numpy as np

from lifeval.arrays import Floats
from lifeval.rates.scenarios import BASIS_POINT, ScenarioSet
from lifeval.valuation.basis import Valuation
from lifeval.valuation.cashflows import Flows
from lifeval.valuation.tail_measures import tail_measures
from lifeval.valuation.totals import SUMMED

_RESERVES_AT_ONCE = 20_000_000
Columns = dict[str, Floats]


def ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom == 0, np.nan, bottom)


def _error(values: Floats, scenarios: ScenarioSet) -> Floats:
    """The standard error of each row's mean over the scenarios; NaN unless they are a sample.

    The two of an antithetic pair are not independent, so their mean counts as one draw.
    """
    if values.shape[1] < scenarios.count or not scenarios.drawn:
        return np.full(len(values), np.nan)
    draws = values.reshape(len(values), -1, 1 + scenarios.antithetic).mean(axis=2)
    if draws.shape[1] < 2:
        return np.full(len(values), np.nan)
    return np.asarray(draws.std(axis=1, ddof=1) / np.sqrt(draws.shape[1]))


def _spread(gaps: Floats, scenarios: ScenarioSet) -> Columns:
    """From each scenario's reserve less the mean. The error of a standard deviation s is that of
    the variance over 2s."""
    variance = (gaps**2).mean(axis=1)
    deviation = np.sqrt(variance)
    return {
        "variance_rates": variance,
        "standard_deviation_rates": deviation,
        "standard_deviation_rates_error": _error(gaps**2, scenarios)
        / np.where(deviation > 0, 2 * deviation, 1.0),
        "error": _error(gaps, scenarios),
    }


class Measures:
    """Risk measures from the summed cash flows of groups. A last row stands for the whole book."""

    def __init__(self, valuation: Valuation, months: int) -> None:
        self.spread, self.levels, self.months = valuation.spread, valuation.levels, months
        self.repriced = valuation.method.reprices
        self._means = self._bumped_means(valuation)

    def _bumped_means(self, valuation: Valuation) -> dict[ScenarioSet, Floats]:
        """Each set's mean factors and, unless it is valued again for that, those of a DV01."""
        bumps = [0.0] if self.repriced else [0.0, BASIS_POINT, -BASIS_POINT]
        shifted: dict[int, list[ScenarioSet]] = {}
        for scenarios in dict.fromkeys(basis.scenarios for basis in valuation.assumptions):
            shifted.setdefault(id(scenarios.discount), []).append(scenarios)
        means: dict[ScenarioSet, Floats] = {}
        for sets in shifted.values():
            shifts = [one.bumped(bump).shift for one in sets for bump in bumps]
            together = sets[0].up_to(self.months).means(shifts, self.spread)
            means |= zip(sets, np.split(together, len(sets)), strict=True)
        return means

    def of(
        self, sums: Floats, flows: Flows, responding: Floats, whole: ScenarioSet
    ) -> tuple[Columns, Floats]:
        """The columns of summary and total, and the book's reserve in each scenario."""
        scenarios = whole.up_to(self.months)
        columns = dict(zip(SUMMED, np.vstack([sums, sums.sum(axis=0)]).T, strict=True))
        net, responding = (
            np.vstack([values, values.sum(axis=0)])
            for values in (
                flows.fixed_loss(scenarios.months, self.spread),
                responding[:, : whole.count],
            )
        )
        mean, *bumped = self._means[whole]
        reserve, found = columns["reserve"], []
        step = max(_RESERVES_AT_ONCE // scenarios.count, 1)
        for start in range(0, len(net), step):
            part = slice(start, start + step)
            blocks = scenarios.points(self.spread)
            gaps = np.hstack([net[part] @ (block - mean).T for block in blocks])
            if responding.shape[1] == whole.count:
                gaps += responding[part] - responding[part].mean(axis=1, keepdims=True)
            gaps *= scenarios.varies
            reserves = reserve[part, None] + gaps
            found.append(
                {
                    **_spread(gaps, scenarios),
                    "responding_error": _error(responding[part], scenarios),
                    **tail_measures(reserves, self.levels),
                }
            )
        measures = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
        slope, bend = columns["bump_slope"], columns["bump_bend"]
        if bumped:
            up, down = bumped
            slope, bend = slope + net @ (down - up), bend + net @ ((down - mean) + (up - mean))
        variance = measures["variance_rates"] + columns["variance_decrements"]
        responding_error = measures.pop("responding_error")
        error = measures.pop("error")
        if not scenarios.sampled:
            # Matching takes all Monte Carlo error out of fixed flows, and only out of those.
            error = responding_error
        columns |= {
            "policies": columns["policies"].astype(np.int64),
            "variance": variance,
            "standard_deviation": np.sqrt(variance),
            "standard_error": error,
            "dv01": slope / 2,
            "effective_duration": ratio(slope / 2 / BASIS_POINT, reserve),
            "convexity": ratio(bend / BASIS_POINT**2, reserve),
        }
        return columns | measures, reserves[-1]
