"""The job's blocks of assumptions: mortality, other tables and interest rates."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from lifeval import limits
from lifeval.errors import listing
from lifeval.formats.options import Select
from lifeval.job.fields import (
    Amount,
    Block,
    Path,
    Rate,
    RateFileSettings,
    Seed,
    TableName,
)
from lifeval.rates.smith_wilson import MOST_ALPHA


def _select(value: Any) -> Any:
    if not isinstance(value, bool) and value not in (None, "issue_age", "attained_age"):
        raise ValueError('it must be true, false, "issue_age" or "attained_age".')
    return value


class TableSettings(RateFileSettings):
    age_column: str | None = None
    """The header of the ages, where lifeval does not know it."""
    select: Annotated[Select | None, BeforeValidator(_select)] = None
    """Whether it is a select table, where headers cannot tell; or by which age it is one."""


class TableFile(TableSettings):
    """A table with settings of its own."""

    file: TableName


def _shape(value: Any) -> str:
    if not isinstance(value, dict | Block):
        return "(name)"
    return "(file)" if "file" in dict(value) else "(sexes)"


_Named = Annotated[TableName, Tag("(name)")] | Annotated[TableFile, Tag("(file)")]
OneTable = Annotated[_Named, Discriminator(lambda one: _shape(one).replace("sexes", "file"))]


class BySex(Block):
    """One table for each sex."""

    male: OneTable
    female: OneTable


Table = Annotated[_Named | Annotated[BySex, Tag("(sexes)")], Discriminator(_shape)]


class Tables(TableSettings):
    table: Table | None = None
    """A built-in name, a file, "soa:ID", or one of these for each sex."""
    by: str | None = None
    """The portfolio column whose value chooses among `tables`."""
    tables: Annotated[dict[str, Table], Field(min_length=1, max_length=200)] | None = None
    """A table for each value of the `by` column."""
    multiplier: Amount = 1.0
    """Multiplies every rate."""

    @model_validator(mode="after")
    def _classes(self) -> Self:
        if (self.by is None) != (self.tables is None):
            raise ValueError('by and tables go together: by = "smoker", tables = { S = "…" }.')
        return self


class Improvement(TableSettings):
    """A yearly fall in mortality from a base year."""

    base_year: Annotated[int, Field(ge=1800, le=2300)]
    """The calendar year that the table's rates describe."""
    rate: Annotated[float, Field(ge=-0.3, le=0.3)] | None = None
    """One rate for every age and year."""
    scale: Table | None = None
    """Rates by age, or by age and calendar year."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("rate", "scale")
        return self


_LAW_KEYS = {None: "", "constant": "a", "gompertz": "bc", "makeham": "abc"}


class Mortality(Tables):
    """A table, or a law with the force of mortality a + b·c^age."""

    law: Literal["gompertz", "makeham", "constant"] | None = None
    a: Annotated[float, Field(ge=-1, le=100)] | None = None
    b: Annotated[float, Field(gt=0, le=1)] | None = None
    c: Annotated[float, Field(gt=0, le=10)] | None = None
    max_age: Annotated[int, Field(ge=0, le=limits.AGE)] | None = None
    """The age at which the rate is 1: the table's last if that is 99 or more, 130 for a law."""
    improvement: Improvement | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("table", "law", "tables")
        if self.law == "constant" and (self.a or 0) < 0:
            raise ValueError("a is negative. A force of mortality is 0 or more.")
        for key in "abc":
            if (getattr(self, key) is not None) != (key in _LAW_KEYS[self.law]):
                takes = f"law '{self.law}'" if self.law else "a table"
                fix = "remove" if getattr(self, key) is not None else "add"
                raise ValueError(
                    f"{fix} '{key}': {takes} takes {listing(_LAW_KEYS[self.law]) or 'no law'}."
                )
        return self


class FundDraws(Block):
    """For a fund's volatility, where the rates bring no random numbers of their own."""

    scenarios: Annotated[int, Field(ge=1)] | None = None
    """1,000 by default."""
    seed: Seed | None = None
    """1 by default."""


class Flat(FundDraws):
    model: Literal["flat"]
    rate: Rate
    """Annual effective."""


class Extrapolation(Block):
    """Smith-Wilson, through the curve's points up to last_liquid."""

    last_liquid: Annotated[float, Field(gt=0, le=limits.TERM)]
    """In years. Later points are not used."""
    ultimate_forward: Rate
    """Annual effective."""
    alpha: Annotated[float, Field(ge=0.001, le=MOST_ALPHA)] | None = None
    """The speed of convergence. By default the least from 0.05 that brings the forward force
    within a basis point of the ultimate at max(last_liquid + 40, 60) years."""


class _Points(RateFileSettings):
    spot: Annotated[list[Rate], Field(min_length=1)] | None = None
    """Annual effective spot rates for years 1, 2, …"""
    forward: Annotated[list[Rate], Field(min_length=1)] | None = None
    """Annual effective forward rates of years 1, 2, …"""
    file: Path | None = None
    """Tenors in years, with annual effective spot rates."""
    tenor_column: str | None = None
    """The header of the tenors, where lifeval does not know it."""
    spread: Rate | None = None
    """Added to each spot rate, before extrapolating."""
    extrapolate: Extrapolation | None = None
    """Without it, the last forward rate continues."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.one_of("spot", "forward", "file")
        return self


class Curve(_Points, FundDraws):
    model: Literal["curve"]


class Simulated(Block):
    speed: Annotated[float, Field(ge=0, le=1000)]
    """Of mean reversion, per year."""
    volatility: Annotated[float, Field(ge=0, le=5)]
    scenarios: Annotated[int, Field(ge=1)] = 1000
    seed: Seed = 1
    match_bond_prices: bool = True
    """Rescale each month so that the set's mean is the model's bond price."""
    antithetic: bool = False
    """Draw the scenarios in pairs with opposite shocks; for vasicek and hull_white."""

    @model_validator(mode="after")
    def _pairs(self) -> Self:
        if self.antithetic and getattr(self, "model", None) == "cir":
            raise ValueError("antithetic is for vasicek and hull_white. Remove it for cir.")
        if self.antithetic and self.scenarios % 2:
            raise ValueError("antithetic scenarios come in pairs. Make their number even.")
        return self


class ShortRate(Simulated):
    """dr = speed·(mean − r)dt + volatility·[√r]dW."""

    model: Literal["vasicek", "cir"]
    r0: Rate
    mean: Rate

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if self.model == "cir" and min(self.r0, self.mean) < 0:
            raise ValueError("cir needs r0 and mean of 0 or more. For negative rates use vasicek.")
        return self


class HullWhite(Simulated, _Points):
    """One-factor Hull-White, fitted exactly to a curve."""

    model: Literal["hull_white"]


class ScenarioFile(RateFileSettings, FundDraws):
    model: Literal["file"]
    file: Path
    """Columns scenario, month or year, and discount; or one row for each scenario."""
    holds: Literal["discount", "rates"] | None = None
    """Discount factors (the default), or the annual effective rate of each step."""
    step: Literal["month", "year"] | None = None
    """The time from one column to the next, in a file with one row for each scenario."""


Rates = Annotated[Flat | Curve | ShortRate | HullWhite | ScenarioFile, Field(discriminator="model")]


class Currency(Block):
    exchange_rate: Annotated[float, Field(ge=1e-9, le=1e9)]
    """The job's currency for one of this."""
    rates: Rates
