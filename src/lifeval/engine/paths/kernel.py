"""The walk through the months, compiled.

A lane is one holding in one scenario. The lanes of a bundle are one holding's scenarios or, where
there is one scenario, holdings that are paid in the same months. Every innermost loop runs over
lanes. With D the discount factor, and for months t = 0, 1, … from the valuation date:

    p       chance of being in force at t;  p = 1 at t = 0
    e_c     chance of exit by cause c in month t;  p ← p − Σ e_c
    A       present value of what has been due so far;  A ← A + due(t) · D(t)
    X_c     present value of what an exit by c brings, now and later

    E[L]    = Σ_t p · due(t) · D(t) + Σ_t Σ_c e_c · X_c
    E[L²]   = Σ_t Σ_c e_c · (A + X_c)² + p · A² at the end

A starts at minus the loss of a life that stays, so that a small variance keeps its digits.
"""

import math
from typing import NamedTuple

from lifeval.arrays import Floats, Ints
from lifeval.engine.paths.arrays import AFTER_EXIT, DUE, EXIT, Bundles, Legs, Paths
from lifeval.engine.paths.compiling import compiled, helper

# Lanes are walked in whole multiples of this, which leaves vector loops no remainder.
VECTOR = 16
_ROUNDING = 64 * 2.0**-52


class Rates(NamedTuple):
    """`fixed[quantity, cause, year, holding]`, or where `place[cause, year, holding]` is not
    negative, `moved[quantity, place, lane]`. Years count from the one in progress.

    The first quantity is the cause's rate: monthly under a constant force, unless rates add up.
    The second is its weight in the total, for causes that act together.
    """

    fixed: Floats
    moved: Floats
    place: Ints
    in_turn: bool
    add_up: bool
    uniform: bool


class Lanes(NamedTuple):
    """Working space; the last axis is the lane. The last of `amounts` is the number of lives, and
    the others include it. `later` and `owed` serve the legs that are paid after exit."""

    amounts: Floats
    alive: Floats
    rate: Floats
    weight: Floats
    leaving: Floats
    total: Floats
    staying: Floats
    so_far: Floats
    claim: Floats
    square: Floats
    present: Floats
    later: Floats
    owed: Floats


class Results(NamedTuple):
    """By holding and then scenario, `present[leg, lane]`. With `detail` also `variance[lane]`,
    times the lives again, and sums over lanes: `flows[group, leg or lives, month]`, `worth[month]`.
    """

    present: Floats
    variance: Floats
    flows: Floats
    worth: Floats
    scenarios: int
    detail: bool


