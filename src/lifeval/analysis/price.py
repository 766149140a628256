"""`lifeval price`: new contracts by age, on each of a job's bases."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.contracts.policies import Book, second_class
from lifeval.contracts.terms import Terms
from lifeval.errors import InputError, listing
from lifeval.formats.names import code, plain
from lifeval.inputs.portfolio.columns import FURTHER
from lifeval.inputs.portfolio.layout import Layout, ProductColumns
from lifeval.inputs.portfolio.memory import batch_of
from lifeval.inputs.vocabulary import FREQUENCIES, SINGLE_PREMIUM
from lifeval.job.fields import PortfolioFormat
from lifeval.job.layout import classes_of, column_name
from lifeval.job.models import Job
from lifeval.job.products import Floors, Product
from lifeval.job.resolve import resolve
from lifeval.job.wording import keys_of, mortality_in_words, rates_in_words
from lifeval.results.schema import ONLY_WITH
from lifeval.valuation.admission import admit
from lifeval.valuation.basis import Basis
from lifeval.valuation.book_warnings import worded
from lifeval.valuation.rows import Valued
from lifeval.warning_codes import coded_warning, unaccepted

_FEW_TRIALS = coded_warning(
    "simulated_premium_far",
    "A simulated premium is over four standard errors from the exact one. Too few claims or "
    "scenarios were drawn to trust that error: raise --simulate, or the job's scenarios.",
)


def frequency_of(text: str) -> int | str:
    """Instalments a year, or "single"."""
    frequency = int(text) if text.strip().isdecimal() else FREQUENCIES.get(plain(text))
    if frequency == SINGLE_PREMIUM:
        return "single"
    if frequency is None or frequency not in FREQUENCIES.values():
        raise InputError(
            f"--premium-frequency: '{text}' must be 1, 2, 4 or 12, or a word such as monthly, "
            "bulanan, single or sekaligus."
        )
    return frequency


def _without_portfolio(job: Job, product: str) -> Job:
    """What a job says of its portfolio does not apply, but for a default that chooses a table."""
    classes = classes_of(job)
    defaults = {name: value for name, value in job.defaults.items() if column_name(name) in classes}
    products = {
        name: block.model_copy(update={"floors": Floors()}) for name, block in job.products.items()
    }
    if code(product) == "annuity" and "annuity" not in map(code, [*products, *job.plans]):
        products["annuity"] = Product(kind="annuity")
    unset: dict[str, Any] = {
        "columns": {},
        "where": {},
        "exclude": {},
        "group_by": [],
        "ignore_columns": [],
    }
    unset |= {"format": PortfolioFormat(), "simulation": None, "booked": None}
    return job.model_copy(update={**unset, "defaults": defaults, "products": products})


def _columns_read(layout: Layout, product: str) -> ProductColumns:
    by_code = {code(name): name for name in layout.products} | dict(layout.plans)
    if code(product) not in by_code:
        known = listing(dict.fromkeys([*layout.products, "annuity"]), 40)
        raise InputError(f"--product: unknown product '{product}'. It must be one of {known}.")
    return layout.reads[layout.products.index(by_code[code(product)])]


def _require_fitting(contract: Mapping[str, Any], reads: ProductColumns) -> None:
    """A flag that the product would ignore gives a premium for another contract than was meant."""
    product = f"'{contract['product']}'"
    if reads.loan_rate and "loan_rate" not in contract:
        raise InputError(f"{product} covers an annuity loan. Add its rate, as --loan-rate 0.12.")
    if "loan_rate" in contract and not reads.loan_rate and "loan_rate" not in reads.classes:
        raise InputError(
            f"--loan-rate: {product} covers no annuity loan. Remove the flag, or price a job's "
            'product with death_benefit = { loan = "annuity" }.'
        )
    if contract.get("deferment_months") and not reads.income:
        raise InputError(f"--deferment-months: {product} pays no income. Remove the flag.")
    if reads.account != ("premium" in contract):
        fix = "has an account. Add --premium" if reads.account else "is priced. Remove --premium"
        raise InputError(f"{product} {fix}.")
    if not reads.lives and contract.keys() & {"second_issue_age", "second_sex"}:
        raise InputError(f"{product} is on one life. Remove --second-age and --second-sex.")
    if "term_months" in contract and reads.kind == "whole_life":
        raise InputError(f"--term-months: {product} is for life. Remove the flag.")


def _chosen(
    layout: Layout, reads: ProductColumns, given: Mapping[str, str], contract: Mapping[str, Any]
) -> dict[str, Any]:
    """The value of each column that chooses one of the product's tables, where no flag gives it."""
    further = [
        name for name in layout.known if name in FURTHER and name not in ("alive", "exit_cause")
    ]
    names = {plain(n): n for n in (*layout.classes, *further) if n not in {*contract, "issue_age"}}
    optional = set(map(second_class, layout.classes))
    needed = [name for name in names.values() if name in reads.classes - optional]
    chosen = {name: value for name, value in layout.defaults.items() if name in needed}
    chosen |= {"account_value": 0.0} if reads.account else {}
    chosen |= {"currency": next(iter(layout.currencies))} if layout.currencies else {}
    for name, value in given.items():
        if plain(name) not in names:
            raise InputError(
                f"--set {name}: it takes only a column that the job reads for a new contract, and "
                f"that has no flag. Here that is {listing(names.values()) or 'none'}."
            )
        chosen[names[plain(name)]] = value
    if lacking := [name for name in needed if name not in chosen]:
        flags = " ".join(f"--set {name}=VALUE" for name in lacking)
        raise InputError(
            f"The job chooses its tables by {listing(map(repr, lacking))}. Add {flags}."
        )
    if reads.lives and "second_issue_age" not in {*contract, *chosen}:
        raise InputError(
            f"'{contract['product']}' is on two lives. Add --second-age and --second-sex, or for "
            "one life alone --set second_issue_age=."
        )
    return chosen


