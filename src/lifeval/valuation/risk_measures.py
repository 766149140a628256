"""Risk measures of groups, from their summed cash flows."""

import numpy as np

from lifeval.arrays import Floats, runs
from lifeval.rates.scenarios import BASIS_POINT, ScenarioSet
from lifeval.valuation.basis import Valuation
from lifeval.valuation.cashflows import Flows
from lifeval.valuation.tail_measures import tail_measures
from lifeval.valuation.totals import SUMMED

_RESERVES_AT_ONCE = 20_000_000
Columns = dict[str, Floats]


def ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom == 0, np.nan, bottom)


def _with_total(by_group: Floats) -> Floats:
    return np.concatenate([by_group, by_group.sum(axis=0, keepdims=True)])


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
        every = (one for basis in valuation.assumptions for one in basis.scenarios.currencies)
        for scenarios in dict.fromkeys(every):
            shifted.setdefault(id(scenarios.discount), []).append(scenarios)
        means: dict[ScenarioSet, Floats] = {}
        for sets in shifted.values():
            shifts = [one.bumped(bump).shift for one in sets for bump in bumps]
            together = sets[0].up_to(self.months).means(shifts, self.spread)
            means |= zip(sets, np.split(together, len(sets)), strict=True)
        return means

    def _fixed_losses(self, flows: Flows, whole: ScenarioSet, ceded: bool) -> list[Floats]:
        """For each currency."""
        return [
            _with_total(flows.fixed_loss(min(one.months, self.months), self.spread, number, ceded))
            for number, one in enumerate(whole.currencies)
        ]

    def _gaps(
        self, fixed: list[Floats], responding: Floats, part: slice, whole: ScenarioSet
    ) -> Floats:
        """Some groups' reserve in each scenario, less its mean."""
        own = responding[part, : whole.count]
        gaps = np.zeros((len(own), whole.count))
        if own.shape[1] == whole.count and whole.uncertain:
            gaps += own - own.mean(axis=1, keepdims=True)
        for loss, one in zip(fixed, whole.currencies, strict=True):
            if (scenarios := one.up_to(self.months)).varies:
                blocks, mean = scenarios.points(self.spread), self._means[one][0]
                gaps += np.hstack([loss[part] @ (block - mean).T for block in blocks])
        return gaps

    def of(
        self, sums: Floats, flows: Flows, responding: Floats, whole: ScenarioSet
    ) -> tuple[Columns, Floats]:
        """The columns of summary and total, and the book's reserve in each scenario. `responding`
        is groups × gross and any ceded × scenarios."""
        columns = dict(zip(SUMMED, _with_total(sums).T, strict=True))
        gross, *ceded = _with_total(responding).transpose(1, 0, 2)
        fixed = self._fixed_losses(flows, whole, ceded=False)
        fixed_ceded = self._fixed_losses(flows, whole, ceded=True) if ceded else []
        reserve, found = columns["reserve"], []
        for part in runs(len(reserve), max(_RESERVES_AT_ONCE // whole.count, 1)):
            gaps = self._gaps(fixed, gross, part, whole)
            reserves = reserve[part, None] + gaps
            net = gaps + self._gaps(fixed_ceded, ceded[0], part, whole) if ceded else gaps
            found.append(
                {
                    **_spread(gaps, whole),
                    "responding_error": _error(gross[part, : whole.count], whole),
                    "variance_net": columns["variance_net"][part] + (net**2).mean(axis=1),
                    **tail_measures(reserves, self.levels),
                }
            )
        measures = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
        slope, bend = columns["bump_slope"], columns["bump_bend"]
        for loss, one in zip(fixed, whole.currencies, strict=True) if not self.repriced else ():
            mean, up, down = self._means[one]
            slope, bend = slope + loss @ (down - up), bend + loss @ ((down - mean) + (up - mean))
        variance = measures["variance_rates"] + columns["variance_decrements"]
        responding_error = measures.pop("responding_error")
        error = measures.pop("error")
        if not any(one.sampled for one in whole.currencies):
            # Matching takes all Monte Carlo error out of fixed flows, and only out of those.
            error = responding_error
        columns |= {
            "policies": columns["policies"].astype(np.int64),
            "variance": variance,
            "ceded_share": ratio(columns["ceded_share"], columns["sum_assured"]),
            "standard_deviation": np.sqrt(variance),
            "standard_error": error,
            "dv01": slope / 2,
            "effective_duration": ratio(slope / 2 / BASIS_POINT, reserve),
            "convexity": ratio(bend / BASIS_POINT**2, reserve),
        }
        return columns | measures, reserves[-1]
