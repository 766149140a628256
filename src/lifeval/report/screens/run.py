"""`lifeval run` on the terminal."""

from typing import Any

from lifeval.errors import counted, listing
from lifeval.report.terminal import say, table
from lifeval.report.wording import figure, group_name, label, percent

_MOST_GROUPS = 15


def left_out(counts: dict[str, Any]) -> str:
    rows, insured = counts["rows_rejected"], counts["sum_assured_rejected"]
    return f"{counted(rows, 'row')} rejected, leaving out {figure(insured)} of sum assured"


def show_run(
    manifest: dict[str, Any], tables: dict[str, Any], keys: list[str], output: str
) -> None:
    job, totals = manifest["job"], tables["total"].to_pylist()
    base, scenarios = totals[0], manifest["bases"][0]["scenarios"]
    date = f" at {job['valuation_date']}" if "valuation_date" in job else ""
    say(
        f"Valued {manifest['rows_valued']:,} of {counted(manifest['rows_read'], 'row')}{date}: "
        f"{job['reserve']['method']} reserve, {job['rates']['model']} rates, "
        f"{counted(scenarios, 'scenario')}\n",
        "bold",
    )
    columns = ["sum_assured", "reserve", "standard_deviation"]
    groups = len(tables["summary"]) // len(totals) if keys else 0
    shown = [
        (group_name(row, keys), row)
        for row in tables["summary"].slice(0, min(groups, _MOST_GROUPS)).to_pylist()
    ]
    rows = [
        [name, f"{row['policies']:,}", *(row[c] for c in columns)]
        for name, row in [*shown, ("Total", base)]
    ]
    if groups > _MOST_GROUPS:
        rows.insert(-1, [f"and {groups - _MOST_GROUPS:,} more", "", "", "", ""])
    table([" / ".join(keys), "Policies", *map(label, columns)], rows)
    tails = [name for name in base if name.startswith(("quantile_", "cte_"))]
    measures = ["net_premium", "gross_premium", "dv01", "effective_duration"]
    measures += ["standard_error"] * (base["standard_error"] is not None) + tails[-2:] * (
        scenarios > 1
    )
    table(["", ""], ([label(name), base[name]] for name in measures))
    if len(totals) > 1:
        table(
            ["Basis", "Reserve", "Change", "%", "Standard deviation"],
            (
                [
                    row["basis"],
                    row["reserve"],
                    row["reserve_change"],
                    percent(row["reserve_change_percent"]),
                    row["standard_deviation"],
                ]
                for row in totals
            ),
        )
    if simulated := manifest["simulation"]:
        names = [name for name in simulated if name != "trials"]
        table(
            [f"Loss in {counted(simulated['trials'], 'trial')}", ""],
            ([label(n), simulated[n]] for n in names),
        )
    if manifest["unused_columns"]:
        say(f"Columns not used: {listing(manifest['unused_columns'], 40)}")
    if manifest["rows_rejected"]:
        say(
            f"{left_out(manifest)}; see rejected.parquet:",
            "bold red",
        )
        for reason, count in list(manifest["rejected_by_reason"].items())[:5]:
            say(f"  {count:,} × {reason}", "red")
    say(f"Results and report.html are in {output}")
