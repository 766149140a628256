"""What only object storage has: uploads, and many requests at once."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from lifeval import interrupts
from lifeval.storage.retries import is_storage_error
from lifeval.storage.urls import cloud_of

T = TypeVar("T")
R = TypeVar("R")
# The size of the S3 client's pool of connections.
REQUESTS_AT_ONCE = 10
_DELETIONS_IN_A_REQUEST = 1000
BLOCK_BYTES = 1 << 20
# An upload holds several copies of a piece. S3 takes 10,000 pieces, so 156 GiB in one object.
_PIECE_BYTES = 16 << 20


def side_by_side(request: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Overlap requests to storage. None is still under way when this returns or fails."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        return list(pool.map(request, items))


def in_batches(items: Sequence[T], size: int) -> list[Sequence[T]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


@contextmanager
def uploading(system: Any, url: str) -> Iterator[IO[bytes]]:
    file = system.open(url, "wb", block_size=_PIECE_BYTES)
    try:
        yield file
        interrupts.check()
    except BaseException:
        with suppress(Exception):
            file.discard()
        file.closed = True
        raise
    file.close()


@contextmanager
def spooling(system: Any, url: str) -> Iterator[IO[bytes]]:
    """An open upload holds a piece in memory. This waits in a nameless local file instead."""
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        with uploading(system, url) as file:
            shutil.copyfileobj(spool, file, BLOCK_BYTES)


def delete(system: Any, urls: Sequence[str]) -> None:
    def delete_singly(url: str) -> None:
        with suppress(FileNotFoundError):
            system.rm_file(url)

    for batch in in_batches(urls, _DELETIONS_IN_A_REQUEST):
        if len(batch) == 1 or cloud_of(batch[0]) != "s3" or not _deleted_together(system, batch):
            side_by_side(delete_singly, batch)


def delete_folders(system: Any, url: str) -> None:
    """Azure's Data Lake accounts have real folders, which stay when their files are gone."""
    for path in sorted({*system.find(url, withdirs=True), system._strip_protocol(url)})[::-1]:
        with suppress(FileNotFoundError):
            system.rm_file(path)


def _deleted_together(system: Any, urls: Sequence[str]) -> bool:
    """False if any object stays. Some stores that speak S3 lack this request."""
    keys = [{"Key": system.split_path(url)[1]} for url in urls]
    try:
        answer = system.call_s3(
            "delete_objects",
            Bucket=system.split_path(urls[0])[0],
            Delete={"Objects": keys, "Quiet": True},
        )
    except Exception as error:
        if not is_storage_error(error):
            raise
        return False
    return not answer.get("Errors")
