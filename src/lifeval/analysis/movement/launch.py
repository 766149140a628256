"""From two result folders to the movement between them."""

import datetime
import math
import pickle
import tempfile
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lifeval.analysis.movement.ladder import BLOCKS, ladder
from lifeval.analysis.movement.sides import Assumptions, Dealt, Setting, deal_partition
from lifeval.analysis.movement.steps import AMOUNTS, Steps, bucket_steps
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
from lifeval.warning_codes import coded_warning, unaccepted

BUCKET_ROWS = 300_000
_COUNTS = (
    "opening",
    "exits",
    "continuing",
    "new_business",
    "reinstatements",
    "newly_rejected",
    "previously_rejected",
    "closing",
)


def movement_between(
    folders: tuple[Place, Place],
    launch: dict[str, Any],
    largest: int,
    progress: Progress,
    processes: WorkerProcesses | None = None,
) -> dict[str, Any]:
    """The steps are signed, and add up to `closing`. `launch` holds the job keys of the cluster."""
    for folder in folders:
        mend(folder)
    manifests = [open_result(folder) for folder in folders]
    jobs = [job_of_result(*pair, **launch) for pair in zip(folders, manifests, strict=True)]
    months, day = _time_between(folders, jobs)
    require_one_currency(folders, manifests)
    rows = [manifest["rows_read"] for manifest in manifests]
    with ExitStack() as stack:
        useful = useful_workers(sum(rows) * effort_of(jobs[1]))
        processes = processes or start_workers(jobs[1], None, useful)
        if processes is not None:
            stack.callback(processes.stop)
        old, new = _resolved(jobs)
        joining = cluster_for(jobs[1], None, processes, progress.stage)
        cluster = stack.enter_context(joining)
        staging = stack.enter_context(
            _scratch(folders[1], shared=cluster.description["kind"] == "remote")
        )
        surveys = [
            _surveyed(cluster, side, staging, name, progress)
            for side, name in ((old, "old"), (new, "new"))
        ]
        bases = tuple(old.bases(variance=False)), tuple(new.bases(variance=False))
        assumptions = Assumptions(bases, *ladder(old, new, (bases[0][0], bases[1][0]), months))
        slots = cluster.slots()
        buckets = math.ceil(
            max(rows) / min(BUCKET_ROWS, default_rows(surveys[1], slots, effort_of(jobs[1])))
        )
        setting = Setting(
            staging,
            (old.layout, new.layout),
            (overview_of(surveys[0], old.layout), overview_of(surveys[1], new.layout)),
            tuple(name for name in new.layout.group_by if name in old.layout.group_by),
            months,
            day,
            buckets,
            largest,
            pack(assumptions, staging, "array"),
        )
        steps = _steps(cluster, setting, surveys, jobs, progress)
    movement = _summed(steps, setting)
    unmoved = [
        rung.step for rung in assumptions.rungs if not any(rung.changed[p] for p in steps.products)
    ]
    by_time = [
        rung.step
        for rung in assumptions.rungs
        if movement[rung.step] and not any(rung.restated[p] for p in steps.products)
    ]
    totals = list(map(_stored_total, folders))
    warnings = _warnings(movement, folders, totals)
    return {
        "old": str(folders[0]),
        "new": str(folders[1]),
        "dates": {
            side: job.valuation_date and str(job.valuation_date)
            for side, job in zip(("old", "new"), jobs, strict=True)
        },
        "currency": jobs[1].currency,
        **movement,
        "skipped": [step for step in unmoved if step in BLOCKS],
        "moved_by_time": by_time,
        "booked": _booked(*(manifest.get("booked") for manifest in manifests)),
        "net": _net(movement, *totals),
        "warnings": unaccepted(warnings, jobs[1].accept_warnings),
    }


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
    ends = all((date + datetime.timedelta(1)).day == 1 for date in (start, end))
    whole, part = months_passed(np.array([day_number(start) + ends]), day_number(end) + ends)
    return float(whole[0] + part[0]), day_number(end)


def _resolved(jobs: Sequence[Job]) -> tuple[Resolved, Resolved]:
    """If either's mortality improves with time, the rows of both need their year of issue."""
    sides = list(map(resolve, jobs))
    improves = any(side.layout.improves for side in sides)
    old, new = (replace(side, layout=replace(side.layout, improves=improves)) for side in sides)
    return old, new


@contextmanager
def _scratch(result: Place, shared: bool) -> Iterator[Staging]:
    """A private folder that is gone afterwards. Another's workers reach one inside the result."""
    if result.local or not shared:
        root = Place(tempfile.mkdtemp(prefix=".lifeval-", dir=result.url if shared else None))
    else:
        root = result / f".lifeval-{uuid.uuid4().hex}"
    try:
        (root / "partitions").make_folder()
        yield Staging(root)
    finally:
        with suppress(OSError):
            root.remove()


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


