"""Opening and writing Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lifeval.errors import InputError
from lifeval.storage.places import Place
from lifeval.storage.retries import retrying

_DAMAGE = ("thrift", "corrupt", "page header", "crc", "decompress", "parquet", "end of stream")


@contextmanager
def open_parquet(place: Place, dictionaries: Sequence[str] = ()) -> Iterator[Any]:
    """A ParquetFile that reads in bounded memory. Damage becomes a message that names the file."""
    with place.open_native() as file:
        try:
            yield pq.ParquetFile(
                file,
                read_dictionary=list(dictionaries) or None,
                buffer_size=1 << (20 if place.local else 23),
                pre_buffer=False,
                # In nanoseconds, an INT96 date such as 9999-12-31 wraps round.
                coerce_int96_timestamp_unit="ms",
                page_checksum_verification=True,
            )
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
            # Arrow reports a bad page as a bare OSError; storage's own have a number or a class.
            text = str(error).replace(place.name, "").lower()
            damaged = type(error) is OSError and not error.errno and any(w in text for w in _DAMAGE)
            if isinstance(error, OSError) and not damaged:
                raise
            raise InputError(
                f"{place} is truncated, damaged or not Parquet ({str(error).strip()}). Write or "
                "copy it again."
            ) from None


def writer_options(schema: Any) -> dict[str, Any]:
    """Amounts and ids seldom repeat, so a dictionary would cost time and save nothing."""
    repeating = [
        one.name for one in schema if not pa.types.is_floating(one.type) and one.name != "policy_id"
    ]
    return {"use_dictionary": repeating, "compression": "snappy"}


@contextmanager
def parquet_writer(place: Place, schema: Any, drafts: Place | None = None) -> Iterator[Any]:
    with (
        place.writing(drafts) as file,
        pq.ParquetWriter(file, schema, **writer_options(schema)) as writer,
    ):
        yield writer


def write_table(place: Place, table: Any) -> None:
    def once() -> None:
        with parquet_writer(place, table.schema) as writer:
            writer.write_table(table)

    retrying(once)


def read_table(place: Place, columns: Sequence[str] | None = None) -> Any:
    with open_parquet(place) as file:
        return file.read(columns, use_threads=False)
