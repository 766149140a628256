"""`lifeval explain`."""

import sys
from functools import partial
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
@click.option("--full", is_flag=True, help="Every year, the exits by cause and the later reserves.")
@click.option("--monthly", is_flag=True, help="In full, with a row for each month.")
@click.option(
    "--scenario",
    type=int,
    metavar="N",
    help="Follow one interest scenario, numbered as in distribution.parquet.",
)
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
    full: bool,
    monthly: bool,
    scenario: int | None,
    occurrence: int,
    output: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Show how one policy was understood and valued. JOB may be a result folder."""
    from lifeval.analysis.explain import explain_policy
    from lifeval.analysis.stored import require_no_input
    from lifeval.report.explanation import require_explanation_file, write_explanation
    from lifeval.report.screens.explain import show_explanation
    from lifeval.storage.places import locate

    if output is not None:
        require_explanation_file(locate(output))
    job = job_with(job_file, **flags)
    explanation = explain_policy(job, policy_id, monthly, occurrence, scenario)
    if output is not None:
        tables = (table["file"] for table in explanation.get("tables", ()))
        require_no_input(locate(output), [explanation["file"], *(job.portfolio or ()), *tables])
        write_explanation(explanation, locate(output))
    finish(explanation, as_json, partial(show_explanation, full=full or monthly))
    sys.exit(ROWS_REJECTED if explanation["rejected"] else 0)
