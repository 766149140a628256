"""Tables by age from CSV, XLSX and Parquet: rates, survivors, select tables and scales."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from lifeval import limits
from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError
from lifeval.formats import choosing
from lifeval.formats.columns import as_text, flags
from lifeval.formats.grid import Grid
from lifeval.formats.options import ReadOptions
from lifeval.formats.readings import Reading, a_few
from lifeval.inputs.tables import age_grids, select_tables
from lifeval.inputs.tables import table_headers as headers
from lifeval.mortality.assumption import FEMALE, MALE, NO_SEX
from lifeval.mortality.table import AGES, LifeTable
from lifeval.storage.places import Place

SEX_WORDS = {MALE: "male", FEMALE: "female", NO_SEX: ""}


@dataclass(frozen=True, eq=False)
class Scale:
    """Yearly improvement, ages × calendar years from `first_year`; NaN where it is lacking."""

    rates: Floats
    first_year: int | None = None


def rates_by_age(rates: Floats) -> dict[str, float]:
    """A few of the rates, which are indexed by age."""
    ages = np.flatnonzero(~np.isnan(rates))
    return a_few([f"age {age}" for age in ages], rates[ages])


def _one_column(
    grid: Grid, age: str, ages: Ints, name: str, measure: str, sex: int
) -> tuple[LifeTable, Reading]:
    source = f"{grid.place}, column '{name}'"
    counts = measure == "survivors" or grid.options.unit == "survivors"
    if counts:
        alive = age_grids.survivors(grid, ages, name)
        age_grids.require_consecutive(np.flatnonzero(~np.isnan(alive)), source)
        rates = age_grids.rates_of_survivors(alive, source)[:AGES]
    else:
        rates = np.full(AGES, np.nan)
        rates[ages] = age_grids.probabilities(grid, name)
        rates = 1 - rates if measure == "survival" else rates
    given = np.flatnonzero(~np.isnan(rates))
    if len(given) == 0:
        raise InputError(f"{source} gives no rate. Fill it in, or name another column.")
    age_grids.require_consecutive(given, source)
    grid.warnings.extend(age_grids.outlier_warnings(given, rates[given], source))
    reading = grid.reading(
        [age, name], rates_by_age(rates), SEX_WORDS[sex], "survivors" if counts else None
    )
    return LifeTable.by_attained_age(given, rates[given]), reading


def _columns(grid: Grid, names: list[str]) -> dict[int, tuple[str, str]]:
    chosen = age_grids.chosen_columns(grid, names)
    for name, measure in chosen.values():
        if measure == "other":
            raise InputError(
                f"{grid.place}, column '{name}' holds neither yearly rates nor survivors. Name "
                "the q or l column; or, if this one holds yearly rates, rename it q."
            )
    return chosen


def _tables(grid: Grid, age: str, of_rows: int) -> dict[int, tuple[LifeTable, Reading]]:
    """The tables in rows of one sex, or of none."""
    ages, options = age_grids.ages_in(grid, age), grid.options
    duration = select_tables.duration_column(grid, age, ages)
    if duration is not None:
        names = age_grids.candidates(grid, [age, duration])
        return {
            (sex if of_rows == NO_SEX else of_rows): select_tables.read_long(
                grid, (age, duration), ages, *column
            )
            for sex, column in _columns(grid, names).items()
        }
    choosing.require_unique(grid, {age: ages}, "age")
    age_grids.require_consecutive(ages, str(grid.place))
    names = age_grids.candidates(grid, [age])
    if headers.is_select(names) if options.select is None else options.select:
        if options.column is None:
            return {of_rows: select_tables.read_wide(grid, age, ages, names)}
        name = grid.named(options.column)
        if name in names[1:] and select_tables.is_by_issue_age(grid, age, names):
            # One column of a table by issue age holds the rates of later ages.
            select_tables.require_years(grid, names)
            ages = ages + names.index(name)
            grid, ages = grid.take(ages <= limits.AGE), ages[ages <= limits.AGE]
    tables = {}
    for sex, (name, measure) in _columns(grid, names).items():
        sex = sex if of_rows == NO_SEX else of_rows
        if sex in tables:
            raise choosing.unclear(grid, names)
        tables[sex] = _one_column(grid, age, ages, name, measure, sex)
    return tables


def read_tables(
    place: Place, options: ReadOptions, warnings: list[str], readings: list[Reading]
) -> dict[int, LifeTable]:
    """The file's tables by sex; one under NO_SEX serves both."""
    grids, age = age_grids.by_sex(place, options)
    tables = {}
    for of_rows, grid in grids.items():
        for sex, (table, reading) in _tables(grid, age, of_rows).items():
            tables[sex] = table
            readings.append(reading)
    warnings.extend(grid.warnings)
    return tables


def read_scales(
    place: Place, options: ReadOptions, warnings: list[str], readings: list[Reading]
) -> dict[int, Scale]:
    """Improvement rates by sex: one column each, or a column for every calendar year."""
    grids, age = age_grids.by_sex(place, options)
    scales = {}
    for of_rows, grid in grids.items():
        ages, younger_too = _banded_ages(grid, age)
        choosing.require_unique(grid, {age: ages}, "age")
        age_grids.require_consecutive(ages, str(place))
        names = age_grids.candidates(grid, [age])
        years = [int(name[:4]) for name in names if re.fullmatch(r"(19|2\d)\d\d\+?", name)]
        if names and len(years) == len(names) and options.column is None:
            if years != list(range(years[0], years[0] + len(years))):
                raise InputError(f"{place}: the calendar years must be in order, with no gaps.")
            chosen, first = {of_rows: names}, years[0]
        else:
            columns = age_grids.chosen_columns(grid, names).items()
            chosen = {sex if of_rows == NO_SEX else of_rows: [name] for sex, (name, _) in columns}
            first = None
        for sex, used in chosen.items():
            rates = np.full((AGES, len(used)), np.nan)
            for position, name in enumerate(used):
                rates[ages, position] = _improvements(grid, name)
            if younger_too:
                rates[: ages.min()] = rates[ages.min()]
            scales[sex] = Scale(rates, first)
            readings.append(grid.reading([age, *used], rates_by_age(rates[:, 0]), SEX_WORDS[sex]))
    warnings.extend(grid.warnings)
    return scales


def _banded_ages(grid: Grid, age: str) -> tuple[Ints, bool]:
    """A scale's youngest row may serve all younger ages too: '≤ 20'."""
    cells, band = as_text(grid.table[age]), r"^(≤|<=)\s*|(?i:\s*(and under|ke bawah))$"
    banded = flags(pc.match_substring_regex(cells, band))
    if banded.any():
        grid = grid.with_column(age, pc.replace_substring_regex(cells, band, ""))
    ages = age_grids.ages_in(grid, age)
    grid.refuse(banded & (ages > ages.min()), age, "stands for younger ages, which have rows too")
    return ages, bool(banded.any())


def _improvements(grid: Grid, name: str) -> Floats:
    rates = grid.rates(name)
    large, fix = abs(rates) > 0.3, "Correct it"
    if grid.options.unit is None and large.sum() > min(1, len(rates) - 1):
        fix += f", or, if the column is in per cent, set {grid.options.setting('unit', 'percent')}"
    grid.refuse(large, name, f"is too large for a yearly improvement. {fix}")
    return rates
