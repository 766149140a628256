"""Looking at one portfolio file before its rows are valued: columns, formats and size.

Typed Parquet needs only its footer. Text must be read through once, because a format is decided
from the whole column; a text file or workbook is copied to Parquet on the way.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from lifeval.errors import InputError, RunError
from lifeval.formats import dates, numbers
from lifeval.formats.columns import Evidence, is_text, require_results, value_type
from lifeval.formats.dates import DateFormat
from lifeval.formats.headers import Sought
from lifeval.formats.options import Decimal
from lifeval.formats.parquet import (
    first_cells_in,
    index_columns,
    named_ranges,
    open_parquet,
    parquet_writer,
)
from lifeval.formats.sheets import FAULT, LINE, kind_of, open_sheet, require_usual_epoch
from lifeval.inputs.portfolio import optional_spellings, rounded_ids
from lifeval.inputs.portfolio.finding import hive_values
from lifeval.inputs.portfolio.hints import Samples
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.optional_spellings import can_go_unread
from lifeval.storage.places import Place, Stamp, reading


@dataclass(frozen=True)
class Form:
    """How to read a file's rows. Files with equal forms can be checked together.

    `types` and `headers` are keyed by lifeval's names, and hold the columns that the file has.
    """

    types: Mapping[str, Any]
    decimals: Mapping[str, Decimal] = field(default_factory=dict)
    dates: Mapping[str, DateFormat] = field(default_factory=dict)
    from_text: bool = False
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """A portfolio file. Its rows are read from `data`: the file itself, or its Parquet copy.

    `matched` maps lifeval's names to headers. A header may also be a hive folder's key, or a
    pandas range index, given as (start, step). `recoded` has the `values` of [columns].
    """

    place: Place
    stamp: Stamp
    data: Place
    matched: Mapping[str, str]
    form: Form
    hive: Mapping[str, str | None] = field(default_factory=dict)
    index: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    recoded: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def require_unchanged(self, stamp: Stamp | None = None) -> None:
        """Fail unless the file now, or else `stamp`, is as it was when surveyed."""
        try:
            same = (stamp or self.place.stamp()) == self.stamp
        except FileNotFoundError:
            raise RunError(f"{self.place} changed during the run: it is not there.") from None
        if not same:
            raise RunError(f"{self.place} changed during the run. Run again once it is complete.")


@dataclass(frozen=True)
class Survey:
    """`headers` has a few cells of each column. `unread` lists the text columns whose format is
    still to be decided, and `titles` the texts above the header. `unfit` says why a column with
    a known header was left unread."""

    source: Source
    headers: Samples
    row_groups: tuple[int, ...]
    warnings: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    unfit: Mapping[str, str] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return sum(self.row_groups)


def glance(place: Place, layout: Layout) -> Survey | None:
    """Survey a Parquet file from its footer. None for any other kind of file."""
    with reading(place):
        stamp = place.stamp()
        if kind_of(place) != "parquet":
            return None
        with open_parquet(place) as file:
            schema, metadata, wide = file.schema_arrow, file.metadata, file.wide_integers
            sizes = tuple(metadata.row_group(n).num_rows for n in range(metadata.num_row_groups))
            spare = [one for one in schema.names if not (layout.knows(one) or layout.ignores(one))]
            cells = first_cells_in(file, spare if sizes else [])
    survey = describe(place, stamp, schema, sizes, layout, cells)
    for header in (header for header in wide if header in survey.source.matched.values()):
        raise InputError(
            f"{place}, column '{header}' holds 128-bit integers, which cannot be read. Write it "
            "as 64-bit integers or as text."
        )
    return survey


def describe(
    place: Place,
    stamp: Stamp,
    schema: Any,
    row_groups: tuple[int, ...],
    layout: Layout,
    cells: Samples,
    titles: Sequence[str] = (),
) -> Survey:
    """Match a schema's columns, with those of hive folders and a pandas index."""
    names = [name for name in schema.names if name not in (LINE, FAULT)]
    stored = layout.match(names, str(place))
    hive = {
        key: value
        for key, value in hive_values(place).items()
        if key not in names and not layout.match([key], str(place)).keys() & stored.keys()
    }
    described, index = index_columns(schema), named_ranges(schema, sum(row_groups))
    headers = [*names, *hive, *index]
    matched = stored if headers == names else layout.match(headers, str(place))
    if "policy_id" not in {*matched, *layout.columns} and described == ["__index_level_0__"]:
        matched["policy_id"] = "__index_level_0__"
    shown = {one: cells.get(one, ()) for one in headers if not one.startswith("__index_level_")}
    if sum(row_groups):
        layout.require(matched, shown, str(place))
        layout.require_scales(matched, titles, str(place))
    types = {}
    for name, header in matched.items():
        kind = pa.string() if header in hive else pa.int64()
        types[name] = value_type(schema.field(header).type) if header in names else kind
        marks = (schema.field(header).metadata or {}) if header in names else {}
        held = marks.get(b"ARROW:extension:name", b"").decode() or str(types[name])
        if pa.types.is_nested(types[name]) or "pandas." in held:
            raise InputError(
                f"{place}, column '{header}' holds {held}, not plain values. Convert it to "
                "numbers, text or dates."
            )
    recoded = {
        name: one.values for name, one in layout.conversions.items() if one.values and name in types
    }
    types |= dict.fromkeys(recoded, pa.string())
    unread = [
        name
        for name, kind in types.items()
        if name not in recoded
        if name in layout.known and layout.known[name].kind in ("whole", "number", "date")
        if matched[name] in names
        if is_text(kind) or (name == "premium_frequency" and can_go_unread(name, matched, layout))
    ]
    zone = DateFormat(timezone=layout.options.timezone)
    form = Form(
        types,
        dates={name: zone for name, column in layout.known.items() if column.kind == "date"},
        headers=matched,
    )
    source = Source(place, stamp, place, matched, form, hive, index, recoded)
    return Survey(source, shown, row_groups, unread=tuple(unread), titles=tuple(titles))


