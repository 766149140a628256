"""Figures in words, for the terminal and the report alike."""

import math
from collections.abc import Mapping
from typing import Any

_SCALES = ((1e15, "quadrillion"), (1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
LABELS = {
    "pv_benefits": "PV of benefits",
    "pv_expenses": "PV of expenses",
    "pv_premiums": "PV of premiums",
    "variance_rates": "Variance from rates",
    "variance_decrements": "Variance from decrements",
    "dv01": "DV01",
}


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
    return "n/a" if value is None else f"{value:+,.2f}%"


def group_name(row: Mapping[str, Any], keys: list[str]) -> str:
    return " / ".join("(empty)" if row[key] is None else str(row[key]) for key in keys) or "All"
