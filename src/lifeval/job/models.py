"""The job file."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from lifeval import limits
from lifeval.contracts.reserves import MethodName
from lifeval.errors import listing, suggest
from lifeval.formats.names import code, plain
from lifeval.job.accounts import Fund
from lifeval.job.assumptions import Currency, FundDraws, Mortality, Rates
from lifeval.job.fields import (
    Amount,
    Block,
    ColumnEntry,
    EarlierResult,
    Output,
    Path,
    PortfolioFormat,
    Probability,
    Seed,
    as_list,
)
from lifeval.job.ifrs17 import Ifrs17
from lifeval.job.products import BUILT_IN, KINDS, Product, require_distinct, require_known
from lifeval.job.schedules import one_or_more
from lifeval.job.shocks import Grid, Sensitivity
from lifeval.warning_codes import CODES

Code = str | int | bool | float | datetime.date
Codes = Annotated[
    list[Code],
    Field(min_length=1),
    BeforeValidator(as_list, json_schema_input_type=Code | list[Code]),
]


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


class Booked(Block):
    """The reserve to book: each policy at no less than its floors, on the worst basis."""

    worst_of: Annotated[list[str], Field(min_length=1), one_or_more] = ["base"]
    """Names of bases. Each group takes the highest."""
    by: Annotated[list[str], one_or_more] | None = None
    """Some of group_by; all of them by default."""
    floor_at_zero: Literal["group", "policy", "none"] = "group"


class Simulation(Block):
    """Draw lifetimes as well as rates."""

    trials: Annotated[int, Field(ge=1, le=limits.TRIALS)] = 1000
    seed: Seed = 1


class Risk(Block):
    levels: Annotated[
        list[Annotated[float, Field(gt=0, le=0.999999)]], Field(min_length=1, max_length=20)
    ] = [0.75, 0.95, 0.995]
    """Of the quantiles and tail means."""
    key_rates: Annotated[
        list[Annotated[int, Field(ge=1, le=limits.TERM)]], Field(max_length=60)
    ] = []
    """Years from the valuation date, at which DV01 is parted."""

    @field_validator("key_rates")
    @classmethod
    def _rising(cls, years: list[int]) -> list[int]:
        if years != sorted(set(years)):
            raise ValueError("the years must rise from one to the next, as in [1, 5, 10, 20].")
        return years


class Controls(Block):
    """Checks on the export's size. If one fails, nothing is published."""

    rows: Annotated[int, Field(ge=0)] | None = None
    """The rows to be read."""
    sum_assured: Amount | None = None
    """Sum assured × count, over the rows read."""
    max_change: Annotated[float, Field(ge=0, lt=5)] | None = None
    """The largest share by which a product's rows or sum assured valued may change."""
    against: EarlierResult = "previous"
    """The result since which: the latest earlier one of the output, or a path."""


