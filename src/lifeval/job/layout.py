"""Resolving what the job says about its portfolio."""

import datetime
from collections.abc import Iterator, Mapping

from lifeval import limits
from lifeval.contracts.policies import second_class
from lifeval.contracts.schedules import OWN_KEYS
from lifeval.errors import InputError, listing, suggest
from lifeval.formats.names import code, plain
from lifeval.inputs.portfolio.columns import COLUMNS, DEFAULTED, EVERY_COLUMN, FURTHER
from lifeval.inputs.portfolio.layout import Booking, Conversion, Default, Layout, ProductColumns
from lifeval.inputs.vocabulary import FREQUENCIES, SEXES
from lifeval.job.assumptions import Mortality, Tables
from lifeval.job.fields import ColumnSource
from lifeval.job.models import Code, Job
from lifeval.job.products import BUILT_IN, Product
from lifeval.job.schedules import LoanCover, ScheduleFile
from lifeval.results.schema import ONLY_WITH, RESERVED

_BY_SPELLING = {plain(name): name for name in COLUMNS}


def column_name(name: str) -> str:
    """lifeval's spelling of one of its own columns; any other name as it is."""
    return _BY_SPELLING.get(plain(name), name)


def table_blocks(job: Job) -> Iterator[tuple[str, Tables]]:
    """Every block that can name a table, with its own name in the job."""
    yield "mortality", job.mortality
    for name, product in job.products.items():
        if product.mortality:
            yield f"products.{name}.mortality", product.mortality
        for key, block in product.yearly_rates():
            yield f"products.{name}.{key}", block
    for sensitivity in job.sensitivities:
        if sensitivity.mortality:
            yield "sensitivities.mortality", sensitivity.mortality


def schedule_files(job: Job) -> Iterator[tuple[str, ScheduleFile]]:
    """Every schedule table, with its key's name in the job."""
    for name, product in job.products.items():
        for key, given in product.schedules():
            if isinstance(given, ScheduleFile):
                yield f"products.{name}.{key}", given
    for sensitivity in job.sensitivities:
        for shock in (sensitivity, *(sensitivity.currencies or {}).values()):
            if isinstance(shift := getattr(shock, "rate_shift", None), ScheduleFile):
                yield "sensitivities.rate_shift", shift


def _keys_of(product: Product) -> list[str]:
    """The portfolio columns that choose a row of its schedule tables."""
    tables = [given for _, given in product.schedules() if isinstance(given, ScheduleFile)]
    names = (column_name(name) for table in tables for name in table.key_columns)
    return [name for name in names if name not in OWN_KEYS]


def classes_of(job: Job) -> tuple[str, ...]:
    """The portfolio columns that choose a table, or a row of one."""
    by_age = [column_name(block.by) for _, block in table_blocks(job) if block.by]
    keys = [name for product in job.products.values() for name in _keys_of(product)]
    seconds = [name for product in job.products.values() for name in _second_classes(product, job)]
    return tuple(dict.fromkeys(by_age + keys + seconds))


def set_columns(job: Job) -> tuple[str, ...]:
    """The portfolio columns that divide the sets of an IFRS 17 close."""
    return tuple(map(column_name, job.ifrs17.sets)) if job.ifrs17 else ()


def _by_age(product: Product, job: Job) -> list[str]:
    """The portfolio columns that choose its tables by age."""
    shared = [job.mortality, *(sensitivity.mortality for sensitivity in job.sensitivities)]
    others = (block for _, block in product.yearly_rates())
    blocks = [*([product.mortality] if product.mortality else shared), *others]
    return [column_name(block.by) for block in blocks if block and block.by]


def _second_classes(product: Product, job: Job) -> list[str]:
    return list(map(second_class, _by_age(product, job))) if product.lives else []


def _columns_read(product: Product, job: Job) -> ProductColumns:
    causes, fund = ["death", *product.decrements], product.account and product.account.fund
    return ProductColumns(
        kind=str(product.kind),
        arrears=product.premium_timing == "arrears",
        loan_rate=any(
            isinstance(given, LoanCover) and given.loan == "annuity"
            for _, given in product.schedules()
        ),
        income=product.income is not None or product.kind == "annuity",
        responds=product.responds,
        keys=frozenset(_keys_of(product)),
        classes=frozenset(
            _by_age(product, job) + _keys_of(product) + _second_classes(product, job)
        ),
        lives=product.lives,
        continuing={code(name): causes.index(name) for name in product.continuing},
        fund=list(job.funds).index(fund) if fund else -1,
        treaty=product.reinsurance is not None,
    )


def _absent_results(job: Job) -> frozenset[str]:
    has = {
        "options": any(product.responds for product in job.products.values()),
        "accounts": job.has_accounts,
        "treaties": any(product.reinsurance for product in job.products.values()),
        "currencies": job.currencies,
    }
    return frozenset(name for what, names in ONLY_WITH.items() if not has[what] for name in names)


def _require_known_columns(job: Job, layout: Layout) -> None:
    for block, keys in (("columns", job.columns), ("defaults", job.defaults)):
        for name in set(map(column_name, keys)) - set(known := layout.wanted):
            if name in FURTHER:
                raise InputError(
                    f"{job._file}: {block}: {name} needs a job with {FURTHER[name].needs}."
                )
            advice = suggest(name, known) or f" The keys here are {listing(known, 30)}."
            raise InputError(f"{job._file}: {block}: unknown key '{name}'.{advice}")


