"""From a contract's rules to the description that both evaluators read."""

from collections.abc import Iterator

import numpy as np

from lifeval import limits
from lifeval.arrays import Ints, distinct
from lifeval.contracts.benefits import exit_dates
from lifeval.contracts.contract import Contract
from lifeval.contracts.decrements import YearlyRates
from lifeval.contracts.names import SUM_WITH_BONUS
from lifeval.contracts.payments import Decrements, Description, Growth
from lifeval.contracts.policies import FOR_LIFE, Cells
from lifeval.contracts.reserves import Legs
from lifeval.contracts.schedules import ByYear, Table
from lifeval.contracts.terms import Terms

_OPEN_ENDED = 12 * (limits.TERM + 2)
# Of each leg, in one description.
_MOST_UNITS = 500_000


def describe(
    contract: Contract, legs: Legs, product: int, positions: Ints, cells: Cells
) -> Iterator[Description]:
    """All `cells` of one product, in parts of bounded size. `positions` number them."""
    cover = contract.cover(cells)
    stated = Terms(cells, _stated_cover(contract, cells, cover))
    example, schedule = distinct(_schedule_keys(contract, stated))
    part_of = np.cumsum(stated.cover[example]) // _MOST_UNITS
    for part in np.unique(part_of):
        first, stop = part_of.searchsorted([part, part + 1])
        chosen = np.flatnonzero((schedule >= first) & (schedule < stop))
        members = cells if len(chosen) == len(cells) else cells.take(chosen)
        terms = Terms(cells.take(example[first:stop]), stated.cover[example[first:stop]])
        rates = YearlyRates(contract, Terms(members, cover[chosen]))
        yield Description(
            product=product,
            cells=positions[chosen],
            schedule=schedule[chosen] - first,
            duration=members.duration,
            cover=cover[chosen],
            term=terms.cover,
            calendar=_calendar(terms),
            legs=[leg for leg in legs(contract, terms) if leg.units.any()],
            exit_dates=exit_dates(contract.benefit_timing),
            within_month=contract.benefit_timing == "immediate",
            decrements=Decrements(
                rates,
                rates.keys,
                contract.combine,
                contract.fractional,
                tuple(cause.dynamic for cause in contract.causes),
            ),
            growth=Growth(SUM_WITH_BONUS, contract.bonus.factor) if contract.bonus else None,
        )


def _stated_cover(contract: Contract, cells: Cells, cover: Ints) -> Ints:
    """Nobody outlives cover for life. Where no rule asks for its end, all ages can share an
    open-ended schedule."""
    asks = contract.pays_after_exit or any(cause.refund.unexpired for cause in contract.causes)
    if asks or not all(isinstance(rule, ByYear) for rule in contract.amount_schedules):
        return cover
    return np.where(cells.term == FOR_LIFE, _OPEN_ENDED, cover)


def _schedule_keys(contract: Contract, terms: Terms) -> list[Ints]:
    """All that the amounts depend on. The term is first, so that parts are of similar length."""
    cells = terms.cells
    keys = [terms.cover, terms.premium_term[:, 0], cells.frequency, cells.deferment]
    keys += [rule.rows(terms) for rule in contract.amount_schedules if isinstance(rule, Table)]
    return [*keys, cells.loan_rate]  # type: ignore[list-item]


def _calendar(terms: Terms) -> Ints:
    stops_within_year = (terms.premium_term % 12 != 0) & (terms.frequency > 1)
    return distinct(
        [terms.cells.frequency, terms.cells.deferment % 12, stops_within_year[:, 0] * 1]
    )[1]
