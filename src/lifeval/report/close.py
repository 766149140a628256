"""A close's folder: its tables, its workbook and its page."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from lifeval.analysis.ifrs17.close import Close
from lifeval.formats.parquet import write_table
from lifeval.job.wording import flattened
from lifeval.report import charts
from lifeval.report import close_tables as tables
from lifeval.report.html import fill
from lifeval.report.tables import Column, Table
from lifeval.report.workbook import Sheet, sheet_of, write_workbook
from lifeval.results.close_schema import AMOUNT_COLUMNS
from lifeval.results.folder import MANIFEST, staged_entries
from lifeval.results.publish import Destination
from lifeval.warning_codes import unaccepted

# Those that have columns of their own, and so are drawn again for each portfolio.
_FOR_EACH: dict[str, Callable[[Sequence[tables.Row]], Table]] = {
    "By coverage": tables.by_coverage,
    "By component": tables.by_component,
    "New business": tables.new_business,
    "Actual and expected": tables.against_expected,
}


def title(close: Close) -> str:
    dates = close.manifest["dates"]
    return f"IFRS 17 close from {dates['old']} to {dates['new']}"


def publish_close(close: Close, destination: Destination, accepted: Sequence[str]) -> None:
    """Whole, or not at all."""
    folder, warnings = destination.work / "close", unaccepted(close.manifest["warnings"], accepted)
    try:
        destination.sweep()
        folder.make_folder()
        for name, table in close.tables.items():
            write_table(folder / f"{name}.parquet", table)
        write_workbook(_sheets(close, warnings), folder / "close.xlsx")
        (folder / "report.html").write(_page(close, warnings).encode())
        manifest = close.manifest | {"entries": staged_entries(folder)}
        (folder / MANIFEST).write(json.dumps(manifest, indent=2, ensure_ascii=False).encode())
        destination.publish(folder)
    finally:
        folder.remove()


def _stacked(close: Close, make: Callable[[Sequence[tables.Row]], Table]) -> Table:
    """One portfolio's lines after another's, each with its last line."""
    parts = {name: make(rows) for name, rows in tables.by_portfolio(close).items()}
    rows = [
        [name, *row]
        for name, part in parts.items()
        for row in filter(None, [*part.rows, part.total_row])
    ]
    first = parts[tables.TOTAL]
    return replace(
        first, columns=[Column("Portfolio", "text"), *first.columns], rows=rows, total=None
    )


def _basis(close: Close) -> list[tuple[str, str]]:
    manifest = close.manifest
    lines = [("Opening result", manifest["old"]), ("Closing result", manifest["new"])]
    lines += [
        ("Input", f"{one['file']} (SHA-256 {one['sha256'][:16]})") for one in manifest["inputs"]
    ]
    lines += [(key, str(value)) for key, value in flattened(manifest["settings"]).items()]
    return [*lines, ("Software", f"lifeval {manifest['version']}"), ("Limits", tables.LIMITS)]


def _sheets(close: Close, warnings: list[str]) -> Iterator[Sheet]:
    figures = {
        "Result": tables.result(close),
        "Outside profit": tables.outside_profit(close),
        "CSM": tables.csm(close),
        "Position": tables.position(close),
        **{name: _stacked(close, make) for name, make in _FOR_EACH.items()},
        "Revenue": tables.revenue(close),
        "CSM run-off": tables.run_off(close),
        "Reinsurance held": tables.reinsurance(close),
        "Reconciliation": tables.reconciliation(close),
        "Curves": tables.curves(close),
    }
    for name, table in figures.items():
        yield sheet_of(
            name, replace(table, note=f"{table.title}. {table.note}"), close.manifest["currency"]
        )
    groups = close.tables["groups"]
    columns = [
        Column(
            name,
            "amount"
            if name in AMOUNT_COLUMNS
            else "number"
            if name.endswith(("_rate", "_released"))
            else "text",
        )
        for name in groups.column_names
    ]
    yield Sheet("Groups", columns, [list(row.values()) for row in groups.to_pylist()], decimals=0)
    yield Sheet("Warnings", [Column("Warning", "text")], [[one] for one in warnings or ["None."]])
    yield Sheet("Basis", [Column("Subject", "text"), Column("Basis", "text")], _basis(close))


def _page(close: Close, warnings: list[str]) -> str:
    currency, portfolios = close.manifest["currency"], tables.by_portfolio(close)
    total = tables.summed(portfolios[tables.TOTAL])
    figures: dict[str, Any] = {
        "csm": charts.waterfall(tables.csm_waterfall(close), currency, "CSM"),
        "run-off": charts.yearly_bars(
            [row[1] for row in tables.run_off(close).rows], "CSM released", currency
        ),
    }
    return fill(
        "close",
        currency,
        max(abs(total[name]) for name in ("liability", "csm", "revenue")),
        title=title(close),
        close=close,
        total=total,
        tables=tables,
        figures=figures,
        parts={
            name: [make(rows) for make in _FOR_EACH.values()] for name, rows in portfolios.items()
        },
        texts=warnings,
        basis=_basis(close),
    )
