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


def _fill(rate: Floats, rules: Decrements, out: Floats) -> Floats:
    """Write the kernel's rate and, for causes that act together, weight to `out`."""
    as_given = not _in_turn(rules) and (rules.combine == "dependent" or len(rules.responses) == 1)
    if as_given or (_in_turn(rules) and rules.fractional == "uniform"):
        out[:] = rate
        return out
    log_staying = np.negative(rate, out=out[-1])
    with np.errstate(divide="ignore"):
        np.log1p(log_staying, out=log_staying)
    if rules.fractional == "constant_force":
        np.expm1(np.multiply(log_staying, 1 / 12, out=out[0]), out=out[0])
        np.negative(out[0], out=out[0])
    else:
        out[0] = rate
    if len(out) > 1:
        np.minimum(-log_staying, _CERTAIN, out=out[1])
    return out


def rates_of(description: Description, chosen: Ints, adjustments: list[Floats | None]) -> Rates:
    """For the `chosen` cells. `adjustments` has, for each cause that responds, that of a policy
    year that starts in each month: months × scenarios."""
    rules, duration = description.decrements, description.duration[chosen]
    # Unless a cause responds, the month within the year makes no difference.
    now = duration if any(rules.responses) else duration // 12
    first, alike = distinct([now, *(key[chosen] for key in (*rules.keys, description.cover))])
    if shared := 2 * len(first) <= len(chosen):
        chosen, duration = chosen[first], duration[first]
    duration = duration[:, None]
    ahead = int((-(-description.cover[chosen, None] // 12) - duration // 12).max())
    years = duration // 12 + np.arange(max(ahead, 1))
    fixed = np.empty((1 if _in_turn(rules) else 2, len(adjustments), *years.shape[::-1]))
    place = np.full(
        (len(adjustments), years.shape[1], len(chosen) if any(rules.responses) else 1), -1
    )
    moved, acts = list[Floats](), np.ones(len(adjustments), np.bool_)
    for cause, rate in enumerate(rules.yearly(chosen, years)):
        response, adjustment = rules.responses[cause], adjustments[cause]
        if response is not None and adjustment is not None:
            start = np.clip(12 * years - duration, 0, len(adjustment) - 1)
            if adjustment.shape[1] == 1:
                rate = response.rate(rate, adjustment[start, 0])
            else:
                # A rate depends only on its base and on when its year starts, so cells share it.
                example, number = distinct([start.ravel(), rate.ravel()])
                place[cause] = sum(map(len, moved)) + number.reshape(years.shape).T
                moved.append(
                    response.rate(rate.ravel()[example, None], adjustment[start.ravel()[example]])
                )
                continue
        _fill(rate.T, rules, fixed[:, cause])
        acts[cause] = rate[:, 0].any() or rate.any()
    by_lane = np.vstack(moved or [np.zeros((0, 1))])
    return Rates(
        fixed=fixed.take(alike, axis=3) if shared else fixed,
        moved=_fill(by_lane, rules, np.empty((len(fixed), *by_lane.shape))),
        place=place.take(alike, axis=2) if shared and any(rules.responses) else place,
        acts=acts,
        in_turn=_in_turn(rules),
        add_up=rules.combine == "dependent",
        uniform=rules.fractional == "uniform",
    )
