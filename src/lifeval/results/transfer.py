"""Moving a result's files from one folder to another, so that run.json vouches for the rest."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from lifeval.errors import RunError
from lifeval.results.folder import MANIFEST
from lifeval.storage import disks
from lifeval.storage.objects import REQUESTS_AT_ONCE, in_batches, side_by_side
from lifeval.storage.places import Place
from lifeval.storage.retries import is_storage_error, retrying

# Runs a function on a cluster, once for each tuple of arguments, and yields (position, result).
Workers = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Iterable[tuple[int, Any]]]


@dataclass(frozen=True)
class Permit:
    """Workers copy only while `file` holds `token`, as one may wake when its run is long over."""

    file: Place
    token: bytes

    def require(self) -> None:
        try:
            valid = self.file.read() == self.token
        except FileNotFoundError:
            valid = False
        if not valid:
            raise RunError("Publishing was called off.")


def copy_files(source: Place, target: Place, names: Sequence[str]) -> None:
    side_by_side(lambda name: (source / name).copy(target / name), names)


def copy_permitted(source: Place, target: Place, names: Sequence[str], permit: Permit) -> str:
    """A worker's task. It returns its failure, so that the launcher waits for the other tasks."""
    try:
        retrying(permit.require)
        copy_files(source, target, names)
    except Exception as error:
        if not is_storage_error(error):
            raise
        return str(error) or repr(error)
    return ""


def copy_on_workers(
    source: Place, target: Place, names: Sequence[str], workers: Workers, permit: Permit
) -> None:
    calls = [(source, target, batch, permit) for batch in in_batches(names, REQUESTS_AT_ONCE)]
    if failures := [failure for _, failure in workers(copy_permitted, calls) if failure]:
        raise OSError(failures[0])


def entries_of(files: Iterable[str]) -> list[str]:
    """The first part of each path, once."""
    return list(dict.fromkeys(name.partition("/")[0] for name in files))


def make_ready(result: Place, output: Place) -> None:
    """Give a staged result on a disk the permissions of new files in `output`, and flush it."""
    file_mode, folder_mode = disks.usual_modes(output.url)
    modes: dict[str, int] = {}
    for folder, folders, files in os.walk(result.url):
        modes |= {os.path.join(folder, name): folder_mode for name in folders}
        modes |= {os.path.join(folder, name): file_mode for name in files}

    def settle(path: str) -> None:
        retrying(lambda: disks.set_mode(path, modes[path]))
        # Never tried again: a second flush would report success for bytes that are lost.
        disks.flush(path)

    side_by_side(settle, modes)


def move_manifest(source: Place, target: Place) -> None:
    """Every move before this one reaches the disk before it, and every later one after it."""
    for folder in (source, target):
        folder.flush()
    (source / MANIFEST).move(target / MANIFEST)
    for folder in (target, source):
        folder.flush()
