"""The rows of a table that a `where` setting asks for."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lifeval.arrays import Flags
from lifeval.errors import InputError, listing
from lifeval.formats import dates
from lifeval.formats.columns import Evidence, as_text, is_text, labels
from lifeval.formats.names import code
from lifeval.formats.options import ReadOptions, Value

_EPOCH = datetime.date(1970, 1, 1)


def rows_with(column: Any, wanted: Sequence[Value], options: ReadOptions, source: str) -> Flags:
    """Values match as codes do, and a date matches however the file writes it. Each must occur."""
    cells = labels(column)
    codes = [code(value) for value in cells.values]
    rows = np.zeros(len(column), np.bool_)
    for value in wanted:
        matching = np.array([known == code(str(value)) for known in codes], np.bool_)[cells.codes]
        if not matching.any() and re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
            matching = _on(column, str(value), options, source)
        if not matching.any():
            present = (f"'{cells.values[number]}'" for number in np.unique(cells.codes))
            raise InputError(
                f"{source} has no row with '{value}'; it has {listing(present)}. Correct the "
                "setting where."
            )
        rows |= matching
    return rows


def _on(column: Any, day: str, options: ReadOptions, source: str) -> Flags:
    evidence = Evidence()
    if is_text(column.type):
        dates.collect_evidence(column, evidence)
    try:
        days = (datetime.date.fromisoformat(day) - _EPOCH).days
        parsed = dates.parse(column, dates.decide(evidence, options, source))
    except ValueError:
        raise InputError(
            f"{source}: it is not clear which of its dates is {day}. In the setting where, write "
            f"the date in quotes as the file does, such as '{as_text(column)[0]}'."
        ) from None
    return np.asarray(parsed.values == days)
