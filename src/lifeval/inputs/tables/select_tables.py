"""Select tables: a column or a row for each policy year, of rates or of survivors."""

import re

import numpy as np

from lifeval import limits
from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError
from lifeval.formats import choosing
from lifeval.formats.columns import labels
from lifeval.formats.grid import Grid
from lifeval.formats.names import plain, without_unit, words
from lifeval.formats.readings import Reading
from lifeval.inputs.tables import age_grids
from lifeval.inputs.tables import table_headers as headers
from lifeval.mortality.table import AGES, LifeTable

_YEAR = headers.DURATION | words("year years tahun")


def is_by_issue_age(grid: Grid, age: str, names: list[str], long: bool = False) -> bool:
    """A wide table's `age` is the attained age, unless the rest of it shows otherwise."""
    select = grid.options.select
    if isinstance(select, str):
        return select == "issue_age"
    # The textbook's q[x]+1 is by issue age, where q[x-1]+1 is by attained age.
    if without_unit(age) in headers.ISSUE_AGE or any("[x]+" in plain(name) for name in names):
        return True
    if not long and _years_to_ultimate(grid, age):
        return True
    if "attained" in plain(age) or (without_unit(age) in headers.AGE and not long):
        return False
    raise InputError(
        f"{grid.place} is a select table, with policy years in {choosing.quoted(names)}. Say "
        f"which age column '{age}' holds: "
        f"{grid.options.setting('select', 'issue_age', 'attained_age')}."
    )


def _years_to_ultimate(grid: Grid, age: str) -> dict[str, int]:
    """How far ahead of the table's age each other column of ages is."""
    ahead = {}
    for name in grid.names:
        if name != age and (headers.is_age_reached(name) or choosing.counts_up(grid, name)):
            gaps = grid.loosely(name) - grid.loosely(age)
            gaps = gaps[np.isfinite(gaps)]
            if len(gaps) and np.median(gaps) > 0 and grid.names.index(name) > grid.names.index(age):
                ahead[name] = int(np.median(gaps))
    return ahead


def require_years(grid: Grid, names: list[str]) -> None:
    """The columns must be one run of policy years, with any ultimate one last."""
    for name in names:
        if len(grid.matching(name)) > 1:
            raise grid.repeated(name)
    years = [year for year in map(headers.policy_year, names) if year is not None]
    uneven = len(years) >= len(names) - 1 and (np.diff(years) != 1).any()
    others = [name for name in names if headers.hinted_measure(name) in ("other", "survival")]
    if uneven or others or any(map(headers.is_ultimate, names[:-1])):
        raise InputError(
            f"{grid.place}: columns {choosing.quoted(names)} are not the policy years of one "
            "select "
            "table, in order and with the ultimate rate last. Choose the range that is, with the "
            "setting cells."
        )


def read_wide(grid: Grid, age: str, ages: Ints, names: list[str]) -> tuple[LifeTable, Reading]:
    require_years(grid, names)
    by_issue_age = is_by_issue_age(grid, age, names)
    for name, years in _years_to_ultimate(grid, age).items() if by_issue_age else ():
        if years != len(names) - 1:
            raise InputError(
                f"{grid.place}: column '{name}' puts the ultimate rate {years} years after issue, "
                f"but there are {len(names) - 1} select columns. Give one for each year."
            )
    counts = grid.options.unit == "survivors" or all(
        re.match(r"l[\[x_\d]", plain(n)) for n in names
    )
    columns = np.full((limits.AGE + 2, len(names)), np.nan)
    for year, name in enumerate(names):
        if counts:
            columns[:, year] = age_grids.survivors(grid, ages, name)
        else:
            columns[ages, year] = age_grids.probabilities(grid, name)
    return _table(
        grid, [age, *names], columns, [f"column '{n}'" for n in names], by_issue_age, counts
    )


def duration_column(grid: Grid, age: str, ages: Ints) -> str | None:
    """The column of policy years, in a table with a row for each age and policy year."""
    if grid.options.select is False or not choosing.repeats([ages]).any():
        return None
    names = [name for name in grid.names if name != age and without_unit(name) in _YEAR]
    names = names or [name for name in grid.names if name != age and headers.is_age_reached(name)]
    for name in [] if names else choosing.splitters(grid, {age: ages}):
        if grid.options.select:
            names.append(name)
        elif without_unit(age) in headers.ISSUE_AGE and np.isin(grid.loosely(name), (0, 1)).any():
            raise InputError(
                f"{grid.place} has a row for each issue age and '{name}'. If that is the policy "
                f"year, set {grid.options.setting('select', True)}. If not, choose its rows with "
                "the setting where."
            )
    # Calendar years are no policy years.
    names = [name for name in names if not (grid.loosely(name) > 1000).any()]
    return names[0] if len(names) == 1 else None


