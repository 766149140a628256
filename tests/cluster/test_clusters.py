"""Clusters that lifeval did not start, mutual TLS and object storage."""

import io
import json
import os
import shutil
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numba
import pandas as pd
import pytest
from distributed import Client
from servers import (
    Fault,
    ended,
    free_port,
    launcher,
    new_bucket,
    scheduler,
    started,
    tls_variables,
    wait_until,
    warm_up,
    worker,
)
from support import CIR, LIFEVAL, Results, cli, policy, program, snapshot
from traffic import s3_server

import lifeval
from lifeval.errors import redact, without_secrets

pytestmark = pytest.mark.slow
ROWS = [policy(n, duration=n % 9, issue_age=20 + n) for n in range(60)]
TABLE = "age,q\n" + "".join(f"{age},0.01\n" for age in range(100))
KEYS = {"rates": CIR, "partition_rows": 10, "mortality": {"table": "q.csv"}}
CHECKPOINT = r"\d\.npz"
S3_REQUEST = r"s3\.request"


@pytest.fixture
def expected(desk):
    desk.write("q.csv", TABLE)
    results = desk.run(ROWS, output="local", **KEYS)
    desk.job(**KEYS)
    return results


def test_jobs_share_a_separate_cluster_and_leave_it_running(desk, expected):
    job = desk.folder / "job.toml"
    # The worker fails if it so much as opens an assumption file.
    fault = Fault(desk.folder, "EACCES", r"q\.csv|job\.toml", times=99, event="open")
    with scheduler(desk.folder) as (address, _), worker(address, "--nthreads", 2, env=fault.env):
        with (
            launcher(job, "--scheduler", address) as one,
            launcher(
                job, "--scheduler", desk.folder / "scheduler.json", "--output", desk.folder / "two"
            ) as two,
        ):
            ended(one, 0)
            ended(two, 0)
        program(
            "run",
            job,
            "--output",
            desk.folder / "three",
            env={**os.environ, "DASK_SCHEDULER_ADDRESS": address},
        )
        with Client(address, set_as_default=False) as client:
            lifeval.run(job, client=client)
            assert client.submit(abs, -1).result() == 1
    for name, kind in (("results", "client"), ("two", "remote"), ("three", "remote")):
        Results(desk.folder / name).assert_same(expected)
        assert Results(desk.folder / name).manifest["cluster"]["kind"] == kind


def test_a_worker_that_joins_takes_over_from_one_that_dies(desk, expected):
    fault = Fault(desk.folder, "wait", CHECKPOINT, nth=2)
    with (
        scheduler(desk.folder) as (address, _),
        worker(address, env=fault.env) as first,
        launcher(desk.folder / "job.toml", "--scheduler", address) as process,
    ):
        fault.reached()
        with worker(address):
            wait_until(lambda: len(list(desk.folder.glob(".*/*/partitions/*.npz"))) > 1)
            first.kill()
            ended(process, 0)
    Results(desk.output).assert_same(expected)
    manifest = Results(desk.output).manifest
    (versions,) = manifest["cluster"]["versions"]
    assert manifest["cluster"]["workers"] == len(versions.pop("workers")) == 2
    assert versions == manifest["versions"] and versions["numba"] == numba.__version__


@pytest.mark.parametrize(
    ("victim", "words"),
    [("worker", "no workers for 4 seconds"), ("scheduler", "scheduler stopped")],
)
def test_a_cluster_that_dies_ends_the_run(desk, expected, victim, words):
    fault = Fault(desk.folder, "wait", CHECKPOINT, nth=2)
    with scheduler(desk.folder) as (address, head), worker(address, env=fault.env) as hand:
        warm_up(address, workers=1)
        with launcher(desk.folder / "job.toml", "--scheduler", address, "--timeout", 4) as process:
            fault.reached()
            (hand if victim == "worker" else head).kill()
            assert words in ended(process, 1)
    assert not desk.output.exists()


def test_an_unreachable_or_empty_cluster(desk, expected):
    job, nowhere = desk.folder / "job.toml", f"tcp://127.0.0.1:{free_port()}"
    assert nowhere in cli("run", job, "--scheduler", nowhere, "--timeout", 1, status=1).stderr
    assert (
        "no scheduler file"
        in cli("run", job, "--scheduler", desk.folder / "s.json", "--timeout", 0.1, status=1).stderr
    )
    with scheduler(desk.folder) as (address, _):
        warm_up(address, workers=0)
        assert (
            "no workers" in cli("run", job, "--scheduler", address, "--timeout", 3, status=1).stderr
        )


