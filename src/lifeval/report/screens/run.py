"""`lifeval run` on the terminal."""

from collections.abc import Mapping
from typing import Any

from lifeval.analysis.summary import Summary
from lifeval.errors import counted, listing
from lifeval.report import grid_tables, run_tables
from lifeval.report.tables import Column, Table
from lifeval.report.terminal import say, show
from lifeval.report.wording import figure, label

MOST_ROWS = 15
_MEASURES = (
    "contract_premium",
    "gross_premium",
    "option_value",
    "standard_error",
    "standard_deviation_rates",
    "standard_deviation_rates_error",
    "dv01",
    "effective_duration",
)


def left_out(counts: Mapping[str, Any]) -> str:
    rows, insured = counts["rows_rejected"], counts["sum_assured_rejected"]
    return f"{counted(rows, 'row')} rejected, leaving out {figure(insured)} of sum assured"


def show_run(summary: Summary, output: str) -> None:
    manifest, job, currency = summary.manifest, summary.job, summary.currency
    date = f" at {job['valuation_date']}" if "valuation_date" in job else ""
    say(
        f"Valued {manifest['rows_valued']:,} of {counted(manifest['rows_read'], 'row')}{date}: "
        f"{job['reserve']['method']} reserve, {job['rates']['model']} rates, "
        f"{counted(summary.scenarios, 'scenario')}\n",
        "bold",
    )
    if summary.booked:
        show(run_tables.booked(summary), currency, MOST_ROWS)
    columns = "policies", "sum_assured", "reserve", "standard_deviation"
    show(run_tables.groups(summary, columns), currency, MOST_ROWS)
    for table in run_tables.parts(summary).values():
        show(table, currency, MOST_ROWS)
    show(run_tables.measures(summary, "The whole book", _MEASURES), currency)
    say("These premiums are not income: they include single ones, and those no longer paid.\n")
    if summary.stochastic:
        show(run_tables.scenario_tails(summary), currency)
    if len(summary.totals) > 1:
        show(run_tables.sensitivities(summary), currency)
    for grid in summary.grids:
        small = grid.slice([7, 3])
        shown = f"{small.change.size:,} of {grid.change.size:,} points; grids.parquet has all."
        show(grid_tables.grid_table(small, summary.total["reserve"]), currency)
        if small.held or small.change.size < grid.change.size:
            say(f"{grid_tables.held_in_words(small)} These are {shown}\n".lstrip())
    if summary.key_rates:
        show(grid_tables.key_rates(summary), currency)
    if simulated := manifest["simulation"]:
        rows = [[label(name), value] for name, value in simulated.items() if name != "trials"]
        title = f"Loss in {counted(simulated['trials'], 'trial')} of rates and lifetimes"
        show(Table(title, [Column("", "text"), Column("")], rows), currency)
    if manifest["rows_excluded"]:
        show(run_tables.excluded(manifest), currency, MOST_ROWS)
    if manifest["unused_columns"]:
        say(f"Columns not used: {listing(manifest['unused_columns'], 40)}")
    if manifest["rows_rejected"]:
        say(f"{left_out(manifest)}; see rejected.parquet:", "bold red")
        for reason, count in list(manifest["rejected_by_reason"].items())[:5]:
            say(f"  {count:,} × {reason}", "red")
    say(f"Results and report.html are in {output}")
