"""Histories of an interest rate: by date, by year and month, or with months across."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError
from lifeval.formats import choosing, dates
from lifeval.formats.columns import as_text
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.names import MONTHS, plain, without_unit, words
from lifeval.formats.options import ReadOptions
from lifeval.formats.readings import Reading, a_few
from lifeval.inputs.rates.interest_columns import (
    MONTH,
    RATE,
    YEAR,
    blanked,
    interest_rates,
    rate_column,
)
from lifeval.storage.places import Place

_DAY = words("day hari")
_DATE = MONTH | words("date tanggal period periode observation_date")
_CALENDAR_YEAR = re.compile(r"(19|20)\d\d")
_NUMBERED = {f"{month:{form}}": month for month in range(1, 13) for form in ("d", "02d")}
_MONTHS = MONTHS | _NUMBERED | {f"m{text}": month for text, month in _NUMBERED.items()}


@dataclass(frozen=True, eq=False)
class History:
    """Rising `days` from 1970 and their rates. `passed_over` counts the dates that had none."""

    days: Ints
    rates: Floats
    passed_over: int
    reading: Reading


def _is_known(name: str) -> bool:
    return without_unit(name) in _DATE | YEAR | RATE or plain(name) in MONTHS


def _months(grid: Grid, name: str) -> Ints:
    """From 1; 0 for a cell that is no month."""
    return np.array([_MONTHS.get(plain(cell), 0) for cell in as_text(grid.table[name]).to_pylist()])


def _years(grid: Grid, name: str) -> Ints:
    """Tables often give the year on its first row alone."""
    years = grid.numbers(name, optional=True)
    years = years[np.maximum.accumulate(np.where(np.isnan(years), 0, np.arange(len(years))))]
    grid.refuse(~np.isin(years, np.arange(1800, 2200)), name, "is not a year. Write it as 2025")
    return years.astype(np.int64)


def _first_days(years: Ints, months: Ints) -> Ints:
    count = np.asarray(12 * (years - 1970) + months - 1)
    return count.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _from_parts(grid: Grid, year: str, month: str) -> tuple[Ints, list[str]]:
    months, day = _months(grid, month), grid.find(_DAY | words("tanggal"))
    grid.refuse(months == 0, month, "is not a month. Write its name, or 1 to 12")
    years = _years(grid, year)
    days = _first_days(years, months)
    if day is None:
        return days, [year, month]
    number = grid.numbers(day)
    bad = (number % 1 != 0) | (number < 1) | (days + number > _first_days(years, months + 1))
    grid.refuse(bad, day, "is not a day of its month. Correct it")
    return days + number.astype(np.int64) - 1, [year, month, day]


def _down(grid: Grid) -> tuple[Ints, Floats, list[str]]:
    named = grid.options.date_column
    grid, keys = choosing.key_columns(grid, named, lambda name: without_unit(name) in _DATE)
    year = grid.find(YEAR)
    months = [name for name in keys if (_months(grid, name) > 0).mean() > 0.5]
    whole = [name for name in keys if name not in months and not (grid.loosely(name) <= 31).all()]
    if year is not None and months and not whole:
        days, keys = _from_parts(
            grid, year, min(months, key=lambda n: without_unit(n) not in MONTH)
        )
    elif (
        year is not None
        and keys in ([], [year])
        and not choosing.repeats([_years(grid, year)]).any()
    ):
        days, keys = _first_days(_years(grid, year), np.ones(1, np.int64)), [year]
    else:
        keys = [choosing.one_key(grid, whole or keys, "date")]
        days = grid.dates(keys[0])
    choosing.require_unique(grid, {keys[-1]: days}, "date")
    parts = [name for name in grid.names if without_unit(name) in _DATE | YEAR | _DAY]
    column = rate_column(
        grid,
        [*keys, *parts],
        re.compile("(?i)change|volume|discount(?![ _]?rate)").search,
        "interest rates. Add a column rate.",
    )
    rates = interest_rates(blanked(grid, [column]), [column], optional=True)[:, 0]
    return days, rates, [*keys, column]


def _dated_headers(grid: Grid) -> dict[str, int]:
    """The headers that are dates, or months under a heading that gives their year."""
    days = {}
    stated = {year for title in grid.titles for year in re.findall(r"\b(?:19|20)\d\d\b", title)}
    for name in grid.names:
        heading, cell = grid.parts.get(name, ("", name))
        if plain(cell) in MONTHS and not _CALENDAR_YEAR.fullmatch(heading) and len(stated) == 1:
            heading = min(stated) if f"{cell} " not in grid.names and name == cell else ""
        text = f"{cell} {heading}" if plain(cell) in MONTHS else name
        # Only forms with one meaning: 03/04/2025 has two.
        if re.match(r"(19|20)\d\d[-/ mM]?\d|(\d\d? )?[^\W\d]", text):
            parsed = dates.parse(pa.array([text]), dates.DateFormat(months_allowed=True))
            if parsed.bad is None and not re.fullmatch(r"\d{5}", text):
                days[name] = int(parsed.values[0])
    return days


def _across(grid: Grid) -> tuple[Ints, Floats, list[str]] | None:
    """A history with a rate in each cell of a block; None for any other."""
    year = grid.find(YEAR)
    first = grid.names[0]
    if year is None and np.isin(grid.loosely(first), np.arange(1900, 2100)).all():
        year = first
    months = {name: _MONTHS[plain(name)] for name in grid.names if plain(name) in _MONTHS}
    years = [name for name in grid.names if _CALENDAR_YEAR.fullmatch(name)]
    if len(months) > 2 and year is not None:
        names, keys = list(months), [year]
        choosing.require_unique(grid, {year: _years(grid, year)}, "year")
        days = _first_days(_years(grid, year)[:, None], np.array(list(months.values())))
    elif years and (_months(grid, first) > 0).mean() > 0.5:
        names, keys = years, [first]
        grid.refuse(_months(grid, first) == 0, first, "is not a month. Remove the row")
        days = _first_days(np.array(list(map(int, years))), _months(grid, first)[:, None])
    elif len(dated := _dated_headers(grid)) > 2:
        names, keys = list(dated), []
        _require_one_row(grid, names)
        days = np.array([list(dated.values())])
    elif len(months) > 2:
        raise InputError(
            f"{grid.place} has its months across, but no year. Add a column year, or write the "
            "year above the months."
        )
    else:
        return None
    if len(np.unique(days)) < days.size:
        raise InputError(f"{grid.place} has a month twice. Keep one.")
    rates = interest_rates(blanked(grid, names), names, optional=True)
    return days.ravel(), rates.ravel(), [*keys, *names]


def _require_one_row(grid: Grid, names: list[str]) -> None:
    if len(grid.lines) == 1:
        return
    problem = "has its months across and a history in each row"
    for name in grid.names:
        if name not in names and len(set(as_text(grid.table[name]).to_pylist())) == len(grid.lines):
            raise choosing.several_sets(grid, [name], problem, 0)
    raise InputError(f"{grid.place} {problem}. Keep one row, or choose it with the setting where.")


def read_history(place: Place, options: ReadOptions, warnings: list[str]) -> History:
    """A month alone is its first day."""
    grid = read_grid(place, options, _is_known)
    across = None if options.date_column or options.column else _across(grid)
    days, rates, names = across or _down(grid)
    order = np.argsort(days)
    order = order[~np.isnan(rates[order])]
    shown = days[order].astype("datetime64[D]").astype(str).tolist()
    warnings.extend(grid.warnings)
    reading = grid.reading(names, a_few(shown, rates[order]))
    return History(days[order], rates[order], len(days) - len(order), reading)
