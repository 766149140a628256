"""What surrounds every task on a worker: retries, a limit on threads, and plain failures."""

import pickle
import threading
import uuid
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

from lifeval.errors import LifevalError, RunError
from lifeval.storage.places import Place
from lifeval.storage.retries import is_storage_error, retrying


class _OneThread:
    """Holds BLAS to one thread while any task runs: Dask already runs one on each core.

    The limit is the whole process's, so only the last task to end may lift it.
    """

    def __init__(self) -> None:
        self._lock, self._tasks = threading.Lock(), 0
        self._libraries: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._tasks:
                self._libraries = self._libraries or ThreadpoolController().select(user_api="blas")
                self._limit = self._libraries.limit(limits=1)
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._limit.restore_original_limits()


_one_thread = _OneThread()


def storage_failure(error: BaseException) -> RunError:
    return RunError(
        f"Reading or writing failed, also when tried again: {error}. Check the storage, its free "
        "space and the access to it, and run again; finished partitions are kept."
    )


def guarded(function: Callable[..., Any], *arguments: Any) -> tuple[str, Any]:
    """("done", result) or ("failed", error). A fault in lifeval itself is raised as it is.

    Expected failures are returned, because Dask would retry them and log their arguments.
    """
    try:
        with _one_thread:
            return "done", retrying(lambda: function(*arguments))
    except LifevalError as error:
        return "failed", error
    except Exception as error:
        if not is_storage_error(error):
            raise
        return "failed", storage_failure(error)


@lru_cache(maxsize=64)
def pass_once(check: bytes) -> None:
    """Run a check that the launcher sent, unless this process has passed it."""
    function, arguments = pickle.loads(check)
    function(*arguments)


def check_access(inputs: Sequence[Place], marker: Place) -> None:
    """Fail unless this worker can read the inputs, and write where the launcher does."""
    doing = ""
    try:
        for place in inputs:
            doing = f"read {place}"
            place.read(0, 1)
        doing = f"write to {marker.parent}"
        marker.read()
        probe = marker.parent / f"probe-{uuid.uuid4().hex}"
        with probe.writing() as file:
            file.write(b"probe")
        probe.remove()
    except Exception as error:
        if not is_storage_error(error):
            raise
        raise RunError(
            f"it cannot {doing} ({error}). Workers need the portfolio and the output at the "
            "launcher's paths: on a disk as the launcher's user, and otherwise with their own "
            "credentials."
        ) from None
