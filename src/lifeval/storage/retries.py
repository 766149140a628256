"""Telling storage's errors from others, and trying again after those that may pass."""

import errno
import time
import traceback
from collections.abc import Callable
from typing import TypeVar

from lifeval.errors import RunError

T = TypeVar("T")
_RETRY_PAUSES = (0.2, 1.0, 3.0)
_CLIENTS = {"botocore", "aiobotocore", "aiohttp", "adlfs", "azure", "gcsfs", "google"}
LASTING = {errno.ENOSPC, errno.EROFS, errno.EDQUOT, errno.EFBIG, errno.ENAMETOOLONG, errno.ENOTDIR}


class StorageError(RunError):
    """A user's file could not be read, for a reason that may pass."""


def is_storage_error(error: BaseException) -> bool:
    """Whether storage raised it. The stores' clients have errors of their own, and some raise a
    plain ValueError or RuntimeError."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    modules = type(error).__module__, *(one.f_globals.get("__name__", "") for one in frames[-1:])
    own = isinstance(error, OSError | StorageError)
    return own or any(name.partition(".")[0] in _CLIENTS for name in modules)


def _http_status(error: BaseException) -> object:
    return getattr(error, "status_code", None) or getattr(error, "code", None)


def is_denial(error: BaseException) -> bool:
    refused = isinstance(error, PermissionError) or str(error).startswith("Forbidden: ")
    return refused or _http_status(error) in (401, 403)


def is_bad_range(error: BaseException) -> bool:
    return getattr(error, "errno", None) == errno.EINVAL or _http_status(error) == 416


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
