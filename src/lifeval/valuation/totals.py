"""Sums by group: what a batch adds to the results, and how such sums combine and are stored."""

import json
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Floats, Ints, distinct, sums_by, write_array
from lifeval.contracts.names import SUM_ASSURED
from lifeval.engine.flows import Grouping
from lifeval.errors import InputError, listing
from lifeval.formats.columns import decoded, encoded
from lifeval.inputs.portfolio.layout import Booking
from lifeval.results.schema import ADDED, TOTAL_COLUMNS
from lifeval.valuation.booking import with_floors
from lifeval.valuation.pricing import Prices
from lifeval.valuation.reserving import variance_form
from lifeval.valuation.rows import Valued

# A group's variance_rates is not the sum of its rows': it comes from the group's cash flows. So
# variance_net is here only its part from decrements, and ceded_share the sum assured ceded.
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
    first, group = distinct([encoded(keys[name])[0] for name in names])
    return pa.table({name: decoded(keys[name].take(first)) for name in names}), group


@dataclass(frozen=True)
class GroupLimit:
    """For a job with so many bases, and points of grids and key rates."""

    bases: int
    points: int

    def require(self, groups: Any) -> None:
        """`groups` is a table of the distinct ones."""
        for count, most, what in (
            (self.bases, limits.GROUPS_TIMES_BASES, "bases"),
            (self.points, limits.GROUPS_TIMES_POINTS, "points of grids and key rates"),
        ):
            if len(groups) * count > most:
                raise InputError(
                    f"group_by ({listing(groups.column_names)}) makes at least {len(groups):,} "
                    f"groups, above the limit of {most // count:,} ({most:,} groups × {what}). "
                    "Group by fewer or coarser columns; policies/ has every row."
                )


def merge_groups(tables: Sequence[Any], limit: GroupLimit) -> tuple[Any, Ints]:
    """The distinct groups of several tables, within the limit, and the number of each row."""
    rows = pa.concat_tables(tables)
    names = [name for name in rows.column_names if name]
    groups, number = group_rows({name: rows[name] for name in names}, names, len(rows))
    limit.require(groups)
    return groups, number


class _Sums:
    """Sums by group in many short runs, whose rounding is far less than one long run's."""

    def __init__(self, group: Ints, groups: int) -> None:
        self.groups, self.lanes = groups, 1 << max(16 - groups.bit_length(), 0) // 2 + 1
        self.index = np.resize(np.arange(self.lanes), len(group))
        self.index += group * self.lanes

    def __call__(self, values: Floats | None) -> Floats:
        """Of the values, or with None of the entries. A NaN is left out."""
        lanes = np.bincount(self.index, values, self.groups * self.lanes)
        total: Floats = lanes.reshape(self.groups, self.lanes).sum(axis=1, dtype=float)
        return (
            self(np.nan_to_num(values)) if values is not None and np.isnan(total).any() else total
        )


class GroupSums:
    """A batch's sums on one basis after another.

    Whatever is linear in the amounts is summed by cell, and not row by row.
    """

    def __init__(self, group: Ints, grouping: Grouping, booking: Booking | None) -> None:
        self.grouping, self.booking = grouping, booking
        self.of_rows = _Sums(group, grouping.groups)
        self.of_pairs = _Sums(grouping.pairs.group, grouping.groups)
        self._prices: Prices | None = None
        self._floors: dict[str, Floats] = {}
        self._unchanging: dict[str, Floats] = {}

    def of(self, valued: Valued) -> Floats:
        """Groups × SUMMED."""
        prices, reserve = valued.prices, valued.reserve
        if prices is not self._prices:
            self._prices, self._floors = prices, valued.floors
            columns = valued.amounts | self._floors
            if prices.ceded_share is not None:
                columns["ceded_share"] = prices.ceded_share * columns["sum_assured"]
            self._unchanging = {name: self.of_rows(values) for name, values in columns.items()}
            self._unchanging["policies"] = self.of_rows(None)
        units = valued.present_values.get("unit_reserve", 0.0)
        by_row = {**valued.present_values, "reserve_floored": np.maximum(reserve, units)}
        if valued.responds:
            by_row["option_value"] = valued.option_value
        if self.booking is not None:
            by_row["reserve_with_floors"] = with_floors(reserve, units, self._floors, self.booking)
        if bumps := valued.bumps():
            up, down = bumps
            by_row |= {"bump_slope": down - up, "bump_bend": down + up}
        sums = {name: self.of_rows(values) for name, values in by_row.items()}
        sums |= self._unchanging | self._premiums(valued)
        sums["variance_decrements"] = self._decrement_variance(valued, net=False)
        if prices.ceded_share is not None:
            sums["variance_net"] = self._decrement_variance(valued, net=True)
        nothing = np.zeros(self.grouping.groups)
        return np.column_stack([sums.get(name, nothing) for name in SUMMED])

    def _premiums(self, valued: Valued) -> dict[str, Floats]:
        tariff, entry = valued.tariff, valued.prices.entry_of_cell[self.grouping.pairs.cell]
        lives, insured = (
            self.grouping.total(valued.holdings, each) for each in ((), (SUM_ASSURED,))
        )
        return {
            "net_single_premium": self.of_pairs(tariff.single[entry] * insured),
            "net_premium": self.of_pairs(tariff.net[entry] * insured),
            "gross_premium": self.of_pairs(
                tariff.gross[entry] * insured + tariff.fee[entry] * lives
            ),
        }

    def _decrement_variance(self, valued: Valued, net: bool) -> Floats:
        reserving = valued.reserving
        grouping, total = self.grouping, np.zeros(len(self.grouping.pairs.cell))
        for amounts, unit in sorted(variance_form(reserving.units.decrements, net).items()):
            products = grouping.total(valued.holdings, amounts)
            total += unit[grouping.pairs.cell] * products
        sums = self.of_pairs(np.maximum(total, 0.0))
        for walked in reserving.walked if net else reserving.walked_gross:
            sums += sums_by(grouping.group[walked.held], walked.decrements, grouping.groups)
        return sums


