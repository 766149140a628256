"""From a batch of raw rows to a book: what each row means, or why it is rejected."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Flags, Floats, Ints, Labels, constant, selected, times
from lifeval.contracts.policies import FOR_LIFE, WHOLE_TERM, Book, Cells
from lifeval.errors import InputError, listing
from lifeval.formats.columns import nulls
from lifeval.formats.names import code
from lifeval.formats.sheets import FAULT
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.blanks import count_blanks
from lifeval.inputs.portfolio.columns import COLUMNS, WATCHED
from lifeval.inputs.portfolio.exclusions import count_by_value, excluded_table, exclusions
from lifeval.inputs.portfolio.fields import Fields, given
from lifeval.inputs.portfolio.layout import Layout, ProductColumns
from lifeval.inputs.portfolio.overview import Overview
from lifeval.inputs.portfolio.rejections import Rejection, Rejections
from lifeval.inputs.portfolio.tallies import by_value
from lifeval.inputs.portfolio.terms import premium_terms, term_months
from lifeval.inputs.portfolio.times import (
    TimeInForce,
    date_warnings,
    issue_age,
    time_in_force,
    with_issue_year,
)
from lifeval.inputs.vocabulary import SEXES
from lifeval.mortality.assumption import NO_SEX


@dataclass(frozen=True, eq=False)
class Rows:
    """`book` holds the rows that are good so far. `keys` (the id, product and group columns),
    `insured` (sum assured × count, 0 where unreadable) and `watched` cover every row of the batch.

    `notes` counts the rows that each warning concerns; `{}` in its text stands for that count.
    """

    book: Book
    keys: dict[str, Any]
    insured: Floats
    rejections: Rejections
    excluded: Any
    is_excluded: Flags
    watched: dict[str, Labels]
    notes: Counter[str]
    tallies: Counter[str]


def ids_of(batch: RawBatch, layout: Layout, overview: Overview) -> Any:
    return Fields(batch, layout, Rejections(batch)).key("policy_id", overview.keys["policy_id"])


def understand(batch: RawBatch, layout: Layout, overview: Overview) -> Rows:
    batch = with_issue_year(batch, layout)
    rejections = Rejections(batch)
    fields, good = Fields(batch, layout, rejections), rejections.good
    if batch.form.from_text and batch.table[FAULT].null_count < len(batch):
        faults = batch.table[FAULT]
        rows = np.flatnonzero(faults.is_valid().to_numpy())
        reason = "the row {}; put quotes round a cell that holds the delimiter"
        rejections.add(Rejection(rows, "", reason, faults.drop_null().to_pylist()))
    tallies: Counter[str] = Counter()
    left_out, is_excluded = list(exclusions(fields, good, tallies)), np.zeros(len(batch), np.bool_)
    for exclusion in left_out:
        is_excluded |= exclusion.rows
    good &= ~is_excluded

    ids = ids_of(batch, layout, overview)
    fields.check(nulls(ids), "policy_id", "policy_id is missing")
    product, sex = _product(fields, tallies), _sex(fields)
    sum_assured, count = fields.amount("sum_assured"), _count(fields)
    premium = fields.amount("premium", np.nan)
    cells, time = _cells(fields, overview, product, sex)
    amounts = {
        "sum_assured": sum_assured,
        "premium": _yearly_premium(fields, premium, cells.frequency),
        "count": count,
        "accrued_bonus": fields.amount("accrued_bonus", 0.0)
        if fields.offered("accrued_bonus")
        else None,
        "month_passed": time.ahead,
        "issued": time.issued,
    }
    keys = {
        name: _group_key(fields, name, kind, cells)
        for name, kind in overview.keys.items()
        if name != "policy_id"
    }
    if not good.all():
        cells = cells.take(rows := np.flatnonzero(good))
        amounts = {
            name: None if values is None else selected(values, rows)
            for name, values in amounts.items()
        }
    book = Book(*cells.distinct(), **amounts, daily=layout.daily)
    tallies.update(count_blanks(fields, product, overview.present))
    notes = Counter({text: int((rows & good).sum()) for text, rows in fields.warned.items()})
    notes.update(date_warnings(fields))
    count_by_value(left_out, insured := times(sum_assured, count), tallies)
    watched = {name[1:]: fields.text(name) for name in batch.form.types if name.startswith(WATCHED)}
    excluded = excluded_table(left_out, fields, ids)
    keys = {"policy_id": ids, **keys}
    return Rows(book, keys, insured, rejections, excluded, is_excluded, watched, +notes, tallies)


def _cells(
    fields: Fields, overview: Overview, product: Ints, sex: Ints
) -> tuple[Cells, TimeInForce]:
    """One for each row. What a row's product does not read is left at 0, so that more are alike."""

    def of_product(test: Callable[[ProductColumns], bool]) -> Flags:
        chosen = np.array(list(map(test, fields.layout.reads)))
        return chosen.take(product) if chosen.any() else np.zeros(fields.size, np.bool_)

    def require(name: str, rows: Flags) -> None:
        if name in overview.absent and (rows & fields.good).any():
            raise InputError(overview.absent[name])

    rating, age, time = (
        fields.amount("mortality_multiplier", 1.0),
        issue_age(fields),
        time_in_force(fields),
    )
    limited, annuity = (
        of_product(lambda each: each.kind != "whole_life"),
        of_product(lambda each: each.kind == "annuity"),
    )
    require("term", limited & ~annuity)
    term, dated = term_months(fields, limited & ~annuity, limited)
    past = (term != FOR_LIFE) & (time.months + (0 if time.ahead is None else time.ahead > 0) > term)
    for name, used in time.served.items():
        fields.check(past & used, name, f"the policy is past its term, going by its {name}: {{}}")
    deferment = _deferment(fields, of_product(lambda each: each.income), term)
    usual = np.where(annuity, np.maximum(deferment, 1), WHOLE_TERM) if annuity.any() else None
    frequency, premium_term = premium_terms(
        fields, term, dated, usual, of_product(lambda each: each.arrears)
    )
    require("loan_rate", loans := of_product(lambda each: each.loan_rate))
    classes = {}
    for name in fields.layout.classes:
        require(name, of_product(lambda each: name in each.keys))  # noqa: B023
        written, used = fields.text(name), of_product(lambda each: name in each.classes)  # noqa: B023
        classes[name] = Labels(written.codes * used, tuple(map(code, written.values)))
    cells = Cells(
        product=product,
        frequency=frequency,
        duration=time.months,
        term=term,
        premium_term=premium_term,
        issue_age=age,
        issue_year=time.issue_year,
        sex=sex,
        deferment=deferment,
        loan_rate=_loan_rate(fields, loans),
        rating=rating,
        classes=classes,
    )
    return cells, time


