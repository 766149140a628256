"""What goes wrong at night, with real processes. No row may be lost or counted twice, and the
earlier result must stay whole."""

import json
import os
import pickle
import resource
import shutil
import signal
import threading
import time

import psutil
import pytest
from botocore.exceptions import ReadTimeoutError
from distributed.client import AllExit
from distributed.comm import CommClosedError
from servers import Fault, all_gone, ended, launcher, speaks_dask, wait_until
from support import CIR, Results, cli, policy, program, snapshot

from lifeval.batch import runner, task
from lifeval.cluster.connections import local_cluster
from lifeval.cluster.credentials import write_credentials
from lifeval.cluster.processes import WorkerProcesses
from lifeval.errors import RunError
from lifeval.formats.parquet import open_parquet
from lifeval.results import lease
from lifeval.storage.places import Place

pytestmark = pytest.mark.slow
ROWS = [policy(n, duration=n % 9, issue_age=20 + n) for n in range(60)]
TEXT_BOOK = "policy_id,product,sex,issue_age,term,duration,sum_assured\n1,term,M,40,10,3,1000\n"
CHECKPOINT = r"\d\.npz"


class Night:
    """A job of six partitions, with last night's result in place and tonight's known."""

    def __init__(self, desk, **keys):
        self.desk, self.folder, self.output = desk, desk.folder, desk.output
        desk.run([policy("yesterday")])
        self.earlier = snapshot(self.output)
        self.keys = {"rates": CIR, "partition_rows": 10, **keys}
        self.expected = desk.run(ROWS, output="unbroken", **self.keys)
        self.job = desk.job(**self.keys)

    def assert_earlier_is_whole(self):
        assert snapshot(self.output) == self.earlier

    def assert_finished(self):
        results = Results(self.output)
        results.assert_same(self.expected)
        if "simulation" in self.keys:
            assert results.simulation.equals(self.expected.simulation)
        assert not list(self.folder.glob(".*lifeval-work"))
        assert snapshot(self.output).keys() == snapshot(self.expected.folder).keys()
        return results.manifest["cluster"]

    def die_after(self, partitions):
        program(
            "run",
            self.job,
            status=-9,
            env=Fault(self.folder, "kill", CHECKPOINT, partitions + 1).env,
        )

    def rerun(self, *flags):
        cli("run", self.job, *flags)
        return self.assert_finished()


@pytest.fixture
def night(desk, request):
    return Night(desk, **getattr(request, "param", {}))


# Only where work is redone or reused, since each process then takes a second more to start.
simulated = pytest.mark.parametrize(
    "night", [{"simulation": {"trials": 4}}], indirect=True, ids=["simulated"]
)


@simulated
@pytest.mark.parametrize("workers", [1, 2])
def test_a_worker_killed_in_mid_task(night, workers):
    fault = Fault(night.folder, "kill", r"part-\d", nth=3)
    scratch = night.folder / "scratch"
    scratch.mkdir()
    program("run", night.job, "--workers", workers, env={**fault.env, "TMPDIR": str(scratch)})
    assert fault.events >= 7 and not list(scratch.iterdir())
    night.assert_finished()


@simulated
def test_a_task_that_runs_twice_at_once(night, monkeypatch):
    calls, real = [], task.value_partition

    def twice(*arguments):
        twin = threading.Thread(target=lambda: calls.append(real(*arguments)))
        twin.start()
        calls.append(real(*arguments))
        twin.join()
        return calls[-1]

    monkeypatch.setattr(task, "value_partition", twice)
    night.rerun()
    assert len(calls) == 12


@pytest.mark.parametrize(
    ("event", "pattern"),
    [("open", r"book\.parquet"), (r"os\.rename", "part-"), (r"os\.rename", "total")],
)
def test_a_passing_error_is_retried(night, event, pattern):
    fault = Fault(night.folder, "EIO", pattern, times=2, event=event)
    flags = ["--workers", 1] if pattern == "part-" else []
    program("run", night.job, *flags, env=fault.env)
    assert fault.events > 2
    night.assert_finished()


@pytest.mark.parametrize(
    "pattern", ["part-000004", r"report\.html", r"result/summary.parquet', '[^']*results/summary"]
)
def test_a_full_disk(night, pattern):
    done = program("run", night.job, status=1, env=Fault(night.folder, "ENOSPC", pattern).env)
    assert "No space left" in done.stderr
    night.assert_earlier_is_whole()
    night.rerun()


def test_a_write_that_the_system_really_refuses(night):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "File too large" in program("run", night.job, status=1, preexec_fn=limit).stderr
    night.assert_earlier_is_whole()


def test_an_output_that_cannot_be_made(night):
    assert (
        "cannot be written"
        in cli("run", night.job, "--output", night.job / "below", status=1).stderr
    )


