"""Curves, scenario files and histories of interest rates."""

import re
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyarrow.csv import CSVWriter

from lifeval import limits
from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError, listing
from lifeval.formats.columns import as_text, encoded, is_text
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.names import plain, without_unit, words
from lifeval.formats.options import ReadOptions
from lifeval.formats.parquet import parquet_writer
from lifeval.formats.units import periods_a_year, rate_scale
from lifeval.rates.curves import interpolate
from lifeval.rates.scenarios import ScenarioSet
from lifeval.storage.places import Place

_MONTH = words("month months bulan")
_YEAR = words("year years tahun")
_TENOR = _MONTH | _YEAR | words("tenor tenor_years tenor_year tenor_months tenor_tahun tenor_bulan")
_TENOR |= words("maturity maturity_years maturity_months term term_years t jangka_waktu")
_TENOR_CELL = re.compile(
    r"(?i)(.*\d)\s*(?:(?P<month>m|mo|months?|bulan|bln)|(?P<week>w|wk|weeks?|minggu)"
    r"|(?P<day>d|days?|hari)|(?P<year>y|yrs?|years?|tahun|thn?))"
)
_RATE = words("rate rates spot spot_rate zero zero_rate yield suku_bunga bunga imbal_hasil")
_DATE = _MONTH | words("date tanggal period periode observation_date")
_SERIAL = words("no nomor number index #")
_SCENARIO = words("scenario scenario_id skenario path trial simulation")
_DISCOUNT = words("discount discount_factor deflator diskonto faktor_diskonto")


def _rates(grid: Grid, key: str) -> Floats:
    """The column of rates beside the `key` column."""
    others = [name for name in grid.names if name != key and plain(name) not in _SERIAL]
    spot = [name for name in others if re.search("zero|spot", plain(name))]
    named = [name for name in others if without_unit(name) in _RATE or name in spot]
    if grid.options.column is not None:
        name = grid.named(grid.options.column)
    elif not others:
        raise grid.lacks("rate")
    elif len(named) == 1:
        name = named[0]
    elif len(others) == 1 and not re.search("discount|forward|price|par", plain(others[0])):
        name = others[0]
    else:
        raise InputError(
            f"{grid.place} has columns {listing(others)}, and none is plainly the rate. Name it: "
            f"{grid.options.setting('column', (spot or others)[0])}."
        )
    other = "forward|fwd|continu|kontinu|discount|diskonto|price|harga"
    if grid.options.column is None and re.search(other, plain(name)):
        raise InputError(
            f"{grid.place}: column '{name}' does not hold annual effective spot rates. Convert "
            "them, or give yearly forward rates in the job, as forward = [...]."
        )
    rates = grid.rates(name)
    fix = f"Rates are decimals: for 5.5 meaning 5.5%, set {grid.options.setting('unit', 'percent')}"
    grid.refuse((rates >= 1) | (rates <= -0.5), name, f"is out of range. {fix}")
    if grid.options.unit is None and np.median(rates) >= 0.25:
        grid.warnings.append(f"{grid.place}: most rates are 25% or more. {fix}.")
    if grid.options.unit is None and rate_scale(name) > 1 and 0 < abs(rates).max() < 0.0025:
        grid.warnings.append(
            f"{grid.place}: going by its header, every rate in '{name}' is under 0.25%. If they "
            f"are decimals, set {grid.options.setting('unit', 'decimal')}."
        )
    return rates


