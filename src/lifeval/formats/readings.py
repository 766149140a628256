"""A record of how a file was read, for people to check against the file."""

import math
from collections.abc import Mapping, Sequence
from typing import TypedDict

from lifeval.arrays import Floats


class Reading(TypedDict):
    """`rates` are a few, as decimals, each under a label. `text` says it all in one line."""

    sheet: str | None
    columns: list[str]
    unit: str
    rates: dict[str, float]
    text: str


def reading(
    sheet: str | None,
    columns: Sequence[str],
    unit: str,
    rates: Mapping[str, float],
    remarks: Sequence[str] = (),
) -> Reading:
    names = [f"'{name.strip()}'" for name in columns]
    shown = ", ".join(names if len(names) <= 5 else [*names[:3], "…", names[-1]])
    parts = [sheet and f"sheet '{sheet}'", shown and f"columns {shown}", *remarks, f"unit {unit}"]
    sample = {label: float(rate) for label, rate in rates.items() if math.isfinite(rate)}
    figures = ", ".join(f"{rate:.6g} ({label})" for label, rate in sample.items())
    text = "; ".join(filter(None, [*parts, figures]))
    return Reading(sheet=sheet, columns=list(columns), unit=unit, rates=sample, text=text)


def a_few(labels: Sequence[str], rates: Floats) -> dict[str, float]:
    """The first, the middle and the last."""
    rows = (0, (len(rates) - 1) // 2, len(rates) - 1) if len(rates) else ()
    return {labels[row]: float(rates[row]) for row in rows}
