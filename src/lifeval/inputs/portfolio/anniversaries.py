"""Ages and durations from dates. An anniversary that a month lacks falls on its last day."""

import datetime

import numpy as np

from lifeval.arrays import Floats, Ints

FIRST_DAY, LAST_DAY = (int(np.datetime64(day).astype(int)) for day in ("1800-01-01", "2300-01-01"))


def _calendar(days: Ints) -> tuple[Ints, Ints, Ints]:
    """Each date's month from 1970, its day from 0, and the last day of its month."""
    days = np.clip(days, FIRST_DAY, LAST_DAY)
    # Calendar arithmetic is slow, so do it once for each day in the range.
    span = np.arange(days.min(), days.max() + 1)
    months = span.astype("datetime64[D]").astype("datetime64[M]")
    first, following = (
        one.astype("datetime64[D]").astype(np.int64) for one in (months, months + 1)
    )
    index = days - span[0]
    return months.astype(np.int64)[index], (span - first)[index], (following - first - 1)[index]


def months_until(issued: Ints, days: Ints) -> Ints:
    """Whole months from issue to the first monthly anniversary on or after each of `days`."""
    month, day, _ = _calendar(issued)
    now, today, last = _calendar(days)
    return now - month + (np.minimum(day, last) < today)


def age_on(born: Ints, days: Ints, nearest_birthday: bool) -> Ints:
    """Age last birthday or, from six months after it, the next."""
    birth_month, birthday, _ = _calendar(born)
    month, day, last = _calendar(days)
    months = month - birth_month - (np.minimum(birthday, last) > day)
    return (months + 6 * nearest_birthday) // 12


def year_of(days: Ints) -> Ints:
    return _calendar(days)[0] // 12 + 1970


def anniversary(issued: Ints, months: Ints) -> Ints:
    """The day that is so many months after issue."""
    month, day, _ = _calendar(issued)
    month = month + months
    span = np.arange(month.min(), month.max() + 2)
    firsts = span.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days: Ints = np.minimum(firsts[month - span[0]] + day, firsts[month - span[0] + 1] - 1)
    return days


def months_passed(issued: Ints, valued: int) -> tuple[Ints, Floats]:
    """Whole months from issue to the last monthly anniversary on or before day `valued`, and the
    share of the days from it to the next that have passed."""
    issued = np.clip(issued, FIRST_DAY, LAST_DAY)
    # Once for each day in the range.
    span = np.arange(issued.min(), issued.max() + 1)
    months = months_until(span, np.array([valued + 1])) - 1
    last, following = anniversary(span, months), anniversary(span, months + 1)
    return months[issued - span[0]], ((valued - last) / (following - last))[issued - span[0]]


def day_number(date: datetime.date) -> int:
    """Days from 1970."""
    return (date - datetime.date(1970, 1, 1)).days
