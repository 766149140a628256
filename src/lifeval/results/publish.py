"""Replacing an earlier result only once the new one is whole.

The earlier result is moved aside, run.json first, and the new one moved in, run.json last. A
journal says which of the two was under way, so that the next command can put the earlier result
back. The same steps serve a disk and object storage, which has no atomic rename.
"""

import json
import os
import re
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lifeval import interrupts
from lifeval.errors import InputError, RunError, listing
from lifeval.results import transfer
from lifeval.results.folder import (
    ENTRIES,
    LISTED_ENTRIES,
    MANIFEST,
    is_close,
    owned_entries,
    read_manifest,
)
from lifeval.results.lease import BusyError, Lease, is_lease
from lifeval.storage.disks import flush, is_mount
from lifeval.storage.places import Place
from lifeval.storage.retries import is_storage_error, retrying

WORK = ".lifeval-work"
# Starts the name of a folder there that another command holds, with a lease of its own.
SCRATCH = "scratch-"
# Fewer objects than this are copied by the launcher.
_WORTH_WORKERS = 20
# For copies that workers had already asked the store for when publishing was called off.
_SETTLE_SECONDS = 3
_OURS = re.compile(r"[^/]+|inputs/.*|.*/(part-\d+\.parquet|\.[^/]*|Thumbs\.db|desktop\.ini)")
_LITTER = re.compile(
    r"\.lifeval-work|\.\w{32}\.draft|\.DS_Store|Thumbs\.db|desktop\.ini|lost\+found"
)


def work_folder(output: Place) -> Place:
    """Beside the output where a rename can reach it from there, and otherwise inside it."""
    inside = Place((output / WORK).url, private=True)
    if not output.local or inside.exists():
        return inside
    path = os.path.realpath(output.url)
    parent, name = os.path.split(path)
    if os.path.isdir(path) and (is_mount(path) or not os.access(parent, os.W_OK)):
        return inside
    return Place(os.path.join(parent, f".{name}{WORK}"), private=True)


def _result_files(folder: Place, entries: Iterable[str]) -> list[str]:
    """Every file under these names, with run.json last."""
    present, files = set(folder.names()).intersection(entries), []
    for name in filter(present.__contains__, ENTRIES):
        entry = folder / name
        files += [f"{name}/{file}" for file in entry.files()] if entry.is_folder() else [name]
    return files


