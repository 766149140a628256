"""The first reason for which each row of a batch cannot be valued."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Flags, Ints
from lifeval.formats.columns import as_text
from lifeval.inputs.portfolio.batches import RawBatch


@dataclass(frozen=True, eq=False)
class Rejection:
    """Rows that fail one check. `{}` in `reason` stands for each row's entry in `details`."""

    rows: Ints
    column: str
    reason: str
    details: Sequence[str]

    @property
    def kind(self) -> str:
        return self.reason.removesuffix("{}").rstrip(": ").replace("{}", "…", 1)

    def reasons(self) -> list[str]:
        before, found, after = self.reason.partition("{}")
        if not found:
            return [self.reason] * len(self.rows)
        return [f"{before}{detail}{after}" for detail in self.details]


class Rejections:
    """Collects failed checks. A row that has failed one is not held to later ones."""

    def __init__(self, batch: RawBatch) -> None:
        self.batch = batch
        self.good = np.ones(len(batch), np.bool_)
        self.found: list[Rejection] = []

    def check(self, bad: Flags | None, column: str, reason: str) -> None:
        """Reject the `bad` rows. `{}` in the reason stands for the row's cell in `column`."""
        if bad is None or not bad.any():
            return
        rows = np.flatnonzero(bad & self.good)
        cells = ["(the default)"] * len(rows)
        if "{}" in reason and column in self.batch.table.column_names:
            found = as_text(self.batch.table[column].take(rows)).to_pylist()
            cells = [cell[:80] or "(the default)" for cell in found]
        self.add(Rejection(rows, column, reason, cells))

    def add(self, rejection: Rejection) -> None:
        if len(rejection.rows):
            self.good[rejection.rows] = False
            self.found.append(rejection)

    def table(self, ids: Any) -> Any:
        """The rows of rejected.parquet in input order, with each reason's `kind`."""
        return self.batch.left_out(
            ids,
            [one.rows for one in self.found],
            column=[pa.repeat(one.column, len(one.rows)) for one in self.found],
            reason=[one.reasons() for one in self.found],
            kind=[pa.repeat(one.kind, len(one.rows)) for one in self.found],
        )
