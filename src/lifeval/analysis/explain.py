"""`lifeval explain`: one policy as it was understood, projected and valued."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lifeval.analysis.check import Findings, batches, surveyed
from lifeval.analysis.policy import Policy
from lifeval.contracts.names import TREATY_ACCOUNTS
from lifeval.errors import InputError, counted, listing
from lifeval.formats.columns import as_text, flags
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.columns import WATCHED
from lifeval.inputs.portfolio.fields import Fields
from lifeval.inputs.portfolio.overview import Overview, overview_of
from lifeval.inputs.portfolio.rejections import Rejections
from lifeval.inputs.portfolio.rows import ids_of
from lifeval.job import wording
from lifeval.job.models import Job
from lifeval.job.resolve import Resolved, resolve
from lifeval.rates.economy import Economy
from lifeval.results.schema import result_name
from lifeval.valuation.admission import Admitted, admit
from lifeval.valuation.basis import Basis
from lifeval.valuation.book_warnings import worded
from lifeval.valuation.cashflows import dates_from
from lifeval.valuation.policy_tables import policies_table
from lifeval.valuation.projection import (
    Projection,
    account_months,
    follow_rates,
    later_reserves,
    project,
)
from lifeval.valuation.rows import Valued, grouping_of
from lifeval.warning_codes import coded_warning, unaccepted


def _find(resolved: Resolved, policy_id: str, occurrence: int) -> tuple[RawBatch, Overview, int]:
    """The policy's row, and how many rows have its id."""
    findings, row, matches = Findings(), None, 0
    with surveyed(resolved.job, findings) as surveys:
        if findings.errors:
            raise InputError("\n".join(findings.errors))
        overview = overview_of(surveys, resolved.layout)
        for batch in batches(surveys):
            ids = as_text(ids_of(batch, resolved.layout, overview))
            rows = np.flatnonzero(flags(pc.equal(ids, policy_id.strip())))
            if matches < occurrence <= matches + len(rows):
                row = batch.row(int(rows[occurrence - matches - 1]))
            matches += len(rows)
    if row is None:
        raise InputError(
            f"The portfolio has {counted(matches, 'row') if matches else 'no row'} with policy_id "
            f"'{policy_id}'. Check the {'occurrence' if matches else 'id, with its leading zeros'}."
        )
    return row, overview, matches


def explain_policy(
    job: Job, policy_id: str, monthly: bool, occurrence: int, scenario: int | None = None
) -> dict[str, Any]:
    """On the base basis. The policy's row of policies/ is at the top level."""
    resolved = resolve(job)
    path = None if scenario is None else _one_scenario(resolved, scenario)
    batch, overview, matches = _find(resolved, policy_id, occurrence)
    bases = tuple(resolved.bases())
    admitted = admit(batch, resolved.layout, overview, bases)
    files, rows = batch.origin(np.array([0]))
    names = [name for name in batch.form.types if not name.startswith(WATCHED)]
    cells = {name: as_text(batch.table[name])[0].as_py() for name in names}
    warnings = [*resolved.warnings, *worded(admitted.notes)]
    if matches > 1:
        text = f"{matches} rows have this id; this is number {occurrence}. See --occurrence."
        warnings.append(coded_warning("repeated_ids", text))
    origin = {
        "file": files[0].as_py(),
        "row": int(rows[0]),
        "matching_rows": matches,
        "occurrence": occurrence,
        "as_read": cells,
        "rejected": len(admitted.rejected) > 0,
        "excluded": len(admitted.excluded) > 0,
        "warnings": unaccepted(warnings, job.accept_warnings),
    }
    for table in admitted.left_out.values():
        for row in table.drop_columns(["file", "row", "policy_id"]).to_pylist():
            return {"policy_id": policy_id, **origin, **row}
    issued = _day_of_issue(batch, admitted, resolved)
    policy = Policy(_valued(admitted, bases[0]), cells, resolved.layout, issued)
    stored = policies_table(admitted.keys, policy.valued.columns, overview).to_pylist()[0]
    followed = policy.valued if path is None else _valued(admitted, replace(bases[0], economy=path))
    product = wording.keys_of(job.products[policy.contract.name])
    return {
        **stored,
        **origin,
        "currency": job.currency,
        "results": {
            name: stored[result_name(name, overview.keys)] for name in policy.valued.columns
        },
        "understood": policy.understood(),
        "assumptions": _assumptions(job, policy.contract.name, policy.currency),
        "product_terms": wording.product_in_words(product),
        "schedules": policy.schedules(),
        "tables": _tables_used(resolved, product),
        "notes": policy.notes(),
        "scenario": None if scenario is None else _path(policy, followed, scenario),
        "projection": _projection(policy, project(followed), monthly),
        "account": _account(policy, followed),
        "anniversaries": _anniversaries(policy, followed),
    }


def _valued(admitted: Admitted, basis: Basis) -> Valued:
    """Whatever the basis, with the premiums of the base."""
    return Valued(admitted.prices, basis, 0, grouping_of(admitted.prices, admitted.book.cell, 1))


