"""The least that a policy's booked reserve may be. Floors are not discounted or interpolated."""

from collections.abc import Iterator

import numpy as np

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.contract import Contract
from lifeval.contracts.names import benefit_flow
from lifeval.contracts.payments import Description
from lifeval.contracts.terms import Terms


def surrender_value(contract: Contract, description: Description) -> Iterator[tuple[str, Floats]]:
    """What exit by the floor's decrement pays in the month in progress: for each cell, its units
    of some amounts. At the end of the term nothing is."""
    flow = benefit_flow(contract.floors.surrender_value or "")
    for leg in description.legs:
        if leg.when == "exit" and leg.flow == flow:
            yield leg.amount, leg.units[description.schedule, description.duration]


def last_instalment(terms: Terms, paid_today: Flags) -> tuple[Ints, Ints]:
    """The months at which the period of the last instalment paid starts and ends.

    It starts below 0 if none has been paid. The period of a single premium is the term.
    """
    gap = 12 // terms.cells.frequency
    latest = np.minimum(terms.cells.duration - ~paid_today, terms.premium_term[:, 0] - 1)
    start = latest // gap * gap
    return start, np.where(
        terms.single_premium[:, 0], terms.cover, np.minimum(start + gap, terms.cover)
    )


def unearned_premium(contract: Contract, frequency: Ints, still_to_run: Floats) -> Floats:
    """Per unit of yearly premium: the last instalment × the share of its period still to run.
    Premiums in arrears have none."""
    return np.clip(still_to_run, 0, 1) / frequency * (not contract.arrears)
