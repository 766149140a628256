"""Writing XLSX. Numbers are numbers, and text stays text: it never becomes a formula."""

import datetime
import math
import tempfile
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from lifeval.report.tables import Cell, Column, Kind, Table
from lifeval.report.wording import Unit
from lifeval.storage.places import Place

# Excel's rows, less the header.
MOST_ROWS = 1_048_575
_WIDEST, _ROWS_MEASURED = 100, 20_000
_A4 = 9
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
        "bold": True,
        "font_color": "#FFFFFF",
        "bg_color": "#1F5FA8",
        "text_wrap": True,
        "valign": "vcenter",
    },
    "total": {"bold": True, "top": 1},
    "note": {"italic": True, "font_color": "#55606C", "align": "left", "text_wrap": False},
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
    return str(value)


class _Writer:
    """One sheet, written a row at a time."""

    def __init__(self, book: Any, sheet: Sheet) -> None:
        self.book, self.page, self.sheet = book, book.add_worksheet(sheet.name), sheet
        self._styles: dict[tuple[int, str, str, bool], Any] = {}
        self._decimals, self._widths = list[int](), list[int]()
        self._row = 0

    def write(self) -> None:
        sheet, page, rows = self.sheet, self.page, iter(self.sheet.rows)
        first, total = list(islice(rows, _ROWS_MEASURED)), [sheet.total] if sheet.total else []
        self._measure([*first, *total])
        page.set_paper(_A4)
        page.set_landscape()
        page.fit_to_pages(1, 0)
        page.set_header("&L&A")
        page.set_footer("&L&F&R&P / &N")
        if any(column.header for column in sheet.columns):
            page.freeze_panes(1, 0)
            page.repeat_rows(0)
            page.set_row(0, 32)
            self._append([column.header or " " for column in sheet.columns], "header")
        for row in chain(first, rows):
            self._append(row, "body")
        for row in total:
            self._append(row, "total")
        if sheet.note:
            self._append([], "note")
            for line in textwrap.wrap(
                sheet.note, max(sum(self._widths), 80), break_long_words=False
            ):
                self._append([line], "note")

    def _measure(self, rows: Sequence[Sequence[Any]]) -> None:
        """Set each column's decimals and width."""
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
            self.page.set_column(position, position, width)
            self._widths.append(width)

    def _append(self, row: Sequence[Any], style: str) -> None:
        longest = max((len(text) for text in row if isinstance(text, str)), default=0)
        if longest > _WIDEST - 10 and style == "body" and self._row < _ROWS_MEASURED:
            # Not every spreadsheet makes room for wrapped text by itself.
            self.page.set_row(self._row, min(15 * (longest // (_WIDEST - 10) + 1), 400))
        for position, given in enumerate(row):
            value, kind = (
                given if isinstance(given, Cell) else (given, self.sheet.columns[position].kind)
            )
            value = _storable(value)
            if value is None and style != "total":
                continue
            look = self._look(position, self._format(position, value, kind), style, kind == "text")
            if isinstance(value, float):
                number = value / 100 if kind == "change" else value
                self.page.write_number(self._row, position, number, look)
            elif not isinstance(value, str):
                self.page.write(self._row, position, value, look)
            elif value.startswith("<r>"):
                # XlsxWriter would take it for its own markup, unless it comes in pieces.
                self.page.write_rich_string(self._row, position, "<", "r", value[2:], look)
            else:
                self.page.write_string(self._row, position, value, look)
        self._row += 1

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

    def _look(self, position: int, number_format: str, style: str, left: bool) -> Any:
        key = position, number_format, style, left
        if key not in self._styles:
            usual = {
                "num_format": number_format,
                "align": "left" if left else "right",
                "valign": "top",
            }
            fit = {
                "text_wrap": self._widths[position] == _WIDEST,
                "indent": int(left and position > 0),
            }
            self._styles[key] = self.book.add_format(usual | fit | _STYLES[style])
        return self._styles[key]


def write_workbook(sheets: Iterable[Sheet], place: Place) -> None:
    place.parent.make_folder()
    with tempfile.TemporaryDirectory(prefix="lifeval-") as rows, place.writing() as file:
        book = Workbook(file, {"constant_memory": True, "tmpdir": rows, "use_zip64": True})
        for sheet in sheets:
            _Writer(book, sheet).write()
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
