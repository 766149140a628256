"""Monthly discount factors from given points. Log discount is linear between points."""

import numpy as np

from lifeval.arrays import Floats


def interpolate(point_months: Floats, log_discount: Floats, months: int) -> Floats:
    """Factors for months 0 to `months`. After the last point, the last forward rate continues.

    `point_months` rises from above 0.
    """
    times = np.concatenate([[0.0], point_months])
    values = np.concatenate([[0.0], log_discount])
    grid = np.arange(months + 1)
    slope = (values[-1] - values[-2]) / (times[-1] - times[-2])
    beyond = slope * np.maximum(grid - times[-1], 0)
    return np.asarray(np.exp(np.interp(grid, times, values) + beyond))


def from_spot(tenors: Floats, rates: Floats, months: int) -> Floats:
    """From annual effective spot rates at tenors in years."""
    return interpolate(12 * tenors, -tenors * np.log1p(rates), months)


def discount_at(factors: Floats, months: Floats | float) -> Floats:
    """Between the months of a curve, ln D is linear."""
    return np.asarray(np.exp(np.interp(months, np.arange(len(factors)), np.log(factors))))
