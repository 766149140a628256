"""Valid jobs that may not say what was meant."""

from collections.abc import Iterator
from typing import Any

from lifeval.job.assumptions import Simulated
from lifeval.job.layout import column_name, table_blocks
from lifeval.job.markets import seed_and_count
from lifeval.job.models import Job
from lifeval.job.products import Product
from lifeval.job.schedules import listed
from lifeval.job.shocks import Sensitivity
from lifeval.results.schema import BOOKED_COLUMNS, CASHFLOW_COLUMNS, POLICY_COLUMNS, TOTAL_COLUMNS
from lifeval.warning_codes import coded_warning

# No market that these policies are sold in pays this much, nor does a cost grow so fast.
_HIGH_RATE = 0.3
MONEY_KEYS = "initial", "maintenance", "admin", "retention", "capacity", "exchange_rate"


def job_warnings(job: Job) -> Iterator[str]:
    for kind, shock in job.shocks:
        yield from _idle_parts(f"{kind.capitalize()} '{shock.name}'", shock, job)
    yield from _large_multiples(job)
    yield from _high_rates(job)
    yield from _group_cases(job)
    for name, values in _lists(job):
        yield from _decimal_commas(name, values)
    yield from _thousands_dots(job)
    for name, product in job.products.items():
        yield from _repeating_payout(name, product)


def _group_cases(job: Job) -> Iterator[str]:
    results = {"basis", *POLICY_COLUMNS, *TOTAL_COLUMNS, *CASHFLOW_COLUMNS}
    results.update(BOOKED_COLUMNS if job.booked else ())
    for name in map(column_name, job.group_by):
        if name not in results and name.lower() in results:
            yield coded_warning(
                "group_column_case",
                f"The group column '{name}' differs from the result column '{name.lower()}' only "
                "by case, which SQL engines ignore. Group by another name, and map it in "
                f'[columns]: {name.lower()}_group = "{name}".',
            )


def _lists(job: Job) -> Iterator[tuple[str, list[float]]]:
    for name, product in job.products.items():
        for key, given in product.schedules():
            yield f"products.{name}.{key}", listed(given)
    for sensitivity in job.sensitivities:
        if isinstance(sensitivity.rate_shift, list):
            yield f"The rate_shift of '{sensitivity.name}'", sensitivity.rate_shift


def _decimal_commas(name: str, values: list[float]) -> Iterator[str]:
    """[0,0, 0,1] is four whole numbers: units in the odd places, and their decimals in the even."""
    units, decimals = values[::2], values[1::2]
    if len(values) % 2 or any(value % 1 for value in values) or not any(decimals):
        return
    waiting_period = (
        values == sorted(values) and max(values) == 1 and (len(values) == 2 or any(units))
    )
    if (
        max(units) <= 1
        and not (waiting_period and name.endswith("death_benefit"))
        and values != [1] * len(values)
    ):
        meant = ", ".join(f"{a:.0f}.{b:.0f}" for a, b in zip(units[:4], decimals, strict=False))
        text = f"{name} has {len(values)} whole numbers. If its commas are decimal marks, write"
        yield coded_warning("decimal_comma", f"{text} points: [{meant}{', …' * (len(units) > 4)}].")


def _thousands_dots(job: Job) -> Iterator[str]:
    """TOML reads 120.000 as 120, so the job's own text is searched."""
    blocks: dict[str, Any] = {f"currencies.{name}": one for name, one in job.currencies.items()}
    for name, product in job.products.items():
        for key in ("expenses", "account", "reinsurance"):
            blocks[f"products.{name}.{key}"] = getattr(product, key)
    for where, block in blocks.items():
        for (key, amount), written in job._three_decimals.items():
            if key in MONEY_KEYS and getattr(block, key, None) == amount:
                text = f"{where}.{key} is written {written}, which is {amount:g}. For thousands,"
                yield coded_warning("thousands_dot", f"{text} write {written.replace('.', '')}.")


def _repeating_payout(name: str, product: Product) -> Iterator[str]:
    values = product.survival_benefit
    if isinstance(values, list) and len(values) > 1 and values[-1] > 0 == values[-2]:
        yield coded_warning(
            "repeating_payout",
            f"products.{name}.survival_benefit ends in a payout of {values[-1]:g}, so that is paid "
            f"in every year from year {len(values)}. To pay it once, end the list with 0.0; to pay "
            "it every year, write it twice.",
        )


