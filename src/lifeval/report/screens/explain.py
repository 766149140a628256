"""`lifeval explain` on the terminal."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from lifeval.analysis.explain import first_years
from lifeval.errors import counted
from lifeval.job.wording import file_name, how_often
from lifeval.report.explanation import Explanation, kind_of, records, why_left_out
from lifeval.report.screens.check import show_readings
from lifeval.report.tables import Cell, Column, Table
from lifeval.report.terminal import facts, say, show
from lifeval.report.wording import figure, label, valued_label

# What the short view keeps.
_ROWS = 5
_RESULTS = (
    "pv_benefits",
    "pv_expenses",
    "pv_premiums",
    "reserve",
    "unit_reserve",
    "non_unit_reserve",
    "ceded_share",
    "pv_recoveries",
    "pv_reinsurance_premiums",
    "reserve_net",
    "option_value",
    "surrender_value",
    "unearned_premium",
    "gross_premium",
)
_RESULT_LABELS = {
    "surrender_value": "Floor: surrender value",
    "unearned_premium": "Floor: unearned premium",
}


def show_explanation(explanation: Explanation, full: bool) -> None:
    matches = explanation["matching_rows"]
    which = (
        f" (number {explanation['occurrence']} of {matches} with this id)" if matches > 1 else ""
    )
    say(
        f"Policy {explanation['policy_id']}: {explanation['file']}, "
        f"row {explanation['row']}{which}\n",
        "bold",
    )
    if reason := why_left_out(explanation):
        facts((name, cell or "(empty)") for name, cell in explanation["as_read"].items())
        say(reason, "bold red" if explanation["rejected"] else "bold")
        return
    currency, assumptions = explanation["currency"], explanation["assumptions"]
    facts(_contract(explanation["understood"]))
    show(_results(explanation["results"], full), currency)
    facts(
        [
            *(
                (label(name), assumptions[name])
                for name in ("valuation_date", "reserve", "mortality", "rates")
            ),
            *(line for line in explanation["product_terms"].items() if line[0] != "Own mortality"),
        ]
    )
    if explanation["schedules"]:
        say("Schedule tables, for this policy", "bold")
        facts(_schedule(schedule, full) for schedule in explanation["schedules"])
    show_readings(explanation["tables"])
    if scenario := explanation["scenario"]:
        title = f"Scenario {scenario['number']}, at the start of each policy year"
        show(records(title, scenario["path"], label), currency)
    show(_projection(explanation, full), currency)
    if months := explanation["account"]:
        title = "The account of one policy that stays in force, at the start of each month"
        show(records(title, months if full else months[:12], label), currency)
    if full and explanation["anniversaries"]:
        show(records("At later anniversaries", explanation["anniversaries"], label), currency)
    for note in explanation["notes"]:
        say(note)
    if not full:
        say("Add --full for every year, the exits by cause and the later reserves.")


def _months(months: int) -> str:
    return counted(months, "month") + (
        f" ({counted(months // 12, 'year')})" if months and not months % 12 else ""
    )


def _contract(understood: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Facts that belong together share a line. The others have one each."""
    rest = {
        name: value for name, value in understood.items() if name not in ("term", "premium_term")
    }
    yield "Product", rest.pop("product")
    for life in ("", "second_")[: 1 + ("second_sex" in rest)]:
        sex = {"M": "male", "F": "female"}.get(rest.pop(f"{life}sex"), "no sex given")
        rating = rest.pop(f"{life}mortality_multiplier")
        rated = f", mortality × {rating:.10g}" if rating != 1 else ""
        yield label(f"{life}life"), f"{sex}, aged {rest.pop(f'{life}issue_age')} at issue{rated}"
    term = "for life, at most " * rest.pop("for_life") + _months(rest.pop("term_months"))
    if "issue_date" in rest:
        term += f", from {rest.pop('issue_date')} to {rest.pop('cover_ends')}"
    yield "Term", term
    passed = f", and {rest.pop('month_passed'):.1%} of the next" if "month_passed" in rest else ""
    yield "In force", _months(rest.pop("duration_months")) + passed
    yield "Sum assured", (assured := rest.pop("sum_assured"))
    if currency := rest.pop("own_currency", None):
        rate = rest.pop("exchange_rate")
        own = f"that is {currency} {figure(assured / rate)}"
        yield "Own currency", f"{own}. Every amount here is converted at {rate:,.10g}"
    often, months = (
        how_often(rest.pop("premium_frequency")),
        _months(rest.pop("premium_term_months")),
    )
    paid = "once" if rest.pop("single_premium") else f"a year, paid {often} for {months}"
    yield (
        "Premium valued",
        f"{figure(rest.pop('premium_valued'))} {paid}; {rest.pop('premium_source')}",
    )
    if "loan_rate" in rest:
        yield "Loan rate", f"{100 * rest.pop('loan_rate'):.10g}% a year, compounded monthly"
    if (count := rest.pop("count")) != 1:
        yield "Count", f"{figure(count)} such lives, which the figures below include"
    yield from ((label(name), value) for name, value in rest.items() if value != "")


def _results(results: Mapping[str, Any], full: bool) -> Table:
    names = [name for name in results if name != "count"] if full else _RESULTS
    rows = [
        [
            _RESULT_LABELS.get(name) or valued_label(name),
            Cell(results[name], "number" if name.startswith("variance") else kind_of(name)),
        ]
        for name in names
        if results.get(name) is not None
    ]
    return Table("Results on the base basis", [Column("", "text"), Column("")], rows)


def _schedule(schedule: Mapping[str, Any], full: bool) -> tuple[str, str]:
    """The short view starts at the year or month in progress."""
    values, time = schedule["values"], schedule["time"]
    first = 0 if full else max(min(schedule["now"], len(values)) - 1, 0)
    shown = values[first:] if full else values[first : first + 2 * _ROWS]
    keys = "".join(f", {name} = {key or '(empty)'}" for name, key in schedule["keys"].items())
    shares = ", ".join(f"{100 * value:.6g}%" for value in shown) + ", …" * (
        first + len(shown) < len(values)
    )
    text = f"from {time} {first + 1}: {shares}" if shown else "none within the term"
    return label(schedule["what"]), f"{text} ({file_name(schedule['file'])}{keys})"


def _projection(explanation: Explanation, full: bool) -> Table:
    rows = explanation["projection"]
    scenario = explanation["scenario"]
    if not full:
        names = [name for name in rows[0] if not name.startswith(("exits_", "maturities"))]
        rows = [{name: row[name] for name in names} for row in first_years(rows, _ROWS)]
    title = (
        f"Expected cash flows in scenario {scenario['number']}"
        if scenario
        else "Expected cash flows"
    )
    table = records(title, rows, label)
    reserve = (scenario or explanation["results"])["reserve"]
    units = explanation["results"].get("unit_reserve") or 0.0
    total = [*[""] * (len(table.columns) - 2), reserve - units]
    return replace(table, total=total, total_name="Non-unit reserve" if units else "Reserve")
