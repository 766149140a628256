"""The results of a book's rows on one basis."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lifeval.arrays import Floats, Ints, runs, times
from lifeval.contracts.names import (
    BENEFITS,
    EXPENSES,
    PREMIUMS,
    RECOVERIES,
    REINSURANCE_PREMIUMS,
    TREATY_ACCOUNTS,
)
from lifeval.engine.flows import Grouping
from lifeval.rates.economy import Economy
from lifeval.valuation.basis import Basis
from lifeval.valuation.cashflows import blank_flows
from lifeval.valuation.floors import floors_of
from lifeval.valuation.pricing import Prices
from lifeval.valuation.reserving import Reserving

_ROUNDING = 32 * np.finfo(float).eps


def grouping_of(prices: Prices, group: Ints, groups: int) -> Grouping:
    """From each row's group."""
    positions = prices.positions
    by_position = (
        np.concatenate([group, group[positions.moving]]) if len(positions.moving) else group
    )
    return Grouping(positions.cell, len(positions.cells), by_position, groups)


class Valued:
    """A book on the basis whose tariff is `prices.tariff(number)`.

    Results are by row, `count` included. With a `grouping`, `flows` has the groups' cash flows.
    `base`, the same book and grouping on another basis, spares valuing what the two have in common.
    """

    def __init__(
        self,
        prices: Prices,
        basis: Basis,
        number: int,
        grouping: Grouping | None = None,
        base: Reserving | None = None,
    ) -> None:
        prices = prices.under(basis)
        self.prices, self.basis, self.tariff = prices, basis, prices.tariff(number)
        self.book, self.positions = prices.book, prices.positions
        self.holdings = prices.holdings(number)
        self.responds = any(contract.responds for contract in basis.contracts)
        self.flows, scenarios = None, basis.economy.scenarios
        if grouping is not None:
            count = scenarios.count if scenarios and self.responds else 0
            timed = number == 0 and self.holdings.settled is not None
            self.flows = blank_flows(basis, grouping, count, timed)
        # Where premiums stand, a bump changes only the rates. The mean curve comes last.
        others = [] if basis.method.reprices else [*basis.bumped]
        self._has_options = self.responds and scenarios is not None and scenarios.count > 1
        if self._has_options:
            others.append(basis.economy.mean_curve())
        cells, holdings = self.positions.cells, self.holdings
        self.reserving = Reserving(
            cells, holdings, basis, True, self.flows, base=base, net=True, others=others
        )

    @cached_property
    def present_values(self) -> dict[str, Floats]:
        """The accounts and the reserve, with any parts that the job has."""
        accounts = {
            name: self.positions.summed(values.copy() if len(self.positions.moving) else values)
            for name, values in self.reserving.accounts.items()
        }
        reserve = accounts[BENEFITS] + accounts[EXPENSES]
        reserve -= accounts[PREMIUMS]
        # At issue the two sides are equal by construction: report 0, not their rounding error.
        for some in runs(len(reserve)):
            np.putmask(reserve[some], abs(reserve[some]) <= _ROUNDING * accounts[PREMIUMS][some], 0)
        parts: dict[str, Floats] = {"reserve": reserve}
        if self.book.account_value is not None:
            units = times(self.book.account_value, self.book.count)
            parts |= {"unit_reserve": units, "non_unit_reserve": reserve - units}
        if self.prices.ceded_share is not None:
            accounts |= {
                n: self.positions.summed(self.reserving.present(n)) for n in TREATY_ACCOUNTS
            }
            parts["reserve_net"] = reserve + accounts[REINSURANCE_PREMIUMS] - accounts[RECOVERIES]
        return {f"pv_{name}": values for name, values in accounts.items()} | parts

    @property
    def reserve(self) -> Floats:
        return self.present_values["reserve"]

    @cached_property
    def amounts(self) -> dict[str, Floats]:
        """Those that no basis changes."""
        count = self.book.count
        return {
            "count": count,
            "sum_assured": times(self.book.sum_assured, count),
            "contract_premium": times(self.prices.contract_premium, count),
        }

    @cached_property
    def floors(self) -> dict[str, Floats]:
        return floors_of(self.prices, self.basis.contracts)

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Those of policies/. A floor that no product has is absent."""
        book, tariff, entry, summed = (
            self.book,
            self.tariff,
            self.prices.row_entry,
            self.positions.summed,
        )
        insured = self.amounts["sum_assured"]
        rates = times(summed(self.reserving.rate_variance()), book.count)
        decrements = summed(self.reserving.decrement_variance())
        columns = {
            "net_single_premium": tariff.single[entry] * insured,
            "annuity_factor": tariff.annuity[entry],
            "refund_factor": tariff.refund[entry],
            "net_premium": tariff.net[entry] * insured,
            "gross_premium": times(tariff.gross_premium(entry, book.sum_assured), book.count),
            **self.present_values,
            "variance": rates + decrements,
            "variance_rates": rates,
            "variance_decrements": decrements,
            **self.amounts,
            **self.floors,
        }
        if self.responds:
            columns["option_value"] = self.option_value
        if (share := self.prices.ceded_share) is not None:
            net = times(summed(self.reserving.rate_variance(net=True)), book.count)
            net += summed(self.reserving.decrement_variance(net=True))
            columns |= {"ceded_share": share, "variance_net": net}
        if book.exchange_rate is not None:
            columns["exchange_rate"] = book.exchange_rate
        return columns

    @cached_property
    def option_value(self) -> Floats:
        """The reserve, less that with the same premium on the mean curve alone."""
        if not self._has_options:
            return np.zeros(len(self.book))
        return 0.0 - self.positions.summed(self.reserving.change(-1))

    def bumps(self) -> list[Floats]:
        """The change at one basis point up and down, of the rows whose fixed flows cannot tell."""
        if self.basis.method.reprices:
            changes = [self._repriced(economy) for economy in self.basis.bumped]
        else:
            changes = [self.reserving.change(number) for number in range(len(self.basis.bumped))]
        return [self.positions.summed(change) for change in changes]

    def _repriced(self, economy: Economy) -> Floats:
        basis = replace(self.basis, economy=economy)
        holdings = replace(self.holdings, amounts=self.prices.net_amounts(self.prices.on(basis)))
        return Reserving(self.positions.cells, holdings, basis).reserve() - self.reserving.reserve()
