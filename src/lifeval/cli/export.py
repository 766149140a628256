"""`lifeval export`."""

import click

from lifeval.cli.shared import output_file
from lifeval.errors import counted


@click.command()
@click.argument("folder", metavar="RESULT")
@output_file
@click.option(
    "--table",
    metavar="NAME",
    help="One table alone, as .csv or .xlsx: policies, summary, total, booked, cashflows, "
    "distribution, simulation, rejected or excluded.",
)
@click.option(
    "--decimal-comma",
    is_flag=True,
    help="A CSV with semicolons and decimal commas, for Excel under Indonesian settings.",
)
def export(folder: str, output: str, table: str | None, decimal_comma: bool) -> None:
    """Write a result folder as an .xlsx workbook, or one of its tables.

    From a CSV, Excel rounds ids of over 15 digits and drops leading zeros. Use .xlsx for those.
    """
    from lifeval.analysis.stored import StoredResult, require_no_input
    from lifeval.report.export import export_result, export_table
    from lifeval.report.files import ending_of
    from lifeval.report.terminal import say
    from lifeval.storage.places import locate

    place = locate(output)
    as_csv = ending_of(place, ".xlsx", ".csv") == ".csv"
    if as_csv and table is None:
        raise click.UsageError(
            "A CSV file holds one table. Add --table NAME, such as --table policies, or end the "
            "name in .xlsx for the whole workbook."
        )
    if decimal_comma and not as_csv:
        raise click.UsageError("--decimal-comma is for a .csv file. A workbook needs none.")
    result = StoredResult(locate(folder))
    require_no_input(place, result.input_files)
    if table is not None:
        rows = export_table(result, table, place, as_csv, decimal_comma)
        say(f"Wrote {counted(rows, 'row')} to {place}")
        return
    for advice in export_result(result, place):
        say(advice, "yellow", error=True)
    say(f"Wrote {place}")
