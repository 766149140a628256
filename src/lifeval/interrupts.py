"""Ctrl-C, SIGTERM and SIGHUP, which end a command soon and in good order.

Python runs a signal's handler only between its own steps, and a library may swallow what that
raises. So a thread repeats the interrupt until the clean-up is under way, and ends the process if
either takes too long. Within a user's program nothing is caught, and these functions do nothing.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

MESSAGE = "Interrupted. An unfinished run publishes nothing; run again to resume."
# A progress bar hides it.
_SHOW_CURSOR = b"\033[?25h\n"
_SECONDS_TO_NOTICE, _SECONDS_TO_CLEAN_UP = 1.5, 4.0


@dataclass
class _State:
    arrived: bool = False
    raised: bool = False
    settled: bool = False
    mending: bool = False
    optional: bool = False


_state = _State()


def catch() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if os.name == "posix":
        # Under nohup it stays ignored.
        numbers += [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
        heard, told = os.pipe()
        os.set_blocking(told, False)
        signal.set_wakeup_fd(told, warn_on_full_buffer=False)
        threading.Thread(target=_insist, args=(heard, numbers), daemon=True).start()
    for number in numbers:
        signal.signal(number, _handle)


def _handle(*_: object) -> None:
    if _state.optional:
        _state.optional = False
        raise KeyboardInterrupt
    _state.arrived |= not _state.settled
    check()


def _insist(heard: int, numbers: list[signal.Signals]) -> None:
    while os.read(heard, 1)[0] not in numbers:
        pass
    start = time.monotonic()
    while not _state.settled:
        limit = _SECONDS_TO_CLEAN_UP if _state.raised else _SECONDS_TO_NOTICE
        if time.monotonic() - start > limit and not _state.mending:
            with suppress(OSError):
                os.write(2, _SHOW_CURSOR * os.isatty(2) + f"Error: {MESSAGE}\n".encode())
            os._exit(1)
        _thread.interrupt_main()
        time.sleep(0.1)


def arrived() -> bool:
    return _state.arrived


def check() -> None:
    """Raise an interrupt that has arrived, but never into the clean-up that it began."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    waiting = _state.arrived and not _state.settled and not _state.mending and error is None
    if waiting and threading.current_thread() is threading.main_thread():
        _state.raised = True
        raise KeyboardInterrupt


def stop() -> None:
    """The outcome is decided: from here on, no signal changes it."""
    _state.settled = True


@contextmanager
def mending() -> Iterator[None]:
    """For putting an earlier result back, which a signal waits for."""
    _state.mending = True
    try:
        yield
    finally:
        _state.mending = False


@contextmanager
def optional() -> Iterator[None]:
    """For tidying once a result is out. Neither a signal nor an error then fails the run."""
    with suppress(Exception, KeyboardInterrupt):
        try:
            _state.optional = True
            yield
        finally:
            _state.optional = False
