"""Running lifeval's tasks through a Dask client."""

import inspect
import pickle
import time
import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from itertools import count, cycle
from typing import Any

from distributed import KilledWorker, as_completed

from lifeval.cluster import envelope
from lifeval.cluster.processes import WorkerProcesses
from lifeval.cluster.stalls import StallWatch
from lifeval.errors import LifevalError, RunError, listing

_PATIENCE = 10
_SHORT_WORK = 64
_POLL_SECONDS = 0.02
# For the built-in `eval`, which every Python can unpickle.
_PERFORM = f"exec({inspect.getsource(envelope)!r}) or perform(*arguments)"


def _wake() -> None:
    """A task for a cluster that starts workers only when it has tasks."""


class DaskCluster:
    """A `Cluster`. `processes` are its workers, where lifeval started them."""

    def __init__(
        self, client: Any, kind: str, timeout: float, processes: WorkerProcesses | None = None
    ) -> None:
        self.client, self._kind, self._timeout, self._processes = client, kind, timeout, processes
        self._name, self._numbers = uuid.uuid4().hex[:12], count(1)
        self._watch = StallWatch(client, self._name, timeout, processes)
        self._versions: dict[str, dict[str, str]] = {}
        self._address = str(client.scheduler.address)
        self._check = b""
        self._awaited = len(processes or ())
        # The workers that were paused or frozen, and those that the present tasks are sent to.
        self._shunned: set[str] = set()
        self._chosen: set[str] = set()

    @property
    def description(self) -> dict[str, Any]:
        """It counts every worker that was seen."""
        size = {"workers": len(self._watch.seen), "threads": sum(self._watch.seen.values())}
        kinds = {repr(one): one for one in self._versions.values()}.values()
        versions = [
            {"workers": sorted(name for name, own in self._versions.items() if own == one), **one}
            for one in kinds
        ]
        return {"kind": self._kind, "scheduler": self._address, **size, "versions": versions}

    def _scope(self, call: bytes, *inputs: Any) -> dict[str, Any]:
        """What _PERFORM is evaluated in."""
        own = envelope.software(), self._name, self._watch.pulse_seconds
        return {"arguments": [*own, call, *inputs]}

    def slots(self) -> int:
        if self._processes is not None:
            return len(self._processes)
        if not (workers := self._watch.workers()):
            list(self.map(_wake, [()]))
            workers = self._watch.workers()
        return max(sum(workers.values()), 1)

    def await_workers(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        while self._awaited and len(self._watch.workers()) < self._awaited:
            if time.monotonic() > deadline:
                break
            time.sleep(0.02)
        self._awaited = 0

    def require(self, check: Callable[..., Any], *arguments: Any) -> None:
        if self._processes is not None:
            return
        self._check = pickle.dumps((check, arguments))
        for address, answer in sorted(self._checked().items()):
            # A worker that has just left is no fault: the others take its work.
            if isinstance(answer, OSError):
                continue
            state, value = answer[:2] if isinstance(answer, tuple) else ("unfit", repr(answer))
            if state != "done":
                raise RunError(f"Worker {address} cannot take part: {value}")

    def _checked(self) -> dict[str, Any]:
        """The answers of the workers that can give one. The others are shunned, if any is left,
        and are checked if they ever take a task."""
        fit, unfit = self._watch.fit_and_unfit()
        self._shunned = unfit if fit else set()
        # A worker's first check imports lifeval, and sends no pulse meanwhile.
        options = {"on_error": "return", "callback_timeout": self._timeout + _PATIENCE}
        try:
            scope = self._scope(b"", self._check)
            return dict(self.client.run(eval, _PERFORM, scope, workers=[*fit], **options))
        except OSError:
            if self._watch.unfit() > unfit:
                return self._checked()
            raise RunError(
                f"The scheduler or its workers ({listing(sorted(fit), 3)}) did not answer in time. "
                "Look at the cluster's logs, or raise the timeout."
            ) from None

    def map(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], *shared: bytes
    ) -> Generator[tuple[int, Any], None, None]:
        try:
            yield from self._map(function, calls, shared)
        except OSError as error:
            # A task returns its own failures, so this is the connection's and not the storage's.
            raise RunError(
                f"The scheduler stopped answering ({error}). Run again to resume."
            ) from None

    def _map(
        self,
        function: Callable[..., Any],
        calls: Sequence[tuple[Any, ...]],
        shared: Sequence[bytes],
    ) -> Generator[tuple[int, Any], None, None]:
        waiting = {position: pickle.dumps((function, call)) for position, call in enumerate(calls)}
        self._watch.progressed()
        if waiting and self._shunned:
            # Shunning also shuts out newcomers, which long work cannot spare.
            self._shunned = self._watch.unfit() if len(calls) <= _SHORT_WORK else set()
        while waiting:
            threads = self._threads()
            # A task, unlike scattered data, is made again when the workers that held it die.
            inputs = [self._share(data, threads) for data in (self._check, *shared)]
            futures = self._submit(function.__name__, list(waiting.values()), inputs, threads)
            try:
                for position, result in self._finishing(dict(zip(futures, waiting, strict=True))):
                    del waiting[position]
                    yield position, result
            finally:
                # Dask drops the tasks that nobody wants. Unlike `cancel`, this never waits.
                for future in (*futures, *filter(None, inputs)):
                    future.release()

    def _threads(self) -> list[str]:
        """An address for each thread that can work."""
        self.await_workers()
        workers = self._watch.workers()
        fit = sorted(workers.keys() - self._shunned)
        return [address for address in fit for _ in range(workers[address])]

    def _placing(self, threads: Sequence[str]) -> dict[str, Any]:
        """Strictly, as a frozen worker looks idle and would be handed other workers' tasks."""
        return {"workers": list(set(threads))} if self._shunned and threads else {}

    def _share(self, data: bytes, threads: Sequence[str]) -> Any:
        if not data:
            return data
        return self.client.submit(bytes, data, key=self._key("input"), **self._placing(threads))

    def _submit(
        self, name: str, calls: list[bytes], inputs: list[Any], threads: list[str]
    ) -> list[Any]:
        keys = [self._key(name) for _ in calls]
        scopes = [self._scope(call, *inputs) for call in calls]
        few = len(set(threads)) > 1 and len(calls) <= 2 * len(threads)
        self._chosen = set(threads) if few or self._shunned else set()
        if few:
            # Dask queues many tasks, but piles a few onto the worker that holds their input.
            pinned = {"retries": 2, "allow_other_workers": not self._shunned}
            return [
                self.client.submit(eval, _PERFORM, scope, key=key, workers=[address], **pinned)
                for scope, key, address in zip(scopes, keys, cycle(threads))
            ]
        options = {"key": keys, "retries": 2, **self._placing(threads)}
        return list(self.client.map(eval, [_PERFORM] * len(calls), scopes, **options))

    def _key(self, name: str) -> str:
        return f"lifeval_{name}-{self._name}-{next(self._numbers):07d}"

    def _finishing(self, positions: dict[Any, int]) -> Generator[tuple[int, Any], None, None]:
        """Ends early if the tasks that remain should go to other workers."""
        finished = as_completed(list(positions), loop=self.client.loop)
        while positions:
            if finished.has_ready():
                future = next(finished)
                try:
                    result = self._result(future)
                except TimeoutError:
                    # Its worker died or froze before it handed the result over.
                    finished.add(future)
                else:
                    position = positions.pop(future)
                    future.release()
                    yield position, result
                    self._watch.progressed()
            else:
                time.sleep(_POLL_SECONDS)
            if positions and self._watch.stranded() and self._should_resubmit():
                return
        self._watch.workers()

    def _should_resubmit(self) -> bool:
        """Dask leaves a task with a paused or frozen worker, even while another is idle. Nor does
        it give a newcomer the tasks that were sent to workers that have all gone."""
        fit, unfit = self._watch.fit_and_unfit()
        if not fit or (unfit <= self._shunned and self._chosen <= fit):
            return False
        self._shunned = unfit
        return True

    def _result(self, future: Any) -> Any:
        try:
            state, value, worker, versions = future.result(timeout=min(self._timeout / 3, 5))
        except CancelledError:
            raise RunError(
                "The cluster cancelled a task, or its scheduler stopped. Run again to resume."
            ) from None
        except KilledWorker:
            raise RunError(
                "Workers died again and again on one partition. They may be short of memory: "
                "give them more, or lower partition_rows."
            ) from None
        if state == "unfit":
            raise RunError(f"Worker {worker} cannot take part: {value}")
        self._versions[worker] = versions
        if state != "done":
            if isinstance(value, RunError) and self._processes is None:
                raise RunError(f"{value} This was seen on worker {worker}.")
            raise value if isinstance(value, LifevalError) else RunError(value)
        return value
