"""Finding the header among a sheet's first rows, and naming its columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from lifeval import limits
from lifeval.errors import InputError
from lifeval.formats.areas import Row
from lifeval.formats.columns import TYPED, UNSOLVED, unsolved
from lifeval.formats.units import without_rate_unit
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

_NUMERIC = re.compile(rf"[\d\s.,;|%+\-eE{TYPED}]+")
# A heading that may be that of the table's own last column.
_LAST = re.compile(r"(?i)\d|ult|later|after|seterusnya|dst")


@dataclass(frozen=True)
class Sought:
    """What a reader looks for: a header with `known` names.

    A `keyed` table has numbers beside a key column. Unlike a list of records, it may have numbers
    among its headers and a legend at its side. One that may lack a header gives `is_data`.
    """

    known: Callable[[str], bool]
    keyed: bool = False
    is_data: Callable[[list[str]], bool] | None = None


@dataclass(frozen=True)
class Header:
    """`cells` is its first row as written, on `line`, and `titles` the text above that. The data
    start at position `end` among the rows. `parts` has the upper and lower text of each name. With
    `aside`, the next column is of another table."""

    names: list[str]
    cells: list[str]
    titles: list[str]
    line: int
    end: int
    parts: dict[str, tuple[str, str]] = field(default_factory=dict)
    aside: bool = False


def is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None and any(map(str.isdigit, cell))


def _start(cells: list[str]) -> int:
    return next((position for position, cell in enumerate(cells) if cell.strip()), -1)


def row_scores(rows: list[Row], sought: Sought) -> list[tuple[int, int]]:
    """Each row's known names, and its filled cells."""
    scores = []
    for (_, row), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
        cells = [cell.strip() for cell in row if cell.strip()]
        named = [cell for cell in set(cells) if not _NUMERIC.fullmatch(cell)]
        if sought.keyed and _start(row) == _start(below) + 1 > 0:
            if re.search(r"\d", below[_start(below)]):
                cells.append("")  # The empty corner above an unnamed key column.
        elif sought.keyed and len(cells) > 2 and all(map(is_number, cells[:2])):
            named = []  # A row of data, and a legend beside it.
        wide = len(set(cells)) > 1
        scores.append((sum(map(sought.known, named)), len(cells)) if wide else (0, 0))
    return scores


def find_header(
    head: list[Row], sought: Sought, place: Place, warnings: list[str], bounded: bool = False
) -> Header:
    """The row with most known names, joined to a second row that completes it. Where no name is
    known, rows that the user has `bounded` start with their header."""
    scores = row_scores(head, sought)
    names, width = max(scores)
    # The first that is nearly the best: a later header may be that of a second block of rows.
    position = next(
        number
        for number, (known, filled) in enumerate(scores)
        if (known >= 0.7 * names and filled >= 0.7 * width) or (bounded and not names)
    )
    for number, (line, row) in enumerate(head[: position + 1]):
        if not names and sought.is_data and sought.is_data(row):
            blank = [""] * len(without_blank_end(row))
            return Header(_named(blank, place), [], titles_in(head[:number]), line, number)
    line, cells = head[position][0], without_blank_end(head[position][1])
    written, end = cells, position + 1
    below = without_blank_end(head[end][1]) if end < len(head) else []
    pairs = _over(cells, below, sought.keyed)
    if pairs is not None:
        cells, end = [f"{upper} {lower}" for upper, lower in pairs], end + 1
    elif position:
        cells, pairs = _under_headings(cells, head[position - 1][1], sought)
        line = line if cells == written else head[position - 1][0]
    aside = False
    if sought.keyed and position and pairs is not None and end == position + 1:
        # A column past the header's end, with a heading of its own above, is no stray cell.
        heading = "".join(head[position - 1][1][len(cells) : len(cells) + 1]).strip()
        aside = bool(heading) and not sought.known(heading) and not _LAST.search(heading)
    if sought.keyed and bounded and end < len(head):
        cells = cells + [""] * (len(without_blank_end(head[end][1])) - len(cells))
    for number, above in head[:position] if end < len(head) else ():
        if len(above) - above.count("") >= 3 and alike(above, head[end][1], 0.7):
            text = (
                f"{place}: line {number} looks like data, but was not read, as it is above the "
                f"header on line {head[position][0]}."
            )
            warnings.append(coded_warning("data_above_header", text))
            break
    columns = _named(cells, place)
    parts = dict(zip(columns, pairs or (), strict=False))
    return Header(columns, written, titles_in(head[:position]), line, end, parts, aside)


