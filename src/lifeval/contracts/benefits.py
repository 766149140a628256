"""What is paid on exit, on survival and at maturity, per unit sum assured."""

from collections.abc import Iterator

from lifeval.arrays import Floats
from lifeval.contracts.contract import BenefitTiming, Cause, Contract
from lifeval.contracts.incomes import income_legs
from lifeval.contracts.lives import income_shares
from lifeval.contracts.names import BENEFITS, SUM_WITH_BONUS, benefit_flow
from lifeval.contracts.payments import Leg
from lifeval.contracts.terms import Terms


def exit_benefit(cause: Cause, terms: Terms) -> Floats:
    """On death, lapse or another exit in month k < n: the cause's schedule or loan balance."""
    return cause.benefit.in_month(terms, terms.month) * terms.covered


def exit_dates(timing: BenefitTiming) -> tuple[int, ...]:
    """For an exit in each month of a policy year, the month of that year at which it is paid.

    Nothing is paid after n. An `immediate` benefit falls within the month that starts then.
    """
    if timing == "end_of_year":
        return (12,) * 12
    return tuple(month + (timing == "end_of_month") for month in range(12))


def survival_benefit(contract: Contract, terms: Terms) -> Floats:
    """On each anniversary up to n: the schedule's value for the policy year that then ends."""
    month = terms.month
    anniversary = (month % 12 == 0) & (month > 0) & (month <= terms.term)
    return contract.survival_benefit.in_month(terms, month - 1) * anniversary


def maturity_benefit(contract: Contract, terms: Terms) -> Floats:
    """At k = n."""
    return contract.maturity_benefit * (terms.month == terms.term).astype(float)


def benefit_legs(contract: Contract, terms: Terms) -> Iterator[Leg]:
    """Every benefit but the refunds, which follow the premiums."""
    amount = SUM_WITH_BONUS
    on_survival = {
        benefit_flow("survival"): survival_benefit(contract, terms),
        benefit_flow("maturity"): maturity_benefit(contract, terms),
    }
    for flow, units in on_survival.items():
        yield Leg(amount, BENEFITS, flow, "end", units)
    for number, cause in enumerate(contract.causes):
        flow = benefit_flow(cause.name)
        yield Leg(amount, BENEFITS, flow, "exit", exit_benefit(cause, terms), cause=number)
        for flow, units in on_survival.items() if cause.continues else ():
            yield Leg(amount, BENEFITS, flow, "after_exit", units, cause=number)
    if contract.income is not None:
        yield from income_legs(contract.income, terms, income_shares(contract))
