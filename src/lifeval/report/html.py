"""Filling in a self-contained page."""

import importlib.util
from pathlib import Path
from typing import Any

import jinja2

from lifeval.errors import counted
from lifeval.report import wording
from lifeval.report.tables import Table, Written, written

# Rows that show before a table is unfolded, and rows that it holds at all.
FOLD, MOST_ROWS = 12, 200


class _Compiled(jinja2.BytecodeCache):
    """Compiling the templates takes longer than a small run, so a process does it once."""

    codes: dict[str, bytes] = {}

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        if bucket.key in self.codes:
            bucket.bytecode_from_string(self.codes[bucket.key])

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        self.codes[bucket.key] = bucket.bytecode_to_string()


def _plotly() -> str:
    """The chart library's own script. The Python package around it is slow to import."""
    package = importlib.util.find_spec("plotly")
    assert package is not None and package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def fill(template: str, currency: str | None, size: float, **values: Any) -> str:
    """The `size` of the book chooses the unit of its tables."""

    def as_text(table: Table, scaled: bool = True) -> Written:
        return written(table, currency, MOST_ROWS, size * scaled, sort_above=FOLD)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lifeval.report", "templates"),
        bytecode_cache=_Compiled(),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        function.__name__: function
        for function in (wording.figure, wording.short, wording.label, counted, as_text)
    }
    environment.globals |= {"currency": currency, "fold": FOLD}
    return environment.get_template(f"{template}.html.jinja").render(plotly=_plotly(), **values)
