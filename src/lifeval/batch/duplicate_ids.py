"""The search for repeated ids over all partitions, on the workers.

Equal hashes must meet in one task, and no task may hold too many. So the hashes of neighbouring
partitions are merged into larger files, cut by value into ranges, and each range is searched in
the same way. A round takes a few reads for each partition, and one round serves a billion rows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from lifeval.arrays import Words
from lifeval.batch import id_hashes
from lifeval.batch.plan import Plan
from lifeval.errors import RunError
from lifeval.formats.parquet import open_parquet, read_table
from lifeval.inputs.portfolio.batches import BATCH_ROWS
from lifeval.storage.objects import side_by_side
from lifeval.storage.places import Place

if TYPE_CHECKING:  # it loads the job's models, which a worker has no use for
    from lifeval.cluster.launch import Cluster

_HASHES_AT_ONCE = 16_000_000
_FILES_AT_ONCE = 64
_WORTH_SHARING = 2_500_000


@dataclass(frozen=True)
class Stretch:
    """Hashes `start` to `stop` of a file, which came from these `partitions`."""

    file: Place
    start: int
    stop: int
    partitions: range

    def __len__(self) -> int:
        return self.stop - self.start

    def read(self) -> Words:
        data = self.file.read(8 * self.start, 8 * self.stop)
        if len(data) != 8 * len(self):
            raise RunError(f"{self.file} was damaged during the run. Run again to remake it.")
        return np.frombuffer(data, "<u8")


@dataclass(frozen=True)
class _Pile:
    """Every hash that lies in a range of `values`."""

    values: range
    stretches: list[Stretch]


def search_hashes(
    stretches: Sequence[Stretch], merged: Place | None, values: range, ranges: int
) -> tuple[id_hashes.Repeats, list[int]]:
    """A worker's task: the repeats here. Each hash goes once into `merged`, with these cuts."""
    parts = side_by_side(Stretch.read, stretches)
    ordered = np.concatenate(parts)
    ordered.sort()
    repeated = id_hashes.among(parts, ordered)
    if merged is None:
        return repeated, []
    del parts
    if repeated.rows:
        ordered = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    with merged.writing() as file:
        for start in range(0, len(ordered), 1 << 20):
            file.write(ordered[start : start + (1 << 20)].astype("<u8", copy=False).tobytes())
    return repeated, id_hashes.cuts(ordered, values, ranges)


def hash_part(part: Place, columns: Sequence[str], target: Place) -> list[int]:
    """A worker's task: write the hashes of a partition's valued rows, and give their cuts."""
    with open_parquet(part) as file:
        batches = file.iter_batches(BATCH_ROWS, columns=list(columns), use_threads=False)
        hashed = [np.zeros(0, np.uint64), *(id_hashes.key_hashes(one, columns) for one in batches)]
    data, cuts = id_hashes.as_file(np.concatenate(hashed))
    target.write(data)
    return cuts


def name_of_hash(value: int, columns: Sequence[str], files: Sequence[tuple[Place, Place]]) -> str:
    """A worker's task: the id, from the first of these (hashes, part) that has it."""
    for hashes, part in files:
        if (np.frombuffer(hashes.read(), "<u8") == np.uint64(value)).any():
            return str(id_hashes.id_with(value, read_table(part, list(columns)), columns))
    raise RunError("The work folder was damaged during the run. Run again to remake it.")


def _piles(values: range, files: Sequence[tuple[Place, Sequence[int], range]]) -> list[_Pile]:
    """A pile for each range, from each file with its cuts and its partitions."""
    edges = id_hashes.edges(values, len(files[0][1]) - 1)
    return [
        _Pile(
            range(low, high),
            [
                Stretch(file, cuts[number], cuts[number + 1], partitions)
                for file, cuts, partitions in files
                if cuts[number + 1] > cuts[number]
            ],
        )
        for number, (low, high) in enumerate(pairwise(edges))
    ]


def _groups(stretches: Sequence[Stretch]) -> Iterator[list[Stretch]]:
    """Neighbours, as many as a task can take."""
    group: list[Stretch] = []
    size = 0
    for stretch in stretches:
        if group and (len(group) == _FILES_AT_ONCE or size + len(stretch) > _HASHES_AT_ONCE):
            yield group
            group, size = [], 0
        group.append(stretch)
        size += len(stretch)
    if group:
        yield group


def _first_piles(files: Sequence[Place], cuts: Sequence[list[int]]) -> list[_Pile]:
    """A few partitions need no merging, and are shared out by the cuts that their tasks made."""
    shared = sum(own[-1] for own in cuts) > _WORTH_SHARING and len(files) <= _FILES_AT_ONCE
    step = 1 if shared else id_hashes.PARTITION_RANGES
    stretches = [(file, cuts[n][::step], range(n, n + 1)) for n, file in enumerate(files)]
    return _piles(range(id_hashes.HASH_VALUES), stretches)


def repeated_keys(
    cluster: "Cluster", plan: Plan, records: Sequence[dict[str, Any]], columns: Sequence[str]
) -> id_hashes.Repeated:
    """The valued rows whose cells in these `columns` an earlier one has."""
    parts = [plan.parts(number)[0] for number in range(len(records))]
    hashed = [plan.staging.hashes(number, columns[-1]) for number in range(len(records))]
    first_cuts = [record["cuts"] for record in records]
    if columns != id_hashes.ID:
        tasks = [(part, columns, file) for part, file in zip(parts, hashed, strict=True)]
        first_cuts = [own for _, own in sorted(cluster.map(hash_part, tasks))]
    piles, numbers, rows = _first_piles(hashed, first_cuts), count(), 0
    examples: dict[int, range] = {}
    while piles:
        calls = []
        for pile in piles:
            groups = list(_groups(pile.stretches))
            # With room to spare, as ranges of equal width hold only nearly equal numbers.
            needed = math.ceil(1.05 * sum(map(len, pile.stretches)) / _HASHES_AT_ONCE)
            for group in groups:
                merged = (
                    plan.staging.merged_hashes(next(numbers), columns[-1])
                    if len(groups) > 1
                    else None
                )
                calls.append((group, merged, pile.values, min(needed, _FILES_AT_ONCE)))
        results = dict(cluster.map(search_hashes, calls))
        files: dict[range, list[tuple[Place, Sequence[int], range]]] = {}
        for position, (group, merged, values, _) in enumerate(calls):
            repeated, cuts = results[position]
            rows += repeated.rows
            for value, holder in repeated.examples:
                examples.setdefault(value, group[holder].partitions)
            if merged is not None:
                partitions = range(group[0].partitions.start, group[-1].partitions.stop)
                files.setdefault(values, []).append((merged, cuts, partitions))
        piles = [pile for values, merges in files.items() for pile in _piles(values, merges)]
    searches = [
        (value, columns, [(hashed[n], parts[n]) for n in examples[value]])
        for value in sorted(examples)[: id_hashes.EXAMPLES]
    ]
    return id_hashes.Repeated(rows, sorted(name for _, name in cluster.map(name_of_hash, searches)))
