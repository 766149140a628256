"""How much work a run is: how it should be cut into tasks."""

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
from lifeval.inputs.portfolio.batches import BATCH_ROWS, read_batches
from lifeval.inputs.portfolio.rows import understand
from lifeval.inputs.portfolio.survey import Survey
from lifeval.job.assumptions import ScenarioFile
from lifeval.job.models import Job
from lifeval.valuation.basis import Basis
from lifeval.valuation.coverage import valuable
from lifeval.valuation.pricing import Prices
from lifeval.valuation.rows import Valued

# Below this many rows of plain valuation, starting processes costs more than they save.
_ROWS_PER_PROCESS = 125_000
# A plain row's valuation, on a core of about 2020.
_SECONDS_A_ROW = 4e-6
# Policy-scenario-months: those of a typical policy in one scenario, as long as a plain row takes,
# in a task that keeps the progress bar moving, and below which nothing is timed.
_TYPICAL, _A_ROW, _A_TASK, _BRIEF = 250, 1000, 10**9, 2 * 10**9
# A basis first builds tables, which take as long as so many plain rows for each row, up to a limit.
_TABLES_A_ROW, _TABLES = 15, 150_000
# Against a basis: a valuation of the mean alone, and a simulation's trial.
_MEAN_ALONE, _A_TRIAL = 1 / 4, 1 / 40
_STRETCH, _TIMED_ROWS, _MOST_PARTITIONS = 256, 100, 2000


def useful_workers(rows: float) -> int:
    """For the work of so many plain valuations."""
    return int(rows) // _ROWS_PER_PROCESS


def effort_of(job: Job) -> float:
    """The most work that a row may be, where a plain valuation is 1."""
    walked = any(
        product.responds or product.continuing or product.lives == "last_survivor"
        for product in job.products.values()
    )
    blocks = [job.rates, *(sensitivity.rates or job.rates for sensitivity in job.sensitivities)]
    unstated = 1000 if job.draws_funds else 100 if job.funds or job.currencies else 1
    scenarios: float = sum(
        block.scenarios or max(unstated, 100 * isinstance(block, ScenarioFile)) for block in blocks
    )
    scenarios *= 1 + _MEAN_ALONE * _passes(job, True) / len(blocks)
    return _plain_effort(job) + walked * scenarios * _TYPICAL / _A_ROW


def _passes(job: Job, each_shift: bool = False) -> int:
    """Over the book, for grids and key rates. Only some products need one for `each_shift`."""
    each_shift = each_shift or job.reserve.method != "gross_premium"
    exits = [
        grid.points // len(grid.rate_shift) // len(grid.expense_multiplier) for grid in job.grids
    ]
    if not each_shift:
        return sum(count for count in exits if count > 1)
    shifts = sum(count * len(grid.rate_shift) for count, grid in zip(exits, job.grids, strict=True))
    return shifts + 2 * (len(job.risk.key_rates) + bool(job.risk.key_rates))


def _simulation_effort(job: Job) -> float:
    return _A_TRIAL * job.simulation.trials if job.simulation else 0


def _plain_effort(job: Job) -> float:
    return 1 + len(job.sensitivities) / 2 + _MEAN_ALONE * _passes(job) + _simulation_effort(job)


def _tables(rows: float) -> float:
    return min(_TABLES_A_ROW * rows, _TABLES)


def table_rows(job: Job, rows: float) -> float:
    """The plain rows that would take as long as the tables of all bases but the first."""
    return _tables(rows) * (len(job.sensitivities) + _MEAN_ALONE * _passes(job))


@dataclass(frozen=True)
class Cut:
    """The rows in a partition, and the tasks that share its bases and shocks."""

    rows: int
    shares: int


@dataclass(frozen=True)
class Workload:
    """Seconds are those of all tasks together: at most, and for the walks through scenarios."""

    cut: Cut
    rough_seconds: float
    walking_seconds: float


def _useful_shares(job: Job, rows: int) -> int:
    """No share is quicker than the first, which has the base basis and any simulation."""
    first = _tables(rows) + rows * (1 + _simulation_effort(job))
    others = (_tables(rows) + rows) * (len(job.sensitivities) + _MEAN_ALONE * _passes(job))
    return 1 + int(others / first)


