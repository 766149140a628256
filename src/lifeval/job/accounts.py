"""The job's blocks for unit-linked products and reinsurance."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lifeval.job.assumptions import Tables
from lifeval.job.fields import Amount, Block, FileSettings, Path, Probability, Rate
from lifeval.job.schedules import PremiumShares, RateSchedule

Frequency = Literal[1, 2, 4, 12]


class YearlyRates(Tables):
    """Rates by age from a table, or by policy year."""

    rate: RateSchedule | None = None
    """By policy year; a list's last entry repeats."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("rate", "table", "tables")
        return self


class Fund(FileSettings):
    volatility: Annotated[float, Field(ge=0, lt=1)] | None = None
    """A year's, as a decimal. The fund earns the discount rate on average."""
    growth: Rate | None = None
    """A fixed annual effective return."""
    file: Path | None = None
    """Columns scenario, month and index, which is 1 at month 0."""
    column: str | None = None
    """The header of the index, where it has another."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("volatility", "growth", "file")
        return self


class Account(Block):
    fund: str | None = None
    """One of [funds]. A row's column `fund` wins."""
    allocation: PremiumShares = [1.0]
    """The share of each premium that buys units."""
    admin: Amount = 0.0
    """Per policy a year, taken monthly."""
    fee: RateSchedule = [0.0]
    """A year's, as a share of the account."""
    cost_of_insurance: YearlyRates
    surrender_charge: dict[str, RateSchedule] = {}
    """For a decrement, the share of the account that is kept."""
    death: Literal["sum_plus_account", "greater"] = "sum_plus_account"
    guarantee: Amount = 0.0
    """The least maturity benefit, as a multiple of the sum assured."""
    when_empty: Literal["lapse", "continue"] = "lapse"


class Reinsurance(Block):
    """It cedes share × min(max(S − retention, 0), capacity) of a sum assured S."""

    share: Probability = 1.0
    retention: Amount = 0.0
    """Per policy."""
    capacity: Amount | None = None
    """No limit by default."""
    premium: YearlyRates | None = None
    """Rates on the sum at risk. Without it, the treaty is on original terms."""
    frequency: Frequency | None = None
    """Of those premiums; 1 by default."""
    less: str | None = None
    """The decrement whose benefit is not at risk."""
    commission: PremiumShares = [0.0]
    """Share of each reinsurance premium."""

    @model_validator(mode="after")
    def _terms(self) -> Self:
        for key in ("frequency", "less") if self.premium is None else ():
            if getattr(self, key) is not None:
                raise ValueError(f"{key} is for a risk premium. Add premium, or remove {key}.")
        return self
