"""Getting every partition valued, reusing those already finished, and combining their sums."""

import pickle
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

from lifeval.batch import worker_copies
from lifeval.batch.partition import Partition, Share
from lifeval.batch.plan import Plan
from lifeval.batch.staging import Staging
from lifeval.batch.task import Finished, finish_partition
from lifeval.cluster.launch import Cluster
from lifeval.errors import InputError, RunError
from lifeval.formats.parquet import open_parquet, parquet_writer
from lifeval.storage import checksums
from lifeval.storage.objects import in_batches
from lifeval.storage.places import Place, Stamp
from lifeval.storage.retries import retrying
from lifeval.valuation.policy_tables import left_out_schemas
from lifeval.valuation.totals import GroupLimit, Totals

# It fixes the order of the additions, so changing it changes the last digits of totals.
_SUMS_AT_ONCE = 32


Task = tuple[Partition, Share]


@dataclass(frozen=True)
class Completed:
    """The sums of all tasks, what each one recorded, and its files' stamps.

    `tasks` has a list for each partition, with an entry for each share.
    """

    totals: Totals
    tasks: list[list[Finished]]
    stamps: Mapping[str, Stamp]

    @property
    def records(self) -> list[dict[str, Any]]:
        """Of each partition's first share."""
        return [shares[0].record for shares in self.tasks]

    @property
    def every_record(self) -> list[dict[str, Any]]:
        return [task.record for shares in self.tasks for task in shares]


def value_partitions(
    cluster: Cluster,
    plan: Plan,
    partitions: Sequence[Partition],
    shares: int,
    advance: Callable[[int], None],
    require_tolerable: Callable[[int], None],
) -> Completed:
    """`advance` hears of each finished task's part of the rows, and `require_tolerable` of the
    rejected rows so far."""
    staging, sent_plan, rejected = plan.staging, pickle.dumps(plan), 0
    tasks = [(partition, Share(n, shares)) for partition in partitions for n in range(shares)]
    finished: dict[tuple[int, int], Finished] = {}

    def note(task: Task, outcome: Finished) -> None:
        nonlocal rejected
        partition, share = task
        if (earlier := finished.get((partition.number, share.number))) is None:
            advance((partition.rows + share.number) // shares)
            rejected += outcome.record.get("rejected", 0)
            require_tolerable(rejected)
        if earlier is None or not outcome.reused:
            finished[partition.number, share.number] = outcome

    _finish(cluster, staging, tasks, sent_plan, note)
    names = [name for outcome in finished.values() for name in outcome.stamps]
    stamps = retrying(lambda: _stamps(staging, names))
    touched = [
        (partition, share)
        for partition, share in tasks
        if not finished[partition.number, share.number].stamps.items() <= stamps.items()
    ]
    _finish(cluster, staging, touched, sent_plan, note)
    numbers = count()
    totals = [_total(cluster, plan, len(partitions), share, numbers) for share in range(shares)]
    outcomes = [[finished[each.number, share] for share in range(shares)] for each in partitions]
    return Completed(Totals.of_shares(totals), outcomes, stamps)


def _finish(
    cluster: Cluster,
    staging: Staging,
    tasks: Sequence[Task],
    sent_plan: bytes,
    note: Callable[[Task, Finished], None],
) -> None:
    present = set(retrying(staging.checkpoint(0).parent.names) if tasks else ())
    calls: list[tuple[Partition, Share, bool, dict[Place, str]]] = [
        (partition, share, staging.checkpoint(partition.number, share.number).name in present, {})
        for partition, share in tasks
    ]
    while calls:
        again = []
        with closing(cluster.map(finish_partition, calls, sent_plan)) as outcomes:
            for position, outcome in outcomes:
                partition, share = task = calls[position][:2]
                if outcome is None:
                    again.append(
                        (partition, share, False, worker_copies.launcher_digests(partition))
                    )
                else:
                    note(task, outcome)
        calls = again


def _stamps(staging: Staging, names: Iterable[str]) -> dict[str, Stamp]:
    """The stamps of those of these files that are there."""
    if not staging.root.local:
        return staging.root.stamps()
    stamps = {}
    for name in names:
        with suppress(FileNotFoundError):
            stamps[name] = (staging.root / name).stamp()
    return stamps


def _damaged(place: Place) -> RunError:
    return RunError(
        f"{place} was damaged during the run, so nothing was published. Run again to remake it."
    )


def require_intact(staging: Staging, completed: Completed) -> None:
    """Fail if a partition's file has been changed since its task ended."""
    expected = dict(
        pair for record in completed.every_record for pair in record["checksums"].items()
    )
    stamps = retrying(lambda: _stamps(staging, expected))
    for name, checksum in expected.items():
        untouched = name in stamps and stamps[name] == completed.stamps.get(name)
        # A task that ran twice may have put the same bytes there.
        if not untouched and not retrying(
            partial(checksums.matches, staging.root / name, checksum)
        ):
            raise _damaged(staging.root / name)


@contextmanager
def naming_damage(staging: Staging, completed: Completed) -> Iterator[None]:
    """For steps that read the partitions' files again. A damaged one is no fault of the input."""
    try:
        yield
    except InputError:
        require_intact(staging, completed)
        raise


def _added(checkpoints: Sequence[Place], limit: GroupLimit) -> Totals:
    def read(checkpoint: Place) -> Totals:
        if (data := retrying(partial(checksums.read_sealed, checkpoint))) is None:
            raise _damaged(checkpoint)
        return Totals.from_bytes(data)[0]

    totals = read(checkpoints[0])
    for checkpoint in checkpoints[1:]:
        totals.add(read(checkpoint), limit)
    return totals


def add_checkpoints(checkpoints: Sequence[Place], limit: GroupLimit, subtotal: Place) -> None:
    totals = _added(checkpoints, limit)
    with checksums.sealing(subtotal) as file:
        totals.write(file)


def _total(
    cluster: Cluster, plan: Plan, partitions: int, share: int, numbers: Iterator[int]
) -> Totals:
    """Workers add neighbours in a tree that the number of partitions alone decides. So timing
    never changes a result."""
    staging, limit = plan.staging, plan.group_limit
    files = [staging.checkpoint(number, share) for number in range(partitions)]
    while len(files) > _SUMS_AT_ONCE:
        calls = [
            (group, limit, staging.subtotal(next(numbers)))
            for group in in_batches(files, _SUMS_AT_ONCE)
        ]
        list(cluster.map(add_checkpoints, calls))
        files = [subtotal for *_, subtotal in calls]
    return _added(files, limit)


def write_left_out(plan: Plan, completed: Completed, taken: Collection[str]) -> None:
    """Join the partitions' tables of rows that were not valued, a batch at a time.

    An empty table is not written where a user's file has `taken` its name.
    """
    staging = plan.staging
    for name, schema in left_out_schemas(plan.overview).items():
        table = staging.result / f"{name}.parquet"
        parts = [
            part
            for number, record in enumerate(completed.records)
            if staging.name_of(part := staging.left_out(name, number)) in record["checksums"]
        ]
        if not parts and table.name in taken:
            table.remove()
            continue
        with parquet_writer(table, schema, staging.root) as writer:
            for part in parts:
                with open_parquet(part) as file:
                    for batch in file.iter_batches():
                        writer.write_batch(batch.cast(schema))
