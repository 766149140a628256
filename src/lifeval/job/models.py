"""The job file."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from lifeval import limits
from lifeval.contracts.contract import BenefitTiming
from lifeval.contracts.reserves import MethodName
from lifeval.errors import listing, suggest
from lifeval.formats.names import code, plain
from lifeval.job.assumptions import Mortality, Rates, Tables
from lifeval.job.fields import (
    Amount,
    Amounts,
    Block,
    Path,
    PortfolioFormat,
    Probabilities,
    Probability,
    Rate,
    Seed,
    as_list,
)
from lifeval.mortality.decrements import Combine, Fractional

Kind = Literal["term", "whole_life", "endowment", "pure_endowment"]
KINDS: tuple[Kind, ...] = ("term", "whole_life", "endowment", "pure_endowment")
_one_or_more = BeforeValidator(as_list, json_schema_input_type=str | list[str])


def _require_distinct(names: list[str], what: str) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not code(name):
            raise ValueError(f"'{name}' cannot name a {what}. Use letters or digits.")
        if code(name) in seen:
            raise ValueError(f"{what} '{name}' repeats '{seen[code(name)]}'. Rename or remove it.")
        seen[code(name)] = name


class Decrement(Tables):
    """A cause of exit other than death."""

    rate: Probabilities | None = None
    """By policy year; the last entry repeats."""
    benefit: Amounts = [0.0]
    """Paid on exit, as a multiple of the sum assured."""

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
    """Per policy a year, in advance, to the end of the term."""
    maintenance_frequency: Literal[1, 2, 4, 12] = 1
    inflation: Rate = 0.0
    """Of maintenance, from the valuation date."""
    commission: Amounts = [0.0]
    """Share of each premium, by the policy year that it pays for."""

    @field_validator("commission")
    @classmethod
    def _share(cls, shares: list[float]) -> list[float]:
        if max(shares) > 3:
            raise ValueError(f"{max(shares):g} is not a share of the premium: write 0.4 for 40%.")
        return shares


class Product(Block):
    """Benefits are multiples of the sum assured; the kind sets their defaults."""

    kind: Kind | None = None
    """Needed unless the product has the name of a kind."""
    death_benefit: Amounts | None = None
    maturity_benefit: Amount | None = None
    survival_benefit: Amounts = [0.0]
    """Paid at the end of each policy year to those in force."""
    benefit_timing: BenefitTiming = "end_of_year"
    premium_timing: Literal["advance", "arrears"] = "advance"
    refund: dict[str, Amount] = {}
    """Share of the premiums paid so far, returned on death, maturity or a named decrement."""
    combine: Combine = "independent"
    fractional: Fractional = "uniform"
    mortality: Mortality | None = None
    """Replaces the job's, for this product."""
    decrements: dict[str, Decrement] = {}
    expenses: Expenses = Expenses()

    @model_validator(mode="after")
    def _causes(self) -> Self:
        causes = ["death", "maturity", *self.decrements]
        _require_distinct(causes, "decrement")
        for cause in self.refund:
            if cause not in causes:
                raise ValueError(
                    f"refund names '{cause}', which is not one of {listing(causes)}."
                    f"{suggest(cause, causes)}"
                )
        if self.kind == "whole_life" and (self.maturity_benefit or self.refund.get("maturity")):
            raise ValueError("whole life never matures. Remove what it pays at maturity.")
        return self


class Reserve(Block):
    method: MethodName = "gross_premium"
    zillmer_rate: Probability | None = None
    """The initial allowance, as a share of the sum assured."""

    @model_validator(mode="after")
    def _zillmer(self) -> Self:
        if (self.method == "zillmer") != (self.zillmer_rate is not None):
            raise ValueError(
                'method = "zillmer" and zillmer_rate go together. Give both or neither.'
            )
        return self


class Sensitivity(Block):
    """A basis beside the base one. Shocks apply on top of a replaced block."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    rate_shift: Annotated[float, Field(gt=-0.5, lt=0.5)] = 0.0
    """Added to every month's annual effective forward rate."""
    mortality_multiplier: Amount = 1.0
    expense_multiplier: Amount = 1.0
    decrement_multiplier: dict[str, Amount] = {}
    rates: Rates | None = None
    """Replaces [rates]."""
    mortality: Mortality | None = None
    """Replaces [mortality]. A product with a mortality of its own keeps it."""
    per_policy: bool = False
    """Also write this basis's policy rows."""


class Simulation(Block):
    """Draw lifetimes as well as rates."""

    trials: Annotated[int, Field(ge=1, le=limits.TRIALS)] = 1000
    seed: Seed = 1


