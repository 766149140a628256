"""The entry point of a local worker process.

It reads the scheduler's address from its standard input, and ends when that closes: so no worker
outlives the launcher, however that dies. Its arguments are modules to import meanwhile.
"""

import asyncio
import gc
import importlib
import json
import os
import queue
import shutil
import signal
import sys
import threading
from contextlib import suppress

from lifeval.startup import start_lean

_GENTLE = 5


def _import_gently() -> None:
    """Give way to the launcher, without whose plan no task can start."""
    # On Linux a priority is one thread's, so the tasks keep theirs.
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_GENTLE)
    for module in ("lifeval.cluster.connections", "lifeval.cluster.task_failures", *sys.argv[1:]):
        importlib.import_module(module)


def _serve() -> None:
    # Ctrl-C reaches the whole process group; the launcher decides what happens then.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    orders: queue.Queue[list[str]] = queue.Queue()

    def follow_launcher() -> None:
        if line := os.read(0, 4096):
            address, scratch = json.loads(line)
            orders.put([address, scratch])
            while os.read(0, 4096):
                pass
            # The launcher was killed, and has left its key there.
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=follow_launcher, daemon=True).start()
    # Numba would import it for matrix products, which no compiled loop makes.
    start_lean("scipy.linalg")
    gc.disable()
    importing = threading.Thread(target=_import_gently)
    importing.start()
    importing.join()
    from lifeval.cluster import connections

    gc.freeze()
    gc.enable()
    asyncio.run(connections.serve(*orders.get()))
    os._exit(0)


if __name__ == "__main__":
    _serve()
