"""What the surveys of all files say together: the types of the results, and what goes unused."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import pyarrow as pa

from lifeval.errors import InputError, listing
from lifeval.formats.columns import is_text
from lifeval.formats.names import plain, without_unit, words
from lifeval.inputs.portfolio.layout import COLUMNS, Layout
from lifeval.inputs.portfolio.survey import Survey

_KEY_TYPES = {"text": pa.string(), "whole": pa.int64(), "number": pa.float64(), "date": pa.date32()}
_CURRENCY = words("currency currency_code ccy mata_uang valuta")
# Each with headers that often mean it, but not surely enough to be read unasked.
_OPTIONAL = {
    "premium": words("premi"),
    "premium_term": words("ppt mpp masa_bayar"),
    "premium_frequency": words("cara_bayar mode_bayar premium_mode frequency frekuensi"),
    "count": words("no_pols_if jumlah_polis"),
    "mortality_multiplier": words("extra_mortality rating"),
}


@dataclass(frozen=True)
class Overview:
    """`keys` has the type of the id and of each group column. `absent` has the message for each
    column that no file has, should a row turn out to need it."""

    rows: int
    keys: Mapping[str, Any]
    absent: Mapping[str, str]
    unused: tuple[str, ...]
    warnings: tuple[str, ...]


def common_type(kinds: Sequence[Any]) -> Any:
    """One type that holds every file's values exactly; text where no other does."""
    found = {kind for kind in kinds if not pa.types.is_null(kind)}
    if len(found) == 1 and not is_text(only := next(iter(found))):
        return only
    if found and all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in found):
        return pa.int64()
    return pa.string()


def _nearest(name: str, headers: Iterable[str]) -> str | None:
    """The header, if any, that may have been meant as this column."""
    spellings = {without_unit(header): header for header in headers}
    hints = _OPTIONAL.get(name, frozenset())
    found = [
        one for one in spellings if one in hints or any(len(h) > 6 and h in one for h in hints)
    ]
    for one in (plain(name), *sorted(COLUMNS[name].also if name in COLUMNS else ())):
        found += get_close_matches(one, spellings, 1, 0.75)
    return spellings[found[0]] if found else None


def overview_of(surveys: Sequence[Survey], layout: Layout) -> Overview:
    filled = [survey for survey in surveys if survey.rows]
    if not filled:
        places = listing((survey.source.place for survey in surveys), 3)
        raise InputError(f"The portfolio is empty: {places} has no rows. Check the extract.")
    first = filled[0]
    present = {name for survey in filled for name in survey.source.matched}

    def missing(name: str, remark: str = "") -> InputError:
        source = first.source
        return layout.missing(name, source.matched, first.headers, str(source.place), remark)

    for remark, names in {
        ", which [columns] names": layout.columns.keys() - present,
        ", which group_by names": set(layout.group_by) - present - layout.defaults.keys(),
    }.items():
        if names := names - ({"issue_age"} - layout.columns.keys()):
            raise missing(min(names), remark)
    absent = {
        name: str(missing(name))
        for name in ("term", "sex", *layout.classes)
        if name not in present and name not in layout.defaults
    }
    keys = {}
    for name in dict.fromkeys(["policy_id", "product", *layout.group_by]):
        if name in COLUMNS and name != "policy_id":
            keys[name] = _KEY_TYPES[COLUMNS[name].kind]
            continue
        kinds = [s.source.form.types[name] for s in filled if name in s.source.form.types]
        default = [pa.scalar(layout.defaults[name]).type] if name in layout.defaults else []
        keys[name] = kind = common_type(kinds + default)
        sortable = (pa.types.is_primitive(kind) and kind != pa.float16()) or pa.types.is_decimal(
            kind
        )
        if name in layout.group_by and not sortable:
            keys[name] = pa.string()

    warnings = [warning for survey in surveys for warning in survey.warnings]
    if len(filled) < len(surveys):
        empty = listing((survey.source.place for survey in surveys if not survey.rows), 3)
        warnings.append(f"Files with no rows: {empty}.")
    unused = dict.fromkeys(
        header.strip()
        for survey in filled
        for header in survey.headers
        if header not in survey.source.matched.values()
    )
    if "issue_date" in present and layout.valuation_date is None:
        warnings.append("The job has no valuation_date, so issue_date does not set time in force.")
    for name in dict.fromkeys([*_OPTIONAL, *layout.group_by]):
        lacking = [survey.source.place for survey in filled if name not in survey.source.matched]
        if name in present and lacking and name not in layout.defaults:
            warnings.append(
                f"Column '{name}' was read as empty in {listing(lacking, 3)}, which lack it."
            )
        elif name not in present and (near := _nearest(name, unused)):
            warnings.append(f"Column '{near}' was not used. If it is {name}, say so in [columns].")
    for header in (one for one in unused if plain(one) in _CURRENCY):
        warnings.append(
            f"Column '{header}' was not used, and amounts are added whatever their currency. Put "
            "it in group_by, or value each currency in a job of its own."
        )
    rows = sum(survey.rows for survey in filled)
    return Overview(rows, keys, absent, tuple(unused), tuple(warnings))
