"""From the yearly rates of several causes to their chances when all act on one life."""

from collections.abc import Sequence
from functools import reduce
from typing import Literal

import numpy as np

from lifeval.arrays import Floats

Combine = Literal["independent", "dependent", "sequential"]
Fractional = Literal["uniform", "constant_force"]


def period_months(combine: Combine, fractional: Fractional, causes: int) -> int:
    """The longest period within which every month is an equally likely month of exit."""
    in_turn = combine == "sequential" and causes > 1
    return 12 if fractional == "uniform" and not in_turn else 1


def combined(rates: Sequence[Floats], combine: Combine, fractional: Fractional) -> Floats:
    """From each cause's rates (lives × policy years), death first: each cause's chance of exit
    when all act, and last their total, as lives × years × (causes + 1).

    They are for a year, or under a constant force for each month of it. Uniform rates that act in
    turn stay as they are, since their chances differ from month to month.
    """
    if combine == "sequential" and fractional == "uniform":
        chances, total = list(rates), rates[0]
    elif combine == "sequential":
        chances, total = _in_turn(list(map(_monthly, rates)))
    else:
        chances, total = _together(rates, combine)
        if fractional == "constant_force":
            share = _ratio(monthly := _monthly(total), total)
            chances, total = [chance * share for chance in chances], monthly
    return np.stack([*chances, total], axis=2)


def _together(rates: Sequence[Floats], combine: Combine) -> tuple[list[Floats], Floats]:
    """Each cause's yearly probability when all act together, and their total."""
    if len(rates) == 1:
        return list(rates), rates[0]
    if combine == "dependent":
        total = reduce(np.add, rates)
        excess = np.maximum(total, 1)
        return [rate / excess for rate in rates], np.minimum(total, 1)
    with np.errstate(divide="ignore"):
        forces = [-np.log1p(-rate) for rate in rates]
    force = reduce(np.add, forces)
    total = -np.expm1(-force)
    certain = np.isinf(force)
    if certain.any():
        forces = [np.where(certain, np.isinf(one), one) for one in forces]
        force = reduce(np.add, forces)
    scale = _ratio(total, force)
    return [one * scale for one in forces], total


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, 1.0)


def _monthly(rate: Floats) -> Floats:
    """1 − (1 − q)^(1/12)."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-rate) / 12)


def _in_turn(rates: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    """Each cause acts on those whom the earlier ones have left."""
    chances, stay = [rates[0]], 1 - rates[0]
    for rate in rates[1:]:
        chances.append(stay * rate)
        stay = stay * (1 - rate)
    return chances, 1 - stay


def monthly_in_turn(rates: Sequence[Floats], combine: Combine, fractional: Fractional) -> Floats:
    """From each cause's rates (lives × policy years): its chance in each month from issue, among
    those whom the earlier causes have left, as lives × causes × months."""
    if combine == "sequential" and len(rates) > 1:
        return np.hstack([monthly_in_turn([rate], combine, fractional) for rate in rates])
    table = np.repeat(
        combined(rates, "independent" if combine == "sequential" else combine, fractional),
        12,
        axis=1,
    )
    chances, total = table[..., :-1], table[..., -1:]
    if fractional == "uniform":
        chances = chances / (12 - (np.arange(table.shape[1]) % 12)[:, None] * total)
    left = 1 - (np.cumsum(chances, axis=2) - chances)
    return np.ascontiguousarray(np.minimum(_ratio(chances, left), 1.0).transpose(0, 2, 1))
