"""One run at a time for an output, on a disk or on object storage.

Each contender writes a lease of its own and then looks at the others, so no atomic operation is
needed: of two that overlap, at least one sees the other. A lease dies with its process or, seen
from another machine, when it is no longer renewed.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import psutil

from lifeval.errors import RunError
from lifeval.storage.places import Place
from lifeval.storage.retries import retrying

RENEW_SECONDS = 20
EXPIRY_SECONDS = 120
# A process that lives on, but failed to remove its lease.
_ABANDONED_SECONDS = 3600
_PREFIX = "lease-"


class BusyError(RunError):
    """Another run holds the output."""


def _machine() -> str:
    """Where process ids mean the same; containers can share a host name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _alive(lease: dict[str, Any]) -> bool:
    age = time.time() - lease["renewed"]
    if lease["machine"] != _machine():
        return bool(age < EXPIRY_SECONDS)
    try:
        process = psutil.Process(lease["process"])
        same = abs(process.create_time() - lease["started"]) < 5
        return bool(same and age < _ABANDONED_SECONDS and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def is_lease(name: str) -> bool:
    return name.startswith(_PREFIX)


class Lease:
    def __init__(self, work: Place, output: Place) -> None:
        self.work, self.output = work, output
        self.file = work / f"{_PREFIX}{uuid.uuid4().hex}.json"
        self._released = threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)

    def _write(self) -> None:
        lease = {
            "machine": _machine(),
            "process": os.getpid(),
            "started": psutil.Process().create_time(),
            "renewed": time.time(),
        }

        def once() -> None:
            # A run that is just ending may remove the folder at any moment.
            self.work.make_folder()
            with self.file.writing() as file:
                file.write(json.dumps(lease).encode())

        retrying(once)

    def rival(self) -> dict[str, Any] | None:
        for name in filter(is_lease, self.work.names()):
            if name != self.file.name:
                with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
                    lease: dict[str, Any] = json.loads((self.work / name).read())
                    if _alive(lease):
                        return lease
                (self.work / name).remove()
        return None

    def take(self) -> None:
        for _ in range(5):
            self._write()
            if (rival := self.rival()) is None:
                self._keeper.start()
                return
            self.file.remove()
            # Two that started together both step back; a random pause lets one go first.
            time.sleep(random.uniform(0.02, 0.15))
        assert rival is not None
        raise BusyError(
            f"Another run (process {rival['process']} on {rival['machine'].split()[0]}) is writing "
            f"to {self.output}. Wait for it, or choose another output. If it has died, its lock "
            f"lapses within {EXPIRY_SECONDS} seconds."
        )

    def _keep(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            # A failed renewal is tried again; `confirm` notices if the lease was lost meanwhile.
            with suppress(Exception):
                if self.file.exists():
                    self._write()

    def confirm(self) -> None:
        if not self.file.exists():
            raise RunError(f"This run lost its lock on {self.output}, so it published nothing.")

    def release(self) -> None:
        self._released.set()
        if self._keeper.is_alive():
            self._keeper.join()
        retrying(self.file.remove)