def _count(fields: Fields) -> Floats:
    count: Floats = fields.amount("count", 1.0)
    if fields.layout.simulates:
        reason = (
            f"count is {{}}; a simulation needs whole lives, at most {limits.SIMULATED_COUNT:,}"
        )
        fields.check((count != np.floor(count)) | (count > limits.SIMULATED_COUNT), "count", reason)
    return count


def _yearly_premium(fields: Fields, premium: Floats, frequency: Ints) -> Floats:
    """The premium or else, before any default of that, instalment × frequency."""
    if not fields.offered("instalment"):
        return premium
    use = np.isnan(premium) | (
        ~given(fields.stored("premium")) & given(fields.stored("instalment"))
    )
    return np.where(use, fields.amount("instalment", np.nan, use) * frequency, premium)


def _deferment(fields: Fields, use: Flags, term: Ints) -> Ints:
    name = "deferment_months"
    if not use.any():
        return constant(0, fields.size)
    months = fields.months(name, fields.filled(name), use)
    reason = f"{name} {{}} is not below the term, which counts from issue, so no income is paid"
    fields.check((term != FOR_LIFE) & (months >= term), name, reason)
    return months


def _loan_rate(fields: Fields, use: Flags) -> Floats:
    if not use.any():
        return constant(0.0, fields.size)
    rate: Floats = fields.amount("loan_rate", None, use)
    reason = "loan_rate is {}; rates are decimals, so set scale = { loan_rate = 0.01 } in [format]"
    fields.check(rate >= 1, "loan_rate", reason)
    return rate


def _product(fields: Fields, tallies: Counter[str]) -> Ints:
    layout, found = fields.layout, fields.text("product")
    numbers = {code(name): number for number, name in enumerate(layout.products)}
    numbers |= {plan: layout.products.index(name) for plan, name in layout.plans.items()}
    known = [numbers.get(code(value), -1) if value else -2 for value in found.values]
    product = np.take(known, found.codes)
    if min(known) < 0:
        fields.check(product == -2, "product", "product is missing")
        tallies.update(by_value(found, (product == -1) & fields.good, "unknown products"))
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
    sex = np.take(known, found.codes)
    if min(known) < 0:
        fields.check(sex < 0, "sex", "unknown sex '{}'; write M or F, or map it in [sexes]")
        sex = np.where(sex < 0, NO_SEX, sex)
    return sex


def _group_key(fields: Fields, name: str, kind: Any, cells: Cells) -> Any:
    """lifeval's own columns group by their meaning: 'pria' and 'M' are one group."""
    if name == "product":
        return pa.DictionaryArray.from_arrays(cells.product, list(fields.layout.products))
    if name == "sex":
        return pa.DictionaryArray.from_arrays(cells.sex, pa.array(["M", "F", None]))
    if name in ("issue_age", "premium_frequency"):
        return pa.array(cells.issue_age if name == "issue_age" else cells.frequency)
    if name not in COLUMNS or COLUMNS[name].added:
        return fields.key(name, kind)
    parsed = fields.filled(name)
    values = parsed.values
    unread = ~given(parsed) | ~np.isfinite(values) | (False if parsed.bad is None else parsed.bad)
    column = pa.array(values, mask=unread)
    return (column.cast(pa.int32()) if kind == pa.date32() else column).cast(kind, safe=False)
