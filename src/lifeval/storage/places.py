"""A file or folder, local or on object storage.

Names are always literal here: fsspec's `rm`, `copy` and `mv` would expand `[`, `*` and `?`.
"""

import hashlib
import os
import posixpath
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, Any, cast

import pyarrow as pa

from lifeval.errors import InputError, redact
from lifeval.storage import disks, objects, urls, web
from lifeval.storage.retries import (
    LASTING,
    StorageError,
    is_bad_range,
    is_denial,
    is_storage_error,
    retrying,
)
from lifeval.storage.urls import is_url as is_url


@dataclass(frozen=True)
class Stamp:
    """What changes when a file does. A `version` that `is_time` may miss a quick second change."""

    size: int
    version: str
    is_time: bool = False


_TAGS = "ETag", "etag", "generation"
_TIMES = "mtime", "LastModified", "last_modified", "Last-Modified"


def _stamp_of(info: dict[str, Any]) -> Stamp:
    key = next((key for key in (*_TAGS, *_TIMES) if info.get(key)), "")
    return Stamp(int(info["size"] or 0), str(info.get(key, "")).strip('"'), key in _TIMES)


@dataclass(frozen=True)
class Place:
    """An absolute path or a URL. It prints without credentials.

    On a disk, what is made at or below a `private` place is for its owner alone.
    """

    url: str
    private: bool = field(default=False, compare=False, repr=False)

    def __str__(self) -> str:
        return redact(self.url) if is_url(self.url) else self.url

    def __truediv__(self, name: str) -> "Place":
        self._require_no_options("a folder")
        return Place(f"{self.url.rstrip('/')}/{name}", self.private)

    @property
    def _options(self) -> str:
        return "" if self.local else urls.split_options(self.url)[1]

    def _require_no_options(self, use: str) -> None:
        if self._options:
            raise InputError(f"{self}: a URL with options cannot be {use}. Take them out.")

    @property
    def local(self) -> bool:
        return not is_url(self.url)

    @property
    def name(self) -> str:
        return os.path.basename(self.url if self.local else self.url.partition("?")[0])

    @property
    def parent(self) -> "Place":
        if urls.is_access_point(self.url):
            return self
        return Place(os.path.dirname(self.url.removesuffix(self._options)))

    @property
    def system(self) -> Any:
        """The fsspec file system of a URL."""
        return urls.file_system(self.url)

    def exists(self) -> bool:
        return os.path.exists(self.url) if self.local else bool(self.system.exists(self.url))

    def is_folder(self) -> bool:
        if self.local:
            return os.path.isdir(self.url)
        system = self.system
        return not self._options and bool(system.isdir(self.url))

    def stamp(self) -> Stamp:
        if self.local:
            status = os.stat(self.url)
            return Stamp(status.st_size, f"{status.st_mtime_ns}/{status.st_ctime_ns}", True)
        return self._versioned(self.system.info(self.url))

    def _versioned(self, info: dict[str, Any]) -> Stamp:
        """Where the store gives no version or size, only the bytes can tell."""
        stamp = _stamp_of(info)
        if info["type"] == "directory" or (stamp.version and info["size"] is not None):
            return stamp
        return self._contents()

    def stamps(self) -> dict[str, Stamp]:
        """The stamp of each of `files`. Object storage gives a thousand in a request."""
        if self.local:
            return {name: (self / name).stamp() for name in self.files()}
        start = len(self.system._strip_protocol(self.url).rstrip("/")) + 1
        listed = self.system.find(self.url, detail=True)
        # Azure's client answers with a bare list for a file.
        infos = {path[start:]: listed[path] for path in sorted(listed) if path[start:]}
        folders = {name[:at] for name in infos for at, sign in enumerate(name) if sign == "/"}
        # Some tools mark a folder with an empty object of its name, with or without a slash.
        return {
            name: (self / name)._versioned(info)
            for name, info in infos.items()
            if not name.endswith("/") and (info["size"] or name not in folders)
        }

    def names(self) -> list[str]:
        """What the folder holds directly, sorted; nothing if it is absent."""
        try:
            if self.local:
                return sorted(os.listdir(self.url))
            folder = self.system._strip_protocol(self.url).rstrip("/")
            paths = (path.rstrip("/") for path in self.system.ls(self.url, detail=False))
            return sorted({os.path.basename(path) for path in paths if path != folder})
        except (FileNotFoundError, NotADirectoryError):
            return []

    def files(self) -> list[str]:
        """The relative path of every file below the folder, sorted."""
        if not self.local:
            return list(self.stamps())

        def fail(error: OSError) -> None:
            raise error

        return sorted(
            os.path.relpath(os.path.join(folder, name), self.url).replace(os.sep, "/")
            for folder, _, names in os.walk(self.url, onerror=fail, followlinks=True)
            for name in names
        )

    def open(self) -> IO[bytes]:
        return open(self.url, "rb") if self.local else self._open_url()

    def _open_url(self, **options: Any) -> IO[bytes]:
        if web.is_web(self.url):
            return web.seekable(self.system, self.url, **options)
        return cast(IO[bytes], self.system.open(self.url, "rb", **options))

    def open_native(self) -> Any:
        """A file for Arrow to read in ranges of its own choosing."""
        return pa.OSFile(self.url) if self.local else self._open_url(cache_type="none")

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        # A web server may answer a range with the whole file.
        must_seek = self.local or (web.is_web(self.url) and (start, end) != (None, None))
        if not must_seek:
            try:
                return bytes(self.system.cat_file(self.url, start=start, end=end))
            except Exception as error:
                # Stores refuse a range that starts at the end, as all of an empty object do.
                if is_bad_range(error) and self.stamp().size <= (start or 0):
                    return b""
                raise
        with self.open() if self.local else self.open_native() as file:
            file.seek(start or 0)
            return bytes(file.read(-1 if end is None else end - (start or 0)))

    def sha256(self) -> str:
        return self._contents().version

    def _contents(self) -> Stamp:
        digest, size = hashlib.sha256(), 0
        with web.stream(self.system, self.url) if web.is_web(self.url) else self.open() as file:
            while block := file.read(objects.BLOCK_BYTES):
                digest.update(block)
                size += len(block)
        return Stamp(size, digest.hexdigest())

    def writing(
        self, drafts: "Place | None" = None, *, flushed: bool = False, spooled: bool = False
    ) -> AbstractContextManager[IO[bytes]]:
        """A file that takes its name only once it is whole.

        On a disk each attempt has its own draft, beside the file or in the folder `drafts`, and
        a `flushed` file survives a power cut. A `spooled` object takes no memory while it is open.
        """
        if self.local:
            return disks.drafting(self.url, (drafts or self.parent).url, self.private, flushed)
        self._require_no_options("written")
        return (objects.spooling if spooled else objects.uploading)(self.system, self.url)

    def write(self, data: bytes, *, flushed: bool = False) -> None:
        def once() -> None:
            with self.writing(flushed=flushed) as file:
                file.write(data)

        retrying(once)

    def flush(self) -> None:
        if self.local:
            disks.flush(self.url)

    def make_folder(self) -> None:
        if self.local and self.private:
            disks.make_private_folder(self.url)
        elif self.local:
            os.makedirs(self.url, exist_ok=True)

    def copy(self, target: "Place") -> None:
        """Copy a file, a block at a time, between any disks and stores. It makes the folder."""

        def once() -> None:
            # Azure would answer before its copy is done.
            if urls.cloud_of(self.url) == urls.cloud_of(target.url) in ("s3", "gcs"):
                target._require_no_options("written")
                self.system.cp_file(self.url, target.url)
                return
            with self.open() as source:
                Place(target.parent.url, target.private).make_folder()
                with target.writing() as file:
                    shutil.copyfileobj(source, file, objects.BLOCK_BYTES)

        retrying(once)

    def move(self, target: "Place") -> None:
        """Move a file, or on a disk a folder too. Only on a disk is that atomic."""
        if self.local:
            if os.path.isdir(target.url):
                target.remove()
            retrying(lambda: os.replace(self.url, target.url))
        else:
            self.copy(target)
            retrying(lambda: objects.delete(self.system, [self.url]))

    def remove(self) -> None:
        """Delete a file or folder, if it is there."""
        if not self.local:
            files = [(self / name).url for name in self.files()]
            objects.delete(self.system, files)
            if urls.cloud_of(self.url) == "azure":
                objects.delete_folders(self.system, self.url)
            elif not files:
                objects.delete(self.system, [self.url])
        elif os.path.isdir(self.url) and not os.path.islink(self.url):
            shutil.rmtree(self.url)
        else:
            with suppress(FileNotFoundError):
                os.unlink(self.url)

    def remove_if_empty(self) -> None:
        """Object storage has no empty folders."""
        if self.local:
            with suppress(OSError):
                os.rmdir(self.url)

    def remove_files(self, names: Sequence[str]) -> None:
        """Delete these files of the folder."""
        if self.local:
            for name in names:
                (self / name).remove()
        else:
            objects.delete(self.system, [(self / name).url for name in names])


def locate(text: str, folder: str = ".") -> Place:
    """A user's path or URL. A relative path starts at `folder`."""
    if text.startswith("file://"):
        text = urls.local_path(text)
    if is_url(text):
        return Place(text.rstrip("/"))
    if is_url(folder) and not os.path.isabs(text):
        protocol, _, base = folder.partition("://")
        return Place(f"{protocol}://{posixpath.normpath(posixpath.join(base, text))}")
    return Place(os.path.abspath(os.path.join(folder, os.path.expanduser(text))))


@contextmanager
def reading(place: Place) -> Iterator[None]:
    """Turn a failure to open a user's file into a message that names it."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(
            f"{place} does not exist. Check the path; in a job, paths start at the job's folder."
        ) from None
    except Exception as error:
        if isinstance(error, StorageError) or not is_storage_error(error):
            raise
        reason = getattr(error, "strerror", None) or error
        mistaken = is_denial(error) or isinstance(error, IsADirectoryError | NotADirectoryError)
        kind = InputError if mistaken or getattr(error, "errno", 0) in LASTING else StorageError
        raise kind(f"{place} cannot be read: {reason}. Check the path and access.") from None
