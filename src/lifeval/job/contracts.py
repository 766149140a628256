"""From the job's products to contracts, and shocking them."""

from dataclasses import replace

from lifeval.contracts.contract import Cause, Contract, Expenses, Floors, Refund, ScheduledRates
from lifeval.contracts.schedules import ByYear
from lifeval.inputs.library import Library
from lifeval.job.models import Product, Sensitivity
from lifeval.job.tables import age_rates
from lifeval.mortality.assumption import AgeRates


def contract_of(name: str, product: Product, mortality: AgeRates, library: Library) -> Contract:
    if product.mortality is not None:
        mortality = age_rates(product.mortality, f"products.{name}.mortality", library)
    death_benefit = product.death_benefit or [float(product.kind != "pure_endowment")]
    causes = [
        Cause(
            "death",
            mortality,
            ByYear(tuple(death_benefit)),
            Refund(product.refund.get("death", 0.0)),
        )
    ]
    for cause, block in product.decrements.items():
        rates: AgeRates | ScheduledRates
        if block.rate is not None:
            rates = ScheduledRates(ByYear(tuple(block.rate)), block.multiplier)
        else:
            rates = age_rates(block, f"products.{name}.decrements.{cause}", library)
        causes.append(
            Cause(
                cause, rates, ByYear(tuple(block.benefit)), Refund(product.refund.get(cause, 0.0))
            )
        )
    maturity = product.maturity_benefit
    expenses = {
        **product.expenses.model_dump(),
        "commission": ByYear(tuple(product.expenses.commission)),
    }
    return Contract(
        name=name,
        income=None,
        bonus=None,
        floors=Floors(),
        causes=tuple(causes),
        maturity_benefit=float("endowment" in str(product.kind)) if maturity is None else maturity,
        maturity_refund=product.refund.get("maturity", 0.0),
        survival_benefit=ByYear(tuple(product.survival_benefit)),
        benefit_timing=product.benefit_timing,
        arrears=product.premium_timing == "arrears",
        combine=product.combine,
        fractional=product.fractional,
        expenses=Expenses(**expenses),
    )


def shocked(contract: Contract, shock: Sensitivity, old: AgeRates, new: AgeRates) -> Contract:
    death, *others = contract.causes
    mortality = new if death.rates is old else death.rates
    if shock.mortality_multiplier != 1:
        mortality = mortality.times(shock.mortality_multiplier)
    factors = shock.decrement_multiplier
    others = [
        replace(one, rates=one.rates.times(factors[one.name])) if one.name in factors else one
        for one in others
    ]
    expenses, factor = contract.expenses, shock.expense_multiplier
    expenses = replace(
        expenses,
        initial=factor * expenses.initial,
        initial_sum_assured=factor * expenses.initial_sum_assured,
        maintenance=factor * expenses.maintenance,
    )
    return replace(contract, causes=(replace(death, rates=mortality), *others), expenses=expenses)
