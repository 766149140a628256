"""One policy in detail, from the engine's own steps: its months, and its later reserves."""

from dataclasses import dataclass, replace

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.names import POLICY, SUM_WITH_BONUS
from lifeval.contracts.payments import Description
from lifeval.contracts.policies import FOR_LIFE
from lifeval.engine.exits import FIRST_CAUSE, STAYING, exit_chances
from lifeval.engine.flows import IN_FORCE
from lifeval.engine.holdings import Holdings
from lifeval.rates.scenarios import earned_rates
from lifeval.valuation.cashflows import Flows
from lifeval.valuation.reserving import Reserving
from lifeval.valuation.rows import Valued


@dataclass(frozen=True, eq=False)
class Projection:
    """Expected values for months 0 to the end of the cover, `count` included.

    `exits` are those of the month that starts then, by cause. `present_value` sums to the reserve.
    """

    in_force: Floats
    exits: dict[str, Floats]
    maturities: Floats
    premiums: Floats
    benefits: Floats
    expenses: Floats
    discount: Floats
    present_value: Floats


def _described(valued: Valued, position: int) -> Description:
    cells = valued.positions.cells.take(valued.positions.cell[position : position + 1])
    (description,) = valued.basis.describe(cells, valued.basis.method.legs)
    return description


def _earned(valued: Valued) -> Floats:
    """Months × scenarios; on the mean curve unless the product responds."""
    economy, contract = valued.basis.economy, valued.basis.contracts[valued.book.cells.product[0]]
    if contract.responds and economy.scenarios is not None:
        return earned_rates(economy.scenarios.factors().T)
    return earned_rates(economy.mean[: economy.months + 1, None])


