"""A worker's task: read one partition, value it on its share of the bases, and write its files.

A task may run twice, even at once. Every file has a fixed name and appears whole or not at all.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifeval.batch import id_hashes, worker_copies
from lifeval.batch.batch_totals import sum_batch
from lifeval.batch.part_files import Files, Part
from lifeval.batch.partition import Partition, Share
from lifeval.batch.plan import Plan, received
from lifeval.batch.staging import Staging
from lifeval.inputs.portfolio.batches import read_batches
from lifeval.storage import checksums
from lifeval.storage.places import Place, Stamp
from lifeval.valuation.admission import admit
from lifeval.valuation.policy_tables import policies_schema
from lifeval.valuation.totals import Totals


@dataclass(frozen=True)
class Finished:
    """A task's checkpoint but for its sums, and its files' stamps while they were whole."""

    record: dict[str, Any]
    stamps: dict[str, Stamp]
    reused: bool


def finish_partition(
    partition: Partition,
    share: Share,
    attempted: bool,
    digests: Mapping[Place, str],
    sent_plan: bytes,
) -> Finished | None:
    """Reuse what an attempt left, or else value the partition. None asks for `digests`."""
    plan: Plan = received(sent_plan)
    if attempted and (earlier := _reusable(partition, share, plan.staging)):
        return earlier
    here = worker_copies.as_seen_here(partition, digests)
    return None if here is None else value_partition(here, share, plan)


def _reusable(partition: Partition, share: Share, staging: Staging) -> Finished | None:
    checkpoint = staging.checkpoint(partition.number, share.number)
    try:
        # Each stamp is taken before its file is read, so later damage changes it.
        stamps = {staging.name_of(checkpoint): checkpoint.stamp()}
        if (data := checksums.read_sealed(checkpoint)) is None:
            return None
        _, record = Totals.from_bytes(data)
        if record["rows"] != [partition.first_row, partition.rows]:
            return None
        for name, checksum in record["checksums"].items():
            stamps[name] = (staging.root / name).stamp()
            if not checksums.matches(staging.root / name, checksum):
                return None
    except FileNotFoundError:
        return None
    return Finished(record, stamps, reused=True)


def value_partition(partition: Partition, share: Share, plan: Plan) -> Finished:
    staging, number, started = plan.staging, partition.number, time.perf_counter()
    totals, ids, first_row, valued = None, [], partition.first_row, 0
    with Files(staging) as files:
        schema, own = policies_schema(plan.overview), range(len(plan.folders))[share.bases]
        places = plan.parts(number).items()
        parts = {basis: Part(files, place, schema) for basis, place in places if basis in own}
        for batch in read_batches(partition.pieces, plan.batch_rows):
            admitted = admit(batch, plan.layout, plan.overview, plan.bases, share.bases)
            valued += len(admitted.book)
            if first_row + len(batch) == partition.first_row + partition.rows:
                for part in parts.values():
                    part.rows = valued
            sums = sum_batch(admitted, plan, share, parts, first_row)
            first_row += len(batch)
            if totals is None:
                totals = sums
            else:
                totals.add(sums, plan.group_limit)
            if share.number == 0:
                ids.append(id_hashes.hashes(admitted.keys["policy_id"]))
                for name, table in admitted.left_out.items():
                    if len(table):
                        files.table(staging.left_out(name, number), table.schema).write_table(table)
        for part in parts.values():
            part.finish()
        files.finish_all()
    assert totals is not None
    record: dict[str, Any] = {"rows": [partition.first_row, partition.rows]}
    if share.number == 0:
        data, record["cuts"] = id_hashes.as_file(np.concatenate(ids))
        files.write(staging.hashes(number), data)
        record |= {"rejected": int(totals.counts["rows_rejected"]), "digests": _digests(partition)}
    record |= {"checksums": files.checksums, "seconds": time.perf_counter() - started}
    checkpoint = staging.checkpoint(number, share.number)
    with checksums.sealing(checkpoint) as file:
        totals.write(file, **record)
    stamps = {**files.stamps, staging.name_of(checkpoint): checkpoint.stamp()}
    return Finished(record, stamps, reused=False)


def _digests(partition: Partition) -> dict[str, str]:
    """The SHA-256 of each local file that starts in this partition. An object has its ETag."""
    return {
        str(piece.source.place): worker_copies.digest_of(piece.source)
        for piece in partition.pieces
        if piece.start == 0 and piece.source.place.local
    }
