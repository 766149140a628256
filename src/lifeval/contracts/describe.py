"""From a contract's rules to the description that both evaluators read."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from lifeval import limits
from lifeval.arrays import Floats, Ints, distinct
from lifeval.contracts.accounts import account_legs, account_terms
from lifeval.contracts.benefits import exit_dates
from lifeval.contracts.contract import Contract
from lifeval.contracts.decrements import YearlyRates, each_life, table_numbers
from lifeval.contracts.lives import after_leaving, on_either_death, survivor_states
from lifeval.contracts.names import SUM_WITH_BONUS, ceded
from lifeval.contracts.payments import AccountTerms, Decrements, Description, Growth, Leg
from lifeval.contracts.policies import FOR_LIFE, STILL_IN_FORCE, Cells
from lifeval.contracts.reinsurance import treaty_legs
from lifeval.contracts.reserves import Legs
from lifeval.contracts.schedules import ByYear, Table
from lifeval.contracts.terms import Terms

_OPEN_ENDED = 12 * (limits.TERM + 2)
# Of each leg, in one description.
_MOST_UNITS = 500_000


def describe(
    contract: Contract,
    legs: Legs | None,
    product: int,
    positions: Ints,
    cells: Cells,
    net: bool = False,
) -> Iterator[Description]:
    """All `cells` of one product, in parts of bounded size. `positions` number them. If `net`,
    the legs include the treaty's."""
    contract = contract if net else replace(contract, treaty=None)
    examples, kind = distinct([cells.currency, cells.fund, cells.left_by])
    for number in range(len(examples)):
        alike = np.flatnonzero(kind == number)
        some = cells if len(examples) == 1 else cells.take(alike)
        yield from _parts(contract, legs, product, positions[alike], some)


def _parts(
    contract: Contract, legs: Legs | None, product: int, positions: Ints, cells: Cells
) -> Iterator[Description]:
    cover, account = contract.cover(cells), contract.account
    stated = Terms(cells, _stated_cover(contract, cells, cover))
    example, schedule = distinct(_schedule_keys(contract, stated))
    part_of = np.cumsum(stated.cover[example]) // _MOST_UNITS
    for part in np.unique(part_of):
        first, stop = part_of.searchsorted([part, part + 1])
        chosen = np.flatnonzero((schedule >= first) & (schedule < stop))
        members = cells if len(chosen) == len(cells) else cells.take(chosen)
        terms = Terms(cells.take(example[first:stop]), stated.cover[example[first:stop]])
        in_force = bool(cells.left_by[0] == STILL_IN_FORCE)
        growing = SUM_WITH_BONUS, ceded(SUM_WITH_BONUS)
        monthly = account_terms(contract, account, terms) if account else None
        yield Description(
            product=product,
            cells=positions[chosen],
            schedule=schedule[chosen] - first,
            duration=members.duration,
            cover=cover[chosen],
            term=terms.cover,
            calendar=_calendar(terms),
            legs=[
                leg for leg in _legs(contract, legs, terms, monthly, in_force) if leg.units.any()
            ],
            exit_dates=exit_dates(contract.benefit_timing),
            within_month=contract.benefit_timing == "immediate",
            decrements=_decrements(contract, Terms(members, cover[chosen]), in_force),
            growth=Growth(growing, contract.bonus.factor) if contract.bonus and in_force else None,
            responds=contract.responds,
            currency=int(cells.currency[0]),
            in_force=in_force,
            states=survivor_states(contract, members) if in_force else None,
            account=monthly,
        )


def _legs(
    contract: Contract,
    method: Legs | None,
    terms: Terms,
    monthly: AccountTerms | None,
    in_force: bool,
) -> Iterable[Leg]:
    """An account has the same legs under every method."""
    if method is None:
        return []
    account, treaty = contract.account, contract.treaty
    legs = list(
        account_legs(contract, account, monthly, terms)
        if account and monthly
        else method(contract, terms)
    )
    if treaty is not None:
        legs += list(treaty_legs(contract, treaty, terms, legs))
    if not in_force:
        return after_leaving(legs, terms.cells)
    return legs if contract.lives is None else on_either_death(legs)


def _decrements(contract: Contract, terms: Terms, in_force: bool) -> Decrements:
    if not in_force:
        return Decrements(
            lambda _, years: [np.zeros(years.shape)], [], "sequential", "uniform", (None,)
        )
    rates, others = YearlyRates(contract, terms), contract.causes[1:]
    responses = *(None for _ in rates.lives), *(cause.dynamic for cause in others)
    return Decrements(rates, rates.keys, contract.combine, contract.fractional, responses)


def _stated_cover(contract: Contract, cells: Cells, cover: Ints) -> Ints:
    """Nobody outlives cover for life. Where no rule asks for its end, all ages can share an
    open-ended schedule."""
    asks = contract.pays_after_exit or any(cause.refund.unexpired for cause in contract.causes)
    if (
        asks
        or contract.insurance_rates
        or not all(isinstance(rule, ByYear) for rule in contract.amount_schedules)
    ):
        return cover
    return np.where(cells.term == FOR_LIFE, _OPEN_ENDED, cover)


def _schedule_keys(contract: Contract, terms: Terms) -> list[Ints | Floats]:
    """All that the amounts depend on. The term is first, so that parts are of similar length."""
    cells = terms.cells
    keys: list[Ints | Floats]
    keys = [terms.cover, terms.premium_term[:, 0], cells.frequency, cells.deferment]
    keys += [rule.rows(terms) for rule in contract.amount_schedules if isinstance(rule, Table)]
    for rates in contract.insurance_rates.values():
        for life in each_life(contract, terms):
            keys += [table_numbers(rates, life), life.cells.issue_age, life.cells.rating]
        keys.append(cells.second_age)
    return [*keys, cells.left_in, cells.loan_rate]


def _calendar(terms: Terms) -> Ints:
    stops_within_year = (terms.premium_term % 12 != 0) & (terms.frequency > 1)
    return distinct(
        [terms.cells.frequency, terms.cells.deferment % 12, stops_within_year[:, 0] * 1]
    )[1]
