"""Some of a description's holdings, in the order of the walk."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.payments import Description
from lifeval.engine.paths.arrays import LANES, Bundles
from lifeval.engine.paths.chances import Rates
from lifeval.engine.paths.rates import rates_of

# With one scenario, every lane has a copy of its tables, so fewer are quicker.
TOGETHER = LANES // 2


@dataclass(frozen=True, eq=False)
class Block:
    """The walker's holdings at `places`. Those that are paid in the same months have one number in
    `alike`. Each has one of the `kinds`, which are twice its group, plus 1 if it is settled.
    `amounts` is amounts × holdings."""

    description: Description
    places: slice
    cell: Ints
    alike: Ints
    settled: Flags
    kinds: Ints
    kind: Ints
    amounts: Floats

    def rates(self, adjustments: list[Floats | None]) -> Rates:
        if any(self.description.decrements.responses):
            return rates_of(self.description, self.cell, adjustments)
        return self._fixed_rates

    @cached_property
    def _fixed_rates(self) -> Rates:
        causes = self.description.decrements.responses
        return rates_of(self.description, self.cell, [None for _ in causes])

    def bundles(self, scenarios: int) -> Bundles:
        """A bundle's lanes are one holding's scenarios or, with one scenario, holdings alike."""
        if scenarios > 1:
            return self._apart
        every = np.arange(len(self.alike))
        return self._from(
            np.flatnonzero((every - self.alike.searchsorted(self.alike)) % TOGETHER == 0)
        )

    @cached_property
    def _apart(self) -> Bundles:
        return self._from(np.arange(len(self.cell)))

    def _from(self, first: Ints) -> Bundles:
        description, cell = self.description, self.cell[first]
        return Bundles(
            np.append(first, len(self.cell)),
            description.schedule[cell],
            description.duration[cell],
            description.cover[cell] - description.duration[cell],
            self.settled[first],
            self.kind[first],
        )
