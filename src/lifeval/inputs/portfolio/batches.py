"""Reading stretches of portfolio files as batches of raw rows, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Ints
from lifeval.errors import InputError
from lifeval.formats.columns import is_text, labels
from lifeval.formats.names import code
from lifeval.formats.parquet import open_parquet
from lifeval.formats.sheets import FAULT, LINE
from lifeval.inputs.portfolio.survey import Form, Source

BATCH_ROWS = 500_000
# Before a column's name: its cells that the `values` of [columns] do not list.
UNLISTED = "\1"


@dataclass(frozen=True)
class Piece:
    """`rows` rows from row `start` of a file, which lie in `row_groups` after `skip` others."""

    source: Source
    start: int
    rows: int
    row_groups: tuple[int, ...]
    skip: int


@dataclass(frozen=True, eq=False)
class RawBatch:
    """Rows under lifeval's column names. `spans` holds (file, first row from 0, rows) in order."""

    table: Any
    form: Form
    spans: tuple[tuple[str, int, int], ...]

    def __len__(self) -> int:
        return len(self.table)

    def row(self, position: int) -> "RawBatch":
        """One row, which still knows where it came from."""
        files, numbers = self.origin(np.array([position]))
        span = files[0].as_py(), int(numbers[0]) - 1, 1
        return RawBatch(self.table.slice(position, 1), self.form, (span,))

    def origin(self, rows: Ints) -> tuple[Any, Ints]:
        """The file of these rows, and their line in it or else their number from 1."""
        files, starts, sizes = map(np.array, zip(*self.spans, strict=True))
        ends = np.cumsum(sizes)
        span = np.searchsorted(ends, rows, side="right")
        number = rows + (starts + sizes - ends + 1)[span]
        if self.form.from_text:
            number = self.table[LINE].to_numpy()[rows]
        return pa.array(files.tolist(), pa.string()).take(span), number

    def left_out(self, ids: Any, rows: Sequence[Ints], **texts: Sequence[Any]) -> Any:
        """A table of some sets of rows, in input order, that says where each row came from. Each
        of `texts` is a further column, and has the cells of each set."""
        origin = {"file": pa.string(), "row": pa.int64(), "policy_id": ids.type}
        schema = pa.schema(origin | dict.fromkeys(texts, pa.string()))
        if not rows:
            return pa.Table.from_batches([], schema)
        every = np.concatenate(rows)
        further = (pa.chunked_array(cells, pa.string()) for cells in texts.values())
        table = pa.table([*self.origin(every), ids.take(every), *further], schema=schema)
        return table.take(np.argsort(every))


def raw_batch(source: Source, stored: Any, start: int) -> RawBatch:
    """Rename a file's rows from `start`, and add the columns that it does not store."""
    columns, size = {}, len(stored)
    for name, header in source.matched.items():
        if header in source.hive:
            columns[name] = pa.repeat(pa.scalar(source.hive[header], pa.string()), size)
        elif header in source.index:
            first, step = source.index[header]
            columns[name] = pa.array(first + step * np.arange(start, start + size))
        else:
            columns[name] = stored[header]
    for name, values in source.recoded.items():
        cells = labels(columns[name])
        meant = [values.get(code(cell), "") for cell in cells.values]
        columns[name] = pa.array(meant, pa.string()).take(cells.codes)
        unlisted = ["" if code(cell) in values else cell for cell in cells.values]
        columns[UNLISTED + name] = pa.array(unlisted, pa.string()).take(cells.codes)
    if source.form.from_text:
        columns |= {name: stored[name] for name in (LINE, FAULT)}
    return RawBatch(pa.table(columns), source.form, ((str(source.place), start, size),))


def _read(piece: Piece, rows: int) -> Iterator[RawBatch]:
    source = piece.source
    stored = {
        name: header
        for name, header in source.matched.items()
        if header not in source.hive and header not in source.index
    }
    headers = [*dict.fromkeys(stored.values()), *([LINE, FAULT] if source.form.from_text else [])]
    repeating = [
        header
        for name, header in stored.items()
        if name in ("product", "sex") and is_text(source.form.types[name])
    ]
    position, done = -piece.skip, 0
    source.require_unchanged()
    try:
        with open_parquet(source.data, repeating) as file:
            groups = list(piece.row_groups)
            for batch in file.iter_batches(rows, groups, headers, use_threads=False):
                wanted = batch.slice(min(max(-position, 0), len(batch)), piece.rows - done)
                position += len(batch)
                if len(wanted):
                    yield raw_batch(source, wanted, piece.start + done)
                if (done := done + len(wanted)) == piece.rows:
                    break
    except Exception:
        source.require_unchanged()
        raise
    source.require_unchanged()
    if done != piece.rows:
        raise InputError(f"{source.place} holds fewer rows than its footer says. Write it again.")


def read_batches(pieces: Iterable[Piece], rows: int = BATCH_ROWS) -> Iterator[RawBatch]:
    """In order, about so many `rows` at a time. Small files of one form are joined."""
    held: list[RawBatch] = []
    size = 0
    for batch in (batch for piece in pieces for batch in _read(piece, rows)):
        if held and (
            size + len(batch) > rows * 1.2
            or batch.form != held[0].form
            or batch.table.schema != held[0].table.schema
        ):
            yield _join(held)
            held, size = [], 0
        held.append(batch)
        size += len(batch)
    if held:
        yield _join(held)


def _join(batches: Sequence[RawBatch]) -> RawBatch:
    spans = tuple(span for batch in batches for span in batch.spans)
    return RawBatch(pa.concat_tables([batch.table for batch in batches]), batches[0].form, spans)
