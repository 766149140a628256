"""When premiums are due, per unit of yearly premium, and the premium that balances a cost."""

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.contract import Contract
from lifeval.contracts.lives import premium_shares
from lifeval.contracts.names import PREMIUMS
from lifeval.contracts.payments import INCOME, Leg, When
from lifeval.contracts.terms import Terms


def paid_for(contract: Contract, terms: Terms) -> Ints:
    """The first month of the period that an instalment at month k would pay for."""
    if not contract.arrears:
        return terms.month
    return terms.month - np.minimum(12 // terms.frequency, terms.term)


def instalments(contract: Contract, terms: Terms) -> Floats:
    """1 / frequency, for each period that starts before the end of the premium term."""
    start = paid_for(contract, terms)
    due = (start >= 0) & (start < terms.premium_term) & (start % (12 // terms.frequency) == 0)
    return due / terms.frequency


def premium_timing(contract: Contract) -> When:
    return "end" if contract.arrears else "start"


def premium_leg(contract: Contract, amount: str, due: Floats) -> Leg:
    when, shares = premium_timing(contract), premium_shares(contract)
    return Leg(amount, PREMIUMS, PREMIUMS, when, due, INCOME, shares=shares)


def level_premium(cost: Floats, annuity: Floats, given_back: Floats) -> Floats:
    """The equivalence principle: P = cost / (ä − given_back), or NaN where no premium can pay.

    `given_back` is the present value of the refunds and commission on a yearly premium of 1.
    """
    kept = annuity - given_back
    return cost / np.where(kept > 1e-12 * annuity, kept, np.nan)
