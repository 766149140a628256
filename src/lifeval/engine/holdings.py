"""What the engine is asked to value."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lifeval.arrays import Flags, Floats, Ints, times
from lifeval.contracts.payments import Description
from lifeval.engine.compiling import compiled

# Each cell's value, keyed by the one or two amounts that it is to be multiplied by.
Form = Mapping[Any, Floats]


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

    def scaled(self, form: Form) -> Floats:
        """Each holding's lives × the sum of its cell's values, each times its amounts."""
        total, amounts = np.zeros(len(self)), self._plain_amounts
        for key in sorted(form):
            _add_scaled(form[key], self.cell, amounts[key[0]], amounts[key[-1]], len(key), total)
        return times(total, self.lives)

    @cached_property
    def _plain_amounts(self) -> dict[str, Floats]:
        """Numba would compile again for each other kind of array."""
        return {
            name: np.require(values, float, ["C", "W"]) for name, values in self.amounts.items()
        }


@compiled
def _add_scaled(
    unit: Floats, cell: Ints, first: Floats, second: Floats, amounts: int, total: Floats
) -> None:
    for holding in range(len(cell)):
        amount = first[holding] * second[holding] if amounts == 2 else first[holding]
        total[holding] += unit[cell[holding]] * amount
