"""Finding repeated policy ids, through 64-bit hashes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lifeval.arrays import Ints, Words, runs, scramble
from lifeval.errors import counted
from lifeval.formats.columns import as_text, decoded, encoded
from lifeval.warning_codes import coded_warning

ID, ID_AND_PRODUCT = ("policy_id",), ("policy_id", "product")
HASH_VALUES = 2**64
# The ranges of values into which each partition cuts its hashes.
PARTITION_RANGES = 4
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
    start, length = offsets[:-1] - np.int64(offsets[0]), np.diff(offsets)
    return np.concatenate([_hashed(words, start[some], length[some]) for some in runs(len(ids))])


def _hashed(words: Words, start: Ints, left: Ints) -> Words:
    hashed = scramble(left.astype(np.uint64))
    if (width := int(left[0])) and (left == width).all():
        # The usual case, in which the words lie at even steps.
        for done in range(0, width, 8):
            hashed ^= words[start[0] + done :: width][: len(start)] & _MASKS[min(width - done, 8)]
            scramble(hashed)
        return hashed
    rows: Any = slice(None)
    while len(start):
        hashed[rows] = scramble(hashed[rows] ^ (words[start] & _MASKS.take(left, mode="clip")))
        start, left = start + 8, left - 8
        if not (longer := left > 0).all():
            rows, start, left = np.arange(len(hashed))[rows][longer], start[longer], left[longer]
    return hashed


def as_file(hashed: Words) -> tuple[bytes, list[int]]:
    """A partition's, with their `cuts`. The order of their first byte is enough for those."""
    ordered = hashed[(hashed >> np.uint64(56)).astype(np.uint8).argsort(kind="stable")]
    data = ordered.astype("<u8", copy=False).tobytes()
    return data, cuts(ordered, range(HASH_VALUES), PARTITION_RANGES)


def edges(values: range, ranges: int) -> list[int]:
    """The bounds of equal ranges of hash values."""
    width = values.stop - values.start
    return [values.start + width * number // ranges for number in range(ranges + 1)]


def cuts(ordered: Words, values: range, ranges: int) -> list[int]:
    """Where each of those ranges starts among sorted hashes, and where the last ends."""
    starts = np.array(edges(values, ranges)[:-1], np.uint64)
    return [*np.searchsorted(ordered, starts).tolist(), len(ordered)]


@dataclass(frozen=True)
class Repeats:
    """`rows` repeat an earlier row's id. Each example is a hash, and the first part that has it."""

    rows: int
    examples: tuple[tuple[int, int], ...]


def among(parts: Sequence[Words], ordered: Words | None = None) -> Repeats:
    """`ordered` is all the parts sorted together, if that is at hand."""
    if ordered is None:
        ordered = np.concatenate(parts)
        ordered.sort()
    again = ordered[1:][ordered[1:] == ordered[:-1]]
    examples = [
        (int(value), next(number for number, part in enumerate(parts) if value in part))
        for value in np.unique(again)[:EXAMPLES]
    ]
    return Repeats(len(again), tuple(examples))


def key_hashes(table: Any, columns: Sequence[str]) -> Words:
    """One for each row's cells in ID, or in ID_AND_PRODUCT."""
    hashed = hashes(table[columns[0]])
    for name in columns[1:]:
        codes, values = encoded(table[name])
        hashed = scramble(hashed + hashes(values)[codes])
    return hashed


def id_with(value: int, table: Any, columns: Sequence[str]) -> str | None:
    """That of the first row with this hash."""
    rows = np.flatnonzero(key_hashes(table, columns) == np.uint64(value))[:1]
    return str(as_text(table["policy_id"].take(rows))[0].as_py()) if len(rows) else None


class Repeated(NamedTuple):
    rows: int
    examples: list[str]


def search_in_memory(tables: Callable[[], Iterable[Any]], columns: Sequence[str]) -> Repeated:
    """`tables` gives the valued rows, a batch at a time."""
    found = among([np.zeros(0, np.uint64), *(key_hashes(table, columns) for table in tables())])
    examples: dict[int, str] = {}
    for table in tables() if found.rows else ():
        for value, _ in found.examples:
            if value not in examples and (name := id_with(value, table, columns)) is not None:
                examples[value] = name
    return Repeated(found.rows, sorted(examples.values()))


def repeats_and_warnings(search: Callable[[Sequence[str]], Repeated]) -> tuple[Repeated, list[str]]:
    """Rows that share an id and, among those, the rows that share their product too."""
    ids, warnings = search(ID), []
    if ids.rows and (same := search(ID_AND_PRODUCT)).rows:
        text = f"The same policy_id and product as an earlier row's are on {_some(same)}. Each row"
        text += " is valued, so this is a double count unless the policy has two such covers."
        warnings.append(coded_warning("repeated_policies", text))
    if ids.rows:
        text = (
            f"Repeated policy_id on {_some(ids)}. Each row is valued: check that they are riders,"
        )
        warnings.append(coded_warning("repeated_ids", f"{text} not double counts."))
    return ids, warnings


def _some(repeated: Repeated) -> str:
    return f"{counted(repeated.rows, 'valued row')}, such as {', '.join(repeated.examples)}"
