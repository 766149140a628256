"""Unit-linked contracts: the policyholder's account, and the insurer's own loss on it.

    L = expenses + what is paid beyond the account − unallocated premiums − charges
        − surrender charges

The first three functions take numbers or arrays. The kernel compiles them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lifeval.contracts.contract import Account, Contract
from lifeval.contracts.decrements import insurance_rate
from lifeval.contracts.expenses import expense_legs
from lifeval.contracts.names import (
    ACCOUNT_VALUE,
    BENEFITS,
    BEYOND_ACCOUNT,
    CHARGES,
    PREMIUM,
    benefit_flow,
)
from lifeval.contracts.payments import PASSED_ON, AccountTerms, Leg
from lifeval.contracts.premiums import instalments, premium_leg
from lifeval.contracts.terms import Terms


def charges_due(
    funded: Any, sum_assured: Any, admin: Any, fee: Any, rate: Any, pays_greater: bool
) -> Any:
    """At the start of a month, on the account with that day's allocation, F:

    (admin + fee × F + rate × at risk) / 12, with S at risk, or max(S − F, 0) under "greater".

    At most F is taken. What is left is invested for the month.
    """
    at_risk = np.maximum(sum_assured - funded * pays_greater, 0.0)
    return (admin + fee * funded + rate * at_risk) * (1 / 12)


def beyond_on_death(account: Any, sum_assured: Any, pays_greater: bool) -> Any:
    """Death pays S plus the account, or the greater of the two."""
    return np.maximum(sum_assured - account * pays_greater, 0.0)


def beyond_at_maturity(account: Any, sum_assured: Any, guarantee: float) -> Any:
    """Maturity pays max(A, guarantee × S)."""
    return np.maximum(guarantee * sum_assured - account, 0.0)


def account_terms(contract: Contract, account: Account, terms: Terms) -> AccountTerms:
    return AccountTerms(
        fund=int(terms.cells.fund[0]),
        paid_in=account.allocation.in_month(terms, terms.month) * instalments(contract, terms),
        fee=account.fee.in_month(terms, terms.month) * terms.covered,
        rate=insurance_rate(account.cost_of_insurance, contract, terms),
        admin=account.admin,
        pays_greater=account.pays_greater,
        guarantee=account.guarantee,
        lapses_when_empty=account.lapses_when_empty,
    )


def account_legs(
    contract: Contract, account: Account, monthly: AccountTerms, terms: Terms
) -> Iterator[Leg]:
    """The whole premium comes in, and its allocation goes out to the account. So the value of the
    benefits is the account today, plus the legs here that are neither premiums nor expenses."""
    due, covered = instalments(contract, terms), terms.covered * 1.0
    yield premium_leg(contract, PREMIUM, due)
    yield from expense_legs(contract, terms)
    yield Leg(PREMIUM, BENEFITS, "", "start", monthly.paid_in)
    yield Leg(CHARGES, BENEFITS, "", "start", -covered * monthly.charged)
    maturity, at_term = benefit_flow("maturity"), (terms.month == terms.term) * 1.0
    yield Leg(ACCOUNT_VALUE, "", maturity, "end", at_term, PASSED_ON)
    yield Leg(BEYOND_ACCOUNT, BENEFITS, maturity, "end", at_term)
    yield Leg(BEYOND_ACCOUNT, BENEFITS, benefit_flow("death"), "exit", covered, cause=0)
    for number, cause in enumerate(contract.causes):
        flow = benefit_flow(cause.name)
        yield Leg(ACCOUNT_VALUE, "", flow, "exit", covered, PASSED_ON, number)
        if (charge := account.surrender_charges.get(cause.name)) is not None:
            kept = charge.in_month(terms, terms.month) * covered
            yield Leg(ACCOUNT_VALUE, BENEFITS, flow, "exit", -kept, cause=number)
