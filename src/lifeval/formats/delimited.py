"""Delimited text as numbered rows: encodings, delimiters and Prophet model point files."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, cast

from lifeval.errors import InputError
from lifeval.formats.areas import Row, area_of
from lifeval.formats.options import ReadOptions
from lifeval.formats.plain_lines import Columns, plain_columns
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

Block = list[Row] | Columns
HEAD_ROWS = 100
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LONGEST_LINE = 1 << 20
_PROPHET_HEADER = re.compile(r'"?[!&]\d*"?(?P<delimiter>[,;\t])')


@contextmanager
def _bytes(place: Place) -> Iterator[IO[bytes]]:
    with place.open() as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if zipped else file
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(
                f"{place} is a damaged or truncated gzip file. Copy it again."
            ) from None


def _encoding(place: Place, options: ReadOptions, warnings: list[str]) -> str:
    with _bytes(place) as file:
        block = file.read(1 << 20)
        for mark, name in _MARKS:
            if block.startswith(mark):
                return name
        if options.encoding is not None:
            return options.encoding
        even, odd = block[0:400:2].count(0), block[1:400:2].count(0)
        if max(even, odd) > min(len(block), 400) / 4 > 4 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be"
        if b"\0" in block.rstrip(b"\0"):
            raise InputError(
                f"{place} is not a Parquet, XLSX or text file. Save it as one of those."
            )
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(1 << 20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            text = (
                f"{place} is not UTF-8, and was read as Windows-1252. If letters come out wrong, "
                f"name its code page: {options.setting('encoding', 'cp1250')}, for example."
            )
            warnings.append(coded_warning("code_page", text))
            return "cp1252"
    return "utf-8"


def _lines(place: Place, encoding: str, options: ReadOptions) -> Iterator[str]:
    with _bytes(place) as file:
        text = io.TextIOWrapper(file, encoding, newline="")
        try:
            while line := text.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise InputError(f"{place} has a line of over 1 MiB, so it is not a table.")
                yield line.lstrip("\ufeff").rstrip("\x1a\0")
        except UnicodeError as error:
            raise InputError(
                f"{place} is not valid {encoding} text ({error}). Save it as UTF-8, or name its "
                f"code page: {options.setting('encoding', 'cp1250')}, for example."
            ) from None


class TextRows(Iterator[Row]):
    """A text's rows one by one, or the rest of them in `blocks`."""

    def __init__(self, lines: Iterator[str], delimiter: str, place: Place) -> None:
        self._lines, self._delimiter, self._place = lines, delimiter, place
        self._lines_read = 0
        self._rows = self._split(lines)

    def __next__(self) -> Row:
        return next(self._rows)

    def _split(self, lines: Iterator[str]) -> Iterator[Row]:
        # Strict, because an unclosed quote would otherwise swallow the rows after it.
        reader = csv.reader(
            (line.rstrip(" \r\n") + "\n" for line in lines),
            delimiter=self._delimiter,
            skipinitialspace=True,
            strict=True,
        )
        before = self._lines_read
        try:
            for cells in reader:
                start, self._lines_read = self._lines_read + 1, before + reader.line_num
                yield start, cells
        except csv.Error as error:
            raise InputError(
                f"{self._place}, line {self._lines_read + 1}: the quotes do not pair up ({error}). "
                "Close the quote, and write a quote inside a quoted cell twice."
            ) from None

    def blocks(self, size: int, width: int, headings: Collection[str]) -> Iterator[Block]:
        """About `size` lines at a time: as columns where they are all plain, and else as rows."""
        while lines := list(islice(self._lines, size)):
            first, last = self._lines_read + 1, self._lines_read + len(lines)
            columns = plain_columns(lines, self._delimiter, width, headings)
            if columns is not None:
                self._lines_read = last
                yield Columns(first, columns)
                continue
            rows = []
            # A quoted cell may run on past the last of these lines.
            for row in self._split(chain(lines, self._lines)):
                rows.append(row)
                if self._lines_read >= last:
                    break
            yield rows


def rows(
    place: Place,
    options: ReadOptions,
    score: Callable[[list[Row]], tuple[int, ...]],
    warnings: list[str],
) -> tuple[Iterator[Row], bool]:
    """Stream the rows, and say whether it is a Prophet file.

    The delimiter is the one under which the first rows get the best `score`.
    """
    encoding = _encoding(place, options, warnings)
    head = list(islice(_lines(place, encoding, options), HEAD_ROWS))
    lines = _lines(place, encoding, options)
    for marked in filter(None, map(_PROPHET_HEADER.match, head)):
        return _prophet(TextRows(lines, marked["delimiter"], place), place), True
    delimiter = options.delimiter
    if delimiter is None and head and head[0].strip('"').lower().startswith("sep="):
        delimiter = head[0].strip('"')[4:5] or None
    if delimiter is None:
        area = area_of(options.cells)
        last = min(area.bottom, area.top - 1 + HEAD_ROWS)
        if options.cells is not None:
            head = list(islice(_lines(place, encoding, options), area.top - 1, last))
        delimiter = _delimiter(_tame(head), score)
    return TextRows(lines, delimiter, place), False


def _delimiter(head: list[str], score: Callable[[list[Row]], tuple[int, ...]]) -> str:
    def scored(mark: str, lines: list[str]) -> tuple[int, ...]:
        return score(list(enumerate(csv.reader(lines, delimiter=mark, skipinitialspace=True))))

    scores = {mark: scored(mark, head) for mark in ",;\t|"}
    if any(known for known, *_ in scores.values()):
        return max(scores, key=scores.__getitem__)
    # Spaces also pad other delimiters, so they serve only for a header that has no other.
    if scored(" ", [line for line in head if not re.search("[,;|]", line)])[0]:
        return " "
    # With no name to go by, a comma beside another mark is a decimal comma.
    lines = [line for line in head if line.strip()]
    usual = (mark for mark in ";\t|, " if 2 * sum(mark in line for line in lines) > len(lines))
    return next(usual, max(scores, key=scores.__getitem__))


def second_header(place: Place, line: int) -> InputError:
    return InputError(
        f"{place}, line {line} is a second header, with other columns than the first. Put each "
        "table in a file of its own, or choose one by its range with the setting cells."
    )


def _tame(lines: list[str]) -> list[str]:
    """Lines that the csv module cannot refuse, for trying delimiters on."""
    return [line[:100_000].replace('"', "").strip("\r\n") for line in lines]


def _prophet(found: Iterator[Row], place: Place) -> Iterator[Row]:
    """The header (marked ! or &) and the model points (marked *), without their marks."""
    declared: int | None = None
    header: list[str] = []
    points = 0
    for number, cells in found:
        mark = cells[0].strip().upper() if cells else ""
        if mark == "NUMLINES" and len(cells) > 1 and cells[1].strip().isdigit():
            declared = (declared or 0) + int(cells[1])
        elif mark == "*":
            points += 1
            yield number, cells[1:]
        elif re.fullmatch(r"[!&]\d*", mark):
            if not header:
                header = cells[1:]
                yield number, cells[1:]
            elif points and cells[1:] != header:
                raise second_header(place, number)
        elif header and sum(map(bool, cells)) > 2 and mark != "VARIABLE_TYPES":
            raise InputError(f"{place}, line {number}: a model point must start with '*,'.")
    if declared is not None and declared != points:
        raise InputError(
            f"{place} declares NUMLINES {declared} but holds {points} model points. It may be "
            "truncated: copy it again, or correct NUMLINES."
        )
