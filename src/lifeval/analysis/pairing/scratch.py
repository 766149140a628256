"""Where the rows of two results wait between tasks. None of it outlives the command."""

import re
import tempfile
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from lifeval.cluster.launch import Cluster
from lifeval.results.lease import Lease
from lifeval.results.publish import SCRATCH, Destination
from lifeval.storage.places import Place

# What earlier releases could leave inside a result.
_LEFT_BEHIND = re.compile(r"\.lifeval-(\w{8}|[0-9a-f]{32})")


@contextmanager
def scratch(result: Place, cluster: Cluster) -> Iterator[tuple[Place, Cluster]]:
    """A private folder, and the cluster to use with it. Another's workers reach one in the
    result's work folder, where the next command deletes it if this one is killed."""
    if cluster.description["kind"] in ("in process", "local processes"):
        with tempfile.TemporaryDirectory(prefix="lifeval-", ignore_cleanup_errors=True) as folder:
            yield Place(folder, private=True), cluster
        return
    destination = Destination(result)
    for name in filter(_LEFT_BEHIND.fullmatch, result.names()):
        (result / name).remove()
    destination.sweep(only=SCRATCH)
    destination.work.make_folder()
    root = destination.work / f"{SCRATCH}{uuid.uuid4().hex}"
    lease = Lease(root, result)
    with ExitStack() as stack:
        # In the reverse order: the lease goes first, so that a late task sees that it is late.
        for step in (destination.work.remove_if_empty, root.remove, lease.release):
            stack.callback(_quietly, step)
        lease.take()
        yield root, _Tidying(cluster, lease.file)


def _quietly(step: Callable[[], None]) -> None:
    with suppress(Exception):
        step()


@dataclass(frozen=True)
class _Tidying:
    """Dask lets a running task finish after its launcher has left. It must then clear up."""

    cluster: Cluster
    lease: Place

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cluster, name)

    def map(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], *shared: bytes
    ) -> Generator[tuple[int, Any], None, None]:
        return self.cluster.map(tidily, [(self.lease, function, *call) for call in calls], *shared)


def tidily(lease: Place, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    finally:
        if not lease.exists():
            _quietly(lease.parent.remove)
            _quietly(lease.parent.parent.remove_if_empty)
