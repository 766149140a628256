"""Where a command's tasks run: in this process, on local workers, or on another's cluster."""

import os
import re
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

from lifeval.cluster.processes import WorkerProcesses
from lifeval.cluster.task_failures import attempt
from lifeval.storage.places import is_url


class Settings(Protocol):
    """Local `workers` or a `scheduler`, and the seconds that either may go without progress."""

    @property
    def workers(self) -> int | None: ...
    @property
    def scheduler(self) -> str | None: ...
    @property
    def timeout(self) -> float: ...


class Cluster(Protocol):
    @property
    def description(self) -> dict[str, Any]:
        """For the audit trail."""

    def slots(self) -> int:
        """The number of tasks that can run at once."""

    def await_workers(self) -> None:
        """Give the workers that lifeval started a while to join."""

    def require(self, check: Callable[..., Any], *arguments: Any) -> None:
        """Have each worker that lifeval did not start pass a check, now or when it joins."""

    def map(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], *shared: bytes
    ) -> Generator[tuple[int, Any], None, None]:
        """Yield each call's position and result as it finishes. `shared` ends every call."""


class InProcess:
    """Runs tasks one by one. Even Dask's in-process cluster would listen on sockets."""

    @property
    def description(self) -> dict[str, Any]:
        return {"kind": "in process", "scheduler": None, "workers": 1, "threads": 1, "versions": []}

    def slots(self) -> int:
        return 1

    def await_workers(self) -> None:
        pass

    def require(self, check: Callable[..., Any], *arguments: Any) -> None:
        pass

    def map(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], *shared: bytes
    ) -> Generator[tuple[int, Any], None, None]:
        for position, call in enumerate(calls):
            state, value = attempt(function, *call, *shared)
            if state != "done":
                raise value
            yield position, value


def is_scheduler_file(text: str) -> bool:
    return not is_url(text) and not re.fullmatch(r"[\w.\-\[\]:]+:\d+", text)


def start_workers(settings: Settings, client: Any, useful: int = 0) -> WorkerProcesses | None:
    """The local processes that the settings ask for, or else as many as are `useful`."""
    if client is not None or settings.scheduler:
        return None
    if settings.workers is not None:
        return WorkerProcesses(settings.workers) if settings.workers else None
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    count = min(useful, cores)
    return WorkerProcesses(count) if count > 1 else None


@contextmanager
def cluster_for(
    settings: Settings,
    client: Any = None,
    processes: WorkerProcesses | None = None,
    announce: Callable[[str], None] = lambda text: None,
) -> Iterator[Cluster]:
    """The given Dask client's cluster, or else the one that the settings name.

    `processes` were started early, to load while the caller prepares. They end with the context.
    """
    with ExitStack() as stack:
        if (processes := processes or start_workers(settings, client)) is not None:
            stack.callback(processes.stop)
        scheduler = settings.scheduler or (None if settings.workers else _configured_scheduler())
        if client is None and not scheduler and processes is None:
            yield InProcess()
            return
        from lifeval.cluster import (
            connections,  # slow, so the workers start first
            dask_cluster,  # slow, so the workers start first
        )

        if client is not None:
            yield dask_cluster.DaskCluster(client, "client", settings.timeout)
        elif scheduler:
            announce(f"Connecting to {scheduler}")
            if processes is not None:
                processes.stop()
            is_file = is_scheduler_file(scheduler)
            yield stack.enter_context(
                connections.remote_cluster(scheduler, is_file, settings.timeout)
            )
        else:
            assert processes is not None
            yield stack.enter_context(connections.local_cluster(processes, settings.timeout))


def _configured_scheduler() -> str | None:
    import dask.config

    address: str | None = dask.config.get("scheduler-address", None)
    return address
