"""The job's shocks: sensitivities and grids."""

import math
from typing import Annotated, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lifeval import limits
from lifeval.job.assumptions import Mortality, Rates
from lifeval.job.fields import Amount, Block, as_list
from lifeval.job.schedules import Shift, ShiftSchedule


class Multipliers(Block):
    mortality_multiplier: Amount = 1.0
    expense_multiplier: Amount = 1.0
    decrement_multiplier: dict[str, Amount] = {}


class ProductMultipliers(Block):
    """Each key that is given replaces the sensitivity's own, for one product."""

    mortality_multiplier: Amount | None = None
    expense_multiplier: Amount | None = None
    decrement_multiplier: dict[str, Amount] | None = None


class CurrencyShock(Block):
    rate_shift: ShiftSchedule | None = None
    """Replaces the sensitivity's own, for this currency."""
    exchange_multiplier: Annotated[float, Field(gt=0, le=1e6)] = 1.0


class Sensitivity(Multipliers):
    """A basis beside the base one. Shocks apply on top of a replaced block."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    rate_shift: ShiftSchedule = [0.0]
    """Added to every month's annual effective forward rate, by year from the valuation date."""
    products: dict[str, ProductMultipliers] = {}
    account_multiplier: Amount | None = None
    """Of every account value."""
    currencies: dict[str, CurrencyShock] | None = None
    rates: Rates | None = None
    """Replaces [rates]."""
    mortality: Mortality | None = None
    """Replaces [mortality]. A product with a mortality of its own keeps it."""
    per_policy: bool = False
    """Also write this basis's policy rows."""

    @property
    def moves_markets(self) -> bool:
        shifted = not isinstance(self.rate_shift, list) or any(self.rate_shift)
        return shifted or bool(self.rates or self.currencies)

    def in_currency(self, name: str) -> CurrencyShock:
        return (self.currencies or {}).get(name, CurrencyShock())

    def multipliers(self, product: str) -> Multipliers:
        keys = {key: getattr(self, key) for key in Multipliers.model_fields}
        own = self.products.get(product, ProductMultipliers())
        return Multipliers(**keys | own.model_dump(exclude_none=True))


def _distinct(values: list[float]) -> list[float]:
    for value in (value for number, value in enumerate(values) if value in values[:number]):
        raise ValueError(f"{value:g} is there twice. Keep one, and write decimals with a point.")
    return values


T = TypeVar("T")
Axis = Annotated[
    list[T],
    Field(min_length=1, max_length=limits.GRID_POINTS),
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
    AfterValidator(_distinct),
]


class Grid(Block):
    """The reserve under every combination of these shocks, on the base basis."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    rate_shift: Axis[Shift] = [0.0]
    """Each is added to every annual effective forward rate."""
    mortality_multiplier: Axis[Amount] = [1.0]
    expense_multiplier: Axis[Amount] = [1.0]
    decrement_multiplier: dict[str, Axis[Amount]] = {}

    @property
    def points(self) -> int:
        axes = self.rate_shift, self.mortality_multiplier, self.expense_multiplier
        return math.prod(map(len, [*axes, *self.decrement_multiplier.values()]))

    @property
    def farthest(self) -> Sensitivity:
        """Each axis's largest value that is a shock, for the checks that sensitivities have."""

        def largest(axis: list[float], usual: float = 1.0) -> float:
            return max(set(axis) - {usual}, default=usual)

        return Sensitivity(
            name=self.name,
            rate_shift=[largest(self.rate_shift, 0.0)],
            mortality_multiplier=largest(self.mortality_multiplier),
            expense_multiplier=largest(self.expense_multiplier),
            decrement_multiplier={k: largest(v) for k, v in self.decrement_multiplier.items()},
        )

    @model_validator(mode="after")
    def _size(self) -> Self:
        if self.points > limits.GRID_POINTS:
            raise ValueError(
                f"its axes make {self.points:,} points, above the limit of {limits.GRID_POINTS:,}. "
                "Use fewer values, or several grids."
            )
        return self
