"""An explanation as CSV or XLSX. Text stays text: it never becomes a formula."""

import csv
import io
from typing import Any

from lifeval.errors import InputError
from lifeval.results.schema import POLICY_COLUMNS
from lifeval.storage.places import Place

Sheets = dict[str, list[list[Any]]]


def _sheets(found: dict[str, Any]) -> Sheets:
    def rows(records: list[dict[str, Any]]) -> list[list[Any]]:
        return [list(records[0]), *(list(one.values()) for one in records)] if records else []

    facts = {name: found[name] for name in ("policy_id", "file", "row")}
    if found["rejected"]:
        return {
            "Policy": [
                list(pair)
                for pair in {**found["as_read"], **facts, "rejected": found["reason"]}.items()
            ]
        }
    facts |= found["understood"] | {name: found[name] for name in POLICY_COLUMNS}
    return {
        "Projection": rows(found["projection"]),
        "Anniversaries": rows(found["anniversaries"]),
        "Policy": [list(pair) for pair in facts.items()],
        "Assumptions": [list(pair) for pair in found["assumptions"].items()],
    }


def _csv(found: dict[str, Any]) -> bytes:
    """One table: the projection, or a rejected policy's row."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and (
            cell[:1] in ("\t", "\r") or cell.lstrip()[:1] in tuple("=+-@")
        )
        return f"'{cell}" if risky else cell

    rows = next(iter(_sheets(found).values()))
    if not found["rejected"]:
        rows = [["policy_id", *rows[0]], *([found["policy_id"], *row] for row in rows[1:])]
    text = io.StringIO()
    csv.writer(text).writerows([inert(cell) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _workbook(found: dict[str, Any]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.remove(book.worksheets[0])
    for title, rows in _sheets(found).items():
        sheet = book.create_sheet(title)
        for row, values in enumerate(rows, start=1):
            for column, value in enumerate(values, start=1):
                cell = sheet.cell(row, column)
                sheet.column_dimensions[get_column_letter(column)].width = 22
                if isinstance(value, float):
                    cell.value, cell.number_format = (
                        value,
                        "#,##0.00" if abs(value) >= 100 else "General",
                    )
                elif value is None or (isinstance(value, int) and abs(value) < 10**15):
                    cell.value = value
                else:
                    cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value))
                    cell.data_type, cell.number_format = "s", "@"
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def export(found: dict[str, Any], place: Place) -> None:
    writer = {"csv": _csv, "xlsx": _workbook}.get(place.name.lower().rpartition(".")[2])
    if writer is None:
        raise InputError(f"{place}: the name must end in .csv or .xlsx.")
    place.parent.make_folder()
    place.write(writer(found))
