"""`lifeval price`."""

from typing import Any

import click

from lifeval import limits
from lifeval.cli.shared import (
    finish,
    job_with,
    json_flag,
    parse_ages,
)

_YEARS = click.IntRange(1, limits.TERM)


@click.command()
@click.option(
    "--product",
    required=True,
    help="term, whole_life, endowment, pure_endowment, or one of the job's.",
)
@click.option(
    "--age",
    "ages",
    required=True,
    callback=parse_ages,
    help="Age at issue: 30, or for a rate table 30,35,40 or 30-60 or 30-60:5.",
)
@click.option("--term", type=_YEARS, help="Years; not for whole life.")
@click.option("--sum-assured", type=float, default=1.0, show_default=True)
@click.option("--sex", default="M", show_default=True)
@click.option("--premium-term", type=_YEARS, help="Years; the whole term by default.")
@click.option(
    "--premium-frequency",
    "--frequency",
    type=click.IntRange(1, 12),
    default=1,
    help="1 (the default), 2, 4 or 12.",
)
@click.option("--mortality-multiplier", type=float, default=1.0, help="The policy's own rating.")
@click.option("--rate", type=float, help="A flat annual effective rate, such as 0.05.")
@click.option("--table", help="A mortality table: a name or a file.  [default: tmpi-2023]")
@click.option(
    "--job",
    "job_file",
    metavar="JOB",
    help="Price on this job's bases; --rate and --table replace its blocks.",
)
@click.option(
    "--set",
    "classes",
    metavar="COLUMN=VALUE",
    multiple=True,
    help="A column by which the job chooses tables.",
)
@click.option(
    "--simulate",
    type=click.IntRange(2, limits.TRIALS),
    metavar="N",
    help="Add Monte Carlo premiums from N lifetimes.",
)
@click.option(
    "--seed", type=click.IntRange(0, 2**63 - 1), default=1, show_default=True, metavar="N"
)
@json_flag
def price(
    ages: list[int],
    rate: float | None,
    table: str | None,
    job_file: str | None,
    classes: tuple[str, ...],
    simulate: int | None,
    seed: int,
    as_json: bool,
    **contract: Any,
) -> None:
    """Price one new contract, or a table of them by age."""
    if rate is None and job_file is None:
        raise click.UsageError("Give an interest rate (--rate 0.05) or a job (--job JOB).")
    if not all("=" in one for one in classes):
        raise click.UsageError("Write --set as COLUMN=VALUE, such as --set smoker=N.")
    from lifeval.analysis.price import price_contracts
    from lifeval.job.load import job_from
    from lifeval.report.screens.price import show_price

    blocks = {
        "mortality": {"table": table or "tmpi-2023"},
        "rates": {"model": "flat", "rate": rate or 0.0},
    }
    job = job_from(blocks, "the flags")
    if job_file is not None:
        given = {"mortality": table, "rates": rate}
        update = {name: getattr(job, name) for name in given if given[name] is not None}
        job = job_with(job_file)
        if table is not None:
            products = job.products.items()
            update["products"] = {
                n: one.model_copy(update={"mortality": None}) for n, one in products
            }
        job = job.model_copy(update=update)
    chosen = dict(one.split("=", 1) for one in classes)
    finish(price_contracts(job, contract, chosen, ages, simulate, seed), as_json, show_price)
