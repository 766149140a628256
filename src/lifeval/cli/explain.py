"""`lifeval explain`."""

import sys
from typing import Any

import click

from lifeval.cli.shared import (
    ROWS_REJECTED,
    book_flags,
    finish,
    job_argument,
    job_with,
    json_flag,
)


@click.command()
@job_argument
@click.argument("policy_id")
@book_flags
@click.option("--monthly", is_flag=True, help="A row for each month, not each year.")
@click.option(
    "--occurrence",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Which row, where several have the id.",
)
@click.option("--output", "-o", metavar="FILE", help="Also write a .csv or .xlsx file.")
@json_flag
def explain(
    job_file: str,
    policy_id: str,
    monthly: bool,
    occurrence: int,
    output: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Show one policy's projection, and its reserve year by year."""
    from lifeval.analysis.explain import explain_policy
    from lifeval.report import export
    from lifeval.report.screens.explain import show_explanation
    from lifeval.storage.places import locate

    found = explain_policy(job_with(job_file, **flags), policy_id, monthly, occurrence)
    if output is not None:
        export.export(found, locate(output))
    finish(found, as_json, show_explanation)
    sys.exit(ROWS_REJECTED if found["rejected"] else 0)