def alike(row: list[str], data: list[str], share: float) -> bool:
    """Whether that `share` of a row of data's cells have their like, number or text, in `row`."""
    pairs = [pair for pair in zip_longest(row, data, fillvalue="") if pair[1].strip()]
    same = [cell for cell, other in pairs if cell.strip() and is_number(cell) == is_number(other)]
    return len(same) >= share * len(pairs) and any(map(is_number, same))


def titles_in(rows: list[Row]) -> list[str]:
    cells = (cell.replace(TYPED, "").strip() for _, row in rows for cell in row)
    return [cell for cell in cells if cell and not cell.startswith(UNSOLVED)]


def without_blank_end(cells: list[str]) -> list[str]:
    filled = [position for position, cell in enumerate(cells) if cell.strip()]
    return cells[: max(filled, default=-1) + 1]


def _over(upper: list[str], lower: list[str], keyed: bool) -> list[tuple[str, str]] | None:
    """Each column's two texts, if the row below the header holds its units or the parts of its
    merged cells. Such a row cannot be data: it has no number, or else no key and no fraction."""
    pairs = [(up.strip(), low.strip()) for up, low in zip_longest(upper, lower, fillvalue="")]
    pairs = [(up, "" if low == up else low) for up, low in pairs]
    parts = [low for _, low in pairs if low]
    if not parts:
        return None
    if parts == [f"({number + 1})" for number in range(len(pairs))]:
        return [(up, "") for up, _ in pairs]
    keyless = keyed and not any(low for _, low in pairs[: _start(upper) + 1])
    number = r"\d[.,]\d" if keyless else r"\d"
    if any(re.search(number, _without_unit(low, keyless)) for low in parts):
        return None
    units = all(re.fullmatch(r"\(.*\)", low) or not without_rate_unit(low) for low in parts)
    merged = any(low and not up for up, low in pairs) and any(up and not low for up, low in pairs)
    if not units and not merged:
        return None
    joined, over = [], ""
    for up, low in pairs:
        over = up or (over if low else "")
        joined.append((over, low))
    return joined


def _without_unit(cell: str, keep_marks: bool) -> str:
    bare = without_rate_unit(cell).removesuffix("000")
    return cell if keep_marks and re.search(r"\d", bare) else bare


def _under_headings(
    cells: list[str], above: list[str], sought: Sought
) -> tuple[list[str], list[tuple[str, str]]]:
    """Complete a header from the row above: a key's name, and what tells repeated names apart.

    Also returns each column's heading and cell.
    """
    headings = [cell.replace(TYPED, "").strip() for cell in above[: len(cells)]]
    columns = list(zip_longest(cells, headings, fillvalue=""))
    named_above = (
        sought.keyed
        and not cells[0].strip()
        and any(
            heading and not cell.strip() and sought.known(heading)
            for cell, heading in columns[: _start(cells)]
        )
    )
    several = sought.keyed and sum(map(bool, headings)) > 1
    names, pairs, over = [], [], ""
    for position, (cell, heading) in enumerate(columns):
        over = heading or over
        if not cell.strip():
            key = named_above and position < _start(cells)
            names.append(heading if key else "")
            over = "" if key else over
        elif (
            over
            and over != cell.strip()
            and (
                (cells.count(cell) > 1 and (several or sought.known(over)))
                or (named_above and sought.known(over))
            )
        ):
            names.append(f"{cell} ({over})")
        else:
            names.append(cell)
        pairs.append((over, cell.strip()))
    return names, pairs


def _named(cells: list[str], place: Place) -> list[str]:
    if len(cells) > limits.COLUMNS:
        raise InputError(f"{place} has {len(cells):,} columns; the limit is {limits.COLUMNS:,}.")
    for cell in cells:
        if UNSOLVED in cell:
            raise unsolved(place, cell)
    return unique(cells)


def unique(cells: Sequence[str]) -> list[str]:
    """Headers as column names. A repeat gains a space, so that it still counts as the same word."""
    names: dict[str, None] = {}
    for number, cell in enumerate(cells, start=1):
        name = " ".join(cell.replace(TYPED, "").replace("\0", "").split()) or f"(column {number})"
        while name in names:
            name += " "
        names[name] = None
    return list(names)


def is_unnamed(name: str) -> bool:
    """Also as pandas and R write the name of a column that had none."""
    return (
        re.fullmatch(r"\(column \d+\)|Unnamed: \d+|__index_level_0__|\.\.\.\d+", name) is not None
    )
