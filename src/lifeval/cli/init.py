"""`lifeval init`."""

import datetime
import shlex

import click

from lifeval.cli.shared import DATE, sheet_flags
from lifeval.errors import counted


@click.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--from",
    "export",
    metavar="EXPORT",
    multiple=True,
    help="Write a job for this file, folder or glob; may be repeated.",
)
@click.option("--valuation-date", type=DATE, metavar="DATE", help="The export's, as 2026-12-31.")
@sheet_flags
def init(
    folder: str,
    export: tuple[str, ...],
    valuation_date: datetime.datetime | None,
    **flags: str | None,
) -> None:
    """Write a job for your export, or else a starter job with a synthetic portfolio."""
    from lifeval.job.draft import write_draft
    from lifeval.report.terminal import say, warn
    from lifeval.sample import write_starter
    from lifeval.storage.places import locate

    job = shlex.quote(f"{folder.rstrip('/')}/job.toml")
    settings = {key: value for key, value in flags.items() if value is not None}
    if export:
        date = valuation_date and valuation_date.date()
        left, warnings = write_draft(locate(folder), list(map(locate, export)), date, settings)
        warn(warnings)
        say(f"Wrote {job}. Settle its {counted(left, 'line')} marked DECIDE.")
        say(f"Next: lifeval check {job}")
    elif settings or valuation_date:
        raise click.UsageError("Those flags describe an export. Name it with --from.")
    else:
        write_starter(locate(folder))
        click.echo(f"Wrote {job}, its tables and a synthetic portfolio. Next: lifeval run {job}")