def _scenarios(plan: Plan, job: Job) -> float:
    """Those that a policy on the paths evaluator is walked through, over all bases and shocks."""
    counts = [basis.economy.scenarios.count for basis in plan.bases if basis.economy.scenarios]
    responds = any(product.responds for product in plan.layout.reads)
    return sum(counts) + sum(counts[:1]) * _MEAN_ALONE * _passes(job, responds)


def _months(book: Book, basis: Basis) -> Floats:
    """Each row's months on the paths: those that it has left, and its whole term for pricing."""
    months = np.zeros(len(book.cells))
    for product, positions, cells in book.cells.by_product():
        if basis.on_paths[product]:
            cover = basis.contracts[product].cover(cells)
            priced = basis.contracts[product].account is None
            months[positions] = np.maximum((1 + priced) * cover - cells.duration, 0)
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
    if not len(book := book.take(valuable(book, basis))):
        return 0.0
    for rows in (book.take(np.arange(1)), book):
        start = time.perf_counter()
        valued = Valued(Prices(rows, (basis,), plan.layout.pricing_year), basis, 0)
        valued.bumps()
    assert basis.economy.scenarios is not None
    work = float(_months(book, basis).sum()) * basis.economy.scenarios.count
    return (time.perf_counter() - start) / work


def workload(cluster: Cluster, plan: Plan, job: Job, surveys: Sequence[Survey]) -> Workload:
    """Each task builds the tables of its bases, whatever its rows. So where there are fewer full
    batches than workers, the bases are shared out before the rows are cut any finer."""
    rows, slots, effort = plan.overview.rows, cluster.slots(), _plain_effort(job)
    shares = min(_useful_shares(job, rows), max(slots // math.ceil(rows / BATCH_ROWS), 1))
    size = default_rows(surveys, slots // shares, effort / shares, plan.batch_rows)
    size, walking = _for_walks(cluster, plan, job, surveys, size)
    size = job.partition_rows or size
    shares = min(_useful_shares(job, min(size, rows)), max(slots // math.ceil(rows / size), 1))
    # A dated book with monthly steps takes several times as long as a plain one.
    rough = 3 * (rows * effort + table_rows(job, rows)) * _SECONDS_A_ROW + walking
    return Workload(Cut(size, shares), rough, walking)


def _for_walks(
    cluster: Cluster, plan: Plan, job: Job, surveys: Sequence[Survey], size: int
) -> tuple[int, float]:
    """Where policies are walked through many scenarios, the workers first weigh the rows.

    Returns the rows for a partition, at most `size`, and the seconds of all the walks.
    """
    rows, scenarios = plan.overview.rows, _scenarios(plan, job)
    one_each = all(
        not one.economy.scenarios or one.economy.scenarios.count == 1 for one in plan.bases
    )
    if one_each or effort_of(job) - _plain_effort(job) < 4:
        return size, 0.0
    if rows * scenarios * 2 * 12 * limits.TERM < _A_TASK:
        return size, 0.0
    parts, sent = partitions(surveys, size), pickle.dumps(plan)
    weights = dict(cluster.map(weigh, [(part, False) for part in parts], sent))
    work = scenarios * sum(weight[0] for weight in weights.values())
    if work > limits.PATH_MONTHS:
        raise InputError(
            f"{job._file}: the products whose flows are walked through every scenario need "
            f"{work:.2g} policy-scenario-months, above the limit of {limits.PATH_MONTHS:.0g}. Use "
            "fewer scenarios, sensitivities or grid points, or value the portfolio in parts."
        )
    pace = _SECONDS_A_ROW / _A_ROW
    if work > _BRIEF:
        heaviest = parts[max(weights, key=lambda number: weights[number][0])]
        pace = dict(cluster.map(weigh, [(heaviest, True)], sent))[0][2] or pace
    if densest := scenarios * max(weight[1] for weight in weights.values()):
        a_task = min(_A_TASK, max(work / (4 * cluster.slots()), _A_TASK / 10))
        size = min(size, math.ceil(max(a_task / densest, rows / _MOST_PARTITIONS)))
    return size, work * pace
