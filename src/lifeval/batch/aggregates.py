"""From the combined sums to the result tables: scenario totals, risk measures and cash flows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.arrays import Floats
from lifeval.job.resolve import Resolved
from lifeval.rates.scenarios import BASIS_POINT, ScenarioSet
from lifeval.results.schema import CASHFLOW_COLUMNS, TOTAL_COLUMNS
from lifeval.valuation.cashflows import Flows
from lifeval.valuation.risk import outcomes_needed, tail_measures
from lifeval.valuation.totals import SUMMED, Totals

_RESERVES_AT_ONCE = 20_000_000
Columns = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Aggregates:
    """The result tables by file stem. `simulated` has the measures of the simulated loss."""

    tables: dict[str, Any]
    simulated: dict[str, float | None] | None
    warnings: list[str]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom == 0, np.nan, bottom)


def _with_change(columns: Columns, base: Floats | None) -> Columns:
    base = np.full_like(columns["reserve"], np.nan) if base is None else base
    change = columns["reserve"] - base
    percent = np.where(change == 0, 0.0, 100 * _ratio(change, abs(base)))
    return {**columns, "reserve_change": change, "reserve_change_percent": percent}


def _table(basis: str, keys: dict[str, Any], columns: Columns) -> Any:
    size = len(next(iter(columns.values())))
    values = {name: pa.array(one, from_pandas=True) for name, one in columns.items()}
    return pa.table({"basis": pa.repeat(basis, size), **keys, **values})


class _Measures:
    """Risk measures from the summed cash flows of groups. A last row stands for the whole book."""

    def __init__(self, resolved: Resolved, months: int) -> None:
        self.spread, self.levels, self.months = resolved.spread, resolved.job.risk.levels, months
        self.repriced = resolved.job.reserve.method != "gross_premium"
        self._means: dict[ScenarioSet, list[Floats]] = {}

    def of(
        self, sums: Floats, flows: Flows, responding: Floats, whole: ScenarioSet
    ) -> tuple[Columns, Floats]:
        """The columns of summary and total, and the book's reserve in each scenario."""
        scenarios = whole.up_to(self.months)
        columns = dict(zip(SUMMED, np.vstack([sums, sums.sum(axis=0)]).T, strict=True))
        net, responding = (
            np.vstack([values, values.sum(axis=0)])
            for values in (
                flows.fixed_loss(scenarios.months, self.spread),
                responding[:, : whole.count],
            )
        )
        if whole not in self._means:
            bumps = [0.0] if self.repriced else [0.0, BASIS_POINT, -BASIS_POINT]
            self._means[whole] = [scenarios.bumped(bump).mean(self.spread) for bump in bumps]
        mean, *bumped = self._means[whole]
        reserve, found = columns["reserve"], []
        step = max(_RESERVES_AT_ONCE // scenarios.count, 1)
        for start in range(0, len(net), step):
            part = slice(start, start + step)
            blocks = scenarios.points(self.spread)
            gaps = np.hstack([net[part] @ (block - mean).T for block in blocks])
            if responding.shape[1] == whole.count:
                gaps += responding[part] - responding[part].mean(axis=1, keepdims=True)
            gaps *= scenarios.varies
            reserves = reserve[part, None] + gaps
            found.append(
                {"variance_rates": (gaps**2).mean(axis=1), **tail_measures(reserves, self.levels)}
            )
        measures = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
        slope, bend = columns["bump_slope"], columns["bump_bend"]
        if bumped:
            up, down = bumped
            slope, bend = slope + net @ (down - up), bend + net @ ((down - mean) + (up - mean))
        variance = measures["variance_rates"] + columns["variance_decrements"]
        error = np.sqrt(measures["variance_rates"] / max(scenarios.count - 1, 1))
        columns |= {
            "policies": columns["policies"].astype(np.int64),
            "variance": variance,
            "standard_deviation": np.sqrt(variance),
            "standard_error": error if scenarios.sampled else np.full(len(net), np.nan),
            "dv01": slope / 2,
            "effective_duration": _ratio(slope / 2 / BASIS_POINT, reserve),
            "convexity": _ratio(bend / BASIS_POINT**2, reserve),
        }
        return columns | measures, reserves[-1]


def aggregate(totals: Totals, resolved: Resolved) -> Aggregates:
    names = list(resolved.layout.group_by)
    order = np.arange(len(totals.groups))
    if names:
        order = pc.sort_indices(totals.groups, [(name, "ascending") for name in names]).to_numpy()
    keys = {name: totals.groups[name].take(order) for name in names}
    measures = _Measures(resolved, totals.flows.shape[-1])
    tables: dict[str, list[Any]] = {
        n: [] for n in ("summary", "total", "distribution", "cashflows")
    }
    warnings = []
    for number, basis in enumerate(resolved.assumptions):
        flows = Flows(totals.flows[number, order], basis.contracts)
        columns, reserves = measures.of(
            totals.sums[number, order], flows, totals.by_scenario[number, order], basis.scenarios
        )
        if number == 0:
            base, base_reserves = columns["reserve"], reserves
        elif np.array_equal(totals.sums[number], totals.sums[0]) and base[-1:].any():
            warnings.append(f"Sensitivity '{basis.name}' changed nothing in the policies valued.")
        columns = _with_change(columns, base)
        tails = [name for name in columns if name.startswith(("quantile_", "cte_"))]
        columns = {name: columns[name] for name in [*TOTAL_COLUMNS, *tails]}
        tables["summary"].append(_table(basis.name, keys, {k: v[:-1] for k, v in columns.items()}))
        tables["total"].append(_table(basis.name, {}, {k: v[-1:] for k, v in columns.items()}))
        paired = np.array_equal(basis.scenarios.numbers, resolved.assumptions[0].scenarios.numbers)
        by_scenario = _with_change({"reserve": reserves}, base_reserves if paired else None)
        tables["distribution"].append(
            _table(basis.name, {"scenario": basis.scenarios.numbers}, by_scenario)
        )
        tables["cashflows"].append(_cashflows(basis.name, keys, flows))
    joined = {name: pa.concat_tables(parts) for name, parts in tables.items()}
    simulated = None
    if (trials := len(totals.loss)) > 0:
        joined["simulation"] = pa.table({"trial": np.arange(trials), "loss": totals.loss})
        simulated = _simulated(totals.loss, resolved)
    warnings += _sampling_warnings(resolved, trials, totals.flows.shape[-1])
    return Aggregates(joined, simulated, warnings)


def _cashflows(basis: str, keys: dict[str, Any], flows: Flows) -> Any:
    """Each group's months, up to the last in which it has anything."""
    active = np.asarray(flows.values.any(axis=1))
    active[:, 0] = True
    group, month = np.nonzero(np.logical_or.accumulate(active[:, ::-1], axis=1)[:, ::-1])
    columns = {name: flows[name][group, month] for name in list(CASHFLOW_COLUMNS)[1:]}
    return _table(
        basis, {**{name: key.take(group) for name, key in keys.items()}, "month": month}, columns
    )


def _simulated(loss: Floats, resolved: Resolved) -> dict[str, float | None]:
    deviation = float(loss.std(ddof=1)) if len(loss) > 1 else None
    tails = tail_measures(loss, resolved.job.risk.levels)
    return {
        "trials": len(loss),
        "mean": float(loss.mean()),
        "standard_deviation": deviation,
        "standard_error": deviation and deviation / len(loss) ** 0.5,
        **{name: float(value) for name, value in tails.items()},
    }


def _sampling_warnings(resolved: Resolved, trials: int, months: int) -> Iterator[str]:
    sets = {
        one.scenarios.count: "scenarios" for one in resolved.assumptions if one.scenarios.varies
    }
    for size, what in [*sets.items(), *([(trials, "trials")] if trials else [])]:
        for level in resolved.job.risk.levels:
            if size < outcomes_needed(level):
                yield (
                    f"{size:,} {what} are too few for the {100 * level:g}% level: use at least "
                    f"{outcomes_needed(level):,}, so that five lie beyond it."
                )
    base = resolved.assumptions[0].scenarios
    if trials % base.count and trials < 20 * base.count and base.varies:
        yield (
            f"{trials:,} trials do not use the {base.count:,} scenarios equally often, which moves "
            "the simulated mean. Make trials a multiple of the number of scenarios."
        )
    for basis in resolved.assumptions:
        for test in basis.scenarios.martingale:
            if (
                abs(test["z"] or 0) > 4.5
                and 12 * (test["year"] or 0) < months
                and basis.scenarios.count >= 100
            ):
                yield (
                    f"{basis.scenarios.source} fails the martingale test at year {test['year']}: "
                    "the set's mean is far from the bond price. Use more scenarios."
                )
                break
