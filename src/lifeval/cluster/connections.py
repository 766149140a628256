"""Starting a Dask cluster of local processes, or joining one that runs."""

import json
import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security, Worker

from lifeval.cluster.dask_cluster import DaskCluster
from lifeval.cluster.processes import WorkerProcesses
from lifeval.errors import RunError

_LOOPBACK = "127.0.0.1"
_CREDENTIALS = "credentials.pem"
# Less would take a busy machine for a stalled cluster.
_SHORTEST_LOCAL_TIMEOUT = 5
# A cluster of lifeval's own has no web pages or profiler, whatever Dask's files say. Its timers
# are slow, since they share the cores with the tasks.
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.scheduler.allowed-failures": 5,
    "distributed.scheduler.worker-saturation": 1.0,
}


@contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("distributed")
    loggers = [
        logger,
        *(logging.getLogger(f"distributed.{n}") for n in ("client", "worker", "scheduler")),
    ]
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)


def _ignore_stray_errors(client: Any) -> None:
    """Nothing awaits a timer that fires as Dask closes, or what is left of a wait for a result that
    timed out. asyncio would print their errors."""

    def handle(loop: Any, context: dict[str, Any]) -> None:
        error = context.get("exception")
        dasks_own = type(error).__module__.startswith("distributed.")
        if not (dasks_own or isinstance(error, TimeoutError)):
            loop.default_exception_handler(context)

    client.loop.asyncio_loop.set_exception_handler(handle)


def _security(scratch: str) -> Any:
    """Mutual TLS that trusts this run's certificate alone."""
    path = os.path.join(scratch, _CREDENTIALS)
    roles = "client", "scheduler", "worker"
    files = {f"tls_{role}_{part}": path for role in roles for part in ("cert", "key")}
    defaults = dict.fromkeys(["tls_ciphers", "tls_min_version", "tls_max_version"])
    return Security(require_encryption=True, tls_ca_file=path, **files, **defaults)


@contextmanager
def local_cluster(processes: WorkerProcesses, timeout: float) -> Iterator[DaskCluster]:
    """A scheduler on loopback, in this process, for the given worker processes."""
    from lifeval.cluster.credentials import write_credentials  # which workers need not import

    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="lifeval-"))
        write_credentials(os.path.join(scratch, _CREDENTIALS))
        stack.enter_context(dask.config.set({**_LOCAL_SETTINGS, "temporary-directory": scratch}))
        stack.enter_context(_quietly())
        local = LocalCluster(
            n_workers=0,
            processes=False,
            protocol="tls://",
            security=_security(scratch),
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
        )
        stack.enter_context(local)
        processes.connect(local.scheduler_address, scratch)
        client = stack.enter_context(Client(local, set_as_default=False))
        _ignore_stray_errors(client)
        stack.callback(processes.stop)
        timeout = max(timeout, _SHORTEST_LOCAL_TIMEOUT)
        yield DaskCluster(client, "local processes", timeout, processes)


async def serve(address: str, scratch: str) -> None:
    """Be one of the launcher's worker processes."""
    with dask.config.set(_LOCAL_SETTINGS), _quietly():
        async with Worker(
            address,
            host=_LOOPBACK,
            protocol="tls",
            security=_security(scratch),
            local_directory=scratch,
            nthreads=1,
            memory_limit=0,
            dashboard=False,
            dashboard_address=f"{_LOOPBACK}:0",
        ) as worker:
            await worker.finished()


@contextmanager
def remote_cluster(scheduler: str, is_file: bool, timeout: float) -> Iterator[DaskCluster]:
    """Join a cluster, with Dask's own configuration. It is left running afterwards."""
    deadline, address = time.monotonic() + timeout, scheduler
    while is_file:
        try:
            address = json.loads(Path(scheduler).read_text())["address"]
            break
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                raise RunError(
                    f"There was no scheduler file at {scheduler} within {timeout:g} seconds. Start "
                    "the scheduler, or give its address as tcp://HOST:PORT."
                ) from None
            time.sleep(0.2)
    with _quietly():
        try:
            client = Client(address, timeout=timeout, set_as_default=False)
        except Exception as error:
            cause = re.sub(r"^in <[^>]*>: ", "", str(error.__cause__ or error))
            raise RunError(
                f"The scheduler at {address} was not reached within the timeout of {timeout:g} "
                f"seconds ({cause}). Check its address and, for tls://, Dask's TLS settings."
            ) from None
        try:
            _ignore_stray_errors(client)
            yield DaskCluster(client, "remote", timeout)
        finally:
            with suppress(Exception):
                client.close(timeout=5)
