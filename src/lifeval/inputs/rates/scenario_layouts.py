"""The two layouts of a scenario file, each read as points on every scenario's discount curve."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lifeval import limits
from lifeval.arrays import Floats
from lifeval.errors import InputError
from lifeval.formats import choosing
from lifeval.formats.columns import TYPED, as_text, labels
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.headers import is_number, is_unnamed
from lifeval.formats.names import plain, without_unit, words
from lifeval.formats.options import ReadOptions
from lifeval.formats.tidying import numbers_rows
from lifeval.formats.units import periods_a_year
from lifeval.inputs.rates.interest_columns import MONTH, YEAR, interest_rates, rate_column
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

_SCENARIO = words("scenario scenario_id skenario path trial simulation")
_DISCOUNT = words("discount discount_factor deflator diskonto faktor_diskonto")
_INDEX = words("index indeks")
# From the key columns and each row's month: the column of values, and those.
_Values = Callable[[Grid, list[str], Floats], tuple[str, Floats]]
_STEP = words("step time t period")
_MONTHS = {"month": 1, "year": 12}
_NOT_A_STEP_RATE = re.compile(r"(?i)spot|zero|continu|kontinu")
_TIME_HEADER = re.compile(r"([^\W\d]*)[ _=]*(\d+(?:[.,]\d+)?) ?([^\W\d]*)")


@dataclass(frozen=True, eq=False)
class Points:
    """For each scenario: its name, its rising `months` above 0, and the `logs` of their factors."""

    grid: Grid
    columns: list[str]
    names: list[str]
    months: list[Floats]
    logs: list[Floats]


def read_points(place: Place, options: ReadOptions) -> Points:
    known = _SCENARIO | MONTH | YEAR | _DISCOUNT
    most = 3 * limits.SCENARIO_MONTHS
    grid = read_grid(
        place, options, lambda name: without_unit(name) in known, most, is_data=_is_data
    )
    time = grid.find(MONTH) or grid.find(YEAR) or grid.find(_STEP)
    if time is None:
        return _wide(grid)
    scenario = grid.find(_SCENARIO)
    if scenario is None:
        raise InputError(
            f"{place} has no column 'scenario'; it has {choosing.quoted(grid.names)}. Give it the "
            "columns scenario, month or year, and discount; or one row for each scenario."
        )
    return _long(grid, scenario, time, _discount_column)


def read_index_points(place: Place, options: ReadOptions) -> Points:
    """A fund's file, where `logs` are those of its index."""
    known, most = _SCENARIO | MONTH | _INDEX, 3 * limits.SCENARIO_MONTHS
    grid = read_grid(place, options, lambda name: without_unit(name) in known, most)
    scenario, month = grid.find(_SCENARIO), grid.find(MONTH)
    if scenario is None or month is None or not (options.column or grid.find(_INDEX)):
        raise InputError(
            f"{place} has {choosing.quoted(grid.names)}. Give a fund's file the columns scenario, "
            "month and index."
        )
    return _long(grid, scenario, month, _index_column)


def _index_column(grid: Grid, keys: list[str], month: Floats) -> tuple[str, Floats]:
    named = grid.options.column
    column = choosing.named_values(grid, named) if named else str(grid.find(_INDEX))
    index = grid.numbers(column, small=True)
    grid.refuse((index < 1e-100) | (index > 1e100), column, "is not an index. It must be above 0")
    fix = "Divide every index by that of month 0"
    grid.refuse((month == 0) & (abs(index - 1) > 1e-9), column, f"must be 1 at month 0. {fix}")
    if (month == 1).any() and not 0.4 < np.median(index[month == 1]) < 2.5:
        raise InputError(f"{grid.place}: its first month's index is far from 1. {fix}.")
    return column, np.log(index)


def _discount_column(grid: Grid, keys: list[str], month: Floats) -> tuple[str, Floats]:
    column = _value_column(grid, keys)
    if grid.options.holds == "rates":
        return column, _rates(grid, [column])[:, 0]
    return column, _factors(grid, column, month == 0)


def _is_data(cells: list[str]) -> bool:
    """Whether a first row is a scenario, and not the times: those rise to 1 or more."""
    figures = [cell.strip().replace(TYPED, "") for cell in cells if cell.strip()]
    figures = figures[1:] if figures and not is_number(figures[0]) else figures
    if not figures or not all(map(is_number, figures)):
        return False
    try:
        times = np.array([float(cell.replace(",", ".")) for cell in figures])
    except ValueError:
        return True
    if abs(times).max() > 1e9:
        return True
    steps = np.diff(times)
    whole = not any(re.search("[.,]", cell) for cell in figures)
    even = (
        len(steps) > 0
        and np.ptp(steps) < 1e-3
        and min(abs(times[0]), abs(times[0] - steps[0])) < 1e-3
    )
    return not ((steps > 0).all() and times[-1] >= 1 and (whole or even))


