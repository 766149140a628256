"""Telling storage's errors from others, and trying again after those that may pass."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from lifeval.errors import RunError

T = TypeVar("T")
_RETRY_PAUSES = (0.2, 1.0, 3.0)
LASTING = {errno.ENOSPC, errno.EROFS, errno.EDQUOT, errno.EFBIG, errno.ENAMETOOLONG, errno.ENOTDIR}


class StorageError(RunError):
    """A user's file could not be read, for a reason that may pass."""


def is_storage_error(error: BaseException) -> bool:
    """Whether storage raised it. The S3 client's own errors do not all derive from OSError."""
    package = type(error).__module__.partition(".")[0]
    return isinstance(error, OSError | StorageError) or package in {
        "botocore",
        "aiobotocore",
        "aiohttp",
    }


def retrying(action: Callable[[], T]) -> T:
    """Run an action that is safe to repeat, again after a storage error that may pass."""
    for pause in _RETRY_PAUSES:
        try:
            return action()
        except Exception as error:
            if not is_storage_error(error) or getattr(error, "errno", None) in LASTING:
                raise
        time.sleep(pause)
    return action()
