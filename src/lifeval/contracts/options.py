"""Rules that follow the earned rate: dynamic decrements and bonuses."""

from dataclasses import dataclass

import numpy as np

from lifeval.arrays import Floats


@dataclass(frozen=True)
class Dynamic:
    """`points` are (earned − reference, adjustment of the yearly rate), in rising order."""

    reference: float
    points: tuple[tuple[float, float], ...]
    multiplies: bool = False

    def adjustment(self, earned: Floats) -> Floats:
        """Linear between the points, and flat outside them."""
        gaps, adjustments = zip(*self.points, strict=True)
        return np.asarray(np.interp(earned - self.reference, gaps, adjustments))

    def rate(self, base: Floats, adjustment: Floats) -> Floats:
        """The year's rate after multipliers, plus or times the adjustment, kept within 0 and 1."""
        return np.clip(base * adjustment if self.multiplies else base + adjustment, 0.0, 1.0)


@dataclass(frozen=True)
class Bonus:
    share: float
    technical_rate: float

    def factor(self, earned: Floats) -> Floats:
        """1 + max(share × earned − technical_rate, 0) / (1 + technical_rate)."""
        excess = np.maximum(self.share * earned - self.technical_rate, 0.0)
        return 1 + excess / (1 + self.technical_rate)
