"""A worker's tasks: the flows of one bucket's policies, added up by set or group."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lifeval.analysis.ifrs17.sets import Group, Set, Sets
from lifeval.analysis.pairing.dealing import NEW, OLD, Setting, Stretch, bucket_rows
from lifeval.analysis.pairing.matching import NONE, partners
from lifeval.analysis.pairing.records import GROUP, VALUED, book_of, currency_names
from lifeval.arrays import Flags, Floats, Ints, distinct, sums_by
from lifeval.batch.plan import received
from lifeval.contracts.components import KINDS, component_legs, kind_of
from lifeval.contracts.contract import Floors
from lifeval.contracts.names import BENEFITS
from lifeval.contracts.policies import FOR_LIFE, STILL_IN_FORCE, Book
from lifeval.engine.holdings import Holdings
from lifeval.engine.incurred import Placing, add_incurred
from lifeval.errors import InputError
from lifeval.formats.columns import labels, single
from lifeval.formats.names import code
from lifeval.inputs.portfolio.anniversaries import day_number
from lifeval.valuation.basis import Basis
from lifeval.valuation.floors import unearned_premiums, unearned_reinsurance
from lifeval.valuation.pricing import Prices
from lifeval.valuation.reserving import Reserving
from lifeval.valuation.rolling import at_date

_SUMS = "unearned", "unearned_reinsurance"


@dataclass(frozen=True)
class Rules:
    """`investments` are the new job's, by product. The old rows need the risk adjustment's bases
    only at a `first_close`."""

    sets: Sets
    investments: dict[str, str | None]
    first_close: bool


class Key(NamedTuple):
    """`role` is old, new or closing, or for rows that have left old_left or closing_left. New flows
    start so many months `earlier` than the closing date."""

    role: str
    owner: Set | Group
    earlier: int = 0


@dataclass
class Sums:
    """`flows` are base and risk basis × KINDS × timings × months, as `engine.incurred` places them.
    `figures` are further sums, by name. All are in the job's currency, at each run's rate."""

    flows: dict[Key, Floats] = field(default_factory=dict)
    figures: dict[Key, Counter[str]] = field(default_factory=dict)

    def add(self, other: "Sums") -> None:
        for key, flows in other.flows.items():
            self.add_one(key, flows, other.figures[key])

    def add_one(self, key: Key, flows: Floats, figures: Counter[str]) -> None:
        short, long = sorted(
            [self.flows.get(key, flows[..., :0]), flows], key=lambda one: one.shape[-1]
        )
        self.flows[key] = total = long.copy()
        total[..., : short.shape[-1]] += short
        self.figures.setdefault(key, Counter()).update(figures)

    def as_table(self) -> Any:
        keys = [
            json.dumps([isinstance(key.owner, Set), *key, self.figures[key]]) for key in self.flows
        ]
        flows = pa.array([one.ravel() for one in self.flows.values()], pa.large_list(pa.float64()))
        return pa.table({"key": pa.array(keys, pa.string()), "flows": flows})

    @classmethod
    def from_table(cls, table: Any) -> "Sums":
        sums = cls()
        for text, flows in zip(table["key"].to_pylist(), table["flows"], strict=True):
            is_set, role, fields, earlier, figures = json.loads(text)
            fields = [tuple(one) if isinstance(one, list) else one for one in fields]
            key = Key(role, Set(*fields) if is_set else Group(*fields), earlier)
            sums.add_one(
                key, flows.values.to_numpy().reshape(2, len(KINDS), 3, -1), Counter(figures)
            )
        return sums


def row_values(
    side: int, prices: Prices, setting: Setting[Rules]
) -> tuple[Book, dict[str, Floats]]:
    """The ceded shares, and for premium allocation what is unearned."""
    settings, book = setting.own.sets.settings, prices.book
    allocated = {
        one
        for block in settings.portfolios.values()
        if block.model == "paa"
        for one in block.products
    }
    contracts = tuple(
        replace(contract, floors=Floors(unearned_premium=contract.name in allocated))
        for contract in setting.bases[side][0].contracts
    )
    values = {} if prices.ceded_share is None else {"ceded_share": prices.ceded_share}
    if allocated:
        unearned = np.nan_to_num(unearned_premiums(prices, contracts))
        sums = unearned, unearned_reinsurance(prices, contracts, unearned)
        values |= {name: book.count * one for name, one in zip(_SUMS, sums, strict=True)}
    return book, values


def bucket_flows(old_rows: Sequence[Stretch], new_rows: Sequence[Stretch], sent: bytes) -> Sums:
    """New business is what the old run neither valued nor excluded."""
    setting: Setting[Rules] = received(sent)
    sums, tables = Sums(), [bucket_rows(rows) for rows in (old_rows, new_rows)]
    unmatched = partners(*tables)[NEW] == NONE
    for side, role in ((OLD, "old"), (NEW, "closing")):
        if (measured := _measured(tables[side], side, setting)).any():
            rows = _Rows(tables[side].filter(measured), side, setting)
            rows.add_in_force(role, sums)
        if side == NEW and (measured & unmatched).any():
            _Rows(tables[side].filter(measured & unmatched), side, setting).add_from_issue(sums)
    return sums


def _measured(table: Any, side: int, setting: Setting[Rules]) -> Flags:
    valued, products = table["status"].to_numpy() == VALUED, labels(table["product"])
    known = setting.own.sets.settings.portfolio_of
    return np.asarray(valued & np.isin(products.values, list(known))[products.codes])


class _Rows:
    """Valued rows of one side, of the products that are measured."""

    def __init__(self, table: Any, side: int, setting: Setting[Rules]) -> None:
        self.table, self.side, self.setting = table, side, setting
        self.rules, self.layout, self.bases = (
            setting.own,
            setting.layouts[side],
            setting.bases[side],
        )
        assert self.layout.valuation_date is not None
        columns = {name: single(table[name]) for name in table.column_names}
        book = book_of(columns, self.layout)
        self.book = at_date(book, day_number(self.layout.valuation_date), True, 0)
        settings = self.rules.sets.settings
        names = settings.portfolio_of
        self.portfolios = [
            settings.portfolios.get(names.get(one, "")) for one in self.layout.products
        ]
        self._require_fit(book)
        self.owners, self.owner = self._owners(book)

    def _require_fit(self, book: Book) -> None:
        allocated = np.array([bool(one and one.model == "paa") for one in self.portfolios])
        long = allocated[book.cells.product] & (
            (book.cells.term > 12) | (book.cells.term == FOR_LIFE)
        )
        assert book.month_passed is not None
        for bad, fault in (
            (np.isnan(book.month_passed), "has no issue date, which a close needs. Add it"),
            (np.isnan(book.premium), "has no premium, and a close calculates none. Add it"),
            (long, 'has cover of over a year. Take its product out of model = "paa"'),
        ):
            for row in np.flatnonzero(bad)[:1].tolist():
                policy, product = (self.table[name][row].as_py() for name in ("id", "product"))
                result = "OLD" if self.side == OLD else "NEW"
                raise InputError(
                    f"In {result}, policy {policy} of '{product}' {fault}, and run again."
                )

    def _owners(self, book: Book) -> tuple[list[Set | Group], Ints]:
        """The distinct ones, and each row's."""
        assert book.issued is not None
        cells, sets = book.cells, self.rules.sets
        month = book.issued.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        columns = [labels(self.table[GROUP + name]) for name in self.setting.group_by]
        examples, kind = distinct(
            [cells.product, month, cells.currency, *(one.codes for one in columns)]
        )
        currencies = currency_names(self.layout)
        owners = [
            sets.owner(
                sets.of(
                    self.layout.products[cells.product[row]],
                    1970 + int(month[row]) // 12,
                    int(month[row]) % 12 + 1,
                    tuple(code(one.values[one.codes[row]]) for one in columns),
                    currencies[cells.currency[row]],
                )
            )
            for row in examples.tolist()
        ]
        number = {owner: place for place, owner in enumerate(dict.fromkeys(owners))}
        return list(number), np.take([number[owner] for owner in owners], kind)

    def add_in_force(self, role: str, sums: Sums) -> None:
        """From the side's own date."""
        prices = Prices(self.book, self.bases, self.layout.pricing_year)
        left = (self.book.cells.left_by != STILL_IN_FORCE)[self.book.cell]
        first, group = distinct([self.owner, left * 1])
        keys = [
            Key(role + "_left" * left[row].item(), self.owners[self.owner[row]]) for row in first
        ]
        holdings, spread = prices.holdings(0), prices.positions.spread
        settled = holdings.is_settled(np.arange(len(holdings)))
        placing = Placing(spread(group), np.zeros(len(holdings), np.int64), settled)
        by_row = {
            name: self.table[name].to_numpy() for name in _SUMS if name in self.table.column_names
        }
        with_risk = self.side == NEW or self.rules.first_close
        flows = self._flows(prices.positions.cells, holdings, placing, len(keys), with_risk)
        _post(sums, keys, flows, group, {"policies": np.ones(len(group)), **by_row})

    def add_from_issue(self, sums: Sums) -> None:
        """Each row from its duration before the closing date. One that has left is in no flow."""
        book = self.book
        earlier, cells = book.cells.duration[book.cell], book.cells
        new, cell = replace(cells, duration=np.zeros(len(cells), np.int64)).distinct()
        count = book.count * (cells.left_by == STILL_IN_FORCE)[book.cell]
        issued = replace(book, cells=new, cell=cell[book.cell], count=count, daily=False)
        holdings = Prices(issued, self.bases, self.layout.pricing_year).holdings(0)
        first, group = distinct([self.owner, earlier])
        keys = [Key("new", self.owners[self.owner[row]], int(earlier[row])) for row in first]
        placing = Placing(group, earlier, np.ones(len(book), np.bool_))
        # Each row's F need only be rough, as it serves a warning.
        valued = Reserving(new, holdings, self.bases[0])
        shares = np.array([(one and one.risk_adjustment.share) or 0.0 for one in self.portfolios])
        loss = valued.reserve() + shares[new.product][issued.cell] * valued.accounts[BENEFITS]
        by_row = {"losses": np.maximum(loss, 0), "gains": np.maximum(-loss, 0)}
        _post(sums, keys, self._flows(new, holdings, placing, len(keys), True), group, by_row)

    def _flows(
        self, cells: Any, holdings: Holdings, placing: Placing, groups: int, with_risk: bool
    ) -> Floats:
        base = self.bases[0]
        covers = (base.contracts[n].cover(own) - own.duration for n, _, own in cells.by_product())
        flows = np.zeros((2, groups, len(KINDS), 3, max(int(left.max()) for left in covers) + 1))
        for product in np.unique(cells.product).tolist():
            block, name = self.portfolios[product], self.layout.products[product]
            assert block is not None
            legs = partial(component_legs, block.units, self.rules.investments[name])
            risky = [
                one for one in self.bases if with_risk and one.name == block.risk_adjustment.basis
            ]
            basis: Basis
            for basis, out in zip([base, *risky], flows, strict=False):
                alone = np.arange(len(self.portfolios)) == product
                for part in basis.describe(cells, legs, alone, net=True):
                    rows = [KINDS.index(kind_of(leg)) for leg in part.legs]
                    add_incurred(part, rows, holdings, placing, basis.economy_of(part).curve, out)
        return flows


def _post(
    sums: Sums, keys: list[Key], flows: Floats, group: Ints, by_row: dict[str, Floats]
) -> None:
    totals = {name: sums_by(group, values, len(keys)) for name, values in by_row.items()}
    for number, key in enumerate(keys):
        own = flows[:, number]
        last = np.flatnonzero(own.any(axis=(0, 1, 2))).max(initial=0)
        figures = Counter({name: float(values[number]) for name, values in totals.items()})
        sums.add_one(key, own[..., : last + 1], figures)
