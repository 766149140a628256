"""What run.json says of a run: its rows, inputs, bases and work."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lifeval.batch import id_hashes
from lifeval.batch.checkpoints import Completed
from lifeval.batch.plan import Plan
from lifeval.batch.worker_copies import digest_of
from lifeval.errors import RunError
from lifeval.inputs.portfolio.exclusions import excluded_by_value
from lifeval.inputs.portfolio.survey import Survey
from lifeval.job.assumptions import Simulated
from lifeval.job.resolve import Resolved
from lifeval.results import audit
from lifeval.results.schema import FORMAT_VERSION
from lifeval.valuation.aggregates import Aggregates
from lifeval.valuation.book_warnings import book_warnings, by_currency, by_product
from lifeval.valuation.outliers import largest_policies
from lifeval.valuation.totals import SUMMED
from lifeval.version import versions


@dataclass(frozen=True, eq=False)
class Outcome:
    """All that a run has found. `repeated` has the repeated ids, and their warnings."""

    resolved: Resolved
    plan: Plan
    surveys: Sequence[Survey]
    completed: Completed
    repeated: tuple[id_hashes.Repeated, list[str]]
    aggregates: Aggregates


def describe(
    outcome: Outcome, warnings: Sequence[str], cluster: dict[str, Any], clock: audit.Clock
) -> dict[str, Any]:
    """run.json, but for its timings. `warnings` are those that the launcher itself has met."""
    resolved, overview, completed = outcome.resolved, outcome.plan.overview, outcome.completed
    (repeated_rows, examples), repeat_warnings = outcome.repeated
    counts = _counts(completed, overview.rows)
    warnings = [
        *warnings,
        *resolved.warnings,
        *overview.warnings,
        *book_warnings(
            completed.totals.notes,
            completed.totals.tallies,
            resolved.layout,
            counts["rows_valued"],
            counts["rows_excluded"],
        ),
        *repeat_warnings,
        *outcome.aggregates.warnings,
    ]
    manifest = {
        "format_version": FORMAT_VERSION,
        **counts,
        "repeated_ids": {"rows": repeated_rows, "examples": examples},
        "products": by_product(completed.totals.tallies),
        "currencies": by_currency(completed.totals.tallies, resolved.layout),
        "largest_policies": largest_policies(completed.totals.tallies),
        "unused_columns": overview.unused,
        "warnings": list(dict.fromkeys(warnings)),
        "started": clock.started,
        **_basis(resolved, outcome.plan),
        "inputs": _inputs(resolved, outcome.surveys, completed),
        "booked": outcome.aggregates.booked,
        "kept_inputs": [],
        "simulation": outcome.aggregates.simulated,
        "versions": versions(),
        "cluster": {**cluster, **_work(completed)},
    }
    # The job is run again from here, so its other text must stay, even if it looks like a URL.
    job = audit.scrubbed(manifest["job"], resolved.job.locations)
    return dict(audit.scrubbed(manifest), job=job)


def _counts(completed: Completed, rows: int) -> dict[str, Any]:
    """Rows and sum assured, in against out. `rows` is what the files say they hold."""
    found, valued = completed.totals.counts, completed.totals.sums[0].sum(axis=0)
    left_out = found["rows_rejected"] + found["rows_excluded"]
    if not rows == found["rows_read"] == valued[SUMMED.index("policies")] + left_out:
        raise RunError(f"The rows do not add up: {rows:,} in the files, but {dict(found)}.")
    names = "rows_read", "rows_valued", "rows_rejected", "rows_excluded", "sum_assured_read"
    return {
        **{name: found[name] for name in names},
        "sum_assured_valued": float(valued[SUMMED.index("sum_assured")]),
        "sum_assured_rejected": found["sum_assured_rejected"],
        "sum_assured_excluded": found["sum_assured_excluded"],
        "excluded_by_value": excluded_by_value(completed.totals.tallies),
        "rejected_by_reason": dict(completed.totals.reasons.most_common()),
    }


def _inputs(resolved: Resolved, surveys: Sequence[Survey], completed: Completed) -> dict[str, Any]:
    digests = {file: one for record in completed.records for file, one in record["digests"].items()}
    portfolio = []
    for survey in surveys:
        place, stamp = survey.source.place, survey.source.stamp
        mark = {} if place.local else {"etag": stamp.version}
        if stamp.is_time:
            # A file with no rows is in no partition.
            mark["sha256"] = digests.get(str(place)) or digest_of(survey.source)
        portfolio.append({"file": str(place), "bytes": stamp.size, "rows": survey.rows, **mark})
    return {"portfolio": portfolio, "assumptions": [*resolved.files.values()]}


def _basis(resolved: Resolved, plan: Plan) -> dict[str, Any]:
    """The job, its bases, and their random numbers."""
    job = resolved.job
    blocks = {"base": job.rates, **{one.name: one.rates or job.rates for one in job.sensitivities}}
    return {
        "job_file": job._file,
        "job": job.model_dump(mode="json", exclude_none=True),
        "bases": [
            {"name": one.name, "scenarios": one.scenarios.count, "policies": folder}
            | ({"smith_wilson_alpha": one.scenarios.alpha} if one.scenarios.alpha else {})
            for one, folder in zip(resolved.assumptions, plan.folders, strict=True)
        ],
        "evaluators": {
            name: "paths" if walked else "moments"
            for name, walked in zip(job.products, resolved.on_paths, strict=True)
        },
        "seeds": {
            "rates": {name: one.seed for name, one in blocks.items() if isinstance(one, Simulated)},
            "simulation": job.simulation and job.simulation.seed,
        },
        "martingale_test": {
            one.name: one.scenarios.martingale
            for one in resolved.assumptions
            if one.scenarios.martingale and not any(one.scenarios.shift)
        },
    }


def _work(completed: Completed) -> dict[str, Any]:
    return {
        "partitions": len(completed.records),
        "shares": len(completed.tasks[0]),
        "partitions_reused": sum(all(one.reused for one in shares) for shares in completed.tasks),
        "task_seconds": round(sum(record["seconds"] for record in completed.every_record), 4),
    }
