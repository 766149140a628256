"""Replacing an earlier result only once the new one is whole.

The earlier result is moved aside, run.json first, and the new one moved in, run.json last. A
journal says which of the two was under way, so that the next command can put the earlier result
back. The same steps serve a disk and object storage, which has no atomic rename.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from lifeval.errors import InputError, RunError, listing
from lifeval.results.folder import ENTRIES, MANIFEST, read_manifest
from lifeval.results.lease import BusyError, Lease, is_lease
from lifeval.storage.places import Place
from lifeval.storage.retries import is_storage_error, retrying

WORK = ".lifeval-work"
_OURS = re.compile(r"[^/]+|.*/(part-\d+\.parquet|\.[^/]*|Thumbs\.db|desktop\.ini)")
_LITTER = {WORK, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


def work_folder(output: Place) -> Place:
    """Beside the output where a rename can reach it from there, and otherwise inside it."""
    inside = output / WORK
    if not output.local or inside.exists():
        return inside
    path = os.path.realpath(output.url)
    parent, name = os.path.split(path)
    if os.path.isdir(path) and (os.path.ismount(path) or not os.access(parent, os.W_OK)):
        return inside
    return Place(os.path.join(parent, f".{name}{WORK}"))


def _result_files(folder: Place) -> list[str]:
    """Every file under the names that a result uses, with run.json last."""
    present, found = folder.names(), []
    for name in filter(present.__contains__, ENTRIES):
        entry = folder / name
        found += [f"{name}/{one}" for one in entry.files()] if entry.is_folder() else [name]
    return found


class Destination:
    """An output folder, held by this run."""

    def __init__(self, output: Place) -> None:
        self.output, self.work = output, work_folder(output)
        self.lease = Lease(self.work, output)
        self._journal, self._earlier = self.work / "journal", self.work / "earlier"

    def require_ours(self) -> None:
        output = self.output
        if output.exists() and not output.is_folder():
            raise InputError(f"The output {output} is a file. Name a folder.")
        if output.local and output.exists() and not os.access(output.url, os.W_OK):
            raise RunError(f"The output {output} cannot be written. Check its permissions.")
        found = [name for name in output.names() if name not in _LITTER]
        if not found or self._journal.exists():
            return
        if read_manifest(output) is None:
            raise InputError(
                f"The output folder {output} is not empty, and lifeval did not write it (it "
                f"holds {listing(found, 3)}). Choose a new or empty folder."
            )
        if strays := [name for name in _result_files(output) if not _OURS.fullmatch(name)]:
            raise InputError(
                f"{output} holds {listing(strays, 3)}, which lifeval did not write and a new "
                "result would delete. Move it out of that folder."
            )

    def _move(self, source: Place, target: Place, entries: tuple[str, ...]) -> None:
        target.make_folder()
        present = source.names()
        for name in entries:
            if name in present:
                (source / name).move(target / name)

    def publish(self, result: Place) -> None:
        self.lease.confirm()
        self.require_ours()
        self._earlier.remove()
        journal = {"earlier": _result_files(self.output), "placing": []}
        try:
            self._journal.write(json.dumps(journal).encode())
            self._move(self.output, self._earlier, ENTRIES[::-1])
            self._journal.write(json.dumps({**journal, "placing": _result_files(result)}).encode())
            self._move(result, self.output, ENTRIES)
        except BaseException:
            published = False
            with suppress(Exception):
                published = self.restore()
            if not published:
                raise
        # The result is out, so nothing may now say that the run failed.
        with suppress(Exception, KeyboardInterrupt):
            self._journal.remove()
            self.sweep()

    def restore(self) -> bool:
        """Undo a publication that did not finish; True if it turns out that it did.

        Safe to repeat and to interrupt. It touches only the files that the journal names.
        """
        if not self._journal.exists():
            return False
        journal = json.loads(self._journal.read())
        finished = bool(journal["placing"]) and (self.output / MANIFEST).exists()
        if not finished:
            for name in set(_result_files(self.output)) & set(journal["placing"]):
                (self.output / name).remove()
            for name in self.output.names():
                folder = self.output / name
                if name in ENTRIES and folder.is_folder() and not folder.files():
                    folder.remove()
            self._journal.write(json.dumps({**journal, "placing": []}).encode())
            aside = _result_files(self._earlier)
            # If part of the earlier result has since been deleted, the rest must not pass for it.
            if {*aside, *_result_files(self.output)} >= set(journal["earlier"]):
                for name in aside:
                    (self.output / name).parent.make_folder()
                    (self._earlier / name).move(self.output / name)
        self._journal.remove()
        self._earlier.remove()
        return finished

    def sweep(self, keep: str = "") -> None:
        """Delete the work of other runs, or with no `keep` all work."""
        for name in self.work.names():
            if name != keep and not is_lease(name):
                # A straggling task may be writing there; the next run tries again.
                with suppress(OSError):
                    (self.work / name).remove()


@contextmanager
def holding(output: Place) -> Iterator[Destination]:
    """Lock an output, and mend an interrupted publication. Leaves no empty folder behind."""
    destination = Destination(output)
    made = [destination.work]
    while output.local and not made[-1].parent.exists():
        made.append(made[-1].parent)
    try:
        try:
            retrying(destination.require_ours)
            destination.lease.take()
            destination.restore()
        except Exception as error:
            if not is_storage_error(error):
                raise
            raise RunError(f"The output {output} cannot be written: {error}.") from None
        yield destination
    finally:
        with suppress(Exception):
            destination.lease.release()
            for folder in made if output.local else ():
                os.rmdir(folder.url)


def mend(output: Place) -> None:
    """Put back the earlier result, if a run died while publishing here."""
    if (work_folder(output) / "journal").exists():
        with suppress(BusyError), holding(output):
            pass
