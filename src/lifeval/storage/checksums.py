"""Checksums that show accidental damage. CRC-32 is ten times as fast as SHA-256."""

import zlib
from typing import IO, Any

from lifeval.storage.objects import BLOCK_BYTES
from lifeval.storage.places import Place


def _text(size: int, crc: int) -> str:
    return f"{size:016x}{crc:08x}"


_LENGTH = len(_text(0, 0))


class Summing:
    """Passes writes on to a file, and keeps their checksum."""

    closed = False

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._size, self._crc = file, 0, 0

    def write(self, data: Any) -> int:
        self._size += memoryview(data).nbytes
        self._crc = zlib.crc32(data, self._crc)
        return self._file.write(data)

    @property
    def checksum(self) -> str:
        return _text(self._size, self._crc)


def of_bytes(data: bytes | memoryview) -> str:
    return _text(len(data), zlib.crc32(data))


def matches(place: Place, checksum: str) -> bool:
    """Whether the file is there, with this checksum."""
    size = crc = 0
    try:
        with place.open() as file:
            while block := file.read(BLOCK_BYTES):
                size, crc = size + len(block), zlib.crc32(block, crc)
    except FileNotFoundError:
        return False
    return _text(size, crc) == checksum


def write_sealed(place: Place, data: bytes) -> None:
    """Write a file that ends in its own checksum."""
    with place.writing() as file:
        file.write(data)
        file.write(of_bytes(data).encode())


def read_sealed(place: Place) -> bytes | None:
    """What `write_sealed` wrote; None if that is gone or damaged."""
    try:
        stored = place.read()
    except FileNotFoundError:
        return None
    data, seal = stored[:-_LENGTH], stored[-_LENGTH:]
    return data if of_bytes(data).encode() == seal else None
