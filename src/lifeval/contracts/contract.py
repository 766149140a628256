"""A product's terms, as the job states them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lifeval import limits
from lifeval.arrays import Ints
from lifeval.contracts.loans import Loan
from lifeval.contracts.options import Bonus, Dynamic
from lifeval.contracts.policies import FOR_LIFE, Cells
from lifeval.contracts.schedules import NOTHING, ByYear, Schedule, Table
from lifeval.mortality.assumption import AgeRates
from lifeval.mortality.decrements import Combine, Fractional, period_months

BenefitTiming = Literal["end_of_year", "end_of_month", "start_of_month", "immediate"]


@dataclass(frozen=True)
class Refund:
    """A share of the premiums paid or, if `unexpired`, of their part for the cover left."""

    share: Schedule = NOTHING
    unexpired: bool = False


@dataclass(frozen=True, eq=False)
class ScheduledRates:
    """Yearly rates of exit by policy year."""

    schedule: ByYear | Table
    multiplier: float = 1.0

    def times(self, factor: float) -> "ScheduledRates":
        return ScheduledRates(self.schedule, self.multiplier * factor)


YearlyRate = AgeRates | ScheduledRates


@dataclass(frozen=True, eq=False)
class Cause:
    """A cause of exit. With `continues`, survival and maturity benefits outlive such an exit."""

    name: str
    rates: YearlyRate
    benefit: Schedule = NOTHING
    refund: Refund = Refund()
    dynamic: Dynamic | None = None
    continues: bool = False


@dataclass(frozen=True)
class Expenses:
    """As in the job file: per policy, per unit sum assured, and per unit premium."""

    initial: float = 0.0
    initial_sum_assured: float = 0.0
    maintenance: float = 0.0
    maintenance_frequency: int = 1
    inflation: float = 0.0
    commission: Schedule = NOTHING
    maintenance_until: Literal["term", "premiums"] = "term"


@dataclass(frozen=True)
class Income:
    """`amount` is a year's, per unit sum assured."""

    amount: float
    frequency: int
    arrears: bool
    growth: float
    guaranteed_years: int


@dataclass(frozen=True)
class Floors:
    """`surrender_value` names the decrement whose payment is one."""

    surrender_value: str | None = None
    unearned_premium: bool = False


@dataclass(frozen=True)
class Lives:
    """Of a contract on two lives. The second alone gets `income` of the income, and `premiums`
    says whether they go on after the first death."""

    status: Literal["first_death", "last_survivor"]
    income: float = 1.0
    premiums: bool = True


@dataclass(frozen=True, eq=False)
class Account:
    """As in the job file. `surrender_charges` are by the name of a decrement."""

    allocation: Schedule
    admin: float
    fee: Schedule
    cost_of_insurance: YearlyRate
    surrender_charges: Mapping[str, Schedule]
    pays_greater: bool
    guarantee: float
    lapses_when_empty: bool

    @property
    def has_charges(self) -> bool:
        cost = self.cost_of_insurance
        free_cover = isinstance(cost, ScheduledRates) and cost.schedule == NOTHING
        return bool(self.admin) or self.fee != NOTHING or not free_cover


@dataclass(frozen=True, eq=False)
class Treaty:
    """As in the job file. Without a `premium`, it is on original terms."""

    share: float
    retention: float
    capacity: float
    premium: YearlyRate | None
    frequency: int
    less: str | None
    commission: Schedule


@dataclass(frozen=True, eq=False)
class Contract:
    """A product's terms and decrements. The first cause is death."""

    name: str
    causes: tuple[Cause, ...]
    maturity_benefit: float
    maturity_refund: Schedule
    survival_benefit: Schedule
    income: Income | None
    bonus: Bonus | None
    benefit_timing: BenefitTiming
    arrears: bool
    combine: Combine
    fractional: Fractional
    expenses: Expenses
    floors: Floors
    lives: Lives | None = None
    account: Account | None = None
    treaty: Treaty | None = None

    @property
    def mortality(self) -> AgeRates:
        rates = self.causes[0].rates
        assert isinstance(rates, AgeRates)
        return rates

    def max_age(self, cells: Cells) -> Ints:
        """Of each cell's table; -1 if that does not run to the end of life."""
        return self.mortality.max_ages[self.mortality.choose(cells.sex, cells.classes)]

    def lifetime(self, cells: Cells) -> Ints:
        """Months from issue to the end of the first life's `max_age`."""
        max_age = self.max_age(cells)
        return np.where(max_age < 0, 12 * limits.TERM, 12 * (max_age + 1 - cells.issue_age))

    def cover(self, cells: Cells) -> Ints:
        """Months from issue to the end of the term, or as long as it can run if that is less."""
        longest = self.lifetime(cells)
        if self.lives is not None:
            choose = np.maximum if self.lives.status == "last_survivor" else np.minimum
            longest = choose(longest, self.lifetime(cells.second_life()))
        return np.where(cells.term == FOR_LIFE, longest, np.minimum(cells.term, longest))

    @property
    def amount_schedules(self) -> Iterator[Schedule]:
        yield from (cause.benefit for cause in self.causes)
        yield from (self.survival_benefit, self.expenses.commission, *self.refunds)
        if self.account is not None:
            yield from (self.account.allocation, self.account.fee)
            yield from self.account.surrender_charges.values()
        if self.treaty is not None:
            yield self.treaty.commission

    @property
    def insurance_rates(self) -> dict[str, YearlyRate]:
        """The rates at which it charges or pays for a sum at risk."""
        rates = {
            "cost of insurance": self.account and self.account.cost_of_insurance,
            "reinsurance premium": self.treaty and self.treaty.premium,
        }
        return {name: rate for name, rate in rates.items() if rate}

    @property
    def refunds(self) -> list[Schedule]:
        """The shares of those that it has."""
        shares = self.maturity_refund, *(cause.refund.share for cause in self.causes)
        return [share for share in shares if share != NOTHING]

    @property
    def needs_loan_rate(self) -> bool:
        return any(isinstance(one, Loan) and one.kind == "annuity" for one in self.amount_schedules)

    @property
    def responds(self) -> bool:
        """Whether its cash flows follow the interest rates or a fund."""
        return bool(self.bonus or self.account) or any(cause.dynamic for cause in self.causes)

    @property
    def outlives_first_death(self) -> bool:
        return self.lives is not None and self.lives.status == "last_survivor"

    @property
    def pays_after_exit(self) -> bool:
        guaranteed = self.income is not None and self.income.guaranteed_years > 0
        return guaranteed or any(cause.continues for cause in self.causes)

    @property
    def exits_uniformly(self) -> bool:
        """Whether every month of a policy year is an equally likely month of exit."""
        causes = len(self.causes) + (self.lives is not None)
        return period_months(self.combine, self.fractional, causes) == 12
