"""`lifeval explain`: one policy as it was understood, projected and valued."""

from typing import Any

import numpy as np
import pyarrow.compute as pc

from lifeval.analysis.check import Findings, batches, surveyed
from lifeval.contracts.names import FIRST_YEAR_PREMIUM, PREMIUM, ZILLMER_LOADING
from lifeval.errors import InputError, counted
from lifeval.formats.columns import as_text, flags
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.columns import COLUMNS
from lifeval.inputs.portfolio.overview import Overview, overview_of
from lifeval.inputs.portfolio.rows import ids_of
from lifeval.job.models import Job
from lifeval.job.resolve import Resolved, resolve
from lifeval.job.wording import mortality_in_words, rates_in_words, settings
from lifeval.valuation.admission import Admitted, admit
from lifeval.valuation.basis import Basis
from lifeval.valuation.doubts import worded
from lifeval.valuation.projection import Projection, later_reserves, project
from lifeval.valuation.rows import Valued, grouping_of
from lifeval.valuation.tables import policies_table


def _find(resolved: Resolved, policy_id: str, occurrence: int) -> tuple[RawBatch, Overview, int]:
    """The policy's row, and how many rows have its id."""
    findings, found, matches = Findings(), None, 0
    with surveyed(resolved.job, findings) as surveys:
        if findings.errors:
            raise InputError("\n".join(findings.errors))
        overview = overview_of(surveys, resolved.layout)
        for batch in batches(surveys):
            ids = as_text(ids_of(batch, resolved.layout, overview))
            rows = np.flatnonzero(flags(pc.equal(ids, policy_id.strip())))
            if matches < occurrence <= matches + len(rows):
                found = batch.row(int(rows[occurrence - matches - 1]))
            matches += len(rows)
    if found is None:
        raise InputError(
            f"The portfolio has {counted(matches, 'row') if matches else 'no row'} with policy_id "
            f"'{policy_id}'. Check the {'occurrence' if matches else 'id, with its leading zeros'}."
        )
    return found, overview, matches


def explain_policy(job: Job, policy_id: str, monthly: bool, occurrence: int) -> dict[str, Any]:
    """On the base basis. The policy's result columns are at the top level."""
    resolved = resolve(job)
    batch, overview, matches = _find(resolved, policy_id, occurrence)
    bases = tuple(resolved.bases())
    admitted = admit(batch, resolved.layout, overview, bases)
    files, rows = batch.origin(np.array([0]))
    cells = {name: as_text(batch.table[name])[0].as_py() for name in batch.form.types}
    warnings = [*resolved.warnings, *worded(admitted.notes)]
    if matches > 1:
        warnings.append(
            f"{matches} rows have this id; this is number {occurrence}. See --occurrence."
        )
    found = {
        "policy_id": policy_id,
        "file": files[0].as_py(),
        "row": int(rows[0]),
        "as_read": cells,
    }
    for rejection in admitted.rejected.to_pylist():
        reason = {"column": rejection["column"], "reason": rejection["reason"]}
        return {**found, "rejected": True, **reason, "warnings": warnings}
    book, basis = admitted.book, bases[0]
    valued = Valued(admitted.prices, basis, 0, grouping_of(admitted.prices, book.cell, 1))
    projection = project(valued)
    months, reserves = later_reserves(valued)
    surviving = projection.in_force[months] / (book.count[0] or 1)
    return {
        **policies_table(admitted.keys, valued.columns, overview).to_pylist()[0],
        **{name: one for name, one in found.items() if name != "policy_id"},
        "rejected": False,
        "understood": _understood(admitted, basis, valued, cells),
        "assumptions": _assumptions(job, basis.contracts[book.cells.product[0]].name),
        "projection": _table(projection, monthly),
        "anniversaries": [
            {
                "month": int(month),
                "years_in_force": int(month + book.cells.duration[0]) // 12,
                "chance_in_force": float(chance),
                "reserve_if_in_force": float(reserve),
                "expected_reserve": float(chance * reserve),
            }
            for month, chance, reserve in zip(months, surviving, reserves, strict=True)
        ],
        "warnings": warnings,
    }


def _understood(
    admitted: Admitted, basis: Basis, valued: Valued, read: dict[str, str]
) -> dict[str, Any]:
    book, cells = admitted.book, admitted.book.cells
    contract = basis.contracts[cells.product[0]]
    term = int(cells.term[0] or contract.cover(cells)[0]) // 12
    origin = "calculated" if np.isnan(book.premium[0]) else "the contract's"
    amounts = {name: float(values[0]) for name, values in valued.holdings.amounts.items()}
    premiums = {"premium_valued": amounts[PREMIUM] + amounts.get(ZILLMER_LOADING, 0.0)}
    if FIRST_YEAR_PREMIUM in amounts:
        premiums["first_year_premium_valued"] = amounts[FIRST_YEAR_PREMIUM]
    classes = {
        by: one.values[one.codes[0]] for by, one in cells.classes.items() if by not in COLUMNS
    }
    return {
        "product": contract.name,
        "sex": ("M", "F", None)[cells.sex[0]],
        **{by: read.get(by) or value for by, value in classes.items()},
        "issue_age": int(cells.issue_age[0]),
        "duration_months": int(cells.duration[0]),
        "term": term,
        "premium_term": int(cells.premium_term[0]) // 12 or term,
        "premium_frequency": int(cells.frequency[0]),
        "sum_assured": float(book.sum_assured[0]),
        "count": float(book.count[0]),
        "mortality_multiplier": float(cells.rating[0]),
        **premiums,
        "premium_source": f"{basis.method.name} method" if basis.method.reprices else origin,
    }


def _assumptions(job: Job, name: str) -> dict[str, str]:
    product = job.products[name]
    conventions = "benefit_timing", "premium_timing", "fractional", "combine"
    return {
        "valuation_date": str(job.valuation_date or "not set"),
        "product": settings(product, "mortality", *conventions),
        "conventions": ", ".join(f"{key} = {getattr(product, key)}" for key in conventions),
        "mortality": mortality_in_words(product.mortality or job.mortality),
        "rates": rates_in_words(job),
        "reserve": settings(job.reserve) or "method = gross_premium",
    }


def _table(projection: Projection, monthly: bool) -> list[dict[str, Any]]:
    """Lives in force and discount are those at a row's start; the rest are sums over the row."""
    starts = np.arange(0, len(projection.in_force), 1 if monthly else 12)

    def summed(values: Any) -> Any:
        return np.add.reduceat(values, starts)

    columns = {
        "month" if monthly else "year": np.arange(len(starts)),
        "in_force": projection.in_force[starts],
        **{f"exits_{cause}": summed(exits) for cause, exits in projection.exits.items()},
        **{
            name: summed(getattr(projection, name))
            for name in ("maturities", "premiums", "benefits", "expenses")
        },
        "discount": projection.discount[starts],
        "present_value": summed(projection.present_value),
    }
    return [{name: one[row].item() for name, one in columns.items()} for row in range(len(starts))]
