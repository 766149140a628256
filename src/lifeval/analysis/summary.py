"""A run's figures as people read them, from its run.json and its small tables.

A result of the first release lacks the later keys and columns. They are None here.
"""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lifeval.analysis.grids import BookGrid, book_grid
from lifeval.arrays import Floats
from lifeval.contracts.names import TREATY_ACCOUNTS
from lifeval.rates.scenarios import ScenarioSet
from lifeval.results.schema import BOOKED_COLUMNS, TOTAL_COLUMNS, result_name
from lifeval.valuation.cashflows import dates_from
from lifeval.warning_codes import unaccepted

Row = dict[str, Any]


def _by_group(table: Any, keys: Sequence[str], names: Sequence[str]) -> list[Row]:
    """Group columns go under `keys`, so that every result column has its usual name."""
    return [
        {
            "keys": [row[key] for key in keys],
            **{name: row.get(result_name(name, keys)) for name in names},
        }
        for row in table.to_pylist()
    ]


def _with_differences(row: Row, priced: bool) -> Row:
    """With what is ceded and, if all its products are `priced`, the contract premium less the one
    calculated today."""
    if row["reserve_net"] is not None:
        ceded, deviation = row["reserve"] - row["reserve_net"], math.sqrt(row["variance_net"])
        row = {**row, "reserve_ceded": ceded, "standard_deviation_net": deviation}
    contract, calculated = row["contract_premium"], row["gross_premium"]
    gap = None if contract is None or calculated is None or not priced else contract - calculated
    percent = 100 * gap / calculated if gap is not None and calculated else None
    return {**row, "premium_gap": gap, "premium_gap_percent": percent}


@dataclass(frozen=True, eq=False)
class Summary:
    """`tables` are the result's, by file stem. Figures are of the base basis, but for `totals`."""

    manifest: Mapping[str, Any]
    tables: Mapping[str, Any]

    def base(self, name: str) -> Any:
        return self.tables[name].filter(pc.equal(self.tables[name]["basis"], "base"))

    @property
    def job(self) -> Row:
        return dict(self.manifest["job"])

    @property
    def currency(self) -> str | None:
        return self.job.get("currency")

    @property
    def warnings(self) -> list[str]:
        return unaccepted(self.manifest["warnings"], self.job.get("accept_warnings", ()))

    @property
    def scenarios(self) -> int:
        return int(self.manifest["bases"][0]["scenarios"])

    @property
    def stochastic(self) -> bool:
        """Whether the reserve differs from one interest scenario to the next."""
        return self.scenarios > 1 and bool(self.total["variance_rates"] > 0)

    @cached_property
    def group_by(self) -> list[str]:
        return group_columns(self.tables["summary"].column_names)

    @cached_property
    def totals(self) -> list[Row]:
        """One row for each basis."""
        absent = dict.fromkeys(TOTAL_COLUMNS)
        rows = self.tables["total"].to_pylist()
        return [_with_differences(absent | row, not self._unpriced) for row in rows]

    @cached_property
    def _unpriced(self) -> set[str]:
        """An account's premium is never calculated."""
        return {name for name, block in self.job["products"].items() if block.get("account")}

    @cached_property
    def total(self) -> Row:
        total = self.totals[0]
        parts = "rates", "decrements"
        return total | {
            f"standard_deviation_{part}": math.sqrt(total[f"variance_{part}"]) for part in parts
        }

    @property
    def levels(self) -> list[str]:
        """The endings of the columns of quantiles and tail means."""
        names = (name for name in self.total if name.startswith("quantile_"))
        return [name.removeprefix("quantile_") for name in names]

    @cached_property
    def groups(self) -> list[Row]:
        rows = _by_group(self.base("summary"), self.group_by, list(TOTAL_COLUMNS))

        def priced(row: Row) -> bool:
            if "product" not in self.group_by:
                return not self._unpriced
            return row["keys"][self.group_by.index("product")] not in self._unpriced

        return [_with_differences(row, priced(row)) for row in rows] if self.group_by else []

    @property
    def booked(self) -> Row | None:
        return self.manifest.get("booked")

    @property
    def booked_by(self) -> list[str]:
        return list(self.tables["booked"].column_names[: -len(BOOKED_COLUMNS)])

    @property
    def booked_groups(self) -> list[Row]:
        return _by_group(self.tables["booked"], self.booked_by, list(BOOKED_COLUMNS))

    @cached_property
    def grids(self) -> list[BookGrid]:
        blocks = self.job.get("grids", ())
        return [book_grid(block, self.tables["grids"], self.group_by) for block in blocks]

    @cached_property
    def key_rates(self) -> dict[tuple[int, int | None], Floats]:
        """Each group's DV01, for the years from one number to another."""
        if not (years := self.job["risk"].get("key_rates")):
            return {}
        by_group = self.tables["key_rates"]["dv01"].to_numpy().reshape(-1, len(years) + 1)
        return dict(zip(zip([0, *years], [*years, None], strict=True), by_group.T, strict=True))

    @property
    def products(self) -> dict[str, Row]:
        """The job's blocks; only those with policies, where the groups tell."""
        products: dict[str, Row] = self.job["products"]
        if "product" not in self.group_by:
            return products
        valued = {group["keys"][self.group_by.index("product")] for group in self.groups}
        return {name: block for name, block in products.items() if name in valued}

    @cached_property
    def years(self) -> list[Row]:
        """The book's expected cash flows in each 12 months. A cause that pays nothing is absent.

        A result that has no forecast gives the flows at months 0 to 11 as its first year.
        """
        source, keys = "forecast" if "forecast" in self.tables else "cashflows", self.group_by
        flows = self.base(source)
        stored = {name: name for name in flows.column_names if name not in keys}
        stored |= {
            name: stored.pop(f"{name}_result") for name in keys if f"{name}_result" in stored
        }
        month = flows["month"].to_numpy() - (source == "forecast")
        treaty = TREATY_ACCOUNTS if self.total["reserve_net"] is not None else ()
        causes = [name for name in stored if name.startswith("benefits_")]
        sums = {
            name: np.bincount(month // 12, flows[stored[name]].to_numpy())
            for name in ("premiums", *causes, "benefits", "commission", "expenses", *treaty)
            if name in stored
        }
        sums = {name: sum_ for name, sum_ in sums.items() if name not in causes or sum_.any()}
        sums["net_outgo"] = sums["benefits"] + sums["expenses"] - sums["premiums"]
        date = self.job.get("valuation_date") if "date" in stored else None
        starts = 12 * np.arange(len(sums["premiums"]))
        dates = dates_from(date and datetime.date.fromisoformat(date), starts).to_pylist()
        return [
            {
                "year": year + 1,
                "from": dates[year],
                **{name: float(values[year]) for name, values in sums.items()},
            }
            for year in range(len(starts))
        ]


def group_columns(summary_columns: Sequence[str]) -> list[str]:
    """They lie between two columns of summary.parquet whose names no group may take."""
    return list(summary_columns[1 : summary_columns.index("policies")])


def rate_percentiles(scenarios: ScenarioSet, years: int) -> Floats:
    """Of each year's annual effective rate, in per cent: the 5th, 25th, 50th, 75th and 95th."""
    discount = scenarios.discount[:, : 12 * years + 1 : 12]
    rates = 100 * (discount[:, :-1] / discount[:, 1:] - 1)
    return np.asarray(np.round(np.percentile(rates, [5, 25, 50, 75, 95], axis=0), 6))
