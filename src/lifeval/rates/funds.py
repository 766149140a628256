"""The monthly returns of the funds that accounts are invested in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifeval.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Fund:
    """`returns[scenario, t]` multiplies a unit over month t; one row serves every scenario. If the
    fund `earns_rates`, so does D(t) / D(t + 1)."""

    source: str
    returns: Floats
    earns_rates: bool

    @classmethod
    def fixed(cls, source: str, growth: float, months: int) -> "Fund":
        return cls(source, np.full((1, months), (1 + growth) ** (1 / 12)), False)

    @classmethod
    def lognormal(cls, source: str, volatility: float, normals: Floats) -> "Fund":
        """exp(σ z / √12 − σ² / 24), whose mean is 1."""
        normals = normals if volatility else normals[:1]
        return cls(source, np.exp(volatility / np.sqrt(12) * normals - volatility**2 / 24), True)

    @property
    def months(self) -> int:
        return int(self.returns.shape[1])

    @cached_property
    def index(self) -> Floats:
        """The product of the `returns`, to each month's end."""
        return np.cumprod(self.returns, axis=1)

    def within(self, rows: slice | Ints) -> "Fund":
        """In some scenarios."""
        return self if len(self.returns) == 1 else replace(self, returns=self.returns[rows])

    def growth(self, discount: Floats) -> Floats:
        """G, for the scenarios whose factors these are: scenarios × months."""
        months = min(discount.shape[1] - 1, self.months)
        returns = self.returns[:, :months]
        if self.earns_rates:
            return returns * (discount[:, :months] / discount[:, 1 : months + 1])
        return np.broadcast_to(returns, (len(discount), months))

    def on_mean_curve(self, discount: Floats) -> "Fund":
        """It follows its forward price, E[D × index] / E[D]."""
        if len(self.returns) == 1:
            return self
        if self.earns_rates:
            return replace(self, returns=np.ones((1, self.months)))
        index = self.index[:, : discount.shape[1] - 1]
        factors = discount[:, 1 : index.shape[1] + 1]
        price = np.append(1.0, np.einsum("st,st->t", factors, index) / factors.sum(axis=0))
        return replace(self, returns=(price[1:] / price[:-1])[None])

    def seen_from(self, month: int) -> "Fund":
        return replace(self, returns=self.returns[:, min(month, self.months - 1) :])
