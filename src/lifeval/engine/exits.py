"""The chances of exit in each period, for lives in force on the valuation date."""

from collections.abc import Sequence

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.payments import Decrements
from lifeval.engine.compiling import compiled
from lifeval.mortality.decrements import combined

# The rows of a life's chances: in force at a period's start and at its end, and leaving within it
# by any cause. A row for each cause follows.
ENTERING, STAYING, LEAVING, FIRST_CAUSE = range(4)


def exit_chances(
    rules: Decrements, rates: Sequence[Floats], period: int, elapsed: int, periods: int
) -> Floats:
    """Lives × rows × periods, from each cause's rates (lives × policy years).

    A `period` is 12 months, where `period_months` allows it, or 1. The first year had run
    `elapsed` months (0 to 11) on the valuation date, and the first period starts on that date.
    """
    table = combined(rates, rules.combine, rules.fractional)
    lives, years = table.shape[:2]
    first, lengths = years * np.arange(lives), np.full(lives, periods)
    return chances_from(rules, table.reshape(lives * years, -1), first, lengths, period, elapsed)


def chances_from(
    rules: Decrements, table: Floats, first: Ints, periods: Ints, period: int, elapsed: int
) -> Floats:
    """The same, where each life's years are the rows of a `combined` table from its `first`.
    Nothing is written after a life's own `periods`."""
    causes, uniform = table.shape[1] - 1, rules.fractional == "uniform"
    chances = np.empty((len(first), FIRST_CAUSE + causes, periods.max()))
    in_turn = uniform and rules.combine == "sequential" and causes > 1
    _follow(np.ascontiguousarray(table), first, periods, period, elapsed, uniform, in_turn, chances)
    return chances


@compiled
def _follow(
    table: Floats,
    first: Ints,
    periods: Ints,
    period: int,
    elapsed: int,
    uniform: bool,
    in_turn: bool,
    chances: Floats,
) -> None:
    """Of those in force after m months of a year of uniform exits, n·q / (12 − m·Q) leave by a
    cause in the next n, where q is its chance for the year and Q that of all causes."""
    causes = table.shape[1] - 1
    for life in range(len(first)):
        alive, year, month = 1.0, first[life], elapsed
        # Whole years need none of the shares, and are most of the work.
        broken = periods[life] if period == 1 or in_turn else int(elapsed > 0)
        for t in range(min(broken, periods[life])):
            months, total = 12 - month if period == 12 else 1, table[year, causes]
            share = months / (12 - month * total) if uniform and months < 12 else 1.0
            chances[life, ENTERING, t], leaving = alive, 0.0
            for cause in range(causes):
                rate = table[year, cause]
                if in_turn:
                    rate /= 12 - month * rate
                    chance = alive * rate
                    alive = 0.0 if rate >= 1 else alive - chance
                else:
                    chance = alive * rate * share
                chances[life, FIRST_CAUSE + cause, t] = chance
                leaving += chance
            if not in_turn:
                alive = 0.0 if total * share >= 1 else alive * (1 - total * share)
            chances[life, STAYING, t], chances[life, LEAVING, t] = alive, leaving
            month += months
            if month == 12:
                year, month = year + 1, 0
        rates, own = table[year:], chances[life, :, broken:]
        for t in range(periods[life] - broken):
            own[ENTERING, t], own[LEAVING, t] = alive, 0.0
            own[STAYING, t] = alive = alive * max(1 - rates[t, causes], 0.0)
        for cause in range(causes):
            for t in range(periods[life] - broken):
                own[FIRST_CAUSE + cause, t] = chance = own[ENTERING, t] * rates[t, cause]
                own[LEAVING, t] += chance
