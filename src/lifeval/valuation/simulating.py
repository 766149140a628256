"""The simulated loss of a book, and Monte Carlo premiums."""

from dataclasses import dataclass, replace

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts import reserves
from lifeval.contracts.names import POLICY, PREMIUM, SUM_ASSURED, SUM_WITH_BONUS
from lifeval.contracts.policies import Book, Cells
from lifeval.engine.holdings import Holdings
from lifeval.engine.simulation import Draws, simulate
from lifeval.valuation.basis import Basis
from lifeval.valuation.rows import Valued


@dataclass(frozen=True)
class Trials:
    count: int
    seed: int


def _loss(cells: Cells, holdings: Holdings, draws: Draws, basis: Basis, trials: Trials) -> Floats:
    total = np.zeros(trials.count)
    for description in basis.describe(cells, basis.method.legs):
        scenarios = basis.economy_of(description).scenarios
        assert scenarios is not None
        total += simulate(description, holdings, draws, scenarios, trials.count, trials.seed)
    return total


def simulated_loss(valued: Valued, rows: Ints, trials: Trials) -> Floats:
    """The book's gross loss in each trial, with the units that it owes.

    `rows` number its policies within the whole portfolio.
    Under daily time a life is at either of its row's two positions, by their shares. Each is moved
    to the row's mean, so that the choice between them adds no variance.
    """
    positions, holdings, count = valued.positions, valued.holdings, valued.book.count
    low, offset = np.zeros((2, len(holdings)))
    width = np.ones(len(holdings)) if positions.share is None else positions.share
    if positions.share is not None:
        low[positions.rows :] = width[positions.moving]
        own_mean = valued.reserving.reserve() / np.where(holdings.lives > 0, holdings.lives, 1.0)
        offset = positions.spread(positions.summed(own_mean * width)) - own_mean
    row = np.concatenate([rows, rows[positions.moving]])
    draws = Draws(row, positions.spread(count), low, width, offset)
    units = np.sum(valued.present_values.get("unit_reserve", 0.0))
    return np.asarray(units + _loss(positions.cells, holdings, draws, valued.basis, trials))


def simulated_premiums(book: Book, basis: Basis, trials: Trials) -> dict[str, float]:
    """Monte Carlo premiums of one new policy, each with its standard error.

    A premium is the mean cost over the mean income from a premium of 1, on the same lifetimes.
    """
    zero, one = np.zeros(1), np.ones(1)
    draws = Draws(np.zeros(1, np.int64), one, zero, one, zero)

    def loss(method: reserves.MethodName, cover: Floats, premium: Floats, policy: Floats) -> Floats:
        amounts = {SUM_ASSURED: cover, SUM_WITH_BONUS: cover, PREMIUM: premium, POLICY: policy}
        on_method = replace(basis, method=reserves.Method(method))
        return _loss(book.cells, Holdings(1, book.cell, one, amounts), draws, on_method, trials)

    premiums: dict[str, float] = {}
    methods: tuple[reserves.MethodName, ...] = "net_premium", "gross_premium"
    for method in methods:
        cost, income = loss(method, book.sum_assured, zero, one), -loss(method, zero, one, zero)
        mean_income = income.mean() if income.mean() > 0 else np.nan
        premium = cost.mean() / mean_income
        error = (cost - premium * income).std(ddof=1) / np.sqrt(trials.count)
        premiums |= {method: float(premium), f"{method}_standard_error": float(error / mean_income)}
    return premiums
