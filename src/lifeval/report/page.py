"""report.html: one self-contained page, made from a run's aggregates."""

from typing import Any

from lifeval.analysis.summary import Summary, rate_percentiles
from lifeval.job.resolve import Resolved
from lifeval.job.wording import rates_in_words
from lifeval.rates.scenarios import ScenarioSet
from lifeval.report import basis, charts, grid_tables, run_tables
from lifeval.report.html import FOLD, fill
from lifeval.report.wording import group_name

_MOST_FILES = 20


def _charts(summary: Summary, scenarios: ScenarioSet) -> dict[str, charts.Figure]:
    total, currency, figures = summary.total, summary.currency, {}
    quantiles = [f"quantile_{level}" for level in summary.levels]
    if summary.stochastic:
        marks = {name: total[name] for name in ["reserve", *quantiles]}
        reserves = summary.base("distribution")["reserve"].to_numpy()
        figures["distribution"] = charts.histogram(
            reserves, marks, "Reserve", "Scenarios", currency
        )
        largest = sorted(summary.groups, key=lambda group: -abs(group["reserve"]))[:FOLD]
        named = [(group_name(group["keys"]), group) for group in largest]
        figures["variance"] = charts.variance_split([("Whole book", total), *named])
    if simulated := summary.manifest["simulation"]:
        marks = {name: simulated[name] for name in ["mean", *quantiles]}
        losses = summary.tables["simulation"]["loss"].to_numpy()
        figures["simulation"] = charts.histogram(losses, marks, "Loss", "Trials", currency)
    if shocked := summary.totals[1:]:
        figures["tornado"] = charts.tornado(shocked, currency)
    for number, grid in enumerate(summary.grids):
        drawn = grid.slice([len(axis.values) for axis in grid.axes[:2]])
        figures[f"grid-{number}"] = (
            charts.grid_line(drawn, total["reserve"], currency)
            if len(drawn.axes) == 1
            else charts.grid_heat_map(drawn, currency)
        )
    if summary.key_rates:
        figures["key-rates"] = charts.key_rate_bars(grid_tables.key_rates(summary).rows, currency)
    if summary.years:
        figures["run-off"] = charts.run_off(summary.years, currency)
        if years := min(max(len(summary.years) - 1, 1), scenarios.months // 12):
            figures["rates"] = charts.rate_fan(rate_percentiles(scenarios, years), scenarios.varies)
    return figures


def render(manifest: dict[str, Any], tables: dict[str, Any], resolved: Resolved) -> str:
    summary = Summary(manifest, tables)
    return fill(
        "report",
        summary.currency,
        summary.total["sum_assured"],
        summary=summary,
        run=manifest,
        total=summary.total,
        tables=run_tables,
        grid_tables=grid_tables,
        figures=_charts(summary, resolved.assumptions[0].scenarios),
        rates=rates_in_words(summary.job["rates"]),
        assumptions=basis.assumptions(summary),
        products=basis.products(summary),
        inputs=basis.inputs(summary, _MOST_FILES),
    )