def _yearly_rates(description: Description, earned: Floats) -> list[Floats]:
    """Each cause's rates: scenarios × policy years from the one in progress."""
    rules, duration = description.decrements, int(description.duration[0])
    years = np.arange(duration // 12, max(-(-int(description.cover[0]) // 12), duration // 12 + 1))
    at_start = earned[np.maximum(12 * years - duration, 0)].T
    return [
        rate + 0 * at_start if rule is None else rule.rate(rate, rule.adjustment(at_start))
        for rate, rule in zip(
            rules.yearly(np.zeros(1, np.int64), years[None]), rules.responses, strict=True
        )
    ]


def _chances(description: Description, earned: Floats) -> Floats:
    """The mean over scenarios of `exit_chances`: rows × months to the end of the cover."""
    rules, elapsed = description.decrements, int(description.duration[0]) % 12
    rates, months = _yearly_rates(description, earned), int(description.months_left[0])
    return np.asarray(exit_chances(rules, rates, 1, elapsed, months).mean(axis=0))


def project(valued: Valued) -> Projection:
    """`valued` has one row, and its flows."""
    assert valued.flows is not None
    economy, contract = valued.basis.economy, valued.basis.contracts[valued.book.cells.product[0]]
    size, earned = int(_described(valued, 0).months_left[0]) + 1, _earned(valued)
    leaving, maturities = np.zeros((len(contract.causes), size)), np.zeros(size)
    for position, lives in enumerate(valued.holdings.lives):
        description = _described(valued, position)
        if months := int(description.months_left[0]):
            chances = _chances(description, earned)
            leaving[:, :months] += lives * chances[FIRST_CAUSE:]
            maturities[months] += lives * chances[STAYING, -1]
        elif not valued.holdings.is_settled(np.array([position]))[0]:
            maturities[0] += lives
    flows = Flows(valued.flows.values, valued.basis.contracts)
    fixed = flows.fixed_loss(economy.months, economy.spread)[0] * economy.mean
    return Projection(
        in_force=flows[IN_FORCE][0, :size],
        exits={cause.name: row for cause, row in zip(contract.causes, leaving, strict=True)},
        maturities=maturities,
        premiums=flows["premiums"][0, :size],
        benefits=flows["benefits"][0, :size],
        expenses=flows["expenses"][0, :size],
        discount=economy.mean[:size],
        present_value=(fixed.reshape(-1, economy.months + 1).sum(axis=0) + valued.flows.worth)[
            :size
        ],
    )


def _last_month(valued: Valued) -> int:
    """From issue: the last at which a life can be in force."""
    cells = valued.book.cells
    return int(valued.basis.contracts[cells.product[0]].cover(cells)[0]) - int(
        cells.term[0] == FOR_LIFE
    )


def _bonus_is_due_today(valued: Valued) -> bool:
    duration = int(valued.book.cells.duration[0])
    settled = valued.holdings.is_settled(np.zeros(1, np.int64))[0]
    return duration > 0 and duration % 12 == 0 and not settled


def follow_rates(valued: Valued) -> tuple[Ints, dict[str, Floats]]:
    """In a basis's one scenario: the month from issue at which each policy year starts, from the
    one in progress, and what follows the rates then. NaN stands where nothing applies.

    Under daily time these are of the earlier of the row's two positions.
    """
    description, earned = _described(valued, 0), _earned(valued)
    contract, duration = valued.basis.contracts[description.product], int(description.duration[0])
    matures = contract.bonus is not None and valued.book.cells.term[0] != FOR_LIFE
    starts = np.arange(duration // 12 * 12, int(description.cover[0]) + matures, 12)
    columns = {"earned_rate": earned[np.maximum(starts - duration, 0), 0]}
    for cause, rates in zip(contract.causes, _yearly_rates(description, earned), strict=True):
        if cause.dynamic is not None:
            by_year = rates[0].take(np.arange(len(starts)), mode="clip")
            columns[f"{cause.name}_rate"] = np.where(starts < description.cover[0], by_year, np.nan)
    if contract.bonus is not None:
        due = (starts > duration) | _bonus_is_due_today(valued)
        factor = np.where(due, contract.bonus.factor(columns["earned_rate"]), 1.0)
        columns["bonus_rate"] = np.where(due, factor - 1, np.nan)
        columns["sum_with_bonus"] = valued.book.sum_with_bonus[0] * np.cumprod(factor)
    return starts, columns


def _chance_in_force(valued: Valued, months: Ints) -> Floats:
    """At these months after the row's duration. A later position has one month less to go."""
    shares, earned = valued.positions.share, _earned(valued)
    chance = np.zeros(len(months))
    for position, share in enumerate([1.0] if shares is None else shares):
        description, staying = _described(valued, position), np.ones(1)
        if description.months_left[0]:
            staying = np.append(1.0, _chances(description, earned)[STAYING])
        chance += share * staying[months - position]
    return chance


def later_reserves(valued: Valued) -> tuple[Ints, Floats, Floats]:
    """The months to each later anniversary, the chance of being in force then, and the row's
    reserve if it is, before that day's payments.

    The premium is today's, and the rates are the mean curve's forward rates.
    """
    basis, cells = valued.basis, valued.book.cells
    contract, duration = basis.contracts[cells.product[0]], int(cells.duration[0])
    months = np.arange(12 - duration % 12, _last_month(valued) - duration + 1, 12)
    amounts = {name: values[:1] for name, values in valued.holdings.amounts.items()}
    earned = earned_rates(basis.economy.mean[: basis.economy.months + 1, None])
    reserves, last_bonus = np.zeros(len(months)), 0 if _bonus_is_due_today(valued) else None
    for row, month in enumerate(months.tolist()):
        if contract.bonus and last_bonus is not None:
            factor = contract.bonus.factor(earned[last_bonus])
            amounts[SUM_WITH_BONUS] = amounts[SUM_WITH_BONUS] * factor
        amounts[POLICY] = np.array([(1 + contract.expenses.inflation) ** (month / 12)])
        holdings = Holdings(1, valued.book.cell, valued.book.count, amounts)
        then = replace(basis, economy=basis.economy.seen_from(month))
        later = replace(cells, duration=cells.duration + month)
        reserves[row], last_bonus = Reserving(later, holdings, then).reserve()[0], month
    return months, _chance_in_force(valued, months), reserves
