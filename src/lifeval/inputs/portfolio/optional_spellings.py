"""Columns that are read under a newer spelling must not stop a job that can do without them."""

from collections.abc import Mapping
from typing import Any

import pyarrow.compute as pc

from lifeval.errors import InputError
from lifeval.formats.columns import Evidence, as_text, decoded
from lifeval.formats.names import code, plain
from lifeval.inputs.portfolio.columns import TERMS
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.vocabulary import FREQUENCIES


def can_go_unread(name: str, matched: Mapping[str, str], layout: Layout) -> bool:
    """Whether the job never asked for the column, and its rows can be valued without it."""
    if not layout.is_newer(name, matched[name]):
        return False
    rest = {other: header for other, header in matched.items() if other != name}
    if name in TERMS:
        return not {*rest, *layout.defaults}.isdisjoint(TERMS)
    if name == "loan_rate":
        return not any(product.loan_rate for product in layout.reads)
    try:
        layout.require(rest, {}, "")
    except InputError:
        return False
    return True


def collect_evidence(name: str, column: Any, evidence: Evidence) -> None:
    """Note whether cells fit the column: by a word or a number for a frequency, else by a digit."""
    for cell in filter(None, as_text(pc.unique(decoded(column))).to_pylist()[:1000]):
        if name != "premium_frequency":
            kind = "fits" if any(map(str.isdigit, cell)) else "strange"
        elif plain(cell) in FREQUENCIES:
            kind = "fits"
        else:
            kind = "number" if code(cell) in ("1", "2", "4", "12") else "strange"
        evidence.signs.setdefault(kind, cell)


def misfit(evidence: Evidence, matched: Mapping[str, str], layout: Layout) -> str | None:
    """A cell of a column that seems to hold something else, as 'Transfer' under CARA_BAYAR does.

    A word for a frequency is plain. Numbers may be a code of the insurer's own, so they count only
    if all are valid, and the file could not be valued without newer spellings anyway.
    """
    signs = evidence.signs
    needs_newer = any(
        layout.is_newer(name, header) and not can_go_unread(name, matched, layout)
        for name, header in matched.items()
    )
    return (
        None
        if "fits" in signs
        else signs.get("strange", None if needs_newer else signs.get("number"))
    )
