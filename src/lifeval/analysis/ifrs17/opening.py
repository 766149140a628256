"""What a close starts from: the close before it, or for the first a table of sets."""

import datetime
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifeval.analysis.ifrs17.periods import Curve
from lifeval.analysis.ifrs17.sets import PROFITABILITIES, Group, Set, Sets
from lifeval.analysis.ifrs17.tables import UserTable
from lifeval.arrays import Floats
from lifeval.errors import InputError, listing
from lifeval.formats.names import code
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.inputs.rates.curve_files import read_curve
from lifeval.job.ifrs17 import Ifrs17
from lifeval.job.layout import set_columns
from lifeval.job.models import Job
from lifeval.limits import TERM
from lifeval.rates.curves import from_spot
from lifeval.results.closes import StoredClose
from lifeval.storage.places import Place, locate

_NEEDED = "csm", "loss_component"
_OPTIONAL = "acquisition_unamortised", "held_csm", "incurred_claims"
# Only an earlier close has these. At the first, they come from the old result.
_CARRIED = "pv", "risk_adjustment", "held_pv", "held_risk_adjustment", "reinsurance_asset"


@dataclass
class Opening:
    """`balances` are by the columns of groups.parquet, in each group's own currency."""

    sets: Sets
    first: bool
    balances: dict[Group, Counter[str]] = field(default_factory=dict)
    curves: dict[Group, Curve] = field(default_factory=dict)


def currency_codes(job: Job) -> dict[str, str]:
    """As `Set` has them."""
    return {str(job.currency): ""} | {name: name for name in job.currencies}


def opening_table(
    place: Place, options: ReadOptions, job: Job, date: datetime.date, library: Library
) -> Opening:
    settings, columns = job.ifrs17, set_columns(job)
    assert settings is not None
    optional = *_OPTIONAL, "locked_in_rate", "locked_in_curve", "currency"
    table = UserTable(
        place, options, ("product", "cohort", "profitability", *columns, *_NEEDED), optional
    )
    library.warnings += table.grid.warnings
    known: dict[Set, str] = {}
    opening = Opening(Sets(settings, date, known), first=True)
    keys = zip(
        table.choices("product", settings.portfolio_of.keys()),
        table.years("cohort"),
        table.choices("profitability", PROFITABILITIES),
        table.choices("currency", currency_codes(job), optional=True),
        strict=True,
    )
    amounts = {name: np.nan_to_num(table.numbers(name)) for name in (*_NEEDED, *_OPTIONAL)}
    texts, curves = list(map(table.texts, columns)), _curves(table, library)
    for row, (product, cohort, profitability, currency) in enumerate(keys):
        assert product and cohort and profitability
        one = Set(product, cohort, 0, tuple(code(cells[row]) for cells in texts), currency or "")
        if not (settings.first_cohort or 0) <= cohort <= date.year:
            table.refuse(
                row, "cohort", f"is before first_cohort, or after the opening on {date}. Correct it"
            )
        if one in known:
            table.refuse(row, "product", f"repeats the set {one}. Give each set one row")
        known[one] = profitability
        group, own = (
            opening.sets.group(one, profitability),
            {n: float(a[row]) for n, a in amounts.items()},
        )
        allocated = settings.portfolios[group.portfolio].model == "paa"
        for name in (name for name in (*_NEEDED, _OPTIONAL[0]) if own[name] < 0):
            table.refuse(row, name, "is negative. Give it as a positive amount")
        for name in (name for name in ("csm", "held_csm", _OPTIONAL[0]) if own[name] and allocated):
            table.refuse(row, name, "has no place under premium allocation. Make it 0")
        opening.balances.setdefault(group, Counter()).update(own)
        if (curve := curves[row]) is None and not allocated:
            table.refuse(row, "product", "needs a locked_in_rate or a locked_in_curve. Add one")
        if curve and not np.array_equal(
            opening.curves.setdefault(group, curve).factors, curve.factors
        ):
            table.refuse(
                row, "product", f"gives the group {group} a second locked-in curve. Keep one"
            )
    for group, own_sums in opening.balances.items():
        if own_sums["csm"] and own_sums["loss_component"]:
            raise InputError(
                f"{place}: the group {group} has a CSM and a loss component. Net them."
            )
    return opening


def _curves(table: UserTable, library: Library) -> list[Curve | None]:
    """Each runs from the opening date. A file's path starts at the table's folder."""
    rates, curves = np.full(len(table), np.nan), list[Curve | None]()
    if header := table.columns.get("locked_in_rate"):
        rates = table.grid.rates(header, optional=True)
        table.grid.refuse((rates <= -0.5) | (rates >= 0.5), header, "is no rate. Write 0.06 or 6%")
    for row, (rate, file) in enumerate(zip(rates, table.texts("locked_in_curve"), strict=True)):
        points: tuple[Floats, Floats] = np.ones(1), np.array([rate])
        if file and not np.isnan(rate):
            table.refuse(row, "locked_in_curve", "stands beside a locked_in_rate. Keep one")
        if file:
            place = library.note(locate(file, table.grid.place.parent.url).url)
            points = read_curve(place, ReadOptions(None), library.warnings)
        curves.append(None if np.isnan(points[1]).any() else Curve(from_spot(*points, 12 * TERM)))
    return curves


def grouping_rules(settings: Ifrs17, job: Job) -> dict[str, Any]:
    """What no later close may change, but for adding products and portfolios."""
    return {
        "first_cohort": settings.first_cohort,
        "sets": list(set_columns(job)),
        **{
            f"the portfolio of '{product}'": name for product, name in settings.portfolio_of.items()
        },
        **{f"the model of '{name}'": block.model for name, block in settings.portfolios.items()},
    }


def earlier_close(close: StoredClose, job: Job, date: datetime.date) -> Opening:
    manifest, settings = close.manifest, job.ifrs17
    assert settings is not None
    if manifest["dates"]["new"] != str(date):
        raise InputError(
            f"{close.folder} closed on {manifest['dates']['new']}, but OLD is at {date}. Name the "
            "close that ended on that date."
        )
    rules: Mapping[str, Any] = grouping_rules(settings, job)
    if changed := [name for name, was in manifest["grouping"].items() if rules.get(name) != was]:
        raise InputError(
            f"{close.folder} has other sets or groups: [ifrs17] has changed {listing(changed)}. "
            "A group never changes, so put that back, or start again from an opening table."
        )
    codes = {None: ""} | currency_codes(job)
    if lacking := {row["currency"] for row in close.rows("groups")} - codes.keys():
        raise InputError(f"{close.folder} has groups in {listing(lacking)}. Keep that in the job.")
    known = {
        Set(
            row["product"],
            row["cohort"],
            row["month"] or 0,
            tuple(row["sets"]),
            codes[row["currency"]],
        ): row["profitability"]
        for row in close.rows("sets")
    }
    first_opening = datetime.date.fromisoformat(manifest["dates"]["first_opening"])
    opening = Opening(Sets(settings, first_opening, known), first=False)
    for row, curve in zip(close.rows("groups"), close.rows("curves"), strict=True):
        group = Group(row["portfolio"], row["cohort"], row["profitability"], codes[row["currency"]])
        names = *_NEEDED, *_OPTIONAL, *_CARRIED
        opening.balances[group] = Counter(
            {name: row[name] / row["exchange_rate"] for name in names}
        )
        start = curve["start"]
        age = 12 * (date.year - start.year) + date.month - start.month
        opening.curves[group] = Curve(np.array(curve["factors"]), age)
    return opening
