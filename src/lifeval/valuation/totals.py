"""Sums by group: what a batch adds to the results, and how such sums combine and are stored."""

import io
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Floats, Ints, distinct
from lifeval.errors import InputError, listing
from lifeval.formats.columns import decoded, encoded
from lifeval.inputs.portfolio.layout import Booking
from lifeval.results.schema import ADDED, TOTAL_COLUMNS
from lifeval.valuation.booking import with_floors
from lifeval.valuation.rows import Valued

# A group's variance_rates is not the sum of its rows': it comes from the group's cash flows.
SUMMED = [
    *(name for name in list(TOTAL_COLUMNS)[: list(TOTAL_COLUMNS).index("reserve") + 1]),
    "variance_decrements",
    "reserve_floored",
    *ADDED,
    "reserve_with_floors",
    "bump_slope",
    "bump_bend",
]


def group_rows(keys: dict[str, Any], names: Sequence[str], size: int) -> tuple[Any, Ints]:
    """The distinct groups as a table, and each row's number among them."""
    if not names:
        return pa.table({"": pa.nulls(min(size, 1))}), np.zeros(size, np.int64)
    codes = [encoded(keys[name])[0] for name in names]
    if len(codes) == 1 and size:
        # Dictionary codes are small, so no sort is needed.
        example = np.full(codes[0].max() + 1, -1)
        example[codes[0]] = np.arange(size)
        first, group = example[example >= 0], (np.cumsum(example >= 0) - 1)[codes[0]]
    else:
        first, group = distinct(codes)
    return pa.table({name: decoded(keys[name].take(first)) for name in names}), group


def require_few_groups(groups: int, bases: int, names: Sequence[str]) -> None:
    if groups * bases > limits.GROUPS_TIMES_BASES:
        raise InputError(
            f"group_by ({listing(names)}) makes at least {groups:,} groups, above the limit of "
            f"{limits.GROUPS_TIMES_BASES // bases:,} ({limits.GROUPS_TIMES_BASES:,} groups × "
            "bases). Group by fewer or coarser columns; policies/ has every row."
        )


def merge_groups(tables: Sequence[Any], bases: int) -> tuple[Any, Ints]:
    """The distinct groups of several tables, within the limit, and the number of each row."""
    rows = pa.concat_tables(tables)
    names = [name for name in rows.column_names if name]
    groups, number = group_rows({name: rows[name] for name in names}, names, len(rows))
    require_few_groups(len(groups), bases, names)
    return groups, number


class GroupSums:
    """Sums rows by group in many short runs, whose rounding is far less than one long run's."""

    def __init__(self, group: Ints, groups: int) -> None:
        self.groups, self.lanes = groups, 1 << max(16 - groups.bit_length(), 0) // 2 + 1
        self.index = group * self.lanes + (np.arange(len(group)) & (self.lanes - 1))

    def __call__(self, values: Floats | None) -> Floats:
        lanes = np.bincount(self.index, values, self.groups * self.lanes)
        total: Floats = lanes.reshape(self.groups, self.lanes).sum(axis=1, dtype=float)
        return total

    def of(self, valued: Valued, booking: Booking | None) -> Floats:
        """Groups × SUMMED."""
        columns: dict[str, Floats | None] = {
            **valued.columns,
            "policies": None,
            "reserve_floored": np.maximum(valued.columns["reserve"], 0),
        }
        if booking is not None:
            columns["reserve_with_floors"] = with_floors(valued.columns, booking)
        if bumps := valued.bumps():
            up, down = bumps
            columns |= {"bump_slope": down - up, "bump_bend": down + up}
        sums = np.zeros((self.groups, len(SUMMED)))
        for position, name in enumerate(SUMMED):
            if name in columns:
                sums[:, position] = self(values := columns[name])
                if (
                    values is not None
                    and name.endswith(("_premium", "surrender_value"))
                    and np.isnan(sums[:, position]).any()
                ):
                    sums[:, position] = self(np.nan_to_num(values))
        return sums


_ARRAYS = "sums", "flows", "by_scenario"
_COUNTERS = "counts", "notes", "reasons", "tallies"


@dataclass
class Totals:
    """The arrays are bases × groups × …: `sums` by SUMMED, `flows` by row and month, and
    `by_scenario` the reserves of the products that respond to the rates.

    `counts` holds numbers of rows and amounts; `reasons` counts rejected rows by kind.
    """

    groups: Any
    sums: Floats
    flows: Floats
    by_scenario: Floats
    loss: Floats
    counts: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    tallies: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Totals") -> None:
        self.loss = self.loss + other.loss
        for name in _COUNTERS:
            getattr(self, name).update(getattr(other, name))
        self.groups, number = merge_groups([self.groups, other.groups], len(self.sums))
        places, other_places = np.split(number, [self.sums.shape[1]])
        for name in _ARRAYS:
            total, added = getattr(self, name), getattr(other, name)
            width = max(total.shape[-1], added.shape[-1])
            if width > total.shape[-1] or not np.array_equal(places, np.arange(len(self.groups))):
                wider = np.zeros((len(total), len(self.groups), *total.shape[2:-1], width))
                wider[:, places, ..., : total.shape[-1]] = total
                setattr(self, name, total := wider)
            # A group at a time, since indexing them all at once would copy the array.
            for position, group in enumerate(other_places if added.size else ()):
                total[:, group, ..., : added.shape[-1]] += added[:, position]

    def to_bytes(self, **extra: Any) -> bytes:
        """Arrays, Arrow and JSON in one archive: nothing that could run code when read."""
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.groups.schema) as writer:
            writer.write_table(self.groups)
        text = json.dumps([*(getattr(self, name) for name in _COUNTERS), extra]).encode()
        groups, record = (np.frombuffer(data, np.uint8) for data in (sink.getvalue(), text))
        arrays = {name: getattr(self, name) for name in (*_ARRAYS, "loss")}
        archive = io.BytesIO()
        np.savez(archive, groups=groups, record=record, **arrays)
        return archive.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> tuple["Totals", dict[str, Any]]:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            *counters, extra = json.loads(archive["record"].tobytes())
            groups = pa.ipc.open_stream(archive["groups"].tobytes()).read_all()
            fields = {name: archive[name] for name in (*_ARRAYS, "loss")}
        fields |= zip(_COUNTERS, map(Counter, counters), strict=True)
        return cls(groups, **fields), extra
