"""`lifeval movement`."""

from typing import Any

import click

from lifeval.cli.launching import cluster_flags, early_workers, launch_keys, watching
from lifeval.cli.shared import finish, json_flag, movers_flag


@click.command()
@click.argument("old")
@click.argument("new")
@click.option("--output", "-o", metavar="FILE", help="Also write a .xlsx workbook or a .html page.")
@movers_flag
@cluster_flags
@json_flag
def movement(
    old: str, new: str, output: str | None, movers: int, quiet: bool, as_json: bool, **flags: Any
) -> None:
    """Show why the reserve changed between two result folders, step by step."""
    processes = early_workers(flags)
    from lifeval.analysis.movement.launch import movement_between
    from lifeval.analysis.pairing.launch import Pair
    from lifeval.report.movement import require_movement_file, write_movement
    from lifeval.report.screens.movement import show_movement
    from lifeval.storage.places import locate

    if output is not None:
        require_movement_file(locate(output))
    with watching(quiet) as progress:
        pair = Pair((locate(old), locate(new)), launch_keys(flags), progress, processes)
        steps = movement_between(pair, movers)
    if output is not None:
        write_movement(steps, locate(output))
    finish(steps, as_json, (lambda _: None) if quiet else show_movement)
