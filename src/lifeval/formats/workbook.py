"""An XLSX sheet as numbered rows of text."""

import datetime
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.worksheet.cell_range import CellRange

from lifeval import limits
from lifeval.errors import InputError, listing
from lifeval.formats import formulas
from lifeval.formats.areas import Row, area_of, letters
from lifeval.formats.columns import TYPED, UNSOLVED
from lifeval.formats.delimited import HEAD_ROWS
from lifeval.formats.names import plain
from lifeval.formats.options import ReadOptions
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

_MERGED = re.compile(rb'mergeCell [^>]*?ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"')
_LAST_ROW = 2**20
# openpyxl does not check what it parses, so a damaged part can fail in any of these ways.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    SyntaxError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RuntimeError,
)
Score = Callable[[list[Row]], tuple[int, ...]]


@contextmanager
def _opened(place: Place) -> Iterator[tuple[Any, zipfile.ZipFile]]:
    with place.open() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            archive = zipfile.ZipFile(file)
            _require_small(archive, place)
            _require_xlsx(archive, place)
            yield ExcelReader(file, read_only=True, data_only=True, keep_links=False), archive
        except InputError:
            raise
        except (*_DAMAGE, OSError) as error:
            # A bad offset fails as a seek, and a missing part as a bare OSError.
            damaged = "workbook part" in str(error) or "Invalid" in str(error)
            if isinstance(error, OSError) and not damaged:
                raise
            reason = str(error.__cause__ or error)
            raise InputError(
                f"{place} is not a whole XLSX workbook ({reason}). Save it again as XLSX or CSV."
            ) from None


def rows(place: Place, options: ReadOptions, score: Score, notes: list[str]) -> Iterator[Row]:
    """Stream the chosen sheet, or the only one whose first rows `score` as a table. Row 0 holds
    the sheet's name."""
    with _opened(place) as (reader, archive):
        reader.read()
        sheet = _choose(reader.wb.worksheets, place, options, score, notes)
        yield 0, [sheet.title]
        part = {tab.name: link.target for tab, link in reader.parser.find_sheets()}[sheet.title]
        has_formulas, merged = _search(archive, part, formulas.FORMULA, _MERGED)
        cells = _cells(sheet)
        if has_formulas:
            with archive.open(part) as member:
                settings = archive.read(reader.parser.workbook_part_name)
                lacking, doubtful = formulas.without_results(member, settings)
            cells = _marked(cells, lacking)
            for row in list(doubtful)[:1]:
                text = (
                    f"{place}, cell {letters(doubtful[row][0])}{row}: the formula's saved result "
                    "is 0 or empty, and the workbook awaits calculation. Recalculate it in a "
                    "spreadsheet program, and save it."
                )
                notes.append(coded_warning("formula_zero", text))
        yield from _filled_down(cells, merged, place, notes)


def counts_from_1904(place: Place) -> bool:
    with _opened(place) as (reader, _):
        # The settings alone: load_workbook would parse every text in the book again.
        reader.read_manifest()
        reader.read_workbook()
        return bool(reader.wb.epoch.year == 1904)


def _require_xlsx(archive: zipfile.ZipFile, place: Place) -> None:
    """Name the other things that come in a zip file."""
    names = archive.namelist()
    fix = "Save it as 'Excel Workbook (.xlsx)' or CSV."
    if "_rels/.rels" in names and b"purl.oclc.org/ooxml" in archive.read("_rels/.rels"):
        raise InputError(f"{place} is a Strict Open XML workbook, which cannot be read. {fix}")
    if "xl/workbook.bin" in names:
        raise InputError(f"{place} is a binary (.xlsb) workbook, which cannot be read. {fix}")
    if "content.xml" in names:
        raise InputError(f"{place} is an OpenDocument file, which cannot be read. {fix}")
    if "[Content_Types].xml" not in names:
        raise InputError(f"{place} is a zip archive, not a workbook. Unpack it, and name the file.")


def _require_small(archive: zipfile.ZipFile, place: Place) -> None:
    size = sum(member.file_size for member in archive.infolist())
    if size > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{place} unpacks to {size:,} bytes, above the limit of {limits.WORKBOOK_BYTES:,} for "
            "a workbook. Save the sheet as CSV or Parquet."
        )


