"""Drawing lifetimes and adding up their losses, compiled.

A life's loss is the present value of what was due up to its exit, plus that of the exit.
"""

from typing import NamedTuple

import numpy as np

from lifeval.arrays import Floats, Ints, Words
from lifeval.engine.compiling import compiled, helper
from lifeval.engine.paths.arrays import AFTER_EXIT, DUE, EXIT, Bundles, Legs, Paths
from lifeval.engine.paths.kernel import exit_date
from lifeval.engine.paths.sampling import scramble, uniform


class Lives(NamedTuple):
    """One entry for each holding. It stands for its row's `number` of lives where their draws
    fall within `width` of `low`. `offset` is added to each such loss."""

    key: Words
    number: Ints
    low: Floats
    width: Floats
    offset: Floats
    amounts: Floats
    months: Ints
    cell: Ints


class Chances(NamedTuple):
    """`below[cell, trial or 0, n]` is the chance of the first n outcomes, which are in order of
    period and then cause. The first period lacks the `elapsed` months."""

    below: Floats
    causes: int
    period: int
    elapsed: int


class Tables(NamedTuple):
    """Of the bundle in hand, by trial: `growth[t]` of the sum with bonus; `so_far[amount,
    row[amount, t]]`, the present value of the dues up to month t; and `later[leg, t]`, that of a
    leg's payments after it."""

    growth: Floats
    so_far: Floats
    row: Ints
    later: Floats


@compiled
def draw(
    bundles: Bundles,
    lives: Lives,
    chances: Chances,
    legs: Legs,
    paths: Paths,
    tables: Tables,
    first_trial: int,
    loss: Floats,
) -> None:
    """Add every life's loss to each trial's. A life has a SplitMix64 stream whose n-th word serves
    trial n, so a draw is the same whichever worker holds the row."""
    outcomes, by_trial = chances.below.shape[2] - 1, chances.below.shape[1] > 1
    for bundle in range(len(bundles.schedule)):
        schedule, duration = bundles.schedule[bundle], bundles.duration[bundle]
        _tabulate(bundles, bundle, legs, paths, len(loss), tables)
        for holding in range(bundles.first[bundle], bundles.first[bundle + 1]):
            amounts, months = lives.amounts[holding], lives.months[holding]
            low, scale = lives.low[holding], 1 / lives.width[holding]
            for life in range(lives.number[holding]):
                stream = scramble(lives.key[holding] ^ np.uint64(life))
                for trial in range(len(loss)):
                    u = (uniform(stream, first_trial + trial + 1) - low) * scale
                    if not 0 <= u < 1:
                        continue
                    below = chances.below[lives.cell[holding], trial * by_trial]
                    t, value = months, lives.offset[holding]
                    if u < below[outcomes]:
                        cause, time = _invert(below, u, chances)
                        if time < months:
                            t = int(time)
                            value += _exit(
                                legs, schedule, duration, cause, time, amounts, paths, tables, trial
                            )
                    for amount in range(len(amounts)):
                        value += (
                            amounts[amount] * tables.so_far[amount, tables.row[amount, t], trial]
                        )
                    loss[trial] += value


@helper
def _invert(below: Floats, u: float, chances: Chances) -> tuple[int, float]:
    """The cause of exit, and its time in months from the valuation date."""
    outcome, span = 0, len(below) - 1
    while span > 1:
        half = span >> 1
        outcome += half if below[outcome + half] <= u else 0
        span -= half
    period = outcome // chances.causes
    moment = (u - below[outcome]) / (below[outcome + 1] - below[outcome])
    start = max(period * chances.period - chances.elapsed, 0)
    end = (period + 1) * chances.period - chances.elapsed
    return outcome - period * chances.causes, min(start + moment * (end - start), end - 1e-9)


@helper
def _exit(
    legs: Legs,
    schedule: int,
    duration: int,
    cause: int,
    time: float,
    amounts: Floats,
    paths: Paths,
    tables: Tables,
    trial: int,
) -> float:
    """The present value of all that an exit brings."""
    t = int(time)
    k, value, continuing = duration + t, 0.0, 0
    date = exit_date(legs, schedule, k) - duration
    discount = paths.discount[date, trial]
    if legs.within_month:
        discount *= (paths.discount[t + 1, trial] / discount) ** (time - t)
    for leg in range(len(legs.kind)):
        if legs.cause[leg] == cause:
            amount = amounts[legs.amount[leg]]
            if legs.amount[leg] < legs.growing:
                amount *= tables.growth[t, trial]
            if legs.kind[leg] == EXIT:
                value += amount * legs.units[schedule, k, leg] * discount
            elif k >= legs.since[schedule, leg]:
                value += amount * tables.later[continuing, t, trial]
        continuing += legs.kind[leg] == AFTER_EXIT
    return value


@helper
def _tabulate(
    bundles: Bundles, bundle: int, legs: Legs, paths: Paths, trials: int, tables: Tables
) -> None:
    units, duration = legs.units[bundles.schedule[bundle]], bundles.duration[bundle]
    months, settled = bundles.months[bundle], bundles.settled[bundle]
    for t in range(months + 1):
        k, due = duration + t, t > 0 or not settled
        if legs.growing:
            bonus = due and k > 0 and k % 12 == 0
            for trial in range(trials):
                before = tables.growth[t - 1, trial] if t else 1.0
                tables.growth[t, trial] = before * (paths.growth[t, trial] if bonus else 1.0)
        for amount in range(len(tables.row)):
            unit, row = 0.0, tables.row[amount, t - 1] if t else 0
            for leg in range(len(legs.kind)):
                if due and legs.kind[leg] == DUE and legs.amount[leg] == amount:
                    unit += legs.sign[leg] * units[k, leg] * legs.inflation[t, leg]
            if unit:
                so_far, grows = tables.so_far[amount], amount < legs.growing
                for trial in range(trials):
                    value = (
                        unit
                        * paths.discount[t, trial]
                        * (tables.growth[t, trial] if grows else 1.0)
                    )
                    so_far[row + 1, trial] = so_far[row, trial] + value
            tables.row[amount, t] = row + (unit != 0)
    continuing = 0
    for leg in range(len(legs.kind)):
        if legs.kind[leg] == AFTER_EXIT:
            later = tables.later[continuing]
            for trial in range(trials):
                later[months, trial] = 0.0
            for t in range(months, 0, -1):
                for trial in range(trials):
                    later[t - 1, trial] = (
                        later[t, trial] + units[duration + t, leg] * paths.discount[t, trial]
                    )
            continuing += 1
