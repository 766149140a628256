"""An XLSX sheet as numbered rows of text."""

import datetime
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import islice
from typing import Any
from xml.etree.ElementTree import ParseError

import openpyxl
from openpyxl.reader.excel import ExcelReader
from openpyxl.worksheet.cell_range import CellRange

from lifeval import limits
from lifeval.errors import InputError, listing
from lifeval.formats.columns import TYPED
from lifeval.formats.delimited import HEAD_ROWS, Row
from lifeval.formats.names import plain
from lifeval.formats.options import ReadOptions
from lifeval.storage.places import Place

_UNSOLVED = re.compile(rb"(?:</f>|<f[^>]*/>)\s*(?:<v\s*/>|<v></v>|</c>)")
_MERGED = re.compile(rb'mergeCell [^>]*?ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"')
Score = Callable[[list[Row]], tuple[int, ...]]


def rows(place: Place, options: ReadOptions, score: Score, notes: list[str]) -> Iterator[Row]:
    """Stream the chosen sheet, or the only one whose first rows `score` as a table."""
    with place.open() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            archive = zipfile.ZipFile(file)
            _require_small(archive, place)
            reader = ExcelReader(file, read_only=True, data_only=True)
            reader.read()
            sheet = _choose(reader.wb.worksheets, place, options, score, notes)
            part = {one.name: to.target for one, to in reader.parser.find_sheets()}[sheet.title]
            unsolved, merged = _search(archive, part, _UNSOLVED, _MERGED)
            if unsolved:
                formulas = openpyxl.load_workbook(file, read_only=True)[sheet.title]
                _require_results(sheet, formulas, place)
            yield from _filled_down(_cells(sheet), merged, place, notes)
        except InputError:
            raise
        except (zipfile.BadZipFile, KeyError, ValueError, ParseError, EOFError) as error:
            raise InputError(
                f"{place} is not a whole XLSX workbook ({error}). Save it again as XLSX or CSV."
            ) from None


def counts_from_1904(place: Place) -> bool:
    with place.open() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        # The settings alone: load_workbook would parse every text in the book again.
        reader = ExcelReader(file, read_only=True)
        reader.read_manifest()
        reader.read_workbook()
        return bool(reader.wb.epoch.year == 1904)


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
                notes.append(
                    f"{place}: numbers are merged over several rows, first in {area.coord}. Each "
                    "row was given the whole number; if it is their total, split it."
                )
        for area in starts.get(number, ()):
            if len(cells) >= area.min_col:
                spans.append((area, cells[area.min_col - 1]))
        yield number, cells


def _require_results(values: Any, formulas: Any, place: Place) -> None:
    """A formula that was never calculated would read as an empty cell."""
    values.reset_dimensions()
    formulas.reset_dimensions()
    for results, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for result, cell in zip(results, written, strict=True):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"{place}, cell {cell.coordinate}: the formula has no saved result. Open the "
                    "workbook in a spreadsheet program and save it again."
                )


def _choose(
    sheets: list[Any], place: Place, options: ReadOptions, score: Score, notes: list[str]
) -> Any:
    titles = listing(f"'{sheet.title}'" for sheet in sheets)
    if options.sheet is not None:
        for same in (str, plain):
            for sheet in sheets:
                if same(sheet.title) == same(options.sheet):
                    return sheet
        raise InputError(f"{place} has no sheet '{options.sheet}'. Its sheets are {titles}.")
    found = {sheet: score(list(islice(_cells(sheet), HEAD_ROWS))) for sheet in sheets}
    scores = {sheet: one for sheet, one in found.items() if any(one)}
    best = max((names for names, _ in scores.values()), default=0)
    likely = [sheet for sheet, (names, _) in scores.items() if 2 * names >= best]
    if all(sheet.sheet_state != "visible" for sheet in likely):
        likely = [sheet for sheet in scores if sheet.sheet_state == "visible"] + likely
    if len(likely) > 1:
        setting = options.setting("sheet", likely[0].title)
        raise InputError(f"{place} has several sheets ({titles}). Choose one: {setting}.")
    chosen = (likely or sheets)[0]
    for sheet, (_, width) in scores.items():
        if sheet is not chosen and width >= max(0.7 * scores[chosen][1], 3):
            notes.append(
                f"{place}: only sheet '{chosen.title}' was read, though '{sheet.title}' has rows "
                f"as wide. If that is right, set {options.setting('sheet', chosen.title)}."
            )
    return chosen


def _cells(sheet: Any) -> Iterator[Row]:
    # Some programs write a wrong size, and rows beyond it would be lost.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), start=1):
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
