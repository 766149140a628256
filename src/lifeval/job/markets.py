"""The scenarios of every currency and fund, paired by number."""

import hashlib
from dataclasses import replace

import numpy as np

from lifeval.arrays import Ints
from lifeval.contracts.shocks import MarketMove
from lifeval.errors import InputError
from lifeval.inputs.library import Library
from lifeval.inputs.rates.scenario_files import read_fund, require_room
from lifeval.job import accounts
from lifeval.job.assumptions import Rates, Simulated
from lifeval.job.contracts import rate_shifts
from lifeval.job.models import Job
from lifeval.job.rates import scenario_set
from lifeval.job.shocks import Sensitivity
from lifeval.rates.funds import Fund
from lifeval.rates.scenarios import ScenarioSet

_USUAL_SCENARIOS = 1000
# A source of scenarios: its name, their count, and their numbers where it has its own.
_Source = tuple[str, int, Ints | None]


def _own_seed(seed: int, name: str) -> int:
    """So that two streams on one seed are independent."""
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:7])


def seed_and_count(block: Rates) -> tuple[int, int]:
    """Of the random numbers, where the rates or a fund draw any."""
    return 1 if block.seed is None else block.seed, block.scenarios or _USUAL_SCENARIOS


def fund_file(
    name: str, block: accounts.Fund, months: int, library: Library
) -> tuple[Fund, Ints | None]:
    assert block.file is not None
    return library.read(block.file, read_fund, block.options(f"funds.{name}"), months)


def _paired(sources: list[_Source]) -> _Source | None:
    """The one whose numbers serve all. A source of one scenario pairs with any."""
    several = sorted((one for one in sources if one[1] > 1), key=lambda one: one[2] is None)
    for name, count, numbers in several[1:]:
        first, most, known = several[0]
        if count != most:
            raise InputError(
                f"{name} has {count:,} scenarios, and {first} has {most:,}. Scenarios pair by "
                "number, so give each as many, or one."
            )
        if numbers is not None and known is not None and not np.array_equal(numbers, known):
            raise InputError(
                f"{name} numbers its scenarios otherwise than {first}. Make them agree."
            )
    return several[0] if several else None


class Markets:
    """It reads each of a job's files once, whatever the bases."""

    def __init__(self, job: Job, months: int, library: Library) -> None:
        self.job, self.months, self.library = job, months, library
        self.foreign = [self._foreign(name, one.rates) for name, one in job.currencies.items()]
        self.funds = job.funds if job.has_accounts else {}
        self.files = {
            n: fund_file(n, one, months, library) for n, one in self.funds.items() if one.file
        }
        self._sets: dict[object, ScenarioSet] = {}

    def _foreign(self, name: str, block: Rates) -> ScenarioSet:
        if isinstance(block, Simulated):
            block = block.model_copy(update={"seed": _own_seed(block.seed, f"currency {name}")})
        where = f"currencies.{name}.rates"
        return scenario_set(block, where, self.job._file, self.months, self.library)

    def scenarios(self, shock: Sensitivity) -> ScenarioSet:
        """Bases with equal rates and shifts get one object."""
        block = shock.rates or self.job.rates
        if repr(block) not in self._sets:
            self._sets[repr(block)] = self._joint(block)
        joint = self._sets[repr(block)]
        own = (shock.in_currency(name).rate_shift for name in self.job.currencies)
        shifts = tuple(
            rate_shifts(given or shock.rate_shift, one.months, self.library)
            for given, one in zip((None, *own), joint.currencies, strict=True)
        )
        home, *foreign = (
            replace(s, shift=by) for s, by in zip(joint.currencies, shifts, strict=True)
        )
        return self._sets.setdefault((repr(block), shifts), replace(home, foreign=tuple(foreign)))

    def move(self, shock: Sensitivity) -> MarketMove | None:
        exchange = (
            1.0,
            *(shock.in_currency(name).exchange_multiplier for name in self.job.currencies),
        )
        units = 1.0 if shock.account_multiplier is None else shock.account_multiplier
        return None if {units, *exchange} == {1} else MarketMove(units, exchange)

    def _joint(self, block: Rates) -> ScenarioSet:
        job = self.job
        where = "rates" if block == job.rates else "sensitivities.rates"
        sets = [scenario_set(block, where, job._file, self.months, self.library), *self.foreign]
        sources: list[_Source] = [(one.source, one.count, one.labels) for one in sets]
        sources += [
            (fund.source, len(fund.returns), numbers) for fund, numbers in self.files.values()
        ]
        sources += [(f"{job._file}: {where}.scenarios", block.scenarios or 1, None)]
        seed, drawn = seed_and_count(block)
        alone = drawn if job.draws_funds else block.scenarios or 1
        _, count, numbers = _paired(sources) or ("", alone, sets[0].labels if alone == 1 else None)
        funds = self._funds(count, seed)
        home, *foreign = (
            replace(one, funds=funds, labels=numbers)
            if one.count == count
            else replace(
                one,
                discount=np.broadcast_to(one.discount, (count, one.months + 1)),
                funds=funds,
                labels=numbers,
            )
            for one in sets
        )
        return replace(home, foreign=tuple(foreign))

    def _funds(self, count: int, seed: int) -> tuple[Fund, ...]:
        normals, funds = np.zeros((1, self.months)), []
        if self.job.draws_funds:
            require_room(count * (1 + len(self.funds)), self.months, f"{self.job._file}: funds")
            # A month at a time, so that a longer table leaves the earlier draws as they are.
            random = np.random.default_rng(_own_seed(seed, "funds"))
            normals = random.standard_normal((self.months, count)).T
        for name, block in self.funds.items():
            source = f"{self.job._file}: funds.{name}"
            if block.volatility is not None:
                funds.append(Fund.lognormal(source, block.volatility, normals))
            elif block.growth is not None:
                funds.append(Fund.fixed(source, block.growth, self.months))
            else:
                funds.append(self.files[name][0])
        return tuple(funds)