@compiled
def walk(
    bundles: Bundles,
    amounts: Floats,
    legs: Legs,
    rates: Rates,
    paths: Paths,
    s: Lanes,
    out: Results,
) -> None:
    """`amounts` is amounts × holdings."""
    scenarios, count = out.scenarios, len(legs.kind)
    for bundle in range(len(bundles.schedule)):
        first, schedule = bundles.first[bundle], bundles.schedule[bundle]
        duration, months = bundles.duration[bundle], bundles.months[bundle]
        used = (bundles.first[bundle + 1] - first) * scenarios
        n = -(-used // VECTOR) * VECTOR
        flows, units, first_due = (
            out.flows[bundles.group[bundle]],
            legs.units[schedule],
            int(bundles.settled[bundle]),
        )
        _start(amounts, first, scenarios, used, n, s)
        for t in range(first_due, months + 1):
            for leg in range(count):
                unit = units[duration + t, leg] * legs.inflation[t, leg]
                if unit and legs.kind[leg] == AFTER_EXIT:
                    for i in range(n):
                        s.later[leg, i] += unit * paths.discount[t, i]
                elif unit and legs.kind[leg] == DUE and out.detail:
                    unit, amount = unit * legs.sign[leg], s.amounts[legs.amount[leg]]
                    for i in range(n):
                        s.staying[i] += unit * amount[i] * paths.discount[t, i]
        for i in range(n):
            s.so_far[i] = -s.staying[i]

        for t in range(months + 1):
            k = duration + t
            if t >= first_due:
                _pay_dues(legs, units[k], k, t, paths, n, s, flows, out)
            if out.detail and (t >= first_due or t < months):
                lives = 0.0
                for i in range(n):
                    lives += s.alive[i] * s.amounts[-1, i]
                flows[count, t] += lives
            if t == months:
                break
            if t == 0 or k % 12 == 0:
                _load_year(rates, k // 12 - duration // 12, first, scenarios, used, n, s)
                if not rates.in_turn:
                    _share_out(rates, k % 12, n, s)
            _leave(rates, k % 12, n, s)
            for cause in range(len(s.rate)):
                _pay_exit(legs, schedule, cause, k, t, paths, n, s, flows, out)
        _finish(legs, first, scenarios, used, s, out)


@helper
def _pay_dues(
    legs: Legs,
    units: Floats,
    k: int,
    t: int,
    paths: Paths,
    n: int,
    s: Lanes,
    flows: Floats,
    out: Results,
) -> None:
    """An anniversary's bonus, and then what falls due at month k."""
    discount = paths.discount[t]
    if legs.growing >= 0 and k > 0 and k % 12 == 0:
        for i in range(n):
            s.amounts[legs.growing, i] *= paths.growth[t, i]
    for leg in range(len(units)):
        unit = units[leg] * legs.inflation[t, leg]
        if unit and legs.kind[leg] == DUE:
            _pay(legs, leg, unit, s.alive, discount, s.so_far, t, n, s, flows, out)
        elif unit and legs.kind[leg] == AFTER_EXIT:
            flow = worth = 0.0
            for i in range(n):
                s.later[leg, i] -= unit * discount[i]
                s.present[leg, i] += unit * discount[i] * s.owed[leg, i]
                flow += s.owed[leg, i]
                worth += discount[i] * s.owed[leg, i]
            flows[leg, t] += unit * flow
            out.worth[t] += unit * worth


@helper
def _pay_exit(
    legs: Legs,
    schedule: int,
    cause: int,
    k: int,
    t: int,
    paths: Paths,
    n: int,
    s: Lanes,
    flows: Floats,
    out: Results,
) -> None:
    """X_c for an exit in month k, and its part of E[L²]."""
    chance, claim = s.leaving[cause], s.claim
    date = t - k + min(k - k % 12 + legs.exit_dates[k % 12], legs.term[schedule])
    for leg in range(len(legs.kind)):
        unit = legs.units[schedule, k, leg]
        if unit and legs.kind[leg] == EXIT and legs.cause[leg] == cause:
            _pay(legs, leg, unit, chance, paths.on_exit[date], claim, date, n, s, flows, out)
    if legs.within_month and out.detail:
        for i in range(n):
            s.square[i] += chance[i] * claim[i] * claim[i] * paths.spread[t, i]
    for leg in range(len(legs.kind)):
        if (
            legs.kind[leg] == AFTER_EXIT
            and legs.cause[leg] == cause
            and k >= legs.since[schedule, leg]
        ):
            amount = s.amounts[legs.amount[leg]]
            for i in range(n):
                s.owed[leg, i] += chance[i] * amount[i]
                claim[i] += amount[i] * s.later[leg, i]
    if out.detail:
        for i in range(n):
            s.square[i] += chance[i] * (s.so_far[i] + claim[i]) ** 2
            claim[i] = 0.0


@helper
def _pay(
    legs: Legs,
    leg: int,
    unit: float,
    chance: Floats,
    discount: Floats,
    loss: Floats,
    date: int,
    n: int,
    s: Lanes,
    flows: Floats,
    out: Results,
) -> None:
    """One payment: its expected value, and with `detail` its flow and its value within `loss`."""
    amount, present, sign = s.amounts[legs.amount[leg]], s.present[leg], legs.sign[leg]
    if not out.detail:
        for i in range(n):
            present[i] += unit * amount[i] * chance[i] * discount[i]
        return
    flow = worth = 0.0
    for i in range(n):
        paid = unit * amount[i]
        value = paid * discount[i]
        loss[i] += sign * value
        present[i] += chance[i] * value
        flow += chance[i] * paid
        worth += chance[i] * value
    flows[leg, date] += flow
    out.worth[date] += sign * worth


@helper
def _share_out(rates: Rates, month: int, n: int, s: Lanes) -> None:
    """For causes that act together, from `month` of a policy year to its end.

    The total rate Q is Σ r or 1 − Π(1 − r), and each cause has a share of it by its weight. If
    exits are uniform, e_c = p · share · Q / (12 − month · Q) in each month. Under a constant force
    each month has the same Q, which is put as rates that act in turn.
    """
    causes, weights = len(s.rate), s.claim
    for i in range(n):
        s.total[i], weights[i] = s.rate[0, i], s.weight[0, i]
    for cause in range(1, causes):
        for i in range(n):
            s.total[i] += s.rate[cause, i] * (1.0 if rates.add_up else 1 - s.total[i])
            weights[i] += s.weight[cause, i]
    if rates.add_up and not rates.uniform:
        for i in range(n):
            s.total[i] = -math.expm1(math.log1p(-min(s.total[i], 1.0)) / 12)
    if rates.uniform:
        for i in range(n):
            total = min(s.total[i], 1.0)
            s.total[i] = s.alive[i] * total / (12 - month * total)
    for cause in range(causes):
        for i in range(n):
            s.leaving[cause, i] = s.total[i] * (s.weight[cause, i] / max(weights[i], 1e-300))
    if not rates.uniform:
        for i in range(n):
            s.total[i] = 1.0
        for cause in range(causes):
            for i in range(n):
                s.rate[cause, i] = min(s.leaving[cause, i] / max(s.total[i], 1e-300), 1.0)
                s.total[i] -= s.leaving[cause, i]
    for i in range(n):
        weights[i] = 0.0


@helper
def _leave(rates: Rates, month: int, n: int, s: Lanes) -> None:
    """e_c in one month of the policy year, and p at its end."""
    if rates.uniform and not rates.in_turn:
        for i in range(n):
            s.alive[i] = max(s.alive[i] - s.total[i], 0.0)
        return
    for cause in range(len(s.rate)):
        rate, leaving = s.rate[cause], s.leaving[cause]
        if rates.uniform:
            for i in range(n):
                leaving[i] = s.alive[i] * (rate[i] / (12 - month * rate[i]))
                s.alive[i] -= leaving[i]
        else:
            for i in range(n):
                leaving[i] = s.alive[i] * rate[i]
                s.alive[i] -= leaving[i]


@helper
def _load_year(
    rates: Rates, year: int, first: int, scenarios: int, used: int, n: int, s: Lanes
) -> None:
    for cause in range(len(s.rate)):
        index = rates.place[cause, year, min(first, rates.place.shape[2] - 1)]
        for quantity in range(len(rates.fixed)):
            target = s.weight[cause] if quantity else s.rate[cause]
            if index < 0:
                _load(rates.fixed[quantity, cause, year], first, scenarios, used, n, target)
            else:
                _load(rates.moved[quantity, index], 0, 1, used, n, target)


@helper
def _load(by_holding: Floats, first: int, scenarios: int, used: int, n: int, lanes: Floats) -> None:
    """Spare lanes get 0."""
    values = by_holding[first:]
    if scenarios > 1:
        for i in range(used):
            lanes[i] = values[0]
    else:
        for i in range(used):
            lanes[i] = values[i]
    for i in range(used, n):
        lanes[i] = 0.0


@helper
def _start(amounts: Floats, first: int, scenarios: int, used: int, n: int, s: Lanes) -> None:
    for amount in range(len(amounts)):
        _load(amounts[amount], first, scenarios, used, n, s.amounts[amount])
    for i in range(n):
        s.alive[i], s.staying[i], s.claim[i], s.square[i] = 1.0, 0.0, 0.0, 0.0
    for leg in range(len(s.present)):
        for i in range(n):
            s.present[leg, i] = s.later[leg, i] = s.owed[leg, i] = 0.0


@helper
def _finish(legs: Legs, first: int, scenarios: int, used: int, s: Lanes, out: Results) -> None:
    """Var(L) = E[(L − staying)²] − (E[L] − staying)². Rounding error alone counts as 0."""
    variance = out.variance[first * scenarios :]
    for leg in range(len(legs.kind)):
        target = out.present[leg, first * scenarios :]
        for i in range(used):
            target[i] = s.present[leg, i]
            s.claim[i] += legs.sign[leg] * s.present[leg, i]
    for i in range(used if out.detail else 0):
        square = s.square[i] + s.alive[i] * s.so_far[i] ** 2
        rest = square - (s.claim[i] - s.staying[i]) ** 2
        noise = _ROUNDING * (square + _ROUNDING * s.staying[i] ** 2)
        variance[i] = rest if rest > noise else 0.0
