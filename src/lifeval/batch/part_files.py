"""Writing a partition's files in bounded memory, each with a checksum."""

from contextlib import ExitStack
from typing import Any

from lifeval.batch.staging import Staging
from lifeval.formats.parquet import open_writer
from lifeval.storage import checksums, disks
from lifeval.storage.places import Place, Stamp


class Files(ExitStack):
    """What a task writes. Those that are still open when it fails never appear.

    `checksums` and `stamps` are keyed by the path from the staging folder.
    """

    def __init__(self, staging: Staging) -> None:
        super().__init__()
        self._staging = staging
        self._open: dict[Place, tuple[Any, checksums.Summing, ExitStack]] = {}
        self.checksums: dict[str, str] = {}
        self.stamps: dict[str, Stamp] = {}

    def table(self, place: Place, schema: Any, coded: Any = None) -> Any:
        """The Parquet writer of a file, which is opened at the first call."""
        if place not in self._open:
            assert not self.has(place), place
            stack = self.enter_context(ExitStack())
            # One upload at a time may hold its bytes in memory.
            writing = place.writing(self._staging.root, spooled=bool(self._open))
            file = checksums.Summing(stack.enter_context(writing))
            writer = stack.enter_context(open_writer(file, schema, coded))
            self._open[place] = writer, file, stack
        return self._open[place][0]

    def finish(self, place: Place) -> None:
        _, file, stack = self._open.pop(place)
        stack.close()
        self._note(place, file.checksum)

    def finish_all(self) -> None:
        for place in list(self._open):
            self.finish(place)

    def write(self, place: Place, data: bytes) -> None:
        place.write(data)
        self._note(place, checksums.of_bytes(data))

    def has(self, place: Place) -> bool:
        return self._staging.name_of(place) in self.checksums

    def _note(self, place: Place, checksum: str) -> None:
        name = self._staging.name_of(place)
        self.checksums[name], self.stamps[name] = checksum, place.stamp()


class Part:
    """One basis's policy rows. It closes at its last row, so that a partition of one batch has
    one file open at a time. `rows` is their number, once that is known."""

    def __init__(self, files: Files, place: Place, schema: Any) -> None:
        self._files, self._place, self._schema = files, place, schema
        self._written = 0
        self.rows: int | None = None

    def write_table(self, table: Any) -> None:
        if len(table):
            self._files.table(self._place, self._schema, table.schema).write_table(table)
            self._written += len(table)
            if self._written == self.rows:
                self.finish()

    def finish(self) -> None:
        if not self._files.has(self._place):
            self._files.table(self._place, self._schema)
            self._files.finish(self._place)
            if self._place.local:
                disks.begin_flush(self._place.url)
