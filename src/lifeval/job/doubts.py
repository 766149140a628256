"""Valid jobs that may not say what was meant."""

from collections.abc import Iterator

from lifeval.job.assumptions import Simulated
from lifeval.job.models import Job, Sensitivity


def large_multiples(job: Job) -> Iterator[str]:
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


def idle_parts(shock: Sensitivity, job: Job) -> Iterator[str]:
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
