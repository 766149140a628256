"""Contracts on two lives, and policies that have already left.

In each month the first life dies with chance a and then the second with chance b, so the first
death has the chance a + (1 − a) b. A first-death contract therefore needs only one more cause of
exit. A last-survivor contract moves between states:

                  the first dies    the second dies
    both          second            first
    first         ends              -
    second        -                 ends
    single        ends              -          a policy with no second life
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from lifeval.contracts.contract import Contract
from lifeval.contracts.payments import ENDS, Leg, States
from lifeval.contracts.policies import FIRST, SECOND, Cells

SINGLE = 3
_FIRST_DIES, _SECOND_DIES = (SECOND, ENDS, SECOND, ENDS), (FIRST, FIRST, ENDS, SINGLE)


def survivor_states(contract: Contract, cells: Cells) -> States | None:
    """Any other decrement ends the policy, whoever is alive."""
    if not contract.outlives_first_death:
        return None
    others = [(ENDS,) * 4] * (len(contract.causes) - 1)
    start = np.where(cells.has_second, cells.alive, SINGLE)
    return States(start, np.array([_FIRST_DIES, _SECOND_DIES, *others]))


def premium_shares(contract: Contract) -> tuple[float, ...] | None:
    """Premiums and commission may stop at the first death of two."""
    return None if contract.lives is None or contract.lives.premiums else (1.0, 0.0, 0.0, 1.0)


def income_shares(contract: Contract) -> tuple[float, ...] | None:
    """The second life alone may get only a share of the income."""
    share = 1 if contract.lives is None else contract.lives.income
    return None if share == 1 else (1.0, 1.0, share, 1.0)


def on_either_death(legs: Iterable[Leg]) -> Iterator[Leg]:
    """With the second life's death as cause 1, which pays what the first's does."""
    for leg in legs:
        if not leg.cause:
            yield leg
        if leg.cause is not None:
            yield replace(leg, cause=leg.cause + 1)


def after_leaving(legs: Iterable[Leg], cells: Cells) -> Iterator[Leg]:
    """For cells that have left by one cause: what outlives it, which is now certain."""
    for leg in legs:
        if leg.when == "after_exit" and leg.cause == cells.left_by[0]:
            owed = True if leg.since is None else (cells.left_in >= leg.since)[:, None]
            yield replace(leg, when="end", units=leg.units * owed, cause=None, since=None)
