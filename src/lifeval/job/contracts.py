"""From the job's products to contracts, and shocking them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from lifeval.contracts.contract import (
    Account,
    Cause,
    Contract,
    Expenses,
    Floors,
    Income,
    Lives,
    Refund,
    ScheduledRates,
    Treaty,
    YearlyRate,
)
from lifeval.contracts.loans import Loan
from lifeval.contracts.options import Bonus, Dynamic
from lifeval.contracts.schedules import NOTHING, ByYear, Schedule, Table
from lifeval.contracts.shocks import Multiples
from lifeval.errors import InputError
from lifeval.inputs.library import Library
from lifeval.inputs.tables.schedule_cells import Meaning, TableLayout
from lifeval.inputs.tables.schedules import read_schedule
from lifeval.job import accounts, products
from lifeval.job.age_rates import age_rates
from lifeval.job.layout import column_name
from lifeval.job.schedules import (
    MOST_OF_PREMIUM,
    BenefitFile,
    Given,
    LoanCover,
    ScheduleFile,
    Unexpired,
    YearEnds,
)
from lifeval.job.shocks import Sensitivity
from lifeval.mortality.assumption import AgeRates
from lifeval.warning_codes import coded_warning

_EXIT_BENEFIT = Meaning("a multiple of the sum assured", monthly=True)
_REFUND = Meaning("a share of the premiums", monthly=True)
_OF_PREMIUM = Meaning("a share of the premium", highest=MOST_OF_PREMIUM, over_a_year=True)
# Of keys whose own name is that of a cause.
_BY_CAUSE = {
    "refund": _REFUND,
    "surrender_charge": Meaning("a share of the account", highest=1, monthly=True),
}
_SHIFT = Meaning("a shift of the rates", -0.5, 0.5)
MEANINGS = {
    "death_benefit": _EXIT_BENEFIT,
    "benefit": _EXIT_BENEFIT,
    "survival_benefit": Meaning("a multiple of the sum assured"),
    "rate": Meaning("a rate", highest=1, over_a_year=True),
    "commission": _OF_PREMIUM,
    "allocation": _OF_PREMIUM,
    "fee": Meaning("a share of the account", highest=1, over_a_year=True),
    "rate_shift": _SHIFT,
}


def table_of(block: ScheduleFile, where: str, library: Library) -> Table:
    """`where` is the key's whole name in the job."""
    options = block.options(where, column=block.column, unit=block.unit)
    *_, parent, key = f".{where}".split(".")
    layout = TableLayout(
        by=tuple(map(column_name, block.key_columns)),
        across=block.across and column_name(block.across),
        time_column=block.time_column,
        first=block.first,
        repeat_last=bool(block.repeat_last),
        between=block.between if isinstance(block, BenefitFile) else None,
        missing=block.missing,
    )
    meaning = _BY_CAUSE.get(parent) or MEANINGS.get(key, _REFUND)
    return read_schedule(library, block.file, options, layout, meaning)


def _schedule(given: Given, where: str, library: Library) -> Schedule:
    if isinstance(given, LoanCover):
        return Loan(given.loan, closing=given.balance == "closing")
    if isinstance(given, YearEnds):
        return ByYear(tuple(given.values), given.between)
    return ByYear(tuple(given)) if isinstance(given, list) else table_of(given, where, library)


def _income(product: products.Product) -> Income | None:
    block = product.income or (products.Income() if product.kind == "annuity" else None)
    if block is None:
        return None
    arrears = block.timing == "arrears"
    return Income(block.amount, block.frequency, arrears, block.growth, block.guaranteed_years)


def _dynamic(block: products.Dynamic | None) -> Dynamic | None:
    if block is None:
        return None
    return Dynamic(block.reference, tuple((x, y) for x, y in block.points), bool(block.multiplies))


def _account(
    block: accounts.Account, schedules: Mapping[str, Schedule], rates: Mapping[str, YearlyRate]
) -> Account:
    charges = {n: schedules[f"account.surrender_charge.{n}"] for n in block.surrender_charge}
    return Account(
        allocation=schedules["account.allocation"],
        admin=block.admin,
        fee=schedules["account.fee"],
        cost_of_insurance=rates["account.cost_of_insurance"],
        surrender_charges=charges,
        pays_greater=block.death == "greater",
        guarantee=block.guarantee,
        lapses_when_empty=block.when_empty == "lapse",
    )


def _treaty(
    block: accounts.Reinsurance, schedules: Mapping[str, Schedule], rates: Mapping[str, YearlyRate]
) -> Treaty:
    return Treaty(
        share=block.share,
        retention=block.retention,
        capacity=math.inf if block.capacity is None else block.capacity,
        premium=rates.get("reinsurance.premium"),
        frequency=block.frequency or 1,
        less=block.less,
        commission=schedules["reinsurance.commission"],
    )


