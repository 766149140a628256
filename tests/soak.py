"""Kill and pause workers, kill launchers and damage staged files, at seeded random moments, and
expect the same result every time.

Not part of the tests: run it with `make soak`.
"""

import argparse
import random
import re
import signal
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from servers import all_gone, launcher, wait_until
from support import CIR, Desk, Results, policy, program

FAULTS = {
    "worker killed": 4,
    "worker paused": 2,
    "worker frozen": 1,
    "launcher killed": 2,
    "publisher killed": 1,
    "file damaged": 3,
}
FLAGS = ["--workers", 2, "--partition-rows", 500]
# The clear errors that those faults may end in. Running again must then succeed.
ERRORS = {"file damaged": "damaged", "worker frozen": "No task has run|no workers"}


def damage(work, draws):
    """Zero, cut or flip a bit of a finished partition's file. Whether there was one."""
    checkpoints = sorted(work.glob("*/partitions/*.npz"))
    if not checkpoints:
        return False
    checkpoint = draws.choice(checkpoints)
    part = checkpoint.parents[1] / f"result/policies/part-{checkpoint.stem}.parquet"
    with draws.choice([part, part, checkpoint, checkpoint.with_suffix(".ids")]).open("r+b") as file:
        data = bytearray(file.read())
        at = draws.randrange(len(data) or 1)
        flipped = data[:at] + bytes(byte ^ 1 for byte in data[at : at + 1]) + data[at + 1 :]
        file.seek(0)
        file.write(draws.choice([bytes(len(data)), data[:at], flipped]))
        file.truncate()
    return True


def damage_while_valuing(process, work, draws):
    """Hold the launcher still meanwhile: a file that is being published is past any check."""
    wait_until(lambda: process.poll() is not None or any(work.glob("*/partitions/*.npz")))
    process.send_signal(signal.SIGSTOP)
    try:
        return not any(work.glob("*/result/report.html")) and damage(work, draws)
    finally:
        process.send_signal(signal.SIGCONT)


def strike(fault, process, work, draws):
    """Whether the fault found its victim. Only this attempt's own processes are signalled."""
    if fault == "file damaged":
        return damage_while_valuing(process, work, draws)
    parent = psutil.Process(process.pid)
    if not (victims := parent.children() if fault.startswith("worker") else [parent]):
        return False
    victim = draws.choice(victims)
    if fault.endswith("killed"):
        victim.kill()
        return True
    victim.suspend()
    if fault == "worker paused":
        time.sleep(draws.uniform(0, 6))
        victim.resume()
    return True


def attempt(job, draws, usual, struck):
    """Whether the run finished."""
    work, workers = job.parent / ".results.lifeval-work", set()
    faults = draws.choices(list(FAULTS), FAULTS.values(), k=draws.randint(0, 2))
    with launcher(job, *FLAGS, "--timeout", 12, "--quiet") as process:
        for fault in faults:
            if fault != "publisher killed":
                time.sleep(draws.uniform(0, 0.8 * usual))
            while fault == "publisher killed" and process.poll() is None:
                if (work / "journal").exists():
                    break
            with suppress(psutil.NoSuchProcess, FileNotFoundError):
                if process.poll() is None:
                    workers |= set(psutil.Process(process.pid).children())
                    # Draws of its own, as how many it takes depends on timing.
                    struck[fault] += strike(fault, process, work, random.Random(draws.random()))
        process.wait(timeout=300)
        for worker in workers if "worker frozen" in faults else ():
            with suppress(psutil.NoSuchProcess):
                worker.resume()
        errors = process.communicate(timeout=60)[1]
    excused = any(re.search(ERRORS[fault], errors) for fault in faults if fault in ERRORS)
    assert process.returncode in (0, -9) or (process.returncode == 1 and excused), errors
    assert "Traceback" not in errors, errors
    wait_until(lambda: all_gone(workers), 10)
    if process.returncode and draws.random() < 0.5:
        with suppress(FileNotFoundError):
            struck["file damaged between runs"] += damage(work, random.Random(draws.random()))
    return process.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    draws, struck = random.Random(flags.seed), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        book = [
            policy(number % 19_990, issue_age=20 + number % 41, sum_assured=1000.0 + number / 7)
            for number in range(20_000)
        ]
        job, start = Desk(folder).job(book, rates=CIR), time.monotonic()
        program("run", job, *FLAGS, "--output", folder / "unbroken")
        usual, expected = time.monotonic() - start, Results(folder / "unbroken")
        for run in range(1, flags.runs + 1):
            while not attempt(job, draws, usual, struck):
                if (folder / "results/run.json").exists():
                    Results(folder / "results").assert_same(expected)
            results = Results(folder / "results")
            results.assert_same(expected)
            assert results.manifest["repeated_ids"] == expected.manifest["repeated_ids"]
            reused = results.manifest["cluster"]["partitions_reused"]
            print(
                f"run {run}: reserve {results.total['reserve'][0]:,.2f}, {reused} parts reused",
                flush=True,
            )
    print(f"{flags.runs} runs gave identical results. Faults: {dict(struck)}")


if __name__ == "__main__":
    main()
