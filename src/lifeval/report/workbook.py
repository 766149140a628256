"""Writing XLSX. Numbers are numbers, and text stays text: it never becomes a formula."""

import datetime
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

from lifeval.report.tables import Cell, Column, Kind, Table
from lifeval.report.wording import Unit
from lifeval.storage.places import Place

# Excel's rows, less the header.
MOST_ROWS = 1_048_575
_WIDEST, _ROWS_MEASURED = 100, 20_000
_FORMATS: dict[Kind, str] = {
    "text": "General",
    "count": "#,##0",
    "money": "#,##0.00####",
    "number": "#,##0.000000",
    "change": "+0.00%;-0.00%;0.00%",
    "rate": "0.000%",
    "years": "#,##0.00",
}
_STYLES: dict[str, dict[str, Any]] = {
    "header": {
        "font": Font(name="Calibri", size=11, bold=True, color="FFFFFF"),
        "fill": PatternFill("solid", fgColor="1F5FA8"),
    },
    "total": {"font": Font(name="Calibri", size=11, bold=True), "border": Border(top=Side("thin"))},
    "note": {"font": Font(name="Calibri", size=11, italic=True, color="55606C")},
    "body": {},
}


@dataclass(frozen=True)
class Sheet:
    """`rows` may be a stream. `decimals` are those of its amounts; None chooses for each column."""

    name: str
    columns: Sequence[Column]
    rows: Iterable[Sequence[Any]]
    total: Sequence[Any] | None = None
    note: str = ""
    decimals: int | None = None


def sheet_of(name: str, table: Table, currency: str | None) -> Sheet:
    """Amounts are in whole units, and their headers name the currency."""
    columns = [
        Column(f"{header} ({currency})" if currency and kind == "amount" else header, kind)
        for header, kind in table.columns
    ]
    decimals = Unit.of(table.amounts(), None).decimals
    return Sheet(name, columns, table.rows, table.total_row, table.note, decimals)


def _storable(value: Any) -> Any:
    """What a cell cannot hold exactly becomes text."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value == "":
        return None
    if isinstance(value, int | Decimal) and -(10**15) < value < 10**15:
        return value
    if type(value) is datetime.date and value.year > 1900:
        return value
    # Excel would read _x0041_ as the letter A.
    return re.sub(
        "_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value))
    )


class _Writer:
    """One sheet, written a row at a time."""

    def __init__(self, book: Any, sheet: Sheet) -> None:
        self.page, self.sheet = book.create_sheet(sheet.name), sheet
        self._cells: dict[tuple[int, str, str, bool], Any] = {}
        self._decimals: list[int] = []
        self._rows_written = 0

    def write(self) -> None:
        sheet, rows = self.sheet, iter(self.sheet.rows)
        first, total = list(islice(rows, _ROWS_MEASURED)), [sheet.total] if sheet.total else []
        width = self._measure([*first, *total])
        self.page.page_setup.orientation, self.page.page_setup.fitToHeight = "landscape", 0
        self.page.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        self.page.oddHeader.left.text = "&A"
        if any(column.header for column in sheet.columns):
            self.page.freeze_panes, self.page.print_title_rows = "A2", "1:1"
            self.page.row_dimensions[1].height = 32
            self._append([column.header or " " for column in sheet.columns], "header")
        for row in chain(first, rows):
            self._append(row, "body")
        for row in total:
            self._append(row, "total")
        if sheet.note:
            self._append([], "note")
            for line in textwrap.wrap(sheet.note, max(width, 80), break_long_words=False):
                self._append([line], "note")

    def _measure(self, rows: Sequence[Sequence[Any]]) -> int:
        """Set each column's decimals and width, and give the whole width."""
        whole = 0
        for position, column in enumerate(self.sheet.columns):
            cells = (row[position] for row in rows)
            values = [cell.value if isinstance(cell, Cell) else cell for cell in cells]
            numbers = [value for value in values if isinstance(value, float)]
            decimals = self.sheet.decimals
            self._decimals.append(Unit.of(numbers, None).decimals if decimals is None else decimals)
            shown = {"number": 6, "money": 6, "change": 3, "rate": 6}.get(
                column.kind, self._decimals[-1]
            )
            # A number that is too wide shows as ####, and later rows may hold larger ones.
            spare = 3 + 4 * (len(rows) >= _ROWS_MEASURED)
            sizes = [min(len(f"{number:,.{shown}f}"), 20) + spare for number in numbers]
            sizes += [len(str(value)) + 4 for value in values if not isinstance(value, float)]
            words = textwrap.wrap(
                column.header, max(len(column.header) // 2 + 5, 12), break_long_words=False
            )
            width = min(max([*sizes, *(len(line) + 4 for line in words), 10]), _WIDEST)
            self.page.column_dimensions[get_column_letter(position + 1)].width = width
            whole += width
        return whole

    def _append(self, row: Sequence[Any], style: str) -> None:
        cells: list[Any] = []
        for position, given in enumerate(row):
            value, kind = (
                given if isinstance(given, Cell) else (given, self.sheet.columns[position].kind)
            )
            value = _storable(value)
            if value is None and style != "total":
                cells.append(None)
                continue
            cell = self._cell(position, self._format(position, value, kind), style, kind == "text")
            cell.value = value / 100 if kind == "change" and isinstance(value, float) else value
            if isinstance(value, str):
                cell.data_type = "s"
            cells.append(cell)
        self._rows_written += 1
        longest = max((len(text) for text in row if isinstance(text, str)), default=0)
        if longest > _WIDEST - 10 and style == "body" and self._rows_written <= _ROWS_MEASURED:
            # Not every spreadsheet makes room for wrapped text by itself.
            lines = longest // (_WIDEST - 10) + 1
            self.page.row_dimensions[self._rows_written].height = min(15 * lines, 400)
        self.page.append(cells)

    def _format(self, position: int, value: Any, kind: Kind) -> str:
        if isinstance(value, str):
            # Older versions of Excel show a long cell in the text format as ####.
            return "@" if len(value) < 255 else "General"
        if isinstance(value, datetime.date):
            return "yyyy-mm-dd"
        if isinstance(value, bool):
            return "General"
        if kind == "text" and type(value) is int:
            return "0"
        if kind != "amount":
            return _FORMATS[kind]
        if value is not None and abs(value) >= 1e15:
            return "0.000000E+00"
        return f"#,##0.{'0' * self._decimals[position]}".rstrip(".")

    def _cell(self, position: int, number_format: str, style: str, left: bool) -> Any:
        """Styling a cell is slow, so each is used again in later rows."""
        key = position, number_format, style, left
        if key not in self._cells:
            cell = self._cells[key] = WriteOnlyCell(self.page)
            cell.number_format = number_format
            cell.alignment = Alignment(
                horizontal="left" if left or style == "note" else "right",
                vertical="center" if style == "header" else "top",
                wrap_text=style == "header"
                or self.page.column_dimensions[get_column_letter(position + 1)].width == _WIDEST,
                indent=int(left and position > 0),
            )
            for name, value in _STYLES[style].items():
                setattr(cell, name, value)
        return self._cells[key]


def write_workbook(sheets: Iterable[Sheet], place: Place) -> None:
    book = Workbook(write_only=True)
    for sheet in sheets:
        _Writer(book, sheet).write()
    place.parent.make_folder()
    with place.writing() as file:
        book.save(file)
