"""Any user's file as named columns: its kind, and the rows below its header."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, Literal

import pyarrow as pa

from lifeval.errors import InputError
from lifeval.formats import delimited
from lifeval.formats.columns import Evidence
from lifeval.formats.delimited import HEAD_ROWS, Row
from lifeval.formats.headers import Header, find_header, row_score, without_blank_end
from lifeval.formats.options import ReadOptions
from lifeval.storage.places import Place

Kind = Literal["parquet", "workbook", "xml", "text"]
# Columns added to a sheet's own: the line in the file, and why a row cannot be trusted.
LINE, FAULT = "\0line", "\0fault"
_BATCH_CELLS = 500_000


def kind_of(place: Place) -> Kind:
    """By content, as exports are often misnamed; but a damaged .parquet is still Parquet."""
    if place.name.lower().endswith((".parquet", ".parq", ".pq")):
        return "parquet"
    start = place.read(0, 64)
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith(b"PK\x03\x04"):
        return "workbook"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{place} is an old .xls or a password-protected workbook. Save it as XLSX or CSV."
        )
    return "xml" if re.match(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff\0)?\s*<", start) else "text"


def require_usual_epoch(place: Place, evidence: Evidence, where: str) -> None:
    """Where a workbook counts days from 1904, a bare day number may count from then or 1900."""
    if "serial" not in evidence.examples or kind_of(place) != "workbook":
        return
    from lifeval.formats import workbook  # openpyxl is slow to import

    if workbook.counts_from_1904(place):
        raise InputError(
            f"{where}: '{evidence.examples['serial']}' is a day number in a workbook that counts "
            "days from 1904, so it could be either of two dates four years apart. Format the "
            "column as dates, and check them."
        )


@dataclass
class Sheet:
    """The header and the rows after it. `warnings` is complete once the rows have been read."""

    place: Place
    header: Header
    rows: Iterator[Row]
    prophet: bool = False
    ragged: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return self.header.names

    @property
    def schema(self) -> Any:
        fields = [(name, pa.string()) for name in [*self.names, FAULT]]
        return pa.schema([*fields, (LINE, pa.int64())])

    def batches(self) -> Iterator[Any]:
        """Tables of text, with LINE and FAULT. Empty rows are passed over."""
        width, short, headings = len(self.names), [], set(self.header.cells)
        filled = (row for row in self.rows if "".join(row[1]).strip())
        while rows := list(islice(filled, _BATCH_CELLS // width)):
            faults: list[str | None] = [None] * len(rows)
            for position, (number, cells) in enumerate(rows):
                if cells[0] in headings:
                    self._require_same_header(number, cells)
                if len(cells) == width:
                    continue
                if "".join(cells[width:]).strip():
                    faults[position] = f"has {len(cells)} cells, but the header has {width}"
                elif len(cells) < width and not self.ragged:
                    short.append(number)
                cells[:] = cells[:width] + [""] * (width - len(cells))
            columns = zip(*(cells for _, cells in rows), strict=True)
            lines = [number for number, _ in rows]
            yield pa.table([*map(list, columns), faults, lines], schema=self.schema)
        if short:
            self.warnings.append(
                f"{self.place}: {len(short):,} of the rows have fewer cells than the header, the "
                f"first on line {short[0]}. Their last columns were read as empty."
            )

    def _require_same_header(self, line: int, cells: list[str]) -> None:
        first = self.header.cells
        names = set(first) - {""}
        if 2 * len(names.intersection(cells)) > len(names) and without_blank_end(cells) != first:
            raise delimited.second_header(self.place, line)


def open_sheet(place: Place, options: ReadOptions, known: Callable[[str], bool]) -> Sheet:
    """Open a text file or workbook. Its header is the row with most `known` names."""

    def score(rows: list[Row]) -> tuple[int, ...]:
        return max((row_score(row, known) for row in rows), default=(0, 0))

    warnings: list[str] = []
    kind, prophet = kind_of(place), False
    if kind == "workbook":
        from lifeval.formats import workbook  # openpyxl is slow to import

        rows = workbook.rows(place, options, score, warnings)
    elif kind == "xml":
        raise InputError(f"{place} is XML or HTML, not a table. Save it as XLSX or CSV.")
    else:
        rows, prophet = delimited.rows(place, options, score, warnings)
    head = [row for row in islice(rows, HEAD_ROWS) if "".join(row[1]).strip()]
    if not head:
        raise InputError(f"{place} is empty. It needs a header row, and rows below it.")
    header = find_header(head, known, place, warnings)
    body = chain(head[header.end :], rows)
    return Sheet(place, header, body, prophet, kind == "workbook", warnings)
