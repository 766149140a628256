"""`lifeval run`."""

import sys
from typing import Any

import click

from lifeval.cli.launching import cluster_flags, early_workers, launch_keys, watching
from lifeval.cli.shared import (
    ROWS_REJECTED,
    book_flags,
    control_flags,
    job_argument,
    job_with,
    json_flag,
)


@click.command()
@job_argument
@book_flags
@click.option("--output", metavar="PATH", help="The result folder, in place of the job's.")
@control_flags
@click.option("--no-controls", is_flag=True, help="Publish even if a control fails.")
@cluster_flags
@json_flag
def run(
    job_file: str, output: str | None, no_controls: bool, quiet: bool, as_json: bool, **flags: Any
) -> None:
    """Value a portfolio, and write its result folder. JOB may be an earlier result folder."""
    processes = early_workers(flags)
    from lifeval.analysis.summary import Summary
    from lifeval.api import run_and_publish
    from lifeval.storage.places import locate

    keys = launch_keys(flags)
    job = job_with(job_file, output=output and locate(output).url, **keys)
    if keys["scheduler"] or keys["workers"]:
        job = job.model_copy(update={name: keys[name] for name in ("scheduler", "workers")})
    job._controls_waived = no_controls
    with watching(quiet) as watcher:
        staged = run_and_publish(job, None, watcher, processes)

    from lifeval.report import terminal
    from lifeval.report.screens.run import left_out, show_run

    manifest, tables = staged.manifest, staged.aggregates.tables
    summary, folder = Summary(manifest, tables), str(staged.destination.output)
    if as_json:
        terminal.print_json({"output": folder, **manifest, "total": tables["total"].to_pylist()})
    elif not quiet:
        show_run(summary, folder)
    terminal.warn(summary.warnings)
    if manifest["rows_rejected"]:
        if quiet or as_json:
            terminal.say(f"{left_out(manifest)}; see {folder}/rejected.parquet.", "red", error=True)
        sys.exit(ROWS_REJECTED)
