"""`lifeval compare`."""

import click

from lifeval.cli.shared import (
    finish,
    json_flag,
    movers_flag,
)


@click.command()
@click.argument("old")
@click.argument("new")
@movers_flag
@json_flag
def compare(old: str, new: str, movers: int, as_json: bool) -> None:
    """Explain the change in reserve between two result folders."""
    from lifeval.analysis.compare import compare_results
    from lifeval.report.screens.compare import show_comparison
    from lifeval.storage.places import locate

    finish(compare_results(locate(old), locate(new), movers), as_json, show_comparison)
