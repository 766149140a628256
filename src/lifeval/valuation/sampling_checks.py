"""Warnings that the scenarios or trials are too few for what is asked of them."""

from collections.abc import Iterator

import numpy as np

from lifeval.arrays import Floats
from lifeval.rates.scenarios import ScenarioSet
from lifeval.valuation.basis import Valuation
from lifeval.valuation.tail_measures import outcomes_needed
from lifeval.warning_codes import coded_warning

_FAR = 0.15


def sampling_warnings(valuation: Valuation, trials: int, net_flows: Floats) -> Iterator[str]:
    """`net_flows` are the book's on the base basis, by month."""
    sets = {
        one.scenarios.count: "scenarios" for one in valuation.assumptions if one.scenarios.uncertain
    }
    for size, what in [*sets.items(), *([(trials, "trials")] if trials else [])]:
        for level in valuation.levels:
            if size < outcomes_needed(level):
                yield coded_warning(
                    "few_outcomes",
                    f"{size:,} {what} are too few for the {100 * level:g}% level: use at least "
                    f"{outcomes_needed(level):,}, so that five lie beyond it.",
                )
    base = valuation.assumptions[0].scenarios
    if trials % base.count and trials < 20 * base.count and base.uncertain:
        yield coded_warning(
            "uneven_trials",
            f"{trials:,} trials do not use the {base.count:,} scenarios equally often, which moves "
            "the simulated mean. Make trials a multiple of the number of scenarios.",
        )
    for basis in valuation.assumptions:
        for test in basis.scenarios.martingale:
            if (
                abs(test["z"] or 0) > 4.5
                and 12 * (test["year"] or 0) < len(net_flows)
                and basis.scenarios.count >= 100
            ):
                yield coded_warning(
                    "martingale_test",
                    f"{basis.scenarios.source} fails the martingale test at year {test['year']}: "
                    "the set's mean is far from the bond price. Use more scenarios.",
                )
                break
    for scenarios in dict.fromkeys(basis.scenarios for basis in valuation.assumptions):
        if not any(scenarios.shift) and scenarios.count >= 100:
            yield from _second_moment(scenarios, net_flows)


def _second_moment(scenarios: ScenarioSet, net_flows: Floats) -> Iterator[str]:
    """The standard deviations of the yearly factors, weighted by the flows nearest to each year."""
    if scenarios.deviations is None:
        return
    weights = np.bincount((np.arange(len(net_flows)) + 6) // 12, abs(net_flows))
    years = np.flatnonzero(weights[: scenarios.months // 12 + 1])
    factors = scenarios.discount[:, 12 * years]
    drawn, modelled = (
        weights[years] @ factors.std(axis=0),
        weights[years] @ scenarios.deviations[12 * years],
    )
    if modelled > 1e-6 * weights[years] @ factors.mean(axis=0) and abs(drawn / modelled - 1) > _FAR:
        yield coded_warning(
            "second_moment_test",
            f"{scenarios.source}: where this book's cash flows fall, the standard deviation of the "
            f"discount factors is {drawn / modelled:.0%} of the model's. Variances and quantiles "
            "are exact for this sample, but not for the model. Use more scenarios.",
        )
