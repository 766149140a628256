"""Present values and variances of holdings, from whichever evaluator has their product."""

from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lifeval.arrays import Flags, Floats
from lifeval.contracts.names import ACCOUNT_VALUE, ACCOUNTS, BENEFITS, EXPENSES, PREMIUMS, is_ceded
from lifeval.contracts.payments import Line
from lifeval.contracts.policies import Cells
from lifeval.engine.flows import GroupFlows
from lifeval.engine.holdings import Form, Holdings
from lifeval.engine.moments.outcomes import Pair
from lifeval.engine.moments.tally import Tally
from lifeval.engine.moments.values import UnitValues
from lifeval.rates.economy import Economy
from lifeval.valuation.basis import Basis

if TYPE_CHECKING:
    from lifeval.engine.paths.values import Walked

_MOST_KEPT_BYTES = 32 * 2**20


class Reserving:
    """Values the holdings once. Each result is then worked out on demand, for all their lives.

    Where `products` has a flag for each, those without it count as 0. A product that has the same
    contract and economy as in `base`, which valued the same cells, is taken from there.
    If `net`, it also values what treaties cede. `walked` is on all legs, and `walked_gross` has
    the variances without the ceded ones. Products whose flows follow the rates are also valued on
    some `others`, for `change`.
    """

    def __init__(
        self,
        cells: Cells,
        holdings: Holdings,
        basis: Basis,
        variance: bool = False,
        flows: GroupFlows | None = None,
        products: Flags | None = None,
        base: "Reserving | None" = None,
        net: bool = False,
        others: Sequence[Economy] = (),
    ) -> None:
        self.cells, self.holdings, self.basis = cells, holdings, basis
        self.units = UnitValues(len(cells))
        self.walked, self.walked_gross = list["Walked"](), list["Walked"]()
        self._flows_by_product = {} if flows is None else _flows_apart(cells, flows)
        if base is not None and self._flows_by_product:
            products = ~self._take_unchanged(base)
        for description in basis.describe(cells, basis.method.legs, products, net):
            own = self._flows_by_product.get(description.product, flows)
            if basis.on_paths[description.product]:
                again = others if description.responds else ()
                if description.cedes:
                    walked = basis.walk(description, holdings, variance, own)
                    gross = basis.walk(description.gross(), holdings, variance, None, again)
                else:
                    walked = gross = basis.walk(description, holdings, variance, own, again)
                self.walked.append(walked)
                self.walked_gross.append(gross)
            else:
                tally = None if own is None else Tally(own, holdings)
                self.units.add(description, basis.economy_of(description), variance, tally)
        # So that sums are in one order, whichever products were taken from the base.
        for walks in (self.walked, self.walked_gross):
            walks.sort(key=lambda walked: walked.product)
        if flows is not None:
            for own in self._flows_by_product.values():
                flows.add(own)

    def _take_unchanged(self, base: "Reserving") -> Flags:
        """Returns a flag for each product that was taken."""
        taken = np.zeros(len(self.basis.contracts), np.bool_)
        for product, flows in base._flows_by_product.items():
            if self.basis.agrees_on(product, base.basis):
                taken[product], self._flows_by_product[product] = True, flows
        if taken.any():
            self.units.copy_from(base.units, taken[self.cells.product])
            self.walked += [walked for walked in base.walked if taken[walked.product]]
            self.walked_gross += [walked for walked in base.walked_gross if taken[walked.product]]
        return taken

    def present(self, account: str, amounts: Container[str] | None = None) -> Floats:
        """The value of an account, or of its part that follows these `amounts`."""

        def wanted(line: Line) -> bool:
            return line[1] == account and (amounts is None or line[0] in amounts)

        later: Form
        due_now: Form
        later, due_now = (
            {line[:1]: value for line, value in lines.items() if wanted(line)}
            for lines in (self.units.later, self.units.due_now)
        )
        if self.holdings.settled is None:
            total = self.holdings.scaled(_added(later, due_now))
        else:
            total = self.holdings.scaled(later)
            total += np.where(self.holdings.settled, 0.0, self.holdings.scaled(due_now))
        for walked in self.walked:
            values = [value for line, value in walked.present.items() if wanted(line)]
            total[walked.held] = sum(values)
        return total

    @cached_property
    def accounts(self) -> dict[str, Floats]:
        accounts = {account: self.present(account) for account in ACCOUNTS}
        if ACCOUNT_VALUE in self.holdings.amounts:
            accounts[BENEFITS] += self.holdings.lives * self.holdings.amounts[ACCOUNT_VALUE]
        return accounts

    def reserve(self) -> Floats:
        return self.accounts[BENEFITS] + self.accounts[EXPENSES] - self.accounts[PREMIUMS]

    def change(self, number: int) -> Floats:
        """In the reserve, on that one of the `others`."""
        total = np.zeros(len(self.holdings))
        for walked in (walked for walked in self.walked_gross if walked.others):
            total[walked.others[number].held] = walked.others[number].mean
            total[walked.held] -= walked.mean
        return total

    def rate_variance(self, net: bool = False) -> Floats:
        """Over scenarios, of one life's mean loss; times the lives."""
        total = self._quadratic(self.units.rates, net)
        for walked in self.walked if net else self.walked_gross:
            lives = self.holdings.lives[walked.held]
            total[walked.held] = walked.rates / np.where(lives > 0, lives, 1.0)
        return total

    def decrement_variance(self, net: bool = False) -> Floats:
        total = self._quadratic(self.units.decrements, net)
        for walked in self.walked if net else self.walked_gross:
            total[walked.held] = walked.decrements
        return total

    def _quadratic(self, pairs: Mapping[Pair, Floats], net: bool) -> Floats:
        total = self.holdings.scaled(variance_form(pairs, net))
        return np.maximum(total, 0.0, out=total)


def variance_form(pairs: Mapping[Pair, Floats], net: bool) -> dict[Pair, Floats]:
    """From the covariances of pairs of amounts. The gross loss has no ceded amount."""
    return {
        (a, b): unit if a == b else 2 * unit
        for (a, b), unit in pairs.items()
        if net or not (is_ceded(a) or is_ceded(b))
    }


def _flows_apart(cells: Cells, flows: GroupFlows) -> dict[int, GroupFlows]:
    """Each product's own, for other bases to take, if there is room for that.

    A job with one basis parts them too, so that adding a sensitivity leaves the sums' order alone.
    """
    products = np.flatnonzero(np.bincount(cells.product)).tolist()
    fit = len(products) * flows.nbytes <= _MOST_KEPT_BYTES
    return {product: flows.blank() for product in products if fit}


def _added(first: Form, second: Form) -> Form:
    return {
        **first,
        **{key: first[key] + value if key in first else value for key, value in second.items()},
    }
