"""The shocks under which only the reserve is wanted: those of grids and of key rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from lifeval.arrays import Floats
from lifeval.contracts.shocks import Multiples
from lifeval.rates.scenarios import BASIS_POINT

Shift = tuple[float, ...]
_NONE = Multiples()


@dataclass(frozen=True)
class Shock:
    """`shift` is by year from the valuation date, and its last entry repeats."""

    shift: Shift = (0.0,)
    multiples: Multiples = _NONE

    @property
    def of_rates_alone(self) -> bool:
        return self.multiples == _NONE


@dataclass(frozen=True)
class Grid:
    """The values of each axis. `decrements` has one for each name."""

    name: str
    rate_shift: tuple[float, ...]
    mortality: tuple[float, ...]
    expenses: tuple[float, ...]
    decrements: tuple[tuple[str, tuple[float, ...]], ...]

    def shocks(self) -> Iterator[Shock]:
        """Every combination."""
        names, axes = [name for name, _ in self.decrements], [axis for _, axis in self.decrements]
        every = product(self.rate_shift, self.mortality, self.expenses, *axes)
        for shift, mortality, expenses, *factors in every:
            moved = sorted(pair for pair in zip(names, factors, strict=True) if pair[1] != 1)
            yield Shock((shift,), Multiples(mortality, tuple(moved), expenses))


@dataclass(frozen=True)
class KeyRate:
    """The forward rates between two years from the valuation date, or with None onwards."""

    from_year: int
    to_year: int | None

    def shock(self, size: float) -> Shock:
        within = (size,) if self.to_year is None else (size,) * (self.to_year - self.from_year)
        return Shock((0.0,) * self.from_year + within + (0.0,) * (self.to_year is not None))

    @property
    def down_and_up(self) -> tuple[Shock, Shock]:
        return self.shock(-BASIS_POINT), self.shock(BASIS_POINT)


@dataclass(frozen=True, eq=False)
class Shocks:
    """A job's grids, and the years that part its key rates."""

    grids: tuple[Grid, ...] = ()
    key_years: tuple[int, ...] = ()

    @property
    def key_rates(self) -> list[KeyRate]:
        ends = [0, *self.key_years, None] if self.key_years else []
        return [KeyRate(start or 0, end) for start, end in pairwise(ends)]

    @cached_property
    def points(self) -> list[Shock]:
        """Each distinct one, and no shock at all. Those that share their exits are neighbours."""
        found = {shock for grid in self.grids for shock in grid.shocks()}
        found.update(shock for key_rate in self.key_rates for shock in key_rate.down_and_up)

        def order(shock: Shock) -> tuple[object, ...]:
            multiples = shock.multiples
            return multiples.mortality, multiples.decrements, shock.shift, multiples.expenses

        return sorted({Shock(), *found}, key=order) if found else []

    @cached_property
    def shifts(self) -> dict[Shift, int]:
        """A number for each distinct shift."""
        distinct = dict.fromkeys(point.shift for point in self.points)
        return {shift: number for number, shift in enumerate(distinct)}


@dataclass(frozen=True, eq=False)
class MeanFactors:
    """`values[currency][row[shift]]` is the base scenarios' `Economy.mean` under that shift."""

    row: Mapping[Shift, int]
    values: tuple[Floats, ...]

    def of(self, shock: Shock, currency: int) -> Floats:
        return np.asarray(self.values[currency][self.row[shock.shift]])
