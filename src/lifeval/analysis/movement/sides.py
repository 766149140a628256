"""The reserves of either result's rows, and the old ones carried to the new date."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lifeval.analysis.movement.ladder import Rung
from lifeval.analysis.pairing.dealing import OLD, Setting
from lifeval.arrays import Floats
from lifeval.contracts.names import ACCOUNT_VALUE, BENEFITS, SUM_WITH_BONUS
from lifeval.contracts.policies import Book
from lifeval.rates.curves import discount_at
from lifeval.valuation.accounts import Accounts
from lifeval.valuation.basis import Basis
from lifeval.valuation.positions import Positions, first_unpaid
from lifeval.valuation.pricing import Prices
from lifeval.valuation.reserving import Reserving
from lifeval.valuation.rolling import at_date, fell_due, in_force


@dataclass(frozen=True, eq=False)
class Ladder:
    """`foreseen` is the old base. So many of the `largest` policy changes are listed."""

    foreseen: Basis
    rungs: tuple[Rung, ...]
    largest: int


def reserves(
    positions: Positions, count: Floats, amounts: Mapping[str, Floats], basis: Basis
) -> Floats:
    """Each row's, from the amounts at each position."""
    holdings = positions.holdings(count, amounts)
    return positions.summed(Reserving(positions.cells, holdings, basis).reserve())


def row_values(
    side: int, prices: Prices, setting: Setting[Ladder]
) -> tuple[Book, dict[str, Floats]]:
    amounts = prices.amounts(0)
    reserve = reserves(prices.positions, prices.book.count, amounts, setting.bases[side][0])
    if side == OLD:
        return _carried_forward(prices, amounts, reserve, setting)
    return prices.book, {"reserve": reserve}


def _carried_forward(
    prices: Prices, by_position: Mapping[str, Floats], opening: Floats, setting: Setting[Ladder]
) -> tuple[Book, dict[str, Floats]]:
    """The old rows at the new date, with the steps of time. `reserve` is then the later one."""
    book, basis, foreseen = (
        prices.book,
        setting.bases[OLD][0],
        setting.own.foreseen,
    )
    amounts = {name: values[: len(book)] for name, values in by_position.items()}
    later = at_date(book, setting.day, book.daily, round(setting.months))
    due = fell_due(book, later, amounts, basis, setting.months)
    amounts[SUM_WITH_BONUS] = amounts[SUM_WITH_BONUS] * due.growth
    later = replace(later, accrued_bonus=amounts[SUM_WITH_BONUS] - book.sum_assured)
    if book.account_value is not None:
        accounts = Accounts(book, basis)
        deque(accounts.follow(first_unpaid(later)[0], setting.months), maxlen=0)
        amounts[ACCOUNT_VALUE], later = accounts.value, replace(later, account_value=accounts.value)
        due.effects[BENEFITS] -= accounts.matured * book.count
    reserve = opening
    if setting.months:
        running, reserve = in_force(later, basis.contracts), np.zeros(len(book))
        positions = Positions.of(later if running.all() else later.take(running))
        spread = {name: positions.spread(values[running]) for name, values in amounts.items()}
        reserve[running] = reserves(positions, book.count[running], spread, foreseen)
    factors = np.array([discount_at(one.curve, setting.months) for one in basis.economy.currencies])
    interest = opening * (1 / factors[book.cells.currency][book.cell] - 1) + due.interest
    rest = reserve - opening - interest - sum(due.effects.values())
    steps = {"opening": opening, **due.effects, "interest": interest, "cost_of_cover": rest}
    return later, {**steps, "reserve": reserve}
