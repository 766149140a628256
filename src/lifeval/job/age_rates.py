"""Resolving mortality and decrement blocks into rates by age."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lifeval.arrays import Floats
from lifeval.errors import InputError, redact
from lifeval.formats.names import code
from lifeval.formats.options import ReadOptions, toml_key
from lifeval.inputs.library import Library
from lifeval.inputs.tables.life_tables import Scale
from lifeval.job.assumptions import (
    BySex,
    Improvement,
    Mortality,
    Table,
    TableFile,
    Tables,
)
from lifeval.job.layout import column_name
from lifeval.job.products import Decrement
from lifeval.mortality.assumption import FEMALE, MALE, NO_SEX, AgeRates, improvement_factors
from lifeval.mortality.table import AGES, ATTAINED, LifeTable, from_law
from lifeval.warning_codes import coded_warning

T = TypeVar("T")
_LAW_MAX_AGE = 130
_NO_TABLE = LifeTable(np.full((AGES, AGES), np.nan), 0)


def _for_each_sex(
    table: Table, path: str, options: ReadOptions, read: Callable[[str, ReadOptions], dict[int, T]]
) -> dict[int, T]:
    """`path` is the table's own place in the job, where advice about its file must point."""
    if isinstance(table, BySex):
        chosen = {}
        for sex, word, entry in ((MALE, "male", table.male), (FEMALE, "female", table.female)):
            by_sex = _for_each_sex(
                entry, f"{path}.{word}", replace(options, block=path, entry=word), read
            )
            if not by_sex.keys() & {sex, NO_SEX}:
                raise InputError(f"{_name(entry)} has no {word} rates. Name a file that has.")
            chosen[sex] = by_sex[sex if sex in by_sex else NO_SEX]
        return chosen
    if isinstance(table, TableFile):
        settings = table.model_dump(exclude={"file"}, exclude_none=True)
        return read(table.file, replace(options, block=path, entry=None, **settings))
    return read(table, options)


def _name(table: Table) -> str:
    if isinstance(table, BySex):
        return " and ".join(dict.fromkeys([_name(table.male), _name(table.female)]))
    return redact(table.file if isinstance(table, TableFile) else table)


def age_rates(block: Tables, where: str, library: Library) -> AgeRates:
    """`where` is the block's name in the job. Only mortality tables end at a max_age."""
    # A treaty's premium and a cost of insurance are at the level of mortality too.
    of_death = not isinstance(block, Decrement)
    mortality = block if isinstance(block, Mortality) else None
    named = block.tables or ({} if block.table is None else {"": block.table})
    if len(set(map(code, named))) < len(named):
        raise InputError(f"{where}.tables: two keys differ only in case or spacing. Keep one.")

    def read(name: str, options: ReadOptions) -> dict[int, LifeTable]:
        tables = library.tables(name, options, death=mortality is not None)
        rates = np.array([table.rates for table in tables.values()])
        library.warnings += _warnings(rates, f"the table {redact(name)}", of_death, options)
        return tables

    options = block.options(where)
    found = [
        _for_each_sex(table, f"{where}.table", options, read)
        if block.tables is None
        else _for_each_sex(
            table,
            f"{where}.tables.{toml_key(key)}",
            replace(options, block=f"{where}.tables", entry=key),
            read,
        )
        for key, table in named.items()
    ]
    source = f"the table {' or '.join(map(_name, named.values()))}"
    if mortality and mortality.law:
        source, found = f"the {mortality.law} law", [{NO_SEX: _law(mortality)}]
    tables = [one.get(sex) or one.get(NO_SEX, _NO_TABLE) for one in found for sex in (MALE, FEMALE)]
    max_ages = [_max_age(mortality, table) for table in tables]
    rates = np.array(
        [
            (one if age < 0 else one.closed_at(age)).rates
            for one, age in zip(tables, max_ages, strict=True)
        ]
    )
    resolved = AgeRates(
        source,
        rates,
        np.array(max_ages),
        needs_sex=tuple(NO_SEX not in one for one in found),
        by=block.by and column_name(block.by),
        classes=tuple(map(code, named)),
        multiplier=block.multiplier,
    )
    if mortality and mortality.improvement:
        return _improved(resolved, mortality.improvement, f"{where}.improvement", library)
    return resolved


def _warnings(rates: Floats, source: str, death: bool, options: ReadOptions) -> Iterator[str]:
    """Levels that usually mean a table is in another unit."""
    young = rates[:, 20:50, 0][rates[:, 20:50, 0] < 1]
    if len(young) <= 5:
        return
    start, most = f"{source}: most rates at ages 20 to 49 are", 0.1 if death else 0.25
    if np.median(young) > most:
        fix = f"If they are per mille, set {options.setting('unit', 'per_mille')}"
        if options.unit == "per_mille" or (np.nanmax(rates[:, 60:90, 0], initial=0) > 0 and death):
            # Rates per mille would have passed 1 by these ages.
            fix = "Check the column: it must hold the chance of exit, not of survival"
        yield coded_warning("rate_unit", f"{start} above {most:.0%}. {fix}.")
    elif death and 0 < np.median(young) < 3e-5:
        fix = f"If the file holds decimals, set {options.setting('unit', 'decimal')}"
        fix = "Check its unit" if options.unit == "decimal" else fix
        yield coded_warning("rate_unit", f"{start} under 0.003%. {fix}.")


def _law(block: Mortality) -> LifeTable:
    table = from_law(block.a or 0.0, block.b or 0.0, block.c or 1.0)
    # A fitted Makeham law can have a negative `a`; it then has no rate at the youngest ages.
    return LifeTable(np.where(table.rates < 0, np.nan, table.rates), _LAW_MAX_AGE)


def _max_age(block: Mortality | None, table: LifeTable) -> int:
    if block is None:
        return -1
    if block.max_age is not None:
        return block.max_age
    return table.last_age if table.last_age >= 99 else -1


def _improved(rates: AgeRates, block: Improvement, where: str, library: Library) -> AgeRates:
    scales = {NO_SEX: Scale(np.full((AGES, 1), block.rate or 0.0))}
    source = rates.source
    if block.scale is not None:
        scales = _for_each_sex(block.scale, f"{where}.scale", block.options(where), library.scales)
        source += f" with the scale {_name(block.scale)}"
    factors: list[Floats] = []
    tables = rates.tables.copy()
    for sex in (MALE, FEMALE):
        scale = scales.get(sex) or scales.get(NO_SEX, Scale(np.full((AGES, 1), np.nan)))
        if scale.first_year is not None and scale.first_year > block.base_year + 1:
            raise InputError(
                f"{where}: the scale starts in {scale.first_year}, so it has no rate for the years "
                f"just after base_year {block.base_year}. Use a longer scale or a later table."
            )
        factors.append(improvement_factors(scale.rates, scale.first_year or 0, block.base_year))
        # An age that the scale lacks has no rate, as if the table lacked it.
        lacking = np.isnan(scale.rates[:, 0]).take(ATTAINED, mode="clip")
        tables[sex::2][lacking & (tables[sex::2] != 1)] = np.nan
    needs_sex = tuple(needs or NO_SEX not in scales for needs in rates.needs_sex)
    return replace(
        rates, source=source, tables=tables, needs_sex=needs_sex, improvement=np.array(factors)
    )