def decide_formats(survey: Survey, batches: Iterable[Any], layout: Layout) -> Survey:
    """Settle the decimal mark or date order of each unread column, from all its cells."""
    source = survey.source
    evidence = {name: Evidence() for name in survey.unread}
    fit = {name: Evidence() for name in evidence if can_go_unread(name, source.matched, layout)}
    for batch in batches:
        for name, seen in evidence.items():
            column = batch[source.matched[name]]
            (dates if layout.known[name].kind == "date" else numbers).collect_evidence(column, seen)
            if name in fit:
                optional_spellings.collect_evidence(name, column, fit[name])
    decimals, formats, problems, warnings = {}, dict(source.form.dates), [], survey.warnings
    matched, unfit = dict(source.matched), {}
    for name, seen in evidence.items():
        options = layout.options.for_column(name, matched[name])
        where = f"{source.place}, column '{matched[name]}'"
        try:
            if name in fit and (cell := optional_spellings.misfit(fit[name], matched, layout)):
                raise InputError(f"{where} holds '{cell}'. If it is {name}, say so in [columns].")
            if layout.known[name].kind == "date":
                require_usual_epoch(source.place, seen, where)
                formats[name] = dates.decide(seen, options, where)
            else:
                decimals[name] = numbers.decide(seen, options, where)
        except InputError as error:
            if name in fit and can_go_unread(name, matched, layout):
                unfit[matched.pop(name)] = str(error)
                continue
            problems.append(str(error))
        warnings += tuple(
            (dates if layout.known[name].kind == "date" else numbers).evidence_warnings(seen, where)
        )
    if problems:
        raise InputError("\n".join(problems))
    types = {name: source.form.types[name] for name in matched}
    form = replace(source.form, types=types, decimals=decimals, dates=formats)
    source = replace(source, matched=matched, form=form)
    return replace(survey, source=source, warnings=warnings, unread=(), unfit=unfit)


def read_through(place: Place, layout: Layout, copy: Place) -> Survey:
    """Survey any file fully. One that is not Parquet is streamed into `copy`."""
    survey = glance(place, layout)
    if survey is None:
        stamp, sheet = place.stamp(), open_sheet(place, layout.options, Sought(layout.knows))
        survey = describe(
            place, stamp, sheet.schema, (1,), layout, sheet.samples, sheet.header.titles
        )
        used = [name for name in sheet.names if name in survey.source.matched.values()]
        schema, sizes = pa.schema(map(sheet.schema.field, [*used, FAULT, LINE])), []
        header, seen = survey.source.matched.get("policy_id"), Evidence()
        with parquet_writer(copy, schema) as writer:
            for batch in sheet.batches():
                for name in used if sheet.tab is not None else ():
                    require_results(batch[name], place)
                writer.write_table(batch.select(schema.names))
                sizes.append(len(batch))
                if header in used:
                    rounded_ids.collect_evidence(batch[header], seen)
        source = replace(survey.source, data=copy, form=replace(survey.source.form, from_text=True))
        warnings = (
            *sheet.warnings,
            *rounded_ids.evidence_warnings(seen, f"{place}, column '{header}'"),
        )
        survey = replace(survey, source=source, row_groups=tuple(sizes), warnings=warnings)
        if sheet.prophet:
            layout = replace(layout, options=replace(layout.options, decimal="."))
    headers = list({survey.source.matched[name] for name in survey.unread})
    with open_parquet(survey.source.data) as file:
        batches = file.iter_batches(250_000, columns=headers, use_threads=False) if headers else []
        return decide_formats(survey, batches, layout)
