"""From a batch of raw rows to a book: what each row means, or why it is rejected."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Flags, Floats, Ints, Labels, constant, selected, times
from lifeval.contracts.policies import (
    FOR_LIFE,
    STILL_IN_FORCE,
    USUAL,
    WHOLE_TERM,
    Book,
    Cells,
    second_class,
)
from lifeval.errors import InputError, listing
from lifeval.formats.columns import nulls
from lifeval.formats.names import code
from lifeval.formats.sheets import FAULT
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.blanks import count_blanks
from lifeval.inputs.portfolio.columns import COLUMNS, WATCHED, is_status
from lifeval.inputs.portfolio.currencies import currency_of
from lifeval.inputs.portfolio.exclusions import count_by_value, excluded_table, exclusions
from lifeval.inputs.portfolio.fields import Fields, given
from lifeval.inputs.portfolio.layout import Layout, ProductColumns
from lifeval.inputs.portfolio.lives import (
    count_second_lives,
    exits,
    second_labels,
    second_life,
    sex_of,
)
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
from lifeval.warning_codes import coded_warning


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
    product, sex, currency = _product(fields, tallies), sex_of(fields), currency_of(fields)
    sum_assured, count = fields.amount("sum_assured"), _count(fields)
    premium = fields.amount("premium", np.nan)
    cells, time = _cells(fields, overview, product, sex, currency)
    amounts = {
        "sum_assured": sum_assured,
        "premium": _yearly_premium(fields, premium, cells.frequency),
        "count": count,
        "accrued_bonus": fields.amount("accrued_bonus", 0.0)
        if fields.offered("accrued_bonus")
        else None,
        "month_passed": time.ahead,
        "issued": time.issued,
        "exchange_rate": fields.exchange_rate,
    }
    if "account_value" in layout.known:
        linked = _of_product(fields, product, lambda each: each.account)
        amounts["account_value"] = _account_value(fields, linked, amounts)
    if "ceded_share" in layout.known and fields.offered("ceded_share"):
        amounts["ceded_share"] = _ceded_share(
            fields, _of_product(fields, product, lambda p: p.treaty)
        )
    tallies.update(count_blanks(fields, cells, overview.present))
    tallies.update(count_second_lives(fields, cells))
    watched = _watched(fields, cells)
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
    notes = Counter({text: int((rows & good).sum()) for text, rows in fields.warned.items()})
    notes.update(date_warnings(fields))
    count_by_value(left_out, insured := times(sum_assured, count), tallies)
    excluded = excluded_table(left_out, fields, ids)
    keys = {"policy_id": ids, **keys}
    return Rows(book, keys, insured, rejections, excluded, is_excluded, watched, +notes, tallies)


def _watched(fields: Fields, cells: Cells) -> dict[str, Labels]:
    """By header. A row that has left is not taken as in force, so its status counts as empty."""
    watched = {}
    for name in (name for name in fields.batch.form.types if name.startswith(WATCHED)):
        cell, left = fields.text(name), is_status(name[1:]) & (cells.left_by != STILL_IN_FORCE)
        codes = np.where(left, len(cell.values), cell.codes)
        watched[name[1:]] = Labels(codes, (*cell.values, ""))
    return watched


def _of_product(fields: Fields, product: Ints, test: Callable[[ProductColumns], Any]) -> Flags:
    chosen = np.array(list(map(test, fields.layout.reads)), np.bool_)
    return chosen.take(product) if chosen.any() else np.zeros(fields.size, np.bool_)


def _cells(
    fields: Fields, overview: Overview, product: Ints, sex: Ints, currency: Ints
) -> tuple[Cells, TimeInForce]:
    """One for each row. What a row's product does not read is left at 0, so that more are alike."""
    of_product, known = partial(_of_product, fields, product), fields.layout.known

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
    linked = of_product(lambda each: each.account)
    require("term", needed := limited & ~annuity & ~linked)
    term, dated = term_months(fields, needed, limited)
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
    for name in filter(lambda name: second_class(name) in classes and "alive" in known, classes):
        classes[second_class(name)] = second_labels(classes[name], classes[second_class(name)])
    further = {name: constant(value, fields.size) for name, value in USUAL.items()}
    further["currency"] = currency
    if "alive" in known:
        last_survivor = of_product(lambda each: each.lives == "last_survivor")
        further |= second_life(fields, of_product(lambda each: each.lives), last_survivor)
    if "exit_cause" in known and fields.offered("exit_cause"):
        further |= exits(fields, product, time, deferment)
    if "fund" in known:
        require("premium", linked)
        require("account_value", linked)
        require("fund", of_product(lambda each: each.account and each.fund < 0))
        further["fund"] = _fund(fields, product, linked)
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
        **further,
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
    paid = fields.stored("instalment").values * frequency
    # Instalments often cost a little more than a yearly premium.
    fields.disagree("instalment", "premium", ~use & (paid > 0) & (abs(premium - paid) > paid / 4))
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


def _fund(fields: Fields, product: Ints, linked: Flags) -> Ints:
    names = fields.layout.funds
    numbers = {name: number for number, name in enumerate(names)}
    fund = fields.choice(
        "fund", numbers, linked, f"the job has {listing(names)}. Add it to [funds]"
    )
    fund = np.where(fund < 0, np.take([each.fund for each in fields.layout.reads], product), fund)
    fields.check(linked & (fund < 0), "fund", "fund is missing; give it, or set account.fund")
    return np.maximum(fund, 0)


def _account_value(fields: Fields, linked: Flags, amounts: Mapping[str, Any]) -> Floats:
    reason = "premium is missing, and an account's is never calculated; give 0 if none is paid"
    fields.check(linked & np.isnan(amounts["premium"]), "premium", reason)
    if (bonus := amounts["accrued_bonus"]) is not None:
        reason = "accrued_bonus is {}, but an account earns none; add it to account_value"
        fields.check(linked & (bonus > 0), "accrued_bonus", reason)
    return np.asarray(fields.amount("account_value", None, linked))


def _ceded_share(fields: Fields, reinsured: Flags) -> Floats:
    name = "ceded_share"
    share: Floats = fields.amount(name, np.nan, reinsured)
    fields.check(
        share > 1, name, f"{name} is {{}}; it is a decimal, so give it a scale in [columns]"
    )
    text = f"On {{}}, {name} is above 0 but the product has no reinsurance, so nothing is ceded."
    unused = ~reinsured & (fields.stored(name).values > 0)
    fields.warned[coded_warning("ceded_share_ignored", text)] = unused
    return np.where(reinsured, share, np.nan)


def _group_key(fields: Fields, name: str, kind: Any, cells: Cells) -> Any:
    """lifeval's own columns group by their meaning: 'pria' and 'M' are one group."""
    if name == "product":
        return pa.DictionaryArray.from_arrays(cells.product, list(fields.layout.products))
    if name == "currency" and fields.layout.currencies:
        return pa.DictionaryArray.from_arrays(
            np.array(cells.currency), list(fields.layout.currencies)
        )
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
