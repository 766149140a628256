"""The tables of an explanation, and writing one as CSV or XLSX."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from lifeval.report.files import ending_of, write_csv
from lifeval.report.tables import Cell, Column, Kind, Table
from lifeval.report.wording import group_name
from lifeval.report.workbook import Sheet, sheet_of, write_workbook
from lifeval.storage.places import Place

Explanation = Mapping[str, Any]
_TIMES = "year", "month", "date", "policy_year", "years_in_force"
_SHARES = "in_force", "maturities", "discount", "chance_in_force", "count", "month_passed"


def kind_of(name: str) -> Kind:
    if name in _TIMES:
        return "text"
    endings = "_factor", "_multiplier", "_share", "_alive", "_alone", "exchange_rate"
    if name in _SHARES or name.startswith("exits_") or name.endswith(endings):
        return "number"
    return "rate" if name.endswith("_rate") else "amount"


def records(
    title: str, rows: Sequence[Mapping[str, Any]], header: Callable[[str], str] = str
) -> Table:
    """With no valuation date there is no column of dates."""
    names = [name for name in rows[0] if name != "date" or rows[0][name]] if rows else []
    columns = [Column(header(name), kind_of(name)) for name in names]
    return Table(title, columns, [[row[name] for name in names] for row in rows])


def why_left_out(explanation: Explanation) -> str | None:
    if explanation["rejected"]:
        return f"Rejected: {explanation['reason']}"
    if explanation["excluded"]:
        return (
            f"Excluded: {explanation['column']} = {group_name([explanation['value']])}, which the "
            "job's [where] or [exclude] leaves out. It is in no figure of a run."
        )
    return None


def _facts(explanation: Explanation) -> dict[str, Any]:
    facts = {name: explanation[name] for name in ("policy_id", "file", "row")}
    if explanation["rejected"]:
        return {**explanation["as_read"], **facts, "rejected": explanation["reason"]}
    if explanation["excluded"]:
        return {**explanation["as_read"], **facts, "excluded": why_left_out(explanation)}
    # `understood` is for one life, and the results are for the row's count.
    facts |= explanation["understood"] | explanation["results"]
    facts["sum_assured_with_count"] = facts["sum_assured"]
    facts["sum_assured"] = explanation["understood"]["sum_assured"]
    if scenario := explanation["scenario"]:
        facts |= {"scenario": scenario["number"], "reserve_in_scenario": scenario["reserve"]}
    return facts | ({"currency": explanation["currency"]} if explanation["currency"] else {})


def _sheets(explanation: Explanation) -> list[Sheet]:
    pair = [Column("", "text"), Column("", "text")]
    facts = [
        [name, Cell(value, kind_of(name) if isinstance(value, float) else "count")]
        for name, value in _facts(explanation).items()
    ]
    policy = Sheet("Policy", pair, facts, decimals=2)
    if why_left_out(explanation):
        return [policy]
    assumptions = [*explanation["assumptions"].items(), *explanation["product_terms"].items()]
    assumptions += [("note", note) for note in explanation["notes"]]
    for table in explanation["tables"]:
        assumptions += [
            ("table", f"{table['file']}: {reading['text']}") for reading in table["readings"]
        ]
    assumptions += [("warning", text) for text in explanation["warnings"]]
    path = explanation["scenario"]["path"] if explanation["scenario"] else []
    sheets = [
        sheet_of("Projection", records("", explanation["projection"]), None),
        sheet_of("Anniversaries", records("", explanation["anniversaries"]), None),
        *[sheet_of("Account", records("", explanation["account"]), None)]
        * bool(explanation["account"]),
        policy,
        Sheet("Assumptions", pair, assumptions),
        *([sheet_of("Scenario", records("", path), None)] if path else []),
    ]
    cells = [
        [schedule["what"], schedule["time"], time, value]
        for schedule in explanation["schedules"]
        for time, value in enumerate(schedule["values"], start=1)
    ]
    columns = [
        *(Column(name, "text") for name in ("schedule", "by", "time")),
        Column("value", "rate"),
    ]
    return [*sheets, Sheet("Schedules", columns, cells)] if cells else sheets


def require_explanation_file(place: Place) -> None:
    ending_of(place, ".csv", ".xlsx")


def write_explanation(explanation: Explanation, place: Place) -> None:
    """CSV holds one table: the projection, or the row of a policy that was left out."""
    if ending_of(place, ".csv", ".xlsx") == ".xlsx":
        write_workbook(_sheets(explanation), place)
        return
    if why_left_out(explanation):
        facts = _facts(explanation)
        values = [None if value is None else str(value) for value in facts.values()]
        table = pa.table({"column": list(facts), "value": values})
    else:
        rows = [{"policy_id": explanation["policy_id"], **row} for row in explanation["projection"]]
        table = pa.Table.from_pylist(rows)
    write_csv(table.schema, [table], place)
