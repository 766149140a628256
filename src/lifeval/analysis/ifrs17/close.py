"""From two results, an opening and the actuals to the tables of a close."""

import datetime
import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.analysis.ifrs17 import requirements
from lifeval.analysis.ifrs17.actuals import Actuals
from lifeval.analysis.ifrs17.flows import Rules, Sums, bucket_flows, row_values
from lifeval.analysis.ifrs17.groups import (
    GroupClose,
    Market,
    by_group,
    classify,
    far_openings,
    mixed_sets,
)
from lifeval.analysis.ifrs17.opening import Opening, earlier_close, grouping_rules, opening_table
from lifeval.analysis.ifrs17.sets import Group, Set
from lifeval.analysis.pairing.launch import Pair
from lifeval.analysis.pairing.records import currency_names
from lifeval.analysis.stored import StoredResult
from lifeval.errors import InputError
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.job.layout import set_columns
from lifeval.job.wording import keys_of
from lifeval.results.close_schema import CLOSE_FORMAT_VERSION, TABLES
from lifeval.results.closes import StoredClose
from lifeval.results.folder import MANIFEST
from lifeval.storage.places import Place, reading
from lifeval.valuation.cashflows import dates_from
from lifeval.version import build

_TYPES = {
    **dict.fromkeys(("portfolio", "profitability", "currency", "model", "product"), pa.string()),
    **dict.fromkeys(("cohort", "month", "year", "policies"), pa.int64()),
    "sets": pa.list_(pa.string()),
    "start": pa.date32(),
    "factors": pa.list_(pa.float64()),
}


@dataclass(frozen=True, eq=False)
class Close:
    """`tables` are by file stem."""

    manifest: dict[str, Any]
    tables: dict[str, Any]


def close_period(
    pair: Pair,
    opening_place: Place,
    actuals_place: Place,
    options: ReadOptions,
    output: Place | None,
) -> Close:
    """It takes the flows from an earlier close in `output`, if that had the same policies."""
    (old, new), library = pair.jobs, Library()
    settings, start = requirements.require_results(pair)
    with reading(opening_place):
        chained = opening_place.is_folder()
    for place in (*(one / MANIFEST for one in pair.folders), actuals_place):
        library.note(place.url)
    if chained:
        opening = earlier_close(StoredClose(opening_place), new, start)
    else:
        opening = opening_table(opening_place, options, new, start, library)
    library.note((opening_place / MANIFEST if chained else opening_place).url)
    actuals, months = Actuals(actuals_place, options, new), round(pair.months)
    reserves = [_reserves_by_product(folder) for folder in pair.folders]
    requirements.require_portfolios(pair, settings, reserves, opening.first)
    sums, flows = _flows(pair, opening, library, output)
    requirements.require_sets(sums, opening_place)
    markets = _markets(
        pair, {*(key.owner.currency for key in sums.flows), *(g.currency for g in opening.balances)}
    )
    sets = classify(sums, opening, markets, months)
    groups = {
        group: GroupClose(group, own, opening, markets[group.currency], months)
        for group, own in by_group(sums, opening, sets).items()
    }
    requirements.require_groups(groups.values(), opening_place)
    expected = {group: one.expected for group, one in groups.items()}
    rates = {currency: market.rates[1] for currency, market in markets.items()}
    given = actuals.shared(expected, rates)
    rows = {group: one.row(given[group]) for group, one in groups.items()}
    apart = [
        {n: r for n, r in sorted(side.items()) if n not in settings.portfolio_of}
        for side in reserves
    ]
    revalued = (
        sum(row[f"{when}pv"] + row[f"{when}left_reserve"] for row in rows.values())
        + sum(rest.values())
        for when, rest in zip(("opening_", ""), apart, strict=True)
    )
    warnings = [
        *library.warnings,
        *requirements.investment_warnings(pair, settings, reserves[1]),
        *mixed_sets(sums),
        *far_openings(groups.values(), opening_place),
        *actuals.warnings(expected, given, rates),
        *pair.revaluing_warnings(*revalued),
    ]
    dates = {"old": start, "new": new.valuation_date, "first_opening": opening.sets.first_opening}
    manifest = {
        "close_format_version": CLOSE_FORMAT_VERSION,
        "old": str(pair.folders[0]),
        "new": str(pair.folders[1]),
        "dates": {name: str(date) for name, date in dates.items()},
        "currency": new.currency or old.currency,
        "settings": keys_of(settings),
        "grouping": grouping_rules(settings, new),
        "reconciliation": {
            side: {"reserve": total["reserve"], "not_measured": rest}
            for side, total, rest in zip(("old", "new"), pair.totals, apart, strict=True)
        },
        "inputs": [
            {k: v for k, v in one.items() if k != "readings"}
            for one in library.fingerprints.values()
        ],
        "flows": flows,
        "warnings": list(dict.fromkeys(warnings)),
        "version": build(),
    }
    home = new.currency if new.currencies else None
    return Close(manifest, {**_tables(groups, rows, sets, start, home), "flows": sums.as_table()})


