"""Cover that falls with a loan: the share of it outstanding in month k."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.terms import Terms

LoanKind = Literal["annuity", "straight_line"]


def straight_line_balance(month: Ints, term: Ints) -> Floats:
    """1 − k/n."""
    return (term - month) / term


def annuity_balance(month: Ints, term: Ints, loan_rate: Floats) -> Floats:
    """(1 − v^(n−k)) / (1 − v^n), with v = 1 / (1 + loan_rate / 12). A rate of 0 is a line."""
    log_v = -np.log1p(np.where(loan_rate > 0, loan_rate, 1.0) / 12)
    balance = np.expm1(log_v * np.maximum(term - month, 0)) / np.expm1(log_v * term)
    return np.where(loan_rate > 0, balance, straight_line_balance(month, term))


@dataclass(frozen=True)
class Loan:
    """A `closing` balance is that after the month's instalment: k + 1 in place of k."""

    kind: LoanKind
    closing: bool = False

    def in_month(self, terms: Terms, month: Ints) -> Floats:
        month = month + self.closing
        if self.kind == "annuity":
            return annuity_balance(month, terms.term, terms.loan_rate)
        return straight_line_balance(month, terms.term)
