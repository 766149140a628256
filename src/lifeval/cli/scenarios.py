"""`lifeval scenarios`."""

import click

from lifeval.cli.shared import job_argument, job_with, output_file
from lifeval.errors import InputError, counted


@click.command()
@job_argument
@output_file
def scenarios(job_file: str, output: str) -> None:
    """Write the job's scenario set as a scenario file, in Parquet or CSV."""
    from lifeval.inputs.rates.scenario_files import write_scenarios
    from lifeval.job.resolve import resolve
    from lifeval.report.terminal import warn
    from lifeval.storage.places import locate

    place = locate(output)
    if not place.name.lower().endswith((".parquet", ".csv")):
        raise InputError(f"{place}: the name must end in .parquet or .csv.")
    # With its sensitivities, whose tables may need more months than the base's.
    resolved = resolve(job_with(job_file))
    found = resolved.assumptions[0].scenarios
    write_scenarios(place, found)
    warn(resolved.warnings)
    click.echo(f"Wrote {counted(found.count, 'scenario')} of {found.months:,} months to {place}")
