"""The job's products."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from lifeval import limits
from lifeval.contracts.contract import BenefitTiming
from lifeval.errors import listing, suggest
from lifeval.formats.names import code
from lifeval.job.accounts import Account, Frequency, Reinsurance, YearlyRates
from lifeval.job.assumptions import Mortality
from lifeval.job.fields import Amount, Block, Probability, Rate
from lifeval.job.schedules import (
    AmountSchedule,
    ExitBenefit,
    Given,
    PremiumShares,
    RefundShare,
    Unexpired,
    one_or_more,
)
from lifeval.mortality.decrements import Combine, Fractional

Kind = Literal["term", "whole_life", "endowment", "pure_endowment", "annuity", "unit_linked"]
# These exist without a block.
BUILT_IN: tuple[Kind, ...] = ("term", "whole_life", "endowment", "pure_endowment")
KINDS: tuple[Kind, ...] = (*BUILT_IN, "annuity", "unit_linked")
# What an account takes the place of.
_NOT_WITH_ACCOUNT = (
    "death_benefit",
    "maturity_benefit",
    "survival_benefit",
    "income",
    "bonus",
    "continue_after",
    "refund",
    "premium_timing",
)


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


class Decrement(YearlyRates):
    """A cause of exit other than death."""

    benefit: ExitBenefit = [0.0]
    """Paid on exit, as a multiple of the sum assured."""
    dynamic: Dynamic | None = None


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
    commission: PremiumShares = [0.0]
    """Share of each premium, by the policy year that it pays for."""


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


class Survivor(Block):
    """After the first death of two."""

    income: Probability = 1.0
    """The share of the income that is paid while only the second life is alive."""
    premiums: bool = True
    """Whether premiums and commission go on."""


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
    lives: Literal["first_death", "last_survivor"] | None = None
    """For two lives, the death at which the policy ends."""
    survivor: Survivor | None = None
    account: Account | None = None
    """Needed for the kind unit_linked."""
    reinsurance: Reinsurance | None = None
    investment: str | None = None
    """For IFRS 17, the decrement whose payment is the investment component."""

    def yearly_rates(self) -> Iterator[tuple[str, YearlyRates]]:
        """Each block of rates by age or policy year, but mortality."""
        yield from ((f"decrements.{name}", block) for name, block in self.decrements.items())
        if self.account is not None:
            yield "account.cost_of_insurance", self.account.cost_of_insurance
        if self.reinsurance is not None and self.reinsurance.premium is not None:
            yield "reinsurance.premium", self.reinsurance.premium

    def schedules(self) -> Iterator[tuple[str, Given]]:
        """Each key that takes a schedule, with its value."""
        if self.death_benefit is not None:
            yield "death_benefit", self.death_benefit
        yield "survival_benefit", self.survival_benefit
        yield from ((f"{key}.rate", one.rate) for key, one in self.yearly_rates() if one.rate)
        if (account := self.account) is not None:
            yield from (("account.allocation", account.allocation), ("account.fee", account.fee))
            for name, charge in account.surrender_charge.items():
                yield f"account.surrender_charge.{name}", charge
        if self.reinsurance is not None:
            yield "reinsurance.commission", self.reinsurance.commission
        for name, decrement in self.decrements.items():
            yield f"decrements.{name}.benefit", decrement.benefit
        yield "expenses.commission", self.expenses.commission
        for cause, refund in self.refund.items():
            share = refund.unexpired if isinstance(refund, Unexpired) else refund
            yield f"refund.{cause}", [share] if isinstance(share, int | float) else share

    @property
    def responds(self) -> bool:
        dynamic = any(each.dynamic for each in self.decrements.values())
        return bool(self.bonus or self.account) or dynamic

    @property
    def continuing(self) -> list[str]:
        """The causes of exit after which it still pays."""
        guaranteed = self.income is not None and self.income.guaranteed_years > 0
        return [*self.continue_after, *["death"] * guaranteed]

    @model_validator(mode="before")
    @classmethod
    def _own_defaults(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("lives"):
            keys = {"combine": "sequential", **keys}
        if isinstance(keys, dict) and keys.get("kind") == "unit_linked":
            keys = {"benefit_timing": "end_of_month", **keys}
        return keys

    @model_validator(mode="after")
    def _two_lives(self) -> Self:
        survivor = self.survivor or Survivor()
        if self.lives and self.combine != "sequential":
            raise ValueError("with lives, the decrements act in order. Remove combine.")
        if self.survivor and self.lives != "last_survivor":
            raise ValueError('survivor needs lives = "last_survivor". Set that, or remove it.')
        if survivor.income != 1 and not self.income and self.kind != "annuity":
            raise ValueError("survivor.income needs an income. Add one, or remove it.")
        if not survivor.premiums and self.refund:
            raise ValueError(
                "survivor.premiums = false cannot go with a refund, which would depend on when the "
                "first life died. Remove one."
            )
        for key, _ in self.yearly_rates() if self.lives == "last_survivor" else ():
            if not key.startswith("decrements."):
                raise ValueError(f'{key} has no rate for lives = "last_survivor". Remove one.')
        return self

    @model_validator(mode="after")
    def _account(self) -> Self:
        if (self.kind == "unit_linked") != (self.account is not None):
            raise ValueError('kind = "unit_linked" and account go together. Give both or neither.')
        if self.account is None:
            return self
        usual = Product.model_fields
        unfit = [key for key in _NOT_WITH_ACCOUNT if getattr(self, key) != usual[key].default]
        unfit += [
            f"decrements.{n}.benefit" for n, one in self.decrements.items() if one.benefit != [0]
        ]
        unfit += ["floors.unearned_premium"] * self.floors.unearned_premium
        unfit += ["reinsurance.less"] * bool(self.reinsurance and self.reinsurance.less)
        if unfit:
            raise ValueError(f"an account sets its own payments, so remove {listing(unfit)}.")
        if self.benefit_timing not in ("end_of_month", "start_of_month"):
            raise ValueError('an account\'s benefit_timing is "end_of_month" or "start_of_month".')
        if self.reinsurance and not self.reinsurance.premium:
            raise ValueError(
                "an account cannot be ceded on original terms. Add reinsurance.premium."
            )
        for cause in self.account.surrender_charge:
            require_known(cause, [*self.decrements], "account.surrender_charge")
        return self

    @model_validator(mode="after")
    def _causes(self) -> Self:
        require_distinct(["death", "maturity", *self.decrements], "decrement")
        for cause in self.refund:
            require_known(cause, ["death", "maturity", *self.decrements], "refund")
        for cause in self.continue_after:
            require_known(cause, ["death", *self.decrements], "continue_after")
        if self.floors.surrender_value is not None:
            require_known(self.floors.surrender_value, [*self.decrements], "floors.surrender_value")
        if self.investment is not None:
            require_known(self.investment, [*self.decrements], "investment")
        if self.reinsurance and self.reinsurance.less is not None:
            require_known(self.reinsurance.less, [*self.decrements], "reinsurance.less")
        if isinstance(self.refund.get("maturity"), Unexpired):
            raise ValueError("no premium is unexpired at maturity. Give refund.maturity a number.")
        if self.kind == "whole_life" and (self.maturity_benefit or self.refund.get("maturity")):
            raise ValueError("whole life never matures. Remove what it pays at maturity.")
        return self
