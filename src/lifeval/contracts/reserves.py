"""The reserve methods. A reserve is the mean of the future loss

    L = benefits + expenses − premiums,

and a method says which legs count in L, and with which premiums.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lifeval.arrays import Floats
from lifeval.contracts.benefits import benefit_legs
from lifeval.contracts.contract import Contract
from lifeval.contracts.expenses import expense_legs
from lifeval.contracts.names import (
    BENEFITS,
    FIRST_YEAR_PREMIUM,
    PREMIUM,
    PREMIUMS,
    SUM_WITH_BONUS,
    ZILLMER_LOADING,
)
from lifeval.contracts.payments import Leg
from lifeval.contracts.policies import Cells
from lifeval.contracts.premiums import instalments, level_premium, paid_for, premium_leg
from lifeval.contracts.refunds import premiums_paid, refund_legs
from lifeval.contracts.terms import Terms

MethodName = Literal["gross_premium", "net_premium", "zillmer", "full_preliminary_term"]
Legs = Callable[[Contract, Terms], Iterator[Leg]]
# Each cell's present value of an account, per unit of an amount.
Values = Callable[[str, str], Floats]


def net_premium_legs(contract: Contract, terms: Terms) -> Iterator[Leg]:
    """L = benefits − premiums. With the net premium, that is the net premium reserve."""
    due = instalments(contract, terms)
    yield from benefit_legs(contract, terms)
    yield from refund_legs(contract, terms, PREMIUM, premiums_paid(due, terms))
    yield premium_leg(contract, PREMIUM, due)


def gross_premium_legs(contract: Contract, terms: Terms) -> Iterator[Leg]:
    """L = benefits + expenses − premiums, with the contract's premium."""
    yield from net_premium_legs(contract, terms)
    yield from expense_legs(contract, terms)


def zillmer_legs(contract: Contract, terms: Terms) -> Iterator[Leg]:
    """L = benefits − net premiums − a loading on each of them, which is never refunded."""
    yield from net_premium_legs(contract, terms)
    yield premium_leg(contract, ZILLMER_LOADING, instalments(contract, terms))


def zillmer_loading(zillmer_rate: float, annuity: Floats) -> Floats:
    """zillmer_rate / ä, a year and per unit sum assured: at issue the reserve is −zillmer_rate."""
    return zillmer_rate / np.where(annuity > 0, annuity, np.nan)


def preliminary_term_legs(contract: Contract, terms: Terms) -> Iterator[Leg]:
    """L = benefits − a premium α in the first year − a renewal premium β after it.

    From the second year it is a contract of its own, which refunds only its own premiums. With no
    premium after the first year there is nothing to modify, and α is the net premium.
    """
    due, first_year = instalments(contract, terms), paid_for(contract, terms) < 12
    first, renewal = due * first_year, due * ~first_year
    refunds_first = (terms.month < 12) | (terms.premium_term <= 12)
    yield from benefit_legs(contract, terms)
    for amount, own_due, refunded in (
        (FIRST_YEAR_PREMIUM, first, refunds_first),
        (PREMIUM, renewal, True),
    ):
        yield from refund_legs(contract, terms, amount, premiums_paid(own_due, terms) * refunded)
        yield premium_leg(contract, amount, own_due)


def renewal_legs(contract: Contract, terms: Terms) -> Iterator[Leg]:
    """Those of full preliminary term, without the benefits of the first policy year."""
    for leg in preliminary_term_legs(contract, terms):
        if leg.amount != SUM_WITH_BONUS:
            yield leg
        elif leg.when == "after_exit":
            since = np.zeros_like(terms.cover) if leg.since is None else leg.since
            yield replace(leg, since=np.maximum(since, 12))
        else:
            yield replace(leg, units=leg.units * (terms.month >= 12 + (leg.when == "end")))


def renewal_premium(later: Values) -> Floats:
    """β = PV(benefits after the first year) / PV(renewal premiums of 1, less their refunds)."""
    cost = later(SUM_WITH_BONUS, BENEFITS)
    return level_premium(cost, later(PREMIUM, PREMIUMS), later(PREMIUM, BENEFITS))


def first_year_premium(single_premium: Floats, later: Values) -> Floats:
    """α = PV(benefits of the first year) / PV(its premiums of 1, less their refunds), at issue."""
    cost = single_premium - later(SUM_WITH_BONUS, BENEFITS)
    return level_premium(
        cost, later(FIRST_YEAR_PREMIUM, PREMIUMS), later(FIRST_YEAR_PREMIUM, BENEFITS)
    )


def in_first_year(cells: Cells, issue_year: int) -> Cells:
    """The cells whose renewal premium serves these, so that the reserve is nil after one year.

    Up to its first anniversary a policy has its own. Later it takes that of a contract whose first
    anniversary is the valuation date.
    """
    year = np.where(cells.duration > 12, max(issue_year - 1, 0), cells.issue_year)
    return replace(cells.as_issued(), duration=np.minimum(cells.duration, 12), issue_year=year)


_LEGS: dict[MethodName, Legs] = {
    "gross_premium": gross_premium_legs,
    "net_premium": net_premium_legs,
    "zillmer": zillmer_legs,
    "full_preliminary_term": preliminary_term_legs,
}


@dataclass(frozen=True)
class Method:
    name: MethodName = "gross_premium"
    zillmer_rate: float = 0.0

    @property
    def legs(self) -> Legs:
        return _LEGS[self.name]

    @property
    def reprices(self) -> bool:
        """Whether it values its own net premiums, which move with the basis."""
        return self.name != "gross_premium"
