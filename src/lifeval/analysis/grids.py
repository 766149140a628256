"""The whole book's grids and key rates, from a result's tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lifeval.arrays import Floats
from lifeval.results.schema import result_name


@dataclass(frozen=True, eq=False)
class Axis:
    """`subject` is rates, mortality, expenses or a decrement."""

    subject: str
    values: Floats
    is_shift: bool = False

    @property
    def nearest_base(self) -> int:
        return int(abs(self.values - (0 if self.is_shift else 1)).argmin())


@dataclass(frozen=True, eq=False)
class BookGrid:
    """`change` has a dimension for each of `axes`, whose values rise. `held` are the other shocks,
    each at its one value."""

    name: str
    axes: list[Axis]
    change: Floats
    held: list[Axis]

    def slice(self, most_values: Sequence[int]) -> "BookGrid":
        """The first axes, at up to so many values each. The others are held nearest to the base."""
        kept, rest = self.axes[: len(most_values)], self.axes[len(most_values) :]
        places = [
            np.unique(np.linspace(0, len(axis.values) - 1, most).round().astype(int))
            for axis, most in zip(kept, most_values, strict=False)
        ]
        base = [np.array([axis.nearest_base]) for axis in rest]
        change = self.change[np.ix_(*places, *base)].reshape(list(map(len, places)))
        axes = [
            Axis(a.subject, a.values[at], a.is_shift) for a, at in zip(kept, places, strict=True)
        ]
        held = [Axis(one.subject, one.values[[one.nearest_base]], one.is_shift) for one in rest]
        return BookGrid(self.name, axes, change, [*held, *self.held])


def _axes(block: Mapping[str, Any]) -> Iterator[Axis]:
    """In the order in which `Grid.shocks` combines them."""
    yield Axis("rates", np.array(block["rate_shift"]), is_shift=True)
    yield Axis("mortality", np.array(block["mortality_multiplier"]))
    yield Axis("expenses", np.array(block["expense_multiplier"]))
    for name, values in block["decrement_multiplier"].items():
        yield Axis(name, np.array(values))


def book_grid(block: Mapping[str, Any], table: Any, group_by: Sequence[str]) -> BookGrid:
    """`block` is the grid's in the job, and `table` is grids.parquet."""
    rows = table.filter(pc.equal(table[result_name("grid", group_by)], block["name"]))
    axes = list(_axes(block))
    shape = [len(axis.values) for axis in axes]
    by_group = rows["reserve_change"].to_numpy().reshape(-1, *shape)
    change = by_group.sum(axis=0)[np.ix_(*(axis.values.argsort() for axis in axes))]
    axes = [Axis(axis.subject, np.sort(axis.values), axis.is_shift) for axis in axes]
    shocks = [axis for axis in axes if (axis.values != (0 if axis.is_shift else 1)).any()] or axes[
        :1
    ]
    varied = [axis for axis in shocks if len(axis.values) > 1] or shocks[:1]
    change = change.reshape([len(axis.values) for axis in varied])
    return BookGrid(block["name"], varied, change, [one for one in shocks if one not in varied])
