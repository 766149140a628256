"""The yearly rates at which a contract's lives leave, and those charged for a sum at risk."""

from functools import reduce

import numpy as np

from lifeval import limits
from lifeval.arrays import Floats, Ints, constant
from lifeval.contracts.contract import Contract, YearlyRate
from lifeval.contracts.policies import Cells
from lifeval.contracts.schedules import Table
from lifeval.contracts.terms import Terms
from lifeval.mortality.assumption import AgeRates


def table_numbers(rates: YearlyRate, terms: Terms) -> Ints:
    """Each policy's table by age, or its row of a schedule table."""
    if isinstance(rates, AgeRates):
        return rates.choose(terms.cells.sex, terms.cells.classes)
    if isinstance(rates.schedule, Table):
        return rates.schedule.rows(terms)
    return constant(0, len(terms.cells))


def _look_up(
    rates: YearlyRate, table: Ints, cells: Cells, chosen: Ints, years: Ints, rating: Floats | None
) -> Floats:
    if isinstance(rates, AgeRates):
        age, issue_year = cells.issue_age[chosen], cells.issue_year[chosen]
        return rates.yearly(table[chosen], age, issue_year, years, rating)
    if isinstance(rates.schedule, Table):
        return np.minimum(rates.schedule.look_up(table[chosen], 12 * years) * rates.multiplier, 1.0)
    listed = np.minimum(np.array(rates.schedule.values) * rates.multiplier, 1.0)
    return listed.take(years, mode="clip")


def each_life(contract: Contract, terms: Terms) -> list[Terms]:
    """The terms, and for two lives the same with the second life in the first's place."""
    return (
        [terms]
        if contract.lives is None
        else [terms, Terms(terms.cells.second_life(), terms.cover)]
    )


def insurance_rate(rates: YearlyRate, contract: Contract, terms: Terms) -> Floats:
    """In month k < n: the yearly rate of the attained age × the rating, added up over the lives."""
    everyone, total = np.arange(len(terms.cover)), np.zeros(terms.covered.shape)
    years = np.minimum(np.arange(terms.month.size // 12 + 1), (terms.term - 1) // 12)
    for number, life in enumerate(each_life(contract, terms)):
        weight = life.cells.rating * (terms.cells.has_second if number else 1)
        yearly = _look_up(rates, table_numbers(rates, life), life.cells, everyone, years, None)
        total += (yearly * weight[:, None])[:, terms.month[0] // 12]
    return total * terms.covered


class YearlyRates:
    """Called with some of the policies and their policy years from 0 (policies × years), it gives
    each cause's rates: after every multiplier, capped at 1, and 0 after the cover.

    For two lives, the second's death is a cause of its own, after the first's.
    """

    def __init__(self, contract: Contract, terms: Terms) -> None:
        self.contract, self.terms, self.years = contract, terms, -(-terms.cover // 12)
        self.lives = each_life(contract, terms)
        sources = [(contract.mortality, life) for life in self.lives]
        others = [(cause.rates, terms) for cause in contract.causes[1:]]
        self._causes = [
            (rates, table_numbers(rates, life), life.cells) for rates, life in (*sources, *others)
        ]
        self._rated = any((life.cells.rating != 1).any() for life in self.lives)

    @property
    def keys(self) -> list[Ints | Floats]:
        """All that a policy's rates depend on, but for its cover."""
        cells = self.terms.cells
        own: list[Ints | Floats] = [cells.second_age, cells.second_rating] * (len(self.lives) - 1)
        tables = (table for _, table, _ in self._causes)
        return [*tables, *own, cells.issue_age, cells.issue_year, cells.rating]

    def __call__(self, chosen: Ints, years: Ints) -> list[Floats]:
        after = None
        if (years[:, -1] >= self.years[chosen]).any():
            after = years >= self.years[chosen, None]
            years = np.minimum(years, limits.AGE) if years[:, -1].max() > limits.AGE else years
        rates = []
        for number, (source, table, cells) in enumerate(self._causes):
            # A life's own rating is on its mortality alone.
            rating = cells.rating[chosen] if self._rated and number < len(self.lives) else None
            rates.append(_look_up(source, table, cells, chosen, years, rating))
        if len(self.lives) > 1:
            # One life's table may end while the other lives on.
            rates[:2] = (np.nan_to_num(rate, copy=False, nan=1.0) for rate in rates[:2])
            rates[1] *= self.terms.cells.has_second[chosen, None]
        for rate in rates if after is not None else ():
            np.copyto(rate, 0.0, where=after)
        return rates

    def exceed_one(self) -> bool:
        """Whether any policy's rates add to more than 1 in a year before its `max_age`."""
        last = self.contract.max_age(self.terms.cells) - self.terms.cells.issue_age
        for chosen in np.array_split(np.arange(len(last)), len(last) // 5000 + 1):
            years = np.arange(self.years[chosen].max()) + np.zeros((len(chosen), 1), np.int64)
            total = reduce(np.add, self(chosen, years))
            if ((total > 1 + 1e-12) & (years != last[chosen, None])).any():
                return True
        return False
