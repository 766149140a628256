"""One policy's terms as they were understood, and the cells of schedule tables that apply."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lifeval.contracts.contract import Contract
from lifeval.contracts.names import FIRST_YEAR_PREMIUM, PREMIUM, ZILLMER_LOADING
from lifeval.contracts.policies import FOR_LIFE, STILL_IN_FORCE
from lifeval.contracts.schedules import key_of
from lifeval.contracts.terms import Terms
from lifeval.inputs.portfolio.anniversaries import anniversary
from lifeval.inputs.portfolio.columns import COLUMNS
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.lives import ALIVE
from lifeval.valuation.cashflows import dates_from
from lifeval.valuation.coverage import schedule_tables
from lifeval.valuation.rows import Valued


def _years(months: int) -> float:
    return months / 12 if months % 12 else months // 12


@dataclass(frozen=True, eq=False)
class Policy:
    """`valued` has one row, whose cells were read as `cells_read`. `issued` is its day of issue,
    from 1970, where that set its time in force."""

    valued: Valued
    cells_read: dict[str, str]
    layout: Layout
    issued: int | None

    @property
    def contract(self) -> Contract:
        return self.valued.basis.contracts[int(self.valued.book.cells.product[0])]

    @cached_property
    def terms(self) -> Terms:
        cells = self.valued.book.cells
        return Terms(cells, self.contract.cover(cells))

    @property
    def duration(self) -> int:
        return int(self.terms.cells.duration[0])

    def date_at(self, month: int) -> datetime.date | None:
        """So many months from issue. With no issue date, it counts from the valuation date."""
        if self.issued is not None:
            day = anniversary(np.array([self.issued]), np.array([month]))[0]
            return datetime.date(1970, 1, 1) + datetime.timedelta(int(day))
        date: datetime.date | None
        (date,) = dates_from(
            self.layout.valuation_date, np.array([month - self.duration])
        ).to_pylist()
        return date

    def understood(self) -> dict[str, Any]:
        book, cells, contract = self.valued.book, self.terms.cells, self.contract
        term = int(cells.term[0] or self.terms.cover[0])
        premium_term = int(cells.premium_term[0]) or term
        single = bool(self.terms.single_premium[0, 0])
        classes = {
            name: self.cells_read.get(name) or labels.values[labels.codes[0]]
            for name, labels in cells.classes.items()
            if name not in COLUMNS
        }
        facts = {
            "product": contract.name,
            "sex": ("M", "F", None)[cells.sex[0]],
            **classes,
            "issue_age": int(cells.issue_age[0]),
            "duration_months": self.duration,
            "term": _years(term),
            "term_months": term,
            "for_life": bool(cells.term[0] == FOR_LIFE),
            "premium_term": _years(min(premium_term, term)),
            "premium_term_months": 1 if single else min(premium_term, term),
            "premium_frequency": int(cells.frequency[0]),
            "single_premium": single,
            "sum_assured": float(book.sum_assured[0]),
            "count": float(book.count[0]),
            "mortality_multiplier": float(cells.rating[0]),
            **self._premiums(),
        }
        if self.issued is not None:
            facts |= {
                "issue_date": self.date_at(0),
                "cover_ends": self.date_at(int(self.terms.cover[0])),
            }
        if self.month_passed is not None:
            facts["month_passed"] = self.month_passed
        if contract.needs_loan_rate:
            facts["loan_rate"] = float(cells.loan_rate[0])
        if contract.income is not None:
            facts["deferment_months"] = int(cells.deferment[0])
        if book.accrued_bonus is not None and book.accrued_bonus[0]:
            facts["accrued_bonus"] = float(book.accrued_bonus[0])
        return facts | self._further()

    @property
    def currency(self) -> str | None:
        """The row's own, in a job with several."""
        names = list(self.layout.currencies)
        return names[self.terms.cells.currency[0]] if names else None

    def _further(self) -> dict[str, Any]:
        """Of a second life, an exit, an account and a currency."""
        book, cells, facts = self.valued.book, self.terms.cells, dict[str, Any]()
        if cells.has_second[0]:
            facts |= {
                "second_sex": ("M", "F", None)[cells.second_sex[0]],
                "second_issue_age": int(cells.second_age[0]),
                "second_mortality_multiplier": float(cells.second_rating[0]),
                "alive": list(ALIVE)[cells.alive[0]],
            }
        if cells.left_by[0] != STILL_IN_FORCE:
            facts.pop("alive", None)
            facts["exit_cause"] = self.contract.causes[cells.left_by[0]].name
        if self.contract.account is not None and book.account_value is not None:
            facts["account_value"] = float(book.account_value[0])
            facts["fund"] = self.layout.funds[cells.fund[0]]
        if cells.currency[0] and book.exchange_rate is not None:
            facts |= {"own_currency": self.currency, "exchange_rate": float(book.exchange_rate[0])}
        return facts

    @property
    def month_passed(self) -> float | None:
        """Under daily time, the share of the month in progress that has passed."""
        book = self.valued.book
        if not book.daily or book.month_passed is None or np.isnan(book.month_passed[0]):
            return None
        return float(book.month_passed[0])

    def _premiums(self) -> dict[str, Any]:
        valued, method = self.valued, self.valued.basis.method
        amounts = {name: float(values[0]) for name, values in valued.holdings.amounts.items()}
        premiums = {"premium_valued": amounts[PREMIUM] + amounts.get(ZILLMER_LOADING, 0.0)}
        if FIRST_YEAR_PREMIUM in amounts:
            premiums["first_year_premium_valued"] = amounts[FIRST_YEAR_PREMIUM]
        origin = "calculated" if np.isnan(valued.book.premium[0]) else "the contract's"
        return {
            **premiums,
            "premium_source": f"{method.name} method"
            if method.reprices and not self.contract.account
            else origin,
        }

    def schedules(self) -> list[dict[str, Any]]:
        """Each table's values for this policy, as decimals, from the first year or month."""
        entries = []
        for subject, table, months in schedule_tables(self.contract, self.terms):
            times = np.arange(0, int(months[0]), table.step)
            keys = {name: key_of(self.terms, name) for name in table.by}
            entries.append(
                {
                    "what": subject,
                    "file": table.source,
                    "keys": {name: key.values[key.codes[0]] for name, key in keys.items()},
                    "time": "year" if table.step == 12 else "month",
                    "now": self.duration // table.step + 1,
                    "values": table.in_month(self.terms, times[None])[0].tolist(),
                }
            )
        return entries

    def notes(self) -> list[str]:
        """What a reader could not tell from the figures."""
        notes, passed = [], self.month_passed
        if passed:
            notes.append(
                f"Under daily time its figures are {1 - passed:.1%} of those at month "
                f"{self.duration}, after that day's payments, and {passed:.1%} of those at month "
                f"{self.duration + 1}, before them. So each payment is shared between two months."
            )
        elif passed is not None:
            notes.append("Under daily time, all that is due on the valuation date has been paid.")
        preliminary = self.valued.basis.method.name == "full_preliminary_term"
        if preliminary and self.terms.premium_term[0, 0] <= 12:
            notes.append(
                "No premium is due after the first year, so full preliminary term has nothing to "
                "modify: the net premium reserve is used."
            )
        if self.contract.account is not None:
            notes.append(
                "The cash flows are the whole policy's, but the present values are of the "
                "insurer's own loss. The account and the later reserves follow one path."
            )
        if self.contract.outlives_first_death:
            notes.append("The later reserves, and their chances, are for the lives alive today.")
        if self.terms.cells.left_by[0] != STILL_IN_FORCE:
            notes.append("The policy has left, and is worth only what is still paid after that.")
        elif self.contract.pays_after_exit:
            notes.append(
                "Benefits include what is still paid after an exit. The reserves at later "
                "anniversaries are for a life in force, and leave that out for earlier exits."
            )
        return notes