def _in_months(grid: Grid, times: Floats, stated: str | None, what: str) -> Floats:
    step = grid.options.step or stated
    if step is None:
        setting = grid.options.setting("step", "month", "year")
        raise InputError(f"{grid.place}: say whether {what} months or years: {setting}.")
    if stated not in (None, step):
        raise InputError(f"{grid.place} says that {what} {stated}s. Remove the setting step.")
    months = times * _MONTHS[step]
    return np.where(abs(months - np.round(months)) < 1e-6, np.round(months), months)


def _factors(grid: Grid, name: str, at_start: np.typing.ArrayLike) -> Floats:
    """A column's discount factors, as logs."""
    factors = grid.rates(name) if grid.options.unit else grid.numbers(name, small=True)
    fix = "It must be above 0"
    if np.median(factors) < 0.25 and not (factors == 1).any():
        fix += f"; if the file holds rates, set {grid.options.setting('holds', 'rates')}"
    grid.refuse((factors < 1e-100) | (factors > 1e100), name, f"is not a discount factor. {fix}")
    bad = np.asarray(at_start) & (abs(factors - 1) > 1e-9)
    grid.refuse(bad, name, "is at time 0, the valuation date, where the factor must be 1")
    return np.asarray(np.log(factors))


def _rates(grid: Grid, names: list[str]) -> Floats:
    if grid.options.unit is None and 0.5 < np.nan_to_num(grid.loosely(names[0], True)[0]) <= 1:
        last = grid.loosely(names[-1], True)
        if (
            (last <= 1).all()
            and (last > 0).all()
            and np.median(last) < grid.loosely(names[0], True)[0]
        ):
            raise InputError(
                f"{grid.place} seems to hold discount factors: if so, remove the setting holds. If "
                f"it holds rates in per cent, set {grid.options.setting('unit', 'percent')}."
            )
    return interest_rates(grid, names)


