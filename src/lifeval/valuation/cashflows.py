"""Reading the groups' expected cash flows by name."""

import datetime
from dataclasses import dataclass
from itertools import product, starmap
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Floats, Ints
from lifeval.contracts.contract import Contract
from lifeval.contracts.names import (
    BENEFITS,
    COMMISSION,
    EXPENSES,
    PREMIUMS,
    TREATY_ACCOUNTS,
    benefit_flow,
)
from lifeval.engine.flows import IN_FORCE, GroupFlows, Grouping, loss_row
from lifeval.inputs.portfolio.anniversaries import anniversary, day_number
from lifeval.valuation.basis import Basis


def benefit_flows(contracts: tuple[Contract, ...]) -> list[str]:
    """Death, each decrement, maturity, survival and income."""
    causes = dict.fromkeys(cause.name for contract in contracts for cause in contract.causes)
    return list(map(benefit_flow, dict.fromkeys([*causes, "maturity", "survival", "income"])))


def treaty_flows(contracts: tuple[Contract, ...]) -> list[str]:
    return list(TREATY_ACCOUNTS) * any(contract.treaty for contract in contracts)


def flow_names(contracts: tuple[Contract, ...], currencies: int) -> list[str]:
    """The rows of a group's flows. Expenses are there without their commission."""
    treaties = treaty_flows(contracts)
    losses = product(range(currencies), (False, True)[: 1 + bool(treaties)], (False, True))
    named = PREMIUMS, EXPENSES, COMMISSION, *benefit_flows(contracts), *treaties, IN_FORCE
    return [*named, *starmap(loss_row, losses)]


def blank_flows(
    basis: Basis, grouping: Grouping, scenarios: int = 0, timed: bool = False
) -> GroupFlows:
    economies = basis.economy.currencies
    names, months = flow_names(basis.contracts, len(economies)), max(e.months for e in economies)
    return GroupFlows(grouping, names, months, scenarios, timed)


@dataclass(frozen=True, eq=False)
class Flows:
    """`values` is groups × `flow_names` × months. Index it by one of those, or by an account."""

    values: Floats
    contracts: tuple[Contract, ...]

    def __getitem__(self, name: str) -> Floats:
        names = flow_names(self.contracts, 0)
        parts = {BENEFITS: benefit_flows(self.contracts), EXPENSES: [EXPENSES, COMMISSION]}
        first, *rest = (self.values[:, names.index(part)] for part in parts.get(name, [name]))
        return sum(rest, first)

    def fixed_loss(self, months: int, spread: bool, currency: int, ceded: bool = False) -> Floats:
        """Outgo less income that is the same in every scenario: groups × an economy's points."""
        row = flow_names(self.contracts, currency + 1).index(loss_row(currency, ceded, False))
        loss = self.values[:, row : row + 1 + spread, : months + 1]
        padded = np.pad(loss, [(0, 0), (0, 0), (0, months + 1 - loss.shape[2])])
        return padded.reshape(len(loss), (1 + spread) * (months + 1))


def dates_from(valuation_date: datetime.date | None, months: Ints) -> Any:
    """The dates so many months on, as an Arrow array. From a month's end they are month ends."""
    if valuation_date is None or not len(months):
        return pa.nulls(len(months), pa.date32())
    at_end = (valuation_date + datetime.timedelta(1)).day == 1
    days = anniversary(np.array([day_number(valuation_date) + at_end]), months) - at_end
    return pa.array(days.astype(np.int32)).cast(pa.date32())
