"""Finding a job's portfolio files, and having the workers survey them."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from lifeval.batch import job_paths, worker_copies
from lifeval.cluster.launch import Cluster
from lifeval.errors import counted
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.survey import Survey
from lifeval.job.models import Job
from lifeval.storage.places import Place, Stamp
from lifeval.storage.retries import retrying


@dataclass(frozen=True)
class Portfolio:
    """The files as first seen. A glance is None for a file that is not Parquet."""

    files: list[Place]
    glances: list[Survey | None]
    stamps: dict[Place, Stamp]

    @property
    def some_files(self) -> list[Place]:
        """Up to 20, for each worker to try."""
        return self.files[:: len(self.files) // 20 + 1]


def find_portfolio(
    job: Job, layout: Layout, warnings: list[str], output: Place | None = None
) -> Portfolio:
    files = job_paths.portfolio_files(job, warnings)
    if output is not None:
        job_paths.require_apart(job, files, output)
    glances = job_paths.glance_at(files, layout)
    stamps = {
        file: glance.source.stamp if glance else retrying(file.stamp)
        for file, glance in zip(files, glances, strict=True)
    }
    return Portfolio(files, glances, stamps)


def survey_portfolio(
    cluster: Cluster,
    portfolio: Portfolio,
    layout: Layout,
    folder: Place,
    announce: Callable[[str], None],
) -> list[Survey]:
    """The workers read through the files whose footers do not say enough, and copy text and
    workbooks to Parquet in `folder`."""
    surveys = dict(enumerate(portfolio.glances))
    unread = [number for number, glance in surveys.items() if glance is None or glance.unread]
    if unread:
        announce(f"Reading {counted(len(unread), 'file')}")
        files = [portfolio.files[number] for number in unread]
        calls = [
            (file, portfolio.stamps[file], layout, folder / f"copy-{number:06d}.parquet")
            for number, file in zip(unread, files, strict=True)
        ]
        with closing(cluster.map(worker_copies.survey_here, calls)) as results:
            for position, (survey, digest) in results:
                stamp = portfolio.stamps[files[position]]
                surveys[unread[position]] = worker_copies.as_launcher_sees(survey, digest, stamp)
    whole = [survey for survey in surveys.values() if survey is not None]
    for survey in whole:
        # Or finished partitions of one version could join those of another.
        survey.source.require_unchanged(portfolio.stamps[survey.source.place])
    return whole
