"""Random numbers for compiled loops, and walking one drawn life in place of its chances."""

import numpy as np

from lifeval.arrays import Floats, Words
from lifeval.engine.compiling import helper
from lifeval.engine.paths.arrays import Paths

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@helper
def scramble(word: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@helper
def uniform(stream: np.uint64, number: int) -> float:
    """A stream's n-th number, from 0 up to 1."""
    word = scramble(stream + np.uint64(number) * GOLDEN)
    return float(np.int64(word >> np.uint64(11)) * 2.0**-53)


@helper
def draw_exits(streams: Words, t: int, size: int, leaving: Floats, left: Floats) -> None:
    """One of the month's outcomes happens: its chance becomes 1, and the others 0. The causes of
    exit come first, and then `draw_outcome` serves each state of those who stay."""
    for i in range(size):
        left[i] = uniform(streams[i], 2 * t + 1)
    for cause in range(len(leaving)):
        draw_outcome(leaving[cause], size, left)


@helper
def draw_outcome(chance: Floats, size: int, left: Floats) -> None:
    """It happens if what is `left` of the month's draw falls within its chance."""
    for i in range(size):
        happens = 0.0 <= left[i] < chance[i]
        left[i] -= chance[i]
        chance[i] = happens


@helper
def draw_moment(streams: Words, t: int, size: int, paths: Paths) -> None:
    """For a benefit that is paid at once, its time within the month."""
    for i in range(size):
        start, end = paths.discount[t, i], paths.discount[t + 1, i]
        paths.on_exit[t, i] = start * (end / start) ** uniform(streams[i], 2 * t + 2)
