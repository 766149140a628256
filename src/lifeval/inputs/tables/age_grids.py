"""What every table by age needs of its file: its rows by sex, its ages and its columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from lifeval import limits
from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError
from lifeval.formats import choosing
from lifeval.formats.columns import as_text, is_text, labels
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.names import plain, without_unit, words
from lifeval.formats.options import ReadOptions
from lifeval.formats.units import rate_scale, without_rate_unit
from lifeval.inputs.tables import table_headers as headers
from lifeval.inputs.vocabulary import SEXES
from lifeval.mortality.assumption import NO_SEX
from lifeval.mortality.table import outliers
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

_TIMES = headers.DURATION | words("year years tahun month months bulan term tenor")
_UNKNOWN = -9


def by_sex(place: Place, options: ReadOptions) -> tuple[dict[int, Grid], str]:
    """The rows for each sex (NO_SEX where they serve both), and the age column."""
    grid = read_grid(place, options, headers.is_known, row_numbers=True)
    grid, age = _age_column(grid)
    if is_text(grid.table[age].type):
        grid = grid.with_column(age, pc.utf8_rtrim(as_text(grid.table[age]), "+ "))
    sex = replace(grid, table=grid.table.drop_columns([age])).find(headers.SEX)
    if sex is None:
        return {NO_SEX: grid}, age
    cells = labels(grid.table[sex])
    # Rows that `where` picks by a code of their own serve whoever the job gives them to.
    chosen = sex in grid.filtered and len(cells.values) == 1
    sexes = {**dict.fromkeys(headers.UNISEX, NO_SEX), **SEXES}
    codes = np.array(
        [sexes.get(plain(cell), NO_SEX if chosen else _UNKNOWN) for cell in cells.values]
    )
    codes = codes[cells.codes]
    fix = "Write M or F, or give each sex a table, with its rows chosen by the setting where"
    grid.refuse(codes == _UNKNOWN, sex, f"is not a sex. {fix}")
    grid = replace(grid, table=grid.table.drop_columns([sex]))
    present = sorted(set(codes.tolist()) - {NO_SEX}) or [NO_SEX]
    return {code: grid.take(codes == code) for code in present}, age


def _age_column(grid: Grid) -> tuple[Grid, str]:
    grid, names = choosing.key_columns(
        grid, grid.options.age_column, lambda name: without_unit(name) in headers.AGE
    )
    at_issue = [name for name in names if without_unit(name) in headers.ISSUE_AGE]
    if len(names) == 2 and "attained" in plain(names[1]):
        at_issue = names[:1]
    if len(at_issue) == 1:
        names = [name for name in names if name in at_issue or not headers.is_age_reached(name)]
    elif not names and without_unit(grid.names[0]) in _TIMES:
        raise InputError(
            f"{grid.place} has no column 'age'; it has {choosing.quoted(grid.names)}. If another "
            "holds the ages, name it with the setting age_column. Rates by policy year go in the "
            "job, as rate = [...]."
        )
    age = choosing.one_key(grid, names, "age", start=0)
    if not names and grid.loosely(age)[0] == 0 and len(grid.lines) < 100:
        text = (
            f"{grid.place}: its unnamed first column was read as the ages, but may only number "
            f"the rows. If it holds the ages, set {grid.options.setting('age_column', age)}."
        )
        grid.warnings.append(coded_warning("row_numbers_as_ages", text))
    return grid, age


def ages_in(grid: Grid, name: str) -> Ints:
    ages = grid.numbers(name)
    bad = (ages != np.floor(ages)) | (ages < 0) | (ages > limits.AGE)
    grid.refuse(bad, name, f"is not a whole age from 0 to the limit of {limits.AGE}. Correct it")
    return ages.astype(np.int64)


def require_consecutive(ages: Ints, source: str) -> None:
    ordered = np.sort(ages)
    steps = np.diff(ordered)
    if (steps == 0).any():
        raise InputError(f"{source}: age {ordered[steps.argmin()]} appears twice. Keep one row.")
    if (steps > 1).any():
        before, after = ordered[(steps > 1).argmax() :][:2]
        raise InputError(
            f"{source}: there is a gap in the ages, with no rate for age {before + 1} (between "
            f"{before} and {after}). Rates are never interpolated: give one for every age."
        )


def outlier_warnings(ages: Ints, rates: Floats, source: str) -> list[str]:
    order = np.argsort(ages)
    return [
        coded_warning(
            "rate_outlier",
            f"{source}: the rate at age {age} is {ratio:.2g} times its neighbours. Check it for "
            "a typo.",
        )
        for age, ratio in outliers(ages[order], rates[order])
    ]


def candidates(grid: Grid, keys: Sequence[str]) -> list[str]:
    """The columns that may hold a table's figures."""

    def named(name: str) -> bool:
        return bool(
            headers.hinted_measure(name) or headers.is_ultimate(name) or headers.policy_year(name)
        )

    ages = [
        name
        for name in filter(headers.is_age_reached, grid.names)
        if not (grid.loosely(name) % 1 > 0).any()
        and not (grid.loosely(name) > 2 * limits.AGE).any()
    ]
    return choosing.value_columns(grid, [*keys, *ages], named)


