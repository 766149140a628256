"""Short-rate models: closed-form bond prices and simulated discount factors.

Times are in years, and rates are continuously compounded. Paths come back as scenarios ×
months, from month 0. They are drawn month by month, so a longer horizon only extends them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import SFC64, Generator

from lifeval.arrays import Floats, in_threads

MONTH = 1 / 12
_BLOCK = 5_000


def mean_decay(x: Floats | float) -> Floats:
    """(1 − e^−x) / x, which is 1 at 0."""
    x = np.asarray(x, dtype=float)
    return np.where(x == 0, 1.0, -np.expm1(-x) / np.where(x == 0, 1.0, x))


def _integral_variance(speed: float, years: Floats | float) -> Floats:
    """Variance of the integral of an Ornstein-Uhlenbeck process with unit volatility."""
    x = speed * np.asarray(years, dtype=float)
    small = x < 0.5
    # The closed form cancels to nothing as the speed nears 0; its power series does not.
    near = np.where(small, x, 0.0)
    terms = ((n, 2.0 ** (n - 1) - 2, float(math.factorial(n))) for n in range(3, 24))
    series = sum((-near) ** (n - 3) * weight / factorial for n, weight, factorial in terms)
    far = np.where(small, 1.0, x)
    closed = (1 - 2 * mean_decay(far) + mean_decay(2 * far)) / far**2
    return np.asarray(years**3 * np.where(small, series, closed))


def _bridge(speed: float) -> tuple[float, float]:
    """Weight of each end point in a month's integral, and what unit volatility leaves over."""
    weight = MONTH * float(mean_decay(speed * MONTH)) / (1 + math.exp(-speed * MONTH))
    step_variance = MONTH * float(mean_decay(2 * speed * MONTH))
    return weight, max(float(_integral_variance(speed, MONTH)) - weight**2 * step_variance, 0.0)


def _simulate(fill: Callable[..., None], months: int, scenarios: int, seed: int) -> Floats:
    """Have `fill` write log discount factors (months × some scenarios), on every core.

    Each block of scenarios has three streams of its own. All models with one seed share the
    first, which gives the rate's shocks.
    """
    paths = np.zeros((months + 1, scenarios))

    def block(start: int) -> None:
        own = paths[:, start : start + _BLOCK]
        with np.errstate(over="ignore"):
            fill(own, *Generator(SFC64([seed, start])).spawn(3))
            np.exp(own, out=own)

    in_threads(block, range(0, scenarios, _BLOCK))
    return paths.T


