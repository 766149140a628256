"""What surrounds every task on a worker: retries, a limit on threads, and plain failures."""

import pickle
import uuid
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from lifeval.cluster.blas_threads import one_thread
from lifeval.errors import LifevalError, RunError
from lifeval.storage.places import Place
from lifeval.storage.retries import is_storage_error, retrying


def storage_failure(error: BaseException) -> RunError:
    return RunError(
        f"Reading or writing failed: {error}. Check the storage, its free space and the access to "
        "it, and run again; finished partitions are kept."
    )


def attempt(function: Callable[..., Any], *arguments: Any) -> tuple[str, Any]:
    """("done", result) or ("failed", error). A fault in lifeval itself is raised as it is.

    Expected failures are returned, because Dask would retry them and log their arguments.
    """
    try:
        with one_thread():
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
