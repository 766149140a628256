"""One full set of assumptions, and valuing cells on it with either evaluator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lifeval.arrays import Flags, Floats
from lifeval.contracts.contract import Contract
from lifeval.contracts.describe import describe
from lifeval.contracts.payments import Description, Line
from lifeval.contracts.policies import Cells
from lifeval.contracts.reserves import Legs, Method, Values
from lifeval.contracts.shocks import MarketMove
from lifeval.engine.flows import GroupFlows
from lifeval.engine.holdings import Holdings
from lifeval.engine.moments.values import UnitValues
from lifeval.errors import InputError
from lifeval.inputs.portfolio.layout import Layout
from lifeval.rates.economy import Economy
from lifeval.rates.funds import Fund
from lifeval.rates.scenarios import ScenarioSet
from lifeval.valuation.shocks import MeanFactors, Shocks

if TYPE_CHECKING:
    from lifeval.engine.paths.values import Walked


def needs_paths(contract: Contract, one_scenario: bool) -> bool:
    """Whether a product goes to the paths evaluator, and not to the moments.

    The moments take only flows that are fixed, in one state, and end at exit. They are the
    quicker, unless the product needs monthly steps and there is only one scenario.
    """
    quicker = one_scenario and not contract.exits_uniformly
    fixed = not (contract.responds or contract.pays_after_exit or contract.outlives_first_death)
    return quicker or not fixed


@dataclass(frozen=True, eq=False)
class Assumptions:
    """One basis, with its whole scenario set. Bases on equal rates share one set."""

    name: str
    contracts: tuple[Contract, ...]
    scenarios: ScenarioSet
    per_policy: bool
    move: MarketMove | None = None


@dataclass(frozen=True, eq=False)
class Valuation:
    """What a run values, and on which bases; the first is `base`. `levels` are those of its
    quantiles."""

    layout: Layout
    assumptions: tuple[Assumptions, ...]
    method: Method
    levels: tuple[float, ...]
    shocks: Shocks

    @property
    def spread(self) -> bool:
        """Whether any benefit is paid within a month, and not at one of its ends."""
        return any(one.benefit_timing == "immediate" for one in self.assumptions[0].contracts)

    @cached_property
    def shifted_means(self) -> MeanFactors:
        shifts, scenarios = self.shocks.shifts, self.assumptions[0].scenarios
        sets = scenarios.currencies if shifts else ()
        return MeanFactors(shifts, tuple(one.means(list(shifts), self.spread) for one in sets))


@dataclass(frozen=True, eq=False)
class Basis:
    """`contracts` and `on_paths` are in the order of the product codes.

    `bumped` holds the economy one basis point up and down, where a DV01 needs a new valuation.
    """

    name: str
    contracts: tuple[Contract, ...]
    on_paths: tuple[bool, ...]
    economy: Economy
    method: Method
    bumped: tuple[Economy, ...] = ()
    move: MarketMove | None = None

    @property
    def has_account(self) -> Flags:
        """By product."""
        return np.array([contract.account is not None for contract in self.contracts])

    def agrees_on(self, product: int, other: "Basis") -> bool:
        """Whether both give a product the same values. All bases of a job have one method."""
        same = self.economy is other.economy and self.move == other.move
        return same and self.contracts[product] is other.contracts[product]

    def economy_of(self, description: Description) -> Economy:
        return self.economy.currencies[description.currency]

    def describe(
        self, cells: Cells, legs: Legs | None, products: Flags | None = None, net: bool = False
    ) -> Iterator[Description]:
        """Every cell of the flagged `products`, or of all, once. The cells must have passed
        `coverage.faults`. If `net`, the legs include those of treaties."""
        for code, positions, members in cells.by_product():
            if products is None or products[code]:
                for part in describe(self.contracts[code], legs, code, positions, members, net):
                    self._require_months(part)
                    yield part

    def _require_months(self, description: Description) -> None:
        economy, months = self.economy_of(description), description.months_left.max()
        sources: list[Economy | Fund] = [economy]
        if description.account is not None and economy.scenarios is not None:
            sources.append(economy.scenarios.funds[description.account.fund])
        for source in (source for source in sources if months > source.months):
            priced = " (premiums are priced over the whole term)" * (description.account is None)
            raise InputError(
                f"{source.source} is too short: it ends at month {source.months}, and a policy of "
                f"product '{self.contracts[description.product].name}' needs month {months}"
                f"{priced}. The scenarios must cover that."
            )

    def walk(
        self,
        description: Description,
        holdings: Holdings,
        variance: bool,
        flows: GroupFlows | None,
        others: Sequence[Economy] = (),
    ) -> "Walked":
        """On its own economy, and for the means alone on some `others`."""
        from lifeval.engine.paths.values import walk_holdings  # Numba is slow to import

        sets = (one.currencies[description.currency].scenarios for one in (self.economy, *others))
        own, *rest = (scenarios for scenarios in sets if scenarios is not None)
        return walk_holdings(description, own, holdings, variance, flows, rest)

    def unit_values(self, cells: Cells, legs: Legs, products: Flags | bool = True) -> Values:
        """Each cell's present values per unit amount, before anything due today is paid. An
        account has none, as it is not linear in the amounts."""
        units, ones = UnitValues(len(cells)), np.ones(len(cells))
        for description in self.describe(cells, legs, products & ~self.has_account):
            if not self.on_paths[description.product]:
                units.add(description, self.economy_of(description), variance=False, tally=None)
                continue
            amounts = {leg.amount: ones for leg in description.legs}
            each = Holdings(len(cells), np.arange(len(cells)), ones, amounts)
            walked = self.walk(description, each, variance=False, flows=None)
            for line, present in walked.present.items():
                units.later[line][walked.held] = present

        def value(amount: str, account: str) -> Floats:
            line: Line = amount, account
            return units.due_now[line] + units.later[line]

        return value
