"""Printing to a terminal. Users' text is never read as markup or control codes."""

import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.measure import Measurement
from rich.table import Table as Grid
from rich.text import Text

from lifeval.report.tables import Table, written
from lifeval.report.wording import figure

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _text(value: Any, style: str = "") -> Text:
    shown = figure(value) if isinstance(value, float) or value is None else str(value)
    return Text(_CONTROL.sub("\ufffd", shown), style)


def say(text: str = "", style: str = "", error: bool = False) -> None:
    Console(stderr=error).print(_text(text, style), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for text in warnings:
        say(f"Warning: {text}", "yellow", error=True)


def table(
    headers: Sequence[str], rows: Iterable[Sequence[Any]], words: Sequence[bool] = (True,)
) -> None:
    """`words` marks the columns of text. A figure is never cut short to fit the screen."""
    grid = Grid(
        box=box.SIMPLE_HEAD,
        show_header=any(headers),
        show_edge=False,
        pad_edge=False,
        padding=(0, 1, 0, 0),
    )
    for position, header in enumerate(headers):
        grid.add_column(
            _text(header),
            justify="left" if any(words[position : position + 1]) else "right",
            no_wrap=True,
        )
    for row in rows:
        grid.add_row(*map(_text, row))
    console = Console(width=10_000)
    console.width = Measurement.get(console, console.options, grid).maximum
    console.print(grid)
    console.print()


def show(figures: Table, currency: str | None, most: int | None = None, size: float = 0) -> None:
    """A table under its heading. Past `most` rows, it has the largest."""
    text = written(figures, currency, most, size)
    rows = [[cell.text for cell in row] for row in text.rows]
    if text.left_out:
        rows.append([f"and {text.left_out:,} more"])
    if text.total:
        rows.append([cell.text for cell in text.total])
    say(text.heading, "bold")
    table(text.headers, rows, text.words)


def facts(pairs: Iterable[tuple[str, Any]]) -> None:
    """Names with values of any length."""
    pairs = list(pairs)
    width = max((len(name) for name, _ in pairs), default=0)
    # Only a screen needs wrapping; in a file or a pipe, one line each is easier to search.
    room = max(shutil.get_terminal_size().columns - width - 2, 40) if sys.stdout.isatty() else 10**6
    for name, value in pairs:
        lines = textwrap.wrap(
            _text(value).plain, room, break_long_words=False, break_on_hyphens=False
        )
        say(f"{name:{width}}  " + f"\n{'':{width}}  ".join(lines))
    say()


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    sys.stdout.write(json.dumps(_finite(value), indent=2, default=str) + "\n")
