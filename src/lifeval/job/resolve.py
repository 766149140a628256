"""Resolving a job, once, into the bases that it is valued on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lifeval.inputs.library import Library
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.rate_files import require_room
from lifeval.job.assumptions import Simulated
from lifeval.job.layout import layout_of, table_blocks
from lifeval.job.models import Job, Product, Sensitivity
from lifeval.job.rates import scenario_set
from lifeval.job.tables import age_rates
from lifeval.mortality.assumption import AgeRates, PolicyYearRates
from lifeval.rates.scenarios import BASIS_POINT, Moments, ScenarioSet
from lifeval.valuation.contract import Basis, Cause, Contract, Expenses


@dataclass(frozen=True, eq=False)
class Assumptions:
    """One basis, with its whole scenario set. Bases on equal rates share one set."""

    name: str
    contracts: tuple[Contract, ...]
    scenarios: ScenarioSet
    per_policy: bool


@dataclass(frozen=True, eq=False)
class Resolved:
    """A job with every assumption file read. The first basis is `base`."""

    job: Job
    layout: Layout
    assumptions: tuple[Assumptions, ...]
    fingerprints: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]

    @property
    def spread(self) -> bool:
        """Whether any benefit is paid within a month, and not at one of its ends."""
        return any(one.benefit_timing == "immediate" for one in self.assumptions[0].contracts)

    def bases(self, bumped: bool = False) -> Iterator[Basis]:
        """Each basis as the engine takes it; `bumped` adds what a repriced DV01 needs."""
        reserve = self.job.reserve
        bumps = (BASIS_POINT, -BASIS_POINT) if bumped and reserve.method != "gross_premium" else ()
        known: dict[ScenarioSet, list[Moments]] = {}
        for one in self.assumptions:
            scenarios = one.scenarios
            if scenarios not in known:
                means = (scenarios.mean(self.spread, bump) for bump in bumps)
                moved = [Moments(scenarios.source, scenarios.months, mean) for mean in means]
                known[scenarios] = [scenarios.moments(self.spread), *moved]
            moments, *moved = known[scenarios]
            zillmer_rate = reserve.zillmer_rate or 0.0
            yield Basis(
                one.name, one.contracts, moments, reserve.method, zillmer_rate, tuple(moved)
            )


def resolve(job: Job, sensitivities: bool = True) -> Resolved:
    """Read the tables, build the contracts and generate the scenarios."""
    layout, library = layout_of(job), Library()
    if not sensitivities:
        job = job.model_copy(update={"sensitivities": []})
    mortality = age_rates(job.mortality, "mortality", library)
    base = tuple(_contract(name, one, mortality, library) for name, one in job.products.items())
    shocks = [Sensitivity(name="base", per_policy=True), *job.sensitivities]
    contracts = []
    for shock in shocks:
        other = shock.mortality and age_rates(shock.mortality, "sensitivities.mortality", library)
        contracts.append(tuple(_shocked(one, shock, mortality, other or mortality) for one in base))
    months = 12 * max(1, *(int(c.mortality.years_covered.max()) for own in contracts for c in own))
    blocks = {repr(one): one for one in (shock.rates or job.rates for shock in shocks)}
    simulated = sum(one.scenarios for one in blocks.values() if isinstance(one, Simulated))
    require_room(simulated, months, f"{job._file}: rates.scenarios")
    sets = {}
    for key, block in blocks.items():
        where = "rates" if block == job.rates else "sensitivities.rates"
        sets[key, 0.0] = scenario_set(block, where, job._file, months, library)
    assumptions = []
    for shock, own in zip(shocks, contracts, strict=True):
        key, shift = repr(shock.rates or job.rates), shock.rate_shift
        scenarios = sets.setdefault((key, shift), replace(sets[key, 0.0], shift=shift))
        assumptions.append(Assumptions(shock.name, own, scenarios, shock.per_policy))
    warnings = [*library.warnings, *(text for one in job.sensitivities for text in _idle(one, job))]
    warnings += _large_multiples(job)
    fingerprints = tuple(library.fingerprints.values())
    return Resolved(job, layout, tuple(assumptions), fingerprints, tuple(dict.fromkeys(warnings)))


def file_readings(job: Job) -> Iterator[Callable[[], object]]:
    """Each block's reading of its files, apart, so that one bad file need not hide the next."""
    library = Library()
    for where, block in table_blocks(job):
        if block.table is not None:
            yield partial(age_rates, block, where, library)
        for name, table in (block.tables or {}).items():
            alone = block.model_copy(update={"tables": {name: table}})
            yield partial(age_rates, alone, where, library)
    shocked = (("sensitivities.rates", one.rates) for one in job.sensitivities if one.rates)
    for where, rates in [("rates", job.rates), *shocked]:
        if getattr(rates, "file", None):
            yield partial(scenario_set, rates, where, job._file, 12, library)


