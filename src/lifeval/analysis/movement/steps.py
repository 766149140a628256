"""A worker's second task: the steps of one bucket's policies."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.analysis.movement.ladder import BLOCKS, Rung
from lifeval.analysis.movement.sides import Ladder, reserves
from lifeval.analysis.pairing.dealing import NEW, Setting, Stretch, bucket_rows
from lifeval.analysis.pairing.matching import NONE, partners
from lifeval.analysis.pairing.records import (
    BORROWED,
    CLASS,
    GROUP,
    MONEY,
    REJECTED,
    VALUED,
    book_of,
    currency_names,
    numbers_in,
)
from lifeval.arrays import Flags, Floats, Ints, sums_by
from lifeval.batch.plan import received
from lifeval.contracts.contract import Contract
from lifeval.contracts.policies import STILL_IN_FORCE, Book, Cells
from lifeval.formats.columns import flags, single
from lifeval.inputs.portfolio.tallies import MANY, MOST_VALUES
from lifeval.valuation.coverage import valuable
from lifeval.valuation.pricing import Prices
from lifeval.valuation.rolling import at_date, in_force
from lifeval.valuation.totals import group_rows

TIME = "premiums", "expenses", "benefits", "interest", "cost_of_cover"
LATER = "new_business", "newly_rejected", "previously_rejected"
STEPS = (
    "opening",
    *TIME,
    "exits",
    "accounts",
    "policy_changes",
    *BLOCKS,
    "exchange",
    *LATER,
    "closing",
)
# The last is part of new_business.
AMOUNTS = *STEPS, "reinstatements"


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
        self.table = bucket_rows(stretches)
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
    setting: Setting[Ladder] = received(sent)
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
                "reinstatements": new_business[of_new[new_business] != NONE],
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


def _continuing(
    old: _Side, new: _Side, before: Ints, after: Ints, setting: Setting[Ladder]
) -> None:
    """Climb the rungs, at the old exchange rates. A row's last changed step ends at its closing
    reserve, so that one is not valued again; nor is a row that is as the old run foresaw it."""
    rungs, layout = setting.own.rungs, setting.layouts[NEW]
    olds, (news, exchanged) = old.table.take(before), _at_old_rates(new.table.take(after), setting)
    columns, altered = _new_rows(olds, news)
    book = book_of(columns, layout)
    product, closing = book.cells.product, new.values("reserve", after)
    foreseen = old.values("reserve", before)
    reserve = _with_new_accounts(olds, columns, foreseen, setting)
    old.post("accounts", before, reserve - foreseen)
    old.steps.products = set(np.flatnonzero(np.bincount(product)).tolist())
    changed = np.array([rung.changed for rung in rungs], np.bool_)
    for number, rung in enumerate(rungs):
        last = (changed[number + 1 :].sum(axis=0) == 0)[product] & ~exchanged
        moves = changed[number][product] & (altered if number == 0 else True)
        following = np.where(changed[number][product] & last, closing, reserve)
        if (wanted := moves & ~last).any():
            valued = _on_rung(book.take(wanted), rung, setting)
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
                old.steps, columns, reserve, following, moved[altered[moved]], setting.own.largest
            )
        else:
            new.post(rung.step, after, following - reserve)
        reserve = following
    new.post("exchange", after, closing - reserve)


def _at_old_rates(new: Any, setting: Setting[Ladder]) -> tuple[Any, Flags]:
    """The new rows at the old exchange rates, and which of them that changes."""
    before, after = (layout.currencies for layout in setting.layouts)
    if not after:
        return new, np.zeros(len(new), np.bool_)
    factors = [before.get(name, rate) / rate for name, rate in after.items()]
    factor = np.take(factors, numbers_in(new["currency"], currency_names(setting.layouts[NEW])))
    for name in (name for name in MONEY if name in new.column_names):
        new = new.set_column(new.column_names.index(name), name, pc.multiply(new[name], factor))
    return new, factor != 1


def _with_new_accounts(
    old: Any, new: dict[str, Any], foreseen: Floats, setting: Setting[Ladder]
) -> Floats:
    """The reserves of the old rows, with the new account values in place of those foreseen."""
    if "account_value" not in old.column_names or "account_value" not in setting.layouts[NEW].known:
        return foreseen
    same = [name for name in ("product", "currency") if name in old.column_names]
    rows = np.all([flags(pc.equal(single(old[name]), new[name])) for name in same], axis=0)
    rows &= flags(pc.is_in(old["fund"], pa.array(setting.layouts[NEW].funds)))
    columns = new | {name: single(old[name]) for name in new.keys() & {*old.column_names}}
    book = book_of(columns | {"account_value": new["account_value"]}, setting.layouts[NEW])
    reserve = foreseen.copy()
    if rows.any():
        reserve[rows] = _on_rung(book.take(rows), setting.own.rungs[0], setting)
    return np.where(np.isnan(reserve), foreseen, reserve)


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
        if len(both) == 2 and name not in ("id", "account_value"):
            # Amounts have been through two exchange rates.
            rounding = pc.multiply(both[0], 1e-14) if name in MONEY else None
            altered |= flags(
                pc.not_equal(*both)
                if rounding is None
                else pc.greater(pc.abs(pc.subtract(*both)), rounding)
            )
            if not optional and (both[0].null_count or both[1].null_count):
                altered |= flags(pc.xor(both[0].is_null(), both[1].is_null()))
    return columns, altered


def _on_rung(rows: Book, rung: Rung, setting: Setting[Ladder]) -> Floats:
    """NaN for a row that these assumptions cannot value: its change shows in a later step."""
    book, contracts = at_date(rows, setting.day, rung.daily, 0), rung.basis.contracts
    usable = valuable(book, rung.basis) & in_force(book, contracts)
    usable &= _same_kind(book.cells, contracts, setting.bases[NEW][0].contracts)[book.cell]
    values = np.full(len(book), np.nan)
    if usable.any():
        prices = Prices(
            book if usable.all() else book.take(usable), (rung.pricing,), rung.issue_year
        )
        amounts = prices.amounts(0)
        values[usable] = reserves(prices.positions, prices.book.count, amounts, rung.basis)
    return values


def _same_kind(cells: Cells, contracts: Sequence[Contract], read_for: Sequence[Contract]) -> Flags:
    """The cells whose account and cause of exit mean the same on these contracts."""
    fit = np.ones(len(cells), np.bool_)
    for product, positions, members in cells.by_product():
        own, other = contracts[product], read_for[product]
        pairs = enumerate(zip(own.causes, other.causes, strict=False))
        causes = [n for n, (one, two) in pairs if one.name == two.name and own.pays_after_exit]
        fit[positions] = np.isin(members.left_by, [STILL_IN_FORCE, *causes])
        fit[positions] &= (own.account is None) == (other.account is None)
    return fit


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
