"""A book's rows as an Arrow table, in which they travel from one task to another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.arrays import Flags, Ints, Labels, constant
from lifeval.contracts.policies import USUAL, Book, Cells
from lifeval.formats.columns import labels
from lifeval.inputs.portfolio.layout import Layout

VALUED, REJECTED, EXCLUDED = range(3)
CLASS, GROUP = "class ", "group "
_WHOLE = "frequency", "term", "premium_term", "issue_age", "issue_year", "sex"
# Fields that are there only if the job reads a column.
_FURTHER = {
    "alive": ("second_age", "second_sex", "second_rating", "alive"),
    "exit_cause": ("left_by", "left_in"),
}
MONEY = "sum_assured", "premium", "accrued_bonus", "account_value"
# Null where the row's product does not read them.
BORROWED = "loan_rate", "deferment", "fund"


def policy_columns(book: Book, layout: Layout) -> dict[str, Any]:
    """All that a gross valuation reads of each row, but its product. `duration` is null beside a
    date, and `currency` is "" for the job's own."""
    cells = book.cells.take(book.cell)
    dated = (
        np.zeros(len(book), np.bool_) if book.month_passed is None else ~np.isnan(book.month_passed)
    )

    def unread(reads: Sequence[bool]) -> Flags:
        return ~np.array(reads)[cells.product]

    def named(values: Sequence[str], codes: Ints, reads: Sequence[bool]) -> Any:
        return pa.array(values, pa.string()).take(pa.array(codes, mask=unread(reads)))

    columns = {name: pa.array(getattr(cells, name).astype(np.int16)) for name in _WHOLE}
    columns |= {
        "sum_assured": pa.array(book.sum_assured),
        "premium": pa.array(book.premium, from_pandas=True),
        "count": pa.array(book.count),
        "duration": pa.array(cells.duration.astype(np.int16), mask=dated),
        "issued": pa.array(cells.duration if book.issued is None else book.issued, mask=~dated),
        "rating": pa.array(cells.rating),
        "accrued_bonus": pa.array(book.sum_with_bonus - book.sum_assured),
        "loan_rate": pa.array(
            cells.loan_rate, mask=unread([each.loan_rate for each in layout.reads])
        ),
        "deferment": pa.array(cells.deferment, mask=unread([each.income for each in layout.reads])),
    }
    for column in _FURTHER.keys() & layout.known.keys():
        columns |= {name: pa.array(getattr(cells, name)) for name in _FURTHER[column]}
    if book.account_value is not None:
        columns["account_value"] = pa.array(book.account_value)
        columns["fund"] = named(layout.funds, cells.fund, [each.account for each in layout.reads])
    if layout.currencies:
        columns["currency"] = pa.array(currency_names(layout)).take(cells.currency)
    for name, written in cells.classes.items():
        reads = [name in each.classes for each in layout.reads]
        columns[CLASS + name] = named(written.values, written.codes, reads)
    return dict(sorted(columns.items()))


def currency_names(layout: Layout) -> list[str]:
    return ["", *list(layout.currencies)[1:]]


def numbers_in(column: Any, names: Sequence[str]) -> Ints:
    """Each cell's place among the names; 0 where it has none."""
    found = pc.index_in(column, pa.array(names, pa.string())).fill_null(0)
    return np.asarray(found.to_numpy().astype(np.int64))


def book_of(columns: dict[str, Any], layout: Layout) -> Book:
    """The reverse. Dated rows have no duration until `rolling.at_date` gives them one."""

    def values(name: str, kind: type = float, empty: float = 0) -> Any:
        return (
            columns[name].fill_null(empty).to_numpy(zero_copy_only=False).astype(kind, copy=False)
        )

    classes: dict[str, Labels] = {
        name.removeprefix(CLASS): labels(column)
        for name, column in columns.items()
        if name.startswith(CLASS)
    }
    size = len(columns["product"])
    fields = {name: constant(usual, size) for name, usual in USUAL.items()}
    for name in (name for names in _FURTHER.values() for name in names if name in columns):
        fields[name] = values(name, type(USUAL[name]))
    texts = {"product": layout.products, "fund": layout.funds, "currency": currency_names(layout)}
    fields |= {name: numbers_in(columns[name], texts[name]) for name in texts if name in columns}
    fields |= {name: values(name, np.int64) for name in (*_WHOLE, "duration", "deferment")}
    dated = columns["issued"].is_valid().to_numpy(zero_copy_only=False)
    return Book(
        Cells(**fields, loan_rate=values("loan_rate"), rating=values("rating"), classes=classes),
        np.arange(size),
        sum_assured=values("sum_assured"),
        premium=values("premium", empty=np.nan),
        count=values("count"),
        accrued_bonus=values("accrued_bonus"),
        month_passed=np.where(dated, 0.0, np.nan),
        issued=values("issued", np.int64),
        account_value=values("account_value") if "account_value" in columns else None,
        ceded_share=values("ceded_share") if "ceded_share" in columns else None,
    )
