"""Clusters that pause, freeze, grow on demand or share the caller's process."""

import os
import shutil
import threading
import time

import pytest
from distributed import Client, LocalCluster
from servers import Fault, scheduler, wait_until, warm_up, worker
from support import CIR, Results, cli, policy, program
from threadpoolctl import threadpool_info, threadpool_limits

import lifeval
from lifeval.batch import task

pytestmark = pytest.mark.slow
ROWS = [policy(number, duration=number % 9, issue_age=20 + number) for number in range(60)]
KEYS = {"rates": CIR, "partition_rows": 10}
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture
def expected(desk):
    results = desk.run(ROWS, output="local", **KEYS)
    desk.job(**KEYS)
    return results


def test_paused_workers_end_the_run_and_others_take_over_from_a_frozen_one(desk, expected):
    job, freeze = desk.folder / "job.toml", Fault(desk.folder, "stop", r"\d\.npz", nth=2)
    with (
        scheduler(desk.folder) as (address, _),
        worker(address, "--memory-limit", "20MB"),
        Client(address, set_as_default=False, timeout=90) as client,
    ):
        workers = lambda: client.scheduler_info()["workers"].values()  # noqa: E731
        wait_until(lambda: [state["status"] for state in workers()] == ["paused"])
        # The first check imports lifeval, which must not count against so short a timeout.
        client.run(exec, "import lifeval.batch.task")
        message = cli("run", job, "--scheduler", address, "--timeout", 3, status=1).stderr
        assert "Dask has paused 1 of 1 worker at the memory limit" in message
        assert not list(desk.folder.glob(".*/lease-*"))
        with worker(address, env=freeze.env), worker(address, env=freeze.env):
            warm_up(address, workers=3)
            client.run(exec, "import lifeval.batch.task")
            cli("run", job, "--scheduler", address, "--timeout", 9)
    assert freeze.events >= 7
    Results(desk.output).assert_same(expected)


def test_tasks_sent_to_workers_that_all_die_go_to_their_replacements(desk):
    expected = desk.run(ROWS, output="local", partition_rows=30)
    fault = Fault(desk.folder, "kill", r"\d\.npz", times=2)
    program("run", desk.job(partition_rows=30), "--workers", 2, "--timeout", 9, env=fault.env)
    assert fault.events >= 4
    Results(desk.output).assert_same(expected)


def test_an_adaptive_cluster_that_starts_empty(desk, expected):
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=25)
        with Client(cluster, set_as_default=False) as client:
            lifeval.run(desk.folder / "job.toml", client=client)
    Results(desk.output).assert_same(expected)


@pytest.fixture
def threaded():
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_long_task_is_progress_but_other_work_is_not(desk, expected, threaded, monkeypatch):
    real, job = task.value_partition, desk.job(timeout=2.0, **KEYS)

    def slow(partition, *rest):
        time.sleep(4 * (partition.number == 0))
        return real(partition, *rest)

    monkeypatch.setattr(task, "value_partition", slow)
    lifeval.run(job, client=threaded)
    Results(desk.output).assert_same(expected)
    gate = str(desk.folder / "gate")

    def occupy(_):
        while not os.path.exists(gate):
            time.sleep(0.05)

    others = threaded.map(occupy, range(2))
    try:
        wait_until(lambda: sum(map(len, threaded.call_stack().values())) == 2)
        with pytest.raises(lifeval.RunError, match="busy with other work"):
            lifeval.run(job, client=threaded)
    finally:
        desk.write("gate", "")
    assert threaded.gather(others) == [None, None]


def test_threaded_workers_leave_the_callers_thread_limits(desk, threaded, monkeypatch):
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    real, both_running, during = task.value_partition, threading.Barrier(2, timeout=60), []
    first = threading.Lock()

    def overlapping(partition, *rest):
        # The task that began first also ends first.
        is_first = first.acquire(blocking=False)
        both_running.wait()
        time.sleep(0 if is_first else 0.5)
        during.append(min(limits()))
        return real(partition, *rest)

    desk.run(ROWS, **KEYS)
    if (before := limits()) == {1}:
        pytest.skip("BLAS has one thread anyway")
    monkeypatch.setattr(task, "value_partition", overlapping)
    lifeval.run(desk.job(partition_rows=30), client=threaded)
    assert (during, limits()) == ([1, 1], before)
    with threadpool_limits(1):
        assert limits() == {1}


@pytest.mark.skipif(not os.path.isdir("/proc/self/cwd"), reason="needs Linux")
def test_a_worker_with_its_own_copy_of_the_portfolio(desk, monkeypatch):
    text = "policy_id,product,sex,issue_age,term,duration,sum_assured\n99,term,M,40,10,3,1000\n"
    desk.write("launcher/a.parquet", ROWS)
    desk.write("launcher/b.csv", text)
    copy = shutil.copytree(desk.folder / "launcher", desk.folder / "worker")
    monkeypatch.chdir(desk.folder / "launcher")
    # One path that names another folder for each process.
    keys = {**KEYS, "portfolio": ["/proc/self/cwd/a.parquet", "/proc/self/cwd/b.csv"]}
    expected, job = desk.run(output="local", **keys), desk.job(**keys)
    with scheduler(desk.folder) as (address, _), worker(address, cwd=copy):
        cli("run", job, "--scheduler", address)
        Results(desk.output).assert_same(expected)
        assert Results(desk.output).manifest["inputs"] == expected.manifest["inputs"]
        for name, stale in (("a.parquet", ROWS[::-1]), ("b.csv", text.replace("1000", "2000"))):
            desk.write(f"worker/{name}", stale)
            message = cli("run", job, "--scheduler", address, status=1).stderr
            assert f"copy of /proc/self/cwd/{name} differs" in message
