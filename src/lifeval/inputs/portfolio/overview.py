"""What the surveys of all files say together: the types of the results, and what goes unused."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import pyarrow as pa

from lifeval.errors import InputError, listing
from lifeval.formats.columns import is_text
from lifeval.formats.names import plain, without_unit
from lifeval.inputs.portfolio.columns import COLUMNS, RIVALS, TERMS, WATCHED
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.survey import Survey
from lifeval.inputs.portfolio.titles import other_date
from lifeval.warning_codes import coded_warning

_KEY_TYPES = {"text": pa.string(), "whole": pa.int64(), "number": pa.float64(), "date": pa.date32()}
# Without these a row is still valued, so nothing else would show that one was missed.
_OPTIONAL = (
    "premium",
    "premium_term",
    "premium_frequency",
    "count",
    "mortality_multiplier",
    "deferment_months",
    "accrued_bonus",
)
_OTHER_TERMS = " A column term_months or maturity_date serves as well."
_ALTERNATIVES = {"premium": "instalment", "premium_term": "premium_term_months"}


@dataclass(frozen=True)
class Overview:
    """`keys` has the type of the id and of each group column. `absent` has the message for each
    column that no file has, should a row turn out to need it. `responds` says that some
    product's flows follow the rates.
    """

    rows: int
    keys: Mapping[str, Any]
    absent: Mapping[str, str]
    unused: tuple[str, ...]
    warnings: tuple[str, ...]
    responds: bool


def common_type(kinds: Sequence[Any]) -> Any:
    """One type that holds every file's values exactly; text where no other does."""
    found = {kind for kind in kinds if not pa.types.is_null(kind)}
    if len(found) == 1 and not is_text(only := next(iter(found))):
        return only
    if found and all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in found):
        return pa.int64()
    return pa.string()


def _resembles(header: str, name: str) -> bool:
    """Whether the header may have been meant as this column."""
    spelling = without_unit(header)
    if name not in COLUMNS:
        return bool(get_close_matches(spelling, [plain(name)], 1, 0.75))
    column = COLUMNS[name]
    if spelling in column.hints or any(len(hint) > 6 and hint in spelling for hint in column.hints):
        return True
    return bool(get_close_matches(spelling, [plain(name), *column.also, *column.newer], 1, 0.75))


def _unused_warnings(unused: Iterable[str], present: set[str], layout: Layout) -> Iterator[str]:
    """One for each unused column that resembles one that no file has."""
    lacking = [
        name
        for usual in dict.fromkeys([*_OPTIONAL, *layout.group_by])
        if present.isdisjoint(names := [usual, _ALTERNATIVES.get(usual, usual)])
        for name in names
    ]
    if not any(product.income for product in layout.reads):
        lacking = [name for name in lacking if name != "deferment_months"]
    if not any(product.responds for product in layout.reads):
        lacking = [name for name in lacking if name != "accrued_bonus"]
    # A default would hide that these are missing.
    lacking += [name for name in layout.defaults if name not in present]
    lacking += [rival for name in lacking for rival in RIVALS.get(name, ()) if rival not in present]
    for header in (header for header in unused if plain(header) not in layout.ignored):
        exact = [
            name
            for name, column in COLUMNS.items()
            if name in lacking
            and without_unit(header) in {plain(name), *column.newer, *column.hints}
        ]
        if names := exact or [name for name in dict.fromkeys(lacking) if _resembles(header, name)]:
            or_one = ", or instalment if it is one payment" * (names[0] == "premium")
            yield coded_warning(
                "unused_column",
                f"Column '{header}' was not used. If it is {names[0]}, say so in [columns]"
                f"{or_one}. If not, list it in ignore_columns.",
            )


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
        ", which [where] names": layout.where.keys() - present - layout.defaults.keys(),
        ", which [exclude] names": layout.exclude.keys() - present - layout.defaults.keys(),
    }.items():
        if names := names - ({"issue_age"} if "group_by" in remark else set()):
            raise missing(min(names), remark)
    absent = {
        name: str(missing(name)) + _OTHER_TERMS * (name == "term")
        for name in ("term", "sex", "loan_rate", *layout.classes)
        if {*present, *layout.defaults}.isdisjoint(TERMS if name == "term" else [name])
    }
    keys = {}
    for name in dict.fromkeys(["policy_id", "product", *layout.group_by]):
        if name in COLUMNS and name != "policy_id" and not COLUMNS[name].added:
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

    used = [
        {header for name, header in survey.source.matched.items() if not name.startswith(WATCHED)}
        for survey in filled
    ]
    unused = dict.fromkeys(
        header.strip()
        for survey, read in zip(filled, used, strict=True)
        for header in survey.headers
        if header not in read
    )
    warnings = [
        *_file_warnings(surveys, present, layout),
        *_unused_warnings(unused, present, layout),
    ]
    rows, responds = sum(survey.rows for survey in filled), any(p.responds for p in layout.reads)
    return Overview(rows, keys, absent, tuple(unused), tuple(warnings), responds)


def _file_warnings(surveys: Sequence[Survey], present: set[str], layout: Layout) -> Iterator[str]:
    yield from (warning for survey in surveys for warning in survey.warnings)
    if empty := [survey.source.place for survey in surveys if not survey.rows]:
        yield coded_warning("empty_file", f"Files with no rows: {listing(empty, 3)}.")
    if layout.valuation_date is None and ("issue_date" in present or layout.daily):
        text = "The job has no valuation_date, so issue_date does not set time in force."
        yield coded_warning("no_valuation_date", text)
    for survey in surveys:
        if layout.valuation_date and (title := other_date(survey.titles, layout.valuation_date)):
            text = f"{survey.source.place} is titled '{title}', but the valuation date is"
            text += f" {layout.valuation_date}. Check the extract, or set valuation_date."
            yield coded_warning("title_date", text)
    chosen = [*layout.group_by, *layout.classes, *layout.where, *layout.exclude]
    for name in dict.fromkeys([*_OPTIONAL, *_ALTERNATIVES.values(), *chosen]):
        lacking = [
            survey.source.place
            for survey in surveys
            if survey.rows and name not in survey.source.matched
        ]
        if name in present and lacking and name not in layout.defaults:
            text = f"Column '{name}' was read as empty in {listing(lacking, 3)}, which lack it."
            yield coded_warning("column_in_some_files", text)
