"""From a batch of raw rows to a book: what each row means, or why it is rejected."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Flags, Floats, Ints, Labels
from lifeval.contracts.policies import Book, Cells
from lifeval.errors import InputError, listing
from lifeval.formats.columns import nulls
from lifeval.formats.dates import has_early_day_numbers, looks_shifted
from lifeval.formats.names import code
from lifeval.formats.sheets import FAULT
from lifeval.inputs.portfolio import anniversaries
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.fields import Fields, given
from lifeval.inputs.portfolio.layout import COLUMNS, Layout
from lifeval.inputs.portfolio.overview import Overview
from lifeval.inputs.portfolio.rejections import Rejection, Rejections
from lifeval.inputs.vocabulary import SEXES, SINGLE_PREMIUM
from lifeval.mortality.assumption import NO_SEX


@dataclass(frozen=True, eq=False)
class Rows:
    """`book` holds the rows that are good so far. `keys` (the id, product and group columns) and
    `insured` (sum assured × count, 0 where unreadable) cover every row of the batch."""

    book: Book
    keys: dict[str, Any]
    insured: Floats
    rejections: Rejections
    warnings: list[str]


def ids_of(batch: RawBatch, layout: Layout, overview: Overview) -> Any:
    return Fields(batch, layout, Rejections(batch)).key("policy_id", overview.keys["policy_id"])


def understand(batch: RawBatch, layout: Layout, overview: Overview) -> Rows:
    rejections = Rejections(batch)
    fields, check = Fields(batch, layout, rejections), rejections.check
    if batch.form.from_text and batch.table[FAULT].null_count < len(batch):
        faults = batch.table[FAULT]
        rows = np.flatnonzero(faults.is_valid().to_numpy())
        reason = "the row {}; put quotes round a cell that holds the delimiter"
        rejections.add(Rejection(rows, "", reason, faults.drop_null().to_pylist()))
    ids = ids_of(batch, layout, overview)
    check(nulls(ids), "policy_id", "policy_id is missing")
    product, sex = _product(fields), _sex(fields)
    sum_assured, count = fields.amount("sum_assured"), fields.amount("count", 1.0)
    if layout.simulates:
        reason = (
            f"count is {{}}; a simulation needs whole lives, at most {limits.SIMULATED_COUNT:,}"
        )
        check((count != np.floor(count)) | (count > limits.SIMULATED_COUNT), "count", reason)
    premium, rating = fields.amount("premium", np.nan), fields.amount("mortality_multiplier", 1.0)
    age = _issue_age(fields)
    duration, issue_year, duration_column = _duration(fields)

    limited = ~np.array(layout.whole_life)[product]
    stated = fields.filled("term")
    if "term" in overview.absent and (limited & rejections.good).any():
        raise InputError(overview.absent["term"])
    check(limited & ~given(stated), "term", "term is missing")
    term = fields.number("term", stated, limits.TERM, limited)
    check(limited & (term == 0), "term", "term is 0; it must be at least 1 year")
    past = limited & (duration > 12 * term)
    for name, used in duration_column.items():
        check(past & used, name, f"the policy is past its term, going by its {name}: {{}}")
    frequency, premium_term = _premium_terms(fields)
    name = "premium_term" if fields.has("premium_term") else "premium_term_months"
    check(limited & (premium_term > term), name, f"{name} {{}} is above the term")

    classes = {}
    for name in layout.classes:
        found = fields.text(name)
        classes[name] = Labels(found.codes, tuple(map(code, found.values)))
    cells = Cells(
        product,
        frequency,
        duration,
        12 * term,
        12 * premium_term,
        age,
        issue_year,
        sex,
        0 * age,
        0.0 * age,
        rating,
        classes,
    )
    keys = {
        name: _group_key(fields, name, kind, cells)
        for name, kind in overview.keys.items()
        if name != "policy_id"
    }
    good = rejections.good if rejections.found else slice(None)
    cells, cell = (cells.take(rejections.good) if rejections.found else cells).distinct()
    book = Book(cells, cell, sum_assured[good], premium[good], count[good])
    warnings = list(_doubtful_dates(fields))
    return Rows(book, {"policy_id": ids, **keys}, sum_assured * count, rejections, warnings)


def _product(fields: Fields) -> Ints:
    layout, found = fields.layout, fields.text("product")
    numbers = {code(name): number for number, name in enumerate(layout.products)}
    numbers |= {plan: layout.products.index(name) for plan, name in layout.plans.items()}
    known = [numbers.get(code(value), -1) if value else -2 for value in found.values]
    product = np.array(known)[found.codes]
    if min(known) < 0:
        fields.check(product == -2, "product", "product is missing")
        reason = f"unknown product '{{}}'; the job has {listing(layout.products)}"
        fields.check(product == -1, "product", f"{reason}. Add it, or map it in [plans]")
        product = np.maximum(product, 0)
    return product


def _sex(fields: Fields) -> Ints:
    found, own = fields.text("sex"), fields.layout.sexes
    spellings = [code(value) for value in found.values]
    if {"p", "w"} <= set(spellings) and "p" not in own:
        raise InputError(
            f"{fields.batch.spans[0][0]}: sex has both P and W, so P may be pria rather than "
            'perempuan. Say which in [sexes]: P = "M" and W = "F".'
        )
    known = [{**SEXES, **own}.get(one, -1) if one else NO_SEX for one in spellings]
    sex = np.array(known)[found.codes]
    if min(known) < 0:
        fields.check(sex < 0, "sex", "unknown sex '{}'; write M or F, or map it in [sexes]")
        sex = np.where(sex < 0, NO_SEX, sex)
    return sex


def _issue_age(fields: Fields) -> Ints:
    """The stated age, else the age from dates, else the default."""
    stated = fields.stored("issue_age")
    if stated.empty is None:
        age: Ints = fields.number("issue_age", stated, limits.AGE)
        return age
    born, issued = fields.filled("birth_date"), fields.filled("issue_date")
    dated = stated.empty & given(born) & given(issued)
    stated = fields.filled("issue_age")
    name = "birth_date" if fields.has("birth_date") and not fields.has("issue_age") else "issue_age"
    reason = "the age is missing: give issue_age, or birth_date with issue_date"
    fields.check(~dated & ~given(issued) & given(born) & ~given(stated), "issue_date", reason)
    fields.check(~dated & ~given(stated), name, reason)
    age = fields.number("issue_age", stated, limits.AGE, ~dated)
    if not dated.any():
        return age
    birth, issue = fields.date("birth_date", born, dated), fields.date("issue_date", issued, dated)
    fields.check(dated & (birth > issue), "birth_date", "birth_date {} is after the issue date")
    if fields.layout.valuation_date is not None:
        _require_issued(fields, issue, dated, fields.layout.valuation_date)
    from_dates = anniversaries.age_on(birth, issue, fields.layout.nearest_birthday)
    reason = f"birth_date {{}} gives an age above the limit of {limits.AGE}"
    fields.check(dated & (from_dates > limits.AGE), "birth_date", reason)
    return np.where(dated, from_dates, age)


def _require_issued(fields: Fields, issue: Ints, use: Flags, date: datetime.date) -> int:
    today = (date - datetime.date(1970, 1, 1)).days
    fields.check(use & (issue > today), "issue_date", "issue_date {} is after the valuation date")
    return today


def _duration(fields: Fields) -> tuple[Ints, Ints, dict[str, Flags]]:
    """Months in force, the issue year where it matters, and the rows that each column served."""
    layout, date = fields.layout, fields.layout.valuation_date
    names = [*(["issue_date"] if date else []), "duration_months", "duration"]
    months, year = np.zeros(fields.size, np.int64), np.zeros(fields.size, np.int64)
    lacking = np.ones(fields.size, np.bool_)
    served: dict[str, Flags] = {}
    # Any value in the file comes before any default.
    candidates = [(name, fields.stored) for name in names if fields.has(name)]
    candidates += [(name, fields.filled) for name in names if name in layout.defaults]
    for name, read in candidates:
        parsed = read(name)
        use = lacking & given(parsed)
        lacking &= ~use
        served[name] = served.get(name, False) | use
        if name == "issue_date" and date:
            issue = fields.date(name, parsed, use)
            months += use * anniversaries.months_in_force(
                issue, _require_issued(fields, issue, use, date)
            )
            if layout.improves:
                year += use * anniversaries.year_of(issue)
        else:
            unit = 12 if name == "duration" else 1
            found = unit * fields.number(name, parsed, 12 * limits.TERM / unit, use)
            months += found
            if layout.improves and date:
                year += use * ((12 * date.year + date.month - 1 - found) // 12)
    fields.check(lacking, candidates[0][0], f"{candidates[0][0]} is missing")
    return months, year, served


def _premium_terms(fields: Fields) -> tuple[Ints, Ints]:
    """Instalments a year, and years of premiums (0 for the whole term)."""
    years, stated = np.zeros(fields.size, np.int64), np.zeros(fields.size, np.bool_)
    for name, unit in (("premium_term", 1), ("premium_term_months", 12)):
        if fields.has(name) or name in fields.layout.defaults:
            parsed = fields.filled(name)
            use = given(parsed) & ~stated
            found = fields.number(name, parsed, unit * limits.TERM, use)
            reason = (
                f"{name} is 0; leave it empty for the whole term, or give {unit} for one premium"
            )
            fields.check(use & (found == 0), name, reason)
            fields.check(found % unit != 0, name, f"{name} is {{}}, not a whole number of years")
            years += found // unit
            stated |= use
    name = "premium_frequency"
    if not fields.has(name) and name not in fields.layout.defaults:
        return np.ones(fields.size, np.int64), years
    parsed = fields.filled(name)
    frequency = np.where(given(parsed), parsed.values, 1)
    single = (frequency == SINGLE_PREMIUM) & (parsed.bad is not None)
    if single.any():
        fields.check(single & (years > 1), name, f"{name} is '{{}}', but the premium term is not 1")
        frequency, years = np.where(single, 1, frequency), np.where(single, 1, years)
    valid = (frequency == 1) | (frequency == 2) | (frequency == 4) | (frequency == 12)
    fields.check(~valid, name, f"{name} is '{{}}'; it must be 1, 2, 4 or 12, or a word for one")
    return np.where(valid, frequency, 1).astype(np.int64), years


def _group_key(fields: Fields, name: str, kind: Any, cells: Cells) -> Any:
    """lifeval's own columns group by their meaning: 'pria' and 'M' are one group."""
    if name == "product":
        return pa.DictionaryArray.from_arrays(cells.product, list(fields.layout.products))
    if name == "sex":
        return pa.DictionaryArray.from_arrays(cells.sex, pa.array(["M", "F", None]))
    if name in ("issue_age", "premium_frequency"):
        return pa.array(cells.issue_age if name == "issue_age" else cells.frequency)
    if name not in COLUMNS:
        return fields.key(name, kind)
    parsed = fields.filled(name)
    values = parsed.values
    unread = ~given(parsed) | ~np.isfinite(values) | (False if parsed.bad is None else parsed.bad)
    column = pa.array(values, mask=unread)
    return (column.cast(pa.int32()) if kind == pa.date32() else column).cast(kind, safe=False)


def _doubtful_dates(fields: Fields) -> Iterator[str]:
    options, table = fields.layout.options, fields.batch.table
    for name in filter(fields.has, ("birth_date", "issue_date")):
        if options.timezone is None and looks_shifted(table[name]):
            yield (
                f"{name} holds UTC times that look like midnights of another zone, so its dates "
                f"may be a day early. If so, set {options.setting('timezone', 'Asia/Jakarta')}."
            )
    if fields.has("issue_date") and has_early_day_numbers(table["issue_date"]):
        yield (
            "issue_date holds day numbers that fall before 1969. They were counted from 1900, as "
            "in Excel. If they are from SAS or Unix, export them as dates."
        )
