"""`lifeval init`."""

import shlex

import click


@click.command()
@click.argument("folder", metavar="DIR")
def init(folder: str) -> None:
    """Write a starter job, its tables and a synthetic portfolio, which run as they are."""
    from lifeval.sample import write_starter
    from lifeval.storage.places import locate

    write_starter(locate(folder))
    job = shlex.quote(f"{folder.rstrip('/')}/job.toml")
    click.echo(f"Wrote {job}, its tables and a synthetic portfolio. Next: lifeval run {job}")
