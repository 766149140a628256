"""Refusing folders whose files do not add up to a table."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from lifeval.errors import InputError
from lifeval.storage.places import Place
from lifeval.storage.retries import is_denial
from lifeval.storage.urls import is_access_point

_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi"}
_ICEBERG = re.compile(r"\.metadata\.json(\.gz)?$")
_NOT_PARQUET = re.compile(r"(?i)\.(csv|tsv|txt|xls[xm]?|rpt|pro)(\.gz)?$")


@dataclass
class Surroundings:
    """Looks at each folder once, since on object storage every look is a request."""

    plain: set[Place] = field(default_factory=set)
    finished: set[Place] = field(default_factory=set)

    def require_plain_listing(self, entry: Place, root: Place, names: Sequence[str]) -> None:
        """`names` are the files of `entry`, below the folder `root`."""
        for name in names:
            folders = name.split("/")[:-1]
            for log in _LOGS.keys() & folders:
                raise _versioned(entry, f"is or holds {_LOGS[log]} table")
            if _ICEBERG.search(name):
                raise _versioned(entry, "is or holds an Iceberg table")
            for folder in folders:
                if folder == "_temporary" or folder.startswith(".spark-staging"):
                    raise _unfinished(entry, root / (name.partition(folder)[0] + folder))

    def require_no_table_above(
        self, entry: Place, files: Sequence[Place], listed: bool = False
    ) -> None:
        """Only Parquet files can be part of such a table. Where all below `entry` was `listed`,
        what is left to look at is above it."""
        stored = [file for file in files if not _NOT_PARQUET.search(file.name)]
        starts = [entry] if listed and stored else [file.parent for file in stored]
        for start in dict.fromkeys(starts):
            below = ""
            for folder in _upwards(start):
                if below == "data" and any(map(_ICEBERG.search, _names(folder / "metadata"))):
                    raise _versioned(entry, f"is part of an Iceberg table, {folder}")
                if folder in self.plain:
                    break
                for log, kind in _LOGS.items() if "=" not in folder.name else ():
                    if _has_folder(folder / log):
                        raise _versioned(entry, f"is part of {kind} table, {folder}")
                self.plain.add(folder)
                below = folder.name

    def require_finished(self, entry: Place, folders: Sequence[Place]) -> None:
        """Spark keeps its drafts at the top of the table, above any key=value folders."""
        for start in dict.fromkeys(folders):
            top = next((folder for folder in _upwards(start) if "=" not in folder.name), start)
            if top not in self.finished and _has_folder(top / "_temporary"):
                raise _unfinished(entry, top / "_temporary")
            self.finished.add(top)


def _upwards(folder: Place) -> Iterator[Place]:
    """A folder and those above it, up to the bucket or the root."""
    if folder.local:
        folder = Place(os.path.realpath(folder.url))
    while True:
        yield folder
        bucket = not folder.local and "/" not in folder.url.partition("://")[2]
        if bucket or folder.parent == folder or is_access_point(folder.url):
            return
        folder = folder.parent


@contextmanager
def _unless_denied() -> Iterator[None]:
    """Access may be granted to the portfolio alone, and not to the folders above it."""
    try:
        yield
    except Exception as error:
        if not is_denial(error):
            raise


def _has_folder(place: Place) -> bool:
    with _unless_denied():
        return place.is_folder()
    return False


def _names(folder: Place) -> list[str]:
    with _unless_denied():
        return folder.names()
    return []


def _versioned(entry: Place, what: str) -> InputError:
    return InputError(
        f"{entry} {what}, whose folders keep replaced rows too. Export its current rows to plain "
        "Parquet, outside the table's folder."
    )


def _unfinished(entry: Place, drafts: Place) -> InputError:
    return InputError(
        f"{entry} may lack rows: {drafts} shows that the program that writes it has failed or is "
        "still running. Wait for it to finish, or write the folder again."
    )
