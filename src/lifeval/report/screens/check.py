"""`lifeval check` on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from lifeval.errors import counted, listing
from lifeval.report import run_tables
from lifeval.report.screens.run import MOST_ROWS, left_out
from lifeval.report.tables import Column, Table
from lifeval.report.terminal import say, show


def show_readings(tables: Sequence[Mapping[str, Any]]) -> None:
    """How each table was read, with a few of its rates."""
    if tables:
        say("Tables, as they were read", "bold")
        for table in tables:
            say(table["file"])
            for reading in table["readings"]:
                say(f"  {reading['text']}")
        say()


def show_check(findings: dict[str, Any]) -> None:
    show_readings(findings["tables"])
    if findings["rows_excluded"]:
        show(run_tables.excluded(findings), findings["currency"], MOST_ROWS)
    for entry in findings["rejected"]:
        say(f"{counted(entry['rows'], 'row')}: {entry['reason']}", "bold red")
        for row in entry["examples"]:
            say(f"  {row['file']}, row {row['row']}, policy {row['policy_id']}: {row['reason']}")
    if unknown := findings["unknown_products"]:
        rows = sorted(unknown.items(), key=lambda pair: -pair[1])
        columns = [Column("Plan code", "text"), Column("Rows", "count")]
        show(Table("Unknown plan codes: map each in [plans]", columns, rows), None)
    if findings["unused_columns"]:
        say(f"Columns not used: {listing(findings['unused_columns'], 40)}")
    excluded = findings["rows_excluded"]
    verdict = f"{excluded:,} excluded; " if excluded else ""
    if findings["errors"]:
        verdict = f"{counted(len(findings['errors']), 'error')} would stop a run"
    elif findings["rows_rejected"]:
        verdict += left_out(findings)
    elif excluded and excluded == findings["rows_read"]:
        verdict += "none is left to value"
    else:
        verdict += "all the others can be valued" if excluded else "all can be valued"
    say(f"Checked {counted(findings['rows_read'], 'row')}: {verdict}.", "bold")
