"""A contract's payments by the kinds that IFRS 17 tells apart, and its units of cover."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from lifeval.contracts.benefits import exit_benefit
from lifeval.contracts.contract import Contract
from lifeval.contracts.names import (
    BENEFITS,
    POLICY,
    RECOVERIES,
    SUM_ASSURED,
    SUM_WITH_BONUS,
    benefit_flow,
)
from lifeval.contracts.payments import PASSED_ON, Leg
from lifeval.contracts.reserves import gross_premium_legs
from lifeval.contracts.terms import Terms

Units = Literal["sum_assured", "death_benefit", "policies"]
KINDS = (
    *("premiums", "acquisition", "expenses", "claims", "investment_components", "units"),
    *("reinsurance_premiums", "recoveries", "recovered_investment"),
)


def kind_of(leg: Leg) -> str:
    if leg.account == RECOVERIES:
        return "recovered_investment" if leg.part else RECOVERIES
    return leg.part or ("claims" if leg.account == BENEFITS else leg.account)


def coverage_units(units: Units, contract: Contract, terms: Terms) -> Leg:
    """In month k < n, for a life in force at its start: S, the death benefit, or 1."""
    amount = {"sum_assured": SUM_ASSURED, "death_benefit": SUM_WITH_BONUS, "policies": POLICY}[
        units
    ]
    each = (
        exit_benefit(contract.causes[0], terms) if units == "death_benefit" else terms.covered * 1.0
    )
    return Leg(amount, "units", "", "covered", each, PASSED_ON)


def with_investment_apart(legs: list[Leg], decrement: str) -> Iterator[Leg]:
    """What is paid whatever happens. On any exit that is the benefit and the refund of exit by this
    decrement, each at most the exit's own. It is also all survival and maturity benefits."""
    surrender = {
        leg.amount: leg.units
        for leg in legs
        if leg.when == "exit" and leg.flow == benefit_flow(decrement)
    }
    for leg in legs:
        if leg.when == "exit":
            own = np.minimum(leg.units, surrender.get(leg.amount, 0.0))
            yield replace(leg, units=own, part="investment_components")
            yield replace(leg, units=leg.units - own)
        elif leg.flow in (benefit_flow("survival"), benefit_flow("maturity")):
            yield replace(leg, part="investment_components")
        else:
            yield leg


def component_legs(
    units: Units, investment: str | None, contract: Contract, terms: Terms
) -> Iterator[Leg]:
    legs = list(gross_premium_legs(contract, terms))
    yield from legs if investment is None else with_investment_apart(legs, investment)
    yield coverage_units(units, contract, terms)
