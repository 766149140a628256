"""A chain of states within the walk, such as who of two lives is alive.

Some dues depend on the state, so part of the loss so far, Z, depends on the path through them. Each
state carries three sums over the paths that are in it: p, E[Z; state] and E[Z²; state]. A cause
moves the same share of all three. A due v changes them as Z + v would.
"""

from typing import NamedTuple

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.payments import ENDS, Description, States
from lifeval.engine.compiling import helper
from lifeval.engine.paths.arrays import aligned
from lifeval.engine.paths.chances import Chances, Rates


class Chain(NamedTuple):
    """`sums[power of Z, row, lane]` has a row for each state, and then one for each cause's exits
    in the month. `after[cause, state]` is such a row. `shares` is legs × states, and `start` has
    each bundle's state. `paying` is working space."""

    sums: Floats
    after: Ints
    shares: Floats
    start: Ints
    paying: Floats


def chain_of(description: Description, states: States, cells: Ints, lanes: int) -> Chain:
    """`cells` has one for each bundle."""
    causes, count = states.after.shape
    return Chain(
        aligned(3, count + causes, lanes),
        np.where(states.after == ENDS, count + np.arange(causes)[:, None], states.after),
        np.array([leg.shares or (1.0,) * count for leg in description.legs]),
        states.start[cells],
        aligned(lanes),
    )


@helper
def begin_chain(chain: Chain, bundle: int, size: int, alive: Floats) -> None:
    for power in range(3):
        for state in range(chain.after.shape[1]):
            for i in range(size):
                chain.sums[power, state, i] = alive[i] * (
                    power == 0 and state == chain.start[bundle]
                )


@helper
def pay_in_states(
    chain: Chain, leg: int, unit: float, amount: Floats, discount: Floats, size: int
) -> None:
    """`unit` is signed. `paying` becomes Σ p × the state's share."""
    paying = chain.paying
    for i in range(size):
        paying[i] = 0.0
    for state in range(chain.after.shape[1]):
        share = chain.shares[leg, state]
        p, first, second = chain.sums[0, state], chain.sums[1, state], chain.sums[2, state]
        for i in range(size if share else 0):
            value = share * unit * amount[i] * discount[i]
            second[i] += value * (2 * first[i] + value * p[i])
            first[i] += value * p[i]
            paying[i] += share * p[i]


@helper
def move(chain: Chain, rates: Rates, month: int, size: int, now: Chances) -> None:
    """As `chances.leave`, for causes that act in turn."""
    causes, states = chain.after.shape
    for cause in range(causes):
        chance, rate = now.total, now.rate[cause]
        for i in range(size):
            chance[i] = rate[i] / (12 - month * rate[i]) if rates.uniform else rate[i]
        for power in range(3):
            for i in range(size):
                chain.sums[power, states + cause, i] = 0.0
            for state in range(states):
                source, target = (
                    chain.sums[power, state],
                    chain.sums[power, chain.after[cause, state]],
                )
                for i in range(0 if chain.after[cause, state] == state else size):
                    moved = source[i] * chance[i]
                    source[i] -= moved
                    target[i] += moved
        for i in range(size):
            now.leaving[cause, i] = chain.sums[0, states + cause, i]


@helper
def count_alive(chain: Chain, size: int, alive: Floats) -> None:
    for i in range(size):
        alive[i] = 0.0
    for state in range(chain.after.shape[1]):
        for i in range(size):
            alive[i] += chain.sums[0, state, i]


@helper
def add_paths(
    chain: Chain, row: int, so_far: Floats, claim: Floats, size: int, square: Floats
) -> None:
    """What Z adds to E[(A + X + Z)²], over the paths in one row."""
    for i in range(size):
        square[i] += 2 * (so_far[i] + claim[i]) * chain.sums[1, row, i] + chain.sums[2, row, i]
