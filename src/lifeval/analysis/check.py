"""Going through a job's portfolio in this process, valuing nothing: `lifeval check`."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lifeval.batch import id_hashes, job_paths
from lifeval.batch.controls import Controls
from lifeval.batch.job_paths import require_folder_name
from lifeval.batch.partition import partitions
from lifeval.errors import InputError
from lifeval.inputs.portfolio import tallies
from lifeval.inputs.portfolio.batches import BATCH_ROWS, RawBatch, read_batches
from lifeval.inputs.portfolio.exclusions import excluded_by_value
from lifeval.inputs.portfolio.overview import overview_of
from lifeval.inputs.portfolio.rows import understand
from lifeval.inputs.portfolio.survey import Survey, read_through
from lifeval.job.layout import layout_of
from lifeval.job.models import Job
from lifeval.job.resolve import file_readings, group_limit, resolve
from lifeval.results.publish import Destination, mend
from lifeval.storage.places import Place, reading
from lifeval.valuation.admission import Admitted, admit
from lifeval.valuation.basis import Basis
from lifeval.valuation.book_warnings import book_warnings, by_product
from lifeval.valuation.totals import group_rows, merge_groups
from lifeval.warning_codes import coded_warning, unaccepted

_EXAMPLES = 3


@dataclass
class Findings:
    """`errors` would stop a run. `rejected` maps each reason to its count and example rows."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rows_read: int = 0
    rows_rejected: int = 0
    sum_assured_rejected: float = 0.0
    rows_excluded: int = 0
    sum_assured_excluded: float = 0.0
    excluded_by_value: list[dict[str, Any]] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)
    rejected: dict[str, dict[str, Any]] = field(default_factory=dict)
    repeated_ids: int = 0
    unknown_products: dict[str, int] = field(default_factory=dict)
    unused_columns: tuple[str, ...] = ()
    currency: str | None = None
    control_failed: bool = False

    @property
    def rows_kept(self) -> int:
        return self.rows_read - self.rows_excluded

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Record an error, and carry on with the next check."""
        try:
            yield
        except InputError as error:
            if str(error) not in self.errors:
                self.errors.append(str(error))

    def add(self, admitted: Admitted) -> None:
        table = admitted.rejected
        self.rows_read += len(admitted.book) + len(table) + len(admitted.excluded)
        self.rows_excluded += len(admitted.excluded)
        self.sum_assured_excluded += admitted.insured["excluded"]
        self.rows_rejected += len(table)
        self.sum_assured_rejected += admitted.insured["rejected"]
        for kind in pc.unique(table["kind"]).to_pylist():
            rows = table.filter(pc.equal(table["kind"], kind)).drop_columns("kind")
            entry = self.rejected.setdefault(kind, {"reason": kind, "rows": 0, "examples": []})
            entry["rows"] += len(rows)
            entry["examples"] += rows.slice(0, _EXAMPLES - len(entry["examples"])).to_pylist()


@contextmanager
def surveyed(job: Job, findings: Findings) -> Iterator[list[Survey]]:
    """Every file that can be read. Text files are copied to a folder that is gone afterwards."""
    layout, surveys = layout_of(job), []
    with tempfile.TemporaryDirectory(prefix="lifeval-") as scratch:
        with findings.noting():
            for number, file in enumerate(job_paths.portfolio_files(job, findings.warnings)):
                with findings.noting(), reading(file):
                    surveys.append(read_through(file, layout, Place(scratch) / str(number)))
        yield surveys


def batches(surveys: Sequence[Survey]) -> Iterator[RawBatch]:
    whole = partitions(surveys, max(sum(survey.rows for survey in surveys), BATCH_ROWS))
    return read_batches(piece for partition in whole for piece in partition.pieces)


def check_job(job: Job) -> Findings:
    """Every problem that can be found, even where an earlier one would have stopped a run."""
    findings = Findings(currency=job.currency)
    bases: tuple[Basis, ...] = ()
    with surveyed(job, findings) as surveys:
        with findings.noting():
            resolved = resolve(job)
            findings.warnings += resolved.warnings
            findings.tables += resolved.files.values()
            bases = tuple(resolved.bases())
            lowest = min((min(grid.rate_shift) for grid in job.grids), default=0.0)
            # It fails if that shift takes a rate to −100%.
            resolved.assumptions[0].scenarios.means([(lowest,)], spread=False)
        for read in () if bases else file_readings(job):
            with findings.noting():
                read()
        if job.output is not None:
            with findings.noting(), reading(output := job_paths.output_of(job)):
                job_paths.require_apart(job, [survey.source.place for survey in surveys], output)
                require_folder_name(output)
                mend(output)
                Destination(output).require_ours()
        if surveys:
            with findings.noting():
                _check_rows(job, surveys, bases, findings)
    if job.rejects_too_many(findings.rows_rejected, findings.rows_kept):
        text = "A run would fail and publish nothing: the rejected rows are above max_rejected ="
        findings.warnings.append(coded_warning("too_many_rejected", f"{text} {job.max_rejected}."))
    findings.warnings = unaccepted(findings.warnings, job.accept_warnings)
    return findings


def _check_rows(
    job: Job, surveys: list[Survey], bases: tuple[Basis, ...], findings: Findings
) -> None:
    layout = layout_of(job)
    overview = overview_of(surveys, layout)
    findings.warnings += overview.warnings
    findings.unused_columns = overview.unused
    notes: Counter[str] = Counter()
    counts: Counter[str] = Counter()
    insured, admitted_rows = 0.0, []
    hashes, names = [np.zeros(0, np.uint64)], layout.group_by
    groups: list[Any] = []
    limit = group_limit(job)
    for batch in batches(surveys):
        admitted_rows.append(np.zeros(len(batch), np.bool_))
        with findings.noting():
            admitted = admit(batch, layout, overview, bases)
            admitted_rows[-1][admitted.rows] = True
            insured += admitted.insured["read"]
            findings.add(admitted)
            notes += admitted.notes
            counts.update(admitted.tallies)
            hashes.append(id_hashes.hashes(admitted.keys["policy_id"]))
            if names:
                present = group_rows(admitted.keys, names, len(admitted.book))[0]
                try:
                    groups = [merge_groups([present, *groups], limit)[0]]
                except InputError:
                    names = ()
                    raise
    findings.excluded_by_value = excluded_by_value(counts)
    findings.unknown_products = {
        value: int(rows) for (value,), rows in tallies.under(counts, "unknown products")
    }

    def valued_keys() -> Iterator[Any]:
        for batch, rows in zip(batches(surveys), admitted_rows, strict=True):
            if rows.any():
                keys = understand(batch, layout, overview).keys
                yield {name: keys[name].filter(rows) for name in id_hashes.ID_AND_PRODUCT}

    repeats: list[str] = []
    if id_hashes.among(hashes).rows:
        repeated, repeats = id_hashes.repeats_and_warnings(
            partial(id_hashes.search_in_memory, valued_keys)
        )
        findings.repeated_ids = repeated.rows
    valued = findings.rows_kept - findings.rows_rejected
    findings.warnings += [
        *book_warnings(notes, counts, layout, valued, findings.rows_excluded),
        *repeats,
    ]
    if bases and not findings.errors:
        controls = Controls(job)
        controls.check_rows(overview.rows)
        controls.check_amounts(insured, by_product(counts))
        findings.warnings += controls.warnings("A run would fail and publish nothing")
        findings.control_failed = bool(controls.failures) and not job._controls_waived
