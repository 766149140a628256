"""`lifeval sample`."""

import click

from lifeval.cli.shared import output_file
from lifeval.errors import counted


@click.command()
@output_file
@click.option(
    "--policies",
    type=click.IntRange(1, 999_999_999),
    default=10_000,
    show_default=True,
    metavar="N",
)
@click.option(
    "--kind",
    type=click.Choice(["dated", "annual", "rated", "realistic", "insurer"]),
    default="dated",
    show_default=True,
    help="dated: issue dates up to 2026-12-31, all frequencies, contract premiums. annual: whole "
    "years and yearly premiums. rated: dated, with a rating on every policy. realistic: credit "
    "life, group term and savings plans, with statuses, as `init` writes. insurer: those, "
    "with two lives, unit-linked and dollar plans, for jobs/insurer.toml.",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, metavar="N")
def sample(output: str, policies: int, kind: str, seed: int) -> None:
    """Write a seeded synthetic portfolio, for the job that `init` writes."""
    from lifeval.sample import write_sample
    from lifeval.storage.places import locate

    write_sample(locate(output), policies, kind, seed)
    click.echo(f"Wrote {counted(policies, 'synthetic row')} to {locate(output)}")
