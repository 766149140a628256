"""The Python interface."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from lifeval.analysis.stored import same_place
from lifeval.batch import id_hashes
from lifeval.batch.job_paths import require_folder_name
from lifeval.batch.runner import Progress, Staged, staged_run
from lifeval.cluster.processes import WorkerProcesses
from lifeval.errors import InputError, RejectedRowsError
from lifeval.formats.options import ReadOptions
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.memory import batch_of
from lifeval.job import load
from lifeval.job.last_job import resolve_base
from lifeval.job.models import Job
from lifeval.report.progress import Logged
from lifeval.results.publish import holding
from lifeval.results.schema import result_name
from lifeval.storage.places import Place, locate
from lifeval.valuation.admission import admit
from lifeval.valuation.book_warnings import book_warnings
from lifeval.valuation.policy_tables import policies_schema, policies_table
from lifeval.valuation.rows import Valued
from lifeval.warning_codes import unaccepted

if TYPE_CHECKING:
    from lifeval.analysis.ifrs17.close import Close
    from lifeval.analysis.pairing.launch import Pair

PathLike = str | os.PathLike[str]
JobOrPath = Job | PathLike


@dataclass(frozen=True)
class Result:
    """A published run. `total` is the base basis's row of total.parquet."""

    output: str
    rows_read: int
    rows_valued: int
    rows_rejected: int
    total: dict[str, Any]
    warnings: tuple[str, ...]
    rows_excluded: int = 0
    booked: dict[str, float] | None = None


def load_job(path: str | os.PathLike[str]) -> Job:
    """Read and check a job file, for `run` or `value`. Raises InputError if it is bad."""
    return load.load_job(path)


def _job(job: JobOrPath) -> Job:
    return job if isinstance(job, Job) else load.load_job(job)


def run_and_publish(
    job: Job, client: Any, progress: Progress, processes: WorkerProcesses | None = None
) -> Staged:
    with staged_run(job, client, progress, processes) as staged:
        with staged.clock.stage("report"):
            from lifeval.report.page import render

            page = render(staged.manifest, staged.aggregates.tables, staged.resolved)
            (staged.folder / "report.html").write(page.encode())
        staged.publish()
    return staged


def run(job: JobOrPath, client: Any = None) -> Result:
    """Value the job's portfolio and publish its result folder.

    With a `distributed.Client`, the work runs on its cluster, which is left running. Rejected
    rows raise nothing: see `Result.rows_rejected`. Raises InputError or RunError.
    """
    staged = run_and_publish(_job(job), client, Logged())
    manifest = staged.manifest
    return Result(
        staged.destination.output.url,
        manifest["rows_read"],
        manifest["rows_valued"],
        manifest["rows_rejected"],
        staged.aggregates.tables["total"].to_pylist()[0],
        tuple(unaccepted(manifest["warnings"], staged.resolved.job.accept_warnings)),
        manifest["rows_excluded"],
        manifest["booked"],
    )


