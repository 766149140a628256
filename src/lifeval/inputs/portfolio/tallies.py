"""Counts that add up over batches, for what can be said only of the whole portfolio."""

import json
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from lifeval.arrays import Flags, Floats, Labels, sums_by

# A column with more values than this is counted as a whole.
MOST_VALUES = 200
MANY = "(many values)"


@lru_cache(maxsize=4096)
def key(*parts: str) -> str:
    """As text, so that a counter can be stored as JSON."""
    return json.dumps(parts)


def under(tallies: Counter[str], *first: str) -> Iterator[tuple[list[str], float]]:
    """The rest of each key that starts so, with its count, in order of key."""
    start = f"{key(*first)[:-1]},"
    for text in sorted(text for text in tallies if text.startswith(start)):
        yield json.loads(text)[len(first) :], tallies[text]


def by_value(
    labels: Labels, rows: Flags, *first: str, weights: Floats | None = None
) -> dict[str, float]:
    """The number of `rows` with each value, or the sum of their weights."""
    codes = labels.codes[rows]
    counts = np.bincount(codes, minlength=len(labels.values))
    sums = counts if weights is None else sums_by(codes, weights[rows], len(counts))
    present = np.flatnonzero(counts).tolist()
    if len(present) > MOST_VALUES:
        return {key(*first, MANY): sums.sum().item()}
    totals: Counter[str] = Counter()
    for code in present:
        totals[key(*first, labels.values[code])] += sums[code].item()
    return dict(totals)
