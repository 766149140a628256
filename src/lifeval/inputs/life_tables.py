"""Tables by age from CSV, XLSX and Parquet: rates, survivors, select tables and scales."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from lifeval import limits
from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError, listing
from lifeval.formats.columns import as_text, is_text, labels
from lifeval.formats.grid import Grid, read_grid
from lifeval.formats.names import plain, without_unit, words
from lifeval.formats.options import ReadOptions
from lifeval.formats.units import without_rate_unit
from lifeval.inputs.vocabulary import SEXES
from lifeval.mortality.assumption import FEMALE, MALE, NO_SEX
from lifeval.mortality.table import AGES, LifeTable, outliers
from lifeval.storage.places import Place

_ISSUE_AGE = words("issue_age entry_age age_at_entry select_age usia_masuk umur_masuk [x]")
_AGE = words("age ages x usia umur edad attained_age age_x usia_x umur_x") | _ISSUE_AGE
_SEX = words("sex gender jenis_kelamin kelamin")
_HEADER_SEXES = {**SEXES, "hombre": MALE, "hombres": MALE, "mujer": FEMALE, "mujeres": FEMALE}
# In order of preference; "" is a header that names only a sex.
_MEASURES = {
    "rate": words("q qx 1qx rate rates mortality mortality_rate mortalita tingkat_mortalita")
    | {""},
    "survivors": words("l lx survivors"),
    "survival": words("px"),
    "other": words("d dx ex mx mu mux μx ax tx nx cx sx rx v vx"),
}
_POLICY_YEAR = re.compile(
    r"(?:qx?)?(?:y|yr|years?|policyyear|py|d|dur|durations?|durasi|t|th|thn|tahun|tahunke|s|sel|select)?"
    r"q?(\d+)(?:\+|plus|st|nd|rd|th)?(?:years?)?"
)
_ULTIMATE = re.compile(r"^(qx?)?ult|ultimate|later|thereafter|seterusnya")


@dataclass(frozen=True, eq=False)
class Scale:
    """Yearly improvement, ages × calendar years from `first_year`; NaN where it is lacking."""

    rates: Floats
    first_year: int | None = None


def _describe(header: str) -> tuple[str | None, int]:
    """A header's measure (None if unknown) and sex: 'qx (pria)' is the male rate."""
    text = without_rate_unit(header)
    for measure, spellings in _MEASURES.items():
        if text and text in spellings:
            return measure, NO_SEX
    for measure, spellings in _MEASURES.items():
        for word, sex in _HEADER_SEXES.items():
            rests = {text.removeprefix(word), text.removesuffix(word)} - {text}
            if rests & spellings:
                return measure, sex
    return None, NO_SEX


def _known(header: str) -> bool:
    return without_unit(header) in _AGE | _SEX or _describe(header)[0] is not None


def _by_age(place: Place, options: ReadOptions) -> tuple[dict[int, Grid], str]:
    """The rows for each sex (NO_SEX where there is no column of sexes), and the age column."""
    grid = read_grid(place, options, _known)
    # Tables side by side each have the ages.
    ages = [name for name in grid.names if without_unit(name) in _AGE]
    twins = [name for name in ages[1:] if grid.table[name].equals(grid.table[ages[0]])]
    grid = replace(grid, table=grid.table.drop_columns(twins))
    age, sex = grid.require("age", _AGE), grid.find(_SEX)
    if is_text(grid.table[age].type):
        open_ended = pc.utf8_rtrim(as_text(grid.table[age]), "+ ")
        grid = replace(grid, table=grid.table.set_column(grid.names.index(age), age, open_ended))
    if sex is None:
        return {NO_SEX: grid}, age
    found = labels(grid.table[sex])
    codes = np.array([SEXES.get(plain(value), NO_SEX) for value in found.values])[found.codes]
    grid.refuse(codes == NO_SEX, sex, "is not a sex. Write M or F")
    grid = replace(grid, table=grid.table.drop_columns([sex]))
    return {int(code): grid.take(codes == code) for code in np.unique(codes)}, age


