"""Which lifeval this is, and what it runs on."""

import hashlib
import platform
from functools import cache
from pathlib import Path

__version__ = "0.1.0"
_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "pyarrow",
    "pandas",
    "dask",
    "distributed",
    "pydantic",
    "fsspec",
)


@cache
def build() -> str:
    """The version with a digest of the source, since two checkouts can share a version."""
    digest, root = hashlib.sha256(), Path(__file__).parent
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"


@cache
def versions() -> dict[str, str]:
    from importlib import metadata

    own = {"lifeval": __version__, "build": build(), "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}
