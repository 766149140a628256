"""Compiling loops with Numba."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
# Sums may be reordered, which lets the compiler use vector instructions. All stays float64.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    # The loops allocate nothing, so they need not count references to their arrays.
    "_nrt": False,
}


def compiled(function: F) -> F:
    """Numba is slow to import, so that waits for the first call. A launcher never makes one."""
    loop = cache(partial(_with_numba, function))
    return cast(F, lambda *arguments: loop()(*arguments))


def _with_numba(function: F) -> F:
    """Its machine code is kept on disk where some folder can be written."""
    import numba

    # Numba's cache watches the function's own file, but its helpers may be in those beside it.
    here = Path(__file__)
    beside = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
    files = [here, here.parents[1] / "contracts/accounts.py", *beside]
    sources = b"".join(path.read_bytes() for path in files)
    function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:8]}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))


def helper(function: F) -> F:
    """For a compiled function to call."""
    import numba

    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
