"""A worker's task: read one partition, value it on every basis, and write its files.

A task may run twice, even at once. Every file has a fixed name and appears whole or not at all.
"""

import pickle
import time
from contextlib import ExitStack
from functools import lru_cache

import numpy as np

from lifeval.batch import repeats
from lifeval.batch.partition import Partition
from lifeval.batch.plan import Plan
from lifeval.batch.summing import sum_batch
from lifeval.formats.parquet import parquet_writer
from lifeval.inputs.portfolio.batches import read_batches
from lifeval.valuation.admission import admit
from lifeval.valuation.tables import policies_schema


@lru_cache(maxsize=2)
def _plan(sent: bytes) -> Plan:
    """The plan as the launcher sent it through Dask. It is kept for the tables that it builds."""
    plan: Plan = pickle.loads(sent)
    return plan


def value_partition(partition: Partition, sent_plan: bytes) -> None:
    plan, number, started = _plan(sent_plan), partition.number, time.perf_counter()
    totals, ids, first_row = None, [], partition.first_row
    with ExitStack() as files:
        schema, left_out = policies_schema(plan.overview), {}
        writers = {
            basis: files.enter_context(parquet_writer(place, schema, plan.staging.root))
            for basis, place in plan.parts(number).items()
        }
        for batch in read_batches(partition.pieces):
            admitted = admit(batch, plan.layout, plan.overview, plan.bases)
            found = sum_batch(admitted, plan, writers, first_row)
            first_row += len(batch)
            ids.append(repeats.hashes(admitted.keys["policy_id"]))
            for name, table in admitted.left_out.items():
                if len(table):
                    place = plan.staging.left_out(name, number)
                    if place not in left_out:
                        left_out[place] = files.enter_context(parquet_writer(place, table.schema))
                    left_out[place].write_table(table)
            if totals is None:
                totals = found
            else:
                totals.add(found)
    assert totals is not None
    ordered = np.concatenate(ids)
    ordered.sort()
    plan.staging.hashes(number).write(ordered.astype("<u8", copy=False).tobytes())
    written = [*plan.parts(number).values(), plan.staging.hashes(number), *left_out]
    record = totals.to_bytes(
        sizes={
            place.url[len(plan.staging.root.url) + 1 :]: place.stamp().size for place in written
        },
        buckets=repeats.bucket_starts(ordered),
        digests=_digests(partition),
        seconds=time.perf_counter() - started,
    )
    plan.staging.checkpoint(number).write(record)


def _digests(partition: Partition) -> dict[str, str]:
    """The SHA-256 of each local file that starts in this partition. An object has its ETag."""
    digests = {}
    for piece in partition.pieces:
        if piece.start == 0 and piece.source.place.local:
            digests[str(piece.source.place)] = piece.source.place.sha256()
            piece.source.require_unchanged()
    return digests
