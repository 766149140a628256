"""A table of figures, which the terminal, the pages and the workbooks each draw in their way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from lifeval.report.wording import Unit, figure, group_name, percent

# A `change` is signed and in per cent; a `rate` is a decimal that is shown in per cent.
# `money` is in another currency than the table's, so it is never scaled.
Kind = Literal["text", "amount", "money", "count", "number", "change", "rate", "years"]


class Column(NamedTuple):
    header: str
    kind: Kind = "amount"


class Cell(NamedTuple):
    """A value of another kind than its column's."""

    value: Any
    kind: Kind


@dataclass(frozen=True)
class Table:
    """The first `keys` columns name a row. `rank` is the column by which rows are large.

    `total` is the last row without its keys, which are `total_name`. "" is a blank cell.
    """

    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    total: Sequence[Any] | None = None
    note: str = ""
    keys: int = 1
    rank: int | None = None
    total_name: str = "Total"

    def cells(self, row: Sequence[Any]) -> list[Cell]:
        return [
            value if isinstance(value, Cell) else Cell(value, column.kind)
            for value, column in zip(row, self.columns, strict=True)
        ]

    @property
    def total_row(self) -> list[Any] | None:
        if self.total is None:
            return None
        return [self.total_name, *[""] * (self.keys - 1), *self.total]

    def amounts(self) -> Iterator[float]:
        for row in filter(None, [*self.rows, self.total_row]):
            for value, kind in self.cells(row):
                if kind == "amount" and isinstance(value, int | float):
                    yield value


def key_columns(names: Sequence[str]) -> list[Column]:
    """With no names there is still a column, for the word Total."""
    return [Column(name, "text") for name in names or [""]]


class Text(NamedTuple):
    """`exact` is the figure in whole units, where `text` is scaled."""

    text: str
    exact: str = ""


@dataclass(frozen=True)
class Written:
    """A table as text, with its keys in one column.

    `left_out` counts the rows that are not there, and `words` marks the columns of text.
    """

    heading: str
    headers: list[str]
    rows: list[list[Text]]
    total: list[Text] | None
    left_out: int
    words: list[bool]
    note: str


def _text(cell: Cell, unit: Unit) -> Text:
    value, kind = cell
    if value is None or isinstance(value, str) or kind == "text":
        return Text(("" if kind == "text" else "n/a") if value is None else str(value))
    if kind == "amount":
        return Text(unit.text(value), figure(value) if unit.scale > 1 else "")
    if kind == "money":
        return Text(figure(value))
    if kind == "count":
        return Text(f"{value:,}")
    if kind == "rate":
        return Text(f"{value:.3%}")
    if kind in ("change", "years"):
        return Text(percent(value) if kind == "change" else f"{value:,.2f}")
    return Text(f"{value:.6f}" if abs(value) < 100 else figure(value))


def written(
    table: Table,
    currency: str | None,
    most: int | None,
    size: float,
    sort_above: int | None = None,
) -> Written:
    """A table of more than `most` rows, or than `sort_above`, starts with its largest.

    `size` is that of the book, where the amounts may be in millions; 0 keeps whole units.
    """
    rows, keys, rank = list(table.rows), table.keys, table.rank
    if rank is not None and len(rows) > (sort_above or most or len(rows)):
        rows.sort(key=lambda row: -abs(row[rank] or 0))
    amounts = list(table.amounts())
    unit = Unit.of(amounts, currency, size)

    def line(name: str, row: Sequence[Any]) -> list[Text]:
        return [Text(name), *(_text(cell, unit) for cell in table.cells(row)[keys:])]

    headers = [column.header for column in table.columns]
    return Written(
        heading=unit.heading(table.title) if amounts else table.title,
        headers=[" / ".join(headers[:keys]), *headers[keys:]],
        rows=[line(group_name(row[:keys]), row) for row in rows[:most]],
        total=None if table.total_row is None else line(table.total_name, table.total_row),
        left_out=len(rows) - len(rows[:most]),
        words=[True, *(column.kind == "text" for column in table.columns[keys:])],
        note=table.note,
    )
