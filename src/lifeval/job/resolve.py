"""Resolving a job, once, into the bases that it is valued on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from lifeval.contracts.reserves import Method
from lifeval.inputs.library import Library
from lifeval.inputs.rates.scenario_files import require_room
from lifeval.job.age_rates import age_rates
from lifeval.job.assumptions import Simulated
from lifeval.job.contracts import contract_of, shocked, table_of
from lifeval.job.job_warnings import job_warnings
from lifeval.job.layout import layout_of, schedule_files, table_blocks
from lifeval.job.markets import Markets, fund_file
from lifeval.job.models import Job
from lifeval.job.rates import scenario_set
from lifeval.job.shocks import Sensitivity
from lifeval.rates.economy import Economy
from lifeval.rates.scenarios import BASIS_POINT, ScenarioSet
from lifeval.valuation.basis import Assumptions, Basis, Valuation, needs_paths
from lifeval.valuation.shocks import Grid, Shocks
from lifeval.valuation.totals import GroupLimit


@dataclass(frozen=True, eq=False)
class Resolved(Valuation):
    """A job with every assumption file read."""

    job: Job
    files: dict[str, dict[str, Any]]
    warnings: tuple[str, ...]

    @property
    def group_limit(self) -> GroupLimit:
        return group_limit(self.job)

    @property
    def on_paths(self) -> tuple[bool, ...]:
        """For each product, whether the paths evaluator values it."""
        one_scenario = all(basis.scenarios.count == 1 for basis in self.assumptions)
        return tuple(needs_paths(each, one_scenario) for each in self.assumptions[0].contracts)

    def bases(
        self, bumped: bool = False, simulated: bool = False, variance: bool = True
    ) -> Iterator[Basis]:
        """Each basis as the engine takes it. `bumped` adds what a DV01 needs where the flows move
        with the rates, and `simulated` what drawing lifetimes needs."""
        method = self.method
        responds = any(contract.responds for contract in self.assumptions[0].contracts)
        bumps = (BASIS_POINT, -BASIS_POINT) if bumped and (method.reprices or responds) else ()
        economy_of = partial(Economy.of, spread=self.spread, walked=simulated or any(self.on_paths))
        known: dict[ScenarioSet, list[Economy]] = {}
        for basis in self.assumptions:
            scenarios = basis.scenarios
            if scenarios not in known:
                moved = [economy_of(scenarios.bumped(bump), variance=False) for bump in bumps]
                known[scenarios] = [economy_of(scenarios, variance=variance), *moved]
            economy, *moved = known[scenarios]
            yield Basis(
                basis.name,
                basis.contracts,
                self.on_paths,
                economy,
                method,
                tuple(moved),
                basis.move,
            )


def resolve(job: Job, sensitivities: bool = True) -> Resolved:
    """Read the tables, build the contracts and generate the scenarios."""
    layout, library = layout_of(job), Library()
    if not sensitivities:
        job = job.model_copy(update={"sensitivities": [], "grids": [], "booked": None})
    mortality = age_rates(job.mortality, "mortality", library)
    base = tuple(contract_of(name, one, mortality, library) for name, one in job.products.items())
    shocks = [Sensitivity(name="base", per_policy=True), *job.sensitivities]
    contracts = []
    for shock in shocks:
        other = shock.mortality and age_rates(shock.mortality, "sensitivities.mortality", library)
        contracts.append(tuple(shocked(one, shock, mortality, other or mortality) for one in base))
    months = 12 * max(1, *(int(c.mortality.years_covered.max()) for own in contracts for c in own))
    blocks = {repr(one): one for _, one in job.rate_blocks()}
    simulated = sum(one.scenarios for one in blocks.values() if isinstance(one, Simulated))
    require_room(simulated, months, f"{job._file}: rates.scenarios")
    markets = Markets(job, months, library)
    assumptions = [
        Assumptions(
            shock.name, own, markets.scenarios(shock), shock.per_policy, markets.move(shock)
        )
        for shock, own in zip(shocks, contracts, strict=True)
    ]
    warnings = [*library.warnings, *job_warnings(job)]
    method = Method(job.reserve.method, job.reserve.zillmer_rate or 0.0)
    valuation = layout, tuple(assumptions), method, tuple(job.risk.levels), _shocks(job)
    return Resolved(*valuation, job, library.fingerprints, tuple(dict.fromkeys(warnings)))


def group_limit(job: Job) -> GroupLimit:
    points = sum(grid.points for grid in job.grids) + 2 * len(job.risk.key_rates)
    return GroupLimit(len(job.basis_names), points)


def _shocks(job: Job) -> Shocks:
    grids = (
        Grid(
            grid.name,
            tuple(grid.rate_shift),
            tuple(grid.mortality_multiplier),
            tuple(grid.expense_multiplier),
            tuple((name, tuple(axis)) for name, axis in grid.decrement_multiplier.items()),
        )
        for grid in job.grids
    )
    return Shocks(tuple(grids), tuple(job.risk.key_rates))


def file_readings(job: Job) -> Iterator[Callable[[], object]]:
    """Each block's reading of its files, apart, so that one bad file need not hide the next."""
    library = Library()
    for where, block in table_blocks(job):
        if block.table is not None:
            yield partial(age_rates, block, where, library)
        for name, table in (block.tables or {}).items():
            alone = block.model_copy(update={"tables": {name: table}})
            yield partial(age_rates, alone, where, library)
    for where, schedule in schedule_files(job):
        yield partial(table_of, schedule, where, library)
    for name, fund in job.funds.items():
        if fund.file is not None:
            yield partial(fund_file, name, fund, 12, library)
    for where, rates in job.rate_blocks():
        if getattr(rates, "file", None):
            yield partial(scenario_set, rates, where, job._file, 12, library)
