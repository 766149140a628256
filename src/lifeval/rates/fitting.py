"""Estimating Vasicek and CIR parameters from a history of the short rate."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize, stats

from lifeval.arrays import Floats, Ints
from lifeval.errors import InputError
from lifeval.rates.models import CoxIngersollRoss, mean_decay

FEWEST_RATES = 12
PARAMETERS = ("speed", "mean", "volatility")
_ADVICE = "Use a longer or another period, or set the parameters by judgement."


@dataclass(frozen=True)
class RateFit:
    """`r0` is the last rate. `step` is in years, and None where the dates are uneven."""

    r0: float
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    step: float | None
    warnings: list[str]


def time_steps(days: Ints) -> Floats:
    """Years between dates: whole twelfths if all keep one place in their month, give or take a
    long weekend, and otherwise days / 365.25."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    from_start = (dates - months).astype(int)
    to_end = ((months + 1).astype("datetime64[D]") - dates).astype(int)
    apart = np.diff(months.astype(int))
    if apart.min() > 0 and min(np.ptp(from_start), np.ptp(to_end)) <= 4:
        return np.asarray(apart / 12, dtype=float)
    return np.diff(days) / 365.25


def fit_rates(days: Ints, rates: Floats, model: str, method: str) -> RateFit:
    """Fit rates on rising dates (days from 1970). Messages continue a sentence about the file."""
    if len(rates) < FEWEST_RATES:
        raise InputError(
            f"the history is too short: it has {len(rates)} rates, and a fit needs at least "
            f"{FEWEST_RATES}. {_ADVICE}"
        )
    if np.ptp(rates[:-1]) < 1e-12:
        raise InputError(
            'the rate is constant, so there is nothing to estimate. Use model = "flat", or a '
            "period in which it moves."
        )
    if model == "cir" and rates.min() <= 0:
        raise InputError("cir needs rates above 0, and the history has others. Use vasicek.")
    steps = time_steps(days)
    values, errors = _least_squares(rates, steps, model)
    _require_sense(values, steps, model)
    if method == "mle":
        values, errors = _maximum_likelihood(rates, steps, model, values, errors)
        _require_sense(values, steps, model)
    warnings = []
    if values[0] < 2 * errors[0]:
        warnings.append(
            "The speed is within two standard errors of 0: the history shows little mean "
            "reversion, so speed and mean are poorly determined."
        )
    if model == "cir" and not CoxIngersollRoss(rates[-1], *values).keeps_feller:
        warnings.append(
            "Feller's condition fails (2·speed·mean < volatility²), so simulated rates can touch 0."
        )
    estimates, spread = (
        dict(zip(PARAMETERS, one.tolist(), strict=True)) for one in (values, errors)
    )
    step = float(steps[0]) if np.ptp(steps) == 0 else None
    return RateFit(float(rates[-1]), estimates, spread, step, warnings)


def _require_sense(values: Floats, steps: Floats, model: str) -> None:
    speed, mean, volatility = values
    if not (speed * steps.sum() > 1e-6 and (0 if model == "cir" else -0.5) < mean < 1):
        raise InputError(
            "the history is not mean-reverting: the rate drifts, and is not drawn back to any "
            f"plausible level. {_ADVICE}"
        )
    if volatility < 1e-10:
        raise InputError(f"the history has no randomness, so it gives no volatility. {_ADVICE}")


def _least_squares(rates: Floats, steps: Floats, model: str) -> tuple[Floats, Floats]:
    """On the Euler form Δr = speed·(mean − r)Δt + volatility·[√r]·√Δt·ε."""
    before = rates[:-1]
    weight = 1 / np.sqrt(steps * before if model == "cir" else steps)
    design = np.column_stack([steps * weight, -before * steps * weight])
    target = np.diff(rates) * weight
    level, speed = solution = np.linalg.lstsq(design, target, rcond=None)[0]
    freedom = len(steps) - 2
    variance = ((target - design @ solution) ** 2).sum() / freedom
    covariance = variance * np.linalg.pinv(design.T @ design)
    speed = speed or 1e-300
    with np.errstate(all="ignore"):
        gradient = np.array([1, -level / speed]) / speed
        spread = [covariance[1, 1], gradient @ covariance @ gradient, variance / (2 * freedom)]
        return np.array([speed, level / speed, np.sqrt(variance)]), np.sqrt(spread)


def _log_likelihood(values: Floats, rates: Floats, steps: Floats, model: str) -> float:
    speed, mean, volatility = values
    before, after, decay = rates[:-1], rates[1:], np.exp(-speed * steps)
    if volatility <= 0 or (model == "cir" and speed * mean <= 0):
        return -np.inf
    if model == "vasicek":
        deviation = volatility * np.sqrt(steps * mean_decay(2 * speed * steps))
        return float(stats.norm.logpdf(after, mean + (before - mean) * decay, deviation).sum())
    scale = volatility**2 * steps * mean_decay(speed * steps) / 4
    freedom = 4 * speed * mean / volatility**2
    return float(stats.ncx2.logpdf(after, freedom, before * decay / scale, scale=scale).sum())


def _maximum_likelihood(
    rates: Floats, steps: Floats, model: str, start: Floats, unit: Floats
) -> tuple[Floats, Floats]:
    """On the exact transition. Parameters are searched in units of their first standard errors."""

    def cost(moves: Floats) -> float:
        with np.errstate(all="ignore"):
            value = _log_likelihood(start + unit * moves, rates, steps, model)
        return -value if np.isfinite(value) else 1e300

    simplex = np.vstack([np.zeros(3), 0.3 * np.eye(3)])
    best = optimize.minimize(
        cost,
        np.zeros(3),
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-8, "maxiter": 5000},
    )
    values, curvature = start + unit * best.x, _curvature(cost, best.x)
    if values[0] * np.median(steps) > 5:
        raise InputError(
            "each rate is unrelated to the one before, so the speed cannot be measured. Use more "
            "frequent observations."
        )
    if not best.success or best.fun == 1e300 or np.linalg.eigvalsh(curvature).min() <= 0:
        raise InputError(f"the likelihood has no clear maximum. Try --method ols. {_ADVICE}")
    return values, unit * np.sqrt(np.diag(np.linalg.inv(curvature)))


def _curvature(cost: Callable[[Floats], float], at: Floats) -> Floats:
    """Second derivatives by central differences."""
    size = 0.005
    moves, curvature = size * np.eye(len(at)), np.zeros((len(at), len(at)))
    for (one, other), (first, second) in product(
        np.ndindex(curvature.shape), product((1, -1), repeat=2)
    ):
        curvature[one, other] += (
            first * second * cost(at + first * moves[one] + second * moves[other])
        )
    return curvature / (4 * size**2)