def _tenors(grid: Grid, name: str) -> Floats:
    """In years. A cell's own unit comes before the header's."""
    stated = periods_a_year(name)
    per_year = np.full(len(grid.lines), stated or 0)
    if is_text(grid.table[name].type):
        cells = [
            re.sub(r"(?i)^(o/?n|overnight)$", "1D", one)
            for one in as_text(grid.table[name]).to_pylist()
        ]
        for row, found in enumerate(map(_TENOR_CELL.fullmatch, cells)):
            if found:
                cells[row], per_year[row] = found[1], periods_a_year(str(found.lastgroup))
        grid = replace(grid, table=pa.table({name: cells}))
    tenors = grid.numbers(name)
    if not per_year.all():
        fix = f"Give the unit in the header: rename '{name}' to tenor_years or tenor_months."
        for title in grid.titles:
            if re.search(
                r"(?i)\b(dalam|in) (bulan|hari|months|days)|\((bulan|hari|months|days)\)", title
            ):
                raise InputError(f"{grid.place}: '{title}' may give the unit of the tenors. {fix}")
        if tenors.max() >= 60 and not (tenors[tenors > 12] % 6).any():
            grid.warnings.append(
                f"{grid.place}: the tenors look like months, but were read as years. {fix}"
            )
    return np.asarray(tenors / np.maximum(per_year, 1))


def read_curve(place: Place, options: ReadOptions, warnings: list[str]) -> tuple[Floats, Floats]:
    """Rising tenors in years, and their annual effective spot rates."""
    grid = read_grid(place, options, lambda name: without_unit(name) in _TENOR | _RATE)
    name = grid.require("tenor", _TENOR)
    rates, tenors = _rates(grid, name), _tenors(grid, name)
    grid.refuse((tenors < 0) | (tenors > 200), name, "is not a tenor of 0 to 200 years. Correct it")
    order = _order(grid, name, tenors)
    order = order[tenors[order] > 0]
    if len(order) == 0:
        raise InputError(f"{place} has no tenor above 0. Add one.")
    warnings.extend(grid.warnings)
    return tenors[order], rates[order]


def _order(grid: Grid, name: str, keys: Floats | Ints) -> Ints:
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), np.bool_)
    repeated[order[1:]] = np.diff(keys[order]) == 0
    grid.refuse(repeated, name, "appears twice. Keep one row")
    return order


def read_history(place: Place, options: ReadOptions, warnings: list[str]) -> tuple[Ints, Floats]:
    """Rising dates in days from 1970, and the rate on each."""
    grid = read_grid(place, options, lambda name: without_unit(name) in _DATE | _RATE)
    name = grid.require("date", _DATE)
    days, rates = grid.dates(name), _rates(grid, name)
    order = _order(grid, name, days)
    warnings.extend(grid.warnings)
    return days[order], rates[order]


def read_scenarios(
    place: Place, options: ReadOptions, months: int, warnings: list[str]
) -> ScenarioSet:
    """Factors up to `months`, or to the end of the shortest scenario if that is sooner."""
    known = _SCENARIO | _MONTH | _YEAR | _DISCOUNT
    grid = read_grid(
        place, options, lambda name: without_unit(name) in known, 3 * limits.SCENARIO_MONTHS
    )
    scenario, factor = grid.require("scenario", _SCENARIO), grid.require("discount", _DISCOUNT)
    time = grid.find(_MONTH) or grid.find(_YEAR) or grid.require("month", _MONTH)
    month = grid.numbers(time) * (1 if without_unit(time) in _MONTH else 12)
    month = np.where(abs(month - np.round(month)) < 1e-6, np.round(month), month)
    discount = grid.numbers(factor)
    grid.refuse(month < 0, time, "is negative. Time starts at 0, on the valuation date")
    if month.min() > 12 * limits.TERM:
        grid.refuse(month > 0, time, "is not a time from the valuation date. Count from 0")
    bad = (discount < 1e-100) | (discount > 1e100)
    grid.refuse(bad, factor, "is not a discount factor. It must be above 0")
    bad = (month == 0) & (abs(discount - 1) > 1e-9)
    grid.refuse(bad, factor, "is at time 0, the valuation date, where the factor must be 1")
    codes, values = encoded(grid.table[scenario])
    names = as_text(values).to_pylist()
    grid.refuse(np.array([not one for one in names])[codes], scenario, "needs a scenario's name")
    used = np.flatnonzero(np.bincount(codes))
    numbers = None
    if all(re.fullmatch(r"-?\d{1,18}", names[code]) for code in used):
        used = np.array(sorted(used, key=lambda code: int(names[code])))
        numbers = np.array([int(names[code]) for code in used])

    order = np.lexsort([month, codes])
    repeated = np.zeros(len(order), np.bool_)
    repeated[order[1:]] = (np.diff(codes[order]) == 0) & (np.diff(month[order]) == 0)
    grid.refuse(repeated, time, "appears twice in its scenario. Keep one row")
    bounds = np.searchsorted(codes[order], np.arange(len(names) + 1))
    ends = month[order[bounds[used + 1] - 1]]
    months = min(months, int(ends.min()))
    source = f"{place} (scenario {names[used[ends.argmin()]]})" if np.ptp(ends) else str(place)
    if months < 1:
        raise InputError(f"{source} is too short: it ends before month 1. Extend the scenarios.")
    require_room(len(used), months, str(place))
    factors = np.empty((len(used), months + 1))
    for row, code in enumerate(used):
        own = order[bounds[code] : bounds[code + 1]]
        own = own[month[own] > 0]
        factors[row] = interpolate(month[own], np.log(discount[own]), months)
    warnings.extend(grid.warnings)
    _require_plausible(factors, int(month[month > 0].min()), place, factor, warnings)
    return ScenarioSet(source, factors, sampled=len(used) > 1, labels=numbers)


