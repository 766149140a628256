"""What the rules may ask of a policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.policies import WHOLE_TERM, Cells


@dataclass(frozen=True, eq=False)
class Terms:
    """Some policies, with their months of `cover` from issue.

    The properties are columns (policies × 1) and `month` is a row, so that a formula in them gives
    policies × months. Times are in months.
    """

    cells: Cells
    cover: Ints

    @cached_property
    def month(self) -> Ints:
        """k, from 0 to the end of the policy year in which the longest cover ends."""
        return np.arange(-(-int(self.cover.max()) // 12) * 12 + 1)[None]

    @property
    def term(self) -> Ints:
        """n."""
        return self.cover[:, None]

    @cached_property
    def covered(self) -> Flags:
        """k < n."""
        return self.month < self.term

    @cached_property
    def premium_term(self) -> Ints:
        stated = self.cells.premium_term
        return np.where(stated == WHOLE_TERM, self.cover, np.minimum(stated, self.cover))[:, None]

    @property
    def frequency(self) -> Ints:
        """Instalments a year."""
        return self.cells.frequency[:, None]

    @property
    def single_premium(self) -> Flags:
        return (self.frequency == 1) & (self.premium_term <= 12)

    @property
    def deferment(self) -> Ints:
        return self.cells.deferment[:, None]

    @property
    def loan_rate(self) -> Floats:
        return self.cells.loan_rate[:, None]
