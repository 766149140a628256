"""Expected cash flows by group and month, which both evaluators add to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lifeval.arrays import Floats, Ints, distinct, is_one, sums_by, times
from lifeval.engine.holdings import Holdings

IN_FORCE = "in_force"


def loss_row(currency: int, ceded: bool, within_month: bool) -> str:
    """A row beside the flows that the legs name. It has outgo less income, of those that are the
    same in every scenario: gross or ceded, and paid at a month's end or within it."""
    return f"loss {currency} {ceded} {within_month}"


@dataclass(frozen=True, eq=False)
class Pairs:
    """The distinct pairs of cell and group among the holdings, in order of cell."""

    of_holding: Ints
    cell: Ints
    group: Ints
    first_of_cell: Ints


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each holding's cell and group. It serves every basis."""

    cell: Ints
    cells: int
    group: Ints
    groups: int
    _totals: dict[Holdings, dict[Any, Floats]] = field(default_factory=dict)

    @cached_property
    def pairs(self) -> Pairs:
        of_cell = np.zeros(self.cells, np.int64)
        of_cell[self.cell] = self.group
        if np.array_equal(of_cell[self.cell], self.group):
            return Pairs(self.cell, np.arange(self.cells), of_cell, np.arange(self.cells + 1))
        first, pair = distinct([self.cell, self.group])
        cell = self.cell[first]
        return Pairs(pair, cell, self.group[first], cell.searchsorted(np.arange(self.cells + 1)))

    def total(
        self, holdings: Holdings, amounts: tuple[str, ...], settled: bool | None = None
    ) -> Floats:
        """Each pair's sum of lives × these amounts, over all holdings or those that are `settled`
        or not. Bases that value the same holdings share it."""
        if holdings not in self._totals:
            self._totals.clear()
        totals = self._totals.setdefault(holdings, {})
        if holdings.settled is None:
            assert not settled
            settled = None
        # Several amounts are often one array, or 1.
        columns = [column for name in amounts if not is_one(column := holdings.amounts[name])]
        if (key := (*sorted(map(id, columns)), settled)) not in totals:
            weight = (
                holdings.lives
                if settled is None
                else holdings.lives * (holdings.settled == settled)
            )
            for column in columns:
                weight = times(column, weight)
            totals[key] = sums_by(self.pairs.of_holding, weight, len(self.pairs.group))
        return totals[key]


class GroupFlows:
    """`values[group, row, month]`, with a row for each of `names`.

    For flows that depend on the scenario, `by_scenario[group, side, scenario]` is their mean loss:
    gross and, if there is a row for it, ceded.
    `on_time`, where it is wanted, is the part of `values` that falls in the month that ends then:
    that of settled holdings, but for benefits at the start of the month of exit or within it. All
    else falls in the month that starts then.
    For the flows of a single row, `worth[month]` is its gross mean by month of payment.
    """

    def __init__(
        self,
        grouping: Grouping,
        names: Sequence[str],
        months: int,
        scenarios: int,
        timed: bool = False,
    ):
        self.grouping, self.row = grouping, {name: row for row, name in enumerate(names)}
        self.values = np.zeros((grouping.groups, len(names), months + 1))
        self.on_time = np.zeros_like(self.values) if timed else None
        self.by_scenario = np.zeros(
            (grouping.groups, 1 + (loss_row(0, True, False) in names), scenarios)
        )
        self.worth: Floats = np.zeros(months + 1)
        # One row is at two durations at most.
        self.traced = len(grouping.cell) <= 2

    @property
    def nbytes(self) -> int:
        return self.values.nbytes * (1 + (self.on_time is not None)) + self.by_scenario.nbytes

    def blank(self) -> "GroupFlows":
        months, scenarios = len(self.worth) - 1, self.by_scenario.shape[2]
        return GroupFlows(
            self.grouping, list(self.row), months, scenarios, self.on_time is not None
        )

    def add(self, other: "GroupFlows") -> None:
        self.values += other.values
        self.by_scenario += other.by_scenario
        self.worth += other.worth
        if self.on_time is not None and other.on_time is not None:
            self.on_time += other.on_time

    def forecast(self) -> Floats:
        """By the month in which each flow falls, from 1: groups × rows × (months + 2)."""
        on_time = np.zeros_like(self.values) if self.on_time is None else self.on_time
        months = np.zeros((*self.values.shape[:2], self.values.shape[2] + 1))
        months[..., 1:] = self.values - on_time
        months[..., 1:-1] += on_time[..., 1:]
        return months
