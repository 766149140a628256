"""The columns of the result tables, and the keys of run.json."""

from collections.abc import Collection
from typing import Any

FORMAT_VERSION = 1

POLICY_COLUMNS = {
    "count": "Independent lives that the row stands for.",
    "net_single_premium": "Present value at issue of the benefits, refunds apart.",
    "annuity_factor": "Present value at issue of a yearly premium of 1.",
    "refund_factor": "Present value at issue of the refunds of a yearly premium of 1.",
    "net_premium": "Yearly premium that pays the benefits; null if none can.",
    "gross_premium": "Yearly premium that also pays expenses and commission; null if none can.",
    "pv_benefits": "Present value of future benefits, refunds included.",
    "pv_expenses": "Present value of future expenses and commission.",
    "pv_premiums": "Present value of future premiums.",
    "reserve": "Mean of the future loss: benefits + expenses − premiums.",
    "variance": "Variance of the future loss.",
    "variance_rates": "Its part that comes from interest rates.",
    "variance_decrements": "Its part that comes from the time and cause of exit.",
    "sum_assured": "Sum assured × count.",
    "contract_premium": "The row's yearly or single premium, or else the base basis's "
    "calculated one. It stays when paying has ended, so its sum is not income.",
    "surrender_value": "The floor of that name; null for a product without it.",
    "unearned_premium": "The floor of that name; null for a product without it.",
    "option_value": "The reserve less that on the mean curve; only where flows follow the rates.",
    "unit_reserve": "The account values; 0 for a product without an account.",
    "non_unit_reserve": "The reserve less unit_reserve: the mean of the insurer's own loss.",
    "ceded_share": "The share that a treaty takes; in a sum, the share of the sum assured.",
    "pv_recoveries": "Present value of what the reinsurer pays.",
    "pv_reinsurance_premiums": "Present value of reinsurance premiums, less their commission.",
    "reserve_net": "The reserve + reinsurance premiums − recoveries.",
    "variance_net": "Variance of the loss net of reinsurance.",
    "exchange_rate": "The job's currency for one of the row's.",
}
# Results have these only if the job has such a thing.
ONLY_WITH = {
    "options": ("option_value",),
    "accounts": ("unit_reserve", "non_unit_reserve"),
    "treaties": (
        "ceded_share",
        "pv_recoveries",
        "pv_reinsurance_premiums",
        "reserve_net",
        "variance_net",
    ),
    "currencies": ("exchange_rate",),
}
FLOORS = "surrender_value", "unearned_premium"
ADDED = list(POLICY_COLUMNS)[list(POLICY_COLUMNS).index("contract_premium") : -1]
VALUES = list(POLICY_COLUMNS)[: list(POLICY_COLUMNS).index("sum_assured")]
TOTAL_COLUMNS = {
    "policies": "Rows valued.",
    "sum_assured": "Sum assured × count.",
    **{name: POLICY_COLUMNS[name] for name in VALUES if not name.endswith("_factor")},
    "reserve_floored": "The reserve with each row at no less than 0.",
    "reserve_change": "The reserve less that of the base basis.",
    "reserve_change_percent": "That change in per cent of the size of the base reserve.",
    "standard_deviation": "Square root of the variance.",
    "standard_error": "Monte Carlo error of the reserve; null where there is none to estimate.",
    "dv01": "Rise in the reserve when rates fall by one basis point.",
    "effective_duration": "DV01 × 10,000 / reserve, in years.",
    "convexity": "Second derivative of the reserve by the rate shift, over the reserve.",
    **{name: POLICY_COLUMNS[name] for name in ADDED},
    "standard_deviation_rates": "Square root of variance_rates.",
    "standard_deviation_rates_error": "Its sampling error; null unless the scenarios are a sample.",
}
DISTRIBUTION_COLUMNS = {
    "scenario": "The scenario's number.",
    "reserve": "The book's reserve in that scenario.",
    "reserve_change": "Less the base basis's in the same scenario; null if their numbers differ.",
    "reserve_change_percent": "That change in per cent of the size of the base reserve.",
}
CASHFLOW_COLUMNS = {
    "month": "Months from the valuation date.",
    "premiums": "Expected premiums due then.",
    "benefits": "Expected benefits due then, and immediate ones in the month that starts then.",
    "expenses": "Expected expenses and commission due then.",
    "in_force": "Expected lives in force then, before any maturity.",
    "date": "The valuation date plus that many months; null if the job has none.",
    "commission": "The part of expenses that is commission.",
    **{
        f"benefits_{name}": f"The part of benefits that is paid {when}."
        for name, when in {
            "death": "on death",
            "maturity": "at maturity",
            "survival": "on survival to an anniversary",
            "income": "as an income",
        }.items()
    },
    "recoveries": "Expected payments from reinsurers; only in a job with a treaty.",
    "reinsurance_premiums": "Expected reinsurance premiums, less their commission; likewise.",
}
FORECAST_COLUMNS = {
    "month": "The month after the valuation date, from 1.",
    "premiums": "Expected premiums in that month.",
    "benefits": "Expected benefits in that month.",
    "expenses": "Expected expenses and commission in that month.",
    "in_force": "Expected lives in force on their monthly anniversary in that month.",
    "date": "The month's last day; null if the job has no valuation date.",
}
BOOKED_COLUMNS = {
    "best_estimate": "The base reserve.",
    "basis": "The basis of worst_of with the highest reserve, each row at no less than its floors.",
    "margin": "That basis's reserve less the base's.",
    "floor_addition": "What the floors add, that at zero included.",
    "booked": "The sum of the three amounts.",
}
GRID_COLUMNS = {
    "grid": "The grid's name.",
    "rate_shift": "Added to every annual effective forward rate.",
    "mortality_multiplier": "Of every product's mortality.",
    "expense_multiplier": "Of initial and maintenance expenses.",
    "reserve": "The group's reserve under those shocks; null where a row has no net premium.",
    "reserve_change": "That reserve less the base basis's.",
}
KEY_RATE_COLUMNS = {
    "from_year": "The shifted forward rates start so many years after the valuation date.",
    "to_year": "And end after so many; null for the last, which has no end.",
    "dv01": "Rise in the reserve when those rates alone fall by one basis point.",
}
REJECTED_COLUMNS = {
    "file": "The portfolio file.",
    "row": "The line of a text file or sheet, or the row of a Parquet file, from 1.",
    "policy_id": "As it came.",
    "column": "The column at fault, by lifeval's name for it.",
    "reason": "What is wrong.",
}
EXCLUDED_COLUMNS = {
    **{name: REJECTED_COLUMNS[name] for name in ("file", "row", "policy_id")},
    "column": "The column of [where] or [exclude] that left the row out.",
    "value": "The row's value in it.",
}
MANIFEST_KEYS: dict[str, tuple[Any, str]] = {
    "format_version": ("integer", "The version of the result folder's format."),
    "rows_read": ("integer", "Always rows_valued + rows_rejected + rows_excluded."),
    "rows_valued": ("integer", "Rows in policies/."),
    "rows_rejected": ("integer", "Rows in rejected.parquet."),
    "rows_excluded": ("integer", "Rows in excluded.parquet."),
    "sum_assured_read": ("number", "Sum assured × count of all rows where both could be read."),
    "sum_assured_valued": ("number", "Its part in valued rows."),
    "sum_assured_rejected": ("number", "Its part in rejected rows."),
    "sum_assured_excluded": ("number", "Its part in excluded rows."),
    "excluded_by_value": ("array", "The rows and sum assured that each value left out."),
    "rejected_by_reason": ("object", "The number of rejected rows for each reason."),
    "repeated_ids": ("object", "Valued rows whose policy_id an earlier one has, with examples."),
    "products": ("object", "The rows and sum assured that were valued, by product."),
    "currencies": (
        "object",
        "With [currencies]: each one's exchange rate, rows, sum assured and reserve.",
    ),
    "largest_policies": ("array", "The ten rows with the largest reserves, of either sign."),
    "controlled_against": (["string", "null"], "The result that max_change was held against."),
    "unused_columns": ("array", "Portfolio columns that were not read."),
    "warnings": (
        "array",
        "Everything that deserves a look, accepted or not; each ends in its code.",
    ),
    "started": ("string", "When the run began, in UTC."),
    "job_file": ("string", "The job file."),
    "job": ("object", "The job with its defaults, overrides and full paths."),
    "inputs": ("object", "Size and SHA-256 (or ETag) of each portfolio and assumption file."),
    "kept_inputs": ("array", "With keep_inputs: each file of inputs/, its origin and SHA-256."),
    "entries": ("array", "The files and folders that are the result's own."),
    "bases": (
        "array",
        "Each basis: its name, scenarios, folder of policy rows, and any Smith-Wilson α.",
    ),
    "evaluators": ("object", "For each product, moments or paths."),
    "booked": (["object", "null"], "The sums of booked.parquet, where the job has [booked]."),
    "seeds": ("object", "Of each basis's rates, and of the simulation."),
    "martingale_test": (
        "object",
        "By basis: the raw scenarios' first two moments against the model's.",
    ),
    "simulation": (
        ["object", "null"],
        "Mean, standard error, quantiles and tail means of the loss.",
    ),
    "versions": ("object", "Of lifeval, Python and the main libraries."),
    "cluster": (
        "object",
        "Its kind, size and workers' versions; partitions, their shares and seconds.",
    ),
    "timings": ("object", "Seconds in each stage."),
}
# No job may group by these. The other columns came later, so a group column keeps such a name.
RESERVED = {
    "basis",
    *VALUES,
    *list(TOTAL_COLUMNS)[: list(TOTAL_COLUMNS).index(ADDED[0])],
    *list(CASHFLOW_COLUMNS)[:5],
}


def result_name(name: str, group_by: Collection[str]) -> str:
    """A result column's name in the files: it gives way to a group column."""
    return f"{name}_result" if name in group_by else name


def decrement_axis(name: str) -> str:
    """A decrement's column in grids.parquet."""
    column = f"{name}_multiplier"
    return f"decrement_{column}" if column in GRID_COLUMNS else column
