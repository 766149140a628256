"""Each row's floors, with its contract premium and `count` included."""

import numpy as np

from lifeval.arrays import Floats
from lifeval.contracts import floors
from lifeval.contracts.contract import Contract
from lifeval.contracts.describe import describe
from lifeval.contracts.lives import premium_shares
from lifeval.contracts.policies import BOTH, STILL_IN_FORCE
from lifeval.contracts.reinsurance import unearned_cession
from lifeval.contracts.reserves import net_premium_legs
from lifeval.contracts.terms import Terms
from lifeval.inputs.portfolio.anniversaries import anniversary
from lifeval.valuation.positions import first_unpaid
from lifeval.valuation.pricing import Prices


def floors_of(prices: Prices, contracts: tuple[Contract, ...]) -> dict[str, Floats]:
    """Only the floors that some product has; NaN for other rows, and those that have left."""
    columns = {}
    if any(contract.floors.surrender_value for contract in contracts):
        columns["surrender_value"] = _surrender_values(prices, contracts)
    if any(contract.floors.unearned_premium for contract in contracts):
        columns["unearned_premium"] = unearned_premiums(prices, contracts)
    book = prices.book
    lives = np.where(book.cells.left_by == STILL_IN_FORCE, 1.0, np.nan)[book.cell] if columns else 1
    return {name: values * book.count * lives for name, values in columns.items()}


def _surrender_values(prices: Prices, contracts: tuple[Contract, ...]) -> Floats:
    book, total = prices.book, np.zeros(len(prices.book))
    units = {name: np.zeros(len(book.cells)) for name in prices.contract_amounts}
    for product, positions, cells in book.cells.by_product():
        contract = contracts[product]
        if contract.floors.surrender_value is not None:
            for description in describe(contract, net_premium_legs, product, positions, cells):
                for amount, values in floors.surrender_value(contract, description):
                    units[amount][description.cells] += values
    for amount, by_cell in units.items():
        unit = by_cell[book.cell]
        total += np.where(unit != 0, unit * prices.contract_amounts[amount][: len(book)], 0.0)
    floored = np.array([contract.floors.surrender_value is not None for contract in contracts])
    return np.where(floored[book.cells.product[book.cell]], total, np.nan)


def unearned_premiums(prices: Prices, contracts: tuple[Contract, ...]) -> Floats:
    """For one life."""
    book, total = prices.book, np.full(len(prices.book), np.nan)
    product = book.cells.product[book.cell]
    for number, contract in enumerate(contracts):
        if not contract.floors.unearned_premium or not len(
            rows := np.flatnonzero(product == number)
        ):
            continue
        cells, passed = book.cells.take(book.cell[rows]), np.full(len(rows), np.nan)
        if book.daily and book.month_passed is not None:
            passed = book.month_passed[rows]
        by_days = ~np.isnan(passed)
        start, end = floors.last_instalment(Terms(cells, contract.cover(cells)), by_days)
        left = (end - cells.duration) / (end - start)
        if book.issued is not None and by_days.any():
            months = start, end, cells.duration, cells.duration + 1
            first, last, before, after = (anniversary(book.issued[rows], each) for each in months)
            today = np.round(before + passed * (after - before))
            left = np.where(by_days, (last - today) / (last - first), left)
        share = floors.unearned_premium(contract, cells.frequency, left * (start >= 0))
        share *= premium_shares(contract) is None or cells.alive == BOTH
        total[rows] = np.where(share > 0, share * prices.contract_premium[rows], 0.0)
    return total


def unearned_reinsurance(
    prices: Prices, contracts: tuple[Contract, ...], unearned: Floats
) -> Floats:
    """For one life of the products with that floor: the part of the last reinsurance premium, less
    commission, whose period is still to run. `unearned` is that of its own premium."""
    book, total = prices.book, np.zeros(len(prices.book))
    for number, contract in enumerate(contracts):
        rows = np.flatnonzero(book.cells.product[book.cell] == number)
        treaty, share = contract.treaty, prices.ceded_share
        if treaty is None or share is None or not contract.floors.unearned_premium or not len(rows):
            continue
        cells = book.cells.take(book.cell[rows])
        terms, now = (
            Terms(cells, contract.cover(cells)),
            cells.duration + first_unpaid(book)[1][rows],
        )
        total[rows] = share[rows] * unearned_cession(
            contract, treaty, terms, now, unearned[rows], book.sum_assured[rows]
        )
    return total