def _contract(name: str, product: Product, mortality: AgeRates, library: Library) -> Contract:
    if product.mortality is not None:
        mortality = age_rates(product.mortality, f"products.{name}.mortality", library)
    death_benefit = product.death_benefit or [float(product.kind != "pure_endowment")]
    causes = [Cause("death", mortality, tuple(death_benefit), product.refund.get("death", 0.0))]
    for cause, block in product.decrements.items():
        rates: AgeRates | PolicyYearRates
        if block.rate is not None:
            rates = PolicyYearRates(tuple(block.rate), block.multiplier)
        else:
            rates = age_rates(block, f"products.{name}.decrements.{cause}", library)
        causes.append(Cause(cause, rates, tuple(block.benefit), product.refund.get(cause, 0.0)))
    maturity = product.maturity_benefit
    expenses = {**product.expenses.model_dump(), "commission": tuple(product.expenses.commission)}
    return Contract(
        name=name,
        whole_life=product.kind == "whole_life",
        causes=tuple(causes),
        maturity_benefit=float("endowment" in str(product.kind)) if maturity is None else maturity,
        maturity_refund=product.refund.get("maturity", 0.0),
        survival_benefit=tuple(product.survival_benefit),
        benefit_timing=product.benefit_timing,
        arrears=product.premium_timing == "arrears",
        combine=product.combine,
        fractional=product.fractional,
        expenses=Expenses(**expenses),
    )


def _shocked(contract: Contract, shock: Sensitivity, old: AgeRates, new: AgeRates) -> Contract:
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


def _large_multiples(job: Job) -> Iterator[str]:
    """Warnings about multiples that look like percentages."""
    multiples = {"mortality.multiplier": job.mortality.multiplier}
    for shock in job.sensitivities:
        factors = shock.mortality_multiplier, shock.expense_multiplier
        multiples[f"A multiplier of '{shock.name}'"] = max(
            *factors, *shock.decrement_multiplier.values()
        )
    for name, product in job.products.items():
        benefits = [
            *(product.death_benefit or ()),
            product.maturity_benefit or 0,
            *product.survival_benefit,
        ]
        benefits += [one for block in product.decrements.values() for one in block.benefit]
        multiples[f"A benefit or refund of '{name}'"] = max(*benefits, *product.refund.values())
    for what, multiple in multiples.items():
        if multiple >= 10:
            yield f"{what} is {multiple:g}. It is a multiple, not per cent: write 1.1 for 110%."


def _idle(shock: Sensitivity, job: Job) -> Iterator[str]:
    """Warnings about parts of a sensitivity that cannot do what they seem to."""
    name, products = f"Sensitivity '{shock.name}'", job.products.values()
    idle = []
    if shock.expense_multiplier != 1:
        costs = (one.expenses for one in products)
        if not any(one.initial or one.initial_sum_assured or one.maintenance for one in costs):
            idle.append("expense_multiplier, as no product has initial or maintenance expenses")
        elif job.reserve.method != "gross_premium":
            idle.append(f"expense_multiplier, as the {job.reserve.method} reserve has no expenses")
    for cause, factor in shock.decrement_multiplier.items():
        blocks = [one.decrements[cause] for one in products if cause in one.decrements]
        if factor != 1 and not any(one.rate is None or any(one.rate) for one in blocks):
            idle.append(f"decrement_multiplier, as every {cause} rate is 0")
    for part in idle:
        yield f"{name} can change nothing through {part}."
    factors = [
        shock.mortality_multiplier,
        shock.expense_multiplier,
        *shock.decrement_multiplier.values(),
    ]
    same = shock.rates in (None, job.rates) and shock.mortality in (None, job.mortality)
    if same and shock.rate_shift == 0 and set(factors) == {1}:
        yield f"{name} can change nothing: its assumptions are those of the base."
    if isinstance(shock.rates, Simulated) and isinstance(job.rates, Simulated):
        own, base = ((one.seed, one.scenarios) for one in (shock.rates, job.rates))
        if own != base:
            yield (
                f"{name} has another seed or number of scenarios than [rates], so it does not use "
                "the same random numbers."
            )
