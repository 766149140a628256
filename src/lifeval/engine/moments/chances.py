"""The exit probabilities of a description's cells.

In yearly steps they are worked out from the start of the policy year, so that all cells with the
same rates and year share them, whatever their month, term or frequency.
"""

from functools import cached_property

import numpy as np

from lifeval.arrays import Floats, Ints, distinct
from lifeval.contracts.payments import Description
from lifeval.mortality.decrements import Exits, exits

_MOST_SHARED = 1_000_000


class Chances:
    """Each method gives some cells' exits, and by what to divide them for a life in force today.

    The exits may run on after a cell's term, where leaving is worth the same as staying.
    """

    def __init__(self, description: Description) -> None:
        self.description = description

    def by_month(self, chosen: Ints, elapsed: int, months: int) -> tuple[Exits, Floats]:
        return self._exits(chosen, 1, elapsed, months), np.ones(len(chosen))

    def by_year(self, chosen: Ints, elapsed: int, years: int) -> tuple[Exits, Floats]:
        """Of the first year's exits q, a share s = elapsed / 12 is past: 1 − s·q are in force."""
        if self._shared is None:
            whole = self._exits(chosen, 12, 0, years)
        else:
            table, row = self._shared[0], self._shared[1][chosen]
            by_cause = [chance[row, :years] for chance in table.by_cause]
            whole = Exits(by_cause, table.staying[row, :years])
        in_force = 1 - elapsed / 12 * sum(chance[:, 0] for chance in whole.by_cause)
        for chance in whole.by_cause if elapsed else ():
            chance[:, 0] *= (12 - elapsed) / 12
        return whole, np.asarray(in_force)

    @cached_property
    def _shared(self) -> tuple[Exits, Ints] | None:
        """The distinct rows of yearly exits and each cell's number, unless few cells share one."""
        cover, begun = self.description.cover, self.description.duration // 12
        example, row = distinct([begun, *self.description.decrements.keys])
        years = int((-(-cover // 12) - begun).max())
        if 2 * len(example) > len(row) or len(example) * years > _MOST_SHARED:
            return None
        longest = np.zeros(len(example), np.int64)
        np.maximum.at(longest, row, cover)
        lasting = np.flatnonzero(cover == longest[row])
        example[row[lasting]] = lasting
        return self._exits(example, 12, 0, years), row

    def _exits(self, chosen: Ints, period: int, elapsed: int, periods: int) -> Exits:
        rules, years = self.description.decrements, -(-(elapsed + periods * period) // 12)
        begun = self.description.duration[chosen, None] // 12
        rates = rules.yearly(chosen, begun + np.arange(years))
        return exits(rates, rules.combine, rules.fractional, period, elapsed, periods)
