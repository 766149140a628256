"""Valid rows that may not say what was meant: counted batch by batch, and worded at the end."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from lifeval.arrays import Flags, Floats, Labels, distinct, times
from lifeval.contracts.contract import Contract
from lifeval.contracts.decrements import YearlyRates, each_life
from lifeval.contracts.policies import FOR_LIFE, Book, Cells
from lifeval.contracts.schedules import NOTHING, ByYear, key_of
from lifeval.contracts.terms import Terms
from lifeval.errors import counted, listing, suggest
from lifeval.formats.names import code
from lifeval.inputs.portfolio import tallies
from lifeval.inputs.portfolio.blanks import blank_warnings
from lifeval.inputs.portfolio.columns import is_currency
from lifeval.inputs.portfolio.exclusions import status_warnings
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.lives import second_life_warnings
from lifeval.valuation import outliers
from lifeval.valuation.accounts import run_empty_soon
from lifeval.valuation.basis import Basis
from lifeval.valuation.coverage import in_basis, schedule_tables
from lifeval.valuation.pricing import Prices
from lifeval.warning_codes import coded_warning

_DAILY = 'Set time_in_force = "daily".'
# Contract premiums outside these multiples of the calculated one are far from it. A quarter's or
# a month's instalment is under the first, and twelve times a year's premium over the second.
_LOW, _HIGH = 0.4, 10.0
_MOST_KEYS = 10


def row_notes(prices: Prices, numbers: Iterable[int]) -> Counter[str]:
    """The rows that each warning concerns; `{}` in its text stands for their count.

    Those of one basis are given for the bases with these `numbers`.
    """
    notes: Counter[str] = Counter()
    if not (bases := prices.bases) or not len(book := prices.book):
        return notes
    for number in numbers:
        basis = bases[number]
        for name in _scaled_down(prices.cells, basis):
            text = f"The dependent rates of '{name}' add to more than 1 before max_age"
            text += f"{in_basis(basis)}, and were scaled down in proportion."
            notes[coded_warning("rates_scaled_down", text)] = 1
        unsolved = np.isnan(prices.tariff(number).gross) & ~basis.has_account[prices.cells.product]
        if unsolved.any():
            text = f"No gross premium can pay the benefits of {{}}{in_basis(basis)}."
            text += " A premium that cannot be solved is null, and is left out of the totals."
            notes[coded_warning("no_premium_can_pay", text)] = int(unsolved[prices.row_entry].sum())
    if book.account_value is not None:
        text = "The account runs empty within a year on {} with premiums still to pay. Charges are "
        text += "never deferred here, so check the allocation, the charges and when_empty."
        notes[coded_warning("account_runs_empty", text)] = int(run_empty_soon(book, bases[0]).sum())
    rows = {"all": slice(None), "paid up": book.premium == 0}
    if book.month_passed is not None and not book.daily:
        rows |= {"dated": book.month_passed == 0, "days left": book.month_passed < 0}
    in_cell = {
        name: np.bincount(book.cell[chosen], minlength=len(book.cells))
        for name, chosen in rows.items()
    }
    for product, positions, cells in book.cells.by_product():
        for name, chosen, text in _cell_warnings(bases[0].contracts[product], cells, bases[0]):
            if name in in_cell:
                notes[text] += int(in_cell[name][positions] @ chosen)
    return +notes


def _scaled_down(cells: Cells, basis: Basis) -> Iterator[str]:
    for product, contract in enumerate(basis.contracts):
        if contract.combine == "dependent" and len(contract.causes) > 1:
            members = cells.take(cells.product == product)
            if (
                len(members)
                and YearlyRates(contract, Terms(members, contract.cover(members))).exceed_one()
            ):
                yield contract.name


def _cell_warnings(
    contract: Contract, cells: Cells, basis: Basis
) -> Iterator[tuple[str, Flags, str]]:
    """The kind of row that each concerns, in which cells, and the warning."""
    terms, every = Terms(cells, contract.cover(cells)), np.ones(len(cells), np.bool_)
    text = "The term runs past max_age on {}. Check that it is in years."
    yield "all", cells.term > terms.cover, coded_warning("term_past_max_age", text)
    text = "mortality_multiplier is 0 or above 20 on {}. It is a factor: 1 for a standard life, and"
    ratings = np.array([life.cells.rating for life in each_life(contract, terms)])
    odd = ((ratings == 0) | (ratings > 20)).any(axis=0)
    yield "all", odd, coded_warning("odd_rating", f"{text} 1.5 for 50% extra.")
    listed = contract.causes[0].benefit
    if isinstance(listed, ByYear) and 0 < listed.values[-1] < min(listed.values[:-1], default=0):
        text = f"The death_benefit of '{contract.name}' falls for {len(listed.values)} years, and "
        text += "then stays level for longer than that on {}. Extend the list, or for a loan write "
        text += 'death_benefit = { loan = "annuity" }.'
        short = (cells.term != FOR_LIFE) & (terms.cover > 24 * len(listed.values))
        yield "all", short, coded_warning("short_benefit_list", text)
    yield from (("all", *found) for found in _unknown_keys(contract, terms))
    if basis.method.reprices and contract.account is None:
        text = (
            f"The {basis.method.name} reserve counts future net premiums on {{}} marked as paid up"
        )
        yield (
            "paid up",
            every,
            coded_warning(
                "paid_up_ignored", f"{text} (premium 0). Give such policies their premium_term."
            ),
        )
    elif contract.refunds:
        text = (
            f"'{contract.name}' refunds premiums, and a premium of 0 erases that on {{}}. A paid-up"
        )
        yield (
            "paid up",
            every,
            coded_warning(
                "refund_erased", f"{text} policy keeps its premium, and gets a premium term."
            ),
        )
    matures = contract.maturity_benefit or contract.maturity_refund != NOTHING or contract.account
    if not (matures or contract.income):
        text = "In whole months, cover with days left is valued at nothing on {}."
        yield (
            "days left",
            cells.duration == terms.cover,
            coded_warning("days_left_unvalued", f"{text} {_DAILY}"),
        )
    text = "In whole months, a single premium due on the valuation date is taken as unpaid on {}."
    unpaid = terms.single_premium[:, 0] & (cells.duration == 0) & (not contract.arrears)
    yield "dated", unpaid, coded_warning("single_premium_unpaid", f"{text} {_DAILY}")


def _unknown_keys(contract: Contract, terms: Terms) -> Iterator[tuple[Flags, str]]:
    """Such rows are left only where the table has `missing`."""
    for what, table, months in schedule_tables(contract, terms):
        unknown = np.flatnonzero((table.rows(terms) == len(table.values) - 1) & (months > 0))
        if not len(unknown):
            continue
        some = Terms(terms.cells.take(unknown), terms.cover[unknown])
        first, key = distinct([key_of(some, name).codes for name in table.by])
        first = first[:_MOST_KEYS]
        examples = Terms(some.cells.take(first), some.cover[first])
        for number, words in enumerate(table.keys_in_words(examples)):
            cells = np.zeros(len(terms.cover), np.bool_)
            cells[unknown[np.minimum(key, _MOST_KEYS - 1) == number]] = True
            keys = ", ".join(words) + " or other keys" * (number == _MOST_KEYS - 1)
            text = f"On {{}}, the {what} is the value of missing in every year, as {table.source} "
            text += f"has no row for {keys}. Add that row, or correct the portfolio."
            yield cells, coded_warning("unknown_key", text)


def row_tallies(
    prices: Prices, ids: Any, watched: Mapping[str, Labels], valued: Flags
) -> Counter[str]:
    """Of the valued rows: the values of the watched columns, and each product's sizes and
    premiums."""
    counts: Counter[str] = Counter()
    for header, labels in watched.items():
        counts.update(tallies.by_value(labels, valued, "watched", header))
    if not (bases := prices.bases) or not len(book := prices.book):
        return counts
    names, product = [each.name for each in bases[0].contracts], book.cells.product[book.cell]
    counts.update(outliers.count_sizes(names, product, book, ids))
    kind = np.isnan(book.premium).astype(np.int8)
    if not bases[0].method.reprices and not kind.all():
        calculated = prices.tariff(0).gross_premium(prices.row_entry, book.sum_assured)
        kind[(book.premium < _LOW * calculated) & (book.premium > 0)] = 2
        kind[(book.premium > _HIGH * calculated) & (calculated > 0)] = 3
        if len(far := np.flatnonzero(kind > 1)):
            amounts = product[far], book.premium[far], calculated[far]
            counts.update(outliers.count_far_premiums(names, *amounts, ids.take(far)))
    totals = np.bincount(4 * product + kind)
    for number in np.flatnonzero(totals).tolist():
        parts = names[number // 4], ("near", "blank", "low", "high")[number % 4]
        counts[tallies.key("premiums", *parts)] = int(totals[number])
    insured = np.bincount(product, times(book.sum_assured, book.count))
    for number in np.flatnonzero(insured).tolist():
        counts[tallies.key("insured", names[number])] = insured[number].item()
    return counts


def count_currencies(book: Book, reserve: Floats, layout: Layout) -> dict[str, float]:
    """For `by_currency`."""
    names = tuple(layout.currencies)
    labels, every = Labels(book.cells.currency[book.cell], names), np.ones(len(book), np.bool_)
    weights = {"rows": None, "sum_assured": book.sum_assured * book.count, "reserve": reserve}
    counts: dict[str, float] = {}
    for what, values in weights.items():
        counts |= tallies.by_value(labels, every, "currency", what, weights=values)
    return counts


def by_currency(counts: Counter[str], layout: Layout) -> dict[str, dict[str, float]]:
    """What was valued in each, on the base basis and in the job's currency."""
    sums = "rows", "sum_assured", "reserve"
    return {
        name: {"exchange_rate": rate, **{n: counts[tallies.key("currency", n, name)] for n in sums}}
        for name, rate in layout.currencies.items()
    }