class Risk(Block):
    levels: Annotated[
        list[Annotated[float, Field(gt=0, le=0.999999)]], Field(min_length=1, max_length=20)
    ] = [0.75, 0.95, 0.995]
    """Of the quantiles and tail means."""


class Job(Block):
    """A lifeval job. Paths start at the job file's folder, and rates are decimals."""

    portfolio: Annotated[list[Path], Field(min_length=1), _one_or_more] | None = None
    """A file, folder, glob or URL, or a list of them."""
    output: Path | None = None
    """The result folder; {date} is the valuation date."""
    valuation_date: datetime.date | None = None
    age_basis: Literal["last_birthday", "nearest_birthday"] = "last_birthday"
    group_by: Annotated[list[str], _one_or_more] = ["product"]
    max_rejected: Annotated[int, Field(ge=0)] | Annotated[float, Field(ge=0, le=1)] | None = None
    """Fail the run above this many rejected rows: a count, or with a decimal point a share."""
    workers: Annotated[int, Field(ge=1, le=limits.WORKERS)] | None = None
    """Local worker processes; chosen from the size of the book by default."""
    scheduler: str | None = None
    """A Dask scheduler's address, or the path of its scheduler file."""
    partition_rows: Annotated[int, Field(ge=1)] | None = None
    timeout: Annotated[float, Field(gt=0)] = 120.0
    """Seconds to wait for an unreachable scheduler, or for a cluster with no workers."""
    columns: dict[str, str] = {}
    """lifeval's name = the portfolio's name."""
    defaults: dict[str, str | int | float | datetime.date] = {}
    """For a column that the portfolio lacks, or its empty cells."""
    plans: dict[str, str] = {}
    """Plan code = product."""
    sexes: dict[str, Literal["M", "F"]] = {}
    """The portfolio's own code = M or F."""
    format: PortfolioFormat = PortfolioFormat()
    mortality: Mortality
    rates: Rates
    products: dict[str, Product] = Field({}, validate_default=True)
    reserve: Reserve = Reserve()
    sensitivities: Annotated[list[Sensitivity], Field(max_length=limits.SENSITIVITIES)] = []
    simulation: Simulation | None = None
    risk: Risk = Risk()

    _file: str = PrivateAttr("the job")

    def rejects_too_many(self, rejected: int, rows: int) -> bool:
        most = self.max_rejected
        return most is not None and (rejected if isinstance(most, int) else rejected / rows) > most

    @field_validator("valuation_date", mode="before")
    @classmethod
    def _date(cls, value: Any) -> Any:
        try:
            value = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        except ValueError:
            raise ValueError(f"'{value}' is not a date. Write it as 2026-12-31.") from None
        if isinstance(value, datetime.date) and not 1900 <= value.year < 2200:
            raise ValueError(f"{value} is not between the years 1900 and 2199.")
        return value

    @field_validator("products", mode="before")
    @classmethod
    def _with_built_in(cls, products: Any) -> Any:
        if not isinstance(products, dict):
            return products
        kinds = {code(kind): kind for kind in KINDS}
        named = set(map(code, products))
        products = {**{kind: {} for kind in KINDS if code(kind) not in named}, **products}
        _require_distinct(list(products), "product")
        for name, product in products.items():
            if isinstance(product, dict) and product.get("kind") is None:
                if code(name) not in kinds:
                    raise ValueError(f"'{name}' needs the key 'kind': one of {listing(KINDS)}.")
                products[name] = {**product, "kind": kinds[code(name)]}
        return products

    @model_validator(mode="after")
    def _references(self) -> Self:
        _require_distinct(["base", *(one.name for one in self.sensitivities)], "sensitivity")
        _require_distinct(list(map(plain, self.group_by)), "group_by column")
        _require_distinct(list(self.plans), "plan code")
        known = sorted({name for one in self.products.values() for name in one.decrements})
        for sensitivity in self.sensitivities:
            for name in sensitivity.decrement_multiplier.keys() - known:
                raise ValueError(
                    f"sensitivity '{sensitivity.name}': decrement_multiplier names the unknown "
                    f"decrement '{name}'; the products have {listing(known) or 'none'}."
                    f"{suggest(name, known)}"
                )
        for plan, name in self.plans.items():
            if name not in self.products:
                raise ValueError(
                    f"plans.{plan}: '{name}' is not a product; the job has "
                    f"{listing(self.products)}.{suggest(name, self.products)}"
                )
        return self


# These choose where and how fast a job runs, never what it gives.
RUNNING_KEYS = {"workers", "scheduler", "timeout", "partition_rows", "max_rejected", "output"}
