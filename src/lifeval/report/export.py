"""`lifeval export`: a result as one tidy workbook, or one of its tables as it is stored."""

import datetime
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from lifeval.analysis.stored import StoredResult, StoredTable
from lifeval.analysis.summary import Summary
from lifeval.errors import InputError
from lifeval.report import basis, grid_tables, run_tables, workbook
from lifeval.report.files import write_csv
from lifeval.report.tables import Cell, Column, Kind, Table
from lifeval.report.wording import label
from lifeval.report.workbook import Sheet, sheet_of, write_workbook
from lifeval.storage.places import Place

_VALUES = "pv_benefits", "pv_expenses", "pv_premiums"
_FLOORS = "surrender_value", "unearned_premium"
_RISKS = (
    "standard_error",
    "standard_deviation",
    "standard_deviation_rates",
    "standard_deviation_rates_error",
    "standard_deviation_decrements",
    "dv01",
    "effective_duration",
)


def _too_long(result: StoredResult, name: str, table: StoredTable) -> str | None:
    if table.rows <= workbook.MOST_ROWS:
        return None
    return (
        f"The table {name} has {table.rows:,} rows, and a sheet of Excel holds "
        f"{workbook.MOST_ROWS:,} under its header. Write it as CSV: lifeval export "
        f"{result.folder} --table {name} -o {name}.csv"
    )


def _stored_sheet(name: str, table: StoredTable, keys: list[str]) -> Sheet:
    def kind(field: pa.Field) -> Kind:
        if field.name in keys or not pa.types.is_floating(field.type):
            return "text"
        return (
            "number"
            if field.name.endswith(("_factor", "_shift", "_multiplier", "_share", "_rate"))
            else "amount"
        )

    rows = (
        row
        for batch in table.batches()
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True)
    )
    return Sheet(name, [Column(field.name, kind(field)) for field in table.schema], rows)


def export_table(
    result: StoredResult, name: str, place: Place, as_csv: bool, decimal_comma: bool
) -> int:
    """Gives the number of rows."""
    table = result.table(name)
    if as_csv:
        write_csv(table.schema, table.batches(), place, decimal_comma)
    elif advice := _too_long(result, name, table):
        raise InputError(advice)
    else:
        write_workbook([_stored_sheet(name, table, ["policy_id", *result.group_by])], place)
    return table.rows


def export_result(result: StoredResult, place: Place) -> list[str]:
    """Gives advice on any list of rows that was too long to include."""
    summary, advice = result.summary(), []
    sheets = [sheet_of(name, table, summary.currency) for name, table in _tables(summary)]
    for name in ("rejected", "excluded"):
        if not summary.manifest.get(f"rows_{name}"):
            continue
        table = result.table(name)
        sheet = _stored_sheet(label(name), table, ["policy_id"])
        sheet = replace(
            sheet, columns=[Column(label(header), kind) for header, kind in sheet.columns]
        )
        if too_long := _too_long(result, name, table):
            advice.append(too_long)
            sheet = replace(sheet, rows=[], note=too_long)
        sheets.append(sheet)
    warnings = [[text] for text in summary.warnings or ["None."]]
    sheets += [Sheet("Warnings", [Column("Warning", "text")], warnings), _basis(summary)]
    write_workbook(sheets, place)
    return advice


def _tables(summary: Summary) -> Iterator[tuple[str, Table]]:
    yield "Summary", _overview(summary)
    if summary.booked:
        yield "Booked", run_tables.booked(summary)
    names = "policies", "sum_assured", "reserve", *_VALUES, *_FLOORS, "option_value"
    yield "Groups", run_tables.groups(summary, [*names, "standard_deviation", "dv01"])
    yield from run_tables.parts(summary).items()
    if summary.manifest.get("largest_policies"):
        yield "Largest policies", run_tables.largest_policies(summary)
    if summary.total["contract_premium"] is not None:
        yield "Repricing", run_tables.repricing(summary)
    if len(summary.totals) > 1:
        yield "Sensitivities", run_tables.sensitivities(summary)
    for number, grid in enumerate(summary.grids, start=1):
        forms = {"": False, " change": True} if len(grid.axes) > 1 else {"": True}
        for ending, change in forms.items():
            table = grid_tables.grid_table(grid, summary.total["reserve"], change)
            yield f"Grid {number}{ending}", replace(table, note=f"{table.title}. {table.note}")
    if summary.key_rates:
        yield "Key rates", grid_tables.key_rates_by_group(summary)
    if summary.years:
        yield "Cash flows", run_tables.cash_flows(summary)
    yield "Reconciliation", _reconciliation(summary)


def _overview(summary: Summary) -> Table:
    manifest, date = summary.manifest, summary.job.get("valuation_date")
    rows: list[list[object]] = []
    if date:
        rows.append(["Valuation date", Cell(datetime.date.fromisoformat(date), "number")])
    if summary.currency:
        rows.append(["Amounts in", Cell(summary.currency, "number")])
    if summary.booked:
        names = "booked", "best_estimate", "margin", "floor_addition"
        rows += [[label(name), Cell(summary.booked[name], "amount")] for name in names]
    figures = [*["reserve"] * (not summary.booked), *_VALUES, "option_value", "sum_assured"]
    figures += ["contract_premium", "gross_premium", *_RISKS]
    rows += map(list, run_tables.measures(summary, "", figures).rows)
    tails = [name for name in summary.total if name.startswith(("quantile_", "cte_"))]
    for name in tails if summary.stochastic else ():
        rows.append(
            [f"{label(name)}, over interest scenarios only", Cell(summary.total[name], "amount")]
        )
    for name, value in (manifest["simulation"] or {}).items():
        rows.append(
            [
                f"Simulated loss: {label(name)}",
                Cell(value, "count" if name == "trials" else "amount"),
            ]
        )
    counts = {
        f"Rows {name}": manifest.get(f"rows_{name}", 0)
        for name in ("valued", "rejected", "excluded")
    }
    counts |= {"Warnings": len(summary.warnings), "Interest scenarios": summary.scenarios}
    rows += [[name, Cell(count, "count")] for name, count in counts.items()]
    rows.append(["Run at", manifest["started"].replace("T", " ").replace("+00:00", " UTC")])
    return Table("Summary", [Column("Figure", "text"), Column("Value", "number")], rows)


def _reconciliation(summary: Summary) -> Table:
    """Every row of the portfolio, by what became of it."""
    manifest = summary.manifest
    rows = [
        [label(name), manifest[f"rows_{name}"], manifest[f"sum_assured_{name}"]]
        for name in ("valued", "rejected")
    ]
    if manifest.get("rows_excluded"):
        rows += [
            [f"Excluded: {value}", *rest] for value, *rest in run_tables.excluded(manifest).rows
        ]
    columns = [
        Column("Rows of the portfolio", "text"),
        Column("Rows", "count"),
        Column("Sum assured"),
    ]
    total = [manifest["rows_read"], manifest["sum_assured_read"]]
    note = "A rejected or excluded row's sum assured counts where it could be read."
    return Table("Reconciliation", columns, rows, total, note, total_name="Read")


def _basis(summary: Summary) -> Sheet:
    rows = [["Run", *line] for line in basis.assumptions(summary)]
    for name, lines in basis.products(summary).items():
        rows += [[f"Product {name}", *line] for line in lines.items()]
    rows += [["Inputs", *line] for line in basis.inputs(summary, 1000)]
    return Sheet("Basis", [Column(name, "text") for name in ("Part", "Subject", "Basis")], rows)
