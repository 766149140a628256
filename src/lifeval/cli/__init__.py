"""Click commands that parse, call and print. Each imports what it needs when it runs."""

import gc
import io
import os
import sys
from typing import Any

import click

from lifeval import interrupts
from lifeval.cli import (
    check,
    compare,
    explain,
    export,
    fit,
    ifrs17,
    init,
    movement,
    price,
    run,
    sample,
    scenarios,
)
from lifeval.errors import LifevalError, RunError
from lifeval.startup import start_lean
from lifeval.version import __version__


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        """A failure that users can act on is one message and an exit status."""
        try:
            return super().invoke(context)
        except BrokenPipeError:
            raise
        except (KeyboardInterrupt, Exception) as error:
            # Some libraries turn an interrupt into an error of their own.
            if isinstance(error, KeyboardInterrupt) or interrupts.arrived():
                interrupts.stop()
                click.secho(f"Error: {interrupts.MESSAGE}", fg="red", err=True)
                sys.exit(1)
            from lifeval.storage.retries import is_storage_error

            if isinstance(error, MemoryError):
                error = RunError("Out of memory. Use fewer scenarios, groups or workers.")
            if not isinstance(error, LifevalError) and not is_storage_error(error):
                raise
            message, status = str(LifevalError(str(error))), getattr(error, "exit_status", 1)
        from lifeval.report.terminal import say

        say(f"Error: {message}", "red", error=True)
        sys.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="lifeval", message="%(prog)s %(version)s")
def commands() -> None:
    """Value life insurance portfolios: premiums, reserves and variance.

    Start with: lifeval init demo && lifeval run demo/job.toml

    Exit status: 0 done, 1 the run failed, 2 bad job, file or flag, 3 some rows were rejected.
    """


for _command in (
    run.run,
    check.check,
    price.price,
    explain.explain,
    compare.compare,
    movement.movement,
    ifrs17.ifrs17,
    export.export,
    init.init,
    sample.sample,
    scenarios.scenarios,
    fit.fit,
):
    commands.add_command(_command)


def main() -> None:
    """The `lifeval` program."""
    interrupts.catch()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    start_lean()
    try:
        commands(prog_name="lifeval")
    finally:
        # Spares the interpreter a last search for garbage among everything imported.
        gc.freeze()
        if interrupts.arrived():
            # Python would wait for a thread that is still compiling.
            os._exit(1)
