"""grids.parquet and key_rates.parquet, from each group's reserve under every shock."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Floats
from lifeval.errors import counted
from lifeval.results.schema import decrement_axis, result_name
from lifeval.valuation.basis import Valuation
from lifeval.valuation.shocks import Grid, Shock
from lifeval.warning_codes import coded_warning


class ShockTables:
    """`reserves` is `Shocks.points` × groups, and `base` each group's own."""

    def __init__(
        self, valuation: Valuation, keys: Mapping[str, Any], reserves: Floats, base: Floats
    ) -> None:
        self.shocks, self.keys, self.reserves, self.base = valuation.shocks, keys, reserves, base
        self.number = {shock: number for number, shock in enumerate(self.shocks.points)}
        contracts = valuation.assumptions[0].contracts
        self.decrements = dict.fromkeys(c.name for each in contracts for c in each.causes[1:])

    def tables(self) -> dict[str, Any]:
        """By file stem."""
        tables = {}
        if self.shocks.grids:
            tables["grids"] = pa.concat_tables(map(self._grid, self.shocks.grids))
        if self.shocks.key_rates:
            tables["key_rates"] = self._key_rates()
        return tables

    def warnings(self) -> Iterator[str]:
        lacking = np.isnan(self.reserves.sum(axis=1))
        named = {f"grid '{grid.name}'": list(grid.shocks()) for grid in self.shocks.grids}
        named["the key rates"] = [one for key in self.shocks.key_rates for one in key.down_and_up]
        for name, shocks in named.items():
            if points := sum(lacking[self.number[shock]] for shock in shocks):
                yield coded_warning(
                    "no_premium_can_pay",
                    f"At {counted(int(points), 'point')} of {name}, no net premium can pay the "
                    "benefits of some rows. The reserves of their groups are null there.",
                )

    def _change(self, shocks: list[Shock]) -> Floats:
        """Groups × shocks. Both sides are worked out alike, so that no shock is no change."""
        shocked = self.reserves[[self.number[shock] for shock in shocks]]
        return np.asarray(shocked - self.reserves[self.number[Shock()]]).T

    def _table(self, points: dict[str, Any], values: dict[str, Floats]) -> Any:
        """A row for each group and point. `values` are groups × points."""
        group, point = np.indices(next(iter(values.values())).shape).reshape(2, -1)
        columns = {name: column.take(point) for name, column in points.items()}
        columns |= {name: pa.array(one.ravel(), from_pandas=True) for name, one in values.items()}
        return pa.table(
            {name: key.take(group) for name, key in self.keys.items()}
            | {result_name(name, self.keys): column for name, column in columns.items()}
        )

    def _grid(self, grid: Grid) -> Any:
        shocks = list(grid.shocks())
        multiples, change = [shock.multiples for shock in shocks], self._change(shocks)
        axes = {
            "rate_shift": [shock.shift[0] for shock in shocks],
            "mortality_multiplier": [each.mortality for each in multiples],
            "expense_multiplier": [each.expenses for each in multiples],
        }
        for name in self.decrements:
            axes[decrement_axis(name)] = [dict(each.decrements).get(name, 1) for each in multiples]
        table = self._table(
            {name: pa.array(axis, pa.float64()) for name, axis in axes.items()},
            {"reserve": self.base[:, None] + change, "reserve_change": change},
        )
        return table.add_column(0, result_name("grid", self.keys), pa.repeat(grid.name, len(table)))

    def _key_rates(self) -> Any:
        bands = self.shocks.key_rates
        down, up = (self._change([band.down_and_up[side] for band in bands]) for side in (0, 1))
        years = {
            "from_year": pa.array([band.from_year for band in bands], pa.int64()),
            "to_year": pa.array([band.to_year for band in bands], pa.int64()),
        }
        return self._table(years, {"dv01": (down - up) / 2})