@pytest.mark.parametrize("trouble", ["version", "read", "write"])
def test_a_worker_that_cannot_take_part_is_named(desk, expected, trouble):
    if trouble == "version":
        copy = shutil.copytree(Path(lifeval.__file__).parent, desk.folder / "other/lifeval")
        (copy / "limits.py").write_text("AGE = 99\n")
        env, words = {**os.environ, "PYTHONPATH": str(copy.parent)}, "and then restart the worker"
    else:
        pattern = r"book\.parquet" if trouble == "read" else r"\.draft"
        env, words = (
            Fault(desk.folder, "EACCES", pattern, times=99, event="open").env,
            f"cannot {trouble}",
        )
    port = free_port()
    with scheduler(desk.folder) as (address, _), worker(address, "--worker-port", port, env=env):
        # Otherwise it joins once the run has begun.
        if trouble == "write":
            warm_up(address, workers=1)
        message = cli("run", desk.folder / "job.toml", "--scheduler", address, status=1).stderr
    assert f"Worker tcp://127.0.0.1:{port} cannot take part" in message and words in message


def test_a_script_needs_no_main_guard(desk, expected):
    desk.job(workers=1, **KEYS)
    script = desk.write(
        "night.py", f"import lifeval\nlifeval.run({str(desk.folder / 'job.toml')!r})\n"
    )
    with started(sys.executable, script) as process:
        assert ended(process, 0) == ""
    Results(desk.output).assert_same(expected)


@pytest.fixture
def bucket(desk, expected, monkeypatch):
    """The job's inputs on a real S3 server."""
    with s3_server() as (_, env, _):
        endpoint = env["AWS_ENDPOINT_URL"]
        bucket = new_bucket(endpoint, monkeypatch, "books")
        bucket.upload_file(str(desk.folder / "q.csv"), "q.csv")
        bucket.upload_file(str(desk.write("half.parquet", ROWS[:30])), "book/a.parquet")
        bucket.upload_file(str(desk.write("half.parquet", ROWS[30:])), "book/b.parquet")
        bucket.put_object(Key="book/_SUCCESS", Body=b"")
        desk.job(
            **{**KEYS, "mortality": {"table": "s3://books/q.csv"}},
            portfolio="s3://books/book",
            output="s3://books/out",
        )
        yield bucket, {**os.environ, "AWS_ENDPOINT_URL": endpoint}


def stored(bucket):
    return {one.key[4:]: one.get()["Body"].read() for one in bucket.objects.filter(Prefix="out/")}


def stored_result(bucket):
    return {name: data for name, data in stored(bucket).items() if name[0] != "."}


def test_mutual_tls_with_two_workers_reading_and_writing_s3(desk, expected, bucket):
    bucket, plain = bucket
    env, job = {**plain, **tls_variables(desk.folder)}, desk.folder / "job.toml"
    with ExitStack() as stack:
        address, _ = stack.enter_context(scheduler(desk.folder, "--protocol", "tls", env=env))
        for _ in range(2):
            stack.enter_context(worker(address, "--protocol", "tls", env=env))
        waiting = f"import distributed; distributed.Client({address!r}).wait_for_workers(2)"
        with started(sys.executable, "-c", waiting, env=env) as process:
            ended(process, 0)
        done = program("run", job, "--scheduler", address, env=env)
        assert "TLS" in cli("run", job, "--scheduler", address, "--timeout", 1, status=1).stderr
    files = stored(bucket)
    for name, data in files.items():
        desk.write(f"copy/{name}", data)
    results = Results(desk.folder / "copy")
    results.assert_same(expected)
    assert files.keys() == snapshot(expected.folder).keys()
    assert (address[:6], results.manifest["cluster"]["workers"]) == ("tls://", 2)
    assert results.manifest["inputs"]["portfolio"][0]["etag"] == bucket.Object(
        "book/a.parquet"
    ).e_tag.strip('"')
    seen = b"".join([*files.values(), done.stdout.encode(), done.stderr.encode()])
    assert b"DUMMYKEY" not in seen and b"dummy-secret" not in seen


