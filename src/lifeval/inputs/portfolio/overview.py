"""What the surveys of all files say together: the types of the results, and what goes unused."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from lifeval.errors import InputError, listing
from lifeval.formats.columns import is_text
from lifeval.formats.names import plain
from lifeval.inputs.portfolio.columns import COLUMNS, DEFAULTED, FURTHER, ISSUE_YEAR, TERMS, WATCHED
from lifeval.inputs.portfolio.hints import hint, likeliest_column
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.survey import Survey
from lifeval.inputs.portfolio.titles import other_date
from lifeval.warning_codes import coded_warning

_KEY_TYPES = {"text": pa.string(), "whole": pa.int64(), "number": pa.float64(), "date": pa.date32()}
_OTHER_TERMS = " A column term_months or maturity_date serves as well."


@dataclass(frozen=True)
class Overview:
    """`keys` has the type of the id and of each group column. Some file has each of `present`.
    `absent` has the message for each other column, should a row turn out to need it.
    """

    rows: int
    keys: Mapping[str, Any]
    present: frozenset[str]
    absent: Mapping[str, str]
    unused: tuple[str, ...]
    warnings: tuple[str, ...]
    absent_results: frozenset[str]


def common_type(kinds: Sequence[Any]) -> Any:
    """One type that holds every file's values exactly; text where no other does."""
    found = {kind for kind in kinds if not pa.types.is_null(kind)}
    if len(found) == 1 and not is_text(only := next(iter(found))):
        return only
    if found and all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in found):
        return pa.int64()
    return pa.string()


def _needs(header: str, layout: Layout) -> str | None:
    """For a column that only a job with more in it would read."""
    for name, column in FURTHER.items():
        if name not in layout.known and plain(header) in {plain(name), *column.also}:
            return f"If it is {name}, the job needs {column.needs} to read it."
    return None


def _unused_warnings(
    unused: Mapping[str, Survey], present: set[str], layout: Layout
) -> Iterator[str]:
    """Every column that is not read, nor ignored by name. Each comes with a file that has it."""
    ways = [{name, *others} for name, (_, *others) in DEFAULTED.items()]
    given = present.union(*(names for names in ways if names & present)) - {"maturity_date"}
    lacking = [name for name in layout.wanted if name not in {*given, *present}]
    others = []
    for header, survey in unused.items():
        if layout.ignores(header):
            continue
        name = likeliest_column(header, survey.headers[header], lacking)
        advice = survey.unfit.get(header) or _needs(header, layout)
        if advice := advice or (name and hint(name, header.strip())):
            text = f"Column '{header.strip()}' was not used. {advice} If not, list it in"
            yield coded_warning("unused_column", f"{text} ignore_columns.")
        else:
            others.append(f"'{header.strip()}'")
    if others:
        names = f"Columns {', '.join(others)} were" if others[1:] else f"Column {others[0]} was"
        yield coded_warning(
            "unused_column",
            f"{names} not used, and every row is valued as if that said nothing. Map a column in "
            "[columns], use it in [exclude], [where] or group_by, or list it in ignore_columns.",
        )


def overview_of(surveys: Sequence[Survey], layout: Layout) -> Overview:
    filled = [survey for survey in surveys if survey.rows]
    if not filled:
        places = listing((survey.source.place for survey in surveys), 3)
        raise InputError(f"The portfolio is empty: {places} has no rows. Check the extract.")
    first = filled[0]
    present = {name for survey in filled for name in survey.source.matched}

    def missing(name: str, remark: str = "") -> str:
        source = first.source
        return layout.missing(name, source.matched, first.headers, str(source.place), remark)

    known = present | layout.defaults.keys() | ({ISSUE_YEAR} if "issue_date" in present else set())
    for remark, names in {
        ", which [columns] names": layout.columns.keys() - present,
        ", which group_by names": set(layout.group_by) - known,
        ", which [where] names": layout.where.keys() - known,
        ", which [exclude] names": layout.exclude.keys() - known,
    }.items():
        if names := names - ({"issue_age"} if "group_by" in remark else set()):
            raise InputError(missing(min(names), remark))
    absent = {
        name: missing(name) + _OTHER_TERMS * (name == "term")
        for name in (
            "term",
            "sex",
            "loan_rate",
            "premium",
            "account_value",
            "fund",
            *layout.classes,
        )
        if known.isdisjoint({"term": TERMS, "premium": ("premium", "instalment")}.get(name, [name]))
    }
    keys = {}
    currency = ["currency"] * bool(layout.currencies)
    for name in dict.fromkeys(["policy_id", "product", *layout.group_by, *currency]):
        if name in currency:
            keys[name] = pa.string()
            continue
        if name in COLUMNS and name != "policy_id" and not COLUMNS[name].added:
            keys[name] = _KEY_TYPES[COLUMNS[name].kind]
            continue
        kinds = [s.source.form.types[name] for s in filled if name in s.source.form.types]
        default = [pa.scalar(layout.defaults[name]).type] if name in layout.defaults else []
        default += [pa.int64()] * (name == ISSUE_YEAR and not kinds and not default)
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
    unused = {
        header: survey
        for survey, read in zip(filled, used, strict=True)
        for header in survey.headers
        if header not in read
    }
    warnings = [
        *_file_warnings(surveys, present, layout),
        *_unused_warnings(unused, present, layout),
    ]
    rows = sum(survey.rows for survey in filled)
    listed = tuple(dict.fromkeys(map(str.strip, unused)))
    return Overview(
        rows, keys, frozenset(present), absent, listed, tuple(warnings), layout.absent_results
    )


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
    optional = [one for name, (_, *others) in DEFAULTED.items() for one in (name, *others)]
    for name in dict.fromkeys([*(one for one in optional if one not in TERMS), *chosen]):
        lacking = [
            survey.source.place
            for survey in surveys
            if survey.rows and name not in survey.source.matched
        ]
        if name in present and lacking and name not in layout.defaults:
            text = f"Column '{name}' was read as empty in {listing(lacking, 3)}, which lack it."
            yield coded_warning("column_in_some_files", text)
