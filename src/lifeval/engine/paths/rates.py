"""Yearly rates of exit, in the form that the kernel takes."""

import numpy as np

from lifeval.arrays import Floats, Ints, distinct
from lifeval.contracts.payments import Decrements, Description
from lifeval.engine.paths.chances import Rates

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


def _by_holding(rate: Floats, rules: Decrements, out: Floats) -> None:
    """From holdings × years to quantities × years × holdings. Neighbours often have equal rates."""
    rows = np.ascontiguousarray(rate.T)
    differs = np.ones(len(rate), np.bool_)
    if len(rate) > 1 and np.array_equal(rate[0], rate[1]):
        differs[1:] = (rows[:, 1:] != rows[:, :-1]).any(axis=0)
    if differs.all():
        out[:] = _quantities(rows, rules)
        return
    first = np.flatnonzero(differs)
    lengths = np.diff(first, append=len(rate))
    out[:] = np.repeat(_quantities(rows[:, first], rules), lengths, axis=2)


def rates_of(description: Description, chosen: Ints, additions: list[Floats | None]) -> Rates:
    """For the `chosen` cells. `additions` has, for each cause that responds, what a policy year
    that starts in each month adds to its rate: months × scenarios."""
    rules, duration = description.decrements, description.duration[chosen, None]
    ahead = int((-(-description.cover[chosen, None] // 12) - duration // 12).max())
    years = duration // 12 + np.arange(max(ahead, 1))
    fixed = np.empty((1 if _in_turn(rules) else 2, len(additions), *years.shape[::-1]))
    place = np.full(
        (len(additions), years.shape[1], len(chosen) if any(rules.responses) else 1), -1
    )
    moved: list[Floats] = []
    for cause, rate in enumerate(rules.yearly(chosen, years)):
        response, addition = rules.responses[cause], additions[cause]
        if response is not None and addition is not None:
            start = np.clip(12 * years - duration, 0, len(addition) - 1)
            if addition.shape[1] == 1:
                rate = response.rate(rate, addition[start, 0])
            else:
                # A rate depends only on its base and on when its year starts, so cells share it.
                example, number = distinct([start.ravel(), rate.ravel()])
                place[cause] = sum(map(len, moved)) + number.reshape(years.shape).T
                moved.append(
                    response.rate(rate.ravel()[example, None], addition[start.ravel()[example]])
                )
                continue
        _by_holding(rate, rules, fixed[:, cause])
    return Rates(
        fixed=fixed,
        moved=np.array(_quantities(np.vstack(moved or [np.zeros((0, 1))]), rules)),
        place=place,
        in_turn=_in_turn(rules),
        add_up=rules.combine == "dependent",
        uniform=rules.fractional == "uniform",
    )
