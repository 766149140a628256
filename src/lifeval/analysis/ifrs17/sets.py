"""Sets and groups [16, 17, 22, 24]."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from lifeval.job.ifrs17 import Ifrs17

ONEROUS, REMAINING = PROFITABILITIES = "onerous", "remaining"


class Set(NamedTuple):
    """`month` is that of issue, or 0 for a whole cohort up to the first opening. `columns` has the
    codes in the `sets` columns, and `currency` is "" for the job's own."""

    product: str
    cohort: int
    month: int
    columns: tuple[str, ...]
    currency: str

    def __str__(self) -> str:
        issued = f"{self.cohort}-{self.month:02d}" if self.month else str(self.cohort)
        return " / ".join(filter(None, [self.product, issued, *self.columns, self.currency]))


class Group(NamedTuple):
    portfolio: str
    cohort: int
    profitability: str
    currency: str

    def __str__(self) -> str:
        return "/".join(filter(None, map(str, self)))


@dataclass(frozen=True)
class Sets:
    """`known` has the profitability of those that the opening has."""

    settings: Ifrs17
    first_opening: datetime.date
    known: Mapping[Set, str]

    def of(
        self, product: str, year: int, month: int, columns: tuple[str, ...], currency: str
    ) -> Set:
        if (year, month) > (self.first_opening.year, self.first_opening.month):
            return Set(product, year, month, columns, currency)
        return Set(product, max(year, self.settings.first_cohort or 0), 0, columns, currency)

    def group(self, one: Set, profitability: str) -> Group:
        return Group(
            self.settings.portfolio_of[one.product], one.cohort, profitability, one.currency
        )

    def owner(self, one: Set) -> Set | Group:
        """Its group, if that is settled."""
        return self.group(one, self.known[one]) if one in self.known else one
