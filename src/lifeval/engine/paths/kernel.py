"""The walk through the months, compiled.

A lane is one holding in one scenario, and every innermost loop runs over lanes. With D the discount
factor, and for months t = 0, 1, … from the valuation date:

    p       chance of being in force at t;  p = 1 at t = 0
    e_c     chance of exit by cause c in month t;  p ← p − Σ e_c
    A       present value of what has been due so far;  A ← A + due(t) · D(t)
    X_c     present value of what an exit by c brings, now and later

    E[L]    = Σ_t p · due(t) · D(t) + Σ_t Σ_c e_c · X_c
    E[L²]   = Σ_t Σ_c e_c · (A + X_c)² + p · A² at the end

A starts at minus the loss of a life that stays, so that a small variance keeps its digits. What is
zero takes no step: a cause with no rate, or a month with no due or charge.

The same walk serves an account (`accounts`), a chain of states (`states`) and drawn lives
(`sampling`). Each is an argument that may be None, and then none of its code is compiled.
"""

from lifeval.arrays import Floats, Words
from lifeval.engine.compiling import compiled, helper
from lifeval.engine.paths.accounts import Account, end_if_empty, roll, set_sum_at_risk
from lifeval.engine.paths.arrays import AFTER_EXIT, DUE, EXIT, IN_STATE, Bundles, Legs, Paths
from lifeval.engine.paths.chances import Chances, Rates, begin_year, leave
from lifeval.engine.paths.level import Level, begin_level, pay_level, store_level
from lifeval.engine.paths.sampling import draw_exits, draw_moment, draw_outcome
from lifeval.engine.paths.states import (
    Chain,
    add_paths,
    begin_chain,
    count_alive,
    move,
    pay_in_states,
)
from lifeval.engine.paths.sums import (
    Results,
    Sums,
    lanes_of,
    start,
    store,
    store_variance,
)


