"""Valuing one admitted batch on a share of the bases, and summing it by group."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lifeval.arrays import Floats
from lifeval.batch.partition import Share
from lifeval.batch.plan import Plan
from lifeval.valuation.admission import Admitted
from lifeval.valuation.book_warnings import count_currencies
from lifeval.valuation.cashflows import flow_names, treaty_flows
from lifeval.valuation.outliers import count_largest
from lifeval.valuation.policy_tables import policies_table
from lifeval.valuation.rows import Valued, grouping_of
from lifeval.valuation.shocked_reserves import shocked_reserves
from lifeval.valuation.totals import SUMMED, GroupSums, Totals, group_rows


def _trimmed(flows: Floats) -> Floats:
    """Without the months after the last flow."""
    return flows[..., : np.flatnonzero(flows.any(axis=(0, 1))).max(initial=0) + 1].copy()


def _stacked(by_basis: list[Floats], shape: tuple[int, ...]) -> Floats:
    """One array, its last axis padded with zeros. The list is emptied."""
    whole = np.zeros((*shape, max((array.shape[-1] for array in by_basis), default=1)))
    while by_basis:
        array = by_basis.pop()
        whole[len(by_basis), ..., : array.shape[-1]] = array
    return whole


def sum_batch(
    admitted: Admitted, plan: Plan, share: Share, writers: dict[int, Any], first_row: int
) -> Totals:
    book, bases, prices = admitted.book, plan.bases, admitted.prices
    groups, group = group_rows(admitted.keys, plan.layout.group_by, len(book))
    plan.group_limit.require(groups)
    numbers = range(len(bases))[share.bases]
    sums = np.zeros((len(numbers), len(groups), len(SUMMED)))
    flows: list[Floats] = []
    by_scenario: list[Floats] = []
    forecast: list[Floats] = []
    loss: Floats = np.zeros(plan.simulation[0] if plan.simulation else 0)
    grouping = grouping_of(prices, group, len(groups))
    add_up = GroupSums(group, grouping, plan.layout.booking)
    earlier = None
    for position, number in enumerate(numbers if len(book) else ()):
        valued = Valued(prices, bases[number], number, grouping, earlier)
        if earlier is None and valued.basis.economy is bases[0].economy and not valued.basis.move:
            earlier = valued.reserving
        assert valued.flows is not None
        sums[position] = add_up.of(valued)
        flows.append(_trimmed(valued.flows.values))
        by_scenario.append(valued.flows.by_scenario)
        if number == 0:
            insured = valued.amounts["sum_assured"]
            admitted.tallies.update(count_largest(admitted.keys, insured, valued.reserve))
            if plan.layout.currencies:
                admitted.tallies.update(count_currencies(book, valued.reserve, plan.layout))
            forecast.append(_trimmed(valued.flows.forecast()))
        if number in writers:
            writers[number].write_table(
                policies_table(admitted.keys, valued.columns, plan.overview, coded=True)
            )
        if number == 0 and plan.simulation is not None:
            from lifeval.valuation.simulating import (  # Numba is slow to import
                Trials,
                simulated_loss,
            )

            loss = simulated_loss(valued, first_row + admitted.rows, Trials(*plan.simulation))
    shocks, means = plan.shocks
    shocked = shocked_reserves(prices, group, len(groups), shocks[share.shocks(len(shocks))], means)
    rows = len(flow_names(bases[0].contracts, len(bases[0].economy.currencies)))
    sides = 1 + bool(treaty_flows(bases[0].contracts))
    kinds = pc.value_counts(admitted.rejected["kind"]).to_pylist()
    reasons = Counter({one["values"]: one["counts"] for one in kinds})
    return Totals(
        groups,
        sums,
        _stacked(flows, (*sums.shape[:2], rows)),
        _stacked(by_scenario, (*sums.shape[:2], sides)),
        shocked[:, :, None],
        _stacked(forecast, (int(share.number == 0), len(groups), rows)),
        loss,
        Counter(admitted.counts),
        admitted.notes,
        reasons,
        admitted.tallies,
    )