_ARRAYS = "sums", "flows", "by_scenario", "shocked", "forecast"
_COUNTERS = "counts", "notes", "reasons", "tallies"


@dataclass
class Totals:
    """The arrays are bases × groups × …: `sums` by SUMMED, `flows` by row and month, and
    `by_scenario` the reserves of the products that respond to the rates. `shocked` is shocks ×
    groups × 1, from `shocked_reserves`. `forecast` is like the base's `flows` alone.

    `counts` holds numbers of rows and amounts; `reasons` counts rejected rows by kind.
    """

    groups: Any
    sums: Floats
    flows: Floats
    by_scenario: Floats
    shocked: Floats
    forecast: Floats
    loss: Floats
    counts: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    tallies: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Totals", limit: GroupLimit) -> None:
        self.loss = self.loss + other.loss
        for name in _COUNTERS:
            getattr(self, name).update(getattr(other, name))
        self.groups, number = merge_groups([self.groups, other.groups], limit)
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

    @classmethod
    def of_shares(cls, shares: Sequence["Totals"]) -> "Totals":
        """The same rows, where each share has every n-th basis and a run of the shocks."""
        whole = replace(shares[0], shocked=np.concatenate([share.shocked for share in shares]))
        for name in ("sums", "flows", "by_scenario") if len(shares) > 1 else ():
            arrays = [getattr(share, name) for share in shares]
            width = max(array.shape[-1] for array in arrays)
            joined = np.zeros((sum(map(len, arrays)), *arrays[0].shape[1:-1], width))
            for number, array in enumerate(arrays):
                joined[number :: len(shares), ..., : array.shape[-1]] = array
            setattr(whole, name, joined)
        for share in shares:
            # Each has the notes of its own bases, and all have those of the rows.
            whole.notes |= share.notes
        return whole

    def write(self, file: Any, **extra: Any) -> None:
        """Arrays, Arrow and JSON in one archive: nothing that could run code when read."""
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.groups.schema) as writer:
            writer.write_table(self.groups)
        text = json.dumps([*(getattr(self, name) for name in _COUNTERS), extra]).encode()
        groups, record = (np.frombuffer(data, np.uint8) for data in (sink.getvalue(), text))
        arrays = {name: getattr(self, name) for name in (*_ARRAYS, "loss")}
        # np.savez wants a file that it can read too, and a copy in memory would be large.
        with zipfile.ZipFile(file, "w") as archive:
            for name, array in {"groups": groups, "record": record, **arrays}.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    write_array(member, array)

    @classmethod
    def from_bytes(cls, data: memoryview) -> tuple["Totals", dict[str, Any]]:
        with np.load(pa.BufferReader(data), allow_pickle=False) as archive:
            *counters, extra = json.loads(archive["record"].tobytes())
            groups = pa.ipc.open_stream(archive["groups"].tobytes()).read_all()
            fields = {name: archive[name] for name in (*_ARRAYS, "loss")}
        fields |= zip(_COUNTERS, map(Counter, counters), strict=True)
        return cls(groups, **fields), extra
