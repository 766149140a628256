"""A book's rows as an Arrow table, in which they travel from one task to another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.arrays import Flags, Labels
from lifeval.contracts.policies import Book, Cells
from lifeval.formats.columns import labels
from lifeval.inputs.portfolio.layout import Layout

VALUED, REJECTED, EXCLUDED = range(3)
CLASS, GROUP = "class ", "group "
_WHOLE = (
    "frequency",
    "duration",
    "term",
    "premium_term",
    "issue_age",
    "issue_year",
    "sex",
    "deferment",
)
_AMOUNTS = "sum_assured", "premium", "count"
# Null where the row's product does not read them.
BORROWED = "loan_rate", "deferment"


def policy_columns(book: Book, layout: Layout) -> dict[str, Any]:
    """All that a valuation reads of each row, but its product. `duration` is null beside a date."""
    cells = book.cells.take(book.cell)
    dated = (
        np.zeros(len(book), np.bool_) if book.month_passed is None else ~np.isnan(book.month_passed)
    )

    def unread(reads: Sequence[bool]) -> Flags:
        return ~np.array(reads)[cells.product]

    columns = {name: pa.array(getattr(cells, name).astype(np.int16)) for name in _WHOLE}
    columns |= {name: pa.array(getattr(book, name), from_pandas=True) for name in _AMOUNTS}
    columns |= {
        "duration": pa.array(cells.duration.astype(np.int16), mask=dated),
        "issued": pa.array(cells.duration if book.issued is None else book.issued, mask=~dated),
        "rating": pa.array(cells.rating),
        "accrued_bonus": pa.array(book.sum_with_bonus - book.sum_assured),
        "loan_rate": pa.array(
            cells.loan_rate, mask=unread([each.loan_rate for each in layout.reads])
        ),
        "deferment": pa.array(cells.deferment, mask=unread([each.income for each in layout.reads])),
    }
    for name, written in cells.classes.items():
        codes = pa.array(
            written.codes, mask=unread([name in each.classes for each in layout.reads])
        )
        columns[CLASS + name] = pa.array(written.values, pa.string()).take(codes)
    return columns


def book_of(columns: dict[str, Any], products: Sequence[str]) -> Book:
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
    product = pc.index_in(columns["product"], pa.array(products)).to_numpy().astype(np.int64)
    whole = {name: values(name, np.int64) for name in _WHOLE}
    cells = Cells(
        product=product,
        **whole,
        loan_rate=values("loan_rate"),
        rating=values("rating"),
        classes=classes,
    )
    dated = columns["issued"].is_valid().to_numpy(zero_copy_only=False)
    return Book(
        cells,
        np.arange(len(cells)),
        sum_assured=values("sum_assured"),
        premium=values("premium", empty=np.nan),
        count=values("count"),
        accrued_bonus=values("accrued_bonus"),
        month_passed=np.where(dated, 0.0, np.nan),
        issued=values("issued", np.int64),
    )