def _high_rates(job: Job) -> Iterator[str]:
    rates: dict[str, Any] = {}
    blocks = {
        "rates": job.rates,
        **{f"'{each.name}' rates": each.rates for each in job.sensitivities},
        **{f"currencies.{name}.rates": each.rates for name, each in job.currencies.items()},
    }
    for name, block in blocks.items():
        for key in ("rate", "r0", "mean", "spot", "forward", "spread"):
            rates[f"{name}.{key}"] = getattr(block, key, None)
        if tail := getattr(block, "extrapolate", None):
            rates[f"{name}.extrapolate.ultimate_forward"] = tail.ultimate_forward
    rates |= {f"funds.{name}.growth": fund.growth for name, fund in job.funds.items()}
    for name, product in job.products.items():
        rates[f"products.{name}.account.fee"] = (
            product.account and listed(product.account.fee)
        ) or None
        rates[f"products.{name}.expenses.inflation"] = product.expenses.inflation
        rates[f"products.{name}.income.growth"] = product.income and product.income.growth
        rates[f"products.{name}.bonus.technical_rate"] = (
            product.bonus and product.bonus.technical_rate
        )
        for cause, decrement in product.decrements.items():
            key = f"products.{name}.decrements.{cause}.dynamic.reference"
            rates[key] = decrement.dynamic and decrement.dynamic.reference
    for name, given in rates.items():
        if (rate := max(given) if isinstance(given, list) else given or 0) >= _HIGH_RATE:
            text = f"{name} is {rate:g}, which is {rate:.0%} a year. Rates are decimals: write"
            yield coded_warning("high_rate", f"{text} {rate / 10:g} for {10 * rate:g}%.")


def _factors(sensitivity: Sensitivity, job: Job) -> list[float]:
    shocks = map(sensitivity.multipliers, job.products)
    market = [one.exchange_multiplier for one in (sensitivity.currencies or {}).values()]
    market += [] if sensitivity.account_multiplier is None else [sensitivity.account_multiplier]
    return market + [
        factor
        for shock in shocks
        for factor in (
            shock.mortality_multiplier,
            shock.expense_multiplier,
            *shock.decrement_multiplier.values(),
        )
    ]


def _large_multiples(job: Job) -> Iterator[str]:
    """Multiples that look like percentages."""
    multiples = [(f"{where}.multiplier", block.multiplier) for where, block in table_blocks(job)]
    for _, sensitivity in job.shocks:
        multiples.append((f"A multiplier of '{sensitivity.name}'", max(_factors(sensitivity, job))))
    for name, product in job.products.items():
        benefits = [
            product.maturity_benefit or 0,
            product.account.guarantee if product.account else 0,
        ]
        for _, given in product.schedules():
            benefits += listed(given)
        multiples.append((f"A benefit or refund of '{name}'", max(benefits)))
    for what, multiple in multiples:
        if multiple >= 10:
            text = f"{what} is {multiple:g}. It is a multiple, not per cent: write 1.1 for 110%."
            yield coded_warning("large_multiple", text)


def _idle_parts(name: str, shock: Sensitivity, job: Job) -> Iterator[str]:
    """Parts of a sensitivity that cannot do what they seem to."""
    products = job.products.values()
    idle = []
    if shock.expense_multiplier != 1:
        costs = (product.expenses for product in products)
        if not any(cost.initial or cost.initial_sum_assured or cost.maintenance for cost in costs):
            idle.append("expense_multiplier, as no product has initial or maintenance expenses")
        elif job.reserve.method != "gross_premium":
            idle.append(f"expense_multiplier, as the {job.reserve.method} reserve has no expenses")
    for cause, factor in shock.decrement_multiplier.items():
        rates = [each.decrements[cause].rate for each in products if cause in each.decrements]
        if factor != 1 and all(isinstance(rate, list) and not any(rate) for rate in rates):
            idle.append(f"decrement_multiplier, as every {cause} rate is 0")
    if shock.account_multiplier is not None and not job.has_accounts:
        idle.append("account_multiplier, as no product has an account")
    for part in idle:
        yield coded_warning("idle_sensitivity", f"{name} can change nothing through {part}.")
    same = shock.rates in (None, job.rates) and shock.mortality in (None, job.mortality)
    shifts = [
        shock.rate_shift,
        *(one.rate_shift or [] for one in (shock.currencies or {}).values()),
    ]
    unshifted = all(isinstance(shift, list) and not any(shift) for shift in shifts)
    if same and unshifted and set(_factors(shock, job)) == {1}:
        text = f"{name} can change nothing: its assumptions are those of the base."
        yield coded_warning("idle_sensitivity", text)
    drawn = isinstance(shock.rates, Simulated) and isinstance(job.rates, Simulated)
    own, base = map(seed_and_count, (shock.rates or job.rates, job.rates))
    if own != base and (drawn or job.draws_funds):
        yield coded_warning(
            "other_random_numbers",
            f"{name} has another seed or number of scenarios than [rates], so it does not use "
            "the same random numbers.",
        )
