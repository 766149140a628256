"""`lifeval ifrs17` on the terminal."""

from dataclasses import replace

from lifeval.analysis.ifrs17.close import Close
from lifeval.errors import InputError, listing
from lifeval.formats.names import code
from lifeval.report import close_tables as tables
from lifeval.report.close import title
from lifeval.report.tables import Table
from lifeval.report.terminal import say, show
from lifeval.report.wording import figure

_MOST_PORTFOLIOS = 4


def _fitting(table: Table) -> Table:
    """The total alone, where the portfolios are many."""
    if len(table.columns) <= 2 + _MOST_PORTFOLIOS or table.total is None:
        return table
    return replace(
        table,
        columns=table.columns[:2],
        rows=[row[:2] for row in table.rows],
        total=table.total[:1],
    )


def chosen_groups(close: Close, name: str) -> list[tables.Row]:
    """Those whose names start with these parts."""
    rows, parts = close.tables["groups"].to_pylist(), list(map(code, name.split("/")))
    chosen = [
        row
        for row in rows
        if list(map(code, tables.group_label(row).split("/")))[: len(parts)] == parts
    ]
    if not chosen:
        raise InputError(
            f"--group {name}: the groups are {listing(map(tables.group_label, rows), 40)}."
        )
    return chosen


def show_close(close: Close, groups: list[tables.Row], output: str) -> None:
    currency = close.manifest["currency"]
    say(f"{title(close)}\n", "bold")
    show(_fitting(tables.result(close)), currency)
    show(_fitting(tables.csm(close)), currency)
    if any((outside := tables.outside_profit(close)).amounts()):
        show(_fitting(outside), currency)
    for row in groups:
        show(tables.every_step(row), currency)
    for name, reserve in close.manifest["reconciliation"]["new"]["not_measured"].items():
        say(f"Not measured here: {name}, with a reserve of {figure(reserve)}.")
    if close.manifest["flows"]["reused"]:
        say("No policy was valued again: the flows are those of the close that this one replaces.")
    say(f"The close, close.xlsx and report.html are in {output}")