def by_product(counts: Counter[str]) -> dict[str, dict[str, float]]:
    """The rows and the sum assured that were valued."""
    rows: Counter[str] = Counter()
    for (product, _), count in tallies.under(counts, "premiums"):
        rows[product] += int(count)
    return {
        product: {"rows": count, "sum_assured": float(counts[tallies.key("insured", product)])}
        for product, count in rows.items()
    }


def worded(notes: Counter[str]) -> list[str]:
    return [text.replace("{}", counted(rows, "row"), 1) for text, rows in sorted(notes.items())]


def book_warnings(
    notes: Counter[str], counts: Counter[str], layout: Layout, valued: int, excluded: int
) -> Iterator[str]:
    """All warnings about a whole portfolio's rows."""
    yield from worded(notes)
    for column, values in layout.where.items():
        if column in layout.exclude:
            # A misspelling there leaves a value in neither list, which has its own warning.
            continue
        if unmet := [value for value in values if not counts[tallies.key("where", column, value)]]:
            text = f"No row has {column} = {listing(map(repr, unmet))}, which [where] keeps."
            yield coded_warning(
                "unmatched_where", f"{text} Check the spelling against the portfolio's."
            )
    yield from _watched_warnings(counts)
    yield from status_warnings(counts, layout)
    yield from blank_warnings(counts)
    yield from second_life_warnings(counts)
    premiums: dict[str, Counter[str]] = {}
    for (product, kind), rows in tallies.under(counts, "premiums"):
        premiums.setdefault(product, Counter())[kind] = int(rows)
    if layout.values_contract_premiums:
        yield from _premium_warnings(premiums)
    usual = [
        name for name, kinds in premiums.items() if kinds["near"] > kinds["low"] + kinds["high"]
    ]
    yield from outliers.outlier_warnings(counts, usual)
    for product in layout.own_products if premiums else ():
        near = get_close_matches(code(product), list(map(code, premiums)), 1, 0.8)
        if product not in premiums and near and product not in layout.plans.values():
            text = f"No row uses the product '{product}', so its block has no effect."
            text += suggest(product, premiums)
            yield coded_warning("unused_product", text)
    if excluded and not valued:
        yield coded_warning(
            "nothing_valued",
            f"[where] or [exclude] leaves out {counted(excluded, 'row')}, and none is valued, so "
            "the reserve is 0. Check them against the portfolio's values.",
        )


