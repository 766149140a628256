"""Finding repeated policy ids in a book of any size, through 64-bit hashes.

Each partition stores its sorted hashes. Ranges of hash values are then checked apart, so no
process holds them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Words, scramble
from lifeval.formats.columns import as_text, decoded
from lifeval.formats.parquet import read_table
from lifeval.storage.places import Place

BUCKETS = 1024
EXAMPLES = 5
_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)


def hashes(ids: Any) -> Words:
    """One hash for each id. There must be no nulls."""
    ids = decoded(ids)
    ids = getattr(ids, "storage", ids)
    if pa.types.is_integer(ids.type):
        return scramble(ids.to_numpy().astype(np.uint64))
    if len(ids) == 0:
        return np.zeros(0, np.uint64)
    ids = ids.cast(pa.binary()) if "binary" in str(ids.type) else ids.cast(pa.string())
    offsets = np.frombuffer(ids.buffers()[1], np.int32)[ids.offset : ids.offset + len(ids) + 1]
    data = np.zeros(offsets[-1] - offsets[0] + 8, np.uint8)
    data[:-8] = np.frombuffer(ids.buffers()[2], np.uint8)[offsets[0] : offsets[-1]]
    # Eight bytes from any position, as one word.
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    start, left = (offsets[:-1] - offsets[0]).astype(np.int64), np.diff(offsets).astype(np.int64)
    found = scramble(left.astype(np.uint64))
    rows: Any = slice(None)
    while len(start):
        found[rows] = scramble(found[rows] ^ (words[start] & _MASKS.take(left, mode="clip")))
        start, left = start + 8, left - 8
        if not (longer := left > 0).all():
            rows, start, left = np.arange(len(found))[rows][longer], start[longer], left[longer]
    return found


def bucket_starts(ordered: Words) -> list[int]:
    """Where each range of hash values starts among sorted hashes, and where the last ends."""
    edges = np.arange(BUCKETS, dtype=np.uint64) * np.uint64(2**64 // BUCKETS)
    return [*np.searchsorted(ordered, edges).tolist(), len(ordered)]


@dataclass(frozen=True)
class Repeats:
    """`rows` repeat an earlier row's id. Each example is a hash, and a partition that has it."""

    rows: int
    examples: tuple[tuple[int, int], ...]


def among(parts: Sequence[Words]) -> Repeats:
    ordered = np.concatenate(parts)
    ordered.sort()
    again = ordered[1:][ordered[1:] == ordered[:-1]]
    examples = [
        (int(value), next(number for number, part in enumerate(parts) if value in part))
        for value in np.unique(again)[:EXAMPLES]
    ]
    return Repeats(len(again), tuple(examples))


def in_files(stretches: Sequence[tuple[Place, int, int]]) -> Repeats:
    """Among the hashes from `start` to `stop` of each partition's file."""
    data = (
        file.read(8 * start, 8 * stop) if stop > start else b"" for file, start, stop in stretches
    )
    return among([np.frombuffer(one, "<u8") for one in data])


def id_with(value: int, ids: Any) -> str:
    return str(as_text(ids.slice(int((hashes(ids) == value).argmax()), 1))[0].as_py())


def id_in_part(value: int, part: Place) -> str:
    return id_with(value, read_table(part, ["policy_id"])["policy_id"])


def warning(rows: int, examples: Sequence[str]) -> list[str]:
    text = (
        f"Repeated policy_id on {rows:,} valued row{'s' * (rows != 1)}, such as "
        f"{', '.join(examples)}. Each row is valued: check that they are riders, not double counts."
    )
    return [text] if rows else []
