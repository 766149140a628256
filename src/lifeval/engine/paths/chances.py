"""The chances of exit in each month, as in `engine/exits.py`, but a lane at a time."""

import math
from typing import NamedTuple

from lifeval.arrays import Flags, Floats, Ints
from lifeval.engine.compiling import helper


class Rates(NamedTuple):
    """`fixed[quantity, cause, year, holding]`, or where `place[cause, year, holding]` is not
    negative, `moved[quantity, place, lane]`. Years count from the one in progress.

    The first quantity is the cause's rate: monthly under a constant force, unless rates add up.
    The second is its weight in the total, for causes that act together. A cause `acts` unless
    all its rates are 0.
    """

    fixed: Floats
    moved: Floats
    place: Ints
    acts: Flags
    in_turn: bool
    add_up: bool
    uniform: bool


class Chances(NamedTuple):
    """By lane: `alive` is p, and `leaving[cause]` is e_c. The rest is working space."""

    alive: Floats
    leaving: Floats
    rate: Floats
    total: Floats
    weights: Floats


class Lanes(NamedTuple):
    """The `used` lanes are the `scenarios` of holding `first` or, with one scenario, the holdings
    from `first` on. Loops run to `size`, and the spare lanes hold nothing."""

    first: int
    scenarios: int
    used: int
    size: int


@helper
def load(by_holding: Floats, lanes: Lanes, target: Floats) -> None:
    values = by_holding[lanes.first :]
    if lanes.scenarios > 1:
        for i in range(lanes.used):
            target[i] = values[0]
    else:
        for i in range(lanes.used):
            target[i] = values[i]
    for i in range(lanes.used, lanes.size):
        target[i] = 0.0


@helper
def begin_year(rates: Rates, year: int, month: int, lanes: Lanes, now: Chances) -> None:
    """Take up a policy year's rates, from `month` of that year."""
    for cause in range(len(now.rate)):
        place = rates.place[cause, year, min(lanes.first, rates.place.shape[2] - 1)]
        for quantity in range(len(rates.fixed)):
            target = now.leaving[cause] if quantity else now.rate[cause]
            if place < 0:
                load(rates.fixed[quantity, cause, year], lanes, target)
            else:
                load(rates.moved[quantity, place], Lanes(0, 1, lanes.used, lanes.size), target)
    if not rates.in_turn:
        _share_out(rates, month, lanes.size, now)


@helper
def _share_out(rates: Rates, month: int, size: int, now: Chances) -> None:
    """For causes that act together, whose weights `leaving` holds at first.

    The total rate Q is Σ r or 1 − Π(1 − r), and each cause has a share of it by its weight. If
    exits are uniform, e_c = p · share · Q / (12 − month · Q) in each month left of the year. Under
    a constant force each month has the same Q, which is put as rates that act in turn.
    """
    total, weights, overlap = now.total, now.weights, 0.0 if rates.add_up else 1.0
    for i in range(size):
        total[i], weights[i] = now.rate[0, i], now.leaving[0, i]
    for cause in range(1, len(now.rate)):
        for i in range(size):
            total[i] = min(total[i] + now.rate[cause, i] * (1 - overlap * total[i]), 1.0)
            weights[i] += now.leaving[cause, i]
    if rates.uniform:
        for i in range(size):
            total[i] *= now.alive[i] / (12 - month * total[i])
    elif rates.add_up:
        for i in range(size):
            total[i] = -math.expm1(math.log1p(-total[i]) / 12)
    for i in range(size):
        weights[i] = total[i] / max(weights[i], 1e-300)
    for cause in range(len(now.rate)):
        for i in range(size):
            now.leaving[cause, i] *= weights[i]
    for cause in range(0 if rates.uniform else len(now.rate)):
        for i in range(size):
            total[i] = total[i] - now.leaving[cause - 1, i] if cause else 1.0
            now.rate[cause, i] = min(now.leaving[cause, i] / max(total[i], 1e-300), 1.0)


@helper
def leave(rates: Rates, month: int, size: int, now: Chances) -> None:
    """e_c in one month of the policy year, and p at its end."""
    alive = now.alive
    if rates.uniform and not rates.in_turn:
        for i in range(size):
            alive[i] = max(alive[i] - now.total[i], 0.0)
        return
    for cause in range(len(now.rate)):
        if not rates.acts[cause]:
            continue
        rate, leaving = now.rate[cause], now.leaving[cause]
        if rates.uniform:
            for i in range(size):
                leaving[i] = alive[i] * (rate[i] / (12 - month * rate[i]))
                alive[i] -= leaving[i]
        else:
            for i in range(size):
                leaving[i] = alive[i] * rate[i]
                alive[i] -= leaving[i]
