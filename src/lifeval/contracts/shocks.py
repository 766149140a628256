"""A contract under multiples of its assumptions."""

from dataclasses import dataclass, replace

import numpy as np

from lifeval.contracts.contract import Contract
from lifeval.contracts.policies import Book


@dataclass(frozen=True)
class Multiples:
    """Of mortality, of each named decrement, and of initial and maintenance expenses."""

    mortality: float = 1.0
    decrements: tuple[tuple[str, float], ...] = ()
    expenses: float = 1.0

    def of_exits(self, contract: Contract) -> tuple[float, ...]:
        """For each of a contract's causes."""
        named = dict(self.decrements)
        return self.mortality, *(named.get(cause.name, 1.0) for cause in contract.causes[1:])

    def applied_to(self, contract: Contract) -> Contract:
        """The same object where nothing changes, so that its base values can serve."""
        causes = tuple(
            cause if factor == 1 else replace(cause, rates=cause.rates.times(factor))
            for cause, factor in zip(contract.causes, self.of_exits(contract), strict=True)
        )
        costs = contract.expenses
        costs = replace(
            costs,
            initial=self.expenses * costs.initial,
            initial_sum_assured=self.expenses * costs.initial_sum_assured,
            maintenance=self.expenses * costs.maintenance,
        )
        same = (causes, costs) == (contract.causes, contract.expenses)
        return contract if same else replace(contract, causes=causes, expenses=costs)


@dataclass(frozen=True)
class MarketMove:
    """Multiples of the account values, and of each currency's exchange rate."""

    accounts: float
    exchange: tuple[float, ...]

    def applied_to(self, book: Book) -> Book:
        book = book.exchanged(np.take(self.exchange, book.cells.currency[book.cell]))
        accounts = book.account_value
        return book if accounts is None else replace(book, account_value=self.accounts * accounts)
