"""Refunds of premiums, per unit of yearly premium."""

from collections.abc import Iterator

import numpy as np

from lifeval.arrays import Floats
from lifeval.contracts.contract import Contract, Refund
from lifeval.contracts.names import BENEFITS, benefit_flow
from lifeval.contracts.payments import Leg
from lifeval.contracts.schedules import NOTHING
from lifeval.contracts.terms import Terms


def premiums_paid(due: Floats, terms: Terms) -> Floats:
    """The instalments due up to and at month k. They are counted, so no rounding builds up."""
    return np.cumsum(due > 0, axis=1) / terms.frequency


def exit_refund(refund: Refund, paid: Floats, terms: Terms) -> Floats:
    """On exit in month k < n: share × premiums paid, and × (n − k − 1) / n if `unexpired`."""
    left = (terms.term - terms.month - 1) / terms.term if refund.unexpired else 1.0
    return refund.share.in_month(terms, terms.month) * paid * left * terms.covered


def maturity_refund(contract: Contract, paid: Floats, terms: Terms) -> Floats:
    """At k = n: the last policy year's share × premiums paid."""
    share = contract.maturity_refund.in_month(terms, terms.term - 1)
    return share * paid * (terms.month == terms.term)


def refund_legs(contract: Contract, terms: Terms, amount: str, paid: Floats) -> Iterator[Leg]:
    if contract.maturity_refund != NOTHING:
        units = maturity_refund(contract, paid, terms)
        yield Leg(amount, BENEFITS, benefit_flow("maturity"), "end", units)
    for number, cause in enumerate(contract.causes):
        if cause.refund.share != NOTHING:
            units = exit_refund(cause.refund, paid, terms)
            yield Leg(amount, BENEFITS, benefit_flow(cause.name), "exit", units, cause=number)
