"""Simulated lifetimes: every life's time and cause of exit, drawn by inverse transform."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lifeval.arrays import Floats, Ints, Words, distinct, scramble
from lifeval.contracts.payments import Description
from lifeval.engine.exits import FIRST_CAUSE, STAYING, exit_chances
from lifeval.engine.holdings import Holdings
from lifeval.engine.paths.arrays import AFTER_EXIT, LANES, Bundles, amount_names, legs_of, paths_of
from lifeval.engine.paths.lifetimes import Chances, Lives, Tables, draw
from lifeval.engine.paths.sampling import GOLDEN
from lifeval.engine.paths.walker import Walker
from lifeval.mortality.decrements import period_months
from lifeval.rates.scenarios import ScenarioSet

_TRIALS_AT_ONCE = 256
_CHANCES_AT_ONCE = 400_000
_LIVES_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Draws:
    """One entry for each holding. Its `row` in the whole portfolio fixes its lives' draws.

    The holdings of one row divide the draws, from 0 to 1, among them: each takes `width` from
    `low`. `offset` is added to a life's loss.
    """

    row: Ints
    count: Floats
    low: Floats
    width: Floats
    offset: Floats


def simulate(
    description: Description,
    holdings: Holdings,
    draws: Draws,
    scenarios: ScenarioSet,
    trials: int,
    seed: int,
) -> Floats:
    """The loss of a description's holdings in each trial. Trials take the scenarios in turn."""
    loss = np.zeros(trials)
    if not description.legs:
        return loss
    if description.carries_state:
        return _month_by_month(description, holdings, draws, scenarios, trials, seed)
    held, cell = holdings.within(description)
    duration, left = description.duration[cell], description.months_left[cell]
    settled = holdings.is_settled(held)
    alike = distinct([duration % 12, duration, description.schedule[cell], settled * 1])[1]
    order = np.lexsort([cell, alike])
    held, cell, alike, left = (values[order] for values in (held, cell, alike, left))
    settled = settled[order]
    lives = Lives(
        _row_keys(draws.row[held], seed),
        draws.count[held].astype(np.int64),
        draws.low[held],
        draws.width[held],
        draws.offset[held],
        np.column_stack([holdings.amounts[name][held] for name in amount_names(description)]),
        left,
        cell,
    )
    legs, months = legs_of(description), max(int(left.max()), 1)
    tables = Tables(
        np.ones((months + 1, _TRIALS_AT_ONCE)),
        np.zeros((lives.amounts.shape[1], months + 2, _TRIALS_AT_ONCE)),
        np.zeros((lives.amounts.shape[1], months + 1), np.int64),
        np.zeros((int((legs.kind == AFTER_EXIT).sum()), months + 1, _TRIALS_AT_ONCE)),
    )
    for start in range(0, trials, _TRIALS_AT_ONCE):
        numbers = np.arange(start, min(start + _TRIALS_AT_ONCE, trials))
        discount = scenarios.factors(numbers % scenarios.count, months)
        paths, earned = paths_of(description, discount, len(numbers))
        adjustments = description.decrements.adjustments(earned)
        for block in _blocks(description, cell, len(numbers)):
            cells, place = np.unique(cell[block], return_inverse=True)
            first = np.flatnonzero(np.diff(alike[block], prepend=-1))
            example = cell[block][first]
            bundles = Bundles(
                np.append(first, len(place)),
                description.schedule[example],
                description.duration[example],
                np.maximum.reduceat(left[block], first),
                settled[block][first],
                first,
            )
            some = Lives._make(values[block] for values in lives)._replace(cell=place)
            chances = _chances(description, cells, adjustments)
            draw(bundles, some, chances, legs, paths, tables, start, loss[start : numbers[-1] + 1])
    return loss


def _row_keys(rows: Ints, seed: int) -> Words:
    key = scramble(np.array([seed + 1], np.uint64) * GOLDEN)
    return scramble(key + (rows.astype(np.uint64) + np.uint64(1)) * GOLDEN)


