"""Scenario files: discount factors or rates, with a row for each step or for each scenario."""

import re
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
from pyarrow.csv import CSVWriter

from lifeval import limits
from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError, counted
from lifeval.formats.options import ReadOptions
from lifeval.formats.parquet import parquet_writer
from lifeval.formats.readings import Reading, a_few
from lifeval.inputs.rates.scenario_layouts import read_index_points, read_points
from lifeval.rates.curves import interpolate
from lifeval.rates.funds import Fund
from lifeval.rates.scenarios import ScenarioSet
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning


def _numbered(names: list[str]) -> tuple[list[int], Ints | None]:
    """The scenarios' order and, if their names are numbers, those."""
    order = list(range(len(names)))
    if not all(re.fullmatch(r"-?\d{1,18}", name) for name in names):
        return order, None
    order.sort(key=lambda scenario: int(names[scenario]))
    return order, np.array([int(names[scenario]) for scenario in order])


def read_fund(
    place: Place, options: ReadOptions, months: int, warnings: list[str], readings: list[Reading]
) -> tuple[Fund, Ints | None]:
    """Returns up to `months`, or the end of the shortest scenario; and the scenarios' numbers."""
    points = read_index_points(place, options)
    order, numbers = _numbered(points.names)
    for name, given in zip(points.names, points.months, strict=True):
        if not len(given) or (gaps := given != np.arange(1, len(given) + 1)).any():
            raise InputError(
                f"{place}: scenario {name} has no index for month "
                f"{gaps.argmax() + 1 if len(given) else 1}. Give one for every month."
            )
    months = min(months, *map(len, points.months))
    logs = np.array([points.logs[scenario][:months] for scenario in order])
    warnings.extend(points.grid.warnings)
    sample = a_few([f"index at month {month + 1}" for month in range(months)], np.exp(logs[0]))
    remark = f"{counted(len(order), 'scenario')} of a fund; the first is shown"
    readings.append(points.grid.reading(points.columns, sample, remark))
    # A month's scenarios lie together, as the walk takes them.
    returns = np.asfortranarray(np.exp(np.diff(logs, axis=1, prepend=0)))
    return Fund(str(place), returns, False), numbers


def read_scenarios(
    place: Place,
    options: ReadOptions,
    months: int,
    warnings: list[str],
    readings: list[Reading] | None = None,
) -> ScenarioSet:
    """Factors up to `months`, or to the end of the shortest scenario if that is sooner."""
    points = read_points(place, options)
    names, (order, numbers) = points.names, _numbered(points.names)
    ends = np.array([points.months[scenario][-1:].sum() for scenario in order])
    months = min(months, int(ends.min()))
    source = f"{place} (scenario {names[order[ends.argmin()]]})" if np.ptp(ends) else str(place)
    if months < 1:
        raise InputError(f"{source} is too short: it ends before month 1. Extend the scenarios.")
    require_room(len(names), months, str(place))
    factors = np.empty((len(names), months + 1))
    for row, scenario in enumerate(order):
        factors[row] = interpolate(points.months[scenario], points.logs[scenario], months)
    warnings.extend(points.grid.warnings)
    if options.holds != "rates":
        first = int(min(given[0] for given in points.months))
        _require_plausible(factors, first, place, options, warnings)
    if readings is not None:
        labels = [f"factor at month {month:g}" for month in points.months[order[0]]]
        holds = "rates of each step" if options.holds == "rates" else "discount factors"
        remark = f"{counted(len(names), 'scenario')} of {holds}; the first is shown"
        sample = a_few(labels, np.exp(points.logs[order[0]]))
        readings.append(points.grid.reading(points.columns, sample, remark))
    return ScenarioSet(source, factors, sampled=len(names) > 1, labels=numbers)


def _require_plausible(
    factors: Floats, first: int, place: Place, options: ReadOptions, warnings: list[str]
) -> None:
    """Catch other things that are called discount factors. `first` is the first month given."""
    months = factors.shape[1] - 1
    soon = min(months, 12)
    early, late = np.median(factors[:, [soon, months]], axis=0)
    with np.errstate(over="ignore", divide="ignore"):
        rate = early ** (-12 / soon) - 1
    fix = "It must hold discount factors from the valuation date"
    if not -0.5 < rate < 1:
        advice = (
            f" If it holds rates, set {options.setting('holds', 'rates')}." if early < 30 else ""
        )
        raise InputError(
            f"{place}: its factors imply a first-year rate of {rate:.0%}. {fix}, as decimals such "
            f"as 0.95.{advice}"
        )
    if months >= 24 and late > early * 1.003 ** (1 - months / 12) and late != 1:
        text = (
            f"{place}: its factors hardly fall, or rise, after the first year. {fix}, not those of "
            "one period, nor accumulation factors."
        )
        warnings.append(coded_warning("factors_do_not_fall", text))
    # A longer run of ones is a rate of nil, not a shifted clock.
    elif 0 < first < months and (factors[:, first] == 1).all() and factors[0, first + 1] != 1:
        text = (
            f"{place}: every factor is 1 in month {first}. If that is the valuation date, count "
            "time from 0."
        )
        warnings.append(coded_warning("factors_start_late", text))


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