def test_a_launcher_that_fails_or_is_killed_while_it_publishes_to_s3(desk, expected, bucket):
    bucket, env = bucket
    job = desk.folder / "job.toml"
    cli("run", job, "--portfolio", "s3://books/book/a*")
    earlier = stored(bucket)
    # One of the copies that run side by side fails.
    fault = Fault(desk.folder, "ENOSPC", "'PUT', .*/out/policies/part-000004", 1, 99, S3_REQUEST)
    assert "No space" in program("run", job, status=1, env={**env, **fault.variables}).stderr
    assert stored_result(bucket) == earlier
    fault = Fault(desk.folder, "kill", "'PUT', .*/out/run", event=S3_REQUEST)
    program("run", job, status=-9, env={**env, **fault.variables})
    assert "run.json" not in stored(bucket) and "policies/part-000005.parquet" in stored(bucket)
    compared = json.loads(cli("compare", "s3://books/out", expected.folder, "--json").stdout)
    assert compared["policies"]["new_business"] == 30
    assert stored_result(bucket) == earlier
    cli("run", job)
    total = pd.read_parquet(io.BytesIO(stored(bucket)["total.parquet"]))
    assert total["reserve"][0] == expected.total["reserve"][0]
    bucket.put_object(Key="theirs/file", Body=b"x")
    assert "did not write it" in cli("run", job, "--output", "s3://books/theirs", status=2).stderr
    assert "does not exist" in cli("run", job, "--portfolio", "s3://books/none", status=2).stderr


def test_credentials_never_reach_a_message(desk, monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "dummy-session-token")
    assert (
        without_secrets("https://u:p/w@127.0.0.1/a?X-Amz-Signature=s dummy-session-token")
        == "https://***@127.0.0.1/a?*** ***"
    )
    assert redact("tcp://127.0.0.1:8786/a?.parquet") == "tcp://127.0.0.1:8786/a?.parquet"
    assert redact("s3://books/a?key=s:t: take it out") == "s3://books/a?***: take it out"
    for secret in ("hush", "hu/sh"):
        message = desk.refusal(portfolio=f"s3://key:{secret}@books/book")
        assert "AWS_" in message and "key:hu" not in message


def test_a_worker_that_is_frozen_from_the_start_is_named_or_passed_over(desk, expected):
    with scheduler(desk.folder) as (address, _), worker(address) as frozen:
        warm_up(address, workers=1)
        frozen.send_signal(signal.SIGSTOP)
        command = "run", desk.folder / "job.toml", "--scheduler", address, "--timeout"
        message = cli(*command, 3, status=1).stderr
        assert "workers (tcp://127.0.0.1:" in message and "did not answer in time" in message
        with worker(address):
            warm_up(address, workers=2)
            cli(*command, 20)
    Results(desk.output).assert_same(expected)


def test_a_worker_on_another_python_is_named_and_lives_on(desk, expected):
    lie = "import platform\nplatform.python_version_tuple = lambda: ('3', '99', '0')\n"
    env = {**os.environ, "PYTHONPATH": str(desk.write("other/sitecustomize.py", lie).parent)}
    with scheduler(desk.folder) as (address, _), worker(address, env=env) as other:
        message = cli("run", desk.folder / "job.toml", "--scheduler", address, status=1).stderr
        assert "Worker tcp://" in message and "on Python 3.99, but the launcher has" in message
        assert other.poll() is None


def test_a_scheduler_that_logs_no_events_does_not_look_frozen(desk, expected):
    env = {**os.environ, "DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH": "0"}
    fault = Fault(desk.folder, "wait", CHECKPOINT)
    with scheduler(desk.folder, env=env) as (address, _), worker(address, env=fault.env):
        warm_up(address, workers=1)
        with launcher(desk.folder / "job.toml", "--scheduler", address, "--timeout", 3) as process:
            fault.reached()
            time.sleep(5)
            fault.release()
            ended(process, 0)
    Results(desk.output).assert_same(expected)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_movement_leaves_no_rows(desk, expected, number):
    before, fault = snapshot(desk.folder / "local"), Fault(desk.folder, "wait", "rows-1")
    with scheduler(desk.folder) as (address, _), worker(address, env=fault.env):
        command = "movement", expected.folder, expected.folder, "--scheduler", address
        with started(*LIFEVAL, *command) as process:
            fault.reached()
            process.send_signal(number)
            ended(process, 1 if number == signal.SIGINT else -9)
        fault.release()
        assert snapshot(expected.folder) == before
        if number == signal.SIGKILL:
            desk.write("local/.lifeval-x1y2z3w4/rows-0-0-0", "an earlier release's")
            cli(*command)
        wait_until(lambda: not list(desk.folder.rglob(".*lifeval*")))
