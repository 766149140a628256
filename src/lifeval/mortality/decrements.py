"""From the yearly rates of several causes to the chance of exit in each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from lifeval.arrays import Floats

Combine = Literal["independent", "dependent", "sequential"]
Fractional = Literal["uniform", "constant_force"]


@dataclass(frozen=True, eq=False)
class Exits:
    """Probabilities, lives × periods, for a life in force on the valuation date.

    `by_cause` are exits within the period; `staying` is being in force at its end.
    """

    by_cause: list[Floats]
    staying: Floats

    @cached_property
    def total(self) -> Floats:
        return reduce(np.add, self.by_cause)

    @cached_property
    def entering(self) -> Floats:
        """In force at the period's start."""
        return self.staying + self.total


def period_months(combine: Combine, fractional: Fractional, causes: int) -> int:
    """The longest period within which every month is an equally likely month of exit."""
    in_turn = combine == "sequential" and causes > 1
    return 12 if fractional == "uniform" and not in_turn else 1


def exits(
    rates: Sequence[Floats],
    combine: Combine,
    fractional: Fractional,
    period: int,
    elapsed: int,
    periods: int,
) -> Exits:
    """Exit probabilities from each cause's rates (lives × policy years), death first.

    A `period` is 12 months, where `period_months` allows it, or 1. The first year had run
    `elapsed` months (0 to 11) on the valuation date, and the first period starts on that date.
    """
    if period == 12:
        chances, total = _together(rates, combine)
        stay = 1 - total
        if elapsed:
            left = (12 - elapsed) / (12 - elapsed * total[:, 0])
            stay[:, 0] = 1 - np.minimum(total[:, 0] * left, 1)
    else:
        if combine == "sequential":
            chances, stay = _in_turn([monthly_rate(rate, fractional) for rate in rates])
        else:
            yearly, total = _together(rates, combine)
            monthly = monthly_rate(total, fractional)
            chances = [_ratio(chance, total)[:, :, None] * monthly for chance in yearly]
            stay = 1 - monthly
        chances = [_from_month(chance, elapsed, periods) for chance in chances]
        stay = _from_month(stay, elapsed, periods)
    staying = np.cumprod(stay, axis=1)
    entering = np.empty_like(staying)
    entering[:, 0] = left if period == 12 and elapsed else 1
    entering[:, 1:] = staying[:, :-1]
    by_cause = [entering * chance for chance in chances]
    return Exits(by_cause, staying)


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


def monthly_rate(rate: Floats, fractional: Fractional) -> Floats:
    """Rates for lives × years × 12 months (× 1 where all are equal), given entry to the month."""
    rate = rate[:, :, None]
    if fractional == "uniform":
        return rate / (12 - np.arange(12) * rate)
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-rate) / 12)


def _in_turn(rates: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    chances, stay = [rates[0]], 1 - rates[0]
    for rate in rates[1:]:
        chances.append(stay * rate)
        stay = stay * (1 - rate)
    return chances, stay


def _from_month(values: Floats, elapsed: int, periods: int) -> Floats:
    """Lay years × months end to end, from the month that starts on the valuation date."""
    months = np.repeat(values, 12 // values.shape[2], axis=2).reshape(len(values), -1)
    return months[:, elapsed : elapsed + periods]
