"""What a column that was not read may be. A hint only words a message: it never reads a column."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher

from lifeval.formats.names import plain, without_unit
from lifeval.formats.options import toml_value
from lifeval.formats.units import months_in_unit, without_period
from lifeval.inputs.portfolio.columns import EVERY_COLUMN
from lifeval.inputs.vocabulary import FREQUENCIES

# Each header, with a few of its cells as text.
Samples = Mapping[str, Sequence[str]]
_DATE = re.compile(r"\d+[-/. ]\w+[-/. ,]+\d{2,4}(?!\d{1,2}$)|^\w+ \d+,? \d{4}|^\d{5}$|^\d{7,8}$")
_NUMBER = re.compile(r"(?i)(rp\.?|idr)?[ (-]*\d[\d.,'\se+-]*(%|‰|\)|[a-z]+( \d+ \w+)?)?")
_DAY = re.compile(r"\d{1,4}[-/]\d{1,2}[-/]\d{1,4}|\d\d?\.\d\d?\.\d{2,4}")


def may_hold(name: str, cells: Sequence[str]) -> bool:
    """Whether most of these cells are of the column's type. Any can be text."""

    def fits(cell: str) -> bool:
        if kind == "date":
            return _DATE.search(cell) is not None
        if name == "premium_frequency" and plain(cell) in FREQUENCIES:
            return True
        return _NUMBER.fullmatch(cell) is not None and not _DAY.match(cell)

    kind, filled = (
        EVERY_COLUMN[name].kind if name in EVERY_COLUMN else "text",
        list(filter(None, cells)),
    )
    return kind in ("id", "text") or not filled or 2 * sum(map(fits, filled)) > len(filled)


def words_of(header: str) -> set[str]:
    return set(map(plain, re.split(r"[\W_]+", header)))


def likeness(header: str, name: str) -> float:
    """From 0 to 1, between a header and any spelling of a column."""
    spellings = {plain(name)}
    if column := EVERY_COLUMN.get(name):
        spellings |= column.also | column.newer | column.latest | column.hints
    whole, words = without_unit(header), words_of(header)
    if whole in spellings:
        return 1.0
    if without_period(header) in spellings:
        return 0.95
    within = max(
        (len(one) for one in spellings if one in words or (len(one) > 6 and one in whole)),
        default=0,
    )
    alike = max(SequenceMatcher(None, whole, one).ratio() for one in spellings)
    return max(0.75 + 0.15 * within / len(whole) if within > 3 else 0.0, min(alike, 0.9))


def likeliest_header(name: str, samples: Samples) -> str | None:
    """For a column that is needed."""
    scores = {one: likeness(one, name) for one, cells in samples.items() if may_hold(name, cells)}
    return max((one for one in scores if scores[one] >= 0.6), key=scores.__getitem__, default=None)


def likeliest_column(header: str, cells: Sequence[str], names: Iterable[str]) -> str | None:
    """For a header that is not read."""
    scores = {name: likeness(header, name) for name in names if may_hold(name, cells)}
    return max((one for one in scores if scores[one] >= 0.75), key=scores.__getitem__, default=None)


def unit_of(name: str) -> str:
    column = EVERY_COLUMN.get(name)
    return {12: "in years", 1: "in months"}.get(column.months, column.unit) if column else ""


def is_extra(name: str, header: str) -> bool:
    """Whether a rating's header says that it holds only what is added to standard mortality."""
    return (
        name.endswith("mortality_multiplier")
        and re.search(r"(?i)e(x|ks)tra|\bem\b", header) is not None
    )


def entry_for(name: str, header: str) -> str:
    """The line of [columns] that reads a header as a column, in the unit that the header states."""
    if is_extra(name, header):
        return f"{name} = {toml_value({'column': header, 'scale': 0.01, 'offset': 1.0})}"
    unit, wanted = months_in_unit(header), EVERY_COLUMN[name].months if name in EVERY_COLUMN else 0
    if unit == 1 and f"{name}_months" in EVERY_COLUMN:
        name, wanted = f"{name}_months", 1
    if unit and wanted and unit != wanted:
        return f"{name} = {toml_value({'column': header, 'scale': unit / wanted})}"
    return f"{name} = {toml_value(header)}"


def hint(name: str, header: str) -> str:
    unit = f" ({unit_of(name)})" if unit_of(name) else ""
    one_payment = ", or instalment if it is one payment" * (name == "premium")
    return f"If it is {name}{unit}, write {entry_for(name, header)} in [columns]{one_payment}."
