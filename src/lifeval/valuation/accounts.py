"""Following accounts month by month on a basis's mean curve, for a policy that stays in force."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.accounts import beyond_at_maturity, charges_due
from lifeval.contracts.payments import Description
from lifeval.contracts.policies import Book
from lifeval.engine.holdings import Holdings
from lifeval.rates.curves import discount_at
from lifeval.valuation.basis import Basis
from lifeval.valuation.positions import first_unpaid


@dataclass(frozen=True, eq=False)
class AccountMonth:
    """The start of a `month` from issue, for some `rows`. Amounts are for one policy."""

    rows: Ints
    month: Ints
    opening: Floats
    allocated: Floats
    charges: Floats
    runs_empty: Flags

    @property
    def invested(self) -> Floats:
        return self.opening + self.allocated - self.charges


class Accounts:
    """`value` is each row's account at its `time`, in months from the valuation date. `matured` is
    what it was paid at the end of its term."""

    def __init__(self, book: Book, basis: Basis) -> None:
        assert book.account_value is not None
        self.book, self.basis = book, basis
        self.value = np.array(book.account_value)
        self.time, self.matured = np.zeros((2, len(book)))

    def follow(self, stop: Ints, until: float | None = None) -> Iterator[AccountMonth]:
        """Through the dues of each row's months before `stop`, and then to the time `until`."""
        book, basis = self.book, self.basis
        rows = Holdings(len(book.cells), book.cell, book.count, {})
        wanted = basis.has_account
        if until is None:
            moving = book.cells.product[book.cell[stop > first_unpaid(book)[0]]]
            wanted &= np.bincount(moving, minlength=len(wanted)) > 0
        for description in basis.describe(book.cells, None, wanted):
            held, cell = rows.within(description)
            assert description.account is not None
            economy = basis.economy_of(description)
            growth = economy.mean_funds[description.account.fund].growth(economy.curve[None])[0]
            index = np.append(1.0, np.cumprod(growth))
            yield from self._months(description, held, cell, stop, index)
            if until is not None:
                self._grow(held, np.full(len(held), until), index)

    def _grow(self, rows: Ints, time: Floats, index: Floats) -> None:
        self.value[rows] *= discount_at(index, time) / discount_at(index, self.time[rows])
        self.time[rows] = time

    def _months(
        self, description: Description, rows: Ints, cell: Ints, stop: Ints, index: Floats
    ) -> Iterator[AccountMonth]:
        book, terms = self.book, description.account
        assert terms is not None
        first, passed = first_unpaid(book)
        month = first[rows]
        while (running := month < np.minimum(stop[rows], description.cover[cell] + 1)).any():
            rows, cell, month = rows[running], cell[running], month[running]
            self._grow(rows, month - description.duration[cell] - passed[rows], index)
            at, opening = (description.schedule[cell], month), self.value[rows]
            assured, ends = book.sum_assured[rows], month == description.cover[cell]
            self.matured[rows] = ends * (
                opening + beyond_at_maturity(opening, assured, terms.guarantee)
            )
            allocated = terms.paid_in[at] * book.premium[rows]
            funded = opening + allocated
            due = charges_due(
                funded, assured, terms.admin, terms.fee[at], terms.rate[at], terms.pays_greater
            )
            due *= ~ends
            step = AccountMonth(
                rows, month, opening, allocated, np.minimum(due, funded), due > funded
            )
            self.value[rows] = step.invested
            yield step
            month = np.where(step.runs_empty & terms.lapses_when_empty, stop[rows], month + 1)


def run_empty_soon(book: Book, basis: Basis) -> Flags:
    """The rows whose charges exceed their account within a year, while premiums are still due."""
    empty, cells = np.zeros(len(book), np.bool_), book.cells
    first = first_unpaid(book)[0]
    gap, term = 12 // cells.frequency[book.cell], cells.premium_term[book.cell]
    paying = (book.premium > 0) & ((term == 0) | (-(-first // gap) * gap < term))
    charged = np.array([bool(one.account and one.account.has_charges) for one in basis.contracts])
    paying &= charged[cells.product[book.cell]]
    for step in Accounts(book, basis).follow(first + 12 * paying):
        empty[step.rows] |= step.runs_empty
    return empty
