"""The job's settings for an IFRS 17 close."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lifeval.contracts.components import Units
from lifeval.job.fields import Block, Probability
from lifeval.job.products import Product, require_distinct, require_known
from lifeval.job.schedules import one_or_more
from lifeval.job.shocks import Sensitivity


class RiskAdjustment(Block):
    share: Probability | None = None
    """Of the value of claims."""
    basis: str | None = None
    """A sensitivity: the value on that, less the value on the base."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.one_of("share", "basis")
        return self


class Portfolio(Block):
    products: Annotated[list[str], Field(min_length=1), one_or_more]
    risk_adjustment: RiskAdjustment
    units: Units = "sum_assured"
    """The measure of cover, for each life in force."""
    model: Literal["general", "paa"] = "general"
    """paa is the premium allocation approach."""


class Ifrs17(Block):
    first_cohort: Annotated[int, Field(ge=1800, le=2200)] | None = None
    """Earlier years of issue join it."""
    sets: Annotated[list[str], Field(max_length=8), one_or_more] = []
    """Further portfolio columns that divide a set, for the onerous test."""
    oci: bool = False
    """Show the effect of rates other than the locked-in ones outside profit."""
    portfolios: Annotated[dict[str, Portfolio], Field(min_length=1)]

    @property
    def portfolio_of(self) -> dict[str, str]:
        """By product."""
        return {one: name for name, block in self.portfolios.items() for one in block.products}

    def require_fitting(self, products: dict[str, Product], shocks: list[Sensitivity]) -> None:
        require_distinct(list(self.portfolios), "portfolio")
        require_distinct(
            ["product", "cohort", "profitability", "currency", *self.sets], "ifrs17.sets column"
        )
        for name, block in self.portfolios.items():
            where = f"ifrs17.portfolios.{name}"
            for product in block.products:
                require_known(product, list(products), f"{where}.products")
                if self.portfolio_of[product] != name:
                    raise ValueError(f"{where}: '{product}' is in another portfolio too. Keep one.")
                if products[product].responds:
                    raise ValueError(
                        f"{where}: '{product}' has an account, a bonus or a dynamic decrement, and "
                        "is not measured here. Take it out: the close names it with its reserve."
                    )
                if block.model == "paa" and products[product].investment:
                    raise ValueError(
                        f"{where}: '{product}' has investment, so remove model = \"paa\"."
                    )
            if (basis := block.risk_adjustment.basis) is not None:
                named = {shock.name: shock for shock in shocks}
                require_known(basis, list(named), f"{where}.risk_adjustment.basis")
                if named[basis].moves_markets:
                    raise ValueError(
                        f"{where}: the basis '{basis}' shocks rates, and a risk adjustment is for "
                        "other risks. Name a sensitivity that does not."
                    )
