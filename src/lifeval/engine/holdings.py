"""What the engine is asked to value."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.payments import Description


@dataclass(frozen=True, eq=False)
class Holdings:
    """Each is `lives` independent lives in one of `cells` cells, with `amounts` for one life.

    Where `settled`, all that is due on the valuation date has been paid already.
    """

    cells: int
    cell: Ints
    lives: Floats
    amounts: Mapping[str, Floats]
    settled: Flags | None = None

    def __len__(self) -> int:
        return len(self.cell)

    def within(self, description: Description) -> tuple[Ints, Ints]:
        """The holdings in a description's cells, and each one's place among those cells."""
        place = np.full(self.cells, -1)
        place[description.cells] = np.arange(len(description.cells))
        place = place[self.cell]
        held = np.flatnonzero(place >= 0)
        return held, place[held]

    def is_settled(self, held: Ints) -> Flags:
        return np.zeros(len(held), np.bool_) if self.settled is None else self.settled[held]
