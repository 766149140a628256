"""Warnings that the scenarios or trials are too few for what is asked of them."""

from collections.abc import Iterator

from lifeval.doubts import doubt
from lifeval.job.resolve import Resolved
from lifeval.valuation.risk import outcomes_needed


def sampling_warnings(resolved: Resolved, trials: int, months: int) -> Iterator[str]:
    sets = {
        one.scenarios.count: "scenarios" for one in resolved.assumptions if one.scenarios.varies
    }
    for size, what in [*sets.items(), *([(trials, "trials")] if trials else [])]:
        for level in resolved.job.risk.levels:
            if size < outcomes_needed(level):
                yield doubt(
                    "few_outcomes",
                    f"{size:,} {what} are too few for the {100 * level:g}% level: use at least "
                    f"{outcomes_needed(level):,}, so that five lie beyond it.",
                )
    base = resolved.assumptions[0].scenarios
    if trials % base.count and trials < 20 * base.count and base.varies:
        yield doubt(
            "uneven_trials",
            f"{trials:,} trials do not use the {base.count:,} scenarios equally often, which moves "
            "the simulated mean. Make trials a multiple of the number of scenarios.",
        )
    for basis in resolved.assumptions:
        for test in basis.scenarios.martingale:
            if (
                abs(test["z"] or 0) > 4.5
                and 12 * (test["year"] or 0) < months
                and basis.scenarios.count >= 100
            ):
                yield doubt(
                    "martingale_test",
                    f"{basis.scenarios.source} fails the martingale test at year {test['year']}: "
                    "the set's mean is far from the bond price. Use more scenarios.",
                )
                break
