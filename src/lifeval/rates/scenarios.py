"""The scenario set, and what valuation reads from it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifeval.arrays import Floats, Ints, in_threads, is_constant, runs
from lifeval.errors import InputError
from lifeval.rates.funds import Fund
from lifeval.rates.models import mean_decay

BASIS_POINT = 1e-4
_MARTINGALE_YEARS = (1, 2, 5, 10, 20, 30, 50, 75, 100)


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """Discount factors, scenarios × months from 0, with a shift applied on demand.

    `shift` is by year from the valuation date; its last entry repeats. `sampled` says that the
    set's mean carries Monte Carlo error. `deviations` are the model's, of each month's factor.
    `alpha` is that of a Smith-Wilson curve. `foreign` has the other currencies' sets, which pair
    with this one by number, as do the `funds`.
    """

    source: str
    discount: Floats
    sampled: bool = False
    martingale: tuple[dict[str, float | None], ...] = ()
    labels: Ints | None = None
    shift: tuple[float, ...] = (0.0,)
    antithetic: bool = False
    deviations: Floats | None = None
    alpha: float | None = None
    funds: tuple[Fund, ...] = ()
    foreign: tuple["ScenarioSet", ...] = ()

    @property
    def currencies(self) -> tuple["ScenarioSet", ...]:
        return self, *self.foreign

    def in_each_currency(self, change: Callable[["ScenarioSet"], "ScenarioSet"]) -> "ScenarioSet":
        return replace(change(self), foreign=tuple(map(change, self.foreign)))

    @property
    def drawn(self) -> bool:
        """Whether it is a sample, matched to bond prices or not."""
        return self.count > 1

    @property
    def count(self) -> int:
        return int(self.discount.shape[0])

    @property
    def months(self) -> int:
        return int(self.discount.shape[1]) - 1

    @property
    def numbers(self) -> Ints:
        """Each scenario's number in the results."""
        return np.arange(self.count) if self.labels is None else self.labels

    @cached_property
    def varies(self) -> bool:
        last = self.discount[:, -1]
        return not is_constant(last) and bool(np.ptp(last) or np.ptp(self.discount, axis=0).any())

    @property
    def uncertain(self) -> bool:
        """Whether anything differs between the scenarios."""
        funds = any(len(fund.returns) > 1 for fund in self.funds)
        return funds or any(one.varies for one in self.currencies)

    def up_to(self, month: int) -> "ScenarioSet":
        return self.in_each_currency(
            lambda one: replace(one, discount=one.discount[:, : month + 1])
        )

    def bumped(self, bump: float) -> "ScenarioSet":
        return self.in_each_currency(
            lambda one: replace(one, shift=tuple(shift + bump for shift in one.shift))
        )

    def only(self, row: int) -> "ScenarioSet":
        """One of its scenarios."""

        def alone(one: ScenarioSet) -> ScenarioSet:
            funds = tuple(fund.within(slice(row, row + 1)) for fund in one.funds)
            return ScenarioSet(one.source, one.factors(slice(row, row + 1)), funds=funds)

        return self.in_each_currency(alone)

    def factors(self, rows: slice | Ints = slice(None), months: int | None = None) -> Floats:
        """Factors after the shift is added to every annual effective forward rate."""
        discount = self.discount[rows, : None if months is None else months + 1]
        return next(self._shifted(discount, [self.shift]))

    def _shifted(self, discount: Floats, shifts: Iterable[Sequence[float]]) -> Iterator[Floats]:
        """A month's factor v has the forward rate v^−12 − 1, so it becomes
        v·(1 + s·v^12)^(−1/12)."""
        years, yearly = np.arange(discount.shape[1] - 1) // 12, None
        for shift in shifts:
            if not any(shift):
                yield discount
                continue
            if yearly is None:
                yearly = (discount[:, 1:] / discount[:, :-1]) ** 12
            change = yearly * np.take(shift, years, mode="clip")
            if change.min(initial=0) <= -1:
                raise InputError(
                    f"{self.source}: a rate_shift of {min(shift):g} takes a forward rate to "
                    "-100% or below. Rates are decimals: write -0.01 for 100 basis points down."
                )
            shifted = np.zeros_like(discount)
            np.cumsum(np.log1p(change, out=change), axis=1, out=shifted[:, 1:])
            shifted *= -1 / 12
            np.exp(shifted, out=shifted)
            shifted *= discount
            yield shifted

    def points(self, spread: bool) -> Iterator[Floats]:
        """A unit's value at each point of an `Economy`, some scenarios at a time."""
        for rows in runs(self.count, 2048):
            yield _at_points(self.factors(rows), spread)

    def mean(self, spread: bool) -> Floats:
        return np.asarray(self.means([self.shift], spread)[0])

    def means(self, shifts: Sequence[Sequence[float]], spread: bool) -> Floats:
        """Under each of these shifts in place of its own: shifts × the points of an `Economy`."""

        def under(some: slice) -> Floats:
            total = np.zeros((len(shifts[some]), (1 + spread) * (self.months + 1)))
            for rows in runs(self.count, 128):
                for number, factors in enumerate(self._shifted(self.discount[rows], shifts[some])):
                    total[number] += _at_points(factors, spread).sum(axis=0)
            return total / self.count

        size = min(-(-len(shifts) // 2), 16)
        return np.vstack(
            in_threads(lambda n: under(slice(n, n + size)), range(0, len(shifts), size))
        )

    def covariance(self, spread: bool, mean: Floats) -> Floats:
        """Between all points. It is centred before squaring, and divided by the count."""
        total = np.zeros((len(mean), len(mean)))
        for block in self.points(spread):
            centred = block - mean
            total += centred.T @ centred
        total /= self.count
        return total

    def within_month(self) -> Floats:
        """The mean variance that a uniform time within each month adds to a unit's value."""
        total, size = np.zeros(self.months + 1), self.months + 1
        for block in self.points(spread=True):
            relative = within_month_variance(monthly_forces(block[:, :size]))
            total += (relative * block[:, size:] ** 2).sum(axis=0)
        return total / self.count


def _at_points(discount: Floats, spread: bool) -> Floats:
    if not spread:
        return discount
    return np.hstack([discount, discount * mean_decay(monthly_forces(discount))])


def within_month_variance(forces: Floats) -> Floats:
    """Variance / mean² of e^(−force·U) for a uniform U: h·coth(h) − 1, with h half the force."""
    half = forces / 2
    # The closed form cancels near 0.
    safe = np.where(abs(half) < 0.01, 1.0, half)
    square = half * half
    series = square * (1 / 3 - square * (1 / 45 - square * 2 / 945))
    return np.where(abs(half) < 0.01, series, safe / np.tanh(safe) - 1)


def earned_rates(discount: Floats) -> Floats:
    """For a policy year that starts at each month t (the first axis; 0 for one that has begun):

    (D(a) / D(b))^(12 / (b − a)) − 1, with a = max(t − 12, 0) and b = max(t, 1).
    """
    month = np.arange(len(discount))
    start, end = np.maximum(month - 12, 0), np.maximum(month, 1)
    return np.expm1(np.log(discount[start] / discount[end]) * (12 / (end - start))[:, None])


def monthly_forces(discount: Floats) -> Floats:
    """The fall in log discount over the month that starts at each point; 0 after the last."""
    forces = np.zeros_like(discount)
    forces[:, :-1] = np.log(discount[:, :-1] / discount[:, 1:])
    return forces


def from_paths(
    source: str,
    paths: Floats,
    bond_prices: Floats,
    deviations: Floats,
    match: bool,
    antithetic: bool,
) -> ScenarioSet:
    """Test simulated `paths` against the model's mean and standard deviation of each month's
    factor. If `match`, rescale them in place to that mean."""
    mean = paths.mean(axis=0)
    test = []
    for month in (12 * year for year in _MARTINGALE_YEARS if 12 * year < len(mean)):
        draws = paths[:, month].reshape(-1, 1 + antithetic).mean(axis=1)
        error = float(draws.std() / np.sqrt(max(len(draws) - 1, 1)))
        gap, modelled = float(mean[month] - bond_prices[month]), float(deviations[month])
        test.append(
            {
                "year": month // 12,
                "bond_price": float(bond_prices[month]),
                "mean_discount": float(mean[month]),
                "standard_error": error,
                "z": gap / error if error > 1e-12 * mean[month] else None,
                "standard_deviation": float(paths[:, month].std()),
                "model_standard_deviation": modelled if np.isfinite(modelled) else None,
            }
        )
    if match:
        paths *= bond_prices / mean
    sampled = not match and len(paths) > 1
    return ScenarioSet(
        source, paths, sampled, tuple(test), antithetic=antithetic, deviations=deviations
    )
