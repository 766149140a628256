"""The entry point of a local worker process.

It reads the scheduler's address from its standard input, and ends when that closes: so no worker
outlives the launcher, however that dies.
"""

import asyncio
import gc
import json
import os
import queue
import signal
import threading

from lifeval.startup import start_lean


def _serve() -> None:
    # Ctrl-C reaches the whole process group; the launcher decides what happens then.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    orders: queue.Queue[str] = queue.Queue()

    def follow_launcher() -> None:
        while line := os.read(0, 4096):
            orders.put(line.decode().strip())
        os._exit(0)

    threading.Thread(target=follow_launcher, daemon=True).start()
    start_lean()
    gc.disable()
    from lifeval.batch import connections, guard, task  # noqa: F401

    gc.freeze()
    gc.enable()
    asyncio.run(connections.serve(*json.loads(orders.get())))
    os._exit(0)


if __name__ == "__main__":
    _serve()
