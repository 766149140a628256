"""Signs that a spreadsheet took long policy ids for numbers, and so kept 15 digits or fewer."""

from typing import Any

import pyarrow.compute as pc

from lifeval.formats.columns import Evidence, as_text
from lifeval.warning_codes import coded_warning

_SIGNS = {
    "exponent": r"^\d([.,]\d+)?[eE]\+\d\d$",
    "zeros": r"^[1-9]\d{14}0+$",
    "whole": r"^[1-9]\d{14}\d*[1-9]0*$",
}


def collect_evidence(column: Any, evidence: Evidence) -> None:
    text = as_text(column)
    for kind, pattern in _SIGNS.items():
        evidence.sign(kind, text, pc.match_substring_regex(text, pattern))


def evidence_warnings(evidence: Evidence, where: str) -> list[str]:
    """One long id in ten ends in 0 by chance, so zeros count only if every long id has them."""
    signs = evidence.signs
    cut = signs.get("exponent") or ("whole" not in signs and signs.get("zeros"))
    if not cut:
        return []
    text = (
        f"{where} has ids such as '{cut}', whose last digits a spreadsheet may have rounded "
        "away. If so, export them again as text."
    )
    return [coded_warning("rounded_ids", text)]
