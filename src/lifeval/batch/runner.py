"""A run from job to finished files: survey, resolve, partition, value, combine."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from lifeval.batch import manifest, places
from lifeval.batch.aggregates import Aggregates, aggregate
from lifeval.batch.effort import effort_of
from lifeval.batch.gather import Gathered, gather, repeated_ids, write_left_out
from lifeval.batch.guard import check_access, storage_failure
from lifeval.batch.partition import FILE_ROWS, Partition, default_rows, partitions
from lifeval.batch.plan import Plan
from lifeval.batch.processes import WorkerProcesses
from lifeval.batch.staging import Staging
from lifeval.errors import InputError, RunError, counted
from lifeval.formats.parquet import write_table
from lifeval.inputs.portfolio.overview import overview_of
from lifeval.inputs.portfolio.survey import Survey, read_through
from lifeval.job.layout import layout_of
from lifeval.job.load import is_scheduler_file
from lifeval.job.models import RUNNING_KEYS, Job
from lifeval.job.resolve import Resolved, resolve
from lifeval.results import audit
from lifeval.results.folder import MANIFEST
from lifeval.results.publish import Destination, holding
from lifeval.storage.places import Place, Stamp
from lifeval.storage.retries import is_storage_error, retrying
from lifeval.version import build

if TYPE_CHECKING:
    from lifeval.batch.cluster import Cluster

# Below this many rows of plain valuation, starting processes costs more than they save.
_ROWS_PER_PROCESS = 125_000
_TEXT_BYTES_PER_ROW = 20


class Progress(Protocol):
    def stage(self, text: str, rows: int | None = None) -> None: ...
    def advance(self, rows: int) -> None: ...


@dataclass(frozen=True, eq=False)
class Staged:
    """A finished run that is not yet published. More files may be added to `folder`."""

    resolved: Resolved
    aggregates: Aggregates
    manifest: dict[str, Any]
    folder: Place
    destination: Destination
    clock: audit.Clock

    def publish(self) -> None:
        self.manifest["timings"] = self.clock.timings()
        (self.folder / MANIFEST).write(audit.manifest_bytes(self.manifest))
        self.destination.publish(self.folder)


@contextmanager
def staged_run(
    job: Job, client: Any, progress: Progress, processes: WorkerProcesses | None
) -> Iterator[Staged]:
    """Hold the output while the job is valued. After a failure its finished partitions stay for
    the next attempt, unless the input was at fault. `processes` are workers already started."""
    clock, output = audit.Clock(), places.output_of(job)
    with holding(output) as destination:
        run = _Run(job, destination, clock, progress)
        try:
            yield run.stage(client, processes)
        except InputError:
            if run.began_afresh:
                with suppress(Exception):
                    destination.sweep()
            raise
        except Exception as error:
            if is_storage_error(error) and not isinstance(error, RunError):
                raise storage_failure(error) from None
            raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@dataclass(frozen=True)
class _Portfolio:
    """The files as first seen. A glance is None for a file that is not Parquet."""

    files: list[Place]
    glances: list[Survey | None]
    stamps: dict[Place, Stamp]


class _Run:
    def __init__(
        self, job: Job, destination: Destination, clock: audit.Clock, progress: Progress
    ) -> None:
        self.job, self.destination, self.clock, self.progress = job, destination, clock, progress
        self.layout = layout_of(job)
        self.warnings: list[str] = []
        self.began_afresh = False
        self.effort = effort_of(job)

    def stage(self, client: Any, processes: WorkerProcesses | None) -> Staged:
        """Every step of a run but publishing. The cluster is closed as soon as it is idle."""
        with ExitStack() as stack:
            found = self._find_portfolio()
            processes = self._start_workers(client, processes, found, stack)
            with self.clock.stage("resolve"):
                resolved = retrying(lambda: resolve(self.job))
            with self.clock.stage("cluster"):
                cluster = self._connect(client, processes, stack)
                slots = self._check_workers(cluster, processes, found)
            staging = self._claim_staging(resolved, found)
            with self.clock.stage("survey"):
                surveys = self._survey(cluster, found, staging)
                overview = overview_of(surveys, self.layout)
                parts = self._partition(surveys, slots, staging)
            with self.clock.stage("moments"):
                plan = Plan.prepare(resolved, overview, staging)
            gathered = self._value(cluster, plan, parts)
            with self.clock.stage("repeats"):
                repeated = repeated_ids(cluster, plan, gathered)
        aggregates = self._combine(resolved, plan, gathered, surveys)
        outcome = manifest.Outcome(resolved, plan, surveys, gathered, repeated, aggregates)
        described = manifest.describe(outcome, self.warnings, cluster.description, self.clock)
        return Staged(resolved, aggregates, described, staging.result, self.destination, self.clock)

    def _find_portfolio(self) -> _Portfolio:
        with self.clock.stage("survey"):
            files = places.portfolio_files(self.job, self.warnings)
            places.require_apart(self.job, files, self.destination.output)
            glances = places.glance_at(files, self.layout)
            stamps = {
                file: glance.source.stamp if glance else retrying(file.stamp)
                for file, glance in zip(files, glances, strict=True)
            }
        return _Portfolio(files, glances, stamps)

    def _start_workers(
        self, client: Any, processes: WorkerProcesses | None, found: _Portfolio, stack: ExitStack
    ) -> WorkerProcesses | None:
        count = 0 if client is not None or self.job.scheduler else self._processes(found)
        processes = processes or (WorkerProcesses(count) if count else None)
        if processes is not None:
            stack.callback(processes.stop)
        return processes

    def _check_workers(
        self, cluster: "Cluster", processes: WorkerProcesses | None, found: _Portfolio
    ) -> int:
        """The number of tasks that can run at once. Another's workers must reach the files."""
        if cluster.kind not in ("remote", "client"):
            return len(processes or ()) or 1
        some_files = found.files[:: len(found.files) // 20 + 1]
        cluster.on_each_worker(check_access, some_files, self.destination.lease.own)
        return cluster.slots()

    def _claim_staging(self, resolved: Resolved, found: _Portfolio) -> Staging:
        """This run's folder, with an earlier attempt's work if that had the same inputs."""
        staging = Staging(self.destination.work / self._key(resolved, found.stamps))
        self.began_afresh = not staging.root.exists()
        self.destination.sweep(keep=staging.root.name)
        staging.root.make_folder()
        return staging

    def _value(self, cluster: "Cluster", plan: Plan, parts: Sequence[Partition]) -> Gathered:
        rows = plan.overview.rows
        self.progress.stage(
            f"Valuing {counted(rows, 'row')} in {counted(len(parts), 'partition')}", rows
        )
        with self.clock.stage("cluster"):
            cluster.slots()
        with self.clock.stage("value"):
            tolerate = partial(self._tolerate, rows=rows)
            gathered = gather(cluster, plan, parts, self.progress.advance, tolerate)
        self.progress.stage("Combining")
        return gathered

    def _combine(
        self, resolved: Resolved, plan: Plan, gathered: Gathered, surveys: Sequence[Survey]
    ) -> Aggregates:
        with self.clock.stage("combine"):
            aggregates = aggregate(gathered.totals, resolved)
            for name, table in aggregates.tables.items():
                write_table(plan.staging.result / f"{name}.parquet", table)
            retrying(lambda: write_left_out(plan, gathered))
            places.require_unchanged(self.job, surveys)
        return aggregates

    def _processes(self, found: _Portfolio) -> int:
        """How many worker processes to start; 0 to work within this one."""
        if self.job.workers is not None:
            return self.job.workers
        rows = sum(
            one.rows if one else stamp.size // _TEXT_BYTES_PER_ROW
            for stamp, one in zip(found.stamps.values(), found.glances, strict=True)
        )
        count = min(
            int(rows * self.effort + FILE_ROWS * len(found.files)) // _ROWS_PER_PROCESS, _cores()
        )
        return count if count > 1 else 0

    def _connect(
        self, client: Any, processes: WorkerProcesses | None, stack: ExitStack
    ) -> "Cluster":
        from lifeval.batch import cluster  # slow, so the workers were started first

        job = self.job
        if client is not None:
            return cluster.Cluster(client, "client", job.timeout)
        if scheduler := job.scheduler or (None if job.workers else cluster.configured_scheduler()):
            self.progress.stage(f"Connecting to {scheduler}")
            if processes is not None:
                processes.stop()
            return stack.enter_context(
                cluster.remote_cluster(scheduler, is_scheduler_file(scheduler), job.timeout)
            )
        return stack.enter_context(cluster.own_cluster(processes, job.timeout))

    def _key(self, resolved: Resolved, stamps: dict[Place, Stamp]) -> str:
        """A digest of everything that a partition's results depend on."""
        facts = [
            build(),
            np.__version__,
            self.job.model_dump_json(exclude=RUNNING_KEYS - {"partition_rows"}),
            resolved.fingerprints,
            [(file.url, repr(stamp)) for file, stamp in stamps.items()],
        ]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]

    def _survey(self, cluster: "Cluster", found: _Portfolio, staging: Staging) -> list[Survey]:
        """Have the workers read through the files whose footers do not say enough."""
        surveys = dict(enumerate(found.glances))
        unread = [number for number, one in surveys.items() if one is None or one.unread]
        if unread:
            self.progress.stage(f"Reading {counted(len(unread), 'file')}")
            calls = [
                (found.files[n], self.layout, staging.root / f"copy-{n:06d}.parquet")
                for n in unread
            ]
            surveys |= {unread[n]: one for n, one in cluster.map(read_through, calls)}
        whole = [survey for survey in surveys.values() if survey is not None]
        for survey in whole:
            # Or finished partitions of one version could join those of another.
            survey.source.require_unchanged(found.stamps[survey.source.place])
        return whole

    def _partition(
        self, surveys: Sequence[Survey], slots: int, staging: Staging
    ) -> list[Partition]:
        """An earlier attempt's size is kept, so that another cluster can resume it."""
        record = staging.root / "partition-rows"
        try:
            size = max(int(record.read()), 1)
        except (FileNotFoundError, ValueError):
            size = self.job.partition_rows or default_rows(surveys, slots, self.effort)
            (staging.root / "partitions").remove()
            staging.result.remove()
            record.write(str(size).encode())
        return partitions(surveys, size)

    def _tolerate(self, rejected: int, rows: int) -> None:
        if self.job.rejects_too_many(rejected, rows):
            raise RunError(
                f"At least {rejected:,} of {rows:,} rows were rejected, above max_rejected = "
                f"{self.job.max_rejected}. Nothing was published; `lifeval check` lists the "
                "reasons."
            )
