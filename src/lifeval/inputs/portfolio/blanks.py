"""Empty cells among a product's filled ones, which would take lifeval's own default."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from lifeval.contracts.policies import Cells
from lifeval.errors import counted, listing
from lifeval.formats.columns import labels
from lifeval.inputs.portfolio import tallies
from lifeval.inputs.portfolio.batches import UNLISTED
from lifeval.inputs.portfolio.columns import DEFAULTED
from lifeval.inputs.portfolio.fields import Fields
from lifeval.inputs.portfolio.layout import Layout, ProductColumns
from lifeval.inputs.portfolio.terms import frequency_of
from lifeval.warning_codes import coded_warning


def _has_default(name: str, product: ProductColumns, layout: Layout) -> bool:
    only_some = {
        "premium": layout.values_contract_premiums,
        "term": product.kind == "annuity" or product.account,
        "second_mortality_multiplier": product.lives is not None,
        "alive": product.lives == "last_survivor",
        "fund": product.account,
        "ceded_share": product.treaty,
        "deferment_months": product.income,
    }
    return only_some.get(name, True)


def count_blanks(fields: Fields, cells: Cells, present: frozenset[str]) -> Counter[str]:
    """Of the good rows, by column and product. `present` are the columns that any file has."""
    layout, product, counts = fields.layout, cells.product, Counter[str]()
    for name, (_, *others) in DEFAULTED.items():
        ways = [way for way in (name, *others) if way in present]
        wanted = [_has_default(name, each, layout) for each in layout.reads if ways]
        if not any(wanted) or not layout.stated.isdisjoint([name, *others]):
            continue
        # 0 for a row that does not count, 1 for a blank and 2 for a filled cell.
        state = np.any([fields.is_filled(way) for way in ways], axis=0) + np.int8(1)
        state *= fields.good & (~frequency_of(fields)[1] if name == "premium_term" else True)
        if name in ("alive", "second_mortality_multiplier"):
            state *= cells.has_second
        rows = np.bincount(3 * product + state, minlength=3 * len(wanted)).reshape(-1, 3)
        for way in (way for way in ways if UNLISTED + way in fields.batch.table.column_names):
            codes, blank = labels(fields.batch.table[UNLISTED + way]), state == 1
            blank &= np.take(wanted, product)
            counts.update(tallies.by_value(codes, blank, "unlisted code", name))
        header = fields.batch.form.headers.get(ways[0], "")
        for number in np.flatnonzero(wanted).tolist():
            counts[tallies.key("blank", name, layout.products[number])] = int(rows[number, 1])
            counts[tallies.key("filled", name, layout.products[number])] = int(rows[number, 2])
        if header and layout.is_newer(ways[0], header) and ways[0] == name:
            counts[tallies.key("unasked", name, header)] = 1
    return +counts


def blank_warnings(counts: Counter[str]) -> Iterator[str]:
    for name, (meaning, *_) in DEFAULTED.items():
        unlisted = tallies.under(counts, "unlisted code", name)
        if codes := [f"{value} ({rows:,.0f})" for (value,), rows in unlisted if value]:
            text = f"The values of {name} in [columns] lack {listing(codes, 40)}. Those rows were "
            yield coded_warning("unlisted_code", f"{text}taken as {meaning}. Add each code.")
        blank = {
            product: int(rows)
            for (product,), rows in tallies.under(counts, "blank", name)
            if counts[tallies.key("filled", name, product)]
        }
        if not blank:
            continue
        subject = "The premium" if name == "premium" else name
        text = (
            f"{subject} is blank on {counted(sum(blank.values()), 'row')}, among filled ones of "
            f"{listing(blank, 8)}, and was taken as {meaning}. Fill it in, or give {name} in "
            '[defaults]: a value, or "" if that is meant.'
        )
        for (header,), _ in tallies.under(counts, "unasked", name):
            text += f' With a value, also write {name} = "{header}" in [columns].'
        yield coded_warning("premiums_blank" if name == "premium" else "blank_cells", text)
