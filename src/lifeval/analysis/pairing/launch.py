"""Two results, and running a task on each bucket of their rows."""

import datetime
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from lifeval.analysis.pairing.dealing import (
    Bases,
    Dealt,
    RowValues,
    Setting,
    Stretch,
    deal_partition,
)
from lifeval.analysis.pairing.scratch import scratch
from lifeval.analysis.stored import require_one_currency
from lifeval.batch import worker_copies
from lifeval.batch.partition import default_rows, partitions
from lifeval.batch.plan import pack
from lifeval.batch.portfolio_files import find_portfolio, survey_portfolio
from lifeval.batch.runner import Progress
from lifeval.batch.staging import Staging
from lifeval.batch.workload import effort_of, useful_workers
from lifeval.cluster.launch import Cluster, cluster_for, start_workers
from lifeval.cluster.processes import WorkerProcesses
from lifeval.cluster.task_failures import check_access
from lifeval.errors import InputError, counted
from lifeval.formats.parquet import read_table
from lifeval.inputs.portfolio.anniversaries import day_number, months_passed
from lifeval.inputs.portfolio.overview import overview_of
from lifeval.inputs.portfolio.survey import Survey
from lifeval.job.models import Job
from lifeval.job.resolve import Resolved, resolve
from lifeval.job.result_jobs import job_of_result
from lifeval.results.folder import open_result
from lifeval.results.publish import mend
from lifeval.storage.places import Place, reading
from lifeval.warning_codes import coded_warning

T = TypeVar("T")
R = TypeVar("R")
BUCKET_ROWS = 300_000


def is_month_end(date: datetime.date) -> bool:
    return (date + datetime.timedelta(1)).day == 1


class Pair:
    """An old result and a new one, whose inputs are as they were. `launch` holds the job keys of
    the cluster, and `client` is one that the caller has."""

    def __init__(
        self,
        folders: tuple[Place, Place],
        launch: dict[str, Any],
        progress: Progress,
        processes: WorkerProcesses | None = None,
        client: Any = None,
    ) -> None:
        self.folders, self.progress, self.processes, self.client = (
            folders,
            progress,
            processes,
            client,
        )
        for folder in folders:
            mend(folder)
        self.manifests = [open_result(folder) for folder in folders]
        require_one_currency(folders, self.manifests)
        self.jobs = [
            job_of_result(*one, **launch) for one in zip(folders, self.manifests, strict=True)
        ]
        self.months, self.day = _time_between(folders, self.jobs)

    @cached_property
    def resolved(self) -> tuple[Resolved, Resolved]:
        """If either's mortality improves with time, the rows of both need their year of issue."""
        sides = list(map(resolve, self.jobs))
        improves = any(side.layout.improves for side in sides)
        old, new = (replace(side, layout=replace(side.layout, improves=improves)) for side in sides)
        return old, new

    @cached_property
    def bases(self) -> Bases:
        old, new = (tuple(side.bases(variance=False)) for side in self.resolved)
        return old, new

    @cached_property
    def totals(self) -> list[dict[str, Any]]:
        """Each side's on the base basis, as it is stored."""
        rows = []
        for folder in self.folders:
            with reading(folder):
                rows += read_table(folder / "total.parquet").slice(0, 1).to_pylist()
        return rows

    def revaluing_warnings(self, *reserves: float) -> Iterator[str]:
        for reserve, folder, stored in zip(reserves, self.folders, self.totals, strict=True):
            if abs(reserve - stored["reserve"]) > 1e-9 * (
                stored["pv_benefits"] + stored["pv_premiums"]
            ):
                yield coded_warning(
                    "revalued_differs",
                    f"{folder} has a reserve of {stored['reserve']:,.2f}, but its inputs now give "
                    f"{reserve:,.2f}, which is used here. It may have been made with other "
                    "versions of lifeval or numpy: run it again.",
                )

    def buckets(
        self,
        group_by: tuple[str, ...],
        row_values: RowValues,
        own: Callable[[], T],
        task: Callable[[Sequence[Stretch], Sequence[Stretch], bytes], R],
        add: Callable[[R], None],
    ) -> None:
        """`add` gets the result of each bucket's `task`, in their order. Rows carry their
        `group_by` columns and `row_values`, and tasks find `own` in their setting."""
        rows, job, progress = (
            [one["rows_read"] for one in self.manifests],
            self.jobs[1],
            self.progress,
        )
        with ExitStack() as stack:
            useful = useful_workers(sum(rows) * effort_of(job))
            if processes := self.processes or start_workers(job, self.client, useful):
                stack.callback(processes.stop)
            sides = [
                replace(
                    one,
                    layout=replace(
                        one.layout, group_by=tuple(dict.fromkeys([*one.layout.group_by, *group_by]))
                    ),
                )
                for one in self.resolved
            ]
            cluster = stack.enter_context(cluster_for(job, self.client, processes, progress.stage))
            root, cluster = stack.enter_context(scratch(self.folders[1], cluster))
            if processes:
                # Before the folder goes, or they would write on.
                stack.callback(processes.stop)
            (root / "partitions").make_folder()
            staging = Staging(root)
            surveys = [
                _surveyed(cluster, side, staging, name, progress)
                for side, name in zip(sides, ("old", "new"), strict=True)
            ]
            size = min(BUCKET_ROWS, default_rows(surveys[1], cluster.slots(), effort_of(job)))
            old, new = (side.layout for side in sides)
            setting: Setting[T] = Setting(
                staging,
                (old, new),
                (overview_of(surveys[0], old), overview_of(surveys[1], new)),
                group_by,
                self.months,
                self.day,
                math.ceil(max(rows) / size),
                row_values,
                pack((self.bases, own()), staging, "array"),
            )
            sent = pickle.dumps(setting)
            buckets = _dealt(cluster, setting.buckets, sent, surveys, self.jobs, progress)
            progress.stage("Matching and valuing the policies", sum(rows))
            shares = np.diff(np.linspace(0, sum(rows), setting.buckets + 1).round())
            waiting: dict[int, R] = {}
            added = 0
            for bucket, result in cluster.map(task, buckets, sent):
                waiting[bucket] = result
                while added in waiting:
                    add(waiting.pop(added))
                    added += 1
                progress.advance(int(shares[bucket]))


