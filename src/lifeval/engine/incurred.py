"""Expected flows in the month in which they are incurred, for accounting.

A benefit is incurred at the exit that causes it. What is paid later than that month's end counts
then, at its value on the mean curve. So the flows have the present value that the payments have.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifeval.arrays import Flags, Floats, Ints, distinct, runs, sums_by
from lifeval.contracts.payments import ENDS, Description
from lifeval.engine.compiling import compiled, helper
from lifeval.engine.holdings import Holdings
from lifeval.mortality.decrements import monthly_in_turn

# A flow at t is at the end of the month before it, or at the start of the next, or within that.
MONTH_END, MONTH_START, WITHIN = range(3)
_DUE, _EXIT, _AFTER_EXIT, _COVERED = range(4)
_WHEN = {"start": _DUE, "end": _DUE, "exit": _EXIT, "after_exit": _AFTER_EXIT, "covered": _COVERED}
_LIVES_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class Placing:
    """For each holding: its `group`, and the months by which it starts `earlier` than the valuation
    date. Its dues are at a month's end if `dues_end_month`, and else at the start of the next."""

    group: Ints
    earlier: Ints
    dues_end_month: Flags


class _Runs(NamedTuple):
    """Holdings that differ only in their amounts, with the sum of those for each leg."""

    life: Ints
    schedule: Ints
    duration: Ints
    months: Ints
    state: Ints
    first_due: Ints
    due_at: Ints
    origin: Ints
    group: Ints
    amounts: Floats


class _Legs(NamedTuple):
    """`units` is legs × schedules × months from issue, `since` legs × schedules, `shares` legs ×
    states, and `inflation` legs × the curve's months. An exit in each month of the policy year is
    paid so many months' `wait` after that month's start. `worth` is its value at that month's end:
    the month of the policy year in which the curve starts × the curve's months."""

    units: Floats
    when: Ints
    cause: Ints
    row: Ints
    since: Ints
    shares: Floats
    inflation: Floats
    term: Ints
    wait: Ints
    worth: Floats
    exit_at: int


