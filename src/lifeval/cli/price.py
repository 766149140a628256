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
_MONTHS = click.IntRange(1, 12 * limits.TERM)


@click.command()
@click.option(
    "--product",
    required=True,
    help="term, whole_life, endowment, pure_endowment, annuity, or one of the job's.",
)
@click.option(
    "--age",
    "ages",
    required=True,
    callback=parse_ages,
    help="Age at issue: 30, or for a rate table 30,35,40 or 30-60 or 30-60:5.",
)
@click.option("--term", type=_YEARS, help="Years; not for whole life or a life annuity.")
@click.option("--term-months", type=_MONTHS, help="In place of --term.")
@click.option(
    "--sum-assured",
    default="1",
    show_default=True,
    metavar="AMOUNT",
    help="As 1e8 or 100.000.000. For an annuity, a year's income.",
)
@click.option("--sex", default="M", show_default=True)
@click.option("--premium-term", type=_YEARS, help="Years; the whole term by default.")
@click.option("--premium-term-months", type=_MONTHS, help="In place of --premium-term.")
@click.option(
    "--premium-frequency",
    "--frequency",
    default="1",
    help="1 (the default), 2, 4 or 12, or a word such as monthly, single or sekaligus.",
)
@click.option("--loan-rate", type=float, help="A loan's nominal yearly rate, such as 0.12.")
@click.option(
    "--deferment-months",
    type=click.IntRange(0, 12 * limits.TERM),
    help="From issue to the start of an income.",
)
@click.option("--mortality-multiplier", type=float, default=1.0, help="The policy's own rating.")
@click.option(
    "--second-age", "second_issue_age", type=click.IntRange(0, limits.AGE), help="For two lives."
)
@click.option("--second-sex", help="For two lives.")
@click.option("--premium", metavar="AMOUNT", help="A year's, for a unit-linked product.")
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
    help="A column that has no flag, such as currency, fund or one that chooses a table.",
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
    if not all("=" in pair for pair in classes):
        raise click.UsageError("Write --set as COLUMN=VALUE, such as --set smoker=N.")
    for years in ("term", "premium_term"):
        if contract[years] and contract[f"{years}_months"]:
            flag = f"--{years.replace('_', '-')}"
            raise click.UsageError(f"Give {flag} or {flag}-months, not both.")
    if not 0 <= (contract["loan_rate"] or 0) < 1:
        raise click.UsageError("--loan-rate is a decimal from 0 up to 1: write 0.12 for 12%.")
    from lifeval.analysis.price import frequency_of, price_contracts
    from lifeval.formats.numbers import amount_of
    from lifeval.job.load import job_from
    from lifeval.report.screens.price import show_price

    contract["sum_assured"] = amount_of(contract["sum_assured"], "--sum-assured")
    if contract["premium"] is not None:
        contract["premium"] = amount_of(contract["premium"], "--premium")
    contract["premium_frequency"] = frequency_of(contract["premium_frequency"])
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
                name: block.model_copy(update={"mortality": None}) for name, block in products
            }
        job = job.model_copy(update=update)
    chosen = dict(pair.split("=", 1) for pair in classes)
    finish(price_contracts(job, contract, chosen, ages, simulate, seed), as_json, show_price)