def _time_between(folders: tuple[Place, Place], jobs: Sequence[Job]) -> tuple[float, int]:
    """In months, counted as for daily time; and the new date, in days from 1970."""
    start, end = (job.valuation_date for job in jobs)
    if start is None and end is None:
        return 0.0, 0
    if start is None or end is None:
        raise InputError(f"{folders[end is None]} has no valuation_date. Give both jobs one.")
    if end < start:
        raise InputError(f"{folders[1]} is at {end}, before {start}. Name the older result first.")
    # From one month's end to another's is whole months, as from the first day to the first.
    ends = is_month_end(start) and is_month_end(end)
    whole, part = months_passed(np.array([day_number(start) + ends]), day_number(end) + ends)
    return float(whole[0] + part[0]), day_number(end)


def _surveyed(
    cluster: Cluster, resolved: Resolved, staging: Staging, side: str, progress: Progress
) -> list[Survey]:
    portfolio, marker = (
        find_portfolio(resolved.job, resolved.layout, []),
        staging.root / side / "mark",
    )
    marker.parent.make_folder()
    marker.write(b"")
    cluster.require(check_access, portfolio.some_files, marker)
    return survey_portfolio(cluster, portfolio, resolved.layout, marker.parent, progress.stage)


def _dealt(
    cluster: Cluster,
    buckets: int,
    sent: bytes,
    surveys: Sequence[list[Survey]],
    jobs: Sequence[Job],
    progress: Progress,
) -> list[tuple[list[Stretch], ...]]:
    """For each bucket, where each side's rows are."""
    remote = cluster.description["kind"] == "remote"
    calls = [
        (side, partition, worker_copies.launcher_digests(partition) if remote else {})
        for side, (files, job) in enumerate(zip(surveys, jobs, strict=True))
        for partition in partitions(
            files, job.partition_rows or default_rows(files, cluster.slots(), effort_of(job))
        )
    ]
    rows = sum(partition.rows for _, partition, _ in calls)
    progress.stage(f"Reading {counted(rows, 'row')} of both results", rows)
    cluster.await_workers()
    dealt: dict[int, list[Dealt]] = {}
    for position, files in cluster.map(deal_partition, calls, sent):
        dealt[position] = files
        progress.advance(calls[position][1].rows)
    sides = [
        [file for n, call in enumerate(calls) if call[0] == side for file in dealt[n]]
        for side in (0, 1)
    ]
    return [
        tuple(
            [(place, starts[bucket], starts[bucket + 1]) for place, starts in files]
            for files in sides
        )
        for bucket in range(buckets)
    ]
