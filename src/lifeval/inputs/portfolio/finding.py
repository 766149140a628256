"""From the job's files, folders, globs and URLs to a list of files."""

import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import accumulate
from urllib.parse import unquote

from fsspec.utils import glob_translate

from lifeval.errors import InputError, listing
from lifeval.inputs.portfolio.whole_tables import Surroundings
from lifeval.storage.places import Place, reading
from lifeval.warning_codes import coded_warning

_TABLES = (".parquet", ".parq", ".pq", ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".rpt", ".pro")
_WILD = re.compile(r"[*?\[]")
_KEPT_COPIES = re.compile(r"[/\\]inputs[/\\]portfolio[/\\]\d{6}(?=(?:[/\\][^/\\]*=[^/\\]*)*$)")


def find_files(entries: Sequence[Place], warnings: list[str]) -> list[Place]:
    """The files in the job's order; within a folder or glob, in order of name."""
    found: dict[str, Place] = {}
    surroundings = Surroundings()
    for entry in entries:
        with reading(entry):
            files = _expand(entry, surroundings, warnings)
        for file in files:
            key = os.path.realpath(file.url) if file.local else file.url
            if key in found:
                raise InputError(
                    f"{file} is in the portfolio twice, and would be counted twice. List it once."
                )
            found[key] = file
    return list(found.values())


def _expand(entry: Place, surroundings: Surroundings, warnings: list[str]) -> list[Place]:
    if entry.url.startswith(("http://", "https://")):
        return [entry]
    if entry.is_folder():
        root, names = entry, entry.files()
    elif _WILD.search(entry.url) and not entry.exists():
        root, names = _glob(entry)
    else:
        entry.stamp()
        surroundings.require_no_table_above(entry, [entry])
        return [entry]
    surroundings.require_plain_listing(entry, root, names)
    files, passed = [], []
    for name in names:
        file = root / name
        if name.endswith((".crc", "$folder$")) or any(map(_hidden, name.split("/"))):
            continue
        if name.lower().removesuffix(".gz").endswith(_TABLES):
            files.append(file)
        # An empty object is a marker, such as some tools leave for a folder.
        elif file.stamp().size:
            if file.read(0, 4) in (b"PAR1", b"PARE"):
                files.append(file)
            else:
                passed.append(name)
    surroundings.require_no_table_above(entry, files, listed=root == entry)
    surroundings.require_finished(
        entry, [root] if root == entry else [file.parent for file in files]
    )
    if passed:
        text = (
            f"{entry}: not read, as they are not named as tables: {listing(passed)}. To read one, "
            "list it in portfolio."
        )
        warnings.append(coded_warning("files_not_read", text))
    if not files:
        raise InputError(f"{entry} holds no portfolio file (Parquet, CSV, XLSX). Check the path.")
    return files


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _glob(entry: Place) -> tuple[Place, list[str]]:
    """The deepest folder that exists as written, and the matching files below it."""
    root = entry.parent
    while _WILD.search(root.url) and not root.is_folder():
        root = root.parent
    pattern = re.split(r"[/\\]+" if entry.local else "/+", entry.url[len(root.url) :].lstrip("/\\"))
    return root, sorted(_matches(root, pattern))


def _matches(folder: Place, pattern: list[str]) -> Iterator[str]:
    """The files that match, or lie in a folder that does. The standard library's glob is not used,
    since it passes in silence over a folder that it cannot read."""
    first, *rest = pattern
    if first == "**":
        wanted = re.compile(glob_translate("/".join(pattern)))
        for name in folder.files() if folder.is_folder() else ():
            if any(map(wanted.match, accumulate(name.split("/"), "{}/{}".format))):
                yield name
        return
    for name in folder.names():
        if (name == first or fnmatchcase(name, first)) and not _hidden(name):
            if rest or (folder / name).is_folder():
                below = _matches(folder / name, rest) if rest else (folder / name).files()
                yield from (f"{name}/{one}" for one in below)
            else:
                yield name


def hive_values(file: Place) -> dict[str, str | None]:
    """The `key=value` folders above a file. Values stay text. A copy that a result keeps has its
    own folders with it, so those above the result do not count."""
    folders = re.split(r"[/\\]", _KEPT_COPIES.split(file.parent.url)[-1])
    pairs = (part.partition("=") for part in folders if "=" in part)
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, _, value in pairs
        if key
    }
