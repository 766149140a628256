"""Formulas in a workbook that no program has calculated."""

import re
from collections import defaultdict
from typing import IO

from defusedxml import ElementTree

from lifeval.formats.areas import column_number

FORMULA = re.compile(rb"<(?:[\w.-]+:)?f[\s>/]")
# Libraries that write formulas cannot calculate them, and ask the next reader to.
_AWAITS_CALCULATION = re.compile(
    rb"""fullCalcOnLoad\s*=\s*["'](1|true)|calcId="124519" calcMode="manual" calcOnSave="0\""""
)
Cells = dict[int, list[int]]


def without_results(sheet: IO[bytes], settings: bytes) -> tuple[Cells, Cells]:
    """The columns, by row, of formulas that have no result, and of those that may have none.

    In a book that awaits calculation, 0 is the stand-in for a result. It may be a true one only
    in a column where the writer supplied others.
    """
    awaits = _AWAITS_CALCULATION.search(settings) is not None
    lacking: Cells = defaultdict(list)
    doubtful: Cells = defaultdict(list)
    zeros, supplied, row = [], set(), 0
    for _, element in ElementTree.iterparse(sheet):
        space, _, tag = element.tag.rpartition("}")
        if tag != "row":
            continue
        row, column = int(float(element.get("r", row + 1))), 0
        for cell in element:
            name = cell.get("r", "").rstrip("0123456789").upper()
            column = column_number(name) if name else column + 1
            if cell.find(f"{space}}}f") is None or cell.find(f"{space}}}is") is not None:
                continue
            result = cell.findtext(f"{space}}}v")
            # Empty text is a result, as of =IF(A1="","",A1).
            if result is None or (not result.strip() and cell.get("t") != "str"):
                lacking[row].append(column)
            elif awaits and result.strip() in ("", "0", "0.0"):
                zeros.append((row, column))
            else:
                supplied.add(column)
        element.clear()
    for row, column in zeros:
        (doubtful if column in supplied else lacking)[row].append(column)
    return lacking, doubtful
