"""The units that a header or a title states."""

import re
from functools import lru_cache

from lifeval.formats.names import plain

_PER_MILLE = r"‰|%[o0](?!\w)|[0o]/[0o]{2}|per[ _]?(?:mil(?:le?)?(?![a-z])|seribu)"
# "100% TMI" and "spot + 0.5%" state no unit, but "TMI 2019 %" does.
_PER_CENT = r"(?:(?<!\d)(?<!\d )|(?<=\d{4} ))(?:%|per[ _]?cent|persen(?:tase)?|pct)"
_POWER = r"(?<![\d.,])(?P<power>1[.,]?000|10[.,]?000|100[.,]?000)(?![.,]?\d)"
_IN_HEADER = re.compile(rf"(?P<mille>{_PER_MILLE})|(?:per[ _]?)?{_POWER}|{_PER_CENT}", re.I)
_IN_TITLE = re.compile(rf"(?P<mille>{_PER_MILLE})|per[ _]?{_POWER}|{_PER_CENT}", re.I)
_MULTIPLES = {
    r"ribu(?:an)?|thousands?|(?<!\d[.,'’])000": 10**3,
    "juta(?:an)?|jt|millions?|mio|mn": 10**6,
    "mil[iy]ar(?:an)?|billions?|bn": 10**9,
}
_PERIODS = {r"month|mths?|bulan|bln|\(mo?\)": 12, "week|minggu": 52, "day|hari": 365}
_YEARS = r"year|yrs?|tahun|thn|\((?:y|th)\)"
_MONEY = re.compile(rf"(dalam|in)?(rp|idr|rupiah|['’]|{'|'.join(_MULTIPLES)})+")
_OTHER_REMARKS = re.compile(rf"{_YEARS}|years|th|lp|mf|[dmy]{{8}}")


def rate_scale(text: str, title: bool = False) -> int:
    """What to divide by: 100 for per cent, 1000 for per mille, and 1 if no unit is stated."""
    found = (_IN_TITLE if title else _IN_HEADER).search(text)
    if found is None:
        return 1
    return int(re.sub(r"\D", "", found["power"] or ("1000" if found["mille"] else "100")))


def without_rate_unit(header: str) -> str:
    """A header's plain form: 'qx (per 1.000)' is 'qx', and 'qx (pria)' is 'qxpria'."""
    return plain(re.sub(r"[()*×]|\b(dalam|in)\b", "", _IN_HEADER.sub(" ", header)))


def money_scale(text: str) -> int:
    """1000 for 'dalam ribuan', and so on. In 'above 100 million' the word is no unit."""
    text = re.sub(r"(?i)_|rupiah|idr|\brp\.?|dalam", " ", text)
    for word, scale in _MULTIPLES.items():
        if re.search(rf"(?<!\d )\b({word})\b", text, re.I):
            return scale
    return 1


def periods_a_year(text: str) -> int | None:
    """12 where the text speaks of months, 1 for years, and None if it names no period."""
    periods = {**_PERIODS, _YEARS: 1}.items()
    return next((count for word, count in periods if re.search(word, text, re.I)), None)


@lru_cache(maxsize=4096)
def without_harmless_unit(header: str, amount: bool) -> str:
    """A portfolio header's plain form, less a remark that leaves its meaning as it is.

    An `amount` loses '(Rp)', and any other column '(tahun)'. '(bulan)' and '(%)' stay.
    """
    found = re.fullmatch(r"(?i)(.+?)(?:[(\[](.+)[)\]]|[ _](rp|idr))\s*", header)
    if found and (_MONEY if amount else _OTHER_REMARKS).fullmatch(plain(found[2] or found[3])):
        return plain(found[1])
    return plain(header)


_MONTH_WORDS, _YEAR_WORDS = "months?|mths?|mos?|bulan|bln", "years?|yrs?|tahun|thn|th"
_PERIOD = re.compile(
    rf"(?<![a-z])(?:(?P<months>{_MONTH_WORDS}|(?<=[ (])m\)?$)"
    rf"|{_YEAR_WORDS}|(?<=[ (])y\)?$)(?![a-z])"
)
_SPAN = re.compile(
    rf"(?:(?P<years>\d+(?:[.,]\d\d?)?) ?(?:{_YEAR_WORDS}|y)\.?,? ?)?"
    rf"(?:(?P<months>\d+) ?(?:{_MONTH_WORDS}|m)\.?)?"
)


def _spaced(header: str) -> str:
    return (
        re.sub(r"(?<=[a-z])(?=[A-Z])|_|(?i:(?<=[a-z])(?=(?:bln|thn|bulan|tahun)$))", " ", header)
        .lower()
        .strip()
    )


def months_in_unit(header: str) -> int | None:
    """12 where a word of the header says years, 1 for months, and None for neither or both."""
    units = {1 if found["months"] else 12 for found in _PERIOD.finditer(_spaced(header))}
    return units.pop() if len(units) == 1 else None


def without_period(header: str) -> str:
    """A header's plain form: 'deferral_years' is 'deferral'."""
    return plain(re.sub(r"[()]", "", _PERIOD.sub("", _spaced(header))))


def months_in(cell: str) -> float | None:
    """Of a period with its unit: '24 Bulan', '1,5 tahun' or '2 years 6 months'."""
    if not cell or not (found := _SPAN.fullmatch(" ".join(cell.lower().split()))):
        return None
    return 12 * float((found["years"] or "0").replace(",", ".")) + float(found["months"] or 0)
