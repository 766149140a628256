"""Any user's file as named columns: its kind, and the rows below its header."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from lifeval.errors import InputError
from lifeval.formats import delimited
from lifeval.formats.areas import Row, area_of
from lifeval.formats.columns import TYPED, Evidence
from lifeval.formats.delimited import HEAD_ROWS, Block, TextRows
from lifeval.formats.headers import (
    Header,
    Sought,
    alike,
    find_header,
    row_scores,
    titles_in,
    without_blank_end,
)
from lifeval.formats.options import ReadOptions
from lifeval.formats.plain_lines import Columns
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

Kind = Literal["parquet", "workbook", "xml", "text"]
# Columns added to a sheet's own: the line in the file, and why a row cannot be trusted.
LINE, FAULT = "\0line", "\0fault"
_BATCH_CELLS = 500_000


def kind_of(place: Place) -> Kind:
    """By content, as exports are often misnamed; but a damaged .parquet is still Parquet."""
    if place.name.lower().endswith((".parquet", ".parq", ".pq")):
        return "parquet"
    start = place.read(0, 64)
    if start.startswith((b"PAR1", b"PARE")):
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
    """The header and the rows after it, `first` and then `rest`. `warnings` is complete once the
    rows have been read.

    `tab` is its name in a workbook. With `asides`, cells that stand apart from the table, to the
    right of its last column, are no fault.
    """

    place: Place
    header: Header
    first: list[Row]
    rest: Iterator[Row]
    prophet: bool = False
    tab: str | None = None
    asides: bool = False
    warnings: list[str] = field(default_factory=list)
    last_line: int = 0

    @property
    def names(self) -> list[str]:
        return self.header.names

    @property
    def schema(self) -> Any:
        fields = [(name, pa.string()) for name in [*self.names, FAULT]]
        return pa.schema([*fields, (LINE, pa.int64())])

    @property
    def samples(self) -> dict[str, list[str]]:
        """Each column's first few cells."""
        rows = [cells for _, cells in self.first[:5]]
        return {
            name: [row[at].replace(TYPED, "").strip() for row in rows if at < len(row)]
            for at, name in enumerate(self.names)
        }

    def batches(self) -> Iterator[Any]:
        """Tables of text, with LINE and FAULT. Empty rows are passed over."""
        short: list[int] = []
        for block in self._blocks():
            if isinstance(block, Columns):
                size = len(block.arrays[0])
                lines = np.arange(block.first_line, block.first_line + size)
                batch = pa.table(
                    [*block.arrays, pa.nulls(size, pa.string()), lines], schema=self.schema
                )
            elif rows := [row for row in block if "".join(row[1]).strip()]:
                batch = self._batch(rows, short)
            else:
                continue
            self.last_line = batch[LINE][-1].as_py()
            yield batch
        if short:
            text = (
                f"{self.place}: {len(short):,} of the rows have fewer cells than the header, the "
                f"first on line {short[0]}. Their last columns were read as empty. If that is "
                "the last line, the file may have been cut off."
            )
            self.warnings.append(coded_warning("short_rows", text))

    def _blocks(self) -> Iterator[Block]:
        size = _BATCH_CELLS // max(len(self.names), 1)
        yield self.first
        if isinstance(self.rest, TextRows):
            yield from self.rest.blocks(size, len(self.names), self.header.cells)
        else:
            yield from iter(lambda: list(islice(self.rest, size)), [])

    def _batch(self, rows: list[Row], short: list[int]) -> Any:
        """`short` gains the lines that have too few cells."""
        width, headings = len(self.names), set(self.header.cells)
        faults: list[str | None] = [None] * len(rows)
        for position, (number, cells) in enumerate(rows):
            if cells[0] in headings and not self.asides:
                self._require_same_header(number, cells)
            if len(cells) == width:
                continue
            beyond = cells[width : width + 1 if self.asides else None]
            if "".join(beyond).strip() and not self.header.aside:
                faults[position] = f"has {len(cells)} cells, but the header has {width}"
            elif len(cells) < width and self.tab is None:
                short.append(number)
            cells[:] = cells[:width] + [""] * (width - len(cells))
        columns = zip(*(cells for _, cells in rows), strict=True)
        lines = [number for number, _ in rows]
        return pa.table([*map(list, columns), faults, lines], schema=self.schema)

    def _require_same_header(self, line: int, cells: list[str]) -> None:
        first = self.header.cells
        names = set(first) - {""}
        if 2 * len(names.intersection(cells)) > len(names) and without_blank_end(cells) != first:
            raise delimited.second_header(self.place, line)


def raw_rows(
    place: Place, options: ReadOptions, sought: Sought, warnings: list[str]
) -> tuple[Iterator[Row], bool, str | None]:
    """All rows of a text file or workbook, whether it is a Prophet file, and the sheet's name."""

    def score(rows: list[Row]) -> tuple[int, ...]:
        return max(row_scores(rows, sought), default=(0, 0))

    kind = kind_of(place)
    if kind == "workbook":
        from lifeval.formats import workbook  # openpyxl is slow to import

        rows = workbook.rows(place, options, score, warnings)
        return rows, False, next(rows)[1][0]
    if kind == "xml":
        raise InputError(f"{place} is XML or HTML, not a table. Save it as XLSX or CSV.")
    return *delimited.rows(place, options, score, warnings), None


def open_sheet(place: Place, options: ReadOptions, sought: Sought) -> Sheet:
    """Open a text file or workbook at its header, within the range that `cells` gives."""
    warnings: list[str] = []
    above: list[Row] = []
    rows, prophet, tab = raw_rows(place, options, sought, warnings)
    if options.cells is not None:
        rows = _within(rows, place, options, above, warnings)
    head = [row for row in islice(rows, HEAD_ROWS) if "".join(row[1]).strip()]
    if not head:
        within = f" in cells {options.cells}" if options.cells else ""
        raise InputError(f"{place} is empty{within}. It needs a header row, and rows below it.")
    header = find_header(head, sought, place, warnings, bounded=options.cells is not None)
    # A title may state the unit, even from outside the range.
    titles = titles_in([row for row in above if len(titles_in([row])) <= 3])
    header = replace(header, titles=[*titles, *header.titles])
    return Sheet(place, header, head[header.end :], rows, prophet, tab, sought.keyed, warnings)


def _within(
    rows: Iterator[Row], place: Place, options: ReadOptions, above: list[Row], warnings: list[str]
) -> Iterator[Row]:
    """A range that suited last month's file may end too soon for this month's."""
    edge: list[Row] = []
    yield from area_of(options.cells).crop(rows, above, edge)
    if len(edge) == 2 and alike(edge[1][1], edge[0][1], 0.7):
        open_ended = options.setting("cells", str(options.cells).rstrip("0123456789$ "))
        text = (
            f"{place}: row {edge[1][0]} looks like more of the table, but was not read, as it is "
            f"below cells {options.cells}. To read to the end, set {open_ended}."
        )
        warnings.append(coded_warning("data_below_cells", text))