def _month_by_month(
    description: Description,
    holdings: Holdings,
    draws: Draws,
    scenarios: ScenarioSet,
    trials: int,
    seed: int,
) -> Floats:
    """No table of outcomes serves an account or a chain of states. So each life is a holding of
    its own, which is walked with a draw in every month."""
    held, loss = holdings.within(description)[0], np.zeros(trials)
    ends = np.cumsum(counts := draws.count[held].astype(np.int64))
    for first in range(0, ends[-1], _LIVES_AT_ONCE):
        number = np.arange(first, min(first + _LIVES_AT_ONCE, ends[-1]))
        place = ends.searchsorted(number, side="right")
        of, life = held[place], (number - (ends - counts)[place]).astype(np.uint64)
        amounts = {name: values[of] for name, values in holdings.amounts.items()}
        lives = Holdings(
            holdings.cells, holdings.cell[of], np.ones(len(of)), amounts, holdings.is_settled(of)
        )
        walker = Walker(description, lives, None)
        keys = scramble(_row_keys(draws.row[of], seed) ^ life)
        for start in range(0, trials, LANES):
            numbers = np.arange(start, min(start + LANES, trials))
            streams = partial(_streams, keys, numbers)
            for block, results in walker.blocks(
                scenarios, numbers % scenarios.count, False, streams
            ):
                some = walker.held[block.places]
                draw = (streams(some) >> np.uint64(11)) * 2.0**-53 - draws.low[of[some], None]
                here = (draw >= 0) & (draw < draws.width[of[some], None])
                own = results.loss.sum(axis=0).reshape(here.shape)
                loss[numbers] += (here * (own + draws.offset[of[some], None])).sum(axis=0)
    return loss


def _streams(keys: Words, trials: Ints, lives: Ints) -> Words:
    """Lives × trials."""
    return scramble(keys[lives, None] + (trials + 1).astype(np.uint64) * GOLDEN)


def _period(description: Description) -> int:
    rules = description.decrements
    return period_months(rules.combine, rules.fractional, len(rules.responses))


def _blocks(description: Description, cell: Ints, trials: int) -> Iterator[slice]:
    """Runs of holdings at one month of the policy year, whose cells' chances take little room."""
    responses = description.decrements.responses
    outcomes = len(responses) * (description.months_left.max() // _period(description) + 2)
    most_cells = max(_CHANCES_AT_ONCE // (outcomes * (trials if any(responses) else 1)), 1)
    run = np.cumsum(np.diff(cell, prepend=-1) != 0) // most_cells
    starts = np.flatnonzero(np.diff(12 * run + description.duration[cell] % 12, prepend=-1))
    return map(slice, starts, [*starts[1:], len(cell)])


def _chances(description: Description, cells: Ints, adjustments: list[Floats | None]) -> Chances:
    rules, period = description.decrements, _period(description)
    duration = description.duration[cells, None]
    elapsed, left = int(duration[0, 0] % 12), max(int(description.months_left[cells].max()), 1)
    years = duration // 12 + np.arange((elapsed + left + 11) // 12)
    rates = [rate[:, None] for rate in rules.yearly(cells, years)]
    for cause, (response, adjustment) in enumerate(zip(rules.responses, adjustments, strict=True)):
        if response is not None and adjustment is not None:
            starts = np.clip(12 * years[0] - duration[0], 0, len(adjustment) - 1)
            rates[cause] = response.rate(rates[cause], adjustment[starts].T)
    rates = [rate.reshape(-1, years.shape[1]) for rate in np.broadcast_arrays(*rates)]
    periods = years.shape[1] if period == 12 else left
    chances = exit_chances(rules, rates, period, elapsed, periods)
    below = np.zeros((len(rates[0]), periods * len(rates) + 1))
    by_outcome = chances[:, FIRST_CAUSE:].transpose(0, 2, 1).reshape(len(below), -1)
    np.cumsum(by_outcome, axis=1, out=below[:, 1:])
    # Where nobody stays, rounding in the sum must not leave room for a survivor.
    certain = chances[:, STAYING, -1] == 0
    below[certain] /= below[certain, -1:]
    return Chances(
        below.reshape(len(cells), -1, below.shape[1]), len(rates), period, elapsed % period
    )
