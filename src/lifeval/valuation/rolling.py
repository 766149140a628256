"""Carrying a book and its scenarios forward to a later date, as a run foresaw it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lifeval.arrays import Flags, Floats
from lifeval.contracts.contract import Contract
from lifeval.contracts.names import ACCOUNTS, EXPENSES, PREMIUMS, SUM_WITH_BONUS
from lifeval.contracts.policies import FOR_LIFE, Book
from lifeval.engine.holdings import Holdings
from lifeval.inputs.portfolio.anniversaries import months_passed
from lifeval.rates.curves import discount_at
from lifeval.rates.scenarios import ScenarioSet, earned_rates
from lifeval.valuation.basis import Basis
from lifeval.valuation.positions import first_unpaid


def forward_scenarios(scenarios: ScenarioSet, months: float) -> ScenarioSet:
    """The set as seen so many months on: each scenario's D(months + t) / D(months), scaled so that
    their mean is the forward curve of the set's own mean."""
    return scenarios.in_each_currency(partial(_forward, months=months))


def _forward(scenarios: ScenarioSet, months: float) -> ScenarioSet:
    whole, part = min(int(months), scenarios.months - 1), months % 1

    def forward(factors: Floats) -> Floats:
        later = factors[:, whole:]
        # The last month's rate serves the few days that run past the end.
        following = np.hstack([later[:, 1:], later[:, -1:] ** 2 / later[:, -2:-1]])
        moved: Floats = later * (following / later) ** part
        return moved / moved[:, :1]

    factors = scenarios.factors()
    paths = forward(factors)
    paths *= forward(factors.mean(axis=0, keepdims=True)) / paths.mean(axis=0)
    funds = tuple(fund.seen_from(whole) for fund in scenarios.funds)
    return ScenarioSet(scenarios.source, paths, funds=funds)


def with_inflation(contract: Contract, months: float) -> Contract:
    """Its maintenance expenses so many months on."""
    costs = contract.expenses
    grown = costs.maintenance * (1 + costs.inflation) ** (months / 12)
    return replace(contract, expenses=replace(costs, maintenance=grown))


def at_date(book: Book, day: int, daily: bool, undated_months: int) -> Book:
    """The book on a `day` from 1970. A row with no issue date grows `undated_months` older."""
    cells = book.cells.take(book.cell)
    duration, passed = cells.duration + undated_months, None
    if book.issued is not None and book.month_passed is not None and len(book):
        dated = ~np.isnan(book.month_passed)
        whole, share = months_passed(book.issued, day)
        early = (share > 0) & (not daily)
        duration = np.where(dated, whole + early, duration)
        passed = np.where(dated, share - early, np.nan)
    cells, cell = replace(cells, duration=duration).distinct()
    return replace(book, cells=cells, cell=cell, month_passed=passed, daily=daily)


def in_force(book: Book, contracts: tuple[Contract, ...]) -> Flags:
    """The rows that are not past their term."""
    left = np.zeros(len(book.cells))
    for product, positions, cells in book.cells.by_product():
        left[positions] = (
            contracts[product].cover(cells) - cells.duration - (cells.term == FOR_LIFE)
        )
    return left[book.cell] >= (0 if book.month_passed is None else book.month_passed > 0)


@dataclass(frozen=True, eq=False)
class FellDue:
    """Between two dates, on each row if it stayed in force. `effects` are on the reserve, by
    account, and `interest` is on them. `growth` is that of the sum with bonus."""

    effects: dict[str, Floats]
    interest: Floats
    growth: Floats


def fell_due(
    book: Book, later: Book, amounts: Mapping[str, Floats], basis: Basis, months: float
) -> FellDue:
    """From `book` to the same rows `months` later. Bonuses and interest follow the mean curve.
    An account's own payments are not among these."""
    (first, passed), (stop, _) = first_unpaid(book), first_unpaid(later)
    due = FellDue(
        {name: np.zeros(len(book)) for name in ACCOUNTS}, np.zeros(len(book)), np.ones(len(book))
    )
    holdings = Holdings(len(book.cells), book.cell, book.count, amounts)
    state = np.zeros(len(book), np.int64)
    for description in basis.describe(book.cells, basis.method.legs):
        curve = basis.economy_of(description).curve
        earned, at_end = earned_rates(curve[:, None])[:, 0], discount_at(curve, months)
        legs = [leg for leg in description.legs if leg.when in ("start", "end")]
        if description.account is not None:
            legs = [leg for leg in legs if leg.account in (PREMIUMS, EXPENSES)]
        pays = np.any([leg.units != 0 for leg in legs], axis=0) if legs else None
        held, cell = holdings.within(description)
        schedule, month = description.schedule[cell], first[held]
        state[held] = 0 if description.states is None else description.states.start[cell]
        end = np.minimum(stop[held], description.cover[cell] + 1)
        while (running := month < end).any():
            held, schedule, month, end = (each[running] for each in (held, schedule, month, end))
            if description.growth is not None:
                turning = np.flatnonzero((month % 12 == 0) & (month > 0))
                ahead = month[turning] - book.cells.duration[book.cell[held[turning]]]
                due.growth[held[turning]] *= description.growth.factor(earned[ahead])
            paying = np.flatnonzero(pays[schedule, month]) if pays is not None else held[:0]
            rows, index = held[paying], (schedule[paying], month[paying])
            time = index[1] - book.cells.duration[book.cell[rows]] - passed[rows]
            accrual = discount_at(curve, np.minimum(time, months)) / at_end - 1
            for leg in legs:
                effect = -leg.sign * leg.units[index] * amounts[leg.amount][rows] * book.count[rows]
                if leg.amount == SUM_WITH_BONUS:
                    effect *= due.growth[rows]
                if leg.shares:
                    effect *= np.take(leg.shares, state[rows])
                if leg.inflation:
                    effect *= (1 + leg.inflation) ** (time / 12)
                due.effects[leg.account][rows] += effect
                due.interest[rows] += effect * accrual
            month = month + 1
    return due
