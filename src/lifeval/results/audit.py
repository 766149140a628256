"""The audit trail of any result: when and with what it was made, without credentials."""

import datetime
import json
import time
from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Any

from lifeval.errors import redact


class Clock:
    """Seconds spent in each stage of a run."""

    def __init__(self) -> None:
        self.started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        self._start = time.perf_counter()
        self._stages: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._stages[name] = self._stages.get(name, 0.0) + time.perf_counter() - start

    def timings(self) -> dict[str, float]:
        stages = {**self._stages, "total": time.perf_counter() - self._start}
        return {name: round(seconds, 4) for name, seconds in stages.items()}


def scrubbed(value: Any, only: Container[str] | None = None) -> Any:
    """The same JSON data, with no credential in any of its URLs, or in `only` those."""
    if isinstance(value, dict):
        return {key: scrubbed(one, only) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [scrubbed(one, only) for one in value]
    return redact(value) if isinstance(value, str) and (only is None or value in only) else value


def manifest_bytes(manifest: dict[str, Any]) -> bytes:
    return json.dumps(manifest, indent=2, allow_nan=False).encode() + b"\n"
