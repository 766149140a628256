"""Telling a cluster that is slow from one that is stuck.

Dask counts a paused or frozen worker as a worker, and its tasks as under way. So a running task
sends a pulse, and only a pulse or a result is progress.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from lifeval.cluster.processes import WorkerProcesses
from lifeval.errors import RunError, counted

T = TypeVar("T")
# Shared by all runs: one that waits behind another's tasks is not stuck.
_TOPIC = "lifeval"
_LOOK_SECONDS = 0.5
_START_SECONDS = 30
# A client has one handler for a topic, and may serve several runs at once.
_HEARD = WeakKeyDictionary[Any, dict[str, float]]()


@contextmanager
def pulsing(worker: Any, run: str, seconds: float) -> Iterator[None]:
    """On a worker: tell the scheduler again and again that a task of this run is running."""
    ended = threading.Event()

    def pulse() -> None:
        worker.log_event(_TOPIC, run)
        while not ended.wait(seconds):
            worker.log_event(_TOPIC, run)

    threading.Thread(target=pulse, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _pulses_heard(client: Any) -> dict[str, float]:
    """When each run last pulsed, kept up to date. The scheduler's own log of events may be off."""
    if client not in _HEARD:
        heard = _HEARD[client] = {}
        client.subscribe_topic(_TOPIC, lambda event: heard.update({event[1]: time.monotonic()}))
    return _HEARD[client]


class StallWatch:
    """The launcher's view of a cluster. `seen` has the threads of every worker that it has met."""

    def __init__(
        self, client: Any, run: str, timeout: float, processes: WorkerProcesses | None
    ) -> None:
        self._client, self._run, self._timeout, self._processes = client, run, timeout, processes
        self.pulse_seconds = min(timeout / 6, 1)
        self._patience = min(timeout / 3, 10)
        self.seen: dict[str, int] = {}
        self._looked, self._pulses = 0.0, _pulses_heard(client)
        self.progressed()

    def progressed(self) -> None:
        self._any_run_moved = self._this_run_moved = time.monotonic()
        self._may_wait_for_newcomer = True

    def _ask(self, question: Callable[[], T]) -> T:
        """From a thread, since most of the client's calls would wait for ever."""
        answer: Future[T] = Future()

        def ask() -> None:
            try:
                answer.set_result(question())
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=ask, daemon=True).start()
        try:
            return answer.result(self._timeout)
        except Exception:
            raise RunError("The scheduler stopped answering. Run again to resume.") from None

    def workers(self) -> dict[str, int]:
        """The threads of each worker now."""
        if self._processes is not None:
            self._processes.replace_dead()
        workers: dict[str, int] = self._ask(self._client.nthreads)
        # Only once, or workers that come and go would keep the run waiting.
        if workers.keys() - self.seen.keys() and self._may_wait_for_newcomer:
            self._any_run_moved, self._may_wait_for_newcomer = time.monotonic(), False
        self.seen |= workers
        return workers

    def _states(self) -> dict[str, str]:
        """Each worker's status. One whose heartbeats lag far behind another's is "silent"."""
        workers = self._ask(lambda: self._client.scheduler_info(n_workers=-1))["workers"]
        latest = max((worker["last_seen"] for worker in workers.values()), default=0)
        return {
            address: "silent" if latest - worker["last_seen"] > self._patience else worker["status"]
            for address, worker in workers.items()
        }

    def unfit(self) -> set[str]:
        return {address for address, state in self._states().items() if state != "running"}

    def fit_and_unfit(self) -> tuple[set[str], set[str]]:
        unfit = self.unfit()
        return self.workers().keys() - unfit, unfit

    def stranded(self) -> bool:
        """Whether this run's tasks have stood still for a while. Fails once that is too long."""
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return False
        workers = self.workers()
        if self._pulses.get(self._run, 0.0) > self._this_run_moved:
            self.progressed()
        self._any_run_moved = max([self._any_run_moved, *self._pulses.copy().values()])
        self._looked = time.monotonic()
        starting = self._processes is not None and not workers
        limit = max(self._timeout, _START_SECONDS) if starting else self._timeout
        if self._looked - self._any_run_moved > limit:
            raise RunError(self._diagnosis(limit))
        return self._looked - self._this_run_moved > self._patience

    def _diagnosis(self, seconds: float) -> str:
        states = list(self._states().values())
        if not states:
            return (
                f"The cluster has had no workers for {seconds:g} seconds. Start some, or raise "
                "the timeout."
            )
        stalled = f"No task has run for {seconds:g} seconds"
        if paused := states.count("paused"):
            return (
                f"{stalled}: Dask has paused {paused} of {counted(len(states), 'worker')} at the "
                "memory limit. Give them more memory or restart them, and run again to resume."
            )
        return (
            f"{stalled}: the workers are frozen, or busy with other work. Look at the cluster's "
            "logs, or raise the timeout, and run again to resume."
        )
