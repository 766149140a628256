"""What a walk adds up in each lane, from a bundle's start to its results."""

from typing import NamedTuple

from lifeval.arrays import Floats
from lifeval.engine.compiling import helper
from lifeval.engine.paths.arrays import AFTER_EXIT, Bundles, Legs
from lifeval.engine.paths.chances import Chances, Lanes, load

# Lanes are walked in whole multiples of this, which leaves vector loops no remainder.
VECTOR = 16
_ROUNDING = 64 * 2.0**-52


class Sums(NamedTuple):
    """By lane. The last of `amounts` is the number of lives, and the others include it.

    `so_far` is A, `claim` X_c, `square` E[L²], `present` each leg's part of E[L], and `loss` the
    gross and the ceded part. For a leg that is paid after exit, `later` is the value of its
    payments still ahead, and `owed` the expected amount to which they go.
    """

    amounts: Floats
    staying: Floats
    so_far: Floats
    claim: Floats
    square: Floats
    present: Floats
    loss: Floats
    later: Floats
    owed: Floats


class Results(NamedTuple):
    """`loss[gross or ceded, lane]` is by holding and then scenario; after `walk_means` it is not
    whole. The rest are summed over the scenarios: `present[leg, holding]` and, if they have room,
    `variance[holding]`, times the lives again, `flows[group, leg or lives, month]`, and
    `worth[month]`, the present value of each month's net flow."""

    loss: Floats
    present: Floats
    variance: Floats
    flows: Floats
    worth: Floats
    scenarios: int


@helper
def lanes_of(bundles: Bundles, bundle: int, scenarios: int) -> Lanes:
    used = (bundles.first[bundle + 1] - bundles.first[bundle]) * scenarios
    return Lanes(bundles.first[bundle], scenarios, used, -(-used // VECTOR) * VECTOR)


@helper
def start(amounts: Floats, legs: Legs, lanes: Lanes, now: Chances, sums: Sums) -> None:
    size = lanes.size
    for amount in range(len(amounts)):
        load(amounts[amount], lanes, sums.amounts[amount])
    for i in range(size):
        now.alive[i] = i < lanes.used
    for row in (sums.staying, sums.claim, sums.square, sums.loss[0], sums.loss[1]):
        _clear(row, size)
    for cause in range(len(now.leaving)):
        _clear(now.leaving[cause], size)
    for leg in legs.by_lane:
        _clear(sums.present[leg], size)
        if legs.kind[leg] == AFTER_EXIT:
            _clear(sums.later[leg], size)
            _clear(sums.owed[leg], size)


@helper
def _clear(row: Floats, size: int) -> None:
    for i in range(size):
        row[i] = 0.0


@helper
def store(legs: Legs, lanes: Lanes, sums: Sums, out: Results) -> None:
    for leg in legs.by_lane:
        present, sign = sums.present[leg], legs.sign[leg]
        loss = sums.loss[int(legs.gross[leg] != sign)]
        for i in range(lanes.size):
            loss[i] += sign * present[i]
        _add_by_holding(present, lanes, out.present[leg])
    for side in range(len(out.loss)):
        target = out.loss[side, lanes.first * lanes.scenarios :]
        for i in range(lanes.used):
            target[i] = sums.loss[side, i]


@helper
def store_variance(lanes: Lanes, alive: Floats, sums: Sums, out: Results) -> None:
    """Var(L) = E[(L − staying)²] − (E[L] − staying)². Rounding error alone counts as 0."""
    for i in range(lanes.size):
        square = sums.square[i] + alive[i] * sums.so_far[i] ** 2
        rest = square - (sums.loss[0, i] + sums.loss[1, i] - sums.staying[i]) ** 2
        noise = _ROUNDING * (square + _ROUNDING * sums.staying[i] ** 2)
        sums.square[i] = rest if rest > noise else 0.0
    _add_by_holding(sums.square, lanes, out.variance)


@helper
def _add_by_holding(by_lane: Floats, lanes: Lanes, by_holding: Floats) -> None:
    target, total = by_holding[lanes.first :], 0.0
    if lanes.scenarios > 1:
        for i in range(lanes.used):
            total += by_lane[i]
        target[0] += total
    else:
        for i in range(lanes.used):
            target[i] += by_lane[i]
