"""Array types, and the routines that several layers share."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

T = TypeVar("T")
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]


def distinct(columns: Sequence[NDArray[Any]]) -> tuple[Ints, Ints]:
    """Number the distinct rows of equally long columns, in sorted order.

    Returns the first row of each distinct value, and every row's number.
    """
    key, span = _as_one_key(columns)
    if span == 1:
        return key[:1].copy(), key
    if span <= 2 * len(key):
        # Few enough values to list them all, which spares the sort.
        first = np.full(span, len(key))
        np.minimum.at(first, key, np.arange(len(key)))
        present = first < len(key)
        return first[present], (np.cumsum(present) - 1)[key]
    order, starts = sorted_runs([key])
    number = np.empty(len(order), np.int64)
    number[order] = np.cumsum(starts) - 1
    return order[starts], number


def sorted_runs(columns: Sequence[NDArray[Any]]) -> tuple[Ints, Flags]:
    """The stable order of rows by these columns, and where in it each distinct value starts."""
    key, span = _as_one_key(columns)
    # numpy sorts 16-bit numbers by counting, which is several times faster than comparing.
    order = key.astype(np.uint16).argsort(kind="stable")
    for shift in range(16, (span - 1).bit_length(), 16):
        order = order[(key >> shift).astype(np.uint16)[order].argsort(kind="stable")]
    key, starts = key[order], np.ones(len(key), np.bool_)
    np.not_equal(key[1:], key[:-1], out=starts[1:])
    return order, starts


def _as_one_key(columns: Sequence[NDArray[Any]]) -> tuple[Ints, int]:
    """A number for each row that orders them as the columns do, and a bound on it."""
    key, span = np.zeros(len(columns[0]), np.int64), 1
    for column in columns if len(key) else ():
        if is_constant(column) or (low := column.min()) == (high := column.max()):
            continue
        if column.dtype.kind == "f":
            column = np.unique(column, return_inverse=True)[1]
            low, high = 0, column.max()
        width = int(high) - int(low) + 1
        if span * width > 2**62:
            first, key = distinct([key])
            span = len(first)
        key *= width
        key += column - low if low else column
        span *= width
    return key, span


def is_constant(column: NDArray[Any]) -> bool:
    """Whether it is one value, broadcast. Such a column costs nothing to keep or to select from."""
    return column.strides == (0,) and len(column) > 0


def constant(value: Any, size: int) -> NDArray[Any]:
    """Read-only, as from np.broadcast_to, which takes several times as long."""
    one = np.array(value)
    one.flags.writeable = False
    return np.ndarray(size, one.dtype, one, strides=(0,))


def is_one(column: NDArray[Any]) -> bool:
    return is_constant(column) and bool(column[0] == 1)


def times(values: Floats, factor: Floats) -> Floats:
    """Their product, which is `values` itself where the factor is a constant 1."""
    return values if is_one(factor) else values * factor


def runs(size: int, length: int = 16_384) -> Iterator[slice]:
    """Slices that cover `size` rows. Several steps on one are quicker, as it stays in the cache."""
    return (slice(start, start + length) for start in range(0, size, length))


def selected(column: NDArray[Any], rows: Ints) -> NDArray[Any]:
    if not is_constant(column):
        return column[rows]
    return column[: len(rows)] if len(rows) <= len(column) else constant(column[0], len(rows))


def sums_by(number: Ints, values: Floats, size: int) -> Floats:
    """The sum of the values that have each number below `size`."""
    return np.bincount(number, values, size).astype(float, copy=False)


def in_threads(function: Callable[[int], T], starts: range) -> list[T]:
    """Results in order. Worth it for large arrays, on which numpy lets go of the interpreter."""
    if len(starts) < 2:
        return list(map(function, starts))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(function, starts))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The concatenation of `arange(start, start + length)` for each pair."""
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before, lengths) + np.arange(lengths.sum())


def write_array(file: Any, array: NDArray[Any]) -> None:
    """As np.save, which would hide the cause of a failed write."""
    whole = array if array.flags.f_contiguous else np.ascontiguousarray(array)
    npy.write_array_header_1_0(file, npy.header_data_from_array_1_0(whole))
    file.write(whole.ravel("K").view(np.uint8).data)


def scramble(words: Words) -> Words:
    """Mix 64-bit words in place with the SplitMix64 finaliser, which is one-to-one."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words


@dataclass(frozen=True, eq=False)
class Labels:
    """A text column as codes into its distinct values. An empty cell has the value ''."""

    codes: Ints
    values: tuple[str, ...]
