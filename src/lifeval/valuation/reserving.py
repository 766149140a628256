"""Present values and variances of holdings, from whichever evaluator has their product."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lifeval.arrays import Flags, Floats
from lifeval.contracts.names import ACCOUNTS, BENEFITS, EXPENSES, PREMIUMS
from lifeval.contracts.policies import Cells
from lifeval.engine.flows import GroupFlows
from lifeval.engine.holdings import Holdings
from lifeval.engine.moments.tally import Tally
from lifeval.engine.moments.values import UnitValues
from lifeval.valuation.basis import Basis

_HOLDINGS_IN_CACHE = 16_384
# Each cell's value, keyed by the amounts that it is to be multiplied by.
Form = Mapping[Any, Floats]


class Reserving:
    """Values the holdings once. Each result is then worked out on demand, for all their lives.

    Where `products` has a flag for each, those without it count as 0.
    """

    def __init__(
        self,
        cells: Cells,
        holdings: Holdings,
        basis: Basis,
        variance: bool = False,
        flows: GroupFlows | None = None,
        products: Flags | None = None,
    ) -> None:
        self.holdings, self.units, self.walked = holdings, UnitValues(len(cells)), []
        self.tally = None if flows is None else Tally(flows, holdings)
        for description in basis.describe(cells, basis.method.legs, products):
            if basis.on_paths[description.product]:
                self.walked.append(basis.walk(description, holdings, variance, flows))
            else:
                self.units.add(description, basis.economy, variance, self.tally)

    def present(self, account: str) -> Floats:
        later: Form
        due_now: Form
        later, due_now = (
            {(amount,): value for (amount, name), value in lines.items() if name == account}
            for lines in (self.units.later, self.units.due_now)
        )
        if self.holdings.settled is None:
            total = self._scaled(_added(later, due_now))
        else:
            total = self._scaled(later)
            total += np.where(self.holdings.settled, 0.0, self._scaled(due_now))
        for walked in self.walked:
            values = [value for (_, name), value in walked.present.items() if name == account]
            total[walked.held] = sum(values)
        return total

    @cached_property
    def accounts(self) -> dict[str, Floats]:
        return {account: self.present(account) for account in ACCOUNTS}

    def reserve(self) -> Floats:
        return self.accounts[BENEFITS] + self.accounts[EXPENSES] - self.accounts[PREMIUMS]

    def rate_variance(self) -> Floats:
        """Over scenarios, of one life's mean loss; times the lives."""
        total = self._quadratic(self.units.rates)
        for walked in self.walked:
            lives = self.holdings.lives[walked.held]
            total[walked.held] = walked.rates / np.where(lives > 0, lives, 1.0)
        return total

    def decrement_variance(self) -> Floats:
        total = self._quadratic(self.units.decrements)
        for walked in self.walked:
            total[walked.held] = walked.decrements
        return total

    def _quadratic(self, pairs: Mapping[tuple[str, str], Floats]) -> Floats:
        total = self._scaled(
            {(a, b): unit if a == b else 2 * unit for (a, b), unit in pairs.items()}
        )
        return np.maximum(total, 0.0, out=total)

    def _scaled(self, form: Form) -> Floats:
        """Each holding's lives × the sum of its cell's values, each times its amounts."""
        holdings = self.holdings
        total, ordered = np.zeros(len(holdings)), sorted(form.items())
        for start in range(0, len(holdings) if form else 0, _HOLDINGS_IN_CACHE):
            some = slice(start, start + _HOLDINGS_IN_CACHE)
            part, cell = total[some], holdings.cell[some]
            for amounts, unit in ordered:
                term = unit.take(cell, mode="clip")
                for amount in amounts:
                    term *= holdings.amounts[amount][some]
                part += term
            part *= holdings.lives[some]
        return total


def _added(first: Form, second: Form) -> Form:
    return {
        **first,
        **{key: first[key] + value if key in first else value for key, value in second.items()},
    }
