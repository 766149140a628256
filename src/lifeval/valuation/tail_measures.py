"""Measures of a loss over equally likely scenarios or trials."""

import math
from collections.abc import Sequence

import numpy as np

from lifeval.arrays import Floats


def level_name(level: float) -> str:
    """0.995 as '99_5', the ending of its columns' names."""
    return f"{100 * level:.10g}".replace(".", "_")


def outcomes_needed(level: float) -> int:
    """The number of scenarios or trials that puts five beyond a level."""
    return math.ceil(round(5 / (1 - level), 6))


def tail_measures(losses: Floats, levels: Sequence[float]) -> dict[str, Floats]:
    """Quantile and tail mean (CTE) at each level, along the last axis.

    The quantile is the least loss that has `level` of the outcomes at or below it. The tail mean
    averages the worst 1 − level of them, the outcome on the boundary counting in part.
    """
    ordered, size = np.sort(losses, axis=-1), losses.shape[-1]
    measures = {}
    for level in levels:
        rank = max(math.ceil(round(level * size, 9)), 1)
        quantile = ordered[..., rank - 1]
        excess = (ordered[..., rank:] - quantile[..., None]).sum(axis=-1)
        measures[f"quantile_{level_name(level)}"] = quantile
        measures[f"cte_{level_name(level)}"] = quantile + excess / (size * (1 - level))
    return measures
