"""The job's products."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from lifeval import limits
from lifeval.contracts.contract import BenefitTiming
from lifeval.errors import listing, suggest
from lifeval.formats.names import code
from lifeval.job.assumptions import Mortality, Tables
from lifeval.job.fields import Amount, Block, Probability, Rate
from lifeval.job.schedules import (
    AmountSchedule,
    ExitBenefit,
    Given,
    RateSchedule,
    RefundShare,
    ScheduleFile,
    Unexpired,
    one_or_more,
)
from lifeval.mortality.decrements import Combine, Fractional

Kind = Literal["term", "whole_life", "endowment", "pure_endowment", "annuity"]
# These exist without a block.
BUILT_IN: tuple[Kind, ...] = ("term", "whole_life", "endowment", "pure_endowment")
KINDS: tuple[Kind, ...] = (*BUILT_IN, "annuity")
MOST_COMMISSION = 3
Frequency = Literal[1, 2, 4, 12]


def require_distinct(names: list[str], what: str) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not code(name):
            raise ValueError(f"'{name}' cannot name a {what}. Use letters or digits.")
        if code(name) in seen:
            raise ValueError(f"{what} '{name}' repeats '{seen[code(name)]}'. Rename or remove it.")
        seen[code(name)] = name


def require_known(name: str, known: list[str], key: str) -> None:
    if name not in known:
        raise ValueError(
            f"{key} names '{name}', which is not one of {listing(known) or '(none)'}."
            f"{suggest(name, known)}"
        )


class Dynamic(Block):
    """Moves each policy year's rate by a function of the earned rate."""

    reference: Rate
    points: Annotated[
        list[Annotated[list[float], Field(min_length=2, max_length=2)]],
        Field(min_length=1, max_length=1000),
    ]
    """Pairs of earned − reference and the addition: linear between them, and flat outside."""
    multiplies: bool | None = None
    """The points give a factor on the rate, and not an addition."""

    @model_validator(mode="after")
    def _ranges(self) -> Self:
        low, high, what = (0, 100, "factor") if self.multiplies else (-1, 1, "addition")
        for gap, value in self.points:
            if abs(gap) > 1 or not low <= value <= high:
                raise ValueError(
                    f"points has [{gap:g}, {value:g}]. The gap is a decimal from -1 to 1, and the "
                    f"{what} is from {low} to {high}.{' For a factor, set multiplies.' * (low < 0)}"
                )
        return self

    @field_validator("points")
    @classmethod
    def _rising(cls, points: list[list[float]]) -> list[list[float]]:
        if any(before[0] >= after[0] for before, after in pairwise(points)):
            raise ValueError("the first number of each pair must rise from one to the next.")
        return points


class Decrement(Tables):
    """A cause of exit other than death."""

    rate: RateSchedule | None = None
    """By policy year; a list's last entry repeats."""
    benefit: ExitBenefit = [0.0]
    """Paid on exit, as a multiple of the sum assured."""
    dynamic: Dynamic | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("rate", "table", "tables")
        return self


class Expenses(Block):
    initial: Amount = 0.0
    """Per policy, at issue."""
    initial_sum_assured: Probability = 0.0
    """Share of the sum assured, at issue."""
    maintenance: Amount = 0.0
    """Per policy a year, in advance."""
    maintenance_until: Literal["term", "premiums"] | None = None
    """The end of the term (the default), or of the premium term."""
    maintenance_frequency: Frequency = 1
    inflation: Rate = 0.0
    """Of maintenance, from the valuation date."""
    commission: AmountSchedule = [0.0]
    """Share of each premium, by the policy year that it pays for."""

    @field_validator("commission")
    @classmethod
    def _share(cls, shares: list[float] | ScheduleFile) -> list[float] | ScheduleFile:
        if isinstance(shares, list) and max(shares) > MOST_COMMISSION:
            raise ValueError(f"{max(shares):g} is not a share of the premium: write 0.4 for 40%.")
        return shares


class Income(Block):
    """Paid to those in force, from the policy's deferment_months."""

    amount: Amount = 1.0
    """A year's, as a multiple of the sum assured."""
    frequency: Frequency = 1
    timing: Literal["advance", "arrears"] = "advance"
    growth: Rate = 0.0
    """Its rise each 12 months from its start."""
    guaranteed_years: Annotated[int, Field(ge=0, le=limits.TERM)] = 0
    """The first years' payments, which outlive a death after the deferment."""


class Bonus(Block):
    """Each anniversary multiplies the sum assured by 1 + max(share × earned − i, 0) / (1 + i)."""

    share: Probability
    """Of the earned rate."""
    technical_rate: Rate
    """i."""


class Floors(Block):
    """The least that each policy adds to the booked reserve."""

    surrender_value: str | None = None
    """The decrement whose benefit and refund it is."""
    unearned_premium: bool = False


class Product(Block):
    """Benefits are multiples of the sum assured; the kind sets their defaults."""

    like: Annotated[str | None, Field(exclude=True)] = None
    """Another product, whose block this one changes."""
    kind: Kind | None = None
    """Needed unless the product has the name of a kind."""
    death_benefit: ExitBenefit | None = None
    maturity_benefit: Amount | None = None
    survival_benefit: AmountSchedule = [0.0]
    """Paid at the end of each policy year to those in force."""
    income: Income | None = None
    bonus: Bonus | None = None
    continue_after: Annotated[list[str], one_or_more] = []
    """Causes of exit after which survival and maturity benefits are still paid."""
    benefit_timing: BenefitTiming = "end_of_year"
    premium_timing: Literal["advance", "arrears"] = "advance"
    refund: dict[str, RefundShare] = {}
    """Share of the premiums paid so far, returned on death, maturity or a named decrement."""
    combine: Combine = "independent"
    fractional: Fractional = "uniform"
    mortality: Mortality | None = None
    """Replaces the job's, for this product."""
    decrements: dict[str, Decrement] = {}
    expenses: Expenses = Expenses()
    floors: Floors = Floors()

    def schedules(self) -> Iterator[tuple[str, Given]]:
        """Each key that takes a schedule, with its value."""
        if self.death_benefit is not None:
            yield "death_benefit", self.death_benefit
        yield "survival_benefit", self.survival_benefit
        for name, decrement in self.decrements.items():
            if decrement.rate is not None:
                yield f"decrements.{name}.rate", decrement.rate
            yield f"decrements.{name}.benefit", decrement.benefit
        yield "expenses.commission", self.expenses.commission
        for cause, refund in self.refund.items():
            share = refund.unexpired if isinstance(refund, Unexpired) else refund
            yield f"refund.{cause}", [share] if isinstance(share, int | float) else share

    @property
    def responds(self) -> bool:
        return self.bonus is not None or any(each.dynamic for each in self.decrements.values())

    @model_validator(mode="after")
    def _causes(self) -> Self:
        require_distinct(["death", "maturity", *self.decrements], "decrement")
        for cause in self.refund:
            require_known(cause, ["death", "maturity", *self.decrements], "refund")
        for cause in self.continue_after:
            require_known(cause, ["death", *self.decrements], "continue_after")
        if self.floors.surrender_value is not None:
            require_known(self.floors.surrender_value, [*self.decrements], "floors.surrender_value")
        if isinstance(self.refund.get("maturity"), Unexpired):
            raise ValueError("no premium is unexpired at maturity. Give refund.maturity a number.")
        if self.kind == "whole_life" and (self.maturity_benefit or self.refund.get("maturity")):
            raise ValueError("whole life never matures. Remove what it pays at maturity.")
        return self