def read_long(
    grid: Grid, keys: tuple[str, str], ages: Ints, name: str, measure: str
) -> tuple[LifeTable, Reading]:
    age, duration = keys
    years = _policy_years(grid, duration, ages)
    choosing.require_unique(grid, {duration: years, age: ages}, "age")
    by_issue_age = is_by_issue_age(grid, age, [duration], long=True)
    counts = measure == "survivors" or grid.options.unit == "survivors"
    values = grid.numbers(name, optional=True) if counts else age_grids.probabilities(grid, name)
    grid.refuse(values < 0, name, "is not a number of survivors. Correct it")
    columns = np.full((limits.AGE + 2, years.max() + 1), np.nan)
    columns[ages, years] = 1 - values if measure == "survival" else values
    places = [f"column '{name}' in policy year {year + 1}" for year in range(years.max() + 1)]
    return _table(grid, [age, duration, name], columns, places, by_issue_age, counts)


def _policy_years(grid: Grid, name: str, ages: Ints) -> Ints:
    """From 0, whether the file counts from 0 or from 1."""
    cells = labels(grid.table[name])
    numbers = [
        None if re.search("[-.,]", cell) else headers.policy_year(cell) for cell in cells.values
    ]
    years = np.array([-1 if year is None else min(year, 9999) for year in numbers])[cells.codes]
    ultimate = np.array([headers.is_ultimate(cell) for cell in cells.values])[cells.codes]
    if headers.is_age_reached(name):
        years = years - ages
    years = np.where(ultimate, years.max() + 1, years)
    fix = f"is not a policy year up to {limits.TERM}. Correct it"
    grid.refuse((years < 0) | (years > limits.TERM), name, fix)
    if years.min() > 1:
        raise InputError(f"{grid.place}, column '{name}' must count policy years from 0 or 1.")
    return np.asarray(years - years.min())


def _rates_of_survivors(alive: Floats, by_issue_age: bool, sources: list[str]) -> Floats:
    """A year on, the same lives are in the next column; by attained age, in the next row too."""
    later = alive if by_issue_age else np.roll(alive, -1, axis=0)
    select = [
        age_grids.deaths_between(alive[:, year], later[:, year + 1], source)
        for year, source in enumerate(sources[:-1])
    ]
    years_on = (len(sources) - 1) * by_issue_age
    return np.column_stack(
        [*select, age_grids.rates_of_survivors(alive[:, -1], sources[-1], years_on)]
    )


def _table(
    grid: Grid,
    names: list[str],
    columns: Floats,
    places: list[str],
    by_issue_age: bool,
    counts: bool,
) -> tuple[LifeTable, Reading]:
    """`columns` is ages × policy years, and `places` says where each of those years was read."""
    sources = [f"{grid.place}, {place}" for place in places]
    if not 0 < len(places) <= limits.TERM:
        raise InputError(f"{grid.place}: a select table has 2 to {limits.TERM} policy years.")
    rates = (_rates_of_survivors(columns, by_issue_age, sources) if counts else columns)[:AGES]
    ages, years = np.arange(AGES), len(places) - 1
    for source, column in zip(sources, rates.T, strict=True):
        if np.isnan(column).all():
            raise InputError(f"{source} gives no rate. Fill it in, or remove it.")
        age_grids.require_consecutive(ages[~np.isnan(column)], source)
        grid.warnings.extend(age_grids.outlier_warnings(ages, column, source))
    last = int(ages[~np.isnan(rates[:, 0])].max())
    remark = f"select for {years} years by {'issue' if by_issue_age else 'attained'} age"
    if not by_issue_age:
        table = LifeTable.by_attained_age(ages, rates)
    elif np.isnan(rates[np.add.outer(ages, np.arange(years + 1)) <= limits.AGE]).all():
        raise InputError(f"{grid.place} has no rate up to the limit of age {limits.AGE}.")
    else:
        ultimate = np.append(np.full(years, np.nan), rates[:, -1])
        late = ages[(ages > last) & np.isnan(rates[:, :-1]).all(axis=1) & ~np.isnan(rates[:, -1])]
        if len(late):
            # Such rows say that selection has ended: lives of those ages are ultimate at once.
            late = ages[(ages > last) & np.isnan(rates[:, :-1]).all(axis=1)]
            rates[late, :-1] = ultimate[np.add.outer(late, np.arange(years))]
            remark += f", ultimate from issue above age {last}"
        table = LifeTable.by_issue_age(ages, rates[:, :-1], ages + years, rates[:, -1])
    issued = ages[~np.isnan(table.rates[:, 0]) & (ages <= last)]
    shown = int(issued[abs(issued - 40).argmin()]) if len(issued) else last
    sample = {
        f"issue age {shown}, year {year + 1}": table.rates[shown, year]
        for year in sorted({0, min(1, years), years})
    }
    return table, grid.reading(names, sample, remark, "survivors" if counts else None)
