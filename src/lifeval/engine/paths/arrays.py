"""A description and some scenarios as the plain arrays that compiled loops take."""

import math
from typing import NamedTuple

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.names import (
    ACCOUNT_VALUE,
    BEYOND_ACCOUNT,
    CHARGES,
    PREMIUM,
    SUM_ASSURED,
    ceded,
)
from lifeval.contracts.payments import Description
from lifeval.rates.models import mean_decay
from lifeval.rates.scenarios import earned_rates, monthly_forces, within_month_variance

# The most lanes in a bundle: with more, their working space would leave the processor's cache.
LANES = 512
DUE, EXIT, AFTER_EXIT, IN_STATE = range(4)
_KINDS = {"start": DUE, "end": DUE, "exit": EXIT, "after_exit": AFTER_EXIT}

# Those that an account's month writes, and then those that it only reads.
_MOVING = ACCOUNT_VALUE, CHARGES, BEYOND_ACCOUNT, ceded(BEYOND_ACCOUNT)
ACCOUNT_AMOUNTS = *_MOVING, PREMIUM, SUM_ASSURED, ceded(SUM_ASSURED)


class Legs(NamedTuple):
    """One entry for each leg. `units` is schedules × months from issue × legs, `since` schedules ×
    legs, and `inflation` months from the valuation date × legs. `amount` counts `amount_names`;
    the first `growing` of those earn bonuses. A leg is `alone` if it is all that its cause pays,
    and at a month's end. `gross` is its sign in the gross loss. Each is listed in `level` or in
    `by_lane`.
    """

    units: Floats
    inflation: Floats
    since: Ints
    kind: Ints
    cause: Ints
    amount: Ints
    sign: Floats
    gross: Floats
    alone: Flags
    level: Ints
    by_lane: Ints
    term: Ints
    exit_dates: Ints
    within_month: bool
    growing: int


def amount_names(description: Description) -> list[str]:
    names = {leg.amount for leg in description.legs}
    names.update(ACCOUNT_AMOUNTS if description.account else ())
    growing = description.growth.amounts if description.growth else ()
    return sorted(names, key=lambda name: (name not in growing, name))


def legs_of(description: Description) -> Legs:
    legs, names, growth = description.legs, amount_names(description), description.growth
    years = np.arange(description.months_left.max() + 1)[:, None] / 12
    causes = [leg.cause for leg in legs]
    simple = not description.within_month and description.states is None
    always = np.zeros_like(description.term)
    kinds = [IN_STATE if leg.shares else _KINDS[leg.when] for leg in legs]
    moving = {*_MOVING, *(growth.amounts if growth else ())}
    level = np.equal(kinds, DUE) & [leg.amount not in moving and not leg.ceded for leg in legs]
    return Legs(
        units=np.stack([leg.units for leg in legs], axis=2),
        inflation=(1 + np.array([leg.inflation for leg in legs])) ** years,
        since=np.stack([always if leg.since is None else leg.since for leg in legs], axis=1),
        kind=np.array(kinds),
        cause=np.array([-1 if leg.cause is None else leg.cause for leg in legs]),
        amount=np.array([names.index(leg.amount) for leg in legs]),
        sign=np.array([leg.sign for leg in legs]),
        gross=np.array([leg.sign * (not leg.ceded) for leg in legs]),
        alone=np.array([causes.count(leg.cause) == 1 and simple for leg in legs]),
        level=np.flatnonzero(level),
        by_lane=np.flatnonzero(~level),
        term=description.term,
        exit_dates=np.array(description.exit_dates),
        within_month=description.within_month,
        growing=sum(name in growth.amounts for name in names) if growth else 0,
    )


class Paths(NamedTuple):
    """Months × lanes. `on_exit` discounts an exit benefit from its date, and `spread` is the
    variance of that within the month, over its square. `growth` is an anniversary's factor."""

    discount: Floats
    on_exit: Floats
    spread: Floats
    growth: Floats


def aligned(*shape: int, cleared: bool = True) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    memory = (np.zeros if cleared else np.empty)(math.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def in_lanes(table: Floats, lanes: int) -> Floats:
    """From months × scenarios, the last scenario repeated to fill the lanes."""
    filled, used = aligned(len(table), lanes, cleared=False), table.shape[1]
    filled[:, :used], filled[:, used:] = table, table[:, -1:]
    return filled


def paths_of(description: Description, discount: Floats, lanes: int) -> tuple[Paths, Floats]:
    """From factors (scenarios × months). Also the earned rates, where they are needed."""
    on_exit = spread = growth = earned = by_month = discount.T
    if description.within_month:
        forces = monthly_forces(discount)
        on_exit, spread = (discount * mean_decay(forces)).T, within_month_variance(forces).T
    if description.growth is not None or any(description.decrements.responses):
        earned = earned_rates(by_month)
    if description.growth is not None:
        growth = description.growth.factor(earned)
    tables = by_month, on_exit, spread, growth
    filled = {key: in_lanes(table, lanes) for key, table in {id(t): t for t in tables}.items()}
    return Paths(*(filled[id(table)] for table in tables)), earned


class Bundles(NamedTuple):
    """Runs of holdings, from `first` to the next one's, that are paid in the same months."""

    first: Ints
    schedule: Ints
    duration: Ints
    months: Ints
    settled: Flags
    group: Ints
