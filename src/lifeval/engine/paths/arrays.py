"""A description and some scenarios as the plain arrays that compiled loops take."""

import math
from typing import NamedTuple

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.payments import Description
from lifeval.rates.models import mean_decay
from lifeval.rates.scenarios import earned_rates, monthly_forces, within_month_variance

DUE, EXIT, AFTER_EXIT = range(3)
_KINDS = {"start": DUE, "end": DUE, "exit": EXIT, "after_exit": AFTER_EXIT}


class Legs(NamedTuple):
    """One entry for each leg. `units` is schedules × months from issue × legs, `since` schedules ×
    legs, and `inflation` months from the valuation date × legs. `amount` counts `amount_names`;
    `growing` is the one that earns bonuses, or -1. A leg is `alone` if it is all that its cause
    pays, and at a month's end.
    """

    units: Floats
    inflation: Floats
    since: Ints
    kind: Ints
    cause: Ints
    amount: Ints
    sign: Floats
    alone: Flags
    term: Ints
    exit_dates: Ints
    within_month: bool
    growing: int


def amount_names(description: Description) -> list[str]:
    return sorted({leg.amount for leg in description.legs})


def legs_of(description: Description) -> Legs:
    legs, names, growth = description.legs, amount_names(description), description.growth
    years = np.arange(description.months_left.max() + 1)[:, None] / 12
    causes = [leg.cause for leg in legs]
    always = np.zeros_like(description.term)
    return Legs(
        units=np.stack([leg.units for leg in legs], axis=2),
        inflation=(1 + np.array([leg.inflation for leg in legs])) ** years,
        since=np.stack([always if leg.since is None else leg.since for leg in legs], axis=1),
        kind=np.array([_KINDS[leg.when] for leg in legs]),
        cause=np.array([-1 if leg.cause is None else leg.cause for leg in legs]),
        amount=np.array([names.index(leg.amount) for leg in legs]),
        sign=np.array([leg.sign for leg in legs]),
        alone=np.array(
            [causes.count(leg.cause) == 1 and not description.within_month for leg in legs]
        ),
        term=description.term,
        exit_dates=np.array(description.exit_dates),
        within_month=description.within_month,
        growing=names.index(growth.amount) if growth and growth.amount in names else -1,
    )


class Paths(NamedTuple):
    """Months × lanes. `on_exit` discounts an exit benefit from its date, and `spread` is the
    variance of that within the month, over its square. `growth` is an anniversary's factor."""

    discount: Floats
    on_exit: Floats
    spread: Floats
    growth: Floats


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def paths_of(description: Description, discount: Floats, lanes: int) -> tuple[Paths, Floats]:
    """From factors (scenarios × months), the last scenario repeated to fill the lanes. Also the
    earned rates, where the description needs them."""
    on_exit = spread = growth = earned = by_month = discount.T
    if description.within_month:
        forces = monthly_forces(discount)
        on_exit, spread = (discount * mean_decay(forces)).T, within_month_variance(forces).T
    if description.responds:
        earned = earned_rates(by_month)
    if description.growth is not None:
        growth = description.growth.factor(earned)
    tables = by_month, on_exit, spread, growth
    filled = {
        id(table): table.take(np.arange(lanes), 1, aligned(len(table), lanes), "clip")
        for table in tables
    }
    return Paths(*(filled[id(table)] for table in tables)), earned


class Bundles(NamedTuple):
    """Runs of holdings, from `first` to the next one's, that are paid in the same months."""

    first: Ints
    schedule: Ints
    duration: Ints
    months: Ints
    settled: Flags
    group: Ints