def _reserves_by_product(folder: Place) -> Counter[str]:
    reserves: Counter[str] = Counter()
    for batch in StoredResult(folder).table("policies").batches(["product", "reserve"]):
        sums = (
            pa.table(batch).group_by("product", use_threads=False).aggregate([("reserve", "sum")])
        )
        reserves.update(
            dict(zip(*(sums[n].to_pylist() for n in ("product", "reserve_sum")), strict=True))
        )
    return reserves


def _flows(
    pair: Pair, opening: Opening, library: Library, output: Place | None
) -> tuple[Sums, dict[str, Any]]:
    results = [library.fingerprints[(folder / MANIFEST).url]["sha256"] for folder in pair.folders]
    sets = opening.sets
    sources = build(), results, opening.first, sets.first_opening, sorted(sets.known.items())
    digest = hashlib.sha256(repr(sources).encode()).hexdigest()
    with suppress(InputError):
        if output and (earlier := StoredClose(output)).manifest["flows"]["digest"] == digest:
            return Sums.from_table(earlier.table("flows")), {"digest": digest, "reused": True}
    job, sums = pair.jobs[1], Sums()
    rules = Rules(sets, {name: one.investment for name, one in job.products.items()}, opening.first)
    pair.buckets(set_columns(job), row_values, lambda: rules, bucket_flows, sums.add)
    return sums, {"digest": digest, "reused": False}


def _markets(pair: Pair, currencies: set[str]) -> dict[str, Market]:
    """Where only one run has a currency, its rates serve for both dates."""
    sides = [
        {
            name: (economy, rate)
            for name, economy, rate in zip(
                currency_names(side.layout),
                bases[0].economy.currencies,
                side.layout.currencies.values() or [1.0],
                strict=True,
            )
        }
        for side, bases in zip(pair.resolved, pair.bases, strict=True)
    ]
    markets = {}
    for name in currencies:
        old, new = (own.get(name) or other[name] for own, other in (sides, sides[::-1]))
        markets[name] = Market((old[0], new[0]), (old[1], new[1]))
    return markets


def _table(name: str, rows: Sequence[Mapping[str, Any]]) -> Any:
    schema = pa.schema({column: _TYPES.get(column, pa.float64()) for column in TABLES[name]})
    return pa.Table.from_pylist(rows, schema)


def _tables(
    groups: Mapping[Group, GroupClose],
    rows: Mapping[Group, dict[str, float]],
    sets: Mapping[Set, str],
    start: datetime.date,
    home: str | None,
) -> dict[str, Any]:
    def keys(owner: Set | Group) -> dict[str, Any]:
        return owner._asdict() | {"currency": owner.currency or home}

    def run_off() -> Iterator[dict[str, Any]]:
        for group, one in groups.items():
            units = one.later_units if rows[group]["csm"] else ()
            for year, share in enumerate(units, start=1):
                yield keys(group) | {
                    "year": year,
                    "csm_release": rows[group]["csm"] * share / sum(units),
                }

    def curve(one: GroupClose) -> dict[str, Any]:
        (began,) = dates_from(start, np.array([-one.curve.age])).to_pylist()
        return keys(one.group) | {"start": began, "factors": one.curve.factors}

    contents = {
        "groups": [
            keys(group)
            | row
            | {"model": groups[group].portfolio.model, "policies": int(row["policies"])}
            for group, row in rows.items()
        ],
        "sets": [
            keys(one) | {"month": one.month or None, "sets": one.columns, "profitability": kind}
            for one, kind in sets.items()
        ],
        "curves": list(map(curve, groups.values())),
        "run_off": list(run_off()),
    }
    return {name: _table(name, content) for name, content in contents.items()}
