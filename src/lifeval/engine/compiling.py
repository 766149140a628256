"""Compiling loops with Numba."""

import hashlib
import pickle
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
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
    loop = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        loop._cache = _forgiving_cache()(function)
    loop.compile = partial(_in_a_thread, loop.compile)
    return cast(F, loop)


def _in_a_thread(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """The compiler would swallow a Ctrl-C, which reaches only the main thread."""
    thread = ThreadPoolExecutor(1)
    try:
        return thread.submit(compile_for, signature).result()
    finally:
        thread.shutdown(wait=False)


@cache
def _forgiving_cache() -> Any:
    from numba.core.caching import CompileResultCacheImpl, FunctionCache
    from numba.core.serialize import dumps

    class Checked(CompileResultCacheImpl):  # type: ignore[misc]
        """Machine code with a hole in it would still load, and then crash or give wrong figures."""

        def reduce(self, result: Any) -> tuple[int, bytes]:
            data = dumps(super().reduce(result))
            return zlib.crc32(data), data

        def rebuild(self, context: Any, payload: tuple[int, bytes]) -> Any:
            checksum, data = payload
            if zlib.crc32(data) != checksum:
                raise ValueError("damaged")
            return super().rebuild(context, pickle.loads(data))

    class Forgiving(FunctionCache):  # type: ignore[misc]
        """A file that cannot be read is a miss, and one that cannot be written is no loss."""

        _impl_class = Checked

        def load_overload(self, *arguments: Any) -> Any:
            try:
                return super().load_overload(*arguments)
            except Exception:
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    return Forgiving


def helper(function: F) -> F:
    """For a compiled function to call."""
    import numba

    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