def _simulated(book: Book, basis: Basis, trials: int, seed: int) -> dict[str, float]:
    from lifeval.valuation.simulating import Trials, simulated_premiums  # Numba is slow to import

    premiums = simulated_premiums(book, basis, Trials(trials, seed))
    return {f"simulated_{name}": value for name, value in premiums.items()}


def _is_far(row: Mapping[str, float]) -> bool:
    gap = abs(row["simulated_net_premium"] - row["net_premium"])
    return gap > 4 * row["simulated_net_premium_standard_error"] + 1e-9 * row["net_premium"]


def price_contracts(
    job: Job,
    contract: Mapping[str, Any],
    classes: Mapping[str, str],
    ages: Sequence[int],
    trials: int | None,
    seed: int,
) -> dict[str, Any]:
    """`contract` and `classes` hold portfolio columns. Each basis prices them afresh, as its own
    run would."""
    job = _without_portfolio(job, contract["product"])
    resolved = resolve(job)
    layout = resolved.layout
    contract = {name: value for name, value in contract.items() if value is not None}
    reads = _columns_read(layout, contract["product"])
    _require_fitting(contract, reads)
    if reads.account and trials is not None:
        raise InputError("--simulate: an account has no premium to simulate. Remove the flag.")
    contract |= _chosen(layout, reads, classes, contract)
    rows = [
        {"term": None, **contract, "policy_id": age, "issue_age": age, "duration": 0}
        for age in ages
    ]
    batch, overview = batch_of(pa.Table.from_pylist(rows), "The contract", layout)
    priced, warnings = [], list(resolved.warnings)
    for basis in resolved.bases(simulated=trials is not None):
        admitted = admit(batch, layout, overview, (basis,))
        for row in admitted.rejected.to_pylist():
            flag = " Add --term or --term-months." if row["reason"] == "term is missing" else ""
            raise InputError(
                f"The contract cannot be priced at age {row['policy_id']}: {row['reason']}.{flag}"
            )
        warnings += worded(admitted.notes)
        columns = Valued(admitted.prices, basis, 0).columns
        has = {"options": reads.responds, "accounts": reads.account, "treaties": reads.treaty}
        unwanted = {"count", *(name for what in has if not has[what] for name in ONLY_WITH[what])}
        for position, age in enumerate(ages):
            row = {
                name: float(values[position])
                for name, values in columns.items()
                if name not in unwanted
            }
            row["standard_deviation"] = math.sqrt(row["variance"])
            if trials is not None:
                row |= _simulated(
                    admitted.book.take(np.arange(len(ages)) == position), basis, trials, seed
                )
                warnings += [_FEW_TRIALS] * _is_far(row)
            priced.append({"basis": basis.name, "age": age, **row})
    cells = admitted.book.cells
    terms = basis.contracts[cells.product[0]]
    return {
        **(priced[0] if len(ages) == 1 else {}),
        "contract": contract,
        "single_premium": bool(Terms(cells, terms.cover(cells)).single_premium.all()),
        "currency": job.currency,
        "mortality": mortality_in_words(
            keys_of(job.products[terms.name].mortality or job.mortality)
        ),
        "rates": rates_in_words(
            keys_of([job.rates, *(c.rates for c in job.currencies.values())][cells.currency[0]])
        ),
        "rows": priced,
        "warnings": unaccepted(warnings, job.accept_warnings),
    }
