"""Parquet files with 128-bit integers, as Polars writes them.

Arrow will not open a file whose stored schema names such a type. With the width changed in a copy
of the footer it opens, takes those columns for bytes, and keeps the other columns' types.
"""

import base64
import io
import re
import struct
from collections.abc import Iterator
from typing import Any

import pyarrow.parquet as pq

# A Thrift key, then the length of its value, then the value.
_SCHEMA = re.compile(rb"ARROW:schema\x18[\x80-\xff]*[\x00-\x7f]([A-Za-z0-9+/=]+)")
# Positions in Arrow's Message.fbs and Schema.fbs.
_HEADER, _FIELDS, _NAME, _KIND, _TYPE, _CHILDREN, _WIDTH = 2, 1, 0, 2, 3, 5, 0
_INTEGER = 2


def readable_footer(file: Any) -> tuple[Any, list[str]]:
    """The file's metadata, and the names of the columns that hold such integers."""
    file.seek(-8, io.SEEK_END)
    size = int.from_bytes(file.read(4), "little")
    file.seek(-8 - size, io.SEEK_END)
    footer = file.read(size + 8)
    stored = _SCHEMA.search(footer)
    if stored is None:
        raise ValueError("its schema cannot be found")
    schema = bytearray(base64.b64decode(stored[1]))
    message = _follow(schema, 8 if schema.startswith(b"\xff" * 4) else 4)
    names = []
    for column in _tables(schema, _follow(schema, _slot(schema, message, _HEADER)), _FIELDS):
        if _narrow(schema, column):
            name = _follow(schema, _slot(schema, column, _NAME))
            names.append(schema[name + 4 : name + 4 + _number(schema, name)].decode())
    footer = footer.replace(stored[1], base64.b64encode(schema))
    return pq.read_metadata(io.BytesIO(b"PAR1" + footer)), names


def _narrow(schema: bytearray, column: int) -> bool:
    changed = [_narrow(schema, child) for child in _tables(schema, column, _CHILDREN)]
    if schema[_slot(schema, column, _KIND)] == _INTEGER:
        width = _slot(schema, _follow(schema, _slot(schema, column, _TYPE)), _WIDTH)
        if _number(schema, width) > 64:
            struct.pack_into("<i", schema, width, 64)
            return True
    return any(changed)


def _number(data: bytearray, position: int, form: str = "<i") -> int:
    return int(struct.unpack_from(form, data, position)[0])


def _follow(data: bytearray, position: int) -> int:
    return position + _number(data, position, "<I")


def _slot(data: bytearray, table: int, index: int) -> int:
    """Where a FlatBuffers table keeps a field; 0 if it has none."""
    offsets = table - _number(data, table)
    if 4 + 2 * index >= _number(data, offsets, "<H"):
        return 0
    offset = _number(data, offsets + 4 + 2 * index, "<H")
    return offset and table + offset


def _tables(data: bytearray, table: int, index: int) -> Iterator[int]:
    if slot := _slot(data, table, index):
        start = _follow(data, slot)
        for number in range(_number(data, start)):
            yield _follow(data, start + 4 + 4 * number)
