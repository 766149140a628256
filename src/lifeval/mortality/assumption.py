"""The yearly rates of one cause of exit, ready to look up for many lives at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifeval.arrays import Floats, Ints, Labels
from lifeval.mortality.table import AGES

MALE, FEMALE, NO_SEX = 0, 1, 2
NO_CLASS_TABLE, NO_SEX_TABLE = -1, -2
FIRST_YEAR, LAST_YEAR = 1700, 2400


@dataclass(frozen=True, eq=False)
class AgeRates:
    """Rates by age, with a table for each class and sex.

    `tables[2 * class + sex]` is a `LifeTable.rates`. `by` names the portfolio column that holds
    the class. `max_ages` is -1 for a table that does not run to the end of life.
    `improvement[sex, age, calendar year - FIRST_YEAR]` multiplies the rate.
    """

    source: str
    tables: Floats
    max_ages: Ints
    needs_sex: tuple[bool, ...]
    by: str | None = None
    classes: tuple[str, ...] = ()
    multiplier: float = 1.0
    improvement: Floats | None = None

    def times(self, factor: float) -> "AgeRates":
        return replace(self, multiplier=self.multiplier * factor)

    @cached_property
    def _numbers(self) -> Ints:
        """Classes × sexes."""
        classed, sexes = np.indices((len(self.needs_sex), 3))
        lacks_sex = (sexes == NO_SEX) & np.array(self.needs_sex)[:, None]
        return np.where(lacks_sex, NO_SEX_TABLE, 2 * classed + (sexes == FEMALE))

    def choose(self, sex: Ints, classes: Mapping[str, Labels]) -> Ints:
        """Each life's table number, or NO_CLASS_TABLE or NO_SEX_TABLE."""
        if self.by is None:
            return np.asarray(self._numbers[0].take(sex))
        labels, known = classes[self.by], {name: n for n, name in enumerate(self.classes)}
        chosen = np.array([known.get(v, -1) for v in labels.values], np.int64)[labels.codes]
        return np.where(chosen < 0, NO_CLASS_TABLE, self._numbers[chosen, sex])

    @cached_property
    def years_covered(self) -> Ints:
        """For each table and issue age, the policy years from issue that have a rate."""
        lacking = np.isnan(self.tables)
        return np.where(lacking.any(axis=2), lacking.argmax(axis=2), AGES)

    def yearly(
        self, table: Ints, issue_age: Ints, issue_year: Ints, years: Ints, rating: Floats | None
    ) -> Floats:
        """Rates for lives × policy `years`, times all multipliers. A rate of 1 stays 1."""
        rates: Floats = self.tables.take(((table * AGES + issue_age) * AGES)[:, None] + years)
        factor: Floats | float = self.multiplier
        if rating is not None:
            factor = self.multiplier * rating[:, None]
        if self.improvement is not None:
            age = np.minimum(issue_age[:, None] + years, AGES - 1)
            year = np.clip(issue_year[:, None] + years, FIRST_YEAR, LAST_YEAR) - FIRST_YEAR
            factor = factor * self.improvement[table[:, None] % 2, age, year]
        if isinstance(factor, float) and factor == 1:
            return rates
        np.multiply(rates, factor, out=rates, where=rates != 1 if (rates == 1).any() else True)
        return np.minimum(rates, 1.0, out=rates)


def improvement_factors(rates: Floats, first_year: int, base_year: int) -> Floats:
    """Cumulative factors, ages × calendar years from FIRST_YEAR, that are 1 in `base_year`.

    `rates[age, year - first_year]` is the fall in mortality from the year before to that year.
    Its first and last columns serve earlier and later years.
    """
    column = np.clip(np.arange(FIRST_YEAR, LAST_YEAR + 1) - first_year, 0, rates.shape[1] - 1)
    logarithm = np.cumsum(np.log1p(-rates[:, column]), axis=1)
    return np.asarray(np.exp(logarithm - logarithm[:, [base_year - FIRST_YEAR]]))
