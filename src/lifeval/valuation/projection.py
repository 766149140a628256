"""One policy in detail, from the engine's own steps: its months, and its later reserves."""

from dataclasses import dataclass, replace

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.lives import SINGLE
from lifeval.contracts.names import ACCOUNT_VALUE, POLICY, SUM_WITH_BONUS
from lifeval.contracts.payments import Description, Leg
from lifeval.contracts.policies import FOR_LIFE, STILL_IN_FORCE
from lifeval.engine.exits import FIRST_CAUSE, STAYING, exit_chances
from lifeval.engine.flows import IN_FORCE, GroupFlows, Grouping, loss_row
from lifeval.engine.holdings import Holdings
from lifeval.rates.economy import Economy
from lifeval.rates.scenarios import earned_rates
from lifeval.valuation.accounts import AccountMonth, Accounts
from lifeval.valuation.cashflows import Flows, treaty_flows
from lifeval.valuation.reserving import Reserving
from lifeval.valuation.rows import Valued


@dataclass(frozen=True, eq=False)
class Projection:
    """Expected values for months 0 to the end of the cover, `count` included.

    `exits` are those of the month that starts then, by cause. `present_value` sums to the reserve,
    less any units. `alive` parts those in force by who of two lives is alive, and `ceded` has the
    flows of a treaty.
    """

    in_force: Floats
    exits: dict[str, Floats]
    maturities: Floats
    premiums: Floats
    benefits: Floats
    expenses: Floats
    discount: Floats
    present_value: Floats
    alive: dict[str, Floats]
    ceded: dict[str, Floats]


def _described(valued: Valued, position: int) -> Description:
    cells = valued.positions.cells.take(valued.positions.cell[position : position + 1])
    (description,) = valued.basis.describe(cells, valued.basis.method.legs)
    return description


def _economy(valued: Valued) -> Economy:
    return valued.basis.economy.currencies[int(valued.book.cells.currency[0])]


def _earned(valued: Valued) -> Floats:
    """Months × scenarios; on the mean curve unless the product responds."""
    economy, contract = _economy(valued), valued.basis.contracts[valued.book.cells.product[0]]
    if contract.responds and economy.scenarios is not None:
        return earned_rates(economy.scenarios.factors().T)
    return earned_rates(economy.curve[:, None])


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


def _chances(valued: Valued, position: int) -> tuple[Floats, Floats]:
    """Means over the scenarios, for months 0 to the end of the cover: the chance of being in force
    in each state, and of leaving by each cause in the month that starts then."""
    description = _described(valued, position)
    rules, months = description.decrements, int(description.months_left[0])
    if description.carries_state:
        return _walked_chances(valued, position, description)
    rates, elapsed = _yearly_rates(description, _earned(valued)), int(description.duration[0]) % 12
    chances = exit_chances(rules, rates, 1, elapsed, max(months, 1)).mean(axis=0)[:, :months]
    staying = np.append(1.0, chances[STAYING]) * description.in_force
    return staying[None], np.pad(chances[FIRST_CAUSE:], [(0, 0), (0, 1)])


def _walked_chances(valued: Valued, position: int, of: Description) -> tuple[Floats, Floats]:
    """As the flows of legs that pay 1 in each state, and on each exit."""
    ones, here = np.ones_like(of.legs[0].units), slice(position, position + 1)
    states = np.eye(of.states.after.shape[1]).tolist() if of.states else []
    legs = [
        Leg(POLICY, "", f"in {n}", "start", ones, shares=tuple(s)) for n, s in enumerate(states)
    ]
    causes = range(len(of.decrements.responses))
    legs += [Leg(POLICY, "", f"by {cause}", "exit", ones, cause=cause) for cause in causes]
    counting = replace(
        of, legs=legs, exit_dates=tuple(range(12)), within_month=False, responds=False
    )
    cell, amounts = (
        np.zeros(1, np.int64),
        {n: one[here] for n, one in valued.holdings.amounts.items()},
    )
    settled = valued.holdings.is_settled(np.array([position])) & (of.account is not None)
    names = [*(leg.flow for leg in legs), IN_FORCE, loss_row(of.currency, False, False)]
    flows = GroupFlows(Grouping(cell, 1, cell, 1), names, max(int(of.months_left[0]), 1), 0)
    valued.basis.walk(counting, Holdings(1, cell, np.ones(1), amounts, settled), False, flows)
    rows = flows.values[0, :, : of.months_left[0] + 1]
    return rows[: len(states)] if states else rows[-2:-1], rows[len(states) : len(legs)]


