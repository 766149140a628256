"""Finding the header among a sheet's first rows, and naming its columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest

from lifeval import limits
from lifeval.errors import InputError
from lifeval.formats.columns import TYPED
from lifeval.formats.delimited import Row
from lifeval.formats.units import without_rate_unit
from lifeval.storage.places import Place

_NUMERIC = re.compile(rf"[\d\s.,;|%+\-eE{TYPED}]+")


@dataclass(frozen=True)
class Header:
    """`cells` is its first row as written, and `titles` the text above that. The data start at
    position `end` among the rows."""

    names: list[str]
    cells: list[str]
    titles: list[str]
    end: int


def row_score(row: Row, known: Callable[[str], bool]) -> tuple[int, int]:
    """The row's known names, and its filled cells."""
    cells = [cell.strip() for cell in row[1] if cell.strip()]
    named = [cell for cell in set(cells) if not _NUMERIC.fullmatch(cell)]
    return (sum(map(known, named)), len(cells)) if len(set(cells)) > 1 else (0, 0)


def find_header(
    head: list[Row], known: Callable[[str], bool], place: Place, warnings: list[str]
) -> Header:
    """The row with most `known` names, joined to a second row that completes it."""
    scores = [row_score(row, known) for row in head]
    names, width = max(scores)
    # The first that is nearly the best: a later header may be that of a second block of rows.
    position = next(
        n for n, one in enumerate(scores) if one[0] >= 0.7 * names and one[1] >= 0.7 * width
    )
    for (line, above), (_, filled) in zip(head[:position], scores, strict=False):
        if filled >= max(0.7 * width, 3) and any(map(_NUMERIC.fullmatch, map(str.strip, above))):
            warnings.append(
                f"{place}: line {line} looks like data, but was not read, as it is above the "
                f"header on line {head[position][0]}."
            )
            break
    cells = written = without_blank_end(head[position][1])
    end = position + 1
    if position and len(set(cells)) < len(cells):
        cells = _under_headings(cells, head[position - 1][1], known)
    if end < len(head) and (joined := _joined(cells, without_blank_end(head[end][1]))):
        cells, end = joined, end + 1
    if len(cells) > limits.COLUMNS:
        raise InputError(f"{place} has {len(cells):,} columns; the limit is {limits.COLUMNS:,}.")
    titles = [cell.strip() for _, row in head[:position] for cell in row if cell.strip()]
    return Header(_unique(cells), written, titles, end)


def without_blank_end(cells: list[str]) -> list[str]:
    filled = [position for position, cell in enumerate(cells) if cell.strip()]
    return cells[: max(filled, default=-1) + 1]


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """The header's names, if the row below holds its units or the parts of its merged cells.

    Such a row has no number, so it cannot be a row of data.
    """
    pairs = [(up.strip(), low.strip()) for up, low in zip_longest(upper, lower, fillvalue="")]
    pairs = [(up, "" if low == up else low) for up, low in pairs]
    own = [low for _, low in pairs if low]
    if not own:
        return None
    if own == [f"({number + 1})" for number in range(len(pairs))]:
        return upper
    if any(re.search(r"\d", without_rate_unit(low).removesuffix("000")) for low in own):
        return None
    units = all(re.fullmatch(r"\(.*\)", low) or not without_rate_unit(low) for low in own)
    merged = any(low and not up for up, low in pairs) and any(up and not low for up, low in pairs)
    if not units and not merged:
        return None
    names, over = [], ""
    for up, low in pairs:
        over = up or (over if low else "")
        names.append(f"{over} {low}")
    return names


def _under_headings(cells: list[str], above: list[str], known: Callable[[str], bool]) -> list[str]:
    """Join repeated headers to the known headings that are merged over them, in the row above."""
    named, over = [], ""
    for cell, heading in zip_longest(cells, above[: len(cells)], fillvalue=""):
        if heading.strip():
            over = heading if known(heading) else ""
        named.append(f"{cell} ({over})" if over and cells.count(cell) > 1 else cell)
    return named


def _unique(cells: list[str]) -> list[str]:
    """Headers as column names. A repeat gains a space, so that it still counts as the same word."""
    names: list[str] = []
    for number, cell in enumerate(cells, start=1):
        name = " ".join(cell.replace(TYPED, "").split()) or f"(column {number})"
        while name in names:
            name += " "
        names.append(name)
    return names
