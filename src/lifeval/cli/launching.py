"""What the commands that use a cluster share: their flags, early workers and progress."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from lifeval import limits
from lifeval.cli.shared import F
from lifeval.cluster.processes import WorkerProcesses

if TYPE_CHECKING:
    from lifeval.batch.runner import Progress

_FLAGS = (
    click.option("--quiet", "-q", is_flag=True, help="Print only warnings and errors."),
    click.option(
        "--timeout",
        type=click.FloatRange(0, min_open=True),
        metavar="SECONDS",
        help="How long the cluster may go without running a task.  [default: 120]",
    ),
    click.option(
        "--partition-rows", type=click.IntRange(1), metavar="N", help="Rows in each task."
    ),
    click.option(
        "--scheduler",
        "--scheduler-file",
        metavar="ADDRESS",
        help="A Dask scheduler's address, or its scheduler file.",
    ),
    click.option(
        "--workers",
        type=click.IntRange(1, limits.WORKERS),
        metavar="N",
        help="Start N local worker processes.",
    ),
)


def cluster_flags(command: F) -> F:
    for flag in _FLAGS:
        command = flag(command)
    return command


def early_workers(flags: dict[str, Any]) -> WorkerProcesses | None:
    """Call this before the slow imports, so that the workers make theirs meanwhile."""
    if not flags["workers"]:
        return None
    if flags["scheduler"]:
        raise click.UsageError(
            "--workers starts local processes, so it cannot go with --scheduler."
        )
    processes = WorkerProcesses(flags["workers"])
    click.get_current_context().call_on_close(processes.stop)
    return processes


def launch_keys(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags as job keys. A scheduler file's path starts at the current folder."""
    from lifeval.cluster.launch import is_scheduler_file
    from lifeval.storage.places import locate

    scheduler = flags["scheduler"]
    return flags | {
        "scheduler": locate(scheduler).url
        if scheduler and is_scheduler_file(scheduler)
        else scheduler
    }


@contextmanager
def watching(quiet: bool) -> Iterator["Progress"]:
    """A bar on a terminal, and timed lines elsewhere."""
    from lifeval.report import progress

    if quiet:
        yield progress.Logged()
    elif sys.stderr.isatty():
        with progress.Bar() as bar:
            yield bar
    else:
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        progress.log.addHandler(handler)
        progress.log.setLevel(logging.INFO)
        try:
            yield progress.Logged()
        finally:
            progress.log.removeHandler(handler)
