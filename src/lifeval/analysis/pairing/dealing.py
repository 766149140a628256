"""A worker's first task: read a partition of either result, and deal its rows into buckets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from lifeval.analysis.pairing.records import EXCLUDED, GROUP, REJECTED, VALUED, policy_columns
from lifeval.arrays import Floats
from lifeval.batch import worker_copies
from lifeval.batch.id_hashes import hashes
from lifeval.batch.partition import Partition
from lifeval.batch.plan import received, unpack
from lifeval.batch.staging import Staging
from lifeval.contracts.policies import Book
from lifeval.formats.columns import as_text, decoded
from lifeval.inputs.portfolio.batches import RawBatch, read_batches
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.overview import Overview
from lifeval.inputs.portfolio.rows import understand
from lifeval.storage.places import Place
from lifeval.storage.retries import retrying
from lifeval.valuation.admission import screen
from lifeval.valuation.basis import Basis
from lifeval.valuation.pricing import Prices

T = TypeVar("T")
OLD, NEW = range(2)
# A file of rows, and the range of its bytes that each bucket has.
Dealt = tuple[Place, list[int]]
Stretch = tuple[Place, int, int]
Bases = tuple[tuple[Basis, ...], tuple[Basis, ...]]
# From a side and its admitted rows: the book to deal, and more columns for it.
RowValues = Callable[[int, Prices, "Setting[Any]"], tuple[Book, dict[str, Floats]]]


@dataclass(frozen=True, eq=False)
class Setting(Generic[T]):
    """What all tasks share. `months` lie between the dates, and `day` is the new one, from 1970."""

    staging: Staging
    layouts: tuple[Layout, Layout]
    overviews: tuple[Overview, Overview]
    group_by: tuple[str, ...]
    months: float
    day: int
    buckets: int
    row_values: RowValues
    packed: bytes

    @cached_property
    def _unpacked(self) -> tuple[Bases, T]:
        unpacked: tuple[Bases, T] = unpack(self.packed, self.staging)
        return unpacked

    @property
    def bases(self) -> Bases:
        """All of each side's, since any may reject a row."""
        return self._unpacked[0]

    @property
    def own(self) -> T:
        """What the command has added."""
        return self._unpacked[1]


def bucket_rows(stretches: Sequence[Stretch]) -> Any:
    """One side's rows in a bucket."""
    data = (retrying(partial(place.read, start, stop)) for place, start, stop in stretches)
    return pa.concat_tables(pa.ipc.open_stream(each).read_all() for each in data).combine_chunks()


def deal_partition(
    side: int, partition: Partition, digests: Mapping[Place, str], sent: bytes
) -> list[Dealt]:
    """`digests` let a worker use its own copies of the files."""
    setting: Setting[Any] = received(sent)
    files = []
    partition = worker_copies.as_seen_here(partition, digests) or partition
    for number, batch in enumerate(read_batches(partition.pieces)):
        table = _rows(side, batch, setting)
        bucket = (hashes(table["id"]) % np.uint64(setting.buckets)).astype(np.int32)
        table, starts = table.take(np.argsort(bucket, kind="stable")), [0]
        place, first = setting.staging.root / f"rows-{side}-{partition.number}-{number}", 0
        with place.writing() as file:
            for size in np.bincount(bucket, minlength=setting.buckets).tolist():
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, table.schema, options=_COMPRESSED) as writer:
                    writer.write_table(table.slice(first, size))
                file.write(data := sink.getvalue())
                first += size
                starts.append(starts[-1] + len(data))
        files.append((place, starts))
    return files


_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def _rows(side: int, batch: RawBatch, setting: Setting[Any]) -> Any:
    """Every row of a batch. One that is not valued has only its id, product and status."""
    layout, bases = setting.layouts[side], setting.bases[side]
    understood = understand(batch, layout, setting.overviews[side])
    prices, rows = screen(understood, layout, setting.overviews[side], bases)
    book, values = setting.row_values(side, prices, setting)
    valued = policy_columns(book, layout) | {
        name: pa.array(column) for name, column in values.items()
    }
    status = np.where(understood.is_excluded, EXCLUDED, REJECTED).astype(np.int8)
    status[rows] = VALUED
    if len(rows) < len(batch):
        place = pa.array(np.cumsum(status == VALUED) - 1, mask=status != VALUED)
        valued = {name: column.take(place) for name, column in valued.items()}
    place = pa.array(np.cumsum(status == EXCLUDED) - 1, mask=status != EXCLUDED)
    keys = understood.keys
    return pa.table(
        {
            "id": as_text(keys["policy_id"]),
            "product": decoded(keys["product"]),
            "status": status,
            **{
                f"excluded {name}": understood.excluded[name].take(place)
                for name in ("column", "value")
            },
            **{GROUP + name: as_text(keys[name]) for name in setting.group_by},
            **valued,
        }
    )
