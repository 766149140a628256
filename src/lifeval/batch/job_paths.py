"""The places that a job reads and writes."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from lifeval.errors import InputError, RunError
from lifeval.inputs.portfolio.finding import find_files
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.survey import Survey, glance
from lifeval.job.fields import with_date
from lifeval.job.models import Job
from lifeval.results.folder import owned_entries, read_manifest
from lifeval.results.publish import mend
from lifeval.storage.objects import side_by_side
from lifeval.storage.places import Place, reading
from lifeval.storage.retries import retrying


def output_of(job: Job) -> Place:
    if job.output is None:
        raise InputError(
            f'{job._file}: output is missing. Add output = "results", or pass --output.'
        )
    try:
        return Place(with_date(job.output, job.valuation_date))
    except ValueError as error:
        raise InputError(f"{job._file}: output {error}") from None


def portfolio_files(job: Job, warnings: list[str]) -> list[Place]:
    if job.portfolio is None:
        raise InputError(
            f'{job._file}: portfolio is missing. Add portfolio = "…", or pass --portfolio.'
        )
    entries = [Place(entry) for entry in job.portfolio]
    return retrying(lambda: find_files(entries, warnings))


def require_apart(job: Job, files: Sequence[Place], output: Place) -> None:
    """Results must never be read as policies, nor replace them."""

    def within(inner: Place, outer: Place) -> bool:
        one, other = (os.path.realpath(p.url) if p.local else p.url for p in (inner, outer))
        return f"{one}/".replace(os.sep, "/").startswith(f"{other}/".replace(os.sep, "/"))

    hidden = output.name.startswith((".", "_"))
    clashes = [
        entry for entry in job.portfolio or () if within(output, Place(entry)) and not hidden
    ]
    if inside := [file for file in files if within(file, output)]:
        replaced = [output / name for name in retrying(lambda: owned_entries(output))]
        clashes += [file.url for file in inside if any(within(file, entry) for entry in replaced)]
    if clashes:
        raise InputError(
            f"{job._file}: the output {output} overlaps the portfolio {Place(clashes[0])}. Choose "
            "an output outside it."
        )


def glance_at(files: Sequence[Place], layout: Layout) -> list[Survey | None]:
    """Read the Parquet footers; several at once where each is a round trip."""

    def one(file: Place) -> Survey | None:
        return retrying(lambda: glance(file, layout))

    if all(file.local for file in files):
        return list(map(one, files))
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(one, files))


def require_unchanged(job: Job, surveys: Sequence[Survey]) -> None:
    side_by_side(retrying, [survey.source.require_unchanged for survey in surveys])
    before = {survey.source.place for survey in surveys}
    for file in set(portfolio_files(job, [])) - before:
        raise RunError(f"The portfolio changed during the run: {file} is new. Run again.")


def require_folder_name(output: Place) -> None:
    """Whoever names a workbook as a run's output expects a file, and would get a folder."""
    stem, _, ending = output.name.rpartition(".")
    if stem and ending.lower() in ("xlsx", "xlsm", "xls"):
        with reading(output):
            mend(output)
            if read_manifest(output) is None:
                raise InputError(
                    f"The output {output} names a workbook, but a run writes a folder. Give a "
                    f"folder, such as --output results, and then make the workbook with: lifeval "
                    f"export results -o {stem}.xlsx"
                )
