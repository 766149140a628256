"""Incomes and annuities, per unit sum assured."""

from collections.abc import Iterator

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.contract import Income
from lifeval.contracts.names import BENEFITS, SUM_WITH_BONUS, benefit_flow
from lifeval.contracts.payments import Leg, When
from lifeval.contracts.terms import Terms

_DEATH = 0


def _period_start(income: Income, terms: Terms) -> Ints:
    """For a payment at month k, the months from the deferment's end to the start of its period."""
    return terms.month - terms.deferment - income.arrears * (12 // income.frequency)


def income_payments(income: Income, terms: Terms) -> Floats:
    """amount / frequency × (1 + growth)^(whole years since the deferment), for each period that
    starts from the deferment and before n. None is paid after n."""
    start = _period_start(income, terms)
    due = (start >= 0) & (start % (12 // income.frequency) == 0)
    due &= (terms.deferment + start < terms.term) & (terms.month <= terms.term)
    return (
        income.amount / income.frequency * (1 + income.growth) ** np.maximum(start // 12, 0) * due
    )


def guaranteed_payments(income: Income, terms: Terms) -> Floats:
    """Those of the first `guaranteed_years`. They outlive a death after the deferment."""
    within = _period_start(income, terms) < 12 * income.guaranteed_years
    return income_payments(income, terms) * within


def income_legs(income: Income, terms: Terms, shares: tuple[float, ...] | None) -> Iterator[Leg]:
    """`shares` are a survivor's, and do not cut the guaranteed payments."""
    names = SUM_WITH_BONUS, BENEFITS, benefit_flow("income")
    when: When = "end" if income.arrears else "start"
    payments = income_payments(income, terms)
    if income.guaranteed_years:
        guaranteed = guaranteed_payments(income, terms)
        yield Leg(*names, "after_exit", guaranteed, cause=_DEATH, since=terms.cells.deferment)
        if shares is not None:
            yield Leg(*names, when, guaranteed)
            payments = payments - guaranteed
    yield Leg(*names, when, payments, shares=shares)
