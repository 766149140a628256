"""Timing whole commands and functions, side by side."""

import compileall
import gc
import io
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

LIFEVAL = [sys.executable, "-m", "lifeval"]


@dataclass
class Sample:
    seconds: float
    facts: dict = field(default_factory=dict)


def timed(function):
    def measure():
        start = time.perf_counter()
        function()
        return Sample(time.perf_counter() - start)

    return measure


def peak_memory(process):
    """Wait for a command. Returns the most resident memory of any one of its processes, in MiB."""
    peak, parent = 0, psutil.Process(process.pid)
    while process.poll() is None:
        with suppress(psutil.Error, OSError):
            for one in [parent, *parent.children(recursive=True)]:
                status = Path(f"/proc/{one.pid}/status")
                # Linux keeps the true peak, so none is missed between two looks.
                kept = status.read_text().partition("VmHWM:")[2].split() if status.exists() else []
                peak = max(peak, 1024 * int(kept[0]) if kept else one.memory_info().rss)
        time.sleep(0.05)
    return peak / 2**20


def command(*arguments, memory=False, statuses=(0,), env=None):
    def measure():
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, arguments)), stdout=subprocess.DEVNULL, env=env)
        facts = {"memory": peak_memory(process)} if memory else {}
        assert process.wait() in statuses, arguments
        return Sample(time.perf_counter() - start, facts)

    return measure


def lifeval_run(job, output, workers=2, **options):
    """The whole command, start-up included, into a fresh folder."""
    flags = ["--workers", workers] if workers else []
    run = command(*LIFEVAL, "run", job, "--quiet", "--output", output, *flags, **options)

    def measure():
        shutil.rmtree(output, ignore_errors=True)
        sample = run()
        manifest = json.loads((output / "run.json").read_text())
        sample.facts |= manifest["timings"] | {"tasks": manifest["cluster"]["task_seconds"]}
        return sample

    return measure


def source_of(commit, folder):
    """The environment of a command that runs that commit's lifeval."""
    source = folder / commit
    if not source.exists():
        root = Path(__file__).parents[1]
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
        compileall.compile_dir(source, quiet=1)
    return {**os.environ, "PYTHONPATH": str(source / "src")}


def estimated(job, output):
    """The seconds that a run took after it gave its estimate, with that estimate."""

    def measure():
        shutil.rmtree(output, ignore_errors=True)
        flags = [*LIFEVAL, "run", job, "--output", output, "--workers", "2"]
        with subprocess.Popen(flags, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            for line in process.stderr:
                if found := re.search(rb"about (\d+) (second|minute)", line):
                    start, said = time.perf_counter(), int(found[1])
                    said *= 60 if found[2] == b"minute" else 1
        assert process.returncode == 0
        return Sample(time.perf_counter() - start, {"estimate": said})

    return measure


def side_by_side(rounds, **measures):
    """Take turns, so that a slow spell hits every side. Returns each side's medians."""
    samples = {name: [] for name in measures}
    for _ in range(rounds):
        for name, measure in measures.items():
            # Or one side would pay for the other's garbage, and for writing its gigabyte.
            gc.collect()
            os.sync()
            samples[name].append(measure())
    return {
        name: Sample(
            statistics.median(one.seconds for one in own),
            {key: statistics.median(one.facts[key] for one in own) for key in own[0].facts},
        )
        for name, own in samples.items()
    }
