"""`lifeval ifrs17`."""

from typing import Any

import click

from lifeval.cli.launching import cluster_flags, early_workers, launch_keys, watching
from lifeval.cli.shared import finish, json_flag


@click.command()
@click.argument("old")
@click.argument("new")
@click.option(
    "--opening",
    required=True,
    metavar="FILE_OR_CLOSE",
    help="The close that ended on OLD's date, or for the first one a table of sets.",
)
@click.option("--actuals", required=True, metavar="FILE", help="The period's actual cash flows.")
@click.option("--output", "-o", required=True, metavar="FOLDER", help="The close's folder.")
@click.option(
    "--group", metavar="NAME", help="Show every step of a group, such as risk/2026/onerous."
)
@click.option("--decimal", type=click.Choice([".", ","]), help="The tables' decimal mark.")
@click.option("--encoding", help="The tables' code page.")
@cluster_flags
@json_flag
def ifrs17(
    old: str,
    new: str,
    opening: str,
    actuals: str,
    output: str,
    group: str | None,
    decimal: str | None,
    encoding: str | None,
    quiet: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Close a period under IFRS 17 (PSAK 117), from two result folders."""
    processes = early_workers(flags)
    from lifeval.analysis.pairing.launch import Pair
    from lifeval.api import closing
    from lifeval.job.fields import FileSettings
    from lifeval.job.load import checked
    from lifeval.report.screens.close import chosen_groups, show_close
    from lifeval.storage.places import locate
    from lifeval.warning_codes import unaccepted

    settings = checked(FileSettings, {"decimal": decimal, "encoding": encoding}, "the flags")
    with watching(quiet) as progress:
        pair = Pair((locate(old), locate(new)), launch_keys(flags), progress, processes)
        places = locate(opening), locate(actuals), locate(output)
        with closing(pair, *places, settings.options(None)) as close:
            groups = chosen_groups(close, group) if group else []
    warnings = unaccepted(close.manifest["warnings"], pair.jobs[1].accept_warnings)
    found = close.manifest | {
        "warnings": warnings,
        "groups": groups or close.tables["groups"].to_pylist(),
    }
    finish(found, as_json, lambda _: None if quiet else show_close(close, groups, str(places[2])))
