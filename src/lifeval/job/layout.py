"""Resolving what the job says about its portfolio."""

import datetime
from collections.abc import Iterator

from lifeval import limits
from lifeval.errors import InputError, listing, suggest
from lifeval.formats.names import code, plain
from lifeval.inputs.portfolio.layout import COLUMNS, Default, Layout
from lifeval.inputs.vocabulary import FREQUENCIES, SEXES
from lifeval.job.assumptions import Mortality, Tables
from lifeval.job.models import Job
from lifeval.results.schema import RESERVED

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
        for cause, block in product.decrements.items():
            yield f"products.{name}.decrements.{cause}", block
    for sensitivity in job.sensitivities:
        if sensitivity.mortality:
            yield "sensitivities.mortality", sensitivity.mortality


def classes_of(job: Job) -> tuple[str, ...]:
    """The portfolio columns that choose a table."""
    return tuple(dict.fromkeys(column_name(one.by) for _, one in table_blocks(job) if one.by))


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
    classes = classes_of(job)
    known = [*COLUMNS, *group_by, *classes]
    for block, keys in (("columns", job.columns), ("defaults", job.defaults)):
        for name in set(map(column_name, keys)) - set(known):
            advice = suggest(name, known) or f" The keys here are {listing(known, 30)}."
            raise InputError(f"{job._file}: {block}: unknown key '{name}'.{advice}")
    form = job.format
    layout = Layout(
        products=tuple(job.products),
        whole_life=tuple(product.kind == "whole_life" for product in job.products.values()),
        plans={code(plan): name for plan, name in job.plans.items()},
        sexes={code(own): SEXES[code(sex)] for own, sex in job.sexes.items()},
        columns={column_name(name): header for name, header in job.columns.items()},
        defaults={column_name(name): value for name, value in job.defaults.items()},
        group_by=group_by,
        classes=classes,
        valuation_date=job.valuation_date,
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
    )
    for name, value in layout.defaults.items():
        if name in COLUMNS and (wanted := _wanted(name, value, layout)):
            raise InputError(f"{job._file}: defaults.{name}: {value!r} is not {wanted}.")
    return layout


def _wanted(name: str, value: Default, layout: Layout) -> str | None:
    """What a default should have been; None if it is good."""
    kind, word = COLUMNS[name].kind, code(str(value))
    if kind == "id":
        return "allowed: every row needs its own policy_id"
    if name == "product":
        known = word in map(code, layout.products) or word in layout.plans
        return None if known else f"one of {listing(layout.products)}"
    if name == "sex":
        return None if word in {**SEXES, **layout.sexes} else "M or F"
    if name == "premium_frequency":
        return None if value in (1, 2, 4, 12) or word in FREQUENCIES else "1, 2, 4 or 12"
    if kind == "date":
        return None if isinstance(value, datetime.date) else "a date such as 2026-12-31, unquoted"
    if not isinstance(value, int | float) or not 0 <= value <= limits.AMOUNT:
        return "a number of 0 or more"
    return "a whole number" if kind == "whole" and value % 1 else None