def gaussian_paths(
    bond_prices: Floats,
    speed: float,
    volatility: float,
    scenarios: int,
    seed: int,
    antithetic: bool = False,
) -> Floats:
    """Exact Vasicek or Hull-White paths whose expectation is `bond_prices` (by month).

    With `antithetic`, each second path has the shocks of the one before, with their signs turned.
    """
    weight, left_over = _bridge(speed)
    decay = math.exp(-speed * MONTH)
    step = volatility * math.sqrt(MONTH * mean_decay(2 * speed * MONTH))
    variance = volatility**2 * _integral_variance(speed, np.arange(len(bond_prices)) * MONTH)
    level = np.log(bond_prices) - variance / 2

    def normals(generator: Generator, size: int) -> Floats:
        if not antithetic:
            return generator.standard_normal(size)
        return np.outer(generator.standard_normal(size // 2), [1.0, -1.0]).ravel()

    def fill(paths: Floats, shocks: Generator, bridges: Generator, _: Generator) -> None:
        state = np.zeros(paths.shape[1])
        for month in range(1, len(paths)):
            following = decay * state + step * normals(shocks, len(state))
            bridge = volatility * math.sqrt(left_over) * normals(bridges, len(state))
            paths[month] = paths[month - 1] - weight * (state + following) - bridge
            state = following
        paths += level[:, None]

    return _simulate(fill, len(bond_prices) - 1, scenarios, seed)


def gaussian_deviations(bond_prices: Floats, speed: float, volatility: float) -> Floats:
    """The standard deviation of each month's factor, which is lognormal: P·√(e^V − 1)."""
    variance = volatility**2 * _integral_variance(speed, np.arange(len(bond_prices)) * MONTH)
    return np.asarray(bond_prices * np.sqrt(np.expm1(variance)))


@dataclass(frozen=True)
class Vasicek:
    """dr = speed·(mean − r)dt + volatility·dW."""

    r0: float
    speed: float
    mean: float
    volatility: float

    def bond_prices(self, years: Floats) -> Floats:
        expected = years * (self.mean + (self.r0 - self.mean) * mean_decay(self.speed * years))
        return np.exp(self.volatility**2 * _integral_variance(self.speed, years) / 2 - expected)

    def paths(self, months: int, scenarios: int, seed: int) -> Floats:
        prices = self.bond_prices(np.arange(months + 1) * MONTH)
        return gaussian_paths(prices, self.speed, self.volatility, scenarios, seed)


@dataclass(frozen=True)
class CoxIngersollRoss:
    """dr = speed·(mean − r)dt + volatility·√r dW."""

    r0: float
    speed: float
    mean: float
    volatility: float

    @property
    def keeps_feller(self) -> bool:
        """Whether the rate stays above zero."""
        return 2 * self.speed * self.mean >= self.volatility**2

    def bond_prices(self, years: Floats) -> Floats:
        # The usual formula, rearranged so that nothing is divided by the volatility.
        root = math.hypot(self.speed, math.sqrt(2) * self.volatility)
        share = self.speed / (root + self.speed) if root else 0.0
        span = years * mean_decay(root * years)
        bend = span * self.volatility**2 / (root + self.speed) if root else 0 * span
        log_ratio = np.where(bend == 0, 1.0, -np.log1p(-bend) / np.where(bend == 0, 1.0, bend))
        level = 2 * share * self.mean * (years - span * log_ratio)
        return np.exp(-level - self.r0 * span / (1 - bend))

    def deviations(self, years: Floats) -> Floats:
        """The standard deviation of the factor. D² is the factor of 2r, which is CIR too."""
        twice = CoxIngersollRoss(
            2 * self.r0, self.speed, 2 * self.mean, math.sqrt(2) * self.volatility
        )
        return np.sqrt(np.maximum(twice.bond_prices(years) - self.bond_prices(years) ** 2, 0.0))

    def paths(self, months: int, scenarios: int, seed: int) -> Floats:
        """The rate follows its exact transition, a scaled noncentral chi-square.

        A month's integral is drawn given both end points, from a gamma law with the mean and
        variance of the bridge between them. It is never negative.
        """
        if self.volatility < 1e-12:
            prices = self.bond_prices(np.arange(months + 1) * MONTH)
            return np.tile(prices, (scenarios, 1))
        weight, left_over = _bridge(self.speed)
        drift = self.mean * max(MONTH - 2 * weight, 0.0)
        bridge_scale = self.volatility**2 * left_over / MONTH
        scale = self.volatility**2 * MONTH * float(mean_decay(self.speed * MONTH)) / 4

        def fill(paths: Floats, shocks: Generator, bridges: Generator, jumps: Generator) -> None:
            rate = np.full(paths.shape[1], self.r0)
            for month in range(months):
                following = self._step(rate, scale, shocks, jumps)
                shape = (drift + weight * (rate + following)) / bridge_scale
                paths[month + 1] = paths[month] - bridge_scale * bridges.standard_gamma(shape)
                rate = following

        return _simulate(fill, months, scenarios, seed)

    def _step(self, rate: Floats, scale: float, shocks: Generator, jumps: Generator) -> Floats:
        freedom = 4 * self.speed * self.mean / self.volatility**2
        centre = rate * (math.exp(-self.speed * MONTH) / scale)
        shifted = (shocks.standard_normal(len(rate)) + np.sqrt(centre)) ** 2
        if freedom >= 1:
            return np.asarray(scale * (shifted + jumps.gamma((freedom - 1) / 2, 2, len(rate))))
        # Poisson draws lose accuracy with a huge mean. There the part of one degree of freedom
        # that `shifted` overstates is below 1e-10 of the rate, and its mean is taken off.
        huge = centre > 1e10
        count = jumps.poisson(np.where(huge, 0.0, centre / 2))
        mixed = 2 * jumps.standard_gamma(freedom / 2 + count)
        return scale * np.where(huge, shifted + freedom - 1, mixed)
