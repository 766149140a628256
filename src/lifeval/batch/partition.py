"""Cutting the portfolio into partitions of nearly equal size, in input order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lifeval import limits
from lifeval.errors import InputError
from lifeval.inputs.portfolio.batches import BATCH_ROWS, Piece
from lifeval.inputs.portfolio.survey import Survey

_SMALLEST = 10_000
# Opening a file costs about as much as valuing this many rows.
FILE_ROWS = 1_000


@dataclass(frozen=True)
class Partition:
    """`first_row` counts from 0 over the whole portfolio."""

    number: int
    first_row: int
    pieces: tuple[Piece, ...]

    @property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)


@dataclass(frozen=True)
class Share:
    """One of `count` tasks on a partition. Each values some of the bases and of the shocks.

    The first has the base basis, and writes the files that are not a basis's own.
    """

    number: int = 0
    count: int = 1

    @property
    def bases(self) -> slice:
        return slice(self.number, None, self.count)

    def shocks(self, shocks: int) -> slice:
        """Neighbours, since they share their work."""
        return slice(shocks * self.number // self.count, shocks * (self.number + 1) // self.count)


def default_rows(
    surveys: Sequence[Survey], slots: int, effort: float, batch_rows: int = BATCH_ROWS
) -> int:
    """A size that gives each of the cluster's `slots` the same number of partitions.

    `effort` is the work on each row, where a plain valuation is 1.
    """
    rows = sum(survey.rows for survey in surveys)
    count = math.ceil(rows / batch_rows)
    # A partition inside a row group must decode the rows before it, so huge groups get few.
    largest = max(max(survey.row_groups, default=0) for survey in surveys)
    count = min(count, math.ceil(rows / largest * max(4, slots)))
    count = math.ceil(count / slots) * slots
    worthwhile = (rows * effort + FILE_ROWS * len(surveys)) // _SMALLEST
    return math.ceil(rows / max(min(count, worthwhile), 1))


def partitions(surveys: Sequence[Survey], size: int) -> list[Partition]:
    """Partitions of `size` rows; a cut moves to the end of a row group where one is near."""
    if sum(survey.rows for survey in surveys) / size > limits.PARTITIONS:
        raise InputError(
            f"partition_rows = {size} makes over {limits.PARTITIONS:,} partitions. Raise it."
        )
    found, first_row = [], 0
    for number, pieces in enumerate(_cut(surveys, size)):
        found.append(Partition(number, first_row, tuple(pieces)))
        first_row += found[-1].rows
    return found


def _cut(surveys: Sequence[Survey], size: int) -> Iterator[list[Piece]]:
    pieces: list[Piece] = []
    room, slack = size, size // 20
    for survey in surveys:
        start = 0
        for group, rows in enumerate(survey.row_groups):
            skip = 0
            while skip < rows:
                taken = rows - skip if rows - skip <= room + slack else room
                piece = Piece(survey.source, start, taken, (group,), skip)
                if pieces and (last := pieces[-1]).source is survey.source:
                    groups = (*last.row_groups, group)
                    pieces[-1] = Piece(
                        last.source, last.start, last.rows + taken, groups, last.skip
                    )
                else:
                    pieces.append(piece)
                start, skip, room = start + taken, skip + taken, room - taken
                if room <= (slack if skip == rows else 0):
                    yield pieces
                    pieces, room = [], room + size
    if pieces:
        yield pieces
