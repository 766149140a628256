"""One batch from raw rows to results. Runs, checks and `lifeval.value` all go through here."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifeval.arrays import Flags, Ints
from lifeval.contracts.decrements import YearlyRates
from lifeval.contracts.policies import Book, Cells
from lifeval.contracts.terms import Terms
from lifeval.errors import InputError, counted
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.overview import Overview
from lifeval.inputs.portfolio.rejections import Rejection, Rejections
from lifeval.inputs.portfolio.rows import understand
from lifeval.valuation.basis import Basis
from lifeval.valuation.coverage import Fault, faults, in_basis
from lifeval.valuation.pricing import Prices


@dataclass(frozen=True, eq=False)
class Admitted:
    """The rows that every basis can value, priced. `rows` are their positions in the batch.

    `notes` counts the rows that each warning concerns; `{}` in its text stands for that count.
    """

    book: Book
    prices: Prices
    rows: Ints
    keys: dict[str, Any]
    rejected: Any
    insured_read: float
    insured_rejected: float
    notes: Counter[str]

    @property
    def left_out(self) -> dict[str, Any]:
        """The rows that are not valued, as the result's files hold them."""
        return {"rejected": self.rejected.drop_columns("kind")}


def admit(
    batch: RawBatch, layout: Layout, overview: Overview, bases: tuple[Basis, ...]
) -> Admitted:
    """Check a batch against the job and its tables. A row that fails on one basis leaves all, so
    that the bases are compared on the same policies."""
    found = understand(batch, layout, overview)
    book, rejections = found.book, found.rejections
    rows = np.flatnonzero(rejections.good)
    for basis in bases:
        for fault in faults(book.cells, basis):
            _reject(fault, book, rows, rejections, overview)
    book, rows = _remaining(book, rows, rejections.good[rows])
    prices = Prices.of(book, bases, layout.pricing_year)
    for number, basis in enumerate(bases):
        unpayable = rows[prices.unpayable(basis, number) & rejections.good[rows]]
        reason = "no premium can pay the benefits: refunds and commission take all of it"
        rejections.add(Rejection(unpayable, "premium", reason + in_basis(basis), ()))
    if not rejections.good[rows].all():
        book, rows = _remaining(book, rows, rejections.good[rows])
        prices = Prices.of(book, bases, layout.pricing_year)

    keys = found.keys
    if rejections.found:
        keys = {name: column.take(rows) for name, column in keys.items()}
    notes = Counter(dict.fromkeys(found.warnings, 1)) + _notes(book, prices, bases)
    notes += _doubts(book, bases)
    rejected = rejections.table(found.keys["policy_id"])
    insured = float(found.insured.sum()), float(found.insured[~rejections.good].sum())
    return Admitted(book, prices, rows, keys, rejected, *insured, notes)


def _reject(
    fault: Fault, book: Book, rows: Ints, rejections: Rejections, overview: Overview
) -> None:
    position = np.full(len(book.cells), -1)
    position[fault.where] = np.arange(len(fault.where))
    bad = (position[book.cell] >= 0) & rejections.good[rows]
    if bad.any() and fault.column in overview.absent:
        raise InputError(overview.absent[fault.column])
    details = np.array(fault.details)[position[book.cell[bad]]].tolist() if fault.details else ()
    rejections.add(Rejection(rows[bad], fault.column, fault.reason, details))


def _remaining(book: Book, rows: Ints, good: Flags) -> tuple[Book, Ints]:
    return (book, rows) if good.all() else (book.take(good), rows[good])


def _scaled_down(cells: Cells, basis: Basis) -> Iterator[str]:
    for code, _, members in cells.by_product():
        contract = basis.contracts[code]
        add_up = contract.combine == "dependent" and len(contract.causes) > 1
        if add_up and YearlyRates(contract, Terms(members, contract.cover(members))).exceed_one():
            yield contract.name


def _notes(book: Book, prices: Prices, bases: tuple[Basis, ...]) -> Counter[str]:
    notes: Counter[str] = Counter()
    for basis, tariff in zip(bases, prices.tariffs, strict=True):
        for product in _scaled_down(prices.cells, basis):
            text = f"The dependent rates of '{product}' add to more than 1 before max_age"
            notes[f"{text}{in_basis(basis)}, and were scaled down in proportion."] = 1
        if (unsolved := np.isnan(tariff.gross)).any():
            text = f"No gross premium can pay the benefits of {{}}{in_basis(basis)}."
            text += " A premium that cannot be solved is null, and is left out of the totals."
            notes[text] = int(unsolved[prices.row_entry].sum())
    if bases and bases[0].method.reprices:
        text = f"The {bases[0].method.name} reserve counts future net premiums on {{}} marked as"
        notes[f"{text} paid up (premium 0). Give such policies their premium_term."] = int(
            (book.premium == 0).sum()
        )
    return +notes


def _doubts(book: Book, bases: tuple[Basis, ...]) -> Counter[str]:
    """Valid values that usually mean a column is in another unit."""
    cells, beyond = book.cells, np.zeros(len(book.cells), np.bool_)
    for code, rows, own in cells.by_product() if bases else ():
        beyond[rows] = own.term > bases[0].contracts[code].cover(own)
    doubtful = {
        "The term runs past max_age on {}. Check that it is in years.": beyond,
        "mortality_multiplier is 0 or above 20 on {}. It is a factor: 1 for a standard life, and "
        "1.5 for 50% extra.": (cells.rating == 0) | (cells.rating > 20),
    }
    return Counter({text: int(bad[book.cell].sum()) for text, bad in doubtful.items() if bad.any()})


def worded(notes: Counter[str]) -> list[str]:
    return [text.replace("{}", counted(rows, "row"), 1) for text, rows in sorted(notes.items())]
