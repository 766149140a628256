"""The yearly rates at which a contract's lives leave."""

from functools import reduce

import numpy as np

from lifeval import limits
from lifeval.arrays import Floats, Ints, constant
from lifeval.contracts.contract import Cause, Contract
from lifeval.contracts.schedules import Table
from lifeval.contracts.terms import Terms
from lifeval.mortality.assumption import AgeRates


class YearlyRates:
    """Called with some of the policies and their policy years from 0 (policies × years), it gives
    each cause's rates: after every multiplier, capped at 1, and 0 after the cover."""

    def __init__(self, contract: Contract, terms: Terms) -> None:
        self.contract, self.terms, self.years = contract, terms, -(-terms.cover // 12)
        self._tables = [self._table(cause) for cause in contract.causes]
        self._rated = bool((terms.cells.rating != 1).any())

    def _table(self, cause: Cause) -> Ints:
        """Each policy's table by age, or its row of a schedule table."""
        rates, cells = cause.rates, self.terms.cells
        if isinstance(rates, AgeRates):
            return rates.choose(cells.sex, cells.classes)
        if isinstance(rates.schedule, Table):
            return rates.schedule.rows(self.terms)
        return constant(0, len(cells))

    @property
    def keys(self) -> list[Ints | Floats]:
        """All that a policy's rates depend on, but for its cover."""
        cells = self.terms.cells
        return [*self._tables, cells.issue_age, cells.issue_year, cells.rating]

    def __call__(self, chosen: Ints, years: Ints) -> list[Floats]:
        after = None
        if (years[:, -1] >= self.years[chosen]).any():
            after = years >= self.years[chosen, None]
            years = np.minimum(years, limits.AGE) if years[:, -1].max() > limits.AGE else years
        rates = [self._rate(number, chosen, years) for number in range(len(self.contract.causes))]
        for rate in rates if after is not None else ():
            np.copyto(rate, 0.0, where=after)
        return rates

    def _rate(self, cause: int, chosen: Ints, years: Ints) -> Floats:
        rates, cells = self.contract.causes[cause].rates, self.terms.cells
        table = self._tables[cause][chosen]
        if isinstance(rates, AgeRates):
            # A policy's own rating is on its mortality alone.
            rating = cells.rating[chosen] if self._rated and cause == 0 else None
            age, issue_year = cells.issue_age[chosen], cells.issue_year[chosen]
            return rates.yearly(table, age, issue_year, years, rating)
        if isinstance(rates.schedule, Table):
            return np.minimum(rates.schedule.look_up(table, 12 * years) * rates.multiplier, 1.0)
        listed = np.minimum(np.array(rates.schedule.values) * rates.multiplier, 1.0)
        return listed.take(years, mode="clip")

    def exceed_one(self) -> bool:
        """Whether any policy's rates add to more than 1 in a year before its `max_age`."""
        last = self.contract.max_age(self.terms.cells) - self.terms.cells.issue_age
        for chosen in np.array_split(np.arange(len(last)), len(last) // 5000 + 1):
            years = np.arange(self.years[chosen].max()) + np.zeros((len(chosen), 1), np.int64)
            total = reduce(np.add, self(chosen, years))
            if ((total > 1 + 1e-12) & (years != last[chosen, None])).any():
                return True
        return False