def add_incurred(
    description: Description,
    rows: Sequence[int],
    holdings: Holdings,
    placing: Placing,
    curve: Floats,
    out: Floats,
) -> None:
    """Add to `out[group, row, timing, month from a holding's start]`. `rows` has each leg's, and
    `curve` the mean factors from the valuation date. Before that its first rate serves."""
    held, cell = holdings.within(description)
    if not description.legs or not len(held):
        return
    rules, states, lead = (
        description.decrements,
        description.states,
        int(placing.earlier[held].max()),
    )
    curve = np.append((curve[0] / curve[1]) ** np.arange(lead, 0, -1), curve)
    example, life = distinct([*rules.keys, description.cover])
    settled, ends = holdings.is_settled(held), placing.dues_end_month[held]
    first, run = distinct(
        [life[cell], cell, settled * 1, ends * 1, placing.earlier[held], placing.group[held]]
    )
    lives, names = holdings.lives[held], {leg.amount for leg in description.legs}
    sums = {name: sums_by(run, lives * holdings.amounts[name][held], len(first)) for name in names}
    own = cell[first]
    every = _Runs(
        life[own],
        description.schedule[own],
        description.duration[own],
        description.months_left[own],
        np.zeros_like(own) if states is None else states.start[own],
        settled[first] * 1,
        np.where(ends[first], MONTH_END, MONTH_START),
        lead - placing.earlier[held[first]],
        placing.group[held[first]],
        np.column_stack([sums[leg.amount] for leg in description.legs]),
    )
    after = np.full((len(rules.responses), 1), ENDS) if states is None else states.after
    legs = _legs(description, rows, after.shape[1], curve, lead)
    space = np.zeros((sum(after.shape), out.shape[-1] + 1))
    for some in runs(len(example), _LIVES_AT_ONCE):
        chosen = example[some]
        years = np.arange(-(-description.cover[chosen].max() // 12)) + np.zeros(
            (len(chosen), 1), int
        )
        chances = monthly_in_turn(rules.yearly(chosen, years), rules.combine, rules.fractional)
        part = slice(*every.life.searchsorted([some.start, some.stop]))
        block = _Runs._make(column[part] for column in every)
        _incur(
            block._replace(life=block.life - some.start), legs, chances, after, curve, space, out
        )


def _legs(
    description: Description, rows: Sequence[int], states: int, curve: Floats, lead: int
) -> _Legs:
    month, wait = np.arange(len(curve)), np.array(description.exit_dates) - np.arange(12)
    paid = month + wait[(np.arange(12)[:, None] + month) % 12]
    legs, always = description.legs, np.zeros_like(description.term)
    early = WITHIN if description.within_month else MONTH_START
    return _Legs(
        np.array([leg.units for leg in legs], float),
        np.array([_WHEN[leg.when] for leg in legs]),
        np.array([leg.cause or 0 for leg in legs]),
        np.array(rows),
        np.array([always if leg.since is None else leg.since for leg in legs]),
        np.array([leg.shares or (1.0,) * states for leg in legs]),
        (1 + np.array([leg.inflation for leg in legs]))[:, None] ** ((month - lead) / 12),
        description.term,
        wait,
        curve.take(paid, mode="clip") / curve.take(month + 1, mode="clip"),
        MONTH_END if description.exit_dates[0] else early,
    )


@compiled
def _incur(
    block: _Runs,
    legs: _Legs,
    chances: Floats,
    after: Ints,
    curve: Floats,
    space: Floats,
    out: Floats,
) -> None:
    states = after.shape[1]
    alive, leaving = space[:states], space[states:]
    followed, since = -1, 0
    for run in range(len(block.life)):
        schedule, duration, months = block.schedule[run], block.duration[run], block.months[run]
        # A life with one state has the same chances at a later duration, but for their scale.
        life, on = block.life[run], duration - since
        if life != followed or states > 1 or on < 0 or alive[0, on] < 1e-100:
            _follow(chances[life], duration, months, block.state[run], after, alive, leaving)
            followed, since, on = life, duration, 0
        scale, origin = 1.0 / alive[0, on] if on else 1.0, block.origin[run]
        factors, worth = curve[origin:], legs.worth[(duration - origin) % 12, origin:]
        for leg in range(len(legs.when)):
            amount, units = scale * block.amounts[run, leg], legs.units[leg, schedule, duration:]
            flows, exits = out[block.group[run], legs.row[leg]], leaving[legs.cause[leg], on:]
            if legs.when[leg] == _EXIT and legs.exit_at == MONTH_END:
                target, end = flows[MONTH_END, 1:], legs.term[schedule] - duration
                # In a last year that is broken, nothing is paid later than the term.
                whole = max(min(months, end - legs.term[schedule] % 12), 0)
                for t in range(whole):
                    target[t] += amount * units[t] * exits[t] * worth[t]
                for t in range(whole, months):
                    paid = min(t + legs.wait[(duration + t) % 12], end)
                    target[t] += amount * units[t] * exits[t] * factors[paid] / factors[t + 1]
            elif legs.when[leg] == _EXIT:
                target = flows[legs.exit_at]
                for t in range(months):
                    target[t] += amount * units[t] * exits[t]
            elif legs.when[leg] == _AFTER_EXIT:
                later = 0.0
                for t in range(months - 1, max(legs.since[leg, schedule] - duration, 0) - 1, -1):
                    later += units[t + 1] * factors[t + 1]
                    flows[MONTH_END, t + 1] += amount * exits[t] * later / factors[t + 1]
            else:
                due = legs.when[leg] == _DUE
                first = block.first_due[run] * due
                target = flows[block.due_at[run] if due else MONTH_START, first:]
                inflation = legs.inflation[leg, block.origin[run] + first :]
                for state in range(states):
                    share, there, each = (
                        amount * legs.shares[leg, state],
                        alive[state, on + first :],
                        units[first:],
                    )
                    for t in range(months + due - first):
                        target[t] += share * each[t] * there[t] * inflation[t]


@helper
def _follow(
    chances: Floats,
    duration: int,
    months: int,
    start: int,
    after: Ints,
    alive: Floats,
    leaving: Floats,
) -> None:
    """`alive[state, t]` at the start of month t, and `leaving[cause, t]` within it."""
    for state in range(len(alive)):
        alive[state, 0] = state == start
    if len(alive) == 1:
        staying = 1.0
        for t in range(months):
            for cause in range(len(leaving)):
                leaving[cause, t] = staying * chances[cause, duration + t]
                staying *= 1 - chances[cause, duration + t]
            alive[0, t + 1] = staying
        return
    for t in range(months):
        for state in range(len(alive)):
            alive[state, t + 1] = alive[state, t]
        for cause in range(len(leaving)):
            leaving[cause, t] = 0.0
            for state in range(len(alive)):
                moved, to = alive[state, t + 1] * chances[cause, duration + t], after[cause, state]
                alive[state, t + 1] -= moved
                if to == ENDS:
                    leaving[cause, t] += moved
                else:
                    alive[to, t + 1] += moved
