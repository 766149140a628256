"""Which cells a basis cannot value, and why."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lifeval import limits
from lifeval.arrays import Flags, Ints
from lifeval.contracts.contract import Contract, ScheduledRates, YearlyRate
from lifeval.contracts.decrements import each_life
from lifeval.contracts.policies import FIRST, FOR_LIFE, SECOND, Book, Cells
from lifeval.contracts.schedules import Table
from lifeval.contracts.terms import Terms
from lifeval.errors import listing
from lifeval.mortality.assumption import NO_CLASS_TABLE, NO_SEX_TABLE, AgeRates
from lifeval.valuation.basis import Basis

# The cells that fail, the column at fault, the reason, and the details of those that fail.
Check = tuple[Flags, str, str, Callable[[Flags], list[str]] | None]


@dataclass(frozen=True, eq=False)
class Fault:
    """The positions that fail one check. `{}` in the reason stands for each one's detail."""

    where: Ints
    column: str
    reason: str
    details: list[str] | None = None


def faults(cells: Cells, basis: Basis) -> Iterator[Fault]:
    """Faults in order of precedence: a cell's first one is its reason."""
    for code, positions, members in cells.by_product():
        contract = basis.contracts[code]
        terms = Terms(members, contract.cover(members))
        for checks in (_ages, _guarantees, _schedules):
            for bad, column, reason, details in checks(terms, contract):
                if bad.any():
                    reason += in_basis(basis)
                    yield Fault(positions[bad], column, reason, details and details(bad))


def valuable(book: Book, basis: Basis) -> Flags:
    """The rows that have no fault."""
    fit = np.ones(len(book.cells), np.bool_)
    for fault in faults(book.cells, basis):
        fit[fault.where] = False
    return fit[book.cell]


def in_basis(basis: Basis) -> str:
    return "" if basis.name == "base" else f" (in sensitivity '{basis.name}')"


def _numbers(values: Ints) -> Callable[[Flags], list[str]]:
    return lambda bad: list(map(str, values[bad]))


def _ages(terms: Terms, contract: Contract) -> Iterator[Check]:
    first, *second = each_life(contract, terms)
    others = {cause.name: cause.rates for cause in contract.causes[1:]}
    yield from _life(first, contract, others, "", terms.cells.alive != SECOND)
    for life in second:
        # A cell with no second life has the first's age and sex there, which have passed.
        yield from _life(life, contract, {}, "second_", terms.cells.alive != FIRST)
    years, for_life = -(-terms.cover // 12), terms.cells.term == FOR_LIFE
    reason = "premium term is above the term, which is {} years for this whole life policy"
    above = for_life & (terms.cells.premium_term > terms.cover)
    yield above, "premium_term", reason, _numbers(years)


def _life(
    terms: Terms, contract: Contract, others: Mapping[str, YearlyRate], prefix: str, alive: Flags
) -> Iterator[Check]:
    """One life's tables. `prefix` starts the names of its columns."""
    cells, mortality, age = terms.cells, contract.mortality, f"{prefix}issue_age"
    by_age = [
        (name, rates, rates.choose(cells.sex, cells.classes))
        for name, rates in {"death": mortality, **others, **contract.insurance_rates}.items()
        if isinstance(rates, AgeRates)
    ]
    for name, rates, table in by_age:
        column = f"{prefix}{rates.by}"
        reason = f"{column} has no {name} table; it must be one of {listing(rates.classes)}"
        yield table == NO_CLASS_TABLE, column, reason, None
        reason = f"{prefix}sex is missing, and the {name} rates depend on it; give M or F"
        yield table == NO_SEX_TABLE, f"{prefix}sex", reason, None

    max_age, for_life = mortality.max_ages[by_age[0][2]], cells.term == FOR_LIFE
    reason = f"whole life needs a table to the end of life; {mortality.source} ends before 99"
    yield for_life & (max_age < 0), "product", reason + ", so extend it or set max_age", None
    attained = cells.issue_age + cells.duration // 12 * alive
    reason = f"age {{}} is outside the table: it is above the max_age of {mortality.source}"
    yield (max_age >= 0) & (attained > max_age), age, reason, _numbers(attained)
    for name, rates, table in by_age:
        months = (
            np.minimum(terms.cover, contract.lifetime(cells)) if name == "death" else terms.cover
        )
        known = rates.years_covered[table, np.minimum(cells.issue_age, limits.AGE)]
        reason = f"age {{}} is outside the table: {rates.source} has no {name} rate for it"
        yield 12 * known < months, age, reason, _numbers(cells.issue_age + known)


def _guarantees(terms: Terms, contract: Contract) -> Iterator[Check]:
    """Nothing is valued after the table's last age, so a guarantee would be cut short there."""
    if contract.income is None:
        return
    cells = terms.cells
    end = cells.deferment + 12 * contract.income.guaranteed_years
    end = np.where(cells.term == FOR_LIFE, end, np.minimum(end, cells.term))
    reason = f"the income is guaranteed to age {{}}, past the end of {contract.mortality.source}"
    reason += "; use a table that runs that far"
    cut_short = (cells.deferment < terms.cover) & (end > terms.cover)
    yield cut_short, "issue_age", reason, _numbers(cells.issue_age + -(-end // 12))


def schedule_tables(contract: Contract, terms: Terms) -> Iterator[tuple[str, Table, Ints]]:
    """Each table of a contract: what it gives, and each policy's months that need it."""
    schedules: list[tuple[str, object, Ints]] = []
    for cause in contract.causes:
        if isinstance(cause.rates, ScheduledRates):
            schedules.append((f"{cause.name} rate", cause.rates.schedule, terms.cover))
        # Under "last", the value at the end of the last year is never paid.
        unpaid = 12 * (getattr(cause.benefit, "between", None) == "last")
        schedules.append((f"{cause.name} benefit", cause.benefit, terms.cover - unpaid))
        schedules.append((f"{cause.name} refund", cause.refund.share, terms.cover))
    for name, rates in contract.insurance_rates.items():
        if isinstance(rates, ScheduledRates):
            schedules.append((name, rates.schedule, terms.cover))
    if (account := contract.account) is not None:
        schedules.append(("allocation", account.allocation, terms.premium_term[:, 0]))
        schedules.append(("fee", account.fee, terms.cover))
        for name, charge in account.surrender_charges.items():
            schedules.append((f"{name} charge", charge, terms.cover))
    if (treaty := contract.treaty) is not None:
        paying = terms.cover if treaty.premium else terms.premium_term[:, 0]
        schedules.append(("reinsurance commission", treaty.commission, paying))
    schedules.append(("maturity refund", contract.maturity_refund, terms.cover))
    schedules.append(("survival benefit", contract.survival_benefit, terms.cover // 12 * 12))
    if isinstance(contract.expenses.commission, Table):
        schedules.append(("commission", contract.expenses.commission, terms.premium_term[:, 0]))
    return ((what, rule, months) for what, rule, months in schedules if isinstance(rule, Table))


def _schedules(terms: Terms, contract: Contract) -> Iterator[Check]:
    for what, table, months in schedule_tables(contract, terms):
        gap = table.first_gap[table.rows(terms)]

        def cells_lacking(bad: Flags, table: Table = table, gap: Ints = gap) -> list[str]:  # type: ignore[assignment]
            return table.cell_in_words(Terms(terms.cells.take(bad), terms.cover[bad]), gap[bad])

        reason = f"{table.source} has no {what} for {{}}; add it, or set missing or repeat_last"
        yield gap < months, table.by[0] if table.by else "term", reason, cells_lacking