@pytest.mark.parametrize("nth", [2, 6])
def test_an_input_that_changes_during_the_run(night, nth):
    fault = Fault(night.folder, "wait", CHECKPOINT, nth)
    with launcher(night.job, *(["--workers", 1] if nth == 2 else []), env=fault.env) as process:
        fault.reached()
        night.desk.write("book.parquet", ROWS[::-1])
        fault.release()
        assert "book.parquet changed during the run" in ended(process, 1)
    night.assert_earlier_is_whole()


@pytest.mark.parametrize("how", ["Ctrl-C", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_no_process_or_key_and_resumes(night, how, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")
    fault = Fault(night.folder, "wait", CHECKPOINT, nth=4, times=9)
    with launcher(night.job, "--workers", 2, env={**fault.env, "TMPDIR": str(scratch)}) as process:
        wait_until(lambda: fault.events == 5)
        assert list(scratch.glob("*/credentials.pem"))
        children = psutil.Process(process.pid).children(recursive=True)
        if how == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.send_signal(getattr(signal, how))
        errors = ended(process, -9 if how == "SIGKILL" else 1)
    assert len(children) == 2 and wait_until(lambda: all_gone(children), 5)
    assert how == "SIGKILL" or "Interrupted" in errors
    assert not list(scratch.glob("*/credentials.pem"))
    night.assert_earlier_is_whole()
    assert night.rerun()["partitions_reused"] == 3


def test_an_interrupted_run_in_process(night):
    fault = Fault(night.folder, "wait", CHECKPOINT, nth=2)
    with launcher(night.job, env=fault.env) as process:
        fault.reached()
        process.terminate()
        assert "Interrupted" in ended(process, 1)
    night.assert_earlier_is_whole()


# Publishing makes 18 renames here: two of the journal, 8 entries out and 8 in.
@pytest.mark.parametrize("nth", [1, 2, 3, 9, 10, 11, 15, 18])
def test_the_launcher_killed_while_it_publishes(night, nth):
    fault = Fault(night.folder, "kill", r"journal|/results/", nth)
    program("run", night.job, status=-9, env=fault.env)
    assert snapshot(night.output) == night.earlier or not (night.output / "run.json").exists()
    cli("compare", night.output, night.output)
    night.assert_earlier_is_whole()
    night.rerun()


def test_killed_again_while_restoring_and_then_a_bad_input(night):
    program(
        "run", night.job, status=-9, env=Fault(night.folder, "kill", r"journal|/results/", 14).env
    )
    program("run", night.job, status=-9, env=Fault(night.folder, "kill", "/earlier/", 3).env)
    cli("run", night.job, "--portfolio", night.folder / "none.parquet", status=2)
    night.assert_earlier_is_whole()


def test_two_runs_aimed_at_one_output(night):
    fault = Fault(night.folder, "wait", CHECKPOINT, nth=2)
    with launcher(night.job, env=fault.env) as process:
        fault.reached()
        assert f"Another run (process {process.pid}" in cli("run", night.job, status=1).stderr
        night.assert_earlier_is_whole()
        fault.release()
        ended(process, 0)
    night.assert_finished()


def test_another_machines_lock_holds_until_it_lapses(night):
    def leave(age):
        held = {"machine": "elsewhere", "process": 1, "started": 0, "renewed": time.time() - age}
        night.desk.write(".results.lifeval-work/lease-other.json", json.dumps(held))

    leave(0)
    assert "on elsewhere" in cli("run", night.job, status=1).stderr
    leave(lease.EXPIRY_SECONDS + 1)
    night.rerun()


def zero(path):
    """As after a power cut: the size reached the disk, and the bytes did not."""
    path.write_bytes(bytes(path.stat().st_size))


@pytest.mark.parametrize(("moment", "status"), [(r"000003\.npz", 0), (r"report\.html", 1)])
def test_a_part_damaged_during_the_run_is_never_published(night, moment, status):
    fault = Fault(night.folder, "wait", moment)
    with launcher(night.job, env=fault.env) as process:
        fault.reached()
        zero(next(night.folder.glob(".*/*/result/policies/part-000001.parquet")))
        fault.release()
        errors = ended(process, status)
    if status:
        assert "part-000001.parquet was damaged" in errors
        night.assert_earlier_is_whole()
        assert night.rerun()["partitions_reused"] == 5
    night.assert_finished()


def test_a_part_damaged_before_the_search_for_repeats_is_no_fault_of_the_input(desk):
    job = desk.job([*ROWS, ROWS[0]], partition_rows=10)
    fault = Fault(desk.folder, "wait", r"000000\.product")
    with launcher(job, env=fault.env) as process:
        fault.reached()
        zero(next(desk.folder.glob(".*/*/result/policies/part-000001.parquet")))
        fault.release()
        assert "part-000001.parquet was damaged during the run" in ended(process, 1)
    cli("run", job)
    assert Results(desk.output).manifest["cluster"]["partitions_reused"] == 6


@simulated
def test_resume_redoes_damaged_work_and_reads_no_pickle(night):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(night.folder / "trap"),)

    night.die_after(5)
    (staging,) = night.folder.glob(".*/*/partitions/..")
    (staging / "partitions/000000.npz").write_bytes(pickle.dumps(Trap()))
    (staging / "result/policies/part-000001.parquet").write_bytes(b"PAR1")
    zero(staging / "result/policies/part-000002.parquet")
    zero(staging / "partitions/000003.ids")
    assert night.rerun("--workers", 1)["partitions_reused"] == 1
    assert not (night.folder / "trap").exists()


@pytest.mark.parametrize("change", ["nothing", "job", "input", "table", "version"])
def test_any_change_prevents_reuse(night, monkeypatch, change):
    table = "age,q\n" + "".join(f"{age},0.01\n" for age in range(100))
    night.desk.write("q.csv", table)
    keys = {**night.keys, "mortality": {"table": "q.csv"}}
    night.desk.job(**keys)
    night.die_after(2)
    if change == "job":
        night.desk.job(age_basis="nearest_birthday", **keys)
    elif change == "input":
        night.desk.write("book.parquet", ROWS[::-1])
    elif change == "table":
        night.desk.write("q.csv", table.replace("0.01", "0.02"))
    elif change == "version":
        monkeypatch.setattr(runner, "build", lambda: "another")
    cli("run", night.job)
    assert Results(night.output).manifest["cluster"]["partitions_reused"] == (
        2 if change == "nothing" else 0
    )


def test_local_workers_listen_on_loopback_and_refuse_other_clients(night):
    fault, scratch = Fault(night.folder, "wait", CHECKPOINT), night.folder / "scratch"
    scratch.mkdir()
    write_credentials(another_runs := str(night.folder / "another.pem"))
    with launcher(night.job, "--workers", 1, env={**fault.env, "TMPDIR": str(scratch)}) as process:
        fault.reached()
        parent = psutil.Process(process.pid)
        sockets = [
            socket
            for member in [parent, *parent.children(recursive=True)]
            for socket in (getattr(member, "net_connections", None) or member.connections)("inet")
        ]
        ports = [socket.laddr.port for socket in sockets if socket.status == "LISTEN"]
        (this_runs,) = scratch.glob("*/credentials.pem")
        assert not (this_runs.stat().st_mode | this_runs.parent.stat().st_mode) & 0o077
        clients = [(False, None), (True, None), (True, another_runs), (True, this_runs)]
        greeted = [sum(speaks_dask(port, *client) for port in ports) for client in clients]
        fault.release()
        assert "Error" not in ended(process, 0)
    assert greeted == [0, 0, 0, 2]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    assert night.assert_finished()["scheduler"].startswith("tls://127.0.0.1:")


@pytest.mark.parametrize("flags", [[], ["--workers", 1]])
def test_a_local_run_aims_no_socket_elsewhere(night, flags):
    fault = Fault(night.folder, "log", "", event=r"socket\.(bind|connect|sendto)")
    (fault.folder / "log").touch()
    program("run", night.job, *flags, env=fault.env)
    addresses = (fault.folder / "log").read_text().splitlines()
    assert bool(addresses) == bool(flags)
    assert all("'127.0.0.1'" in address for address in addresses), addresses


@pytest.mark.parametrize(
    ("event", "pattern"),
    [(r"os\.scandir", "/book'"), ("open", r"b\.csv"), (r"os\.rename", "/earlier/")],
)
def test_a_passing_error_in_listing_surveying_or_publishing(desk, event, pattern):
    desk.write("book/b.csv", TEXT_BOOK)
    desk.run(portfolio="book")
    fault = Fault(desk.folder, "EIO", pattern, event=event)
    program("run", desk.folder / "job.toml", env=fault.env)
    assert fault.events > 1


def test_a_glob_does_not_pass_over_a_folder_that_it_cannot_read(desk):
    for name in "ab":
        desk.write(f"data/{name}/book.parquet", ROWS)
    fault = Fault(desk.folder, "EACCES", "data/b'", times=99, event=r"os\.(listdir|scandir)")
    assert (
        "cannot be read"
        in program("run", desk.job(portfolio="data/*/*.parquet"), status=2, env=fault.env).stderr
    )


def test_an_input_rewritten_before_its_survey_does_not_join_old_partitions(desk):
    desk.write("a.csv", TEXT_BOOK)
    desk.write("b.csv", TEXT_BOOK)
    job = desk.job(portfolio=["a.csv", "b.csv"], partition_rows=1)
    fault = Fault(desk.folder, "wait", "copy-000000")
    with launcher(job, env=fault.env) as process:
        fault.reached()
        desk.write("b.csv", TEXT_BOOK.replace("1000", "2000"))
        fault.release()
        assert "b.csv changed during the run" in ended(process, 1)


def test_a_mistyped_flag_keeps_the_finished_partitions(night):
    night.die_after(3)
    cli("run", night.job, "--portfolio", night.folder / "none", status=2)
    assert night.rerun()["partitions_reused"] == 3


@pytest.mark.parametrize("nth", [4, 14])
def test_an_output_deleted_after_a_kill_is_not_half_restored(night, nth):
    program(
        "run", night.job, status=-9, env=Fault(night.folder, "kill", r"journal|/results/", nth).env
    )
    shutil.rmtree(night.output)
    night.desk.write("results/policies/mine.txt", "mine")
    assert "did not write" in cli("check", night.job, status=2).stderr
    assert snapshot(night.output) == {
        "policies/mine.txt": b"mine",
        **(night.earlier if nth == 14 else {}),
    }


def test_a_signal_after_publishing_is_no_failure(night):
    fault = Fault(night.folder, "wait", "journal", event=r"os\.remove")
    with launcher(night.job, env=fault.env) as process:
        fault.reached()
        process.terminate()
        ended(process, 0)
    Results(night.output).assert_same(night.expected)
    night.rerun()


def test_a_storage_timeout_is_not_called_damage(desk):
    error = ReadTimeoutError(endpoint_url="http://127.0.0.1/book.parquet")
    with (
        pytest.raises(ReadTimeoutError),
        open_parquet(Place(str(desk.write("book.parquet", ROWS)))),
    ):
        raise error


def test_a_lost_connection_is_not_blamed_on_the_storage(monkeypatch):
    def closed(*_, **__):
        raise CommClosedError("Stream is closed")

    with local_cluster(WorkerProcesses(0), 30) as cluster:
        monkeypatch.setattr(cluster.client, "map", closed)
        with pytest.raises(RunError, match=r"scheduler stopped answering \(Stream is closed"):
            list(cluster.map(print, [()]))


def test_what_dask_leaves_unawaited_prints_nothing(caplog):
    with local_cluster(WorkerProcesses(0), 30) as cluster:
        loop = cluster.client.loop.asyncio_loop
    for error in (TimeoutError("stray"), AllExit(), ValueError("real")):
        loop.create_future().set_exception(error)
    assert [str(record.exc_info[1]) for record in caplog.records if record.exc_info] == ["real"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_that_a_library_swallows_still_ends_the_run(night, number):
    fault = Fault(night.folder, "swallow", CHECKPOINT, nth=6)
    with launcher(night.job, env=fault.env) as process:
        fault.reached()
        process.send_signal(number)
        assert "Interrupted" in ended(process, 1)
    night.assert_earlier_is_whole()


def test_a_signal_while_compiling(night):
    fault = Fault(night.folder, "wait", r"\.nbi", event="open")
    env = {**fault.env, "NUMBA_CACHE_DIR": str(night.folder / "cache")}
    with launcher(night.job, env=env) as process:
        fault.reached()
        process.send_signal(signal.SIGINT)
        # The compiler is never released.
        assert "Interrupted" in ended(process, 1)
    night.assert_earlier_is_whole()


def test_a_signal_within_a_long_compiled_loop(desk):
    desk.run([policy()], simulation={"trials": 2}, output="warm")
    rows = [policy(number, count=10_000_000) for number in range(9)]
    with launcher(desk.job(rows, simulation={"trials": 100_000}), "--quiet") as process:
        wait_until(lambda: psutil.Process(process.pid).cpu_times().user > 5)
        process.send_signal(signal.SIGINT)
        assert "Interrupted" in ended(process, 1)
    assert not desk.output.exists()


def test_a_cache_of_compiled_loops_that_is_damaged_or_cannot_be_written(night):
    cache = {"NUMBA_CACHE_DIR": str(night.folder / "cache")}
    full = Fault(night.folder, "ENOSPC", r"\.nb[ic]\.tmp", times=99, event="open")
    program("run", night.job, env=full.env | cache)
    assert full.events
    program("run", night.job, env=os.environ | cache)
    for ending in ("nbc", "nbi"):
        files = list(night.folder.rglob(f"*.{ending}"))
        files[0].write_bytes(b"")
        program("run", night.job, env=os.environ | cache)
        night.assert_finished()
        assert files[0].read_bytes()
    files = list(night.folder.rglob("*.nbc"))
    for path in files:
        with path.open("r+b") as file:
            file.seek(4096)
            file.write(bytes(4096))
    program("run", night.job, env=os.environ | cache)
    night.assert_finished()
    assert any(files[0].read_bytes()[4096:8192])
