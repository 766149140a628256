"""The tables of a run, for the terminal, the report and the workbook alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from lifeval.analysis.summary import Summary
from lifeval.job.wording import booking_in_words
from lifeval.report.tables import Cell, Column, Kind, Table, key_columns
from lifeval.report.wording import label, valued_label

_KINDS: dict[str, Kind] = {
    "policies": "count",
    "basis": "text",
    "effective_duration": "years",
    "premium_gap_percent": "change",
    "reserve_change_percent": "change",
}
_HEADERS = {
    "reserve_ceded": "Ceded",
    "standard_deviation_net": "Net standard deviation",
    "premium_gap": "Difference",
    "premium_gap_percent": "%",
    "reserve_change": "Change",
    "reserve_change_percent": "%",
}


def _columns(names: Sequence[str]) -> list[Column]:
    return [
        Column(_HEADERS.get(name) or valued_label(name), _KINDS.get(name, "amount"))
        for name in names
    ]


def _by_group(
    title: str,
    keys: Sequence[str],
    groups: Sequence[Mapping[str, Any]],
    total: Mapping[str, Any],
    names: Sequence[str],
    rank: str,
    note: str = "",
) -> Table:
    leading = key_columns(keys)
    return Table(
        title + (f" by {' and '.join(keys)}" if keys else ""),
        [*leading, *_columns(names)],
        [[*group["keys"], *(group[name] for name in names)] for group in groups if keys],
        [total[name] for name in names],
        note,
        len(leading),
        len(leading) + names.index(rank),
    )


def groups(summary: Summary, names: Sequence[str]) -> Table:
    """Those of `names` that the run has."""
    names = [name for name in names if summary.total[name] is not None]
    title = "Best estimate reserve" if summary.booked else "Reserve"
    return _by_group(title, summary.group_by, summary.groups, summary.total, names, "reserve")


def parts(summary: Summary) -> dict[str, Table]:
    """By the name of its sheet, a table for each of accounts, treaties and currencies."""
    tables, figures = {}, (summary.group_by, summary.groups, summary.total)
    if summary.total["unit_reserve"] is not None:
        names = ["unit_reserve", "non_unit_reserve", "reserve"]
        tables["Units"] = _by_group("Unit and non-unit reserve", *figures, names, "reserve")
    if summary.total["reserve_net"] is not None:
        names = ["reserve", "reserve_ceded", "reserve_net", "standard_deviation_net"]
        note = "What is ceded is the value of recoveries, less that of reinsurance premiums."
        table = _by_group("Gross, ceded and net", *figures, names, "reserve", note)
        tables["Reinsurance"] = table
    if summary.manifest.get("currencies"):
        tables["Currencies"] = _currencies(summary)
    return tables


def _currencies(summary: Summary) -> Table:
    def figures(sums: Mapping[str, float]) -> list[Any]:
        rate, amounts = sums["exchange_rate"], (sums["sum_assured"], sums["reserve"])
        return [int(sums["rows"]), *amounts, rate, *(amount / rate for amount in amounts)]

    own = (Column(f"{name} in its own money", "money") for name in ("Sum assured", "Reserve"))
    columns = [Column("Currency", "text"), *_columns(["policies", "sum_assured", "reserve"])]
    return Table(
        "Reserve by currency",
        [*columns, Column("Exchange rate", "money"), *own],
        [[name, *figures(sums)] for name, sums in summary.manifest["currencies"].items()],
        [*(summary.total[name] for name in ("policies", "sum_assured", "reserve")), "", "", ""],
    )


def bridge(summary: Summary) -> Table:
    assert summary.booked is not None
    return Table(
        "From the best estimate to the booked reserve",
        [Column("", "text"), Column("")],
        [
            [label(name), summary.booked[name]]
            for name in ("best_estimate", "margin", "floor_addition")
        ],
        [summary.booked["booked"]],
        f"As the job sets it: {booking_in_words(summary.job['booked'])}.",
        total_name=label("booked"),
    )


def booked(summary: Summary) -> Table:
    assert summary.booked is not None
    rows, names = (
        summary.booked_groups,
        ["booked", "best_estimate", "margin", "floor_addition", "basis"],
    )
    total = {**summary.booked, "basis": "" if summary.booked_by or not rows else rows[0]["basis"]}
    note = "Booked reserve = best estimate + margin + what the floors add, on the basis shown."
    return _by_group("Booked reserve", summary.booked_by, rows, total, names, "booked", note)


def largest_policies(summary: Summary) -> Table:
    total = abs(summary.total["reserve"])
    rows = [
        [
            row["policy_id"],
            row["reserve"],
            row["sum_assured"],
            row["product"],
            row["reserve"] / total if total else None,
        ]
        for row in summary.manifest.get("largest_policies", ())
    ]
    columns = [
        Column("Policy", "text"),
        *_columns(["reserve", "sum_assured"]),
        Column("Product", "text"),
    ]
    return Table("Largest policies", [*columns, Column("Of the book's reserve", "rate")], rows)


def repricing(summary: Summary) -> Table:
    note = (
        "The contract premium is the portfolio's for a year, or the calculated one where it gives "
        "none. The premium calculated today is what the same contracts would cost if issued on the "
        "valuation date, on the base basis. Neither is income: both include single premiums, and "
        "those of policies that have finished paying. A sum with unit-linked policies has no "
        "difference, as they have no calculated premium."
    )
    names = ["contract_premium", "gross_premium", "premium_gap", "premium_gap_percent"]
    keys, total = summary.group_by, summary.total
    return _by_group("Repricing", keys, summary.groups, total, names, "contract_premium", note)


def sensitivities(summary: Summary) -> Table:
    names = ["reserve", "reserve_change", "reserve_change_percent", "standard_deviation"]
    rows = [[total["basis"], *(total[name] for name in names)] for total in summary.totals]
    return Table("Sensitivities", [Column("Basis", "text"), *_columns(names)], rows)


def measures(summary: Summary, title: str, names: Sequence[str]) -> Table:
    """Of the whole book: those of `names` that the run has, and that mean something in it."""
    total = summary.total
    rows = [
        [valued_label(name), Cell(total[name], _KINDS.get(name, "amount"))]
        for name in names
        if total[name] is not None
        if summary.stochastic or not name.startswith(("standard_deviation_", "standard_error"))
    ]
    return Table(title, [Column("", "text"), Column("")], rows)


def tails(title: str, figures: Mapping[str, Any], levels: Sequence[str]) -> Table:
    rows = [
        [f"{level.replace('_', '.')}%", figures[f"quantile_{level}"], figures[f"cte_{level}"]]
        for level in levels
    ]
    return Table(
        title, [Column("Level", "text"), Column("Quantile"), Column("Tail mean (CTE)")], rows
    )


def scenario_tails(summary: Summary) -> Table:
    return tails("Quantiles over interest scenarios only", summary.total, summary.levels)


def excluded(counts: Mapping[str, Any]) -> Table:
    """`counts` are those of run.json, or of a check."""
    rows = [
        [f"{entry['column']} = {entry['value'] or '(empty)'}", entry["rows"], entry["sum_assured"]]
        for entry in counts["excluded_by_value"]
    ]
    return Table(
        "Rows excluded by the job",
        [Column("Value", "text"), Column("Rows", "count"), Column("Sum assured")],
        rows,
        [counts["rows_excluded"], counts["sum_assured_excluded"]],
        "The job's [where] and [exclude] leave them out of every figure.",
    )


def cash_flows(summary: Summary) -> Table:
    names = [name for name in (summary.years or [{}])[0] if name not in ("year", "from")]
    headers = {
        "benefits": "All benefits",
        "commission": "Commission",
        "reinsurance_premiums": "Reinsurance premiums less commission",
        "expenses": "Expenses with commission",
    }
    dated = ["from"] if summary.years and summary.years[0]["from"] else []
    first_year = "the twelve months after the valuation date"
    if "forecast" not in summary.tables:
        first_year = "months 0 to 11, so what falls due exactly a year on is in year 2"
    return Table(
        "Expected cash flows",
        [
            *(Column(label(name), "text") for name in ("year", *dated)),
            *(
                Column(headers.get(name, label(name).replace("Benefits ", "Benefits: ")))
                for name in names
            ),
        ],
        [[year[name] for name in ("year", *dated, *names)] for year in summary.years],
        note=f"On the base basis, not discounted. Year 1 is {first_year}. Net outgo is benefits "
        "and expenses, less premiums, before any reinsurance.",
    )


def martingale(tests: Sequence[Mapping[str, Any]]) -> list[Table]:
    """The test of the scenarios' mean and, where the run made it, that of their spread."""

    def table(title: str, note: str, headers: Mapping[str, str]) -> Table:
        def text(test: Mapping[str, Any], name: str) -> str:
            return (
                "n/a"
                if test.get(name) is None
                else format(test[name], "+.2f" if name == "z" else ".6f")
            )

        columns = [
            Column("Year", "text"),
            *(Column(header, "number") for header in headers.values()),
        ]
        rows = [[test["year"], *(text(test, name) for name in headers)] for test in tests]
        return Table(title, columns, rows, note=note)

    note = (
        "Of the scenarios as drawn, before any matching. Their mean discount factor should be "
        "within about three standard errors (z) of the model's bond price."
    )
    mean = {"bond_price": "Bond price", "mean_discount": "Mean factor", "z": "z"}
    tables = [table("Martingale test", note, mean)]
    if any("standard_deviation" in test for test in tests):
        note = "Where the scenarios' is far from the model's, the set is too small to measure risk."
        spread = {"model_standard_deviation": "Model", "standard_deviation": "Scenarios"}
        tables.append(table("Standard deviation of the discount factor", note, spread))
    return tables
