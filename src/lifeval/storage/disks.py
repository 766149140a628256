"""What only a disk has: drafts, permissions, flushing and mounts."""

import errno
import os
import re
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from lifeval import interrupts

_PRIVATE_FILE, _PRIVATE_FOLDER = 0o600, 0o700
# Some file systems, such as Windows shares, have no permissions or cannot flush a folder.
_UNSUPPORTED = {errno.EINVAL, errno.ENOTSUP, errno.ENOSYS}


def _draft_in(folder: str) -> str:
    return os.path.join(folder, f".{uuid.uuid4().hex}.draft")


def set_mode(path: str, mode: int) -> None:
    try:
        os.chmod(path, mode)
    except OSError as error:
        if error.errno not in {*_UNSUPPORTED, errno.EPERM}:
            raise


def usual_modes(folder: str) -> tuple[int, int]:
    """The permissions of a new file and a new folder here, by the umask or a default ACL."""
    # The umask cannot be read without changing it for every thread.
    probe = _draft_in(folder)
    os.mkdir(probe)
    try:
        mode = stat.S_IMODE(os.stat(probe).st_mode)
    finally:
        os.rmdir(probe)
    return mode & 0o666, mode


def make_private_folder(path: str) -> None:
    os.makedirs(path, _PRIVATE_FOLDER, exist_ok=True)
    if (mode := stat.S_IMODE(os.stat(path).st_mode)) & 0o077:
        set_mode(path, mode & ~0o077)


@contextmanager
def drafting(path: str, drafts: str, private: bool, flushed: bool) -> Iterator[IO[bytes]]:
    """Write a private draft, which takes the name and permissions of `path` once it is whole."""
    draft = _draft_in(drafts)
    try:
        with open(
            draft, "wb", opener=lambda name, flags: os.open(name, flags, _PRIVATE_FILE)
        ) as file:
            yield file
        if flushed:
            flush(draft)
        if not private:
            try:
                mode = stat.S_IMODE(os.stat(path).st_mode)
            except FileNotFoundError:
                mode = usual_modes(drafts)[0]
            set_mode(draft, mode)
        interrupts.check()
        os.replace(draft, path)
        if flushed:
            flush(os.path.dirname(path))
    finally:
        with suppress(OSError):
            os.unlink(draft)


def begin_flush(path: str) -> None:
    """Have the system start to write a file out, so that a later `flush` has less to wait for."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def flush(path: str) -> None:
    """Have a file's bytes, or a folder's names, survive a power cut."""
    is_folder = os.path.isdir(path)
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:
        # A folder that may be entered but not listed, or any folder on Windows.
        if is_folder:
            return
        raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def is_mount(path: str) -> bool:
    """Whether a rename cannot cross into this folder. `ismount` misses a bind mount."""
    if os.path.ismount(path):
        return True
    try:
        with open("/proc/self/mountinfo", "rb") as mounts:
            points = {line.split(b" ")[4] for line in mounts}
    except OSError:
        return False
    return re.sub(rb"[ \t\n\\]", lambda sign: b"\\%03o" % ord(sign[0]), os.fsencode(path)) in points