def _floor_warnings(contract: Contract) -> Iterator[str]:
    """Insurers print a cash value for each year's end, which a floor would take all year."""
    for cause in contract.causes:
        benefit = cause.benefit
        yearly = (isinstance(benefit, Table) and benefit.step == 12) or (
            isinstance(benefit, ByYear) and len(set(benefit.values)) > 1
        )
        if cause.name == contract.floors.surrender_value and yearly and not benefit.between:  # type: ignore[attr-defined]
            form = "{ values = […], between = … }" if isinstance(benefit, ByYear) else "between"
            yield coded_warning(
                "floor_year_ahead",
                f"The surrender value of '{contract.name}' is each policy year's entry from that "
                "year's first day. If the entries are values at each year's end, the floor is too "
                f'high. Give decrements.{cause.name}.benefit {form}: "linear", "last", or "next" '
                "to keep it as it is.",
            )


def contract_of(
    name: str, product: products.Product, mortality: AgeRates, library: Library
) -> Contract:
    where = f"products.{name}"
    schedules = {
        key: _schedule(given, f"{where}.{key}", library) for key, given in product.schedules()
    }

    rates: dict[str, YearlyRate] = {
        key: ScheduledRates(by_year, block.multiplier)
        if isinstance(by_year := schedules.get(f"{key}.rate"), ByYear | Table)
        else age_rates(block, f"{where}.{key}", library)
        for key, block in product.yearly_rates()
    }

    def cause(name: str, rates: YearlyRate, benefit: Schedule) -> Cause:
        unexpired = isinstance(product.refund.get(name), Unexpired)
        refund = Refund(schedules.get(f"refund.{name}", NOTHING), unexpired)
        return Cause(name, rates, benefit, refund, continues=name in product.continue_after)

    if product.mortality is not None:
        mortality = age_rates(product.mortality, f"{where}.mortality", library)
    usual = ByYear((float(product.kind not in ("pure_endowment", "annuity")),))
    causes = [cause("death", mortality, schedules.get("death_benefit", usual))]
    for decrement, block in product.decrements.items():
        key = f"decrements.{decrement}"
        fixed = cause(decrement, rates[key], schedules[f"{key}.benefit"])
        causes.append(replace(fixed, dynamic=_dynamic(block.dynamic)))
    maturity = product.maturity_benefit
    costs = product.expenses.model_dump(exclude={"commission"}, exclude_none=True)
    contract = Contract(
        name=name,
        causes=tuple(causes),
        maturity_benefit=float("endowment" in str(product.kind)) if maturity is None else maturity,
        maturity_refund=schedules.get("refund.maturity", NOTHING),
        survival_benefit=schedules["survival_benefit"],
        income=_income(product),
        bonus=None if product.bonus is None else Bonus(**product.bonus.model_dump()),
        benefit_timing=product.benefit_timing,
        arrears=product.premium_timing == "arrears",
        combine=product.combine,
        fractional=product.fractional,
        expenses=Expenses(**costs, commission=schedules["expenses.commission"]),
        floors=Floors(**product.floors.model_dump()),
        lives=product.lives and Lives(product.lives, **dict(product.survivor or ())),
        account=_account(product.account, schedules, rates) if product.account else None,
        treaty=_treaty(product.reinsurance, schedules, rates) if product.reinsurance else None,
    )
    library.warnings += _floor_warnings(contract)
    return contract


def shocked(contract: Contract, sensitivity: Sensitivity, old: AgeRates, new: AgeRates) -> Contract:
    """With the sensitivity's multipliers, and `new` mortality if it had the job's `old`."""
    shock, (death, *others) = sensitivity.multipliers(contract.name), contract.causes
    if death.rates is old is not new:
        contract = replace(contract, causes=(replace(death, rates=new), *others))
    decrements = tuple(shock.decrement_multiplier.items())
    multiples = Multiples(shock.mortality_multiplier, decrements, shock.expense_multiplier)
    return multiples.applied_to(contract)


def rate_shifts(
    given: list[float] | ScheduleFile, months: int, library: Library
) -> tuple[float, ...]:
    """By year from the valuation date. A table must cover the `months`, or give `missing`."""
    if isinstance(given, list):
        return tuple(given)
    where = "sensitivities.rate_shift"
    if given.key_columns:
        raise InputError(f"{where}: all policies share the rates, so its table takes no by.")
    table = table_of(given, where, library)
    if table.first_gap[0] < months:
        raise InputError(
            f"{table.source} has no shift for year {table.first_gap[0] // 12 + 1:.0f}, and the "
            f"scenarios run to year {-(-months // 12)}. Add the years, or set missing in [{where}]."
        )
    return tuple(table.values[0, : -(-months // 12)].tolist())