def _watched_warnings(counts: Counter[str]) -> Iterator[str]:
    columns: dict[str, dict[str, str]] = {}
    for (header, value), rows in tallies.under(counts, "watched"):
        if value:
            columns.setdefault(header, {})[code(value)] = f"{value} ({rows:,.0f})"
    for header, values in columns.items():
        seen = f"Column '{header}' has {listing(values.values(), 6)}"
        if len(values) > 1 and is_currency(header):
            text = f"{seen}, and the total adds amounts whatever their currency. Give their"
            yield coded_warning(
                "mixed_currencies", f"{text} rates in [currencies], or keep one with [where]."
            )
        elif len(values) > 1:
            text = f"{seen}, and all are valued as in force. Leave some out with [exclude] or"
            yield coded_warning(
                "status_column", f"{text} [where], or list the column in ignore_columns."
            )


def _premium_warnings(premiums: Mapping[str, Counter[str]]) -> Iterator[str]:
    """From each product's rows by the kind of their premium."""
    filled = {product: kinds.total() - kinds["blank"] for product, kinds in premiums.items()}
    for kind, share, size in (
        ("low", 0.3, f"under {_LOW:.0%} of"),
        ("high", 0.5, f"over {_HIGH:g} times"),
    ):
        far = [
            f"{kinds[kind]:,} of {counted(filled[name], 'row')} of '{name}'"
            for name, kinds in premiums.items()
            if kinds[kind] > share * filled[name] and kinds[kind] >= min(filled[name], 2)
        ]
        if far:
            yield coded_warning(
                "premiums_far",
                f"The premium is {size} the calculated one on {listing(far, 8)}. premium is for a "
                "year, and instalment for one payment: say in [columns] which the column is, and "
                "check its unit.",
            )