def _ages(grid: Grid, name: str) -> Ints:
    ages = grid.numbers(name)
    bad = (ages != np.floor(ages)) | (ages < 0) | (ages > limits.AGE)
    grid.refuse(bad, name, f"is not a whole age from 0 to the limit of {limits.AGE}. Correct it")
    require_consecutive(ages.astype(np.int64), str(grid.place))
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
        f"{source}: the rate at age {age} is {ratio:.2g} times its neighbours. Check it for a typo."
        for age, ratio in outliers(ages[order], rates[order])
    ]


def _is_select(names: list[str]) -> bool:
    """Whether headers count policy years from 0 or 1, or end in an ultimate column."""
    if len(names) < 2:
        return False
    if _ULTIMATE.search(plain(names[-1])):
        return all(_describe(name)[1] == NO_SEX for name in names)
    if all("[x" in plain(name) for name in names[:-1]) and "x" in plain(names[-1]):
        return True
    counted = [int(found[1]) if (found := _POLICY_YEAR.fullmatch(plain(n))) else -1 for n in names]
    return counted in (list(range(len(names))), list(range(1, len(names) + 1)))


def _described(names: list[str]) -> dict[str, tuple[str | None, int]]:
    """Each header's measure and sex. Some letters tell the sex only beside their partner."""
    described = {name: _describe(name) for name in names}
    by_spelling = {without_rate_unit(name): name for name in names}
    for spelling, name in by_spelling.items():
        for male, female in ("lp", "pw", "xy"):
            partner = by_spelling.get(spelling[:-1] + female) if spelling.endswith(male) else None
            measure = "rate" if len(spelling) == 1 else described[name][0]
            if (
                partner is not None
                and measure is not None
                and not (spelling == "l" and "q" in by_spelling)
            ):
                described |= {name: (measure, MALE), partner: (measure, FEMALE)}
    return described


def _may_be_rates(grid: Grid, name: str) -> bool:
    try:
        rates = grid.rates(name, optional=True)
    except InputError:
        return False
    return bool((rates > 0).any() and not (rates > 1).any())


def _columns(grid: Grid, names: list[str]) -> dict[int, tuple[str, str]]:
    """The column and measure to read for each sex."""
    options = grid.options
    if options.column is not None:
        name = grid.named(options.column)
        return {NO_SEX: (name, _describe(name)[0] or "rate")}
    described = _described(names)
    unknown = [name for name in names if described[name][0] is None]
    for measure in ("rate", "survivors", "survival"):
        found = [(sex, name) for name, (own, sex) in described.items() if own == measure]
        if len(found) == 2 and NO_SEX in dict(found):
            found = [(sex, name) for sex, name in found if without_rate_unit(name) != "p"]
        # Beside a lone column of rates, another that could be rates may be the one that is meant.
        rivalled = len(found) == 1 and any(_may_be_rates(grid, name) for name in unknown)
        if found and len(dict(found)) == len(found) and not rivalled:
            return {sex: (name, measure) for sex, name in found}
        if found:
            break
    if len(names) == 1 and described[names[0]][0] is None:
        return {NO_SEX: (names[0], "rate")}
    if not names:
        raise grid.lacks("q")
    for name in (name for name in names if name.endswith(" ")):
        raise InputError(
            f"{grid.place} has several columns named '{name.strip()}'. Name each by its sex, such "
            "as qx_male and qx_female, or keep one."
        )
    raise InputError(
        f"{grid.place} has columns {listing(names)}, and it is not clear which holds the rates. "
        f"Name the column: {options.setting('column', names[0])}. If its rates are per mille, add "
        f"{options.setting('unit', 'per_mille')}. If the columns are the policy years of a select "
        f"table, set {options.setting('select', True)}. "
        "A named column serves both sexes, unless you give a male and a female table."
    )


def _probabilities(grid: Grid, name: str) -> Floats:
    rates = grid.rates(name, optional=True)
    units = grid.options.setting("unit", "per_mille", "percent", "survivors")
    grid.refuse(rates < 0, name, "is not a rate from 0 to 1. Correct it")
    grid.refuse(rates > 1, name, f"is not a rate from 0 to 1. Correct it, or set {units}")
    return rates


