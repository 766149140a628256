"""Expenses and commission."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lifeval.arrays import Floats
from lifeval.contracts.contract import Contract, Expenses
from lifeval.contracts.names import COMMISSION, EXPENSES, POLICY, PREMIUM, SUM_ASSURED
from lifeval.contracts.payments import OUTGO, Leg
from lifeval.contracts.premiums import instalments, paid_for, premium_leg
from lifeval.contracts.terms import Terms


def at_issue(cost: float, terms: Terms) -> Floats:
    """At k = 0."""
    return np.where(terms.covered & (terms.month == 0), cost, 0.0)


def maintenance(expenses: Expenses, terms: Terms) -> Floats:
    """Per policy, before inflation: a year's cost in equal instalments, in advance, to the end
    of the term or of the premium term."""
    frequency = expenses.maintenance_frequency
    end = terms.premium_term if expenses.maintenance_until == "premiums" else terms.term
    due = (terms.month < end) & (terms.month % (12 // frequency) == 0)
    return np.where(due, expenses.maintenance / frequency, 0.0)


def commission(contract: Contract, terms: Terms) -> Floats:
    """With each instalment: the share for the policy year that it pays for."""
    share = contract.expenses.commission.in_month(terms, paid_for(contract, terms))
    return share * instalments(contract, terms)


def expense_legs(contract: Contract, terms: Terms) -> Iterator[Leg]:
    costs, names = contract.expenses, (EXPENSES, EXPENSES)
    yield Leg(POLICY, *names, "start", at_issue(costs.initial, terms), part="acquisition")
    yield Leg(
        SUM_ASSURED, *names, "start", at_issue(costs.initial_sum_assured, terms), part="acquisition"
    )
    yield Leg(POLICY, *names, "start", maintenance(costs, terms), inflation=costs.inflation)
    with_premiums = premium_leg(contract, PREMIUM, commission(contract, terms))
    yield replace(with_premiums, account=EXPENSES, flow=COMMISSION, sign=OUTGO, part="acquisition")
