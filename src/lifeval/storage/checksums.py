"""Checksums that show accidental damage. XXH3 keeps up with memory, where CRC-32 does not."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from xxhash import xxh3_64

from lifeval.storage.objects import BLOCK_BYTES
from lifeval.storage.places import Place

_LENGTH = 2 * xxh3_64().digest_size


class Summing:
    """Passes writes on to a file, and keeps their checksum."""

    closed = False

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._hash = file, xxh3_64()

    def write(self, data: Any) -> int:
        self._hash.update(data)
        return self._file.write(data)

    def flush(self) -> None:
        """Nothing reads the file before it is closed."""

    @property
    def checksum(self) -> str:
        return self._hash.hexdigest()


def of_bytes(data: bytes | memoryview) -> str:
    return xxh3_64(data).hexdigest()


def matches(place: Place, checksum: str) -> bool:
    """Whether the file is there, with this checksum."""
    found = xxh3_64()
    try:
        with place.open() as file:
            while block := file.read(BLOCK_BYTES):
                found.update(block)
    except FileNotFoundError:
        return False
    return found.hexdigest() == checksum


@contextmanager
def sealing(place: Place) -> Iterator[Summing]:
    """A file that will end in its own checksum."""
    with place.writing() as file:
        yield (summing := Summing(file))
        file.write(summing.checksum.encode())


def read_sealed(place: Place) -> memoryview | None:
    """What was written to `sealing`; None if that is gone or damaged."""
    try:
        stored = memoryview(place.read())
    except FileNotFoundError:
        return None
    data, seal = stored[:-_LENGTH], stored[-_LENGTH:]
    return data if of_bytes(data).encode() == seal else None
