"""Getting every partition valued, reusing those already finished, and combining their sums."""

import math
import pickle
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from lifeval.batch import repeats
from lifeval.batch.partition import Partition
from lifeval.batch.plan import Plan
from lifeval.batch.staging import Staging
from lifeval.batch.task import value_partition
from lifeval.formats.parquet import open_parquet, parquet_writer
from lifeval.storage.retries import retrying
from lifeval.valuation.tables import left_out_schemas
from lifeval.valuation.totals import Totals

if TYPE_CHECKING:
    from lifeval.batch.cluster import Cluster

_HASHES_AT_ONCE = 2_500_000


@dataclass
class Gathered:
    """The sums of all partitions, and what each one's task recorded."""

    totals: Totals
    records: list[dict[str, Any]] = field(default_factory=list)
    reused: int = 0


def _finished(staging: Staging, number: int) -> bool:
    """Whether an earlier attempt left this partition's files, all whole."""
    try:
        _, record = Totals.from_bytes(staging.checkpoint(number).read())
        return all(
            (staging.root / name).stamp().size == size for name, size in record["sizes"].items()
        )
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return False


def gather(
    cluster: "Cluster",
    plan: Plan,
    partitions: Sequence[Partition],
    advance: Callable[[int], None],
    require_tolerable: Callable[[int], None],
) -> Gathered:
    """`advance` hears of the rows of each finished partition, and `require_tolerable` of the
    rejected rows so far. Sums are added in input order, so timing never changes a result."""
    staging = plan.staging
    present = set(staging.checkpoint(0).parent.names())
    ready = {
        one.number
        for one in partitions
        if staging.checkpoint(one.number).name in present and _finished(staging, one.number)
    }
    waiting = [one for one in partitions if one.number not in ready]
    reused = len(ready)
    advance(sum(one.rows for one in partitions if one.number in ready))
    results = cluster.map(value_partition, [(one,) for one in waiting], pickle.dumps(plan))

    def in_order() -> Iterator[tuple[Totals, dict[str, Any]]]:
        for partition in partitions:
            while partition.number not in ready:
                done = waiting[next(results)[0]]
                ready.add(done.number)
                advance(done.rows)
            yield Totals.from_bytes(retrying(staging.checkpoint(partition.number).read))

    gathered = None
    try:
        for totals, record in in_order():
            if gathered is None:
                gathered = Gathered(totals, reused=reused)
            else:
                gathered.totals.add(totals)
            gathered.records.append(record)
            require_tolerable(gathered.totals.counts["rows_rejected"])
    finally:
        results.close()
    assert gathered is not None
    return gathered


def repeated_ids(cluster: "Cluster", plan: Plan, gathered: Gathered) -> tuple[int, list[str]]:
    """The number of valued rows whose id an earlier one has, and some of those ids."""
    tasks = math.ceil(gathered.totals.counts["rows_valued"] / _HASHES_AT_ONCE)
    step = max(repeats.BUCKETS // max(tasks, 1), 1)
    calls = [
        [
            (
                plan.staging.hashes(number),
                record["buckets"][low],
                record["buckets"][min(low + step, repeats.BUCKETS)],
            )
            for number, record in enumerate(gathered.records)
        ]
        for low in range(0, repeats.BUCKETS, step)
    ]
    found = [one for _, one in cluster.map(repeats.in_files, [(call,) for call in calls])]
    examples = sorted(example for one in found for example in one.examples)[: repeats.EXAMPLES]
    parts = [(value, plan.parts(number)[0]) for value, number in examples]
    named = cluster.map(repeats.id_in_part, parts)
    return sum(one.rows for one in found), sorted(name for _, name in named)


def write_left_out(plan: Plan, gathered: Gathered) -> None:
    """Join the partitions' tables of rows that were not valued, a batch at a time."""
    for name, schema in left_out_schemas(plan.overview).items():
        with parquet_writer(plan.staging.result / f"{name}.parquet", schema) as writer:
            for number, record in enumerate(gathered.records):
                if any(file.endswith(f".{name}") for file in record["sizes"]):
                    with open_parquet(plan.staging.left_out(name, number)) as file:
                        for batch in file.iter_batches():
                            writer.write_batch(batch.cast(schema))