def _search(archive: zipfile.ZipFile, part: str, *patterns: re.Pattern[bytes]) -> list[set[bytes]]:
    """Each pattern's matches in a sheet's XML, for what openpyxl does not tell when it streams."""
    found: list[set[bytes]] = [set() for _ in patterns]
    with archive.open(part) as member:
        tail = b""
        while block := member.read(1 << 20):
            for pattern, matches in zip(patterns, found, strict=True):
                matches.update(pattern.findall(tail + block))
            tail = block[-200:]
    return found


def _filled_down(
    found: Iterator[Row], merged: set[bytes], place: Place, notes: list[str]
) -> Iterator[Row]:
    """A cell that is merged down a column serves each of those rows that holds anything."""
    starts = defaultdict(list)
    for name in sorted(one.decode() for one in merged):
        area = CellRange(name)
        starts[area.min_row].append(area)
    spans: list[tuple[CellRange, str]] = []
    noted = False
    for number, cells in found:
        spans = [(area, text) for area, text in spans if area.max_row >= number]
        for area, text in spans if any(cells) else ():
            cells += [""] * (area.min_col - len(cells))
            cells[area.min_col - 1] = text
            if not noted and re.fullmatch(rf"(?i)(rp|idr)?[{TYPED}\d.,\s]+", text):
                noted = True
                warning = (
                    f"{place}: numbers are merged over several rows, first in {area.coord}. Each "
                    "row was given the whole number; if it is their total, split it."
                )
                notes.append(coded_warning("merged_numbers", warning))
        for area in starts.get(number, ()):
            if len(cells) >= area.min_col:
                spans.append((area, cells[area.min_col - 1]))
        yield number, cells


def _marked(rows: Iterator[Row], lacking: formulas.Cells) -> Iterator[Row]:
    """A formula that was never calculated would read as 0, or as an empty cell."""
    for number, cells in rows:
        for column in lacking.get(number, ()):
            cells[column - 1] = f"{UNSOLVED}{letters(column)}{number}"
        yield number, cells


def _choose(
    sheets: list[Any], place: Place, options: ReadOptions, score: Score, notes: list[str]
) -> Any:
    if not sheets:
        raise InputError(f"{place} has no worksheet. Check that it is the right file.")
    titles = listing(f"'{sheet.title}'" for sheet in sheets)
    if options.sheet is not None:
        for same in (str, plain):
            for sheet in sheets:
                if same(sheet.title) == same(options.sheet):
                    return sheet
        raise InputError(f"{place} has no sheet '{options.sheet}'. Its sheets are {titles}.")
    top = area_of(options.cells).top
    found = {
        sheet: score(list(islice(_cells(sheet), top - 1, top - 1 + HEAD_ROWS))) for sheet in sheets
    }
    scores = {sheet: one for sheet, one in found.items() if any(one)}
    best = max((names for names, _ in scores.values()), default=0)
    likely = [sheet for sheet, (names, _) in scores.items() if 2 * names >= best]
    if all(sheet.sheet_state != "visible" for sheet in likely):
        likely = [sheet for sheet in scores if sheet.sheet_state == "visible"] + likely
    if len(likely) > 1:
        fullest = max(likely, key=lambda sheet: (sheet.sheet_state == "visible", scores[sheet]))
        raise InputError(
            f"{place} has several sheets ({titles}), and only one is read. Choose it, as in "
            f"{options.setting('sheet', fullest.title)}. If the rows are spread over several, save "
            "them as one."
        )
    chosen = (likely or sheets)[0]
    for sheet, (_, width) in scores.items():
        if sheet is not chosen and width >= max(0.7 * scores[chosen][1], 3):
            text = (
                f"{place}: only sheet '{chosen.title}' was read, though '{sheet.title}' has rows "
                f"as wide. If that is right, set {options.setting('sheet', chosen.title)}."
            )
            notes.append(coded_warning("other_sheet", text))
    return chosen


def _cells(sheet: Any) -> Iterator[Row]:
    # Some programs write a wrong size, and rows beyond it would be lost.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _LAST_ROW:
            raise ValueError("a row's number is beyond the end of any sheet")
        yield number, [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    shown = cell.number_format
    if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
        return f"{TYPED}{TYPED}{value!r}"
    if sign := re.search("[%‰]", shown):
        return f"{TYPED}{value!r}{sign[0]}"
    if isinstance(value, float) and not value.is_integer():
        return f"{TYPED}{value!r}"
    # Through its decimal digits: a long float's own would not be those that the sheet shows.
    return str(int(Decimal(repr(value)))).zfill(len(shown) if set(shown) == {"0"} else 0)
