"""Arrow's fast CSV parser, for lines so plain that it and the csv module read them alike."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

_LONGEST_LINE = 100_000


@dataclass(frozen=True)
class Columns:
    """The cells of consecutive lines, as an array of text for each column."""

    first_line: int
    arrays: list[Any]


def plain_columns(
    lines: list[str], delimiter: str, width: int, headings: Collection[str]
) -> list[Any] | None:
    """None unless each line is one filled row of `width` cells, with no space before a cell or at
    its own end, no quote inside a cell, and none of the `headings` as its first."""
    if delimiter not in ",;\t|" or not width or max(map(len, lines)) > _LONGEST_LINE:
        return None
    mark = f"\\x{ord(delimiter):02x}"
    cell = rf'("[^"\r\n\x00]*"|[^"{mark} \r\n\x00][^"{mark}\r\n\x00]*)?'
    text = pa.array(lines, pa.string())
    for pattern in (rf"^{cell}({mark}{cell})*\r?\n?$", r"[0-9A-Za-z]", r"[^ \r\n]\r?\n?$"):
        if not pc.all(pc.match_substring_regex(text, pattern)).as_py():
            return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.py_buffer("".join(lines).encode()),
            csv.ReadOptions(use_threads=False, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    repeated = pc.any(pc.is_in(table[0], pa.array(list(headings), pa.string()))).as_py()
    return None if repeated or len(table) != len(lines) else list(table.columns)
