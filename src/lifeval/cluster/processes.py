"""Local worker processes.

They are started before the launcher imports Dask, so that all start up side by side. Unlike
spawned processes, they never import the user's script.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress

_RESTARTS = 10
# What a worker imports while it waits for its first task.
_PRELOADED = "lifeval.batch.task"
_ENVIRONMENT = {
    **dict.fromkeys(
        ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"],
        "1",
    ),
    # Keep freed arrays for the next batch: fresh pages cost more than the arithmetic on them.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(512 << 20),
}
# Arrow's buffers are kept with them, on huge pages. The user's own settings win.
_DEFAULTS = {"ARROW_DEFAULT_MEMORY_POOL": "system", "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


class WorkerProcesses:
    def __init__(self, count: int) -> None:
        self._orders: str | None = None
        self._restarts = _RESTARTS * count
        self._processes = [self._start() for _ in range(count)]

    def __len__(self) -> int:
        return len(self._processes)

    def _start(self) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen(
            # -P keeps files in the current folder from shadowing modules.
            [sys.executable, "-P", "-m", "lifeval.cluster.worker", _PRELOADED],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env={**_DEFAULTS, **os.environ, **_ENVIRONMENT},
            bufsize=0,
        )
        self._tell(process)
        return process

    def _tell(self, process: "subprocess.Popen[bytes]") -> None:
        if self._orders is not None and process.stdin is not None:
            with suppress(BrokenPipeError):
                process.stdin.write(f"{self._orders}\n".encode())

    def connect(self, address: str, scratch: str) -> None:
        self._orders = json.dumps([address, scratch])
        for process in self._processes:
            self._tell(process)

    def replace_dead(self) -> None:
        for position, process in enumerate(self._processes):
            if process.poll() is not None and self._restarts:
                self._restarts -= 1
                process.communicate()
                self._processes[position] = self._start()

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
        while self._processes:
            self._processes.pop().communicate()
