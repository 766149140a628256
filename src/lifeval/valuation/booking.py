"""The booked reserve: the best estimate, a margin, and what the floors add."""

from collections.abc import Mapping

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.inputs.portfolio.layout import Booking


def with_floors(
    reserve: Floats, units: Floats | float, floors: Mapping[str, Floats], booking: Booking
) -> Floats:
    """Each row's reserve, at no less than its floors. A NaN is no floor. A floor at zero is on the
    reserve less the `units` that are owed."""
    for floor in floors.values():
        reserve = np.fmax(reserve, floor)
    return np.maximum(reserve, units) if booking.floor_at_zero == "policy" else reserve


def booked(
    reserve: Floats, floored: Floats, units: Floats, booking: Booking
) -> tuple[Ints, dict[str, Floats]]:
    """From sums over rows (bases × groups): each group's basis, and its amounts.

    The basis is the one of `worst_of` that is highest with the floors, the first of equals.
    """
    bases, group = np.array(booking.worst_of), np.arange(reserve.shape[1])
    worst = bases[floored[bases].argmax(axis=0)]
    amount = floored[worst, group]
    if booking.floor_at_zero != "none":
        # A basis may shock the units down, but those of the base are owed today.
        amount = np.maximum(amount, np.maximum(units[worst, group], units[0]))
    return worst, {
        "best_estimate": reserve[0],
        "margin": reserve[worst, group] - reserve[0],
        "floor_addition": amount - reserve[worst, group],
        "booked": amount,
    }
