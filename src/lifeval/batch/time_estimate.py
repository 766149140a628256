"""How long a run should take, from timing a part of its own work on its own workers.

The engine values each month of the policy year apart. So one month's cells of a real batch cost
their share of the whole, with their tables and all that they have in common.
"""

import math
import pickle
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lifeval.batch import worker_copies
from lifeval.batch.partition import Partition
from lifeval.batch.plan import Plan, received
from lifeval.cluster.launch import Cluster
from lifeval.contracts.payments import Description
from lifeval.contracts.policies import Book
from lifeval.inputs.portfolio.batches import read_batches
from lifeval.inputs.portfolio.rows import understand
from lifeval.valuation.basis import Basis
from lifeval.valuation.cashflows import blank_flows
from lifeval.valuation.coverage import valuable
from lifeval.valuation.pricing import Prices
from lifeval.valuation.reserving import Reserving
from lifeval.valuation.rows import grouping_of
from lifeval.valuation.shocked_reserves import alike_shocks, has_fixed_flows

_MOST_TIMED = 4
# Against reading and checking a batch: summing it on one basis, and writing its rows.
_SUMMING, _WRITING = 0.3, 1.7
# Seconds: for a basis's covariances and risk measures, and for one life in one trial.
_A_SET_OF_RATES, _A_DRAW = 0.15, 1e-7


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


class _Month:
    """Times the cells at a batch's commonest month of the policy year, as if for all its cells.

    Products that are walked through many scenarios are left out: `workload` times those.
    """

    def __init__(self, prices: Prices, base: Basis) -> None:
        cells, scenarios = prices.positions.cells, base.economy.scenarios
        self.timed = ~np.array(base.on_paths) | (scenarios is None or scenarios.count == 1)
        month = cells.duration % 12
        self.cells = cells.take(month == np.bincount(month).argmax())
        self.scale, size = len(cells) / len(self.cells), len(self.cells)
        self.by_product = np.bincount(cells.product, minlength=len(self.timed)) / len(cells)
        ones = np.ones(size)
        own = Prices(Book(self.cells, np.arange(size), ones, ones, ones), (), prices.issue_year)
        legs = {leg.amount for one in self._described(base) for leg in one.legs}
        self.holdings = own.positions.holdings(ones, dict.fromkeys(legs, ones))
        self.grouping = grouping_of(own, np.zeros(size, np.int64), 1)
        # Schedules serve all months.
        self.once = _seconds(lambda: self._described(base))

    def _described(self, basis: Basis) -> list[Description]:
        return list(basis.describe(self.cells, basis.method.legs, self.timed, net=True))

    def seconds(self, basis: Basis, variance: bool, flows: bool) -> float:
        sums = blank_flows(basis, self.grouping, 1) if flows else None
        taken = _seconds(
            lambda: Reserving(
                self.cells, self.holdings, basis, variance, sums, self.timed, net=variance
            )
        )
        return self.once + self.scale * max(taken - self.once, taken / 4)


def time_a_row(partition: Partition, shares: int, sent_plan: bytes) -> tuple[float, float]:
    """A worker's task: the seconds for each row over all its shares, and those of the tables that a
    worker builds only once."""
    plan: Plan = received(sent_plan)
    base, start = plan.bases[0], time.perf_counter()
    batch = next(read_batches(worker_copies.unchecked(partition).pieces, plan.batch_rows))
    rows = understand(batch, plan.layout, plan.overview)
    reading = time.perf_counter() - start
    if not len(book := rows.book.take(valuable(rows.book, base))):
        return reading / len(batch), 0.0
    # The first valuation also loads the compiled loops, and the covariances.
    _Month(Prices(book.take(np.arange(1)), (base,), plan.layout.pricing_year), base).seconds(
        base, True, True
    )
    prices = Prices(book, (base,), plan.layout.pricing_year)
    reading += _seconds(lambda: prices.cells)
    month = _Month(prices, base)
    pricing = _seconds(lambda: base.unit_values(prices.cells, base.method.legs, month.timed))
    afresh = month.seconds(base, True, True)
    again = month.seconds(base, True, True)
    flows = month.seconds(base, False, True)
    mean = month.seconds(replace(base, economy=replace(base.economy)), False, False)
    mean += pricing * base.method.reprices

    economies = {basis.economy for basis in plan.bases}
    seconds = shares * (reading + pricing * len(plan.bases) * base.method.reprices)
    for basis, folder in zip(plan.bases, plan.folders, strict=True):
        moved = [basis is base or not basis.agrees_on(n, base) for n in range(len(month.timed))]
        # Only one basis's tables stay from batch to batch.
        builds = len(economies) > 1 and (basis is base or basis.economy is not base.economy)
        seconds += pricing + (afresh if builds else again * float(month.by_product @ moved))
        seconds += reading * (_SUMMING + _WRITING * bool(folder)) + 2 * mean * base.method.reprices
    for product, weight in enumerate(month.by_product.tolist()):
        passes = len(alike_shocks(base, product, plan.shocks[0]))
        seconds += weight * passes * (flows if has_fixed_flows(base, product) else mean)
    draws = plan.simulation[0] * _A_DRAW * book.count.sum() if plan.simulation else 0
    once = max(afresh - again, 0) + len(economies) * _A_SET_OF_RATES / shares
    return float(seconds + draws) / len(batch), once


def estimate(
    cluster: Cluster, plan: Plan, parts: Sequence[Partition], shares: int, walking: float
) -> float:
    """Seconds from now. `walking` are those of all walks through many scenarios."""
    slots, tasks = cluster.slots(), len(parts) * shares
    timed = min(slots, len(parts), _MOST_TIMED)
    calls = [(parts[(2 * n + 1) * len(parts) // (2 * timed)], shares) for n in range(timed)]
    timings = [timing for _, timing in cluster.map(time_a_row, calls, pickle.dumps(plan))]
    a_row, once = map(statistics.mean, zip(*timings, strict=True))
    a_task = (a_row * plan.overview.rows + walking) / tasks
    return float(math.ceil(tasks / slots) * a_task + once)


def duration_in_words(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{5 * round(seconds / 5)} seconds"
