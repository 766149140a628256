"""A worker's second task: the steps of one bucket's policies."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.analysis.movement.ladder import BLOCKS, Rung
from lifeval.analysis.movement.matching import NONE, partners
from lifeval.analysis.movement.records import BORROWED, CLASS, GROUP, REJECTED, VALUED, book_of
from lifeval.analysis.movement.sides import NEW, Setting, reserves
from lifeval.arrays import Flags, Floats, Ints, sums_by
from lifeval.batch.plan import received
from lifeval.contracts.policies import Book
from lifeval.formats.columns import flags, single
from lifeval.inputs.portfolio.tallies import MANY, MOST_VALUES
from lifeval.storage.places import Place
from lifeval.storage.retries import retrying
from lifeval.valuation.coverage import valuable
from lifeval.valuation.pricing import Prices
from lifeval.valuation.rolling import at_date, in_force
from lifeval.valuation.totals import group_rows

TIME = "premiums", "expenses", "benefits", "interest", "cost_of_cover"
LATER = "new_business", "newly_rejected", "previously_rejected"
STEPS = "opening", *TIME, "exits", "policy_changes", *BLOCKS, *LATER, "closing"
Stretch = tuple[Place, int, int]


@dataclass
class Steps:
    """`amounts` has the parts of each group's steps, and `exits` the policies and the parts of the
    amount for each column and value that excluded them."""

    amounts: dict[tuple[tuple[str, ...], str], list[float]] = field(
        default_factory=lambda: defaultdict(list)
    )
    exits: dict[tuple[str | None, str | None], list[tuple[int, float]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    policies: Counter[str] = field(default_factory=Counter)
    largest: list[dict[str, Any]] = field(default_factory=list)
    products: set[int] = field(default_factory=set)

    def add(self, other: "Steps") -> None:
        for key, parts in other.amounts.items():
            self.amounts[key] += parts
        for status, exits in other.exits.items():
            self.exits[status] += exits
        self.policies.update(other.policies)
        self.largest += other.largest
        self.products |= other.products


class _Side:
    """One side's rows in a bucket. `post` adds amounts of some of them to their groups' steps."""

    def __init__(self, stretches: Sequence[Stretch], group_by: Sequence[str], steps: Steps) -> None:
        data = (retrying(partial(place.read, start, stop)) for place, start, stop in stretches)
        self.table = pa.concat_tables(
            pa.ipc.open_stream(each).read_all() for each in data
        ).combine_chunks()
        self.status, self.steps = self.table["status"].to_numpy(), steps
        keys = {name: self.table[GROUP + name] for name in group_by}
        groups, self.group = group_rows(keys, group_by, len(self.table))
        self.keys = [tuple(row[name] for name in group_by) for row in groups.to_pylist()]

    def values(self, name: str, rows: Ints) -> Floats:
        return np.asarray(self.table[name].to_numpy()[rows])

    def post(self, step: str, rows: Ints, amounts: Floats) -> None:
        group = self.group[rows]
        sums = sums_by(group, amounts, len(self.keys))
        for number in np.flatnonzero(np.bincount(group)):
            self.steps.amounts[self.keys[number], step].append(float(sums[number]))

    def fates(self, partner: Ints, other: "_Side") -> tuple[Ints, Ints, Ints, Ints]:
        """The valued rows: all, those also valued there, those rejected there, and the rest."""
        valued = np.flatnonzero(self.status == VALUED)
        there = np.append(other.status, NONE)[partner[valued]]
        rest = (there != VALUED) & (there != REJECTED)
        return valued, valued[there == VALUED], valued[there == REJECTED], valued[rest]


def bucket_steps(old_rows: Sequence[Stretch], new_rows: Sequence[Stretch], sent: bytes) -> Steps:
    setting: Setting = received(sent)
    steps = Steps()
    old, new = (_Side(rows, setting.group_by, steps) for rows in (old_rows, new_rows))
    of_old, of_new = partners(old.table, new.table)
    opening, staying, newly_rejected, exits = old.fates(of_old, new)
    closing, _, previously_rejected, new_business = new.fates(of_new, old)
    for step in ("opening", *TIME):
        old.post(step, opening, old.values(step, opening))
    for side, sign, fates in (
        (old, -1, {"exits": exits, "newly_rejected": newly_rejected}),
        (
            new,
            1,
            {
                "new_business": new_business,
                "previously_rejected": previously_rejected,
                "closing": closing,
            },
        ),
    ):
        for step, rows in fates.items():
            side.post(step, rows, sign * side.values("reserve", rows))
            steps.policies[step] = len(rows)
    steps.policies.update(opening=len(opening), continuing=len(staying))
    _split_exits(steps, new.table, of_old[exits], -old.values("reserve", exits))
    if len(staying):
        _continuing(old, new, staying, of_old[staying], setting)
    return steps


def _split_exits(steps: Steps, new: Any, partner: Ints, amounts: Floats) -> None:
    rows = pa.array(partner, mask=partner == NONE)
    names = ["excluded column", "excluded value"]
    table = pa.table({**{name: new[name].take(rows) for name in names}, "amount": amounts})
    sums = table.group_by(names, use_threads=False).aggregate(
        [("amount", "count"), ("amount", "sum")]
    )
    for row in sums.to_pylist():
        column, value = (row[name] for name in names)
        value = MANY if len(sums) > MOST_VALUES and column else value
        steps.exits[column, value].append((row["amount_count"], row["amount_sum"]))


def _continuing(old: _Side, new: _Side, before: Ints, after: Ints, setting: Setting) -> None:
    """Climb the rungs. A product's last changed rung ends at its closing reserve, so that one is
    not valued again; nor is a row that is as the old run foresaw it."""
    rungs, products = setting.assumptions.rungs, setting.layouts[NEW].products
    columns, altered = _new_rows(old.table.take(before), new.table.take(after))
    book = book_of(columns, products)
    product, reserve, closing = (
        book.cells.product,
        old.values("reserve", before),
        new.values("reserve", after),
    )
    old.steps.products = set(np.flatnonzero(np.bincount(product)).tolist())
    changed = np.array([rung.changed for rung in rungs], np.bool_)
    for number, rung in enumerate(rungs):
        last = changed[number + 1 :].sum(axis=0) == 0
        moves = changed[number][product] & (altered if number == 0 else True)
        following = np.where((changed[number] & last)[product], closing, reserve)
        if (wanted := moves & ~last[product]).any():
            valued = _on_rung(book.take(wanted), rung, setting.day)
            following[wanted] = np.where(np.isnan(valued), reserve[wanted], valued)
        if number == 0:
            # A policy may have changed group, so each side gets its own part.
            moved = np.flatnonzero(following != reserve)
            place = {key: group for group, key in enumerate(new.keys)}
            same = (
                np.array([place.get(key, NONE) for key in old.keys])[old.group[before]]
                == new.group[after]
            )
            new.post(rung.step, after, np.where(same, following - reserve, following))
            old.post(rung.step, before[~same], -reserve[~same])
            _note_largest(
                old.steps, columns, reserve, following, moved[altered[moved]], setting.largest
            )
        else:
            new.post(rung.step, after, following - reserve)
        reserve = following


def _new_rows(old: Any, new: Any) -> tuple[dict[str, Any], Flags]:
    """The new rows, and which differ from the old. What only the old job read comes from those."""
    skipped = {"status", "reserve", "opening", *TIME}
    columns, altered = {}, np.zeros(len(new), np.bool_)
    for name in dict.fromkeys([*new.column_names, *old.column_names]):
        if name in skipped or name.startswith((GROUP, "excluded ")):
            continue
        both = [single(table[name]) for table in (new, old) if name in table.column_names]
        optional = name in BORROWED or name.startswith(CLASS)
        columns[name] = pc.coalesce(*both) if optional else both[0]
        if len(both) == 2 and name != "id":
            altered |= flags(pc.not_equal(*both))
            if not optional and (both[0].null_count or both[1].null_count):
                altered |= flags(pc.xor(both[0].is_null(), both[1].is_null()))
    return columns, altered


def _on_rung(rows: Book, rung: Rung, day: int) -> Floats:
    """NaN for a row that these assumptions cannot value: its change shows in a later step."""
    book = at_date(rows, day, rung.daily, 0)
    usable = valuable(book, rung.basis) & in_force(book, rung.basis.contracts)
    values = np.full(len(book), np.nan)
    if usable.any():
        prices = Prices(
            book if usable.all() else book.take(usable), (rung.pricing,), rung.issue_year
        )
        amounts = prices.amounts(0)
        values[usable] = reserves(prices.positions, prices.book.count, amounts, rung.basis)
    return values


def _note_largest(
    steps: Steps, columns: dict[str, Any], before: Floats, after: Floats, rows: Ints, most: int
) -> None:
    for row in rows[np.argsort(-abs(after - before)[rows], kind="stable")[:most]].tolist():
        names = {
            "policy_id": columns["id"][row].as_py(),
            "product": columns["product"][row].as_py(),
        }
        old, new = float(before[row]), float(after[row])
        steps.largest.append({**names, "old": old, "new": new, "change": new - old})
