"""Yearly rates of exit, in the form that the kernel takes."""

import numpy as np

from lifeval.arrays import Floats, Ints, distinct
from lifeval.contracts.payments import Decrements, Description
from lifeval.engine.paths.kernel import Rates

# In place of the infinite force of a rate of 1: such causes share the exits alone, and equally.
_CERTAIN = 1e200


def _in_turn(rules: Decrements) -> bool:
    alone = len(rules.responses) == 1
    if rules.fractional == "uniform":
        return rules.combine == "sequential" and not alone
    return rules.combine == "sequential" or alone


def _quantities(rate: Floats, rules: Decrements) -> list[Floats]:
    """The kernel's rate and, for causes that act together, weight."""
    together = not _in_turn(rules)
    if together and (rules.combine == "dependent" or len(rules.responses) == 1):
        return [rate, rate]
    if not together and rules.fractional == "uniform":
        return [rate]
    with np.errstate(divide="ignore"):
        log_staying = np.log1p(-rate)
    if rules.fractional == "constant_force":
        rate = -np.expm1(log_staying / 12)
    return [rate, np.minimum(-log_staying, _CERTAIN)] if together else [rate]


def rates_of(description: Description, chosen: Ints, additions: list[Floats | None]) -> Rates:
    """For the `chosen` cells. `additions` has, for each cause that responds, what a policy year
    that starts in each month adds to its rate: months × scenarios."""
    rules, duration = description.decrements, description.duration[chosen, None]
    ahead = int((-(-description.cover[chosen, None] // 12) - duration // 12).max())
    years = duration // 12 + np.arange(max(ahead, 1))
    starts = np.maximum(12 * years - duration, 0)
    by_cause = rules.yearly(chosen, years)
    index = np.full((len(by_cause), *years.shape[::-1]), -1)
    moved: list[Floats] = []
    for cause, (response, addition) in enumerate(zip(rules.responses, additions, strict=True)):
        if response is None or addition is None:
            continue
        base, start = by_cause[cause], np.minimum(starts, len(addition) - 1)
        if addition.shape[1] == 1:
            by_cause[cause] = response.rate(base, addition[start, 0])
            continue
        # A rate depends only on its base and on when its year starts, so many cells share it.
        example, number = distinct([start.ravel(), base.ravel()])
        index[cause] = sum(map(len, moved)) + number.reshape(years.shape).T
        moved.append(response.rate(base.ravel()[example, None], addition[start.ravel()[example]]))
    fixed = np.stack([rate.T for rate in by_cause])
    return Rates(
        fixed=np.ascontiguousarray(_quantities(fixed, rules)),
        moved=np.array(_quantities(np.vstack(moved or [np.zeros((0, 1))]), rules)),
        place=index,
        in_turn=_in_turn(rules),
        add_up=rules.combine == "dependent",
        uniform=rules.fractional == "uniform",
    )