def project(valued: Valued) -> Projection:
    """`valued` has one row, and its flows."""
    assert valued.flows is not None
    economy, cells = _economy(valued), valued.book.cells
    contract, size = (
        valued.basis.contracts[cells.product[0]],
        int(_described(valued, 0).months_left[0]) + 1,
    )
    causes = [cause.name for cause in contract.causes]
    causes[1:1] = ["second_death"] * (contract.lives is not None)
    states, leaving = np.zeros((SINGLE + 1, size)), np.zeros((len(causes), size))
    maturities = np.zeros(size)
    for position, lives in enumerate(valued.holdings.lives):
        staying, exits = (lives * chances for chances in _chances(valued, position))
        end = staying.shape[1] - 1
        states[: len(staying), : end + 1] += staying
        leaving[: len(exits), : end + 1] += exits
        if end or not valued.holdings.is_settled(np.array([position]))[0]:
            maturities[end] += staying[:, end].sum()
    flows = Flows(valued.flows.values, valued.basis.contracts)
    by_cause, in_force = dict(zip(causes, leaving, strict=True)), flows[IN_FORCE][0, :size]
    if contract.account is not None and contract.account.lapses_when_empty:
        gone = in_force - np.append(in_force[1:], 0) - leaving.sum(axis=0) - maturities
        by_cause["empty_account"] = gone * (gone > 1e-12 * in_force[0])
    fixed = (
        flows.fixed_loss(economy.months, economy.spread, int(cells.currency[0]))[0] * economy.mean
    )
    two = contract.outlives_first_death and cells.has_second[0]
    return Projection(
        in_force=in_force,
        exits=by_cause,
        maturities=maturities,
        premiums=flows["premiums"][0, :size],
        benefits=flows["benefits"][0, :size],
        expenses=flows["expenses"][0, :size],
        discount=economy.mean[:size],
        present_value=fixed.reshape(-1, economy.months + 1).sum(axis=0)[:size]
        + valued.flows.worth[:size],
        alive=dict(zip(("both_alive", "first_alone", "second_alone"), states, strict=False))
        if two
        else {},
        ceded={name: flows[name][0, :size] for name in treaty_flows((contract,))},
    )


def account_months(valued: Valued) -> list[AccountMonth]:
    """Of one policy that stays in force, on the basis's mean curve. Empty without an account."""
    if valued.basis.contracts[valued.book.cells.product[0]].account is None:
        return []
    return list(Accounts(valued.book, valued.basis).follow(np.array([_last_month(valued) + 1])))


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
    others = contract.causes[:0:-1] if description.in_force else ()
    for cause, rates in reversed(
        [*zip(others, _yearly_rates(description, earned)[::-1], strict=False)]
    ):
        if cause.dynamic is not None:
            by_year = rates[0].take(np.arange(len(starts)), mode="clip")
            columns[f"{cause.name}_rate"] = np.where(starts < description.cover[0], by_year, np.nan)
    if contract.bonus is not None and description.in_force:
        due = (starts > duration) | _bonus_is_due_today(valued)
        factor = np.where(due, contract.bonus.factor(columns["earned_rate"]), 1.0)
        columns["bonus_rate"] = np.where(due, factor - 1, np.nan)
        columns["sum_with_bonus"] = valued.book.sum_with_bonus[0] * np.cumprod(factor)
    return starts, columns


def _chance_in_force(valued: Valued, months: Ints) -> Floats:
    """In today's state, at these months after the row's duration. A later position has one month
    less to go."""
    shares, chance = valued.positions.share, np.zeros(len(months))
    for position, share in enumerate([1.0] if shares is None else shares):
        staying = _chances(valued, position)[0]
        chance += share * staying[staying[:, 0].argmax(), months - position]
    return chance


def later_reserves(valued: Valued) -> tuple[Ints, Floats, Floats]:
    """The months to each later anniversary, the chance of being in force then, and the row's
    reserve if it is, before that day's payments.

    The premium is today's, and the rates are the mean curve's forward rates.
    """
    basis, cells = valued.basis, valued.book.cells
    contract, duration = basis.contracts[cells.product[0]], int(cells.duration[0])
    months = np.arange(12 - duration % 12, _last_month(valued) - duration + 1, 12)
    months = months if cells.left_by[0] == STILL_IN_FORCE else months[:0]
    amounts = {name: values[:1] for name, values in valued.holdings.amounts.items()}
    earned = earned_rates(_economy(valued).curve[:, None])
    accounts = {int(step.month[0]): step.opening for step in account_months(valued)}
    reserves, last_bonus = np.zeros(len(months)), 0 if _bonus_is_due_today(valued) else None
    for row, month in enumerate(months.tolist()):
        if contract.bonus and last_bonus is not None:
            factor = contract.bonus.factor(earned[last_bonus])
            amounts[SUM_WITH_BONUS] = amounts[SUM_WITH_BONUS] * factor
        amounts[POLICY] = np.array([(1 + contract.expenses.inflation) ** (month / 12)])
        amounts[ACCOUNT_VALUE] = accounts.get(duration + month, np.zeros(1))
        holdings = Holdings(1, valued.book.cell, valued.book.count, amounts)
        then = replace(basis, economy=basis.economy.seen_from(month))
        later = replace(cells, duration=cells.duration + month)
        reserves[row], last_bonus = Reserving(later, holdings, then).reserve()[0], month
    return months, _chance_in_force(valued, months), reserves
