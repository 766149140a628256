"""Flags and endings that several commands share."""

import datetime
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from lifeval import limits

if TYPE_CHECKING:
    from lifeval.job.models import Job

F = TypeVar("F", bound=Callable[..., Any])
ROWS_REJECTED = 3
DATE = click.DateTime(["%Y-%m-%d"])
job_argument = click.argument("job_file", metavar="JOB")
movers_flag = click.option(
    "--movers",
    type=click.IntRange(0, 1000),
    default=10,
    show_default=True,
    metavar="N",
    help="How many of the largest changes to list.",
)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def book_flags(command: F) -> F:
    portfolio = click.option(
        "--portfolio", metavar="PATH", multiple=True, help="In place of the job's; may be repeated."
    )
    date = click.option(
        "--valuation-date", type=DATE, metavar="DATE", help="In place of the job's, as 2026-12-31."
    )
    return portfolio(date(command))


def control_flags(command: F) -> F:
    rows = click.option(
        "--expect-rows", type=click.IntRange(0), metavar="N", help="Fail unless N rows are read."
    )
    insured = click.option(
        "--expect-sum-assured", metavar="AMOUNT", help="Fail unless the rows read have that in all."
    )
    return rows(insured(command))


def sheet_flags(command: F) -> F:
    for option in (
        click.option("--encoding", help="The file's code page."),
        click.option("--delimiter", help="The character between cells."),
        click.option("--cells", metavar="RANGE", help="The table's range, such as B10:D160."),
        click.option("--sheet", help="The workbook's sheet."),
    ):
        command = option(command)
    return command


def job_with(
    file: str,
    portfolio: tuple[str, ...] = (),
    valuation_date: datetime.datetime | None = None,
    expect_rows: int | None = None,
    expect_sum_assured: str | None = None,
    **more: Any,
) -> "Job":
    """The job of a file or a result folder, with its flags applied.

    Paths in flags start at the current folder.
    """
    from lifeval.formats.numbers import amount_of
    from lifeval.job.result_jobs import open_job
    from lifeval.storage.places import locate

    files = [locate(one).url for one in portfolio] or None
    controls: dict[str, float] = {} if expect_rows is None else {"rows": expect_rows}
    if expect_sum_assured is not None:
        controls["sum_assured"] = amount_of(expect_sum_assured, "--expect-sum-assured")
    more["controls"] = controls or None
    return open_job(
        file, portfolio=files, valuation_date=valuation_date and valuation_date.date(), **more
    )


def finish(found: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> None:
    from lifeval.report.terminal import print_json, warn

    (print_json if as_json else show)(found)
    warn(found.get("warnings", ()))


def parse_ages(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    """30, or 30,35,40, or 30-40, or 30-60:5."""
    if text is None:
        return None
    ages: list[int] = []
    for part in text.replace(" ", "").split(","):
        found = re.fullmatch(r"(\d{1,3})(?:(?:-|\.\.)(\d{1,3})(?::([1-9]\d?))?)?", part)
        if not found or not int(found[1]) <= int(found[2] or found[1]) <= limits.AGE:
            raise click.BadParameter(
                f"write ages up to {limits.AGE} as 30, 30,35,40, 30-40 or 30-60:5."
            )
        ages += range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1))
    return list(dict.fromkeys(ages))


output_file = click.option(
    "--output", "-o", metavar="FILE", required=True, help="The file to write."
)
