"""How much work a run is: what its partitions should hold, and how long it should take."""

import math
import pickle
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifeval import limits
from lifeval.arrays import Floats
from lifeval.batch import worker_copies
from lifeval.batch.partition import Partition, default_rows, partitions
from lifeval.batch.plan import Plan, received
from lifeval.cluster.launch import Cluster
from lifeval.contracts.policies import Book
from lifeval.errors import InputError
from lifeval.inputs.portfolio.batches import read_batches
from lifeval.inputs.portfolio.rows import understand
from lifeval.inputs.portfolio.survey import Survey
from lifeval.job.assumptions import Curve, Flat, Simulated
from lifeval.job.models import Job
from lifeval.valuation.basis import Basis
from lifeval.valuation.coverage import faults
from lifeval.valuation.pricing import Prices
from lifeval.valuation.rows import Valued

# Below this many rows of plain valuation, starting processes costs more than they save.
_ROWS_PER_PROCESS = 125_000
# A plain row's valuation, on a core of about 2020.
_SECONDS_A_ROW = 4e-6
# Policy-scenario-months: those of a typical policy in one scenario, as long as a plain row takes,
# in a task that keeps the progress bar moving, and below which nothing is timed.
_TYPICAL, _A_ROW, _A_TASK, _BRIEF = 250, 1000, 10**9, 2 * 10**9
_STRETCH, _TIMED_ROWS, _MOST_PARTITIONS = 256, 100, 2000


def useful_workers(rows: float) -> int:
    """For the work of so many plain valuations."""
    return int(rows) // _ROWS_PER_PROCESS


def effort_of(job: Job) -> float:
    """The most work that a row may be, where a plain valuation is 1."""
    walked = any(
        product.responds
        or product.continue_after
        or (product.income and product.income.guaranteed_years)
        for product in job.products.values()
    )
    blocks = [job.rates, *(sensitivity.rates or job.rates for sensitivity in job.sensitivities)]
    scenarios = sum(
        block.scenarios
        if isinstance(block, Simulated)
        else 1
        if isinstance(block, Flat | Curve)
        else 100
        for block in blocks
    )
    return _plain_effort(job) + walked * scenarios * _TYPICAL / _A_ROW


def _plain_effort(job: Job) -> float:
    trials = job.simulation.trials if job.simulation else 0
    return 1 + len(job.sensitivities) / 2 + trials / 40


@dataclass(frozen=True)
class Workload:
    """`seconds` are those of all tasks together."""

    partition_rows: int
    seconds: float


def _scenarios(bases: Sequence[Basis]) -> int:
    """Those that each policy on the paths evaluator is walked through, over all bases."""
    return sum(basis.economy.scenarios.count for basis in bases if basis.economy.scenarios)


def _months(book: Book, basis: Basis) -> Floats:
    """Each row's months on the paths: those that it has left, and its whole term for pricing."""
    months = np.zeros(len(book.cells))
    for product, positions, cells in book.cells.by_product():
        if basis.on_paths[product]:
            cover = basis.contracts[product].cover(cells)
            months[positions] = np.maximum(2 * cover - cells.duration, 0)
    return months[book.cell]


def weigh(partition: Partition, timed: bool, sent_plan: bytes) -> tuple[float, float, float]:
    """A worker's task: the months to walk, the most for each row in any stretch of rows, and with
    `timed` the seconds that a policy-scenario-month takes here."""
    plan: Plan = received(sent_plan)
    total, densest, pace = 0.0, 0.0, 0.0
    for batch in read_batches(worker_copies.unchecked(partition).pieces):
        rows = understand(batch, plan.layout, plan.overview)
        months = np.zeros(len(batch))
        months[rows.rejections.good] = walked = _months(rows.book, plan.bases[0])
        total += months.sum()
        densest = max(
            densest, np.add.reduceat(months, np.arange(0, len(months), _STRETCH)).max() / _STRETCH
        )
        if timed and not pace and walked.any():
            pace = _pace(rows.book.take(np.flatnonzero(walked)[:_TIMED_ROWS]), plan)
    return float(total), float(densest), pace


def _pace(book: Book, plan: Plan) -> float:
    """Of the second of two valuations: the first may load or compile the kernel."""
    basis = plan.bases[0]
    fit = np.ones(len(book.cells), np.bool_)
    for fault in faults(book.cells, basis):
        fit[fault.where] = False
    if not fit.any():
        return 0.0
    book = book.take(fit[book.cell])
    for rows in (book.take(np.arange(1)), book):
        start = time.perf_counter()
        valued = Valued(Prices(rows, (basis,), plan.layout.pricing_year), basis, 0)
        valued.bumps()
    return (time.perf_counter() - start) / float(_months(book, basis).sum() * _scenarios([basis]))


def workload(cluster: Cluster, plan: Plan, job: Job, surveys: Sequence[Survey]) -> Workload:
    """Where policies are walked through many scenarios, the workers first weigh the rows."""
    rows, slots, effort = plan.overview.rows, cluster.slots(), _plain_effort(job)
    size, seconds = default_rows(surveys, slots, effort), rows * effort * _SECONDS_A_ROW
    if effort_of(job) - effort < 4 or (scenarios := _scenarios(plan.bases)) == len(plan.bases):
        return Workload(size, seconds)
    if rows * scenarios * 2 * 12 * limits.TERM < _A_TASK:
        return Workload(size, seconds)
    parts, sent = partitions(surveys, size), pickle.dumps(plan)
    weights = dict(cluster.map(weigh, [(part, False) for part in parts], sent))
    work = scenarios * sum(weight[0] for weight in weights.values())
    if work > limits.PATH_MONTHS:
        raise InputError(
            f"{job._file}: the products whose flows are walked through every scenario need "
            f"{work:.2g} policy-scenario-months, above the limit of {limits.PATH_MONTHS:.0g}. Use "
            "fewer scenarios or sensitivities, or value the portfolio in parts."
        )
    pace = _SECONDS_A_ROW / _A_ROW
    if work > _BRIEF:
        heaviest = parts[max(weights, key=lambda number: weights[number][0])]
        pace = dict(cluster.map(weigh, [(heaviest, True)], sent))[0][2] or pace
    if densest := scenarios * max(weight[1] for weight in weights.values()):
        a_task = min(_A_TASK, max(work / (4 * slots), _A_TASK / 10))
        size = min(size, math.ceil(max(a_task / densest, rows / _MOST_PARTITIONS)))
    return Workload(size, seconds + work * pace)


def duration_in_words(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{5 * round(seconds / 5)} seconds"