def _compounded(grid: Grid, name: str, months: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Each rate serves the step that ends at its time; or, if they start at 0, that starts then."""
    if months[0] == 0 and len(months) > 1:
        months = months + months[1]
    steps = np.diff(months, prepend=0)
    if np.ptp(steps) > 0.01 or steps[0] == 0:
        raise InputError(
            f"{grid.place}: the times of scenario {name} do not run in equal steps from the "
            "valuation date. Give a rate for every step."
        )
    return months, -np.cumsum(np.log1p(rates) * steps / 12, axis=-1)


def _long(grid: Grid, scenario: str, time: str, values_of: _Values) -> Points:
    stated = {**dict.fromkeys(MONTH, "month"), **dict.fromkeys(YEAR, "year")}.get(
        without_unit(time)
    )
    month = _in_months(grid, grid.numbers(time), stated, f"column '{time}' counts")
    grid.refuse(month < 0, time, "is negative. Time starts at 0, on the valuation date")
    if month.min() > 12 * limits.TERM:
        grid.refuse(month > 0, time, "is not a time from the valuation date. Count from 0")
    names = labels(grid.table[scenario])
    codes = names.codes
    grid.refuse(
        np.array([not name for name in names.values])[codes], scenario, "needs a scenario's name"
    )
    order = np.lexsort([month, codes])
    if ((np.diff(codes[order]) == 0) & (np.diff(month[order]) == 0)).any():
        if stated == "month" and grid.find(YEAR):
            fix = "Count months from the valuation date, not within each year"
            grid.refuse(choosing.repeats([codes, month]), time, f"appears twice. {fix}")
        choosing.require_unique(grid, {scenario: codes, time: month}, stated or "time")
    column, values = values_of(grid, [scenario, time], month)
    holds_rates = grid.options.holds == "rates"
    if holds_rates and month.min() == 0:
        text = (
            f"{grid.place} has rates at time 0, so each rate was used for the step that starts at "
            "its time. If each is for the step that ends then, remove the rows of time 0."
        )
        grid.warnings.append(coded_warning("rates_from_time_0", text))
    points = Points(grid, [scenario, time, column], [], [], [])
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        name, months, logs = names.values[codes[rows[0]]], month[rows], values[rows]
        if holds_rates:
            months, logs = _compounded(grid, name, months, logs)
        points.names.append(name)
        points.months.append(months[months > 0])
        points.logs.append(logs[months > 0])
    return points


def _value_column(grid: Grid, keys: list[str]) -> str:
    options = grid.options
    if options.holds == "rates":
        times = [name for name in grid.names if without_unit(name) in MONTH | YEAR]
        wanted = "the annual effective rate of each step. Turn it into those, or into factors."
        factors = [name for name in grid.names if without_unit(name) in _DISCOUNT]
        unused = factors if len(grid.names) > len(keys) + len(factors) else []
        return rate_column(grid, [*keys, *times, *unused], _NOT_A_STEP_RATE.search, wanted)
    if options.column is not None:
        return choosing.named_values(grid, options.column)
    if names := [name for name in grid.names if without_unit(name) in _DISCOUNT]:
        if len(names) > 1:
            raise choosing.unclear(grid, names)
        return names[0]
    others = choosing.value_columns(grid, keys, lambda _: False)
    advice = " Add it."
    if others and re.search("(?i)spot|zero", others[0]):
        advice = " Turn the spot rates into discount factors."
    elif others and 0.5 < np.nanmax(grid.loosely(others[0]), initial=0) <= 1.1:
        advice = (
            f" If '{others[0]}' holds the discount factors, set "
            f"{options.setting('column', others[0])}."
        )
    elif others:
        advice = (
            " If it holds the annual effective rate of each step, set "
            f"{options.setting('holds', 'rates')}."
        )
    raise InputError(
        f"{grid.place} has no column 'discount'; it has {choosing.quoted(grid.names)}.{advice}"
    )


def _names_column(grid: Grid) -> str | None:
    """The column that names the scenarios, in a file with a row for each."""
    first = grid.names[0]
    if name := grid.find(_SCENARIO):
        return name
    if not all(map(is_unnamed, grid.names)):
        return None if _TIME_HEADER.fullmatch(first) and not is_unnamed(first) else first
    return (
        first
        if np.isnan(grid.loosely(first)).all()
        or (len(grid.lines) > 1 and numbers_rows(grid.table[first]))
        else None
    )


def _times(grid: Grid, columns: list[str]) -> tuple[Floats, str | None]:
    """The time of each column, and the unit that their headers state."""
    if all(map(is_unnamed, columns)):
        starts_at_0 = grid.options.holds != "rates" and (grid.loosely(columns[0]) == 1).all()
        return np.arange(len(columns)) + (0.0 if starts_at_0 else 1.0), None
    parts = [_TIME_HEADER.fullmatch(re.sub(r"\(.*\)|%", "", name).strip()) for name in columns]
    times = np.array([float(part[2].replace(",", ".")) if part else np.nan for part in parts])
    marks = {plain(part[1] + part[3]) for part in parts if part}
    if np.isnan(times).any() or len(marks) > 1 or (np.diff(times) <= 0).any() or times[0] > 1800:
        raise InputError(
            f"{grid.place} has columns {choosing.quoted(grid.names)}. A scenario file has the "
            "columns "
            "scenario, month or year, and discount; or one row for each scenario, under times that "
            "rise from 0 or 1."
        )
    mark = marks.pop()
    if re.match("s[ck]en|path|sim|trial", mark):
        raise InputError(f"{grid.place} has a column for each scenario. Give each a row instead.")
    return times, {12: "month", 1: "year"}.get(periods_a_year(f"{mark} ({mark})") or 0)


def _wide(grid: Grid) -> Points:
    options, label = grid.options, _names_column(grid)
    columns = [name for name in grid.names if name != label and name not in grid.filtered]
    if not columns:
        raise grid.lacks("discount")
    times, stated = _times(grid, columns)
    soon = grid.loosely(columns[min(1, len(columns) - 1)], as_rates=True)
    like_rates = options.holds is None and not ((soon > 0.5) & (soon < 1.2)).any()
    if like_rates or not (options.step or stated):
        needs = (
            []
            if options.step or stated
            else [f"its step: {options.setting('step', 'month', 'year')}"]
        )
        needs += [
            f"{options.setting('holds', 'rates')}, if they are annual effective rates"
        ] * like_rates
        holds = "what look like rates" if like_rates else "figures"
        raise InputError(
            f"{grid.place} is wide: it seems to have one row for each scenario, with {holds} "
            f"across. Set {'; and '.join(needs)}. Or give it the columns scenario, month or year, "
            "and discount."
        )
    months = _in_months(grid, times, stated, "its columns are")
    names = [str(row + 1) for row in range(len(grid.lines))]
    if label is not None:
        names = as_text(grid.table[label]).to_pylist()
        grid.refuse(np.array([not name for name in names]), label, "needs a scenario's name")
        choosing.require_unique(grid, {label: labels(grid.table[label]).codes}, "scenario")
    if options.holds == "rates":
        months, logs = _compounded(grid, names[0], months, _rates(grid, columns))
    else:
        pairs = zip(columns, months, strict=True)
        logs = np.column_stack([_factors(grid, name, month == 0) for name, month in pairs])
    later = months > 0
    return Points(grid, columns, names, [months[later]] * len(names), list(logs[:, later]))