def value(frame: Any, job: JobOrPath) -> Any:
    """Value a pandas or Arrow table in this process, on the job's base basis.

    Returns the `policies` table, of the same kind as `frame`. No row is left out silently: bad
    rows raise RejectedRowsError, which holds the good rows' results as well.
    """
    resolved = resolve_base(_job(job))
    from_pandas = type(frame).__module__.startswith("pandas") or hasattr(frame, "iloc")
    table = _from_pandas(frame, resolved.layout) if from_pandas else pa.table(frame)
    batch, overview = batch_of(table, "The table", resolved.layout)
    bases = tuple(resolved.bases())
    admitted = admit(batch, resolved.layout, overview, bases)
    if len(admitted.book):
        valued = Valued(admitted.prices, bases[0], 0)
        policies = policies_table(admitted.keys, valued.columns, overview)
    else:
        policies = policies_schema(overview).empty_table()
    _, repeats = id_hashes.repeats_and_warnings(
        partial(id_hashes.search_in_memory, lambda: [admitted.keys])
    )
    notes = [
        *book_warnings(
            admitted.notes,
            admitted.tallies,
            resolved.layout,
            len(admitted.book),
            len(admitted.excluded),
        ),
        *repeats,
    ]
    _warn([*resolved.warnings, *overview.warnings, *notes], resolved.job)
    if from_pandas:
        # Threads take longer to wake than a small table takes to copy.
        policies = policies.to_pandas(use_threads=len(policies) > 10_000)
    if len(rejected := admitted.rejected.drop_columns("kind")):
        first = rejected.slice(0, 1).to_pylist()[0]
        error = RejectedRowsError(
            f"{len(rejected):,} of {len(batch):,} rows were rejected, first row {first['row']} "
            f"(policy {first['policy_id']}): {first['reason']}. This error's .rejected lists them, "
            "and its .policies holds the other rows' results."
        )
        error.policies = policies
        error.rejected = rejected.to_pandas(integer_object_nulls=True) if from_pandas else rejected
        raise error
    return policies


def _pair(old: PathLike, new: PathLike, client: Any) -> "Pair":
    from lifeval.analysis.pairing.launch import Pair

    return Pair((locate(os.fspath(old)), locate(os.fspath(new))), {}, Logged(), client=client)


def _warn(texts: Iterable[str], job: Job) -> None:
    for text in unaccepted(texts, job.accept_warnings):
        warnings.warn(text, stacklevel=3)


def movement(old: PathLike, new: PathLike, client: Any = None) -> Any:
    """Why the reserve changed between two result folders, as a pandas DataFrame.

    It has a row for each group that both runs have, and a column for each step.
    """
    from lifeval.analysis.movement.launch import movement_between
    from lifeval.analysis.movement.steps import AMOUNTS

    pair = _pair(old, new, client)
    found = movement_between(pair, largest=0)
    _warn(found["warnings"], pair.jobs[1])
    rows = [
        row.get("keys", {}) | {result_name(step, found["group_by"]): row[step] for step in AMOUNTS}
        for row in found["groups"] or [found]
    ]
    return pa.Table.from_pylist(rows).to_pandas()


@contextmanager
def closing(
    pair: "Pair", opening: Place, actuals: Place, output: Place, options: ReadOptions
) -> Iterator["Close"]:
    """A close, which is published if the caller leaves without an error."""
    from lifeval.analysis.ifrs17.close import close_period
    from lifeval.report.close import publish_close

    if same_place(output, opening):
        raise InputError(f"The output {output} is the opening. Give each close its own folder.")
    require_folder_name(output)
    with holding(output, close=True) as destination:
        yield (close := close_period(pair, opening, actuals, options, output))
        publish_close(close, destination, pair.jobs[1].accept_warnings)


def ifrs17(
    old: PathLike,
    new: PathLike,
    opening: PathLike,
    actuals: PathLike,
    output: PathLike,
    client: Any = None,
) -> Any:
    """Close the period between two result folders, and publish the close in `output`.

    Returns its groups.parquet, as a pandas DataFrame.
    """
    pair = _pair(old, new, client)
    before, cash, folder = (locate(os.fspath(path)) for path in (opening, actuals, output))
    with closing(pair, before, cash, folder, ReadOptions()) as close:
        groups = close.tables["groups"].to_pandas()
    _warn(close.manifest["warnings"], pair.jobs[1])
    return groups


def _from_pandas(frame: Any, layout: Layout) -> Any:
    """Only the columns that are read: any other may hold what Arrow cannot."""
    used = [name for name in frame.columns if isinstance(name, str) and layout.knows(name)]
    spare = dict.fromkeys((str(name) for name in frame.columns if name not in used), None)
    try:
        return pa.Table.from_pandas(frame[used].assign(**spare) if spare else frame, nthreads=1)
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise InputError(
            f"The table cannot be read: {error}. Give each column one plain type."
        ) from None