@compiled
def walk(
    bundles: Bundles,
    amounts: Floats,
    legs: Legs,
    rates: Rates,
    paths: Paths,
    now: Chances,
    sums: Sums,
    level: Level,
    out: Results,
    account: Account | None,
    chain: Chain | None,
    streams: Words | None,
) -> None:
    """`amounts` is amounts × holdings. `streams` has a word for each lane of `out`."""
    exits = rates.acts.any()
    # Where nobody can leave, the loss within a scenario is certain.
    risky = len(out.variance) > 0 and (exits or (account is not None and account.lapses_when_empty))
    for bundle in range(len(bundles.schedule)):
        schedule, duration = bundles.schedule[bundle], bundles.duration[bundle]
        months, first_due = bundles.months[bundle], int(bundles.settled[bundle])
        flows, lanes = out.flows[bundles.group[bundle]], lanes_of(bundles, bundle, out.scenarios)
        units, size = legs.units[schedule, duration:], lanes.size
        start(amounts, legs, lanes, now, sums)
        begin_level(level, legs, units, first_due, months, sums.amounts)
        if chain is not None:
            begin_chain(chain, bundle, size, now.alive)
        # An account's amounts are not known ahead.
        ahead = months if account is None else -1
        _look_ahead(legs, level, units, first_due, ahead, paths, size, sums)
        for t in range(months + 1):
            k, due = duration + t, t >= first_due
            if account is not None:
                roll(account, schedule, k, t, due, t == months, size, sums.amounts)
                if t < months and (exits or account.is_ceded):
                    set_sum_at_risk(account, size, sums.amounts)
            if due:
                add_bonus(legs, k, paths.growth[t], size, sums)
                _pay_dues(legs, units[t], t, paths, now.alive, size, sums, flows, out.worth, chain)
            if level.size[t]:
                pay_level(level, t, now.alive, paths.discount[t], size, sums, flows.size > 0)
                for i in range(size if risky else 0):
                    sums.so_far[i] += level.due[t] * paths.discount[t, i]
            if flows.size and (due or t < months):
                flows[-1, t] += _total(now.alive, sums.amounts[-1], size)
            if t == months:
                break
            if account is not None:
                end_if_empty(
                    account, size * account.lapses_when_empty, now, sums.so_far, sums.square
                )
            if not exits:
                continue
            # A drawn life's chances are given that it is in force, so they are found each month.
            if t == 0 or k % 12 == 0 or (streams is not None and not rates.in_turn):
                begin_year(rates, k // 12 - duration // 12, k % 12, lanes, now)
            if chain is None:
                leave(rates, k % 12, size, now)
            else:
                move(chain, rates, k % 12, size, now)
            if streams is not None:
                _draw(
                    streams[lanes.first * lanes.scenarios :], t, legs, paths, lanes.used, now, chain
                )
            if chain is not None:
                count_alive(chain, size, now.alive)
            for cause in range(len(now.leaving)):
                if rates.acts[cause] or chain is not None:
                    _pay_exit(
                        legs, schedule, cause, k, t, paths, now, size, sums, flows, out.worth, chain
                    )
        store_level(level, legs, units, months, lanes, sums, flows, out)
        store(legs, lanes, sums, out)
        if chain is not None:
            for state in range(chain.after.shape[1]):
                add_paths(chain, state, sums.so_far, sums.claim, size, sums.square)
        if risky:
            store_variance(lanes, now.alive, sums, out)


@helper
def _draw(
    streams: Words, t: int, legs: Legs, paths: Paths, size: int, now: Chances, chain: Chain | None
) -> None:
    draw_exits(streams, t, size, now.leaving, now.weights)
    if chain is None:
        draw_outcome(now.alive, size, now.weights)
    else:
        for state in range(chain.after.shape[1]):
            draw_outcome(chain.sums[0, state], size, now.weights)
    if legs.within_month:
        draw_moment(streams, t, size, paths)


@helper
def _look_ahead(
    legs: Legs,
    level: Level,
    units: Floats,
    first: int,
    months: int,
    paths: Paths,
    size: int,
    sums: Sums,
) -> None:
    """The loss of a life that stays, and the value of each leg that is paid after exit."""
    for t in range(first, months + 1):
        for i in range(size if level.due[t] else 0):
            sums.staying[i] += level.due[t] * paths.discount[t, i]
        for leg in legs.by_lane:
            unit, amount = units[t, leg] * legs.inflation[t, leg], sums.amounts[legs.amount[leg]]
            if unit and legs.kind[leg] == DUE:
                for i in range(size):
                    sums.staying[i] += legs.sign[leg] * unit * amount[i] * paths.discount[t, i]
            elif unit and legs.kind[leg] == AFTER_EXIT:
                for i in range(size):
                    sums.later[leg, i] += unit * paths.discount[t, i]
    for i in range(size):
        sums.so_far[i] = -sums.staying[i]


@helper
def add_bonus(legs: Legs, k: int, growth: Floats, size: int, sums: Sums) -> None:
    """On an anniversary, before the day's payments."""
    for growing in range(legs.growing if k > 0 and k % 12 == 0 else 0):
        amount = sums.amounts[growing]
        for i in range(size):
            amount[i] *= growth[i]


@helper
def _pay_dues(
    legs: Legs,
    units: Floats,
    t: int,
    paths: Paths,
    alive: Floats,
    size: int,
    sums: Sums,
    flows: Floats,
    worth: Floats,
    chain: Chain | None,
) -> None:
    """What falls due at month t: to those in force, and to those who are owed it after exit."""
    discount = paths.discount[t]
    for leg in legs.by_lane:
        if not units[leg]:
            continue
        unit, present, sign = units[leg] * legs.inflation[t, leg], sums.present[leg], legs.sign[leg]
        if legs.kind[leg] == DUE:
            amount = sums.amounts[legs.amount[leg]]
            for i in range(size):
                value = unit * amount[i] * discount[i]
                sums.so_far[i] += sign * value
                present[i] += alive[i] * value
            _add_flow(leg, t, unit, legs.gross[leg], alive, amount, discount, size, flows, worth)
        elif legs.kind[leg] == AFTER_EXIT:
            later, owed = sums.later[leg], sums.owed[leg]
            for i in range(size):
                later[i] -= unit * discount[i]
                present[i] += unit * discount[i] * owed[i]
            ones = paths.discount[0]
            _add_flow(leg, t, unit, legs.gross[leg], owed, ones, discount, size, flows, worth)
        elif chain is not None and legs.kind[leg] == IN_STATE:
            amount, paying = sums.amounts[legs.amount[leg]], chain.paying
            pay_in_states(chain, leg, sign * unit, amount, discount, size)
            for i in range(size):
                present[i] += paying[i] * unit * amount[i] * discount[i]
            _add_flow(leg, t, unit, legs.gross[leg], paying, amount, discount, size, flows, worth)


@helper
def _pay_exit(
    legs: Legs,
    schedule: int,
    cause: int,
    k: int,
    t: int,
    paths: Paths,
    now: Chances,
    size: int,
    sums: Sums,
    flows: Floats,
    worth: Floats,
    chain: Chain | None,
) -> None:
    """X_c for an exit in month k, with its parts of E[L] and E[L²]."""
    date, chance = exit_date(legs, schedule, k) - k + t, now.leaving[cause]
    claim, square, discount = sums.claim, sums.square, paths.on_exit[date]
    for leg in legs.by_lane:
        if legs.kind[leg] == EXIT and legs.cause[leg] == cause:
            unit, amount = legs.units[schedule, k, leg], sums.amounts[legs.amount[leg]]
            present, sign = sums.present[leg], legs.sign[leg]
            _add_flow(
                leg, date, unit, legs.gross[leg], chance, amount, discount, size, flows, worth
            )
            if legs.alone[leg]:
                # The usual case, in one pass: this leg is all of X_c.
                for i in range(size):
                    value = unit * amount[i] * discount[i]
                    present[i] += chance[i] * value
                    square[i] += chance[i] * (sums.so_far[i] + sign * value) ** 2
                return
            for i in range(size):
                value = unit * amount[i] * discount[i]
                present[i] += chance[i] * value
                claim[i] += sign * value
    if legs.within_month:
        for i in range(size):
            square[i] += chance[i] * claim[i] ** 2 * paths.spread[t, i]
    for leg in legs.by_lane:
        if (
            legs.kind[leg] == AFTER_EXIT
            and legs.cause[leg] == cause
            and k >= legs.since[schedule, leg]
        ):
            amount, later, owed = sums.amounts[legs.amount[leg]], sums.later[leg], sums.owed[leg]
            for i in range(size):
                owed[i] += chance[i] * amount[i]
                claim[i] += legs.sign[leg] * amount[i] * later[i]
    if chain is not None:
        add_paths(chain, chain.after.shape[1] + cause, sums.so_far, claim, size, square)
    for i in range(size):
        square[i] += chance[i] * (sums.so_far[i] + claim[i]) ** 2
        claim[i] = 0.0


@helper
def exit_date(legs: Legs, schedule: int, k: int) -> int:
    """The month from issue at which an exit in month k is paid."""
    date: int = min(k - k % 12 + legs.exit_dates[k % 12], legs.term[schedule])
    return date


@helper
def _add_flow(
    leg: int,
    date: int,
    unit: float,
    sign: float,
    chance: Floats,
    amount: Floats,
    discount: Floats,
    size: int,
    flows: Floats,
    worth: Floats,
) -> None:
    if flows.size and unit:
        flows[leg, date] += unit * _total(chance, amount, size)
    for i in range(size if worth.size else 0):
        worth[date] += sign * unit * chance[i] * amount[i] * discount[i]


@helper
def _total(chance: Floats, amount: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += chance[i] * amount[i]
    return total
