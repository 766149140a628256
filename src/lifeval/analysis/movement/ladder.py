"""The bases that lead from the old assumptions to the new, a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from lifeval.contracts.contract import Contract
from lifeval.job.assumptions import Flat
from lifeval.job.models import Job
from lifeval.job.resolve import Resolved
from lifeval.rates.economy import Economy
from lifeval.rates.scenarios import ScenarioSet
from lifeval.valuation.basis import Basis, needs_paths
from lifeval.valuation.rolling import forward_scenarios, with_inflation

BLOCKS = "mortality", "decrements", "expense_assumptions", "products", "rates"


@dataclass(frozen=True, eq=False)
class Rung:
    """The assumptions after one step, for the new job's products.

    Until the rates are replaced, premiums are calculated on `pricing`, as the old run did, while
    reserves are on its forward rates. `changed` says which products the step can move, and
    `restated` for which of those a setting changed, and not only the date.
    """

    step: str
    basis: Basis
    pricing: Basis
    issue_year: int
    daily: bool
    changed: tuple[bool, ...]
    restated: tuple[bool, ...]


def _with_mortality(contract: Contract, new: Contract) -> Contract:
    death, *others = contract.causes
    return replace(contract, causes=(replace(death, rates=new.mortality), *others))


def _with_decrements(contract: Contract, new: Contract) -> Contract:
    """The new rates. A decrement that is itself new brings its benefit with it."""
    old = {cause.name: cause for cause in contract.causes}
    others = [
        replace(old.get(cause.name, cause), rates=cause.rates, dynamic=cause.dynamic)
        for cause in new.causes[1:]
    ]
    return replace(contract, causes=(contract.causes[0], *others))


_REPLACE: dict[str, Callable[[Contract, Contract], Contract]] = {
    "mortality": _with_mortality,
    "decrements": _with_decrements,
    "expense_assumptions": lambda contract, new: replace(contract, expenses=new.expenses),
    "products": lambda _, new: new,
    "rates": lambda _, new: new,
}


def _contents(value: Any, resolved: Resolved) -> Any:
    """Part of a job, with each file named by its digest: a kept copy is the same table."""
    if isinstance(value, dict):
        return {key: _contents(part, resolved) for key, part in value.items()}
    if isinstance(value, list):
        return [_contents(part, resolved) for part in value]
    return resolved.files.get(value, {}).get("sha256", value) if isinstance(value, str) else value


def _inputs(resolved: Resolved, name: str, months_on: float) -> dict[str, Any]:
    """What each block says for one product, as it stands `months_on` after its valuation date."""
    job: Job = resolved.job
    product, mortality = (
        job.products[name].model_dump(),
        job.products[name].mortality or job.mortality,
    )
    decrements, expenses = product.pop("decrements"), product.pop("expenses")
    benefits = {cause: block.pop("benefit") for cause, block in decrements.items()}
    del product["mortality"], product["floors"], product["reinsurance"], product["investment"]
    markets = [job.rates, *(job.currencies[name].rates for name in sorted(job.currencies))]
    funds = dict(job.funds) if product["account"] else {}
    timeless = all(isinstance(one, Flat) for one in markets) and not job.draws_funds
    timeless &= not any(fund.file for fund in funds.values())
    blocks = {
        "mortality": [
            mortality.model_dump(),
            mortality.improvement and resolved.layout.pricing_year,
        ],
        "decrements": [list(decrements), decrements],
        "expense_assumptions": [
            expenses,
            expenses["maintenance"] and expenses["inflation"] and months_on,
        ],
        "products": [product, benefits, job.reserve.model_dump(), job.time_in_force],
        "rates": [
            [block.model_dump() for block in markets],
            {name: fund.model_dump() for name, fund in funds.items()},
            0 if timeless else months_on,
        ],
    }
    return dict(_contents(blocks, resolved))


def _basis(contracts: tuple[Contract, ...], economy: Economy, like: Basis) -> Basis:
    alone = economy.scenarios is not None and economy.scenarios.count == 1
    on_paths = tuple(needs_paths(contract, alone) for contract in contracts)
    return Basis("base", contracts, on_paths, economy, like.method)


def _in_new_order(scenarios: ScenarioSet, old: Resolved, new: Resolved) -> ScenarioSet:
    """With the new job's currencies and funds. One that the old job lacks has its new terms."""
    latest = new.assumptions[0].scenarios
    names = [
        (list(side.job.currencies), side.layout.funds, side.job.has_accounts) for side in (old, new)
    ]
    if names[0] == names[1]:
        return scenarios
    known = dict(zip(old.job.currencies, scenarios.foreign, strict=True))
    foreign = [
        known.get(name, one) for name, one in zip(new.job.currencies, latest.foreign, strict=True)
    ]
    earlier = dict(zip(old.layout.funds, scenarios.funds, strict=False))
    funds = tuple(
        earlier.get(name) or fund.on_mean_curve(latest.factors())
        for name, fund in zip(new.layout.funds, latest.funds, strict=False)
    )
    foreign = [one if one in latest.foreign else replace(one, funds=funds) for one in foreign]
    return replace(scenarios, funds=funds, foreign=tuple(foreign))


def ladder(
    old: Resolved, new: Resolved, bases: tuple[Basis, Basis], months: float
) -> tuple[Basis, tuple[Rung, ...]]:
    """The old basis as it foresaw the new date, and the rungs from `policy_changes` to `rates`.

    `bases` are the two base bases. A product that the old job lacks has its new terms throughout.
    """
    contracts = [*old.assumptions[0].contracts, *new.assumptions[0].contracts]
    walked = any(needs_paths(contract, one_scenario=True) for contract in contracts)
    economy = cache(
        partial(Economy.of, spread=old.spread or new.spread, walked=walked, variance=False)
    )
    then = now = old.assumptions[0].scenarios
    if months and (then.foreign or then.funds or not isinstance(old.job.rates, Flat)):
        now = forward_scenarios(then, months)
    foreseen = tuple(with_inflation(contract, months) for contract in bases[0].contracts)
    economies = economy(_in_new_order(then, old, new)), economy(_in_new_order(now, old, new))
    return _basis(foreseen, economy(now), bases[0]), tuple(
        _rungs(old, new, bases, economies, months)
    )


def _rungs(
    old: Resolved,
    new: Resolved,
    bases: tuple[Basis, Basis],
    economies: tuple[Economy, Economy],
    months: float,
) -> Iterator[Rung]:
    earlier, target = {each.name: each for each in bases[0].contracts}, bases[1].contracts
    pricing = tuple(earlier.get(each.name, each) for each in target)
    valued = tuple(with_inflation(each, months * (each.name in earlier)) for each in pricing)

    def differ(step: str, months_on: float) -> tuple[bool, ...]:
        return tuple(
            _inputs(old, each.name, months_on)[step] != _inputs(new, each.name, 0)[step]
            if each.name in earlier
            else step in ("products", "rates")
            for each in target
        )

    changed = restated = (True,) * len(target)
    year, source = old.layout.pricing_year, (old, bases[0])
    for step in ("policy_changes", *BLOCKS):
        if step in BLOCKS:
            pricing, valued = (
                tuple(map(_REPLACE[step], each, target)) for each in (pricing, valued)
            )
            changed, restated, year = differ(step, months), differ(step, 0), new.layout.pricing_year
        source = (new, bases[1]) if step == "products" else source
        then, now = economies
        basis, priced = _basis(valued, now, source[1]), _basis(pricing, then, source[1])
        basis, priced = (bases[1], bases[1]) if step == "rates" else (basis, priced)
        yield Rung(step, basis, priced, year, source[0].layout.daily, changed, restated)