class Destination:
    """An output folder, held by this run. It is for a result or, if `close`, for a close."""

    def __init__(self, output: Place, close: bool = False) -> None:
        self.output, self.work, self.close = output, work_folder(output), close
        self.lease = Lease(self.work, output)
        self._journal, self._earlier = self.work / "journal", self.work / "earlier"
        self._permit = self.work / "permit"

    def require_ours(self) -> None:
        output = self.output
        if output.exists() and not output.is_folder():
            raise InputError(f"The output {output} is a file. Name a folder.")
        if output.local and output.exists() and not os.access(output.url, os.W_OK):
            raise RunError(f"The output {output} cannot be written. Check its permissions.")
        held = [name for name in output.names() if not _LITTER.fullmatch(name)]
        if not held or self._journal.exists():
            return
        if (manifest := read_manifest(output)) is None:
            raise InputError(
                f"The output folder {output} is not empty, and lifeval did not write it (it "
                f"holds {listing(held, 3)}). Choose a new or empty folder."
            )
        if is_close(manifest) != self.close:
            kind = "a run's result" if self.close else "an IFRS 17 close"
            raise InputError(f"The output folder {output} holds {kind}. Choose another.")
        files = _result_files(output, owned_entries(output))
        if strays := [name for name in files if not _OURS.fullmatch(name)]:
            raise InputError(
                f"{output} holds {listing(strays, 3)}, which lifeval did not write and a new "
                "result would delete. Move it out of that folder."
            )

    def users_entries(self) -> set[str]:
        """The names in the output that are not lifeval's."""
        return set(self.output.names()) - set(owned_entries(self.output))

    def require_room(self, entries: Iterable[str]) -> None:
        """Refuse a result that would overwrite a user's file or folder."""
        if clashes := sorted(self.users_entries().intersection(entries)):
            raise InputError(
                f"{self.output} holds {listing(clashes)}, which lifeval did not write and this "
                "result would overwrite. Move or rename it, or choose another output."
            )

    def publish(self, result: Place, workers: transfer.Workers | None = None) -> None:
        """Put a staged result in place. On object storage, `workers` copy its parts."""
        self.lease.confirm()
        self.require_ours()
        self.require_room(result.names())
        self._earlier.remove()
        owned = owned_entries(self.output)
        earlier, placing = _result_files(self.output, owned), _result_files(result, ENTRIES)
        if self.output.local or len(earlier) + len(placing) < _WORTH_WORKERS:
            workers = None
        journal: dict[str, Any] = {"earlier": earlier, "placing": []}
        if workers is not None:
            journal["workers_copy"] = result.url.removeprefix(f"{self.work.url}/")
        try:
            self._prepare_disk(result)
            self._note(journal)
            if MANIFEST in earlier:
                transfer.move_manifest(self.output, self._earlier)
            self._move(self.output, self._earlier, earlier, owned, workers)
            self._note({**journal, "placing": placing})
            self._move(result, self.output, placing, ENTRIES, workers)
            self.lease.confirm()
            interrupts.check()
            interrupts.stop()
            transfer.move_manifest(result, self.output)
        except BaseException:
            published = False
            with suppress(Exception), interrupts.mending():
                # Without the lock, the journal may be another run's.
                self.lease.confirm()
                published = self.restore()
            if not published:
                raise
        with interrupts.optional():
            self._journal.remove()
            self.sweep()

    def _note(self, journal: dict[str, Any]) -> None:
        self._journal.write(json.dumps(journal).encode(), flushed=True)

    def _prepare_disk(self, result: Place) -> None:
        if self.output.local:
            self.output.make_folder()
            self._earlier.make_folder()
            transfer.make_ready(result, self.output)
            # The output, and the folders above it, may be as new as the work folder.
            for folder in Path(os.path.realpath(self.output.url)).parents:
                with suppress(OSError):
                    flush(str(folder))

    def _move(
        self,
        source: Place,
        target: Place,
        files: Sequence[str],
        entries: Sequence[str],
        workers: transfer.Workers | None,
    ) -> None:
        """Move all but run.json: whole `entries` on a disk, and otherwise their `files`."""
        if source.local:
            present = set(source.names()) - {MANIFEST}
            for name in filter(present.__contains__, entries):
                (source / name).move(target / name)
            for folder in (target, source):
                folder.flush()
            return
        files = [name for name in files if name != MANIFEST]
        if workers is None:
            transfer.copy_files(source, target, files)
        else:
            permit = transfer.Permit(self._permit, uuid.uuid4().hex.encode())
            self._permit.write(permit.token)
            transfer.copy_on_workers(source, target, files, workers, permit)
            retrying(self._permit.remove)
        # Never left to a worker: one that woke late would delete the new result's parts.
        retrying(lambda: source.remove_files(files))

    def restore(self) -> bool:
        """Undo a publication that did not finish; True if it turns out that it did.

        Safe to repeat and to interrupt. It touches only the files that the journal names.
        """
        if not self._journal.exists():
            return False
        journal = json.loads(self._journal.read())
        finished = bool(journal["placing"]) and (self.output / MANIFEST).exists()
        if not finished:
            if "workers_copy" in journal:
                self._stop_workers(journal)
            self._take_out(journal["placing"])
            self._note({**journal, "placing": []})
            self._put_back(journal["earlier"])
        self._journal.remove()
        self.work.flush()
        self._earlier.remove()
        return finished

    def _stop_workers(self, journal: dict[str, Any]) -> None:
        """A worker that is past its permit must find nothing left to copy into the output."""
        self._permit.remove()
        if journal["placing"]:
            (self.work / journal["workers_copy"]).remove()
        time.sleep(_SETTLE_SECONDS)

    def _take_out(self, placed: Sequence[str]) -> None:
        entries = transfer.entries_of(placed)
        self.output.remove_files(sorted(set(_result_files(self.output, entries)) & set(placed)))
        for name in set(self.output.names()).intersection(ENTRIES):
            folder = self.output / name
            ours = name in entries or name not in LISTED_ENTRIES
            if ours and folder.is_folder() and not folder.files():
                folder.remove()

    def _put_back(self, earlier: Sequence[str]) -> None:
        aside = _result_files(self._earlier, ENTRIES)
        stayed = _result_files(self.output, transfer.entries_of(earlier))
        # If part of the earlier result has since been deleted, the rest must not pass for it.
        if not {*aside, *stayed} >= set(earlier):
            return
        files = [name for name in aside if name != MANIFEST]
        if self.output.local:
            for name in files:
                (self.output / name).parent.make_folder()
                (self._earlier / name).move(self.output / name)
            for folder in {(self.output / name).parent for name in files}:
                folder.flush()
        else:
            transfer.copy_files(self._earlier, self.output, files)
        if MANIFEST in aside:
            self.output.make_folder()
            transfer.move_manifest(self._earlier, self.output)

    def sweep(self, keep: str = "", only: str = "") -> None:
        """Delete all work but `keep`, or `only` that whose name starts so."""
        for name in self.work.names():
            if name.startswith(SCRATCH) and Lease(self.work / name, self.output).rival():
                continue
            if name != keep and name.startswith(only) and not is_lease(name):
                # A straggling task may be writing there; the next run tries again.
                with suppress(OSError):
                    (self.work / name).remove()


@contextmanager
def holding(output: Place, close: bool = False) -> Iterator[Destination]:
    """Lock an output, and mend an interrupted publication. Leaves no empty folder behind."""
    destination = Destination(output, close)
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
            advice = ""
            if output.local and isinstance(error, PermissionError) and destination.work.exists():
                advice = f" If another user's run left {destination.work}, they must delete it."
            raise RunError(f"The output {output} cannot be written: {error}.{advice}") from None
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
