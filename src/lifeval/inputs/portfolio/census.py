"""What each column of an export holds, before any job says how to read it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.errors import InputError, listing
from lifeval.formats.columns import labels
from lifeval.formats.headers import Sought
from lifeval.formats.parquet import open_parquet
from lifeval.formats.sheets import FAULT, LINE, kind_of, open_sheet
from lifeval.inputs.portfolio.finding import find_files, hive_values
from lifeval.inputs.portfolio.layout import Layout
from lifeval.storage.places import Place, reading

MOST_VALUES = 2000


@dataclass
class Census:
    """`values` has the rows by value of each column, complete up to MOST_VALUES values."""

    rows: int = 0
    values: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    titles: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def is_complete(self, header: str) -> bool:
        return len(self.values[header]) <= MOST_VALUES

    def cells(self, header: str) -> list[str]:
        """A few that are filled, the commonest first."""
        return [value for value, _ in self.values[header].most_common(6) if value][:5]

    def add(self, header: str, column: Any) -> None:
        if not self.is_complete(header):
            return
        if pa.types.is_nested(column.type):
            column = pa.repeat("(a list or record)", len(column))
        cells = labels(column)
        counts = np.bincount(cells.codes, minlength=len(cells.values))
        for at in np.flatnonzero(counts)[: MOST_VALUES + 1]:
            self.values[header][cells.values[at]] += int(counts[at])


def _batches(file: Place, layout: Layout, census: Census) -> Iterator[Any]:
    if kind_of(file) == "parquet":
        with open_parquet(file) as parquet:
            yield from parquet.iter_batches(100_000)
        return
    sheet = open_sheet(file, layout.options, Sought(layout.knows))
    census.titles += sheet.header.titles
    yield from sheet.batches()
    census.warnings += sheet.warnings


def census_of(export: Sequence[Place], layout: Layout) -> Census:
    census = Census()
    for file in find_files(export, census.warnings):
        with reading(file):
            for batch in _batches(file, layout, census):
                census.rows += len(batch)
                columns = dict(zip(batch.schema.names, batch.columns, strict=True))
                for key, value in hive_values(file).items():
                    columns.setdefault(key, pa.repeat(value or "", len(batch)))
                for header, column in columns.items():
                    if header not in (LINE, FAULT) and not header.startswith("__index_level_"):
                        census.add(header, column)
    if not census.rows:
        raise InputError(f"{listing(export)} has no rows. Name an export with policies in it.")
    return census
