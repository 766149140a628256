"""Premiums by the equivalence principle, for contracts issued on the valuation date."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.cache import Cache
from lifeval.contracts import reserves
from lifeval.contracts.names import (
    ACCOUNT_VALUE,
    BENEFITS,
    EXPENSES,
    FIRST_YEAR_PREMIUM,
    POLICY,
    PREMIUM,
    PREMIUMS,
    SUM_ASSURED,
    SUM_WITH_BONUS,
    ZILLMER_LOADING,
    ceded,
)
from lifeval.contracts.policies import Book, Cells
from lifeval.contracts.premiums import level_premium
from lifeval.contracts.reinsurance import ceded_share
from lifeval.engine.holdings import Holdings
from lifeval.valuation.basis import Basis
from lifeval.valuation.positions import Positions

_TARIFF_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Tariff:
    """One entry for each priced cell. Premiums are yearly, and NaN where none can pay.

    `single`, `net` and `gross` are per unit sum assured; `fee` is the gross premium's part per
    policy. `valued` has the amounts of a net reserve method, per unit sum assured.
    """

    single: Floats
    annuity: Floats
    refund: Floats
    net: Floats
    gross: Floats
    fee: Floats
    valued: dict[str, Floats]

    @property
    def nbytes(self) -> int:
        return (6 + len(self.valued)) * self.single.nbytes

    def gross_premium(self, entry: Ints, sum_assured: Floats) -> Floats:
        premium = self.gross[entry] * sum_assured
        if self.fee.any():
            premium += self.fee[entry]
        return premium


def tariff_of(new: Cells, basis: Basis) -> Tariff:
    """Price cells whose duration is 0. A product with an account has no such prices."""
    value = basis.unit_values(new, reserves.gross_premium_legs)
    single, annuity = value(SUM_WITH_BONUS, BENEFITS), value(PREMIUM, PREMIUMS)
    refund = value(PREMIUM, BENEFITS)
    for values in (single, annuity, refund):
        values[basis.has_account[new.product]] = np.nan
    net = level_premium(single, annuity, refund)
    given_back = refund + value(PREMIUM, EXPENSES)
    gross = level_premium(single + value(SUM_ASSURED, EXPENSES), annuity, given_back)
    fee = level_premium(value(POLICY, EXPENSES), annuity, given_back)
    valued = {PREMIUM: net}
    if basis.method.name == "zillmer":
        valued[ZILLMER_LOADING] = reserves.zillmer_loading(basis.method.zillmer_rate, annuity)
    return Tariff(single, annuity, refund, net, gross, fee, valued)


def _preliminary_term(young: Cells, basis: Basis, issue_year: int) -> Tariff:
    """With the first-year and renewal premiums, for cells up to their first anniversary."""
    new, entry = young.at(0, issue_year).distinct()
    level = tariff_of(new, basis)
    at_issue = basis.unit_values(new, reserves.renewal_legs)
    modified = at_issue(PREMIUM, PREMIUMS)[entry] > 0
    first, renewal = level.net[entry], level.net[entry]
    if modified.any():
        first[modified] = reserves.first_year_premium(level.single, at_issue)[entry[modified]]
        later = basis.unit_values(young.take(modified), reserves.renewal_legs)
        renewal[modified] = reserves.renewal_premium(later)
    columns = {name: values[entry] for name, values in vars(level).items() if name != "valued"}
    return Tariff(**columns, valued={PREMIUM: renewal, FIRST_YEAR_PREMIUM: first})


class Prices:
    """A book's tariff on each basis, worked out on demand."""

    def __init__(self, book: Book, bases: tuple[Basis, ...], issue_year: int) -> None:
        self.book, self.bases, self.issue_year = book, bases, issue_year
        self.positions = Positions.of(book)
        self._tariffs = Cache[Tariff](_TARIFF_BYTES)

    def under(self, basis: Basis) -> "Prices":
        """With the account values and exchange rates of a basis that moves them."""
        if basis.move is None:
            return self
        book = basis.move.applied_to(replace(self.book, premium=self.contract_premium))
        return Prices(book, self.bases, self.issue_year)

    @cached_property
    def _priced(self) -> tuple[Cells, Ints]:
        cells = self.positions.cells
        if self.bases and self.bases[0].method.name == "full_preliminary_term":
            return reserves.in_first_year(cells, self.issue_year).distinct()
        return cells.at(0, self.issue_year).distinct()

    @property
    def cells(self) -> Cells:
        """Those of a tariff's entries."""
        return self._priced[0]

    @property
    def entry_of_cell(self) -> Ints:
        return self._priced[1]

    @cached_property
    def entry(self) -> Ints:
        """Each position's place in a tariff."""
        return self.entry_of_cell[self.positions.cell]

    def tariff(self, number: int) -> Tariff:
        """On one of `bases`. The first to be asked for are kept, up to a limit."""
        return self._tariffs.get(self, number, lambda: self.on(self.bases[number]))

    def on(self, basis: Basis) -> Tariff:
        if basis.method.name == "full_preliminary_term":
            return _preliminary_term(self.cells, basis, self.issue_year)
        return tariff_of(self.cells, basis)

    @property
    def row_entry(self) -> Ints:
        return self.entry[: len(self.book)]

    @cached_property
    def contract_premium(self) -> Floats:
        """For one life: the row's yearly premium, or else the base basis's gross premium."""
        book = self.book
        blank = np.isnan(book.premium)
        if not blank.any():
            return book.premium
        calculated = self.tariff(0).gross_premium(self.row_entry, book.sum_assured)
        return calculated if blank.all() else np.where(blank, calculated, book.premium)

    def unpayable(self, number: int) -> Flags:
        """The rows that need a premium on a basis, and have none."""
        if self.bases[number].method.reprices:
            lacking = np.isnan(sum(self.tariff(number).valued.values()))[self.entry]
            lacking &= ~self._has_account
            return self.positions.summed(lacking * 1.0) > 0
        return (
            np.isnan(self.contract_premium) if number == 0 else np.zeros(len(self.book), np.bool_)
        )

    def amounts(self, number: int) -> dict[str, Floats]:
        """Those that a basis values one life with, at each position."""
        if not self.bases[number].method.reprices:
            return self.contract_amounts
        return self.net_amounts(self.tariff(number))

    def holdings(self, number: int) -> Holdings:
        """Under the gross premium method all bases have the same."""
        if not self.bases[number].method.reprices:
            return self._contract_holdings
        return self.positions.holdings(self.book.count, self.amounts(number))

    @cached_property
    def _contract_holdings(self) -> Holdings:
        return self.positions.holdings(self.book.count, self.contract_amounts)

    @property
    def _has_account(self) -> Flags:
        return self.bases[0].has_account[self.positions.cells.product][self.positions.cell]

    def net_amounts(self, tariff: Tariff) -> dict[str, Floats]:
        """An account keeps its contract premium under every method."""
        own = self.contract_amounts
        premiums = {
            name: rate[self.entry] * own[SUM_ASSURED] for name, rate in tariff.valued.items()
        }
        if self.book.account_value is not None:
            linked = self._has_account
            premiums = {
                name: np.where(linked, own.get(name, 0), one) for name, one in premiums.items()
            }
        return own | self._with_ceded(premiums)

    @cached_property
    def ceded_share(self) -> Floats | None:
        """Each row's own, or else its treaty's. None in a job with no treaty."""
        book, treaties = self.book, [contract.treaty for contract in self.bases[0].contracts]
        if not any(treaties):
            return None
        shares, product = np.zeros(len(book)), book.cells.product[book.cell]
        for number, treaty in enumerate(treaties):
            if treaty is not None and len(rows := np.flatnonzero(product == number)):
                shares[rows] = ceded_share(treaty, book.sum_assured[rows])
        own = book.ceded_share
        return shares if own is None else np.where(np.isnan(own), shares, own)

    def _with_ceded(self, amounts: Mapping[str, Floats]) -> dict[str, Floats]:
        if self.ceded_share is None:
            return dict(amounts)
        share = self.positions.spread(self.ceded_share)
        # Several amounts are often one array, and their sums are then shared.
        parts = {key: share * one for key, one in {id(a): a for a in amounts.values()}.items()}
        return dict(amounts) | {ceded(name): parts[id(one)] for name, one in amounts.items()}

    @cached_property
    def contract_amounts(self) -> dict[str, Floats]:
        book, spread = self.book, self.positions.spread
        sum_assured = spread(book.sum_assured)
        with_bonus = sum_assured if book.accrued_bonus is None else spread(book.sum_with_bonus)
        premium = spread(self.contract_premium)
        amounts = {SUM_ASSURED: sum_assured, SUM_WITH_BONUS: with_bonus, PREMIUM: premium}
        amounts = self._with_ceded(amounts) | {POLICY: np.broadcast_to(1.0, len(sum_assured))}
        if book.account_value is not None:
            amounts[ACCOUNT_VALUE] = spread(book.account_value)
        return amounts
