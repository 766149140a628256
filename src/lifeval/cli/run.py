"""`lifeval run`."""

import logging
import sys
from contextlib import ExitStack
from typing import Any

import click

from lifeval import limits
from lifeval.batch.processes import WorkerProcesses
from lifeval.cli import signals
from lifeval.cli.shared import ROWS_REJECTED, book_flags, job_argument, job_with, json_flag


@click.command()
@job_argument
@book_flags
@click.option("--output", metavar="PATH", help="The result folder, in place of the job's.")
@click.option(
    "--workers",
    type=click.IntRange(1, limits.WORKERS),
    metavar="N",
    help="Start N local worker processes.",
)
@click.option(
    "--scheduler",
    "--scheduler-file",
    metavar="ADDRESS",
    help="A Dask scheduler's address, or its scheduler file.",
)
@click.option("--partition-rows", type=click.IntRange(1), metavar="N", help="Rows in each task.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="How long to wait for a scheduler or for workers.  [default: 120]",
)
@click.option("--quiet", "-q", is_flag=True, help="Print only warnings and errors.")
@json_flag
def run(
    job_file: str,
    output: str | None,
    scheduler: str | None,
    quiet: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Value a portfolio, and write its result folder."""
    if scheduler and flags["workers"]:
        raise click.UsageError(
            "--workers starts local processes, so it cannot go with --scheduler."
        )
    # Started before the slow imports, so that the workers make theirs meanwhile.
    processes = WorkerProcesses(flags["workers"]) if flags["workers"] else None
    if processes is not None:
        click.get_current_context().call_on_close(processes.stop)
    from lifeval.analysis.stored import require_folder_name
    from lifeval.analysis.summary import Summary
    from lifeval.api import run_and_publish
    from lifeval.batch.places import output_of
    from lifeval.batch.runner import Progress
    from lifeval.job.load import is_scheduler_file
    from lifeval.report import progress
    from lifeval.storage.places import locate

    if scheduler and is_scheduler_file(scheduler):
        scheduler = locate(scheduler).url
    job = job_with(job_file, output=output and locate(output).url, scheduler=scheduler, **flags)
    if scheduler or flags["workers"]:
        job = job.model_copy(update={"scheduler": scheduler, "workers": flags["workers"]})
    require_folder_name(output_of(job))
    with ExitStack() as stack:
        watcher: Progress = progress.Logged()
        if not quiet and sys.stderr.isatty():
            watcher = stack.enter_context(progress.Bar())
        elif not quiet:
            handler = logging.StreamHandler()
            handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
            progress.log.addHandler(handler)
            progress.log.setLevel(logging.INFO)
            stack.callback(progress.log.removeHandler, handler)
        staged = run_and_publish(job, None, watcher, processes)
        signals.ignore()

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