class Job(Block):
    """A lifeval job. Paths start at the job file's folder, and rates are decimals."""

    extends: Annotated[list[str], one_or_more, Field(exclude=True)] = []
    """Other job files. Later ones, and then this one, win key by key."""
    portfolio: Annotated[list[Path], Field(min_length=1), one_or_more] | None = None
    """A file, folder, glob or URL, or a list of them."""
    output: Output | None = None
    """The result folder; {date} is the valuation date."""
    valuation_date: datetime.date | None = None
    age_basis: Literal["last_birthday", "nearest_birthday"] = "last_birthday"
    time_in_force: Literal["whole_months", "daily"] = "whole_months"
    """daily values at the close of the valuation date, between two monthly anniversaries."""
    currency: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    """That of the job's amounts and of all results, such as IDR."""
    keep_inputs: bool = False
    """Copy the job, its tables and the portfolio into the result's inputs/."""
    accept_warnings: Annotated[list[str], one_or_more] = []
    """Codes of warnings that are then shown in run.json alone."""
    group_by: Annotated[list[str], one_or_more] = ["product"]
    max_rejected: Annotated[int, Field(ge=0)] | Annotated[float, Field(ge=0, le=1)] | None = None
    """Fail the run above this many rejected rows: a count, or with a decimal point a share of
    the rows that are not excluded."""
    workers: Annotated[int, Field(ge=1, le=limits.WORKERS)] | None = None
    """Local worker processes; chosen from the size of the book by default."""
    scheduler: str | None = None
    """A Dask scheduler's address, or the path of its scheduler file."""
    partition_rows: Annotated[int, Field(ge=1)] | None = None
    """The rows in each task; chosen from the book and the cluster by default."""
    timeout: Annotated[float, Field(gt=0)] = 120.0
    """Seconds that a cluster may go without running a task, or its scheduler without answering."""
    where: dict[str, Codes] = {}
    """Keep only the rows with these values in these columns."""
    exclude: dict[str, Codes] = {}
    """Leave out the rows with these values in these columns."""
    ignore_columns: Annotated[list[str], one_or_more] = []
    """Portfolio columns that are unused on purpose. * stands for any text, and ? for a letter."""
    columns: dict[str, ColumnEntry] = {}
    """lifeval's name = the portfolio's name."""
    defaults: dict[str, str | int | float | datetime.date] = {}
    """For a column that the portfolio lacks, or its empty cells. "" says that the usual
    meaning of an empty cell is meant."""
    plans: dict[str, str] = {}
    """Plan code = product."""
    sexes: dict[str, Literal["M", "F"]] = {}
    """The portfolio's own code = M or F."""
    controls: Controls = Controls()
    format: PortfolioFormat = PortfolioFormat()
    mortality: Mortality
    rates: Rates
    currencies: Annotated[dict[str, Currency], Field(max_length=limits.CURRENCIES)] = {}
    """The others that rows may be in."""
    funds: Annotated[dict[str, Fund], Field(max_length=limits.FUNDS)] = {}
    products: dict[str, Product] = Field({}, validate_default=True)
    reserve: Reserve = Reserve()
    sensitivities: Annotated[list[Sensitivity], Field(max_length=limits.SENSITIVITIES)] = []
    grids: Annotated[list[Grid], Field(max_length=limits.GRIDS)] = []
    simulation: Simulation | None = None
    risk: Risk = Risk()
    booked: Booked | None = None
    ifrs17: Ifrs17 | None = None

    _file: str = PrivateAttr("the job")
    _locations: frozenset[str] = PrivateAttr(frozenset())
    _controls_waived: bool = PrivateAttr(False)
    # Numbers written as 120.000, by their key and value.
    _three_decimals: dict[tuple[str, float], str] = PrivateAttr({})

    @property
    def basis_names(self) -> list[str]:
        return ["base", *(sensitivity.name for sensitivity in self.sensitivities)]

    @property
    def shocks(self) -> list[tuple[str, Sensitivity]]:
        """Each sensitivity, and each grid's farthest point, with the word for it."""
        grids = [("grid", grid.farthest) for grid in self.grids]
        return [*(("sensitivity", one) for one in self.sensitivities), *grids]

    @property
    def has_accounts(self) -> bool:
        return any(product.account for product in self.products.values())

    @property
    def locations(self) -> frozenset[str]:
        """Its paths, URLs and addresses, which may hold credentials."""
        launching = self.output, self.scheduler, *(self.portfolio or ())
        return self._locations.union(filter(None, launching))

    @property
    def draws_funds(self) -> bool:
        return self.has_accounts and any(fund.volatility for fund in self.funds.values())

    def rate_blocks(self) -> Iterator[tuple[str, Rates]]:
        """Each, with its name in the job."""
        yield "rates", self.rates
        yield from (("sensitivities.rates", one.rates) for one in self.sensitivities if one.rates)
        yield from (
            (f"currencies.{name}.rates", one.rates) for name, one in self.currencies.items()
        )

    @model_validator(mode="after")
    def _markets(self) -> Self:
        if self.currencies and self.currency is None:
            raise ValueError('[currencies] needs the job\'s own, such as currency = "IDR".')
        require_distinct(
            [str(self.currency), *self.currencies] if self.currencies else [], "currency"
        )
        require_distinct(list(self.funds), "fund")
        if self.has_accounts and not self.funds:
            raise ValueError(
                "an account needs a fund. Add one, as [funds.equity] volatility = 0.2."
            )
        for name, product in self.products.items():
            if product.account and product.account.fund is not None:
                require_known(product.account.fund, [*self.funds], f"products.{name}.account.fund")
        for shock in self.sensitivities:
            for name in shock.currencies or ():
                require_known(name, [*self.currencies], f"sensitivity '{shock.name}': currencies")
        volatile = any(fund.volatility is not None for fund in self.funds.values())
        for where, block in self.rate_blocks():
            stated = isinstance(block, FundDraws) and (block.scenarios, block.seed) != (None, None)
            if stated and (not volatile or where.startswith("currencies")):
                raise ValueError(
                    f"{where}: with this model, scenarios and seed serve only a fund's volatility, "
                    "and only in the job's own currency. Remove them."
                )
        return self

    def _require_products(self, sensitivity: Sensitivity) -> None:
        where = f"sensitivity '{sensitivity.name}': products"
        for name, shock in sensitivity.products.items():
            require_known(name, list(self.products), where)
            for cause in shock.decrement_multiplier or ():
                decrements = list(self.products[name].decrements)
                require_known(cause, decrements, f"{where}.{name}.decrement_multiplier")

    def rejects_too_many(self, rejected: int, kept: int) -> bool:
        """`kept` rows are those that are not excluded."""
        if self.max_rejected is None or not rejected:
            return False
        measure = rejected if isinstance(self.max_rejected, int) else rejected / kept
        return measure > self.max_rejected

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
        products = {**{kind: {} for kind in BUILT_IN if code(kind) not in named}, **products}
        require_distinct(list(products), "product")
        for name, product in products.items():
            if isinstance(product, dict) and product.get("kind") is None:
                if code(name) not in kinds:
                    raise ValueError(f"'{name}' needs the key 'kind': one of {listing(KINDS)}.")
                products[name] = {**product, "kind": kinds[code(name)]}
        return products

    @model_validator(mode="after")
    def _references(self) -> Self:
        require_distinct(self.basis_names, "sensitivity")
        require_distinct(list(map(plain, self.group_by)), "group_by column")
        require_distinct(list(self.plans), "plan code")
        known = sorted({name for one in self.products.values() for name in one.decrements})
        require_distinct([grid.name for grid in self.grids], "grid")
        if len({shift for grid in self.grids for shift in grid.rate_shift}) > limits.GRID_POINTS:
            raise ValueError(f"the grids have over {limits.GRID_POINTS:,} rate shifts. Use fewer.")
        for kind, sensitivity in self.shocks:
            for name in sensitivity.decrement_multiplier.keys() - known:
                raise ValueError(
                    f"{kind} '{sensitivity.name}': decrement_multiplier names the unknown "
                    f"decrement '{name}'; the products have {listing(known) or 'none'}."
                    f"{suggest(name, known)}"
                )
            self._require_products(sensitivity)
        for name in self.accept_warnings:
            if name not in CODES:
                raise ValueError(
                    f"accept_warnings: '{name}' is not a warning's code.{suggest(name, CODES)}"
                )
        for name in self.booked.worst_of if self.booked else ():
            require_known(name, self.basis_names, "booked.worst_of")
        if self.ifrs17 is not None:
            self.ifrs17.require_fitting(self.products, self.sensitivities)
        for plan, name in self.plans.items():
            if name not in self.products:
                raise ValueError(
                    f"plans.{plan}: '{name}' is not a product; the job has "
                    f"{listing(self.products)}.{suggest(name, self.products)}"
                )
        return self


# These choose where and how fast a job runs, never what it gives.
RUNNING_KEYS = {
    "workers",
    "scheduler",
    "timeout",
    "partition_rows",
    "max_rejected",
    "output",
    "controls",
}