def _booking(job: Job, group_by: tuple[str, ...]) -> Booking | None:
    if (block := job.booked) is None:
        return None
    by_spelling = {plain(name): name for name in group_by}
    for name in block.by or ():
        if plain(name) not in by_spelling:
            raise InputError(
                f"{job._file}: booked.by names '{name}', which is not in group_by "
                f"({listing(group_by) or 'none'}). Add it there."
            )
    by = group_by if block.by is None else dict.fromkeys(by_spelling[plain(n)] for n in block.by)
    return Booking(
        tuple(map(job.basis_names.index, block.worst_of)), tuple(by), block.floor_at_zero
    )


def _as_text(filters: Mapping[str, list[Code]]) -> dict[str, tuple[str, ...]]:
    return {column_name(name): tuple(map(str, values)) for name, values in filters.items()}


def _conversion(name: str, entry: ColumnSource, job: Job) -> Conversion:
    where = f"{job._file}: columns.{name}"
    if (entry.scale, entry.offset) != (None, None):
        numeric = name in EVERY_COLUMN and EVERY_COLUMN[name].kind in ("whole", "number")
        if not numeric or name == "premium_frequency":
            raise InputError(f"{where} is not an amount or a period. Give it values, not a scale.")
        if getattr(job.format.scale, name, None) is not None:
            raise InputError(f"{where} has a scale in [format] too. Keep this one alone.")
    if entry.values is None:
        return Conversion(entry.scale, entry.offset)
    values = {code(value): str(meaning) for value, meaning in entry.values.items()}
    if len(values) < len(entry.values):
        raise InputError(f"{where}.values: two keys differ only in case or spacing. Keep one.")
    return Conversion(values=values)


def layout_of(job: Job) -> Layout:
    improves = any(isinstance(one, Mortality) and one.improvement for _, one in table_blocks(job))
    if improves and job.valuation_date is None:
        raise InputError(f"{job._file}: improvement needs calendar years. Set valuation_date.")
    group_by = tuple(map(column_name, job.group_by))
    for name in group_by:
        if name in RESERVED or name.startswith(("quantile_", "cte_")):
            raise InputError(
                f"{job._file}: group_by: the results have a column '{name}' of their own. Group "
                f'by another name, and map it in [columns]: {name}_group = "{name}".'
            )
    rates = {name: currency.exchange_rate for name, currency in job.currencies.items()}
    form, defaults = job.format, {column_name(name): one for name, one in job.defaults.items()}
    sources = {
        column_name(name): ColumnSource(column=entry) if isinstance(entry, str) else entry
        for name, entry in job.columns.items()
    }
    optional = {one for name, (_, *others) in DEFAULTED.items() for one in (name, *others)}
    layout = Layout(
        products=tuple(job.products),
        own_products=tuple(name for name, product in job.products.items() if name not in BUILT_IN),
        values_contract_premiums=job.reserve.method == "gross_premium",
        reads=tuple(_columns_read(product, job) for product in job.products.values()),
        plans={code(plan): name for plan, name in job.plans.items()},
        sexes={code(own): SEXES[code(sex)] for own, sex in job.sexes.items()},
        columns={name: entry.column for name, entry in sources.items()},
        conversions={name: _conversion(name, entry, job) for name, entry in sources.items()},
        defaults={name: one for name, one in defaults.items() if one != "" or name not in optional},
        stated=frozenset(defaults),
        group_by=group_by,
        classes=tuple(dict.fromkeys([*classes_of(job), *set_columns(job)])),
        where=_as_text(job.where),
        exclude=_as_text(job.exclude),
        ignored=frozenset(map(plain, job.ignore_columns)),
        valuation_date=job.valuation_date,
        daily=job.time_in_force == "daily",
        booking=_booking(job, group_by),
        nearest_birthday=job.age_basis == "nearest_birthday",
        improves=improves,
        simulates=job.simulation is not None,
        scales=form.scale.model_dump(exclude_none=True),
        options=form.options(
            "format",
            date_order=form.date_order,
            earliest_year=form.earliest_year,
            timezone=form.timezone,
            empty=tuple(form.empty),
            columns={name: one.model_dump(exclude_none=True) for name, one in form.columns.items()},
        ),
        absent_results=_absent_results(job),
        funds=tuple(job.funds),
        currencies={str(job.currency): 1.0, **rates} if rates else {},
    )
    _require_known_columns(job, layout)
    for name, value in layout.defaults.items():
        if name in layout.known and (wanted := _wanted(name, value, layout)):
            raise InputError(f"{job._file}: defaults.{name}: {value!r} is not {wanted}.")
    return layout


def _wanted(name: str, value: Default, layout: Layout) -> str | None:
    """What a default should have been; None if it is good."""
    kind, word = layout.known[name].kind, code(str(value))
    if kind == "id":
        return "allowed: every row needs its own policy_id"
    if name == "product":
        known = word in map(code, layout.products) or word in layout.plans
        return None if known else f"one of {listing(layout.products)}"
    if name in ("sex", "second_sex"):
        return None if word in {**SEXES, **layout.sexes} else "M or F"
    if kind == "text":
        return None
    if name == "premium_frequency":
        return None if value in (1, 2, 4, 12) or word in FREQUENCIES else "1, 2, 4 or 12"
    if kind == "date":
        return None if isinstance(value, datetime.date) else "a date such as 2026-12-31, unquoted"
    if not isinstance(value, int | float) or not 0 <= value <= limits.AMOUNT:
        return "a number of 0 or more"
    return "a whole number" if kind == "whole" and value % 1 else None
