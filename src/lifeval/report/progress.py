"""Saying how a run is getting on: a bar on a terminal, and plain log lines elsewhere."""

import logging
import time
from typing import Any

from lifeval.errors import redact

log = logging.getLogger("lifeval")
_SECONDS_BETWEEN_LINES = 5


class Logged:
    """Lines on the `lifeval` logger."""

    def __init__(self) -> None:
        self._rows = self._done = 0
        self._said = time.monotonic()

    @property
    def shown(self) -> bool:
        return log.isEnabledFor(logging.INFO)

    def stage(self, text: str, rows: int | None = None) -> None:
        self._rows, self._done = rows or 0, 0
        log.info("%s", redact(text))

    def note(self, text: str) -> None:
        log.info("%s", text)

    def advance(self, rows: int) -> None:
        self._done += rows
        now = time.monotonic()
        if rows and (self._done == self._rows or now - self._said > _SECONDS_BETWEEN_LINES):
            self._said = now
            log.info(
                "%s", f"Done {self._done:,} of {self._rows:,} rows ({self._done / self._rows:.0%})"
            )


class Bar:
    """A bar on standard error that is gone when the run ends."""

    shown = True

    def __enter__(self) -> "Bar":
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
        )
        self._bar.start()
        self._task = self._bar.add_task("Starting", total=None)
        return self

    def __exit__(self, *_: Any) -> None:
        self._bar.stop()

    def stage(self, text: str, rows: int | None = None) -> None:
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(redact(text), total=rows)

    def note(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False)

    def advance(self, rows: int) -> None:
        self._bar.advance(self._task, rows)
