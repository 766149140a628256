"""What Dask runs for every task. This file is sent as text, for the worker's Python to compile.

So the scheduler needs no lifeval, and a worker with the wrong lifeval or Python can say so before
it unpickles anything. A function sent by value would crash a worker on another Python.
"""

import contextlib
import pickle
import platform
from typing import Any


def software() -> str:
    """What a launcher and its workers must have alike."""
    python = f"Python {'.'.join(platform.python_version_tuple()[:2])}"
    try:
        from lifeval.version import build
    except ImportError:
        return f"no lifeval on {python}"
    return f"lifeval {build()} on {python}"


def perform(
    wanted: str, run: str, pulse_seconds: float, call: bytes, check: bytes, *shared: bytes
) -> tuple[str, Any, str | None, dict[str, str]]:
    """A state, the result or failure, the worker and its versions. No `call` is a mere check."""
    import distributed

    worker = distributed.get_worker() if call else None
    address = worker.address if worker else None
    if (installed := software()) != wanted:
        problem = f"it has {installed}, but the launcher has {wanted}."
        return "unfit", f"{problem} Install that, and then restart the worker.", address, {}
    from lifeval.cluster.stalls import pulsing
    from lifeval.version import versions

    with pulsing(worker, run, pulse_seconds) if worker else contextlib.nullcontext():
        from lifeval.cluster.task_failures import attempt, pass_once

        state, value = attempt(pass_once, check) if check else ("done", None)
        if state != "done":
            return "unfit", value, address, {}
        if call:
            function, arguments = pickle.loads(call)
            state, value = attempt(function, *arguments, *shared)
    return state, value, address, versions()
