"""Resolving a [rates] block into a scenario set."""

from dataclasses import replace

import numpy as np

from lifeval.arrays import Floats
from lifeval.errors import InputError
from lifeval.inputs.library import Library
from lifeval.inputs.rates.curve_files import read_curve
from lifeval.inputs.rates.scenario_files import read_scenarios, require_room
from lifeval.job.assumptions import (
    Curve,
    Extrapolation,
    Flat,
    HullWhite,
    Rates,
    ScenarioFile,
    ShortRate,
)
from lifeval.rates import curves
from lifeval.rates.models import (
    MONTH,
    CoxIngersollRoss,
    Vasicek,
    gaussian_deviations,
    gaussian_paths,
)
from lifeval.rates.scenarios import ScenarioSet, from_paths
from lifeval.rates.smith_wilson import MOST_ALPHA, SmithWilson


def scenario_set(block: Rates, where: str, file: str, months: int, library: Library) -> ScenarioSet:
    """Discount factors up to `months`. `where` is the block's name in the job `file`."""
    source = f"{file}: {where}"
    if isinstance(block, ScenarioFile):
        return library.read(block.file, read_scenarios, block.options(where), months)
    if isinstance(block, Flat):
        return ScenarioSet(
            source, curves.from_spot(np.ones(1), np.array([block.rate]), months)[None]
        )
    curve: Floats = np.empty(0)
    alpha = None
    if isinstance(block, Curve | HullWhite):
        curve, alpha = _curve(block, where, source, months, library)
    if isinstance(block, Curve):
        return ScenarioSet(source, curve[None], alpha=alpha)
    require_room(block.scenarios, months, f"{source}.scenarios")
    with np.errstate(all="ignore"):
        prices, deviations, paths = _simulated(block, curve, months)
    # With little mean reversion, Gaussian rates explode in the far future, which the book may
    # never reach. So the set ends there, and only a policy that needs more is an error.
    usable = (paths.min(axis=0) > 1e-150) & (np.maximum(paths.max(axis=0), prices) < 1e60)
    if not usable.all():
        end = int(usable.argmin())
        source += " (its discount factors overflow: lower the volatility, or raise the speed)"
        if end < 2:
            raise InputError(f"{source} cannot be used.")
        paths, prices = paths[:, :end], prices[:end]
    drawn = from_paths(source, paths, prices, deviations, block.match_bond_prices, block.antithetic)
    return replace(drawn, alpha=alpha)


def _simulated(
    block: ShortRate | HullWhite, curve: Floats, months: int
) -> tuple[Floats, Floats, Floats]:
    """The model's mean and standard deviation of each month's factor, and the paths. Only
    Hull-White has a `curve`."""
    years, speed, volatility = np.arange(months + 1) * MONTH, block.speed, block.volatility
    if isinstance(block, HullWhite):
        prices = curve
    elif block.model == "vasicek":
        prices = Vasicek(block.r0, speed, block.mean, volatility).bond_prices(years)
    else:
        model = CoxIngersollRoss(block.r0, speed, block.mean, volatility)
        paths = model.paths(months, block.scenarios, block.seed)
        return model.bond_prices(years), model.deviations(years), paths
    paths = gaussian_paths(prices, speed, volatility, block.scenarios, block.seed, block.antithetic)
    return prices, gaussian_deviations(prices, speed, volatility), paths


def _curve(
    block: Curve | HullWhite, where: str, source: str, months: int, library: Library
) -> tuple[Floats, float | None]:
    """Factors by month, and the α of any extrapolation."""
    tenors, spots = _spots(block, where, library)
    spots = spots + (block.spread or 0.0)
    if block.extrapolate is None:
        return curves.from_spot(tenors, spots, months), None
    curve = _smith_wilson(tenors, spots, block.extrapolate, f"{source}.extrapolate")
    factors = curve.factors(np.arange(months + 1) * MONTH)
    if not (factors > 0).all():
        raise InputError(
            f"{source}.extrapolate gives a discount factor of 0 or less at "
            f"{(factors > 0).argmin() / 12:.1f} years. Raise alpha or ultimate_forward, or check "
            "the last rates up to last_liquid."
        )
    return factors, curve.alpha


def _spots(block: Curve | HullWhite, where: str, library: Library) -> tuple[Floats, Floats]:
    """Tenors in years, with annual effective rates."""
    if block.file is not None:
        return library.read(block.file, read_curve, block.options(where))
    rates = np.array(block.spot or block.forward)
    years = np.arange(1.0, len(rates) + 1)
    return years, rates if block.spot else np.expm1(np.cumsum(np.log1p(rates)) / years)


def _smith_wilson(tenors: Floats, spots: Floats, block: Extrapolation, where: str) -> SmithWilson:
    liquid = tenors <= block.last_liquid + 1e-9
    if not liquid.any():
        raise InputError(
            f"{where}.last_liquid is {block.last_liquid:g} years, before the curve's first point "
            f"at {tenors[0]:g}. Raise it."
        )
    curve = SmithWilson(tenors[liquid], spots[liquid], block.ultimate_forward, block.alpha or 0.0)
    if found := curve if block.alpha else curve.with_least_alpha(block.last_liquid):
        return found
    raise InputError(
        f"{where}: no alpha up to {MOST_ALPHA:g} leads to the ultimate forward rate with discount "
        "factors above 0. Check the last rates up to last_liquid."
    )
