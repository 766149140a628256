"""Permissions, flushing, mounts, and whose files are whose."""

import json
import os
import shutil
import stat
import subprocess

import pytest
from servers import Fault, ended, launcher
from support import LIFEVAL, Results, cli, policy, snapshot

import lifeval
from lifeval.batch.runner import staged_run
from lifeval.report.progress import Logged
from lifeval.results import transfer
from lifeval.storage.places import Place

TEXT_BOOK = "policy_id,product,sex,issue_age,term,duration,sum_assured\n1,term,M,40,10,3,1000\n"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def umask():
    before = os.umask(0o002)
    yield
    os.umask(before)


def test_work_is_private_and_the_result_follows_the_umask(desk, umask):
    desk.write("book.csv", TEXT_BOOK)
    desk.output.mkdir(0o750)
    work = desk.folder / ".results.lifeval-work"
    work.mkdir(0o755)
    fault = Fault(desk.folder, "wait", r"report\.html")
    with launcher(desk.job(portfolio="book.csv"), env=fault.env) as process:
        fault.reached()
        modes = {path.name: mode(path) for path in [work, *work.rglob("*")]}
        fault.release()
        ended(process, 0)
    assert "copy-000000.parquet" in modes and set(modes.values()) == {0o600, 0o700}
    assert mode(desk.output) == 0o750
    published = {(path.is_dir(), mode(path)) for path in desk.output.rglob("*")}
    assert published == {(True, 0o775), (False, 0o664)}


def test_a_single_file_is_private_until_whole_and_keeps_its_permissions(tmp_path, umask):
    path = tmp_path / "sample.csv"
    with Place(str(path)).writing():
        assert [mode(draft) for draft in tmp_path.iterdir()] == [0o600]
    assert mode(path) == 0o664
    path.chmod(0o640)
    Place(str(path)).write(b"again")
    assert mode(path) == 0o640


def test_everything_reaches_the_disk_before_run_json_appears(desk, monkeypatch):
    desk.run([policy()])
    events, fsync, replace = [], os.fsync, os.replace

    def noting_fsync(descriptor):
        events.append(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    def noting_replace(source, target):
        if target.endswith("journal"):
            assert os.stat(source).st_ino in events
        replace(source, target)
        events.append(target)

    monkeypatch.setattr(os, "fsync", noting_fsync)
    monkeypatch.setattr(os, "replace", noting_replace)
    desk.run([policy(1), policy(2)], partition_rows=1)
    last, final = (events.index(str(desk.output / name)) for name in ("report.html", "run.json"))
    assert {path.stat().st_ino for path in desk.output.rglob("*")} <= set(events[:final])
    assert desk.output.stat().st_ino in set(events[last:final]) & set(events[final:])


def test_an_output_that_is_a_bind_mount(desk):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("no private mounts here")
    job, volume = desk.job([policy()], output="my results"), desk.folder / "volume"
    for folder in (volume, desk.folder / "my results"):
        folder.mkdir()
    script = 'mount --bind volume "my results" && "$@"'
    command = ["unshare", "-rm", "sh", "-c", script, "sh", *LIFEVAL, "run", job]
    done = subprocess.run(command, cwd=desk.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert Results(volume).manifest["rows_valued"] == 1


def publish_with(desk, *names):
    """Run the job, with these files added to its result."""
    with staged_run(lifeval.load_job(desk.folder / "job.toml"), None, Logged(), None) as staged:
        for name in names:
            Place(str(desk.folder / "job.toml")).copy(staged.folder / name)
        staged.publish()


def test_listed_entries_go_with_their_result(desk, monkeypatch):
    desk.job([policy()])
    publish_with(desk, "inputs/tables/q.csv", "booked.parquet")
    manifest, earlier = Results(desk.output).manifest, snapshot(desk.output)
    assert sorted(manifest["entries"]) == sorted(os.listdir(desk.output))
    assert "overlaps" in desk.refusal(portfolio="results/booked.parquet")
    desk.job()
    real = transfer.move_manifest

    def failing(source, target):
        if source.name == "result":
            raise KeyboardInterrupt
        real(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(transfer, "move_manifest", failing)
        publish_with(desk, "inputs/job.toml", "excluded.parquet")
    assert snapshot(desk.output) == earlier
    cli("run", desk.folder / "job.toml")
    assert not {"inputs", "booked.parquet"} & set(os.listdir(desk.output))


def test_a_users_entries_beside_a_result_are_left_alone(desk):
    manifest = desk.run([policy()]).manifest
    del manifest["entries"]
    desk.write("results/run.json", json.dumps(manifest))
    theirs = ["results/inputs/book.parquet", "results/excluded.parquet", "results/booked.parquet"]
    before = [desk.write(name, [policy()]).read_bytes() for name in theirs]
    for _ in range(2):
        assert "inputs" not in desk.run(portfolio="results/inputs").manifest["entries"]
    earlier = snapshot(desk.output)
    with pytest.raises(lifeval.InputError, match="holds inputs, which lifeval did not write"):
        publish_with(desk, "inputs/job.toml")
    assert snapshot(desk.output) == earlier
    assert [(desk.folder / name).read_bytes() for name in theirs] == before
