"""The exit chances of a description's cells, from yearly rates that many of them share."""

from functools import cached_property

import numpy as np

from lifeval.arrays import Floats, Ints, distinct
from lifeval.contracts.payments import Description
from lifeval.engine.exits import chances_from
from lifeval.mortality.decrements import combined

_MOST_SHARED = 1_000_000


class Chances:
    def __init__(self, description: Description) -> None:
        self.description, self.rules = description, description.decrements

    def of(self, chosen: Ints, periods: Ints, period: int, elapsed: int) -> Floats:
        """Cells × rows × periods, as `exit_chances` gives them."""
        begun = self.description.duration[chosen] // 12
        if self._shared is None:
            years = -(-(elapsed + int(periods.max()) * period) // 12)
            table = self._table(chosen, begun[:, None] + np.arange(years))
            first = years * np.arange(len(chosen))
        else:
            table, first = self._shared[0], self._shared[1][chosen] + begun
        return chances_from(self.rules, table, first, periods, period, elapsed)

    @cached_property
    def _shared(self) -> tuple[Floats, Ints] | None:
        """The years from issue of each distinct life, and each cell's first row among them. None
        if few cells are alike."""
        cover, (example, life) = self.description.cover, distinct(self.rules.keys)
        years = -(-int(cover.max()) // 12)
        if 4 * len(example) > len(life) or len(example) * years > _MOST_SHARED:
            return None
        # Rates end with the cover, so each life's example is its longest.
        longest = np.zeros(len(example), np.int64)
        np.maximum.at(longest, life, cover)
        lasting = np.flatnonzero(cover == longest[life])
        example[life[lasting]] = lasting
        return self._table(example, np.tile(np.arange(years), (len(example), 1))), years * life

    def _table(self, chosen: Ints, years: Ints) -> Floats:
        rules = self.rules
        table = combined(rules.yearly(chosen, years), rules.combine, rules.fractional)
        return table.reshape(years.size, -1)
