"""E[L] alone, compiled. Premiums and shifted rates need no more, and it takes far fewer steps.

It is the kernel's first formula, for legs that end at exit. Where exits are uniform within the
year, e_c is the same in each of its months and p falls by Σ e_c a month, so the year is one step.
"""

from lifeval.arrays import Floats
from lifeval.engine.compiling import compiled, helper
from lifeval.engine.paths.arrays import DUE, EXIT, Bundles, Legs, Paths
from lifeval.engine.paths.chances import Chances, Rates, begin_year, leave
from lifeval.engine.paths.kernel import add_bonus, exit_date
from lifeval.engine.paths.level import Level, begin_level, store_level
from lifeval.engine.paths.sums import Results, Sums, lanes_of, start, store


@compiled
def walk_means(
    bundles: Bundles,
    amounts: Floats,
    legs: Legs,
    rates: Rates,
    paths: Paths,
    now: Chances,
    sums: Sums,
    level: Level,
    out: Results,
) -> None:
    by_year = rates.uniform and not rates.in_turn
    for bundle in range(len(bundles.schedule)):
        schedule, duration = bundles.schedule[bundle], bundles.duration[bundle]
        months, first_due = bundles.months[bundle], int(bundles.settled[bundle])
        lanes, t = lanes_of(bundles, bundle, out.scenarios), 0
        start(amounts, legs, lanes, now, sums)
        units = legs.units[schedule, duration:]
        begin_level(level, legs, units, first_due, months, sums.amounts)
        while t <= months:
            k = duration + t
            step = min(12 - k % 12, months - t) if by_year else min(1, months - t)
            if t >= first_due:
                add_bonus(legs, k, paths.growth[t], lanes.size, sums)
            if step and (t == 0 or k % 12 == 0):
                begin_year(rates, k // 12 - duration // 12, k % 12, lanes, now)
            for ahead in range(max(first_due - t, 0), max(step, 1)):
                _add_dues(legs, level, units, t + ahead, ahead, paths, lanes.size, now, sums)
            if not step:
                break
            if by_year:
                for i in range(lanes.size):
                    now.alive[i] = max(now.alive[i] - step * now.total[i], 0.0)
            else:
                leave(rates, k % 12, lanes.size, now)
            _add_exits(legs, schedule, k, t, step, paths, lanes.size, now, sums)
            t += step
        store_level(level, legs, units, months, lanes, sums, out.flows[0], out)
        store(legs, lanes, sums, out)


@helper
def _add_dues(
    legs: Legs,
    level: Level,
    units: Floats,
    t: int,
    ahead: int,
    paths: Paths,
    size: int,
    now: Chances,
    sums: Sums,
) -> None:
    """Those of month t, which is `ahead` months into a step."""
    discount, weight = paths.discount[t], 0.0
    for i in range((1 if level.alike else size) if level.size[t] else 0):
        weight += discount[i] * (now.alive[i] - ahead * now.total[i])
    level.weight[t] = weight
    for leg in legs.by_lane:
        unit = units[t, leg] * legs.inflation[t, leg]
        if unit and legs.kind[leg] == DUE:
            present, amount = sums.present[leg], sums.amounts[legs.amount[leg]]
            for i in range(size):
                present[i] += unit * amount[i] * discount[i] * (now.alive[i] - ahead * now.total[i])


@helper
def _add_exits(
    legs: Legs,
    schedule: int,
    k: int,
    t: int,
    step: int,
    paths: Paths,
    size: int,
    now: Chances,
    sums: Sums,
) -> None:
    """Those of the `step` months from k, in each of which e_c is the same."""
    factors, date = paths.on_exit, exit_date(legs, schedule, k) - k + t
    # An exit is paid at the end of the step, or else a month after the one before it.
    apart = int(step > 1 and exit_date(legs, schedule, k + 1) > exit_date(legs, schedule, k))
    for leg in range(len(legs.kind)):
        if legs.kind[leg] != EXIT:
            continue
        present, amount = sums.present[leg], sums.amounts[legs.amount[leg]]
        chance, units = now.leaving[legs.cause[leg]], legs.units[schedule, k:, leg]
        # Four months in one pass over the lanes, while there are so many.
        for j in range(0, step - 3, 4):
            rows = factors[date + apart * j :]
            a, b, c, d = units[j], units[j + 1], units[j + 2], units[j + 3]
            for i in range(size):
                value = (
                    a * rows[0, i]
                    + b * rows[apart, i]
                    + c * rows[2 * apart, i]
                    + d * rows[3 * apart, i]
                )
                present[i] += chance[i] * amount[i] * value
        for j in range(step - step % 4, step):
            unit, discount = units[j], factors[date + apart * j]
            for i in range(size):
                present[i] += chance[i] * amount[i] * unit * discount[i]
