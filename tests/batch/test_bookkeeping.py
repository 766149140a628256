"""Work on many partitions: it stays right, and grows no faster than they do."""

import random
from collections import Counter

import pyarrow as pa
import pytest
import traffic
from support import policy

from lifeval.batch import checkpoints, duplicate_ids, id_hashes
from lifeval.cluster.launch import InProcess


@pytest.mark.parametrize(
    ("hashes_at_once", "files_at_once", "worth_sharing"),
    [(1000, 64, 1), (1000, 3, 1000), (40, 64, 1000), (12, 2, 1000)],
)
def test_repeated_ids_in_any_number_of_rounds(
    desk, monkeypatch, hashes_at_once, files_at_once, worth_sharing
):
    monkeypatch.setattr(duplicate_ids, "_HASHES_AT_ONCE", hashes_at_once)
    monkeypatch.setattr(duplicate_ids, "_FILES_AT_ONCE", files_at_once)
    monkeypatch.setattr(duplicate_ids, "_WORTH_SHARING", worth_sharing)
    ids = [*range(150), 3, 149, 149, *[77] * 47]
    random.Random(1).shuffle(ids)
    sizes, real = [], duplicate_ids.search_hashes

    def measured(stretches, *arguments):
        sizes.append((len(stretches), sum(map(len, stretches))))
        return real(stretches, *arguments)

    monkeypatch.setattr(duplicate_ids, "search_hashes", measured)
    results = desk.run([policy(number) for number in ids], partition_rows=10)
    assert results.manifest["repeated_ids"] == {"rows": 50, "examples": ["149", "3", "77"]}
    assert results.manifest["warnings"][-1].endswith("[repeated_ids]")
    assert len(sizes) > 1
    assert all(files <= files_at_once and size <= hashes_at_once for files, size in sizes)


@pytest.mark.parametrize("width", [1, 7, 8, 9, 16, 21])
def test_an_id_has_one_hash_among_ids_of_its_own_or_other_lengths(width):
    ids = [f"{number:0{width}}" for number in range(10)]
    alone, mixed = (id_hashes.hashes(pa.array(each)) for each in (ids, [*ids, "", "x" * 30]))
    assert alone.tolist() == mixed[:10].tolist() and len(set(mixed)) == 12
    assert id_hashes.hashes(pa.array(ids)[3:]).tolist() == alone[3:].tolist()


def test_sums_in_a_tree_do_not_depend_on_the_order_in_which_tasks_end(desk, monkeypatch):
    rows = [policy(n, sum_assured=1000 / (n + 1), sex="MF"[n % 7 == 0]) for n in range(22)]
    keys = {"partition_rows": 2, "group_by": ["sex"]}
    in_turn = desk.run(rows, output="in turn", **keys)
    monkeypatch.setattr(checkpoints, "_SUMS_AT_ONCE", 3)
    forwards, real, tasks = desk.run(output="forwards", **keys), InProcess.map, Counter()

    def backwards(cluster, function, calls, *shared):
        tasks[function.__name__] += len(calls)
        for position, result in real(cluster, function, calls[::-1], *shared):
            yield len(calls) - 1 - position, result

    monkeypatch.setattr(InProcess, "map", backwards)
    desk.run(**keys).assert_same(forwards)
    forwards.assert_same(in_turn, rtol=1e-12)
    assert tasks["add_checkpoints"] == 4 + 2


@pytest.mark.slow
def test_s3_requests_grow_no_faster_than_the_partitions():
    counts = traffic.s3_requests((2, 20), workers=0)
    assert 0 < counts[2].total() < counts[20].total() <= traffic.MOST_GROWTH * counts[2].total()
    assert counts[20].total() - counts[2].total() <= 18 * 25
