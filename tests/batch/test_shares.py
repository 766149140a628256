"""Sharing a partition's bases and shocks among the workers."""

import pandas as pd
import pytest
from random_contracts import Book
from support import CIR, SAVER, policy, snapshot

from lifeval.batch import task
from lifeval.cluster.launch import InProcess
from lifeval.errors import RunError

SHOCKS = [
    {"name": "up", "rate_shift": 0.01},
    {"name": "lapses", "decrement_multiplier": {"lapse": 1.5}},
    {"name": "deaths", "mortality_multiplier": 1.2, "per_policy": True},
    {"name": "down", "rate_shift": -0.02, "per_policy": True},
    {"name": "expenses", "expense_multiplier": 1.1},
]
MORE = {
    "sensitivities": SHOCKS,
    "grids": [{"name": "g", "rate_shift": [0.0, 0.01], "mortality_multiplier": [0.9, 1.0, 1.1]}],
    "risk": {"key_rates": [2]},
    "booked": {"worst_of": ["base", "down", "deaths"]},
}
ROWS = [policy(n, product="saver", duration=n % 9) for n in range(20)]
KEYS = {"products": {"saver": SAVER}, "rates": CIR, **MORE}


def assert_identical(first, second):
    """Every table, digit for digit."""
    files = [name for name in snapshot(first.folder) if name.endswith(".parquet")]
    assert snapshot(first.folder).keys() == snapshot(second.folder).keys()
    for name in files:
        tables = (pd.read_parquet(run.folder / name) for run in (first, second))
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)
    for key in ("warnings", "rows_rejected", "sum_assured_read", "repeated_ids", "booked"):
        assert first.manifest[key] == second.manifest[key]


@pytest.mark.parametrize("method", ["gross_premium", "zillmer"])
def test_no_result_depends_on_the_shares(desk, monkeypatch, method):
    book = Book(desk, f"shares {method}", 3, method).fill(products=6, each=3)
    rows = [*book.rows, book.rows[0], {**book.rows[1], "issue_age": 120}]
    keys = {**book.keys, **MORE, "group_by": ["branch"], "partition_rows": 10}
    whole = desk.run(rows, status=3, output="whole", **keys)
    for slots, shares in ((4, 2), (6, 3), (14, 7)):
        monkeypatch.setattr(InProcess, "slots", lambda _, slots=slots: slots)
        shared = desk.run(status=3, **keys)
        assert shared.manifest["cluster"]["shares"] >= min(shares, 6)
        assert_identical(shared, whole)


def test_two_worker_processes_share_one_partition(desk):
    two = desk.run(ROWS, "--workers", 2, **KEYS)
    assert two.manifest["cluster"].items() >= {("partitions", 1), ("shares", 2), ("workers", 2)}
    assert_identical(two, desk.run(None, "--workers", 1, output="one", **KEYS))


def test_another_cluster_resumes_the_shares_that_are_left(desk, monkeypatch):
    expected, valued, real = desk.run(ROWS, output="unbroken", **KEYS), [], task.value_partition

    def failing_once(partition, share, plan):
        valued.append(share.number)
        if valued == [0, 1, 2]:
            raise RunError("stopped")
        return real(partition, share, plan)

    monkeypatch.setattr(task, "value_partition", failing_once)
    with monkeypatch.context() as patch, pytest.raises(FileNotFoundError):
        patch.setattr(InProcess, "slots", lambda _: 3)
        desk.run(status=1, **KEYS)
    # The second share's own rows are damaged meanwhile.
    (part,) = desk.folder.glob(".*/*/result/sensitivities/*down/*.parquet")
    part.write_bytes(b"")
    assert_identical(desk.run(**KEYS), expected)
    assert valued == [0, 1, 2, 1, 2]


def test_a_job_with_one_basis_is_cut_by_rows_alone(desk, monkeypatch):
    monkeypatch.setattr(InProcess, "slots", lambda _: 4)
    assert desk.run(ROWS, products=KEYS["products"]).manifest["cluster"]["shares"] == 1
    assert desk.run(**KEYS).manifest["cluster"]["shares"] == 4
    assert "Done 20 of 20 rows" in desk.printed.stderr