def _require_plausible(
    factors: Floats, first: int, place: Place, column: str, warnings: list[str]
) -> None:
    """Catch other things that are called discount factors. `first` is the first month given."""
    months = factors.shape[1] - 1
    soon = min(months, 12)
    early, late = np.median(factors[:, [soon, months]], axis=0)
    with np.errstate(over="ignore"):
        rate = early ** (-12 / soon) - 1
    fix = f"Column '{column}' must hold discount factors from the valuation date"
    if not -0.5 < rate < 1:
        raise InputError(
            f"{place}: its factors imply a first-year rate of {rate:.0%}. {fix}, as decimals such "
            "as 0.95."
        )
    if months >= 24 and late > early * 1.003 ** (1 - months / 12) and late != 1:
        warnings.append(
            f"{place}: its factors hardly fall, or rise, after the first year. {fix}, not those of "
            "one period, nor accumulation factors."
        )
    # A longer run of ones is a rate of nil, not a shifted clock.
    elif 0 < first < months and (factors[:, first] == 1).all() and factors[0, first + 1] != 1:
        warnings.append(
            f"{place}: every factor is 1 in month {first}. If that is the valuation date, count "
            "time from 0."
        )


def require_room(scenarios: int, months: int, where: str) -> None:
    if scenarios * months > limits.SCENARIO_MONTHS:
        raise InputError(
            f"{where}: {scenarios:,} scenarios × {months:,} months is above the limit of "
            f"{limits.SCENARIO_MONTHS:,}. Use at most {limits.SCENARIO_MONTHS // months:,}."
        )


def write_scenarios(place: Place, scenarios: ScenarioSet) -> None:
    """A scenario file: CSV if its name says so, and otherwise Parquet."""
    schema = pa.schema({"scenario": pa.int64(), "month": pa.int64(), "discount": pa.float64()})
    place.parent.make_folder()
    with ExitStack() as stack:
        if place.name.lower().endswith(".csv"):
            writer = stack.enter_context(CSVWriter(stack.enter_context(place.writing()), schema))
        else:
            writer = stack.enter_context(parquet_writer(place, schema))
        for start in range(0, scenarios.count, 500):
            factors = scenarios.factors(slice(start, start + 500))
            row, month = np.indices(factors.shape).reshape(2, -1)
            columns = [scenarios.numbers[start + row], month, factors.ravel()]
            writer.write_table(pa.table(columns, schema=schema))
