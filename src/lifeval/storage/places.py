"""A file or folder, local or on object storage.

Names are always literal here: fsspec's `rm`, `copy` and `mv` would expand `[`, `*` and `?`.
"""

import hashlib
import os
import posixpath
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any, TypeVar, cast

import fsspec
import pyarrow as pa

from lifeval.errors import InputError, redact
from lifeval.storage.retries import LASTING, StorageError, is_storage_error, retrying

T = TypeVar("T")
_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+]+://")
# The size of the S3 client's pool of connections.
_REQUESTS_AT_ONCE = 10


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def _side_by_side(request: Callable[[T], object], items: list[T]) -> None:
    """Overlap requests to object storage. None is still under way when this returns or fails."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        list(pool.map(request, items))


@dataclass(frozen=True)
class Stamp:
    """What changes when a file does: its size, and its ETag or time of change."""

    size: int
    version: str


@dataclass(frozen=True)
class Place:
    """An absolute path or a URL. It prints without credentials."""

    url: str

    def __str__(self) -> str:
        return redact(self.url) if is_url(self.url) else self.url

    def __truediv__(self, name: str) -> "Place":
        return Place(f"{self.url.rstrip('/')}/{name}")

    @property
    def local(self) -> bool:
        return not is_url(self.url)

    @property
    def name(self) -> str:
        return os.path.basename(self.url if self.local else self.url.partition("?")[0])

    @property
    def parent(self) -> "Place":
        return Place(os.path.dirname(self.url))

    @property
    def system(self) -> Any:
        """The fsspec file system. Credentials come from the environment or fsspec's own files."""
        protocol = "file" if self.local else self.url.partition("://")[0]
        if (
            not self.local
            and protocol.startswith("s3")
            and re.search("[@:]", self.url.split("/")[2])
        ):
            raise InputError(
                f"{self}: take the keys out of the URL, and set them in AWS_* variables."
            )
        try:
            return fsspec.filesystem(protocol, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            fix = "Install lifeval's s3 extra: pip install '.[s3]'" if "s3" in protocol else error
            raise InputError(f"{self}: cannot open {protocol}:// here. {fix}.") from None

    def exists(self) -> bool:
        return os.path.exists(self.url) if self.local else bool(self.system.exists(self.url))

    def is_folder(self) -> bool:
        return os.path.isdir(self.url) if self.local else bool(self.system.isdir(self.url))

    def stamp(self) -> Stamp:
        if self.local:
            found = os.stat(self.url)
            return Stamp(found.st_size, f"{found.st_mtime_ns}/{found.st_ctime_ns}")
        info = self.system.info(self.url)
        keys = "ETag", "etag", "generation", "mtime", "LastModified", "last_modified"
        version = next((str(info[key]) for key in keys if info.get(key)), "")
        return Stamp(int(info["size"] or 0), version.strip('"'))

    def names(self) -> list[str]:
        """What the folder holds directly, sorted; nothing if it is absent."""
        try:
            if self.local:
                return sorted(os.listdir(self.url))
            own = self.system._strip_protocol(self.url).rstrip("/")
            found = (path.rstrip("/") for path in self.system.ls(self.url, detail=False))
            return sorted({os.path.basename(path) for path in found if path != own})
        except (FileNotFoundError, NotADirectoryError):
            return []

    def files(self) -> list[str]:
        """The relative path of every file below the folder, sorted."""
        if not self.local:
            start = len(self.system._strip_protocol(self.url).rstrip("/")) + 1
            found = (path[start:] for path in self.system.find(self.url))
            return sorted(path for path in found if path and not path.endswith("/"))

        def fail(error: OSError) -> None:
            raise error

        return sorted(
            os.path.relpath(os.path.join(folder, name), self.url).replace(os.sep, "/")
            for folder, _, names in os.walk(self.url, onerror=fail, followlinks=True)
            for name in names
        )

    def open(self) -> IO[bytes]:
        if self.local:
            return open(self.url, "rb")
        return cast(IO[bytes], self.system.open(self.url, "rb"))

    def open_native(self) -> Any:
        """A file for Arrow to read in ranges of its own choosing."""
        if self.local:
            return pa.OSFile(self.url)
        return self.system.open(self.url, "rb", cache_type="none")

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        if not self.local:
            return bytes(self.system.cat_file(self.url, start=start, end=end))
        with open(self.url, "rb") as file:
            file.seek(start or 0)
            return file.read(-1 if end is None else end - (start or 0))

    def sha256(self) -> str:
        digest = hashlib.sha256()
        with self.open() as file:
            while block := file.read(1 << 20):
                digest.update(block)
        return digest.hexdigest()

    @contextmanager
    def writing(self, drafts: "Place | None" = None) -> Iterator[IO[bytes]]:
        """A file that takes its name only once it is whole.

        On a disk each attempt has its own draft, beside the file or in the folder `drafts`.
        """
        if not self.local:
            file = self.system.open(self.url, "wb")
            try:
                yield file
            except BaseException:
                with suppress(Exception):
                    file.discard()
                file.closed = True
                raise
            file.close()
            return
        draft = os.path.join((drafts or self.parent).url, f".{uuid.uuid4().hex}.draft")
        try:
            with open(draft, "wb") as file:
                yield file
            os.replace(draft, self.url)
        finally:
            with suppress(OSError):
                os.unlink(draft)

    def write(self, data: bytes) -> None:
        def once() -> None:
            with self.writing() as file:
                file.write(data)

        retrying(once)

    def make_folder(self) -> None:
        if self.local:
            os.makedirs(self.url, exist_ok=True)

    def move(self, target: "Place") -> None:
        """Move a file or folder: atomic on a disk, copy and delete on object storage."""
        if self.local:
            if os.path.isdir(target.url):
                target.remove()
            retrying(lambda: os.replace(self.url, target.url))
            return
        copy = self.system.cp_file
        pairs = [(self / name, target / name) for name in self.files()] or [(self, target)]
        _side_by_side(lambda pair: retrying(lambda: copy(pair[0].url, pair[1].url)), pairs)
        retrying(self.remove)

    def remove(self) -> None:
        """Delete a file or folder, if it is there."""
        if not self.local:
            system = self.system

            def delete(one: Place) -> None:
                with suppress(FileNotFoundError):
                    system.rm_file(one.url)

            _side_by_side(delete, [self / name for name in self.files()] or [self])
        elif os.path.isdir(self.url) and not os.path.islink(self.url):
            shutil.rmtree(self.url)
        else:
            with suppress(FileNotFoundError):
                os.unlink(self.url)


def locate(text: str, folder: str = ".") -> Place:
    """A user's path or URL. A relative path starts at `folder`."""
    if text.startswith("file://"):
        text = text.removeprefix("file://")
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
        mistaken = isinstance(error, PermissionError | IsADirectoryError | NotADirectoryError)
        kind = InputError if mistaken or getattr(error, "errno", 0) in LASTING else StorageError
        raise kind(f"{place} cannot be read: {reason}. Check the path and access.") from None
