"""One BLAS thread for each task, since Dask already runs a task on each core."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> Any:
    return ThreadpoolController()


class _SharedLimit:
    """Most libraries have one limit for the process, so only the last task to end may lift it.

    A thread of its own holds it, as threadpoolctl lets only the thread that set a limit lift it.
    """

    def __init__(self) -> None:
        self._lock, self._tasks = threading.Lock(), 0
        self._idle = threading.Event()
        self._holder: threading.Thread

    def _hold(self, held: threading.Event) -> None:
        try:
            with _libraries().limit(limits=1):
                held.set()
                self._idle.wait()
        finally:
            held.set()

    def __enter__(self) -> None:
        with self._lock:
            if not self._tasks:
                self._idle.clear()
                held = threading.Event()
                self._holder = threading.Thread(target=self._hold, args=[held], daemon=True)
                self._holder.start()
                held.wait()
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._idle.set()
                self._holder.join()


_shared_limit = _SharedLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    # The second is for libraries that have a limit for each thread.
    with _shared_limit, _libraries().limit(limits=1):
        yield
