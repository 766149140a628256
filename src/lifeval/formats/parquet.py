"""Opening and writing Parquet."""

import base64
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lifeval.errors import InputError, listing
from lifeval.formats.headers import unique
from lifeval.formats.wide_integers import readable_footer
from lifeval.storage.places import Place
from lifeval.storage.retries import retrying
from lifeval.warning_codes import coded_warning

_FEW_CELLS = 5
_DAMAGE = ("thrift", "corrupt", "page header", "crc", "decompress", "parquet", "end of stream")


def _reader(file: Any, place: Place, dictionaries: Sequence[str], metadata: Any = None) -> Any:
    return pq.ParquetFile(
        file,
        metadata=metadata,
        read_dictionary=list(dictionaries) or None,
        buffer_size=1 << (20 if place.local else 23),
        pre_buffer=False,
        # In nanoseconds, an INT96 date such as 9999-12-31 wraps round.
        coerce_int96_timestamp_unit="ms",
        page_checksum_verification=True,
    )


def _open(file: Any, place: Place, dictionaries: Sequence[str]) -> Any:
    names: list[str] = []
    try:
        reader = _reader(file, place, dictionaries)
    except pa.ArrowNotImplementedError as error:
        if "more than 64 bits" not in str(error):
            raise
        try:
            metadata, names = readable_footer(file)
        except (ValueError, IndexError, struct.error, RecursionError):
            raise error from None
        reader = _reader(file, place, dictionaries, metadata)
    reader.wide_integers = names
    return reader


@contextmanager
def open_parquet(place: Place, dictionaries: Sequence[str] = ()) -> Iterator[Any]:
    """A ParquetFile that reads in bounded memory. Damage becomes a message that names the file.

    Its `wide_integers` are the columns of 128-bit integers, which cannot be read as numbers.
    """
    with place.open_native() as file:
        try:
            yield _open(file, place, dictionaries)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, UnicodeError, OSError) as error:
            # Arrow reports a bad page as a bare OSError; storage's own have a number or a class.
            text = str(error).replace(place.name, "").lower()
            if "crypt" in text and not getattr(error, "errno", None) and "kms" not in text:
                raise InputError(
                    f"{place} is encrypted Parquet, which lifeval cannot read. Write a copy "
                    "without Parquet's own encryption."
                ) from None
            bare = type(error) is OSError and not error.errno
            damaged = bare and (place.local or any(word in text for word in _DAMAGE))
            if isinstance(error, OSError) and not damaged:
                raise
            raise InputError(
                f"{place} is truncated, damaged or not Parquet ({str(error).strip()}). Write or "
                "copy it again."
            ) from None


def named_ranges(schema: Any, rows: int) -> dict[str, tuple[int, int]]:
    """The start and step of each index that pandas stores as a range, in the metadata alone."""
    try:
        return {
            index["name"]: (index["start"], index["step"])
            for index in index_columns(schema)
            if isinstance(index, dict) and isinstance(index["name"], str)
            if index["name"] not in schema.names
            if len(range(index["start"], index["stop"], index["step"])) == rows
        }
    except (KeyError, TypeError, ValueError, OverflowError):
        return {}


def index_columns(schema: Any) -> list[Any]:
    try:
        return list((schema.pandas_metadata or {}).get("index_columns", []))
    except (AttributeError, TypeError, ValueError):
        return []


def read_plain_columns(place: Place, most_cells: int, warnings: list[str]) -> Any:
    """A whole file, with a pandas index as its first column. None if it has too many cells."""
    with open_parquet(place) as file:
        if file.metadata.num_rows * file.metadata.num_columns > most_cells:
            return None
        table, wide = file.read(), file.wide_integers
        table.validate(full=True)
    columns = [
        (name, pa.array(range(start, start + step * len(table), step), pa.int64()))
        for name, (start, step) in named_ranges(table.schema, len(table)).items()
    ]
    stored = zip(table.column_names, table.columns, strict=True)
    columns += sorted(stored, key=lambda pair: pair[0] != "__index_level_0__")
    odd = [name for name, column in columns if name in wide or pa.types.is_nested(column.type)]
    if odd:
        text = (
            f"{place}: not read, as they hold lists, records or 128-bit integers: {listing(odd)}."
        )
        warnings.append(coded_warning("columns_not_read", text))
    columns = [(name, column) for name, column in columns if name not in odd]
    return pa.table([column for _, column in columns], unique([name for name, _ in columns]))


def first_cells(table: Any) -> dict[str, list[str]]:
    """A few of each column, as text."""
    cells: dict[str, list[str]] = {}
    for name, column in zip(table.schema.names, table.slice(0, _FEW_CELLS).columns, strict=True):
        with suppress(ValueError, OverflowError, pa.ArrowException):
            cells[name] = [str(cell)[:80] for cell in column if cell.is_valid]
    return cells


def first_cells_in(file: Any, names: Sequence[str]) -> dict[str, list[str]]:
    """Of columns that may not be needed, so damage is no error. The footer's statistics would do,
    but Arrow ends the process on those of an encrypted column."""
    with suppress(OSError, ValueError, pa.ArrowException):
        for batch in file.iter_batches(_FEW_CELLS, [0], names, use_threads=False) if names else ():
            return first_cells(batch)
    return {}


def open_writer(file: Any, schema: Any, coded: Any = None) -> Any:
    """A writer of `schema`. It may be given tables of `coded`: the same, with some columns as
    dictionaries, which are quicker to write and are read back plain.

    Amounts and ids seldom repeat, so a dictionary would cost time and save nothing. Nor would the
    range of an amount let a reader skip any rows.
    """
    keys = [one.name for one in schema if not pa.types.is_floating(one.type)]
    writer = pq.ParquetWriter(
        file,
        schema if coded is None else coded,
        use_dictionary=[name for name in keys if name != "policy_id"],
        write_statistics=keys,
        write_batch_size=16_384,
        compression="snappy",
        store_schema=coded is None,
    )
    if coded is not None:
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(schema.serialize())})
    return writer


@contextmanager
def parquet_writer(place: Place, schema: Any, drafts: Place | None = None) -> Iterator[Any]:
    with place.writing(drafts) as file, open_writer(file, schema) as writer:
        yield writer


def write_table(place: Place, table: Any) -> None:
    def once() -> None:
        with parquet_writer(place, table.schema) as writer:
            writer.write_table(table)

    retrying(once)


def read_table(place: Place, columns: Sequence[str] | None = None) -> Any:
    with open_parquet(place) as file:
        return file.read(columns, use_threads=False)
