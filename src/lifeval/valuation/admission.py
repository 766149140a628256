"""One batch from raw rows to results. Runs, checks and `lifeval.value` all go through here."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifeval.arrays import Flags, Ints
from lifeval.contracts.policies import Book
from lifeval.errors import InputError
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.overview import Overview
from lifeval.inputs.portfolio.rejections import Rejection, Rejections
from lifeval.inputs.portfolio.rows import Rows, understand
from lifeval.valuation.basis import Basis
from lifeval.valuation.book_warnings import row_notes, row_tallies
from lifeval.valuation.coverage import Fault, faults, in_basis
from lifeval.valuation.pricing import Prices


@dataclass(frozen=True, eq=False)
class Admitted:
    """The rows that every basis can value, priced. `rows` are their positions in the batch.

    `notes` and `tallies` add up over batches, for `book_warnings`. `insured` has the sum
    assured that was read, rejected and excluded.
    """

    book: Book
    prices: Prices
    rows: Ints
    keys: dict[str, Any]
    rejected: Any
    excluded: Any
    insured: dict[str, float]
    notes: Counter[str]
    tallies: Counter[str]

    @property
    def left_out(self) -> dict[str, Any]:
        """The rows that are not valued, as the result's files hold them."""
        return {"rejected": self.rejected.drop_columns("kind"), "excluded": self.excluded}

    @property
    def counts(self) -> dict[str, float]:
        """As in run.json."""
        rows = {
            "valued": len(self.book),
            "rejected": len(self.rejected),
            "excluded": len(self.excluded),
        }
        return {
            "rows_read": sum(rows.values()),
            **{f"rows_{name}": count for name, count in rows.items()},
            **{f"sum_assured_{name}": amount for name, amount in self.insured.items()},
        }


def screen(
    found: Rows, layout: Layout, overview: Overview, bases: tuple[Basis, ...]
) -> tuple[Prices, Ints]:
    """Reject the rows that a basis cannot value, and give the rest with their positions. A row
    that fails on one basis leaves all, so that the bases are compared on the same policies."""
    book, rejections = found.book, found.rejections
    rows, checked = np.flatnonzero(rejections.good), set()
    for basis in bases:
        # Multipliers and interest rates change no table's ages.
        if (
            tables := tuple(id(contract.mortality.tables) for contract in basis.contracts)
        ) not in checked:
            checked.add(tables)
            for fault in faults(book.cells, basis):
                _reject(fault, book, rows, rejections, overview)
    book, rows = _remaining(book, rows, rejections.good[rows])
    prices = Prices(book, bases, layout.pricing_year)
    for number, basis in enumerate(bases):
        if (unpayable := prices.unpayable(number)).any():
            reason = "no premium can pay the benefits: refunds and commission take all of it"
            chosen = rows[unpayable & rejections.good[rows]]
            rejections.add(Rejection(chosen, "premium", reason + in_basis(basis), ()))
    if not rejections.good[rows].all():
        book, rows = _remaining(book, rows, rejections.good[rows])
        prices = Prices(book, bases, layout.pricing_year)
    return prices, rows


def admit(
    batch: RawBatch,
    layout: Layout,
    overview: Overview,
    bases: tuple[Basis, ...],
    noted: slice = slice(None),
) -> Admitted:
    """Check a batch against the job and its tables. The `noted` bases add their own warnings."""
    found = understand(batch, layout, overview)
    prices, rows = screen(found, layout, overview, bases)
    book, rejections = prices.book, found.rejections
    keys = found.keys
    if len(rows) < len(batch):
        keys = {name: column.take(rows) for name, column in keys.items()}
    notes, tallies = found.notes, found.tallies
    notes.update(row_notes(prices, range(len(bases))[noted]))
    tallies.update(row_tallies(prices, keys["policy_id"], found.watched, rejections.good))
    insured = {
        "read": float(found.insured.sum()),
        "rejected": float(found.insured[~(rejections.good | found.is_excluded)].sum()),
        "excluded": float(found.insured[found.is_excluded].sum()),
    }
    rejected = rejections.table(found.keys["policy_id"])
    return Admitted(book, prices, rows, keys, rejected, found.excluded, insured, notes, tallies)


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
