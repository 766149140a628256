"""The reserve of each group under many shocks, as cheaply as is exact.

Under the gross premium method, a product whose flows ignore the rates has the reserve

    Σ (its flows + (expense multiple − 1) × its initial and maintenance expenses) × mean factors,

so it needs one pass for each set of exit rates, and none for a shock of the rates alone: the base
basis has those flows already. Any other product is valued again, for its mean alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lifeval.arrays import Floats, Ints, constant, distinct, sums_by
from lifeval.contracts.names import EXPENSES, POLICY, SUM_ASSURED
from lifeval.engine.moments.tally import Tally
from lifeval.engine.moments.values import add_flows
from lifeval.rates.economy import Economy
from lifeval.valuation.basis import Basis, Valuation
from lifeval.valuation.cashflows import Flows, blank_flows
from lifeval.valuation.pricing import Prices
from lifeval.valuation.reserving import Reserving
from lifeval.valuation.rows import grouping_of
from lifeval.valuation.shocks import MeanFactors, Shock


def has_fixed_flows(basis: Basis, product: int) -> bool:
    return not (basis.method.reprices or basis.contracts[product].responds)


def alike_shocks(base: Basis, product: int, shocks: Sequence[Shock]) -> list[list[int]]:
    """For each pass over a product's rows, the numbers of the shocks that it serves."""
    fixed, alike = has_fixed_flows(base, product), dict[object, list[int]]()
    for number, shock in enumerate(shocks):
        if not (fixed and shock.of_rates_alone):
            exits = shock.multiples.of_exits(base.contracts[product])
            alike.setdefault(exits if fixed else (exits, shock.shift), []).append(number)
    return list(alike.values())


def base_flows_part(flows: Flows, valuation: Valuation) -> Floats:
    """What `shocked_reserves` leaves to the base basis's `flows`: shocks × groups."""
    reserves = np.zeros((len(valuation.shocks.points), len(flows.values)))
    for currency, scenarios in enumerate(valuation.assumptions[0].scenarios.currencies):
        loss = flows.fixed_loss(scenarios.months, valuation.spread, currency)
        for number, shock in enumerate(valuation.shocks.points):
            if shock.of_rates_alone and not valuation.method.reprices:
                reserves[number] += loss @ valuation.shifted_means.of(shock, currency)
    return reserves


def shocked_reserves(
    prices: Prices, group: Ints, groups: int, shocks: Sequence[Shock], means: MeanFactors
) -> Floats:
    """Shocks × groups, but for `base_flows_part`. NaN where a row has no net premium."""
    base, book, reserves = prices.bases[0], prices.book, np.zeros((len(shocks), groups))
    examples, kind = distinct([book.cells.product, book.cells.currency])
    for own_kind, example in enumerate(examples if shocks else ()):
        product, currency = int(book.cells.product[example]), int(book.cells.currency[example])
        if not (passes := alike_shocks(base, product, shocks)):
            continue
        rows = np.flatnonzero(kind[book.cell] == own_kind)
        first, place = distinct([group[rows]])
        own = _in_one_currency(prices, rows, currency)
        valuer = _Product(own, product, place, partial(means.of, currency=currency))
        value = valuer.by_flows if has_fixed_flows(base, product) else valuer.by_valuing
        for numbers in passes:
            parts = value(shocks[numbers[0]])
            for number in numbers:
                reserve, overheads = parts(shocks[number])
                extra = (shocks[number].multiples.expenses - 1) * overheads
                reserves[number, group[rows[first]]] += reserve + extra
    return reserves


def _in_one_currency(prices: Prices, rows: Ints, currency: int) -> Prices:
    """These rows, as if theirs were the job's only currency."""
    book, base = replace(prices.book, premium=prices.contract_premium).take(rows), prices.bases[0]
    cells = replace(book.cells, currency=constant(0, len(book.cells)))
    base = replace(base, economy=base.economy.currencies[currency])
    return Prices(replace(book, cells=cells), (base,), prices.issue_year)


# For a shock, each group's reserve at the base's expenses, and the value of the expenses that move.
_Parts = Callable[[Shock], tuple[Floats, Floats]]


class _Product:
    """One product's rows, with each one's place among the groups that have any."""

    def __init__(
        self, prices: Prices, product: int, group: Ints, means: Callable[[Shock], Floats]
    ) -> None:
        self.prices, self.product, self.means = prices, product, means
        self.base, self.cells = prices.bases[0], prices.positions.cells
        self.grouping = grouping_of(prices, group, int(group.max()) + 1)

    def _with_exits(self, shock: Shock, economy: Economy) -> Basis:
        contracts = list(self.base.contracts)
        exits = replace(shock.multiples, expenses=1.0)
        contracts[self.product] = exits.applied_to(contracts[self.product])
        return replace(self.base, contracts=tuple(contracts), economy=economy)

    def by_flows(self, shock: Shock) -> _Parts:
        """For all shocks with this one's exits."""
        economy, walked = self.base.economy, self.base.on_paths[self.product]
        basis = self._with_exits(shock, economy.mean_curve() if walked else economy)
        flows = blank_flows(basis, self.grouping)
        holdings = self.prices.holdings(0)
        for description in basis.describe(self.cells, basis.method.legs):
            if walked:
                basis.walk(description, holdings, False, flows)
            else:
                add_flows(description, economy, Tally(flows, holdings))
        loss = Flows(flows.values, basis.contracts).fixed_loss(economy.months, economy.spread, 0)
        overheads, means = flows.values[:, flows.row[EXPENSES], : economy.months + 1], self.means
        return lambda one: (loss @ means(one), overheads @ means(one)[: economy.months + 1])

    def by_valuing(self, shock: Shock) -> _Parts:
        """For all shocks with this one's exits and rates."""
        base, prices, grouping = self.base.economy, self.prices, self.grouping
        scenarios = base.scenarios and replace(base.scenarios, shift=shock.shift)
        economy = Economy(base.source, base.months, self.means(shock), scenarios=scenarios)
        basis, holdings = self._with_exits(shock, economy), prices.holdings(0)
        if basis.method.reprices:
            holdings = replace(holdings, amounts=prices.net_amounts(prices.on(basis)))
        valued = Reserving(self.cells, holdings, basis)
        reserve, overheads = (
            sums_by(grouping.group, values, grouping.groups)
            for values in (valued.reserve(), valued.present(EXPENSES, (POLICY, SUM_ASSURED)))
        )
        return lambda _: (reserve, overheads)
