"""Dues that are level: on the same amount in every lane.

Where lanes are one holding's scenarios, its premiums and expenses differ between them only in p
and D. So one pass over the lanes serves all such legs in a month, and each leg's part of E[L] is

    Σ_t its due(t) · Σ_lanes p · D(t)
"""

from typing import NamedTuple

from lifeval.arrays import Floats
from lifeval.engine.compiling import helper
from lifeval.engine.paths.arrays import Legs
from lifeval.engine.paths.chances import Lanes
from lifeval.engine.paths.sums import Results, Sums


class Level(NamedTuple):
    """By month from the valuation date: the signed sum that is `due`, its `size` without the signs,
    and the sums over the lanes of p · D, which is its `weight`, and of p. Where p and D are `alike`
    in all lanes, the first stands for them all."""

    due: Floats
    size: Floats
    weight: Floats
    in_force: Floats
    alike: bool


@helper
def begin_level(
    level: Level, legs: Legs, units: Floats, first: int, months: int, amounts: Floats
) -> None:
    """`units` begin at the valuation date, and dues at month `first`."""
    for t in range(months + 1):
        level.due[t] = level.size[t] = level.weight[t] = level.in_force[t] = 0.0
    for leg in legs.level:
        amount, sign = amounts[legs.amount[leg], 0], legs.sign[leg]
        for t in range(first, months + 1):
            due = units[t, leg] * legs.inflation[t, leg] * amount
            level.due[t] += sign * due
            level.size[t] += abs(due)


@helper
def pay_level(
    level: Level, t: int, alive: Floats, discount: Floats, size: int, sums: Sums, flowing: bool
) -> None:
    """Their part of E[L] in month t."""
    due, loss, weight, in_force = level.due[t], sums.loss[0], 0.0, 0.0
    size = 1 if level.alike else size
    for i in range(size):
        value = alive[i] * discount[i]
        loss[i] += due * value
        weight += value
    for i in range(size if flowing else 0):
        in_force += alive[i]
    level.weight[t], level.in_force[t] = weight, in_force


@helper
def store_level(
    level: Level,
    legs: Legs,
    units: Floats,
    months: int,
    lanes: Lanes,
    sums: Sums,
    flows: Floats,
    out: Results,
) -> None:
    """Before the other legs are stored."""
    times, first = lanes.used if level.alike else 1, sums.loss[0, 0]
    for i in range(lanes.used if level.alike else 0):
        sums.loss[0, i] = first
    for leg in legs.level:
        amount, present = times * sums.amounts[legs.amount[leg], 0], 0.0
        for t in range(months + 1):
            present += units[t, leg] * legs.inflation[t, leg] * level.weight[t]
        out.present[leg, lanes.first] += amount * present
        for t in range(months + 1 if flows.size else 0):
            flows[leg, t] += units[t, leg] * legs.inflation[t, leg] * amount * level.in_force[t]
    for t in range(months + 1 if out.worth.size else 0):
        out.worth[t] += times * level.due[t] * level.weight[t]
