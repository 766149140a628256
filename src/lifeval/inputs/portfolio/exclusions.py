"""The rows that [where] and [exclude] leave out. They are not faults, and need no valid cells."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Flags, Floats, Labels
from lifeval.errors import listing
from lifeval.formats.names import code, plain
from lifeval.inputs.portfolio import tallies
from lifeval.inputs.portfolio.fields import Fields
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.vocabulary import FREQUENCIES, SEXES
from lifeval.warning_codes import coded_warning


@dataclass(frozen=True, eq=False)
class Exclusion:
    """The `rows` that one column leaves out, and that column's values."""

    column: str
    rows: Flags
    labels: Labels


def _meaning(layout: Layout, column: str, value: str) -> str:
    """lifeval's own words match by their meaning: 'pria' is 'M'."""
    if column == "sex":
        return str({**SEXES, **layout.sexes}.get(code(value), f"'{code(value)}"))
    return (
        str(FREQUENCIES.get(plain(value), code(value)))
        if column == "premium_frequency"
        else code(value)
    )


def _matches(layout: Layout, column: str, labels: Labels, wanted: tuple[str, ...]) -> Flags:
    """Distinct values × wanted ones, or × 1 for a long list of those. A plan code also matches the
    name of its product."""
    place: dict[str, list[int]] = defaultdict(list)
    for number, value in enumerate(wanted):
        place[_meaning(layout, column, value)].append(number)
    matches = np.zeros(
        (len(labels.values), len(wanted) if len(wanted) <= tallies.MOST_VALUES else 1), np.bool_
    )
    for row, value in enumerate(labels.values):
        meanings = [_meaning(layout, column, value)]
        if column == "product" and code(value) in layout.plans:
            meanings.append(code(layout.plans[code(value)]))
        for number in (number for meaning in meanings for number in place.get(meaning, ())):
            matches[row, number % matches.shape[1]] = True
    return matches


def exclusions(fields: Fields, usable: Flags, seen: Counter[str]) -> Iterator[Exclusion]:
    """Each row is left out by the first column that does so. `seen` gains the values of [where]
    that some row has, and the values of [exclude]'s columns that no list names."""
    layout, kept = fields.layout, usable.copy()
    written = {column: fields.text(column) for column in (*layout.where, *layout.exclude)}
    unlisted = dict.fromkeys(written, usable)
    for keeps, filters in ((True, layout.where), (False, layout.exclude)):
        for column, wanted in filters.items():
            labels = written[column]
            matches = _matches(layout, column, labels, wanted)
            if keeps:
                present = matches[np.bincount(labels.codes, minlength=len(matches)) > 0].any(axis=0)
                met = zip(wanted, np.resize(present, len(wanted)), strict=True)
                seen.update(tallies.key("where", column, value) for value, hit in met if hit)
            listed = matches.sum(axis=1)[labels.codes] > 0
            unlisted[column] = unlisted[column] & ~listed
            if (rows := kept & (listed != keeps)).any():
                kept &= ~rows
                yield Exclusion(column, rows, labels)
    for column in layout.exclude:
        if column in layout.where:
            seen.update(tallies.by_value(written[column], unlisted[column], "unlisted", column))
        # The job names every product anyway, and no list could name every id.
        elif column not in ("product", "policy_id"):
            seen.update(tallies.by_value(written[column], kept, "valued", column))


def status_warnings(seen: Counter[str], layout: Layout) -> Iterator[str]:
    """Every value of a column in [exclude] must be accounted for."""
    for column in layout.exclude:
        values: dict[str, list[Any]] = {}
        kind = "unlisted" if column in layout.where else "valued"
        for (value,), rows in tallies.under(seen, kind, column):
            values.setdefault(_meaning(layout, column, value), [value or "(empty)", 0])[1] += rows
        counts = listing((f"{value} ({rows:,.0f})" for value, rows in values.values()), 40)
        if kind == "unlisted" and values:
            yield coded_warning(
                "unlisted_status",
                f"Column '{column}' has {counts}, in neither [where] nor [exclude]. Those rows "
                "are left out. Add each value to one of the two lists.",
            )
        elif len(values) > 1 or seen[tallies.key(kind, column, tallies.MANY)]:
            yield coded_warning(
                "status_column",
                f"After [exclude], column '{column}' still has {counts}, and all are valued as in "
                "force. List those that are in force in [where], and any others in [exclude].",
            )


def count_by_value(left_out: list[Exclusion], insured: Floats, seen: Counter[str]) -> None:
    for each in left_out:
        seen.update(tallies.by_value(each.labels, each.rows, "excluded", each.column))
        seen.update(
            tallies.by_value(each.labels, each.rows, "excluded sum", each.column, weights=insured)
        )


def excluded_table(left_out: list[Exclusion], fields: Fields, ids: Any) -> Any:
    """The rows of excluded.parquet, in input order."""
    rows = [np.flatnonzero(each.rows) for each in left_out]
    values = [
        pa.array([value or None for value in each.labels.values], pa.string()).take(
            each.labels.codes[own]
        )
        for each, own in zip(left_out, rows, strict=True)
    ]
    names = [pa.repeat(each.column, len(own)) for each, own in zip(left_out, rows, strict=True)]
    return fields.batch.left_out(ids, rows, column=names, value=values)


def excluded_by_value(seen: Counter[str]) -> list[dict[str, Any]]:
    """The rows and sum assured that each value of each column leaves out, most rows first."""
    sums = {tuple(names): total for names, total in tallies.under(seen, "excluded sum")}
    counts = {(column, value): rows for (column, value), rows in tallies.under(seen, "excluded")}
    values = Counter(column for column, _ in counts)
    entries: dict[tuple[str, str], dict[str, Any]] = {}
    for (column, value), rows in counts.items():
        many = values[column] > tallies.MOST_VALUES or (column, tallies.MANY) in counts
        shown = tallies.MANY if many else value
        blank = {"column": column, "value": shown or None, "rows": 0, "sum_assured": 0.0}
        entry = entries.setdefault((column, shown), blank)
        entry["rows"] += int(rows)
        entry["sum_assured"] += sums.get((column, value), 0.0)
    return sorted(entries.values(), key=lambda entry: -entry["rows"])
