"""Puts a fault into real lifeval processes from outside, through Python's audit hooks.

FAULT is JSON. At the `nth` audit `event` whose arguments match `pattern`, counted over all
processes, and for `times` such events, the process takes the `action`. A request to S3 is the event
`s3.request`.
"""

import errno
import json
import logging
import os
import re
import signal
import sys
import time
from contextlib import suppress
from functools import cache

FAULT = json.loads(os.environ.get("FAULT", "null"))


def _count():
    number = 1
    while True:
        try:
            os.mkdir(os.path.join(FAULT["folder"], str(number)))
            return number
        except FileExistsError:
            number += 1


@cache
def _watched(event):
    return re.fullmatch(FAULT["event"], event)


def _hook(event, arguments):
    if not _watched(event) or not re.search(FAULT["pattern"], repr(arguments)):
        return
    action = FAULT["action"]
    if action == "log":
        with open(os.path.join(FAULT["folder"], "log"), "a") as log:
            log.write(f"{arguments[1]!r}\n")
    elif FAULT["nth"] <= _count() < FAULT["nth"] + FAULT["times"]:
        if action in ("kill", "stop"):
            os.kill(os.getpid(), signal.SIGKILL if action == "kill" else signal.SIGSTOP)
        elif action == "swallow":
            with suppress(KeyboardInterrupt):
                os.makedirs(os.path.join(FAULT["folder"], "waiting"), exist_ok=True)
                time.sleep(100)
        elif action == "wait":
            os.makedirs(os.path.join(FAULT["folder"], "waiting"), exist_ok=True)
            deadline = time.monotonic() + 100
            while time.monotonic() < deadline and not os.path.exists(
                os.path.join(FAULT["folder"], "go")
            ):
                time.sleep(0.05)
        else:
            number = getattr(errno, action)
            raise OSError(number, os.strerror(number))


def _audit_request(record):
    # The S3 client raises no audit event, but it logs each request just before it sends it.
    if str(record.msg).startswith("Sending http request"):
        sys.audit("s3.request", record.args[0].method, record.args[0].url)
    return False


if FAULT:
    sys.addaudithook(_hook)
    logging.getLogger("botocore.endpoint").setLevel(logging.DEBUG)
    logging.getLogger("botocore.endpoint").addFilter(_audit_request)
