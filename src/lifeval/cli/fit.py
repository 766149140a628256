"""`lifeval fit rates` and `lifeval fit mortality`."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from lifeval.cli.shared import DATE, F, finish, json_flag, parse_ages, sheet_flags
from lifeval.errors import InputError, counted, redact


@click.group()
def fit() -> None:
    """Estimate parameters, and print a block to paste into a job."""


def _where(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any] | None:
    values: dict[str, list[str]] = {}
    for pair in pairs:
        column, sign, value = pair.partition("=")
        if not sign or not column.strip():
            raise click.BadParameter("write it as Year=2021.")
        values.setdefault(column.strip(), []).append(value.strip())
    return {key: wanted if len(wanted) > 1 else wanted[0] for key, wanted in values.items()} or None


def _file_flags(command: F) -> F:
    for option in (
        sheet_flags,
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
        click.option(
            "--where",
            metavar="COLUMN=VALUE",
            multiple=True,
            callback=_where,
            help="The rows to read; may be repeated.",
        ),
        click.option("--unit", type=click.Choice(["decimal", "percent", "per_mille", "survivors"])),
        click.option("--column", help="The column that holds the rates."),
    ):
        command = option(command)
    return command


def _options(flags: dict[str, Any]) -> Any:
    from lifeval.formats.options import ReadOptions
    from lifeval.job.fields import FileSettings
    from lifeval.job.load import checked

    checked(FileSettings, {key: flags[key] for key in FileSettings.model_fields}, "the flags")
    return ReadOptions(**flags)


@contextmanager
def _about(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


@fit.command()
@click.argument("file")
@click.option("--model", type=click.Choice(["vasicek", "cir"]), required=True)
@click.option("--method", type=click.Choice(["ols", "mle"]), default="mle", show_default=True)
@click.option("--from", "start", type=DATE, metavar="DATE", help="The first date to use.")
@click.option("--to", "end", type=DATE, metavar="DATE", help="The last date to use.")
@_file_flags
@click.option("--date-column", help="The column that holds the dates.")
@click.option("--date-order", type=click.Choice(["day_first", "month_first"]))
@click.option(
    "--earliest-year",
    type=click.IntRange(1800, 2100),
    help="The first of the hundred years that two-digit years fall in.",
)
@json_flag
def rates(
    file: str,
    model: str,
    method: str,
    start: datetime.datetime | None,
    end: datetime.datetime | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Fit a short-rate model to a history of dates and rates."""
    import numpy as np

    from lifeval.inputs.rates.history_files import read_history
    from lifeval.rates.fitting import fit_rates
    from lifeval.report.screens.fit import show_fit
    from lifeval.storage.places import locate

    warnings: list[str] = []
    history = read_history(locate(file), _options(flags), warnings)
    days, values = history.days, history.rates
    dates = days.astype("datetime64[D]")
    used = (dates >= np.datetime64(start or "1000-01-01")) & (
        dates <= np.datetime64(end or "9999-01-01")
    )
    with _about(file):
        found = fit_rates(days[used], values[used], model, method)
    keys = {"model": model, "r0": found.r0, **found.estimates}
    first, last = map(str, dates[used][[0, -1]])
    facts = {
        "method": method,
        "observations": int(used.sum()),
        "from": first,
        "to": last,
        "step": found.step,
        "dates_without_rate": history.passed_over,
        "reading": history.reading,
    }
    steps = "uneven steps" if found.step is None else f"steps of {found.step:.6g} years"
    heading = f"{model} by {method} on {used.sum():,} rates, {first} to {last}, {steps}"
    notes = [history.reading["text"]]
    if history.passed_over:
        notes.append(f"passed over {counted(history.passed_over, 'date')} without a rate")
    result = {
        **keys,
        "standard_errors": found.standard_errors,
        **facts,
        "warnings": warnings + found.warnings,
    }
    finish(
        result, as_json, lambda _: show_fit(heading, "rates", keys, found.standard_errors, notes)
    )


@fit.command()
@click.argument("table")
@click.option("--law", type=click.Choice(["gompertz", "makeham"]), required=True)
@click.option("--sex", help="M or F, where the table has both.")
@click.option(
    "--ages",
    callback=parse_ages,
    help="Such as 31-110.  [default: from 30 to the last rate below 1]",
)
@_file_flags
@click.option("--age-column", help="The column that holds the ages.")
@click.option(
    "--select",
    type=click.Choice(["true", "false", "issue_age", "attained_age"]),
    help="Whether it is a select table, or by which age it is one.",
)
@json_flag
def mortality(
    table: str, law: str, sex: str | None, ages: list[int] | None, as_json: bool, **flags: Any
) -> None:
    """Fit a law to a mortality table; to its ultimate rates, if it is select."""
    import numpy as np

    from lifeval.formats.names import plain
    from lifeval.inputs.library import Library
    from lifeval.inputs.vocabulary import SEXES
    from lifeval.mortality.assumption import NO_SEX
    from lifeval.mortality.fitting import fit_law
    from lifeval.report.screens.fit import show_fit
    from lifeval.report.terminal import warn

    library = Library()
    flags["select"] = {"true": True, "false": False}.get(flags["select"], flags["select"])
    tables = library.tables(table, _options(flags))
    if sex is not None and plain(sex) not in SEXES:
        raise click.BadParameter("write M or F.", param_hint="--sex")
    chosen = tables.get(
        SEXES[plain(sex)] if sex else min(tables) if len(tables) == 1 else NO_SEX
    ) or tables.get(NO_SEX)
    if chosen is None:
        raise InputError(f"{table} has rates by sex. Choose one that it has: --sex M or --sex F.")
    ultimate = chosen.ultimate()
    used = (
        np.array(ages)
        if ages
        else np.flatnonzero((ultimate < 1) & (np.arange(len(ultimate)) >= 30))
    )
    with _about(table):
        found = fit_law(used, ultimate[used], law)
    keys = {"law": law, **found.estimates}
    heading = (
        f"{law} on {redact(table)}, ages {used.min()} to {used.max()}; the largest gap in the "
        f"force is {found.worst:.1%}, at age {found.worst_age}"
    )
    notes = [
        reading["text"] for entry in library.fingerprints.values() for reading in entry["readings"]
    ]
    finish(
        keys, as_json, lambda _: show_fit(heading, "mortality", keys, found.standard_errors, notes)
    )
    warn(library.warnings)
