"""Figures in words, for the terminal and the report alike."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

_SCALES = ((1e15, "quadrillion"), (1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
LABELS = {
    "pv_benefits": "PV of benefits",
    "pv_expenses": "PV of expenses",
    "pv_premiums": "PV of premiums",
    "pv_recoveries": "PV of recoveries",
    "pv_reinsurance_premiums": "PV of reinsurance premiums",
    "reserve_net": "Net reserve",
    "variance_net": "Net variance",
    "non_unit_reserve": "Non-unit reserve",
    "variance_rates": "Variance from rates",
    "variance_decrements": "Variance from decrements",
    "dv01": "DV01",
    "floor_addition": "Added by floors",
    "booked": "Booked reserve",
    "standard_deviation_rates": "Standard deviation from interest rates",
    "standard_deviation_rates_error": "Sampling error of that standard deviation",
    "standard_deviation_decrements": "Standard deviation from decrements",
}


# In a valuation, "gross premium" alone would be read as income.
_VALUED_LABELS = {
    "gross_premium": "Premium calculated today",
    "net_premium": "Net premium calculated today",
    "standard_error": "Standard error of the reserve",
    "reserve_floored": "Reserve with no policy below zero",
    "effective_duration": "Effective duration (years)",
}


def valued_label(column: str) -> str:
    return _VALUED_LABELS.get(column) or label(column)


def label(column: str) -> str:
    """A column's name for people: 'cte_99_5' is 'CTE 99.5%'."""
    for start, word in (("quantile_", "Quantile"), ("cte_", "CTE")):
        if column.startswith(start):
            return f"{word} {column.removeprefix(start).replace('_', '.')}%"
    return LABELS.get(column, column.replace("_", " ").capitalize())


def figure(value: float | None) -> str:
    """Whole units from 10,000 up, cents from 100 up, and six significant digits below."""
    if value is None or math.isnan(value):
        return "n/a"
    if abs(value) >= 1e18:
        return f"{value:.6e}"
    if abs(value) < 100:
        return f"{value + 0.0:.6g}"
    return f"{value:,.0f}" if abs(value) >= 1e4 or value % 1 == 0 else f"{value:,.2f}"


def scale_of(value: float) -> tuple[float, str]:
    """The unit in which an amount reads best, with its name."""
    return next(((scale, word) for scale, word in _SCALES if abs(value) >= scale), (1.0, ""))


def short(value: float | None) -> str:
    """'12.35 trillion' or '1.2346 trillion'; never three decimals, which can read as thousands."""
    scale, word = scale_of(value or 0)
    if not value or not word:
        return figure(value)
    return f"{value / scale:,.{4 if abs(value) < 10 * scale else 2}f} {word}"


def percent(value: float | None) -> str:
    return "n/a" if value is None else f"{round(value, 2) + 0.0:+,.2f}%"


@dataclass(frozen=True)
class Unit:
    """The one unit, and number of decimals, of all the amounts in a table."""

    name: str
    scale: float
    decimals: int

    @classmethod
    def of(cls, amounts: Iterable[float | None], currency: str | None, size: float = 0) -> "Unit":
        """Whole units, or millions and up for a book of a large `size`. Tables that are given the
        same size then share their unit."""
        if size >= 1e10:
            scale, word = scale_of(max(size / 1e5, 1e6))
            return cls(f"{currency} {word}" if currency else f"{word}s", scale, 1)
        finite = (abs(amount) for amount in amounts if amount and math.isfinite(amount))
        largest = max(finite, default=0)
        return cls(
            currency or "", 1.0, 0 if largest >= 1e6 or not largest else 2 if largest >= 10 else 6
        )

    def text(self, amount: float) -> str:
        return f"{round(amount / self.scale, self.decimals) + 0.0:,.{self.decimals}f}"

    def heading(self, title: str) -> str:
        return f"{title}, in {self.name}" if self.name else title


def group_name(keys: Sequence[Any]) -> str:
    return " / ".join("(empty)" if key is None else str(key) for key in keys) or "All"
