"""Smith-Wilson: a curve through given points, whose forward rate tends to an ultimate one.

With w = ln(1 + ultimate forward rate), and u the points in years:

    D(t)    = e^(−wt) · (1 + Σ b_u · H(t, u))
    H(t, u) = α·min(t, u) − e^(−α·max(t, u)) · sinh(α·min(t, u))
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifeval.arrays import Floats

LEAST_ALPHA, MOST_ALPHA = 0.05, 5.0
_TOLERANCE = 1e-4


def _decay(alpha: float, years: Floats, points: Floats) -> Floats:
    """e^(−α·max(t, u)) · sinh(α·min(t, u)), in a form that cannot overflow: years × points."""
    t = years[:, None]
    return np.asarray(np.exp(-alpha * abs(t - points)) - np.exp(-alpha * (t + points))) / 2


@dataclass(frozen=True, eq=False)
class SmithWilson:
    """`spots` are annual effective rates at `points`."""

    points: Floats
    spots: Floats
    ultimate_forward: float
    alpha: float

    def _heart(self, years: Floats) -> Floats:
        least = np.minimum(years[:, None], self.points)
        return self.alpha * least - _decay(self.alpha, years, self.points)

    @cached_property
    def _weights(self) -> Floats:
        """b, so that D(u) = (1 + spot)^−u at every point."""
        excess = np.expm1(self.points * (math.log1p(self.ultimate_forward) - np.log1p(self.spots)))
        return np.linalg.solve(self._heart(self.points), excess)

    def factors(self, years: Floats) -> Floats:
        ultimate = np.exp(-math.log1p(self.ultimate_forward) * years)
        return np.asarray(ultimate * (1 + self._heart(years) @ self._weights))

    def converges_by(self, year: float) -> bool:
        """Whether the forward force is within a basis point of w at a year after the last point.

        That gap is Σ b·∂H/∂t / (1 + Σ b·H).
        """
        t = np.array([year])
        slope = self.alpha * _decay(self.alpha, t, self.points) @ self._weights
        return bool(abs(slope) <= _TOLERANCE * (1 + self._heart(t) @ self._weights))

    def with_least_alpha(self, last_liquid: float) -> "SmithWilson | None":
        """From LEAST_ALPHA, to converge by max(last_liquid + 40, 60) years. None if none does."""

        def converges(alpha: float) -> bool:
            return replace(self, alpha=alpha).converges_by(max(last_liquid + 40, 60))

        low = high = LEAST_ALPHA
        while not converges(high):
            low, high = high, 1.01 * high
            if high > MOST_ALPHA:
                return None
        while high - low > 1e-10:
            middle = (low + high) / 2
            low, high = (low, middle) if converges(middle) else (middle, high)
        return replace(self, alpha=high)