def _one_column(grid: Grid, ages: Ints, name: str, measure: str) -> LifeTable:
    source = f"{grid.place}, column '{name}'"
    if measure == "other":
        raise InputError(f"{source} holds neither rates nor survivors. Name the q or l column.")
    survivors = measure == "survivors" or grid.options.unit == "survivors"
    values = grid.numbers(name, optional=True) if survivors else _probabilities(grid, name)
    given = np.flatnonzero(~np.isnan(values))
    if len(given) < 1 + survivors:
        raise InputError(f"{source} is empty. Fill it in, or name another column.")
    order = given[np.argsort(ages[given])]
    ages, values = ages[order], values[order]
    require_consecutive(ages, source)
    if survivors:
        if (wrong := (np.diff(values) > 0) | (values[1:] < 0) | (values[0] <= 0)).any():
            raise InputError(
                f"{source}: survivors must be positive and never rise, but age "
                f"{ages[1:][wrong][0]} has {values[1:][wrong][0]:g}. Correct it."
            )
        # The last count has no successor, so it gives a rate only at the end of life.
        values = np.append(values, 0.0) if ages[-1] >= 99 else values
        alive = values[:-1] > 0
        ages, values = ages[: len(alive)][alive], -np.diff(values)[alive] / values[:-1][alive]
    elif measure == "survival":
        values = 1 - values
    grid.warnings.extend(outlier_warnings(ages, values, source))
    return LifeTable.by_attained_age(ages, values)


def _select(grid: Grid, ages: Ints, names: list[str], by_issue_age: bool) -> LifeTable:
    rates = np.column_stack([_probabilities(grid, name) for name in names])
    if len(names) > limits.TERM or np.isnan(rates).all(axis=0).any():
        raise InputError(
            f"{grid.place}: a select table has 2 to {limits.TERM} columns, none empty."
        )
    for name, column in zip(names, rates.T, strict=True):
        source = f"{grid.place}, column '{name}'"
        require_consecutive(ages[~np.isnan(column)], source)
        grid.warnings.extend(outlier_warnings(ages, column, source))
    if not by_issue_age:
        return LifeTable.by_attained_age(ages, rates)
    return LifeTable.by_issue_age(ages, rates[:, :-1], ages + len(names) - 1, rates[:, -1])


def read_tables(place: Place, options: ReadOptions, warnings: list[str]) -> dict[int, LifeTable]:
    """The file's tables by sex; one under NO_SEX serves both."""
    grids, age = _by_age(place, options)
    tables = {}
    for of_rows, grid in grids.items():
        ages, names = _ages(grid, age), [name for name in grid.names if name != age]
        # The textbook's q[x]+1 is by issue age, where q[x-1]+1 is by attained age.
        by_issue_age = without_unit(age) in _ISSUE_AGE or any("[x]+" in plain(n) for n in names)
        select = _is_select(names) if options.select is None else options.select
        if select and options.column is None:
            tables[of_rows] = _select(grid, ages, names, by_issue_age)
            continue
        for sex, (name, measure) in _columns(grid, names).items():
            tables[sex if of_rows == NO_SEX else of_rows] = _one_column(grid, ages, name, measure)
    warnings.extend(grid.warnings)
    return tables


def read_scales(place: Place, options: ReadOptions) -> dict[int, Scale]:
    """Improvement rates by sex: one column each, or a column for every calendar year."""
    grids, age = _by_age(place, options)
    scales = {}
    for of_rows, grid in grids.items():
        ages, names = _ages(grid, age), [name for name in grid.names if name != age]
        years = [int(name[:4]) for name in names if re.fullmatch(r"(19|2\d)\d\d\+?", name)]
        if names and len(years) == len(names) and options.column is None:
            if years != list(range(years[0], years[0] + len(years))):
                raise InputError(f"{place}: the calendar years must be in order, with no gaps.")
            chosen, first = {of_rows: names}, years[0]
        else:
            columns = _columns(grid, names).items()
            chosen, first = {min(sex, of_rows): [name] for sex, (name, _) in columns}, None
        for sex, own in chosen.items():
            rates = np.full((AGES, len(own)), np.nan)
            for position, name in enumerate(own):
                rates[ages, position] = values = grid.rates(name)
                fix = f"Correct it, or set {options.setting('unit', 'percent')}"
                grid.refuse(
                    abs(values) > 0.3, name, f"is too large for a yearly improvement. {fix}"
                )
            scales[sex] = Scale(rates, first)
    return scales
