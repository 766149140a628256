"""From the combined sums to the result tables: scenario totals, risk measures and cash flows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.arrays import Floats, sums_by
from lifeval.contracts.contract import Contract
from lifeval.contracts.names import BENEFITS, COMMISSION, EXPENSES, PREMIUMS
from lifeval.engine.flows import IN_FORCE
from lifeval.inputs.portfolio.layout import Booking, Layout
from lifeval.results.schema import (
    BOOKED_COLUMNS,
    FLOORS,
    RESERVED,
    TOTAL_COLUMNS,
    result_name,
)
from lifeval.valuation.basis import Valuation
from lifeval.valuation.booking import booked
from lifeval.valuation.cashflows import Flows, benefit_flows, dates_from, treaty_flows
from lifeval.valuation.risk_measures import Columns, Measures, ratio
from lifeval.valuation.sampling_checks import sampling_warnings
from lifeval.valuation.shock_tables import ShockTables
from lifeval.valuation.shocked_reserves import base_flows_part
from lifeval.valuation.tail_measures import tail_measures
from lifeval.valuation.totals import SUMMED, Totals, group_rows
from lifeval.warning_codes import coded_warning


@dataclass(frozen=True, eq=False)
class Aggregates:
    """The result tables by file stem. `simulated` has the measures of the simulated loss."""

    tables: dict[str, Any]
    simulated: dict[str, float | None] | None
    booked: dict[str, float] | None
    warnings: list[str]


def _with_change(columns: Columns, base: Floats | None) -> Columns:
    base = np.full_like(columns["reserve"], np.nan) if base is None else base
    change = columns["reserve"] - base
    percent = np.where(change == 0, 0.0, 100 * ratio(change, abs(base)))
    return {**columns, "reserve_change": change, "reserve_change_percent": percent}


def _table(basis: str, keys: dict[str, Any], columns: Columns) -> Any:
    size = len(next(iter(columns.values())))
    values = {
        result_name(name, keys): pa.array(one, from_pandas=True) for name, one in columns.items()
    }
    return pa.table({"basis": pa.repeat(basis, size), **keys, **values})


def aggregate(totals: Totals, valuation: Valuation) -> Aggregates:
    names = list(valuation.layout.group_by)
    order = np.arange(len(totals.groups))
    if names:
        order = pc.sort_indices(totals.groups, [(name, "ascending") for name in names]).to_numpy()
    keys = {name: totals.groups[name].take(order) for name in names}
    measures = Measures(valuation, totals.flows.shape[-1])
    tables: dict[str, list[Any]] = {
        n: [] for n in ("summary", "total", "distribution", "cashflows")
    }
    warnings, absent = [], valuation.layout.absent_results
    released = [name for name in TOTAL_COLUMNS if name in RESERVED]
    added = [n for n in TOTAL_COLUMNS if n not in RESERVED and n not in absent]
    for number, basis in enumerate(valuation.assumptions):
        flows = Flows(totals.flows[number, order], basis.contracts)
        columns, reserves = measures.of(
            totals.sums[number, order], flows, totals.by_scenario[number, order], basis.scenarios
        )
        if number == 0:
            base, base_reserves = columns["reserve"], reserves
        elif np.array_equal(totals.sums[number], totals.sums[0]) and base[-1:].any():
            text = f"Sensitivity '{basis.name}' changed nothing in the policies valued."
            warnings.append(coded_warning("idle_sensitivity", text))
        columns = _with_change(columns, base)
        tails = [name for name in columns if name.startswith(("quantile_", "cte_"))]
        columns = {name: columns[name] for name in [*released, *tails, *added]}
        columns |= dict.fromkeys(_absent_floors(basis.contracts), np.full(len(order) + 1, np.nan))
        tables["summary"].append(_table(basis.name, keys, {k: v[:-1] for k, v in columns.items()}))
        tables["total"].append(_table(basis.name, {}, {k: v[-1:] for k, v in columns.items()}))
        paired = np.array_equal(basis.scenarios.numbers, valuation.assumptions[0].scenarios.numbers)
        by_scenario = _with_change({"reserve": reserves}, base_reserves if paired else None)
        tables["distribution"].append(
            _table(basis.name, {"scenario": basis.scenarios.numbers}, by_scenario)
        )
        tables["cashflows"].append(_cashflows(basis.name, keys, flows, valuation.layout))
    joined = {name: pa.concat_tables(parts) for name, parts in tables.items()}
    forecast = Flows(totals.forecast[0, order], valuation.assumptions[0].contracts)
    joined["forecast"] = _cashflows("base", keys, forecast, valuation.layout, first_month=1)
    if valuation.shocks.points:
        flows = Flows(totals.flows[0, order], valuation.assumptions[0].contracts)
        shocked = totals.shocked[:, order, 0] + base_flows_part(flows, valuation)
        shock_tables = ShockTables(valuation, keys, shocked, base[:-1])
        joined |= shock_tables.tables()
        warnings += shock_tables.warnings()
    simulated = None
    if (trials := len(totals.loss)) > 0:
        joined["simulation"] = pa.table({"trial": np.arange(trials), "loss": totals.loss})
        simulated = _simulated(totals.loss, valuation)
    book = Flows(totals.flows[0].sum(axis=0, keepdims=True), valuation.assumptions[0].contracts)
    net_flows = (book[BENEFITS] + book[EXPENSES] - book[PREMIUMS])[0]
    warnings += sampling_warnings(valuation, trials, net_flows)
    sums = None
    if valuation.layout.booking is not None:
        joined["booked"] = table = _booked(
            totals, [basis.name for basis in valuation.assumptions], valuation.layout.booking
        )
        amounts = (name for name in BOOKED_COLUMNS if name != "basis")
        by = valuation.layout.booking.by
        sums = {name: math.fsum(table[result_name(name, by)].to_pylist()) for name in amounts}
    return Aggregates(joined, simulated, sums, warnings)


def _absent_floors(contracts: tuple[Contract, ...]) -> list[str]:
    return [name for name in FLOORS if not any(getattr(each.floors, name) for each in contracts)]


def _booked(totals: Totals, bases: list[str], booking: Booking) -> Any:
    keys = {name: totals.groups[name] for name in booking.by}
    groups, number = group_rows(keys, booking.by, len(totals.groups))
    reserve, floored, units = (
        np.array(
            [
                sums_by(number, values, len(groups))
                for values in totals.sums[..., SUMMED.index(name)]
            ]
        )
        for name in ("reserve", "reserve_with_floors", "unit_reserve")
    )
    worst, amounts = booked(reserve, floored, units, booking)
    columns = {**amounts, "basis": pa.array(bases).take(worst)}
    table = pa.table(
        {name: groups[name] for name in booking.by}
        | {result_name(name, booking.by): columns[name] for name in BOOKED_COLUMNS}
    )
    return table.sort_by([(name, "ascending") for name in booking.by]) if booking.by else table


def _cashflows(
    basis: str, keys: dict[str, Any], flows: Flows, layout: Layout, first_month: int = 0
) -> Any:
    """Each group's months, up to the last in which it has anything."""
    active = np.asarray(flows.values.any(axis=1))
    active[:, 0] = True
    listed = np.logical_or.accumulate(active[:, ::-1], axis=1)[:, ::-1]
    group, month = np.nonzero(listed & (np.arange(listed.shape[1]) >= first_month))
    columns: dict[str, Any] = {
        name: flows[name][group, month] for name in (PREMIUMS, BENEFITS, EXPENSES, IN_FORCE)
    }
    columns["date"] = dates_from(layout.valuation_date, month)
    parts = *benefit_flows(flows.contracts), COMMISSION, *treaty_flows(flows.contracts)
    columns |= {name: flows[name][group, month] for name in parts}
    return _table(
        basis, {**{name: key.take(group) for name, key in keys.items()}, "month": month}, columns
    )


def _simulated(loss: Floats, valuation: Valuation) -> dict[str, float | None]:
    deviation = float(loss.std(ddof=1)) if len(loss) > 1 else None
    tails = tail_measures(loss, valuation.levels)
    return {
        "trials": len(loss),
        "mean": float(loss.mean()),
        "standard_deviation": deviation,
        "standard_error": deviation and deviation / len(loss) ** 0.5,
        **{name: float(value) for name, value in tails.items()},
    }
