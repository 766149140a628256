"""`lifeval check`."""

import sys
from dataclasses import asdict
from typing import Any

import click

from lifeval.cli.shared import (
    ROWS_REJECTED,
    book_flags,
    control_flags,
    finish,
    job_argument,
    job_with,
    json_flag,
)
from lifeval.errors import InputError


@click.command()
@job_argument
@book_flags
@control_flags
@json_flag
def check(job_file: str, as_json: bool, **flags: Any) -> None:
    """Validate the job, its tables and every row, and value nothing."""
    from lifeval.analysis.check import check_job
    from lifeval.report.screens.check import show_check

    findings = check_job(job_with(job_file, **flags))
    reasons = sorted(findings.rejected.values(), key=lambda entry: -entry["rows"])
    finish({**asdict(findings), "rejected": reasons}, as_json, show_check)
    if findings.errors:
        raise InputError("\nError: ".join(findings.errors))
    if findings.control_failed:
        sys.exit(1)
    sys.exit(ROWS_REJECTED if findings.rows_rejected else 0)
