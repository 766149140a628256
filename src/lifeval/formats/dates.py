"""Dates in any Arrow type, and as people write them. Parsed values are days from 1970."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.errors import InputError
from lifeval.formats.columns import (
    Evidence,
    Parsed,
    as_text,
    by_distinct,
    decoded,
    flags,
    is_text,
    nulls,
    value_type,
)
from lifeval.formats.names import MONTHS
from lifeval.formats.options import DateOrder, ReadOptions
from lifeval.warning_codes import coded_warning

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
# Smaller serial numbers (before 1908) are far more likely years or ages in the wrong column.
_EXCEL_SERIALS = range(3000, 100_000)
_SERIAL = r"[1-9]\d{3,4}([.,]\d+)?"
_UTC = None, "UTC", "Etc/UTC", "GMT", "Etc/GMT", "Z", "+00:00"
_TIME = (
    # SAS joins a whole time to its date with a colon, and DB2 with a hyphen.
    r"(?i)(?:(?:T|,?\s+)\d{1,2}[:.]\d{2}(?:[:.]\d{2}(?:[.,]\d+)?)?"
    r"|[:-]\d{2}[:.]\d{2}[:.]\d{2}(?:\.\d+)?)\s*(?:[ap]m)?"
    r"\s*(?:z|utc|wib|wita|wit|[+-]\d{2}:?(?:\d{2})?)?$"
)
_WEEKDAY = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|senin|selasa|rabu|kamis|jum'?at|sabtu|minggu),?\s+"
)


@dataclass(frozen=True)
class DateFormat:
    """`earliest_year` starts the hundred years that two-digit years fall in."""

    order: DateOrder = "day_first"
    earliest_year: int | None = None
    timezone: str | None = None
    months_allowed: bool = False


def _bare(text: Any) -> Any:
    text = pc.replace_substring_regex(as_text(text), _TIME, "")
    return pc.replace_substring_regex(text, f"^'|{_WEEKDAY}", "")


def _day(text: str, form: DateFormat) -> int | None:
    """The date's ordinal, or None if the text is not a date in this format."""
    if re.fullmatch(_SERIAL, text):
        serial = int(re.split("[.,]", text)[0])
        return serial + _EXCEL_EPOCH if serial in _EXCEL_SERIALS else None
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower())
    parts: list[str] = re.findall(r"\d+|[^\W\d]+", text)
    if len(parts) == 1 and len(text) == 8:
        year_first = text[:2] in ("18", "19", "20", "21") and text[4:6] <= "12"
        parts = [text[:4], text[4:6], text[6:]] if year_first else [text[:2], text[2:4], text[4:]]
    if form.months_allowed and (found := re.fullmatch(r"((?:19|20)\d\d)m?(\d\d)", text)):
        parts = list(found.groups())
    if len(parts) == 2 and form.months_allowed:
        parts = [*parts, "1"] if len(parts[0]) == 4 and parts[0].isdigit() else ["1", *parts]
        form = DateFormat("day_first", form.earliest_year)
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0] in MONTHS or (parts[1] not in MONTHS and form.order == "month_first"):
        month, day, year = parts
    else:
        day, month, year = parts
    try:
        number = int(year)
        if len(year) == 2 and form.earliest_year is not None:
            number = form.earliest_year + (number - form.earliest_year) % 100
        elif len(year) != 4:
            return None
        return datetime.date(number, MONTHS.get(month) or int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return None


def collect_evidence(column: Any, evidence: Evidence, months_allowed: bool = False) -> None:
    """Note what these cells say about the order of day and month."""
    text = pc.unique(_bare(pc.unique(decoded(column))))
    for kind, days in {"early": "0[1-9]|1[0-2]", "late": r"1[3-9]|[23]\d"}.items():
        evidence.sign(kind, text, pc.match_substring_regex(text, rf"^\d{{4}}-\d\d-({days})$"))
    for cell in text.filter(pc.invert(pc.match_substring_regex(text, r"^\d{4}-"))).to_pylist():
        day_first = _day(cell, DateFormat("day_first", 2000, None, months_allowed))
        month_first = _day(cell, DateFormat("month_first", 2000, None, months_allowed))
        if day_first and re.fullmatch(_SERIAL, cell):
            evidence.note("serial", cell)
        if day_first != month_first:
            kind = "both" if day_first and month_first else "day" if day_first else "month"
            evidence.note(kind, cell)
        form = DateFormat("day_first" if day_first else "month_first", None, None, months_allowed)
        if (day_first or month_first) and not _day(cell, form):
            evidence.note("short", cell)


def decide(evidence: Evidence, options: ReadOptions, where: str) -> DateFormat:
    """The column's date format. `where` names the file and column."""
    seen, setting = evidence.examples, options.setting("date_order", "day_first", "month_first")
    problems = []
    if options.date_order is None and "day" in seen and "month" in seen:
        problems.append(
            f"it mixes day-first '{seen['day']}' and month-first '{seen['month']}'. Correct the "
            f"file, or set {setting}."
        )
    elif options.date_order is None and seen.keys() & {"day", "month", "both"} == {"both"}:
        problems.append(
            f"'{seen['both']}' is ambiguous, as the day or the month may be first. Set {setting}."
        )
    if "short" in seen and options.earliest_year is None:
        problems.append(
            f"'{seen['short']}' has a two-digit year. Set {options.setting('earliest_year', 1940)}"
            " to read years as 1940 to 2039."
        )
    if problems:
        raise InputError(f"{where}: {' Also, '.join(problems)}")
    order = options.date_order or ("month_first" if "month" in seen else "day_first")
    return DateFormat(order, options.earliest_year, options.timezone)


def evidence_warnings(evidence: Evidence, where: str) -> list[str]:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the rest."""
    left = evidence.examples.get("day") or evidence.examples.get("month")
    if not left or "both" in evidence.examples or evidence.signs.keys() != {"early"}:
        return []
    text = (
        f"{where} has text such as '{left}' beside dates such as {evidence.signs['early']}, whose "
        "day is never above 12. A spreadsheet may have swapped their day and month: check them."
    )
    return [coded_warning("swapped_dates", text)]


def parse(column: Any, form: DateFormat) -> Parsed:
    """A timestamp gives its date in its own zone, or in `form.timezone`, where one without a
    zone is taken as UTC. A number is an Excel date or YYYYMMDD."""
    if not is_text(column.type):
        column = decoded(column)
    if pa.types.is_timestamp(column.type):
        if form.timezone is not None:
            column = column.cast(pa.timestamp(column.type.unit, form.timezone))
        column = pc.floor_temporal(pc.local_timestamp(column), unit="day")
    elif not pa.types.is_date(column.type):
        text = column if is_text(column.type) else as_text(column)
        return by_distinct(text, lambda cells: _parse_text(cells, form))
    days = column.cast(pa.date32(), safe=False).cast(pa.int32())
    empty = nulls(days)
    return Parsed((days if empty is None else days.fill_null(0)).to_numpy().astype(np.int64), empty)


def looks_shifted(column: Any) -> bool:
    """Whether UTC timestamps all fall at one evening time: midnights of a zone to the east."""
    if is_text(column.type):
        evening = r"^$|^\d{4}-.{5}[T ](1[2-9]|2\d):[03]0(:00(\.0+)?)? ?(Z|UTC|\+00:?(00)?)?$"
        text = as_text(column)
        return bool(
            flags(pc.match_substring_regex(text, evening)).all()
            and flags(pc.not_equal(text, "")).any()
        )
    if not pa.types.is_timestamp(column.type) or column.type.tz not in _UTC:
        return False
    times = pc.unique(column.cast(pa.time64("ns"), safe=False).drop_null()).cast(pa.int64())
    hours = times.to_numpy() / 3.6e12
    return 0 < len(hours) <= 3 and bool(((hours >= 12) & (hours % 0.5 == 0)).all())


def has_early_day_numbers(column: Any) -> bool:
    """Whether any day number falls before mid-1968, as all do that count from 1960 or 1970."""
    if pa.types.is_temporal(value_type(column.type)):
        return False
    early = r"^([3-9]\d{3}|1\d{4}|2[0-4]\d{3})([.,]\d+)?$"
    return bool(flags(pc.match_substring_regex(as_text(column), early)).any())


def _in_zone(cell: str, zone: ZoneInfo) -> str:
    """An ISO time, in UTC unless it has an offset, as a date in `zone`. Other text as it is."""
    with suppress(ValueError, OverflowError):
        iso = re.sub(r" (?=[+-][\d:]+$)", "", re.sub(" ?UTC$", "Z", cell))
        if ":" in iso:
            moment = datetime.datetime.fromisoformat(iso)
            moment = moment.replace(tzinfo=moment.tzinfo or datetime.UTC)
            return moment.astimezone(zone).date().isoformat()
    return cell


def _parse_text(text: Any, form: DateFormat) -> Parsed:
    def distinct_days(cells: Any) -> Parsed:
        days = np.array([_day(cell, form) or 0 for cell in cells.to_pylist()], np.int64)
        return Parsed(days - _EPOCH, None, days == 0)

    if form.timezone is not None:
        zone = ZoneInfo(form.timezone)
        text = pa.array([_in_zone(cell, zone) for cell in text.to_pylist()], pa.string())
    parsed, empty = by_distinct(_bare(text), distinct_days), flags(pc.equal(text, ""))
    return Parsed(parsed.values, empty, None if parsed.bad is None else parsed.bad & ~empty)
