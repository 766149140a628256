"""Reading the groups' expected cash flows by name."""

import datetime
from dataclasses import dataclass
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
    benefit_flow,
)
from lifeval.engine.flows import OWN_ROWS, RESPONDING, WITHIN_MONTH
from lifeval.inputs.portfolio.anniversaries import anniversary, day_number


def benefit_flows(contracts: tuple[Contract, ...]) -> list[str]:
    """Death, each decrement, maturity, survival and income."""
    causes = dict.fromkeys(cause.name for contract in contracts for cause in contract.causes)
    return list(map(benefit_flow, dict.fromkeys([*causes, "maturity", "survival", "income"])))


def flow_names(contracts: tuple[Contract, ...]) -> list[str]:
    """The rows of a group's flows. Expenses are there without their commission."""
    return [PREMIUMS, EXPENSES, COMMISSION, *benefit_flows(contracts), *OWN_ROWS]


@dataclass(frozen=True, eq=False)
class Flows:
    """`values` is groups × `flow_names` × months. Index it by one of those, or by an account."""

    values: Floats
    contracts: tuple[Contract, ...]

    def __getitem__(self, name: str) -> Floats:
        names = flow_names(self.contracts)
        parts = {BENEFITS: benefit_flows(self.contracts), EXPENSES: [EXPENSES, COMMISSION]}
        first, *rest = (self.values[:, names.index(part)] for part in parts.get(name, [name]))
        return sum(rest, first)

    def fixed_loss(self, months: int, spread: bool) -> Floats:
        """Outgo less income that is the same in every scenario: groups × an economy's points."""
        at_ends = self[BENEFITS] + self[EXPENSES] - self[PREMIUMS]
        halves = [at_ends - self[RESPONDING] - self[WITHIN_MONTH], *[self[WITHIN_MONTH]] * spread]
        padding = [(0, 0), (0, max(months + 1 - at_ends.shape[1], 0))]
        return np.hstack([np.pad(half, padding)[:, : months + 1] for half in halves])


def dates_from(valuation_date: datetime.date | None, months: Ints) -> Any:
    """The dates so many months on, as an Arrow array. From a month's end they are month ends."""
    if valuation_date is None or not len(months):
        return pa.nulls(len(months), pa.date32())
    at_end = (valuation_date + datetime.timedelta(1)).day == 1
    days = anniversary(np.array([day_number(valuation_date) + at_end]), months) - at_end
    return pa.array(days.astype(np.int32)).cast(pa.date32())