def _day_of_issue(batch: RawBatch, admitted: Admitted, resolved: Resolved) -> int | None:
    passed = admitted.book.month_passed
    if passed is None or np.isnan(passed[0]):
        return None
    return int(Fields(batch, resolved.layout, Rejections(batch)).filled("issue_date").values[0])


def _one_scenario(resolved: Resolved, number: int) -> Economy:
    scenarios = resolved.assumptions[0].scenarios
    numbers = scenarios.numbers.tolist()
    if number not in numbers:
        unbroken = len(numbers) > 2 and max(numbers) - min(numbers) + 1 == len(numbers)
        known = f"{min(numbers)} to {max(numbers)}" if unbroken else listing(numbers)
        raise InputError(
            f"--scenario {number}: the base basis has no such scenario. It has {known}, as in "
            "distribution.parquet."
        )
    alone = scenarios.only(numbers.index(number))
    return Economy.of(alone, resolved.spread, walked=True, variance=True)


def _assumptions(job: Job, name: str, currency: str | None) -> dict[str, str]:
    product = job.products[name]
    conventions = "benefit_timing", "premium_timing", "fractional", "combine"
    return {
        "valuation_date": str(job.valuation_date or "not set"),
        "product": wording.settings(product, "mortality", *conventions),
        "conventions": ", ".join(f"{key} = {getattr(product, key)}" for key in conventions),
        "mortality": wording.mortality_in_words(
            wording.keys_of(product.mortality or job.mortality)
        ),
        "rates": wording.rates_in_words(
            wording.keys_of(
                job.currencies[currency].rates if currency in job.currencies else job.rates
            )
        ),
        "reserve": wording.reserve_in_words(wording.keys_of(job.reserve)),
    }


def _tables_used(resolved: Resolved, product: dict[str, Any]) -> list[dict[str, Any]]:
    """The job's tables, but for those that only other products or bases name."""
    job = wording.keys_of(resolved.job)
    used = {"mortality": job["mortality"], "rates": job["rates"], "currencies": job["currencies"]}
    used |= product | ({"funds": job["funds"]} if "account" in product else {})
    named, needed = (
        {text for text in wording.flattened(keys).values() if isinstance(text, str)}
        for keys in (job, used)
    )
    return [table for name, table in resolved.files.items() if name not in named - needed]


def _path(policy: Policy, followed: Valued, number: int) -> dict[str, Any]:
    starts, columns = follow_rates(followed)
    years = [
        {
            "policy_year": start // 12 + 1,
            "date": policy.date_at(start),
            **{
                name: None if math.isnan(values[row]) else float(values[row])
                for name, values in columns.items()
            },
        }
        for row, start in enumerate(starts.tolist())
    ]
    return {"number": number, "reserve": float(followed.reserve[0]), "path": years}


def _account(policy: Policy, followed: Valued) -> list[dict[str, Any]]:
    """At the start of each month, for one policy that stays in force."""
    amounts = "opening", "allocated", "charges", "invested"
    return [
        {
            "month": int(step.month[0]),
            "date": policy.date_at(int(step.month[0])),
            **{name: float(getattr(step, name)[0]) for name in amounts},
        }
        for step in account_months(followed)
    ]


def _anniversaries(policy: Policy, followed: Valued) -> list[dict[str, Any]]:
    return [
        {
            "month": int(month),
            "date": policy.date_at(policy.duration + int(month)),
            "years_in_force": int(month + policy.duration) // 12,
            "chance_in_force": float(chance),
            "reserve_if_in_force": float(reserve),
            "expected_reserve": float(chance * reserve),
        }
        for month, chance, reserve in zip(*later_reserves(followed), strict=True)
    ]


def first_years(projection: list[dict[str, Any]], years: int) -> list[dict[str, Any]]:
    """A yearly projection's flows, with all that come after these years in one last row."""
    if len(projection) <= years + 1:
        return projection
    summed = {"premiums", "benefits", "expenses", "present_value", *TREATY_ACCOUNTS} & {
        *projection[0]
    }
    later = {name: math.fsum(row[name] for row in projection[years:]) for name in summed}
    return [*projection[:years], {**projection[years], **later, "year": f"{years} on"}]


def _projection(policy: Policy, projection: Projection, monthly: bool) -> list[dict[str, Any]]:
    """Date, lives in force and discount are those at a row's start; the rest are sums over it."""
    starts = np.arange(0, len(projection.in_force), 1 if monthly else 12)

    def summed(values: Any) -> Any:
        return np.add.reduceat(values, starts).tolist()

    columns = {
        "month" if monthly else "year": range(len(starts)),
        "date": dates_from(policy.layout.valuation_date, starts).to_pylist(),
        "in_force": projection.in_force[starts].tolist(),
        **{state: lives[starts].tolist() for state, lives in projection.alive.items()},
        **{f"exits_{cause}": summed(exits) for cause, exits in projection.exits.items()},
        **{
            name: summed(getattr(projection, name))
            for name in ("maturities", "premiums", "benefits", "expenses")
        },
        **{name: summed(flows) for name, flows in projection.ceded.items()},
        "discount": projection.discount[starts].tolist(),
        "present_value": summed(projection.present_value),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