def _steps(
    cluster: Cluster,
    setting: Setting,
    surveys: Sequence[list[Survey]],
    jobs: Sequence[Job],
    progress: Progress,
) -> Steps:
    remote = cluster.description["kind"] == "remote"
    calls = [
        (side, partition, worker_copies.launcher_digests(partition) if remote else {})
        for side, (files, job) in enumerate(zip(surveys, jobs, strict=True))
        for partition in partitions(
            files, job.partition_rows or default_rows(files, cluster.slots(), effort_of(job))
        )
    ]
    rows, sent = sum(partition.rows for _, partition, _ in calls), pickle.dumps(setting)
    progress.stage(f"Valuing {counted(rows, 'row')} of both results", rows)
    cluster.await_workers()
    dealt: dict[int, list[Dealt]] = {}
    for position, files in cluster.map(deal_partition, calls, sent):
        dealt[position] = files
        progress.advance(calls[position][1].rows)
    sides = [
        [file for n, call in enumerate(calls) if call[0] == side for file in dealt[n]]
        for side in (0, 1)
    ]
    buckets = [
        tuple(
            [(place, starts[bucket], starts[bucket + 1]) for place, starts in files]
            for files in sides
        )
        for bucket in range(setting.buckets)
    ]
    progress.stage("Matching policies, and valuing each step", rows)
    total, shares = Steps(), np.diff(np.linspace(0, rows, setting.buckets + 1).round())
    for bucket, steps in cluster.map(bucket_steps, buckets, sent):
        total.add(steps)
        progress.advance(int(shares[bucket]))
    return total


def _by_keys(steps: Steps, names: Sequence[str]) -> list[dict[str, Any]]:
    """By the first group columns. Sums are rounded once, so the order in which buckets finished
    does not matter."""
    parts: dict[tuple[str, ...], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for (keys, step), amounts in steps.amounts.items():
        parts[keys[: len(names)]][step] += amounts
    return [
        {
            "keys": {name: value or None for name, value in zip(names, keys, strict=True)},
            **{step: math.fsum(parts[keys][step]) + 0.0 for step in AMOUNTS},
        }
        for keys in sorted(parts)
    ]


def _summed(steps: Steps, setting: Setting) -> dict[str, Any]:
    groups = _by_keys(steps, setting.group_by)
    exits = [
        {
            "column": column,
            "value": value,
            "policies": sum(count for count, _ in parts),
            "amount": math.fsum(amount for _, amount in parts),
        }
        for (column, value), parts in steps.exits.items()
    ]
    largest = sorted(
        steps.largest, key=lambda row: (-abs(row["change"]), row["policy_id"], row["product"])
    )
    return {
        **{step: math.fsum(group[step] for group in groups) for step in AMOUNTS},
        "policies": {name: steps.policies[name] for name in _COUNTS},
        "group_by": list(setting.group_by),
        "groups": groups if setting.group_by else [],
        "subtotals": _by_keys(steps, setting.group_by[:1]) if setting.group_by[1:] else [],
        "exits_by_status": sorted(exits, key=lambda row: (row["column"] or "", row["value"] or "")),
        "largest_changes": largest[: setting.largest],
    }


def _stored_total(folder: Place) -> dict[str, Any]:
    with reading(folder):
        return dict(read_table(folder / "total.parquet").slice(0, 1).to_pylist()[0])


def _booked(old: dict[str, float] | None, new: dict[str, float] | None) -> dict[str, float] | None:
    if not (old and new):
        return None
    steps = {name: new[name] - old[name] for name in ("best_estimate", "margin", "floor_addition")}
    return {"opening": old["booked"], **steps, "closing": new["booked"]}


def _net(movement: dict[str, Any], *totals: dict[str, Any]) -> dict[str, float] | None:
    """Of the reserve net of reinsurance, where either result has a treaty."""
    if not any("reserve_net" in total for total in totals):
        return None
    old, new = (total.get("reserve_net", total["reserve"]) for total in totals)
    gross = movement["closing"] - movement["opening"]
    return {"opening": old, "gross": gross, "ceded": new - old - gross, "closing": new}


def _warnings(
    movement: dict[str, Any], folders: tuple[Place, Place], totals: Sequence[dict[str, Any]]
) -> Iterator[str]:
    counts = movement["policies"]
    if counts["opening"] and counts["closing"] and not counts["continuing"]:
        yield coded_warning(
            "no_common_ids",
            "No policy is valued in both results, so the whole book shows as exits and new "
            "business. Check that the ids are written alike, with any leading zeros.",
        )
    for step, folder, stored in zip(("opening", "closing"), folders, totals, strict=True):
        if abs(movement[step] - stored["reserve"]) > 1e-9 * (
            stored["pv_benefits"] + stored["pv_premiums"]
        ):
            yield coded_warning(
                "revalued_differs",
                f"{folder} has a reserve of {stored['reserve']:,.2f}, but its inputs now give "
                f"{movement[step]:,.2f}, which is used here. It was made with other versions of "
                "lifeval or numpy: run it again.",
            )
