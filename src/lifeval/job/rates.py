"""Resolving a [rates] block into a scenario set."""

import numpy as np

from lifeval.arrays import Floats
from lifeval.errors import InputError
from lifeval.formats.readings import Reading
from lifeval.inputs.library import Library
from lifeval.inputs.rates.curve_files import read_curve
from lifeval.inputs.rates.scenario_files import read_scenarios, require_room
from lifeval.job.assumptions import Curve, Flat, HullWhite, Rates, ScenarioFile, ShortRate
from lifeval.rates import curves
from lifeval.rates.models import (
    MONTH,
    CoxIngersollRoss,
    Vasicek,
    gaussian_deviations,
    gaussian_paths,
)
from lifeval.rates.scenarios import ScenarioSet, from_paths


def scenario_set(block: Rates, where: str, file: str, months: int, library: Library) -> ScenarioSet:
    """Discount factors up to `months`. `where` is the block's name in the job `file`."""
    source = f"{file}: {where}"
    if isinstance(block, ScenarioFile):
        place, readings = library.note(block.file), list[Reading]()
        scenarios = read_scenarios(place, block.options(where), months, library.warnings, readings)
        library.record(block.file, *readings)
        return scenarios
    if isinstance(block, Flat):
        return ScenarioSet(source, curves.from_forward([block.rate], months)[None])
    if isinstance(block, Curve):
        return ScenarioSet(source, _curve(block, where, months, library)[None])
    require_room(block.scenarios, months, f"{source}.scenarios")
    with np.errstate(all="ignore"):
        prices, deviations, paths = _simulated(block, where, months, library)
    # With little mean reversion, Gaussian rates explode in the far future, which the book may
    # never reach. So the set ends there, and only a policy that needs more is an error.
    usable = (paths.min(axis=0) > 1e-150) & (np.maximum(paths.max(axis=0), prices) < 1e60)
    if not usable.all():
        end = int(usable.argmin())
        source += " (its discount factors overflow: lower the volatility, or raise the speed)"
        if end < 2:
            raise InputError(f"{source} cannot be used.")
        paths, prices = paths[:, :end], prices[:end]
    return from_paths(source, paths, prices, deviations, block.match_bond_prices, block.antithetic)


def _simulated(
    block: ShortRate | HullWhite, where: str, months: int, library: Library
) -> tuple[Floats, Floats, Floats]:
    """The model's mean and standard deviation of each month's factor, and the paths."""
    years, speed, volatility = np.arange(months + 1) * MONTH, block.speed, block.volatility
    if isinstance(block, HullWhite):
        prices = _curve(block, where, months, library)
    elif block.model == "vasicek":
        prices = Vasicek(block.r0, speed, block.mean, volatility).bond_prices(years)
    else:
        model = CoxIngersollRoss(block.r0, speed, block.mean, volatility)
        paths = model.paths(months, block.scenarios, block.seed)
        return model.bond_prices(years), model.deviations(years), paths
    paths = gaussian_paths(prices, speed, volatility, block.scenarios, block.seed, block.antithetic)
    return prices, gaussian_deviations(prices, speed, volatility), paths


def _curve(block: Curve | HullWhite, where: str, months: int, library: Library) -> Floats:
    if block.forward is not None:
        return curves.from_forward(block.forward, months)
    if block.file is not None:
        place, readings = library.note(block.file), list[Reading]()
        tenors, rates = read_curve(place, block.options(where), library.warnings, readings)
        library.record(block.file, *readings)
        return curves.from_spot(tenors, rates, months)
    spot = np.array(block.spot)
    return curves.from_spot(np.arange(1.0, len(spot) + 1), spot, months)
