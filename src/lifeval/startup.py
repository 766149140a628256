"""A quicker start for lifeval's own processes."""

import gc
import sys
from typing import Any


class _Without:
    def __init__(self, *modules: str) -> None:
        self.modules = modules

    def find_spec(self, name: str, *_: Any) -> None:
        if name in self.modules:
            raise ModuleNotFoundError(f"this lifeval process runs without {name}", name=name)


def start_lean(*unused: str) -> None:
    """Save a process half a second. Never call this within a user's program."""
    # Arrow and Dask import pandas wherever they find it, and work as well without it.
    sys.meta_path.insert(0, _Without("pandas", *unused))
    # Imports make many objects and little garbage.
    gc.set_threshold(50_000, 10, 10)