def chosen_columns(grid: Grid, names: list[str]) -> dict[int, tuple[str, str]]:
    """The column and measure to read for each sex."""
    if grid.options.column is not None:
        name = choosing.named_values(grid, grid.options.column)
        return {NO_SEX: (name, headers.hinted_measure(name) or "rate")}
    meant = headers.meanings(names)
    hints = {name: headers.hinted_measure(name) for name in names if meant[name][0] is None}
    rivals = [
        name
        for name, hint in hints.items()
        if hint == "rate" or (hint is None and choosing.may_be_rates(grid, name))
    ]
    for measure in ("rate", "survivors", "survival"):
        fitting = [(sex, name) for name, (holds, sex) in meant.items() if holds == measure]
        if len(fitting) == 2 and NO_SEX in dict(fitting):
            fitting = [(sex, name) for sex, name in fitting if without_rate_unit(name) != "p"]
        if not fitting:
            continue
        rivals += [name for name, hint in hints.items() if hint == measure and name not in rivals]
        sexes = dict(fitting)
        if not rivals and len(sexes) == len(fitting) and (len(sexes) == 1 or NO_SEX not in sexes):
            return {sex: (name, measure) for sex, name in fitting}
        raise _unclear(
            grid, [name for name in names if name in {*rivals, *(n for _, n in fitting)}]
        )
    possible = [
        name
        for name, hint in hints.items()
        if name in rivals or (hint != "other" and plain(name) not in headers.COUNTS)
    ]
    if len(names) == 1 and possible:
        return {NO_SEX: (names[0], hints[names[0]] or "rate")}
    if not possible:
        raise InputError(
            f"{grid.place} has no column of yearly rates or of survivors; it has "
            f"{choosing.quoted(grid.names)}. Add a column q."
        )
    raise _unclear(grid, rivals or possible)


def _unclear(grid: Grid, names: list[str]) -> InputError:
    options, advice = grid.options, ""
    values = grid.loosely(names[0], as_rates=True)
    if (values > 1).any() and headers.hinted_measure(names[0]) != "survivors":
        advice += unit_advice(grid, names[0])
    years = [headers.policy_year(name) for name in names]
    if options.select is None and sum(year is not None and year < 100 for year in years) > 1:
        advice += (
            " If the columns are the policy years of a select table, set "
            f"{options.setting('select', True)} instead."
        )
    if options.block is None or (options.entry or options.block).endswith("male"):
        return choosing.unclear(grid, names, advice)
    advice += (
        " A named column serves both sexes; to give each its own, write table = { male = { file "
        '= "…", '
        'column = "…" }, female = { file = "…", column = "…" } }.'
    )
    return choosing.unclear(grid, names, advice)


def unit_advice(grid: Grid, name: str) -> str:
    """The units under which a column with values above 1 is a table; nothing, if it has a typo."""
    values = grid.loosely(name)
    values = values[np.isfinite(values)]
    largest, *rest = np.sort(values)[::-1]
    if (
        grid.options.unit
        or rate_scale(name) > 1
        or (rest and rest[0] <= 1 and largest > 2 * rest[0])
    ):
        return ""
    if len(values) > 1 and (np.diff(values) <= 0).all() and values[0] > values[-1]:
        return f" If it counts survivors, set {grid.options.setting('unit', 'survivors')}."
    if largest > 1000:
        return " If its rates are per 100,000, say so in the header: q per 100000."
    units = {1000: ["per_mille"], 100: ["percent"]}.get(int(largest), ["per_mille", "percent"])
    units = ["per_mille"] if largest > 100 else units
    return f" If its source gives that unit, set {grid.options.setting('unit', *units)}."


def probabilities(grid: Grid, name: str) -> Floats:
    rates = grid.rates(name, optional=True)
    grid.refuse(rates < 0, name, "is not a rate from 0 to 1. Correct it")
    if (rates > 1).any():
        advice = unit_advice(grid, name)
        grid.refuse(rates > 1, name, f"is not a rate from 0 to 1. Correct it.{advice}"[:-1])
    return rates


def survivors(grid: Grid, ages: Ints, name: str) -> Floats:
    """A column of survivors by age; NaN where it has none."""
    counts = grid.numbers(name, optional=True)
    grid.refuse(counts < 0, name, "is not a number of survivors. Correct it")
    by_age = np.full(limits.AGE + 2, np.nan)
    by_age[ages] = counts
    return by_age


def deaths_between(alive: Floats, next_year: Floats, source: str) -> Floats:
    """Rates by age, from the survivors at each age and those of the same lives a year on."""
    if (rises := next_year > alive).any():
        raise InputError(
            f"{source}: survivors must never rise, but those of age {rises.argmax()} go from "
            f"{alive[rises][0]:g} to {next_year[rises][0]:g}. Correct it."
        )
    return np.asarray((alive - next_year) / np.where(alive > 0, alive, np.nan))


def rates_of_survivors(alive: Floats, source: str, years_on: int = 0) -> Floats:
    """The last count has no successor, so it gives a rate only at the end of life. `years_on` is
    how much older the lives are than their row's age."""
    next_year = np.append(alive[1:], np.nan)
    last = np.flatnonzero(~np.isnan(alive))[-1:]
    next_year[last[last + years_on >= 99]] = 0.0
    return deaths_between(alive, next_year, source)
