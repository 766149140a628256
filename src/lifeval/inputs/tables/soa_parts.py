"""A table of the Society of Actuaries as its file holds it, in XML or in CSV."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lifeval import limits
from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError


@dataclass(frozen=True, eq=False)
class Part:
    """`values` is `rows` × `columns`, NaN where empty. A part with one axis has no `columns`."""

    description: str
    axes: tuple[str, ...]
    rows: Ints
    columns: Ints
    values: Floats


@dataclass(frozen=True)
class Download:
    """`code` is the number of its type of `content`, where it states one."""

    name: str
    code: str | None
    content: str
    parts: list[Part]


def part_of(
    cells: Mapping[tuple[int, int], float],
    nested: bool,
    scaled: float,
    axes: Sequence[str],
    description: str,
    source: str,
) -> Part:
    if scaled or not cells or not all(map(math.isfinite, cells.values())):
        raise InputError(
            f"{source} has a table that is empty or scaled. Save its ages and rates alone as CSV."
        )
    (rows, row), (columns, column) = (
        np.unique(positions, return_inverse=True) for positions in zip(*cells, strict=True)
    )
    if len(rows) * len(columns) > limits.TABLE_CELLS:
        raise InputError(f"{source} is above the limit of {limits.TABLE_CELLS:,} cells.")
    values = np.full((len(rows), len(columns)), np.nan)
    values[row, column] = list(cells.values())
    names = tuple(axis.strip().lower() for axis in axes)
    return Part(
        " ".join(description.split()), names, rows, columns if nested else columns[:0], values
    )
