"""What the readers of numbers, dates and text share: cleaning cells, and deciding a format."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lifeval.arrays import Flags, Ints, Labels
from lifeval.errors import InputError

# Marks a spreadsheet's own number in a column of text: its point is a decimal point. It is
# doubled where the cell shows as per cent, and so holds a decimal whatever its header says.
TYPED = "\x1f"
# Stands for a formula that has no result, and is followed by the name of its cell.
UNSOLVED = "#UNCALCULATED!"
_BLANKS = " \t\r\n\u00a0\u202f\u2007\u2009\u200b\ufeff"


@dataclass(frozen=True, eq=False)
class Parsed:
    """A column's `values`; they mean nothing where a cell is `empty` or `bad`. None: nowhere."""

    values: NDArray[Any]
    empty: Flags | None = None
    bad: Flags | None = None


@dataclass
class Evidence:
    """Example cells that fit only the first format, only the second, or both with two meanings.

    `signs` are examples of the kinds of cell that show whether a spreadsheet has damaged it.
    """

    examples: dict[str, str] = field(default_factory=dict)
    signs: dict[str, str] = field(default_factory=dict)

    def note(self, kind: str, example: str) -> None:
        self.examples.setdefault(kind, example)

    def sign(self, kind: str, text: Any, mask: Any) -> None:
        if (found := flags(mask)).any():
            self.signs.setdefault(kind, text[int(found.argmax())].as_py().lstrip(TYPED))


def single(column: Any) -> Any:
    """One contiguous array."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def value_type(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def is_text(kind: Any) -> bool:
    return str(value_type(kind)).removeprefix("large_").removesuffix("_view") in (
        "string",
        "binary",
    )


def decoded(column: Any) -> Any:
    column = single(column)
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def nulls(column: Any) -> Flags | None:
    if column.null_count == 0:
        return None
    return np.asarray(column.is_null().to_numpy(zero_copy_only=False))


def flags(mask: Any) -> Flags:
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False))


def trimmed(column: Any) -> Any:
    """Cells as text without surrounding blanks; an empty cell is ''."""
    column = decoded(column)
    if "binary" in str(column.type) or isinstance(column.type, pa.BaseExtensionType):
        column = pa.array(map(_printed, column.to_pylist()), pa.string())
    return pc.utf8_trim(column.cast(pa.string()), _BLANKS).fill_null("")


def _decimal(value: Any) -> str:
    text = f"{value:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _printed(value: Any) -> str | None:
    if not isinstance(value, bytes):
        return None if value is None else str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.hex()


def as_text(column: Any) -> Any:
    """Cells as people see them, without the spreadsheet mark."""
    column = decoded(column)
    if pa.types.is_decimal(column.type):
        return pa.array(
            ["" if one is None else _decimal(one) for one in column.to_pylist()], pa.string()
        )
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float32()) if column.type == pa.float16() else column
        whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**63))
        digits = pc.if_else(whole, column, 0.0).cast(pa.int64(), safe=False).cast(pa.string())
        column = pc.if_else(whole, digits, column.cast(pa.string()))
    return pc.utf8_ltrim(trimmed(column), TYPED)


def unsolved(file: object, cell: str) -> InputError:
    name = re.split(r"\W", cell.partition(UNSOLVED)[2])[0]
    return InputError(
        f"{file}, cell {name}: the formula has no saved result, "
        "as the workbook was never calculated. Open it in a spreadsheet program, recalculate it "
        "(Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it."
    )


def require_results(column: Any, file: object) -> None:
    if column.type == pa.string() and (marked := flags(pc.starts_with(column, UNSOLVED))).any():
        raise unsolved(file, column[int(marked.argmax())].as_py())


def encoded(column: Any) -> tuple[Ints, Any]:
    """Each cell's code, and the distinct values. An empty cell's value is null."""
    column = single(column)
    if pa.types.is_null(column.type):
        return np.zeros(len(column), np.int64), pa.nulls(1, pa.string())
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    codes, values = column.indices.cast(pa.int64()), column.dictionary
    if codes.null_count:
        codes = codes.fill_null(len(values))
        values = pa.concat_arrays([values, pa.nulls(1, values.type)])
    return codes.to_numpy(), values


def labels(column: Any) -> Labels:
    codes, values = encoded(column)
    return Labels(codes, tuple(as_text(values).to_pylist()))


def by_distinct(column: Any, parse: Callable[[Any], Parsed]) -> Parsed:
    """Parse each distinct text once."""
    codes, values = encoded(column)
    parsed = parse(trimmed(values))
    empty, bad = (
        mask[codes] if mask is not None and mask.any() else None
        for mask in (parsed.empty, parsed.bad)
    )
    return Parsed(parsed.values[codes], empty, bad)
