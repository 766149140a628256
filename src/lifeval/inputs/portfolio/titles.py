"""The date that the text above a portfolio's header says it is at."""

import calendar
import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from lifeval.formats.names import MONTHS

_WORD = r"[^\W\d_]{3,9}"
_DATE = re.compile(
    rf"(?<![\w/.-])(?:(?P<iso>(?:19|20)\d\d)[-/.]?(?P<im>[01]\d)[-/.]?(?P<id>[0-3]\d)"
    rf"|(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{{4}}|\d\d)"
    rf"|(?:(?P<day>\d\d?)(?:st|nd|rd|th)?[ -]?)?(?P<name>{_WORD})\.?[ -]?"
    rf"(?:(?P<after>\d\d?),? )?(?P<named>\d{{4}}))(?![\d/])"
)
# When a file was made says nothing of the date that it describes.
_PRINTED = re.compile(
    r"(?i)cetak|print|generat|creat|dibuat|unduh|download|export|ekspor|run\b|revis"
)


def _readings(found: re.Match[str]) -> Iterator[datetime.date]:
    """Each date that it may be. A month alone is its last day."""
    parts: list[tuple[int, int, int]] = []
    if found["iso"]:
        parts = [(int(found["iso"]), int(found["im"]), int(found["id"]))]
    elif found["first"]:
        year, first, second = (int(found[name]) for name in ("year", "first", "second"))
        year += 2000 * (year < 100)
        parts = [(year, second, first), (year, first, second)]
    elif month := MONTHS.get(found["name"].lower()):
        year, day = int(found["named"]), found["day"] or found["after"]
        parts = [(year, month, int(day) if day else calendar.monthrange(year or 1, month)[1])]
    for part in parts:
        with suppress(ValueError):
            yield datetime.date(*part)


def _dates_in(titles: Sequence[str]) -> Iterator[tuple[str, list[datetime.date], bool, bool]]:
    """Each date's title and readings, whether it is a month alone, and whether of printing."""
    for before, title in zip(["", *titles], titles, strict=False):
        start = 0
        for found in _DATE.finditer(title):
            # A label may be in the cell before its date.
            label = title[start : found.start()].strip() or before * (start == 0)
            start = found.end()
            month_alone = bool(found["name"]) and not (found["day"] or found["after"])
            if dates := list(_readings(found)):
                yield title, dates, month_alone, bool(_PRINTED.search(label))


def stated_dates(titles: Sequence[str]) -> set[datetime.date]:
    return {date for _, dates, _, printed in _dates_in(titles) if not printed for date in dates}


def other_date(titles: Sequence[str], valuation_date: datetime.date) -> str | None:
    """A title that states a date, if none states the valuation date or, alone, its month."""
    stating, month = None, valuation_date.replace(day=1)
    for title, dates, month_alone, printed in _dates_in(titles):
        if valuation_date in dates or (month_alone and dates[0].replace(day=1) == month):
            return None
        stating = stating or (None if printed else title)
    return stating
