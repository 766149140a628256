"""The names of files to write, and CSV."""

import codecs
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from lifeval.errors import InputError
from lifeval.formats.columns import as_text
from lifeval.storage.places import Place


def ending_of(place: Place, *allowed: str) -> str:
    """The one of `allowed` in which the name ends."""
    for ending in allowed:
        if place.name.lower().endswith(ending):
            if place.local and place.is_folder():
                raise InputError(f"{place} is a folder. Give the name of a file to write.")
            return ending
    raise InputError(f"{place}: the name must end in {' or '.join(allowed)}.")


def _inert(column: Any) -> Any:
    """Text that a spreadsheet would run gains a leading apostrophe."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return column
    text = column.cast(pa.string()) if "string" in str(kind) else as_text(column)
    return pc.replace_substring_regex(
        text, r"^([\t\r]|[\s\p{Z}]*[=+\-@])", r"'\1", max_replacements=1
    )


def _with_comma(column: Any) -> Any:
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        return pc.replace_substring(column.cast(pa.string()), ".", ",")
    return column


def write_csv(
    schema: Any, batches: Iterable[Any], place: Place, decimal_comma: bool = False
) -> None:
    """In UTF-8 with a byte order mark, without which Excel misreads it. With a `decimal_comma`,
    semicolons part the cells."""
    names = _inert(pa.array(schema.names, pa.string())).to_pylist()

    def inert(batch: Any) -> Any:
        columns = map(_inert, batch.columns)
        return pa.table(list(map(_with_comma, columns) if decimal_comma else columns), names)

    place.parent.make_folder()
    with place.writing() as file:
        file.write(codecs.BOM_UTF8)
        options = csv.WriteOptions(delimiter=";" if decimal_comma else ",")
        with csv.CSVWriter(
            file, inert(schema.empty_table()).schema, write_options=options
        ) as writer:
            for batch in batches:
                writer.write_table(inert(batch))
