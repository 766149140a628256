"""Files on web servers, which need not give a file's size or a range of its bytes."""

import shutil
import tempfile
from typing import IO, Any, cast

from lifeval.storage.objects import BLOCK_BYTES


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def stream(system: Any, url: str) -> IO[bytes]:
    """To be read once, from its start."""
    return cast(IO[bytes], system.open(url, "rb", block_size=0))


def seekable(system: Any, url: str, **options: Any) -> IO[bytes]:
    """Where the server gives no ranges, a private copy that is gone once it is closed."""
    file = system.open(url, "rb", **options)
    try:
        file.seek(-1, 2)
        file.read(1)
        file.seek(0)
        return cast(IO[bytes], file)
    except ValueError:
        file.close()
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    with stream(system, url) as source:
        shutil.copyfileobj(source, copy, BLOCK_BYTES)
    copy.seek(0)
    return copy
