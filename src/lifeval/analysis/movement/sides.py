"""A worker's first task: value a partition of either result, and deal its rows into buckets."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.analysis.movement.ladder import Rung
from lifeval.analysis.movement.records import EXCLUDED, GROUP, REJECTED, VALUED, policy_columns
from lifeval.arrays import Floats
from lifeval.batch import worker_copies
from lifeval.batch.id_hashes import hashes
from lifeval.batch.partition import Partition
from lifeval.batch.plan import received, unpack
from lifeval.batch.staging import Staging
from lifeval.contracts.names import ACCOUNT_VALUE, BENEFITS, SUM_WITH_BONUS
from lifeval.contracts.policies import Book
from lifeval.formats.columns import as_text, decoded
from lifeval.inputs.portfolio.batches import RawBatch, read_batches
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.overview import Overview
from lifeval.inputs.portfolio.rows import understand
from lifeval.rates.curves import discount_at
from lifeval.storage.places import Place
from lifeval.valuation.accounts import Accounts
from lifeval.valuation.admission import screen
from lifeval.valuation.basis import Basis
from lifeval.valuation.positions import Positions, first_unpaid
from lifeval.valuation.pricing import Prices
from lifeval.valuation.reserving import Reserving
from lifeval.valuation.rolling import at_date, fell_due, in_force

OLD, NEW = range(2)
# A file of rows, and the range of its bytes that each bucket has.
Dealt = tuple[Place, list[int]]


@dataclass(frozen=True, eq=False)
class Assumptions:
    """`bases` has all of each side's, since any may reject a row. `foreseen` is the old base."""

    bases: tuple[tuple[Basis, ...], tuple[Basis, ...]]
    foreseen: Basis
    rungs: tuple[Rung, ...]


@dataclass(frozen=True, eq=False)
class Setting:
    """What all tasks share. `months` lie between the dates, and `day` is the new one, from 1970."""

    staging: Staging
    layouts: tuple[Layout, Layout]
    overviews: tuple[Overview, Overview]
    group_by: tuple[str, ...]
    months: float
    day: int
    buckets: int
    largest: int
    packed: bytes

    @cached_property
    def assumptions(self) -> Assumptions:
        unpacked: Assumptions = unpack(self.packed, self.staging)
        return unpacked


def reserves(
    positions: Positions, count: Floats, amounts: Mapping[str, Floats], basis: Basis
) -> Floats:
    """Each row's, from the amounts at each position."""
    holdings = positions.holdings(count, amounts)
    return positions.summed(Reserving(positions.cells, holdings, basis).reserve())


def deal_partition(
    side: int, partition: Partition, digests: Mapping[Place, str], sent: bytes
) -> list[Dealt]:
    """`digests` let a worker use its own copies of the files."""
    setting: Setting = received(sent)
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


def _rows(side: int, batch: RawBatch, setting: Setting) -> Any:
    """Every row of a batch. One that is not valued has only its id, product and status."""
    layout, bases = setting.layouts[side], setting.assumptions.bases[side]
    understood = understand(batch, layout, setting.overviews[side])
    prices, rows = screen(understood, layout, setting.overviews[side], bases)
    amounts = prices.amounts(0)
    book, values = (
        prices.book,
        {"reserve": reserves(prices.positions, prices.book.count, amounts, bases[0])},
    )
    if side == OLD:
        book, values = _carried_forward(prices, amounts, values["reserve"], setting)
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


def _carried_forward(
    prices: Prices, by_position: Mapping[str, Floats], opening: Floats, setting: Setting
) -> tuple[Book, dict[str, Floats]]:
    """The old rows at the new date, with the steps of time. `reserve` is then the later one."""
    book, basis, foreseen = (
        prices.book,
        setting.assumptions.bases[OLD][0],
        setting.assumptions.foreseen,
    )
    amounts = {name: values[: len(book)] for name, values in by_position.items()}
    later = at_date(book, setting.day, book.daily, round(setting.months))
    due = fell_due(book, later, amounts, basis, setting.months)
    amounts[SUM_WITH_BONUS] = amounts[SUM_WITH_BONUS] * due.growth
    later = replace(later, accrued_bonus=amounts[SUM_WITH_BONUS] - book.sum_assured)
    if book.account_value is not None:
        accounts = Accounts(book, basis)
        deque(accounts.follow(first_unpaid(later)[0], setting.months), maxlen=0)
        amounts[ACCOUNT_VALUE], later = accounts.value, replace(later, account_value=accounts.value)
        due.effects[BENEFITS] -= accounts.matured * book.count
    reserve = opening
    if setting.months:
        running, reserve = in_force(later, basis.contracts), np.zeros(len(book))
        positions = Positions.of(later if running.all() else later.take(running))
        spread = {name: positions.spread(values[running]) for name, values in amounts.items()}
        reserve[running] = reserves(positions, book.count[running], spread, foreseen)
    factors = np.array([discount_at(one.curve, setting.months) for one in basis.economy.currencies])
    interest = opening * (1 / factors[book.cells.currency][book.cell] - 1) + due.interest
    rest = reserve - opening - interest - sum(due.effects.values())
    steps = {"opening": opening, **due.effects, "interest": interest, "cost_of_cover": rest}
    return later, {**steps, "reserve": reserve}
