"""A run from job to finished files: survey, resolve, partition, value, combine."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from lifeval import interrupts
from lifeval.batch import job_paths, manifest
from lifeval.batch.checkpoints import (
    Completed,
    naming_damage,
    require_intact,
    value_partitions,
    write_left_out,
)
from lifeval.batch.controls import Controls
from lifeval.batch.duplicate_ids import repeated_keys
from lifeval.batch.id_hashes import repeats_and_warnings
from lifeval.batch.kept_inputs import keep_inputs
from lifeval.batch.partition import FILE_ROWS, Partition, partitions
from lifeval.batch.plan import Plan
from lifeval.batch.portfolio_files import Portfolio, find_portfolio, survey_portfolio
from lifeval.batch.staging import Staging
from lifeval.batch.time_estimate import duration_in_words, estimate
from lifeval.batch.workload import Cut, effort_of, table_rows, useful_workers, workload
from lifeval.cluster.launch import Cluster, InProcess, cluster_for, start_workers
from lifeval.cluster.processes import WorkerProcesses
from lifeval.cluster.task_failures import check_access, storage_failure
from lifeval.errors import InputError, RunError, counted
from lifeval.formats.parquet import write_table
from lifeval.inputs.portfolio.overview import overview_of
from lifeval.inputs.portfolio.survey import Survey
from lifeval.job.layout import layout_of
from lifeval.job.models import RUNNING_KEYS, Job
from lifeval.job.resolve import Resolved, resolve
from lifeval.results import audit
from lifeval.results.folder import MANIFEST, staged_entries
from lifeval.results.publish import Destination, holding
from lifeval.results.transfer import Workers
from lifeval.storage.places import Place, Stamp
from lifeval.storage.retries import is_storage_error, retrying
from lifeval.valuation.aggregates import Aggregates, aggregate
from lifeval.valuation.book_warnings import by_product
from lifeval.version import build
from lifeval.warning_codes import coded_warning

_TEXT_BYTES_PER_ROW = 20
# Seconds.
_WORTH_AN_ESTIMATE = 10


class Progress(Protocol):
    @property
    def shown(self) -> bool:
        """Whether anyone will see it."""

    def stage(self, text: str, rows: int | None = None) -> None: ...
    def advance(self, rows: int) -> None: ...
    def note(self, text: str) -> None: ...


@dataclass(frozen=True, eq=False)
class Staged:
    """A finished run that is not yet published. More files may be added to `folder`."""

    resolved: Resolved
    aggregates: Aggregates
    manifest: dict[str, Any]
    folder: Place
    destination: Destination
    clock: audit.Clock
    _require_intact: Callable[[], None]
    _workers: Workers | None
    _cluster_held: ExitStack

    def publish(self) -> None:
        self._require_intact()
        self.manifest["entries"] = retrying(lambda: staged_entries(self.folder))
        self.manifest["timings"] = self.clock.timings()
        (self.folder / MANIFEST).write(audit.manifest_bytes(self.manifest))
        self.destination.publish(self.folder, self._workers)
        with interrupts.optional():
            self._cluster_held.close()


@contextmanager
def staged_run(
    job: Job, client: Any, progress: Progress, processes: WorkerProcesses | None
) -> Iterator[Staged]:
    """Hold the output while the job is valued. After a failure its finished partitions stay for
    the next attempt, unless the input was at fault. `processes` are workers already started."""
    clock, output = audit.Clock(), job_paths.output_of(job)
    job_paths.require_folder_name(output)
    with holding(output) as destination:
        run = _Run(job, destination, clock, progress)
        try:
            with ExitStack() as stack:
                yield run.stage(client, processes, stack)
        except InputError:
            if run.began_afresh:
                with suppress(Exception):
                    destination.sweep()
            raise
        except Exception as error:
            if is_storage_error(error) and not isinstance(error, RunError):
                raise storage_failure(error) from None
            raise


def _earlier_cut(staging: Staging) -> Cut | None:
    """Without a record of it, no earlier partition can be trusted."""
    try:
        rows, shares = map(int, staging.cut.read().split())
        return Cut(max(rows, 1), max(shares, 1))
    except (FileNotFoundError, ValueError):
        (staging.root / "partitions").remove()
        staging.result.remove()
        return None


class _Run:
    def __init__(
        self, job: Job, destination: Destination, clock: audit.Clock, progress: Progress
    ) -> None:
        self.job, self.destination, self.clock, self.progress = job, destination, clock, progress
        self.layout = layout_of(job)
        self.warnings: list[str] = []
        self.began_afresh = False
        self.effort, self.controls = effort_of(job), Controls(job)

    def stage(self, client: Any, processes: WorkerProcesses | None, stack: ExitStack) -> Staged:
        """Every step of a run but publishing. `stack` holds the cluster while it has work."""
        self.destination.require_room(self._listed_entries())
        with self.clock.stage("survey"):
            output = self.destination.output
            portfolio = find_portfolio(self.job, self.layout, self.warnings, output)
        useful = useful_workers(self._plain_rows(portfolio))
        processes = processes or start_workers(self.job, client, useful)
        if processes is not None:
            stack.callback(processes.stop)
        self.progress.stage("Preparing the assumptions")
        with self.clock.stage("resolve"):
            resolved = retrying(lambda: resolve(self.job))
        with self.clock.stage("cluster"):
            joining = cluster_for(self.job, client, processes, self.progress.stage)
            cluster = stack.enter_context(joining)
            cluster.require(check_access, portfolio.some_files, self.destination.lease.file)
        staging = self._claim_staging(resolved, portfolio)
        with self.clock.stage("survey"):
            surveys = survey_portfolio(
                cluster, portfolio, self.layout, staging.root, self.progress.stage
            )
            overview = overview_of(surveys, self.layout)
        self.controls.check_rows(overview.rows)
        self.controls.enforce()
        with self.clock.stage("moments"):
            earlier = _earlier_cut(staging)
            plan = Plan.prepare(resolved, overview, staging)
            parts, shares = self._cut(cluster, plan, surveys, earlier)
        completed = self._value(cluster, plan, parts, shares)
        with self.clock.stage("repeats"), naming_damage(staging, completed):
            repeated = repeats_and_warnings(
                partial(repeated_keys, cluster, plan, completed.records)
            )
        # On object storage, publishing copies every part.
        workers = None if staging.root.local or isinstance(cluster, InProcess) else cluster.map
        if workers is None:
            stack.close()
        aggregates = self._combine(resolved, plan, completed, surveys)
        outcome = manifest.Outcome(resolved, plan, surveys, completed, repeated, aggregates)
        described = manifest.describe(outcome, self.warnings, cluster.description, self.clock)
        described["controlled_against"] = self.controls.against and str(self.controls.against)
        if self.job.keep_inputs:
            with self.clock.stage("keep"):
                kept = keep_inputs(
                    resolved, surveys, described["inputs"]["portfolio"], staging.result
                )
                described["kept_inputs"] = audit.scrubbed(kept)
        intact = partial(require_intact, staging, completed)
        place = staging.result, self.destination
        return Staged(resolved, aggregates, described, *place, self.clock, intact, workers, stack)

    def _listed_entries(self) -> list[str]:
        """Those that a user's own files may be in the way of."""
        wanted: dict[str, object] = {
            "inputs": self.job.keep_inputs,
            "booked.parquet": self.job.booked,
        }
        wanted |= {"grids.parquet": self.job.grids, "key_rates.parquet": self.job.risk.key_rates}
        return [name for name, written in wanted.items() if written]

    def _claim_staging(self, resolved: Resolved, portfolio: Portfolio) -> Staging:
        """This run's folder, with an earlier attempt's work if that had the same inputs."""
        staging = Staging(self.destination.work / self._key(resolved, portfolio.stamps))
        self.began_afresh = not staging.root.exists()
        self.destination.sweep(keep=staging.root.name)
        staging.root.make_folder()
        return staging

    def _value(
        self, cluster: Cluster, plan: Plan, parts: Sequence[Partition], shares: int
    ) -> Completed:
        rows = plan.overview.rows
        self.progress.stage(
            f"Valuing {counted(rows, 'row')} in {counted(len(parts), 'partition')}", rows
        )
        with self.clock.stage("cluster"):
            cluster.await_workers()
        with self.clock.stage("value"):
            tolerate = partial(self._tolerate, rows=rows)
            completed = value_partitions(
                cluster, plan, parts, shares, self.progress.advance, tolerate
            )
        # Only now is it known how many rows are excluded.
        counts = completed.totals.counts
        self._tolerate(int(counts["rows_rejected"]), rows - int(counts["rows_excluded"]))
        self.controls.check_amounts(
            counts["sum_assured_read"], by_product(completed.totals.tallies)
        )
        self.controls.enforce()
        self.warnings += self.controls.warnings("It was published under --no-controls")
        self.progress.stage("Combining")
        return completed

    def _combine(
        self, resolved: Resolved, plan: Plan, completed: Completed, surveys: Sequence[Survey]
    ) -> Aggregates:
        with self.clock.stage("combine"), naming_damage(plan.staging, completed):
            aggregates = aggregate(completed.totals, resolved)
            taken = retrying(self.destination.users_entries)
            for name, table in aggregates.tables.items():
                if (file := f"{name}.parquet") in taken:
                    text = f"The output has a {file} that is not lifeval's, so none was written."
                    self.warnings.append(coded_warning("file_in_the_way", f"{text} Move it."))
                    (plan.staging.result / file).remove()
                else:
                    write_table(plan.staging.result / file, table)
            retrying(lambda: write_left_out(plan, completed, taken))
            job_paths.require_unchanged(self.job, surveys)
        return aggregates

    def _plain_rows(self, portfolio: Portfolio) -> float:
        """The rows of plain valuation that would take as long."""
        rows = sum(
            glance.rows if glance else stamp.size // _TEXT_BYTES_PER_ROW
            for stamp, glance in zip(portfolio.stamps.values(), portfolio.glances, strict=True)
        )
        return rows * self.effort + table_rows(self.job, rows) + FILE_ROWS * len(portfolio.files)

    def _key(self, resolved: Resolved, stamps: dict[Place, Stamp]) -> str:
        """A digest of everything that a partition's results depend on."""
        facts = [
            build(),
            np.__version__,
            self.job.model_dump_json(exclude=RUNNING_KEYS - {"partition_rows"}),
            resolved.files,
            [(file.url, repr(stamp)) for file, stamp in stamps.items()],
        ]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]

    def _cut(
        self, cluster: Cluster, plan: Plan, surveys: Sequence[Survey], cut: Cut | None
    ) -> tuple[list[Partition], int]:
        """The partitions, and the shares of each. An earlier attempt's `cut` is kept, so that
        another cluster can resume it."""
        work, slots = workload(cluster, plan, self.job, surveys), cluster.slots()
        if cut is None:
            cut = work.cut
            plan.staging.cut.write(f"{cut.rows} {cut.shares}".encode())
        parts = partitions(surveys, cut.rows)
        if self.progress.shown and work.rough_seconds > _WORTH_AN_ESTIMATE:
            seconds = estimate(cluster, plan, parts, cut.shares, work.walking_seconds)
            if seconds > _WORTH_AN_ESTIMATE:
                took, workers = duration_in_words(seconds), counted(slots, "worker")
                self.progress.note(f"This should take about {took} on {workers}")
        return parts, cut.shares

    def _tolerate(self, rejected: int, rows: int) -> None:
        if self.job.rejects_too_many(rejected, rows):
            raise RunError(
                f"At least {rejected:,} of {rows:,} rows were rejected, above max_rejected = "
                f"{self.job.max_rejected}. Nothing was published; `lifeval check` lists the "
                "reasons."
            )
