"""`lifeval price`: new contracts by age, on each of a job's bases."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.errors import InputError, listing
from lifeval.formats.names import plain
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.memory import batch_of
from lifeval.job.fields import PortfolioFormat
from lifeval.job.layout import classes_of, column_name
from lifeval.job.models import Job
from lifeval.job.resolve import resolve
from lifeval.job.wording import mortality_in_words, rates_in_words
from lifeval.results.schema import POLICY_COLUMNS
from lifeval.valuation.admission import admit
from lifeval.valuation.doubts import worded
from lifeval.valuation.rows import Valued

_FEW_TRIALS = (
    "A simulated premium is over four standard errors from the exact one. Too few claims or "
    "scenarios were drawn to trust that error: raise --simulate, or the job's scenarios."
)


def _without_portfolio(job: Job) -> Job:
    """What a job says of its portfolio does not apply, but for a default that chooses a table."""
    classes = classes_of(job)
    defaults = {name: one for name, one in job.defaults.items() if column_name(name) in classes}
    own = {"columns": {}, "defaults": defaults, "group_by": [], "format": PortfolioFormat()}
    return job.model_copy(update={**own, "simulation": None})


def _chosen(
    layout: Layout, given: Mapping[str, str], contract: Mapping[str, Any]
) -> dict[str, Any]:
    """The value of each column that chooses a table, where no flag gives it."""
    names = {plain(name): name for name in layout.classes if name not in {*contract, "issue_age"}}
    chosen = {name: one for name, one in layout.defaults.items() if name in names.values()}
    for name, value in given.items():
        if plain(name) not in names:
            raise InputError(
                f"--set {name}: it takes only a column by which the job chooses tables, and that "
                f"has no flag. Here that is {listing(names.values()) or 'none'}."
            )
        chosen[names[plain(name)]] = value
    for name in names.values() - chosen.keys():
        raise InputError(f"The job chooses its tables by '{name}'. Add --set {name}=VALUE.")
    return chosen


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
    resolved = resolve(_without_portfolio(job))
    layout = resolved.layout
    contract = {name: one for name, one in contract.items() if one is not None}
    contract |= _chosen(layout, classes, contract)
    rows = [
        {"term": None, **contract, "policy_id": age, "issue_age": age, "duration": 0}
        for age in ages
    ]
    batch, overview = batch_of(pa.Table.from_pylist(rows), "The contract", layout)
    priced, warnings = [], list(resolved.warnings)
    for basis in resolved.bases(simulated=trials is not None):
        admitted = admit(batch, layout, overview, (basis,))
        for row in admitted.rejected.to_pylist():
            flag = " Add --term." if row["reason"] == "term is missing" else ""
            raise InputError(
                f"The contract cannot be priced at age {row['policy_id']}: {row['reason']}.{flag}"
            )
        warnings += worded(admitted.notes)
        columns = Valued(admitted.prices, basis, 0).columns
        for position, age in enumerate(ages):
            row = {
                name: float(values[position])
                for name, values in columns.items()
                if name in list(POLICY_COLUMNS)[1:]
            }
            row["standard_deviation"] = math.sqrt(row["variance"])
            if trials is not None:
                book = admitted.book.take(np.arange(len(ages)) == position)
                from lifeval.valuation.simulating import Trials, simulated_premiums  # slow

                draws = Trials(trials, seed)
                found = simulated_premiums(book, basis, draws)
                row |= {f"simulated_{name}": value for name, value in found.items()}
                gap = abs(found["net_premium"] - row["net_premium"])
                if gap > 4 * found["net_premium_standard_error"] + 1e-9 * row["net_premium"]:
                    warnings.append(_FEW_TRIALS)
            priced.append({"basis": basis.name, "age": age, **row})
    product = job.products[layout.products[admitted.book.cells.product[0]]]
    return {
        **(priced[0] if len(ages) == 1 else {}),
        "contract": contract,
        "mortality": mortality_in_words(product.mortality or job.mortality),
        "rates": rates_in_words(job),
        "rows": priced,
        "warnings": list(dict.fromkeys(warnings)),
    }
