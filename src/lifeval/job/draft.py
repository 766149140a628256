"""A first job for an export. What the file cannot settle is commented out, and marked DECIDE."""

import datetime
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from lifeval.errors import InputError, counted
from lifeval.formats.names import code
from lifeval.formats.options import toml_key, toml_value
from lifeval.inputs.portfolio.census import Census, census_of
from lifeval.inputs.portfolio.columns import COLUMNS, TERMS, is_currency, is_status
from lifeval.inputs.portfolio.hints import entry_for, likeliest_column, may_hold, unit_of
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.titles import stated_dates
from lifeval.inputs.vocabulary import SEXES
from lifeval.job.layout import layout_of
from lifeval.job.load import job_from
from lifeval.storage.places import Place

_EXAMPLE = {"mortality": {"table": "tmpi-2023"}, "rates": {"model": "flat", "rate": 0.05}}
_ASSUMPTIONS = """
[mortality]
# DECIDE: this is a population table. For insured lives, name a file of your own.
table = "tmpi-2023"

[rates]
# DECIDE: an example. The other models are curve, vasicek, cir, hull_white and file.
model = "flat"
rate = 0.05

# DECIDE: the built-in products have no expenses, lapses or cash values. Give yours blocks such as:
# [products.saver]
# kind = "endowment"
# decrements.lapse.rate = [0.10, 0.05]
# decrements.lapse.benefit = { file = "cash-values.csv", by = ["term"], between = "linear" }
# expenses = { initial = 500000.0, maintenance = 120000.0, commission = [0.3, 0.03] }

[controls]
# A night's run can refuse a short or doubled export by itself.
# max_change = 0.1
# Pass the sender's own totals each night, with --expect-rows and --expect-sum-assured."""
# A row needs one of each.
_NEEDED = (
    ("policy_id",),
    ("product",),
    ("sex",),
    ("issue_age", "birth_date"),
    ("issue_date", "duration", "duration_months"),
    TERMS,
    ("sum_assured",),
)


def _line(text: str, remark: str) -> str:
    return f"{text:<48} # {remark}"


@dataclass(frozen=True)
class _Draft:
    """`mapped` is lifeval's name → header. Text from the export goes through `toml_value`."""

    census: Census
    layout: Layout
    mapped: Mapping[str, str]

    @property
    def filters(self) -> list[str]:
        """The statuses and currencies that `[where]` could list."""
        spare = (one for one in self.census.values if one not in self.mapped.values())
        marked = (one for one in spare if is_status(one) or is_currency(one))
        return list(filter(self.census.is_complete, marked))

    @property
    def unread(self) -> list[str]:
        accounted = {*self.mapped.values(), *self.filters}
        return [header for header in self.census.values if header not in accounted]

    def sample(self, header: str) -> str:
        counts = self.census.values[header]
        if len(counts) <= 6:
            return ", ".join(f"{toml_value(one[:40])} ({n:,})" for one, n in counts.most_common())
        return ", ".join(toml_value(one[:40]) for one in self.census.cells(header)[:3]) + ", …"

    def counts(self, header: str) -> Iterator[tuple[str, str]]:
        for value, rows in self.census.values[header].most_common():
            yield value, counted(rows, "row")

    def ignore_columns(self) -> Iterator[str]:
        if self.unread:
            yield "\n# DECIDE: these columns are not read. Map each in [columns], use it in [where]"
            yield "# or group_by, or take away its # if it has no bearing on a policy's value."
            yield "ignore_columns = ["
            for header in self.unread:
                yield _line(f"    # {toml_value(header.strip())},", self.sample(header))
            yield "]"

    def columns(self) -> Iterator[str]:
        yield "\n[columns]"
        for name, header in self.mapped.items():
            yield _line(entry_for(name, header.strip()), self.sample(header))
        lacking, hinted = [name for name in COLUMNS if name not in self.mapped], set()
        for header in self.unread:
            if like := likeliest_column(header, self.census.cells(header), lacking):
                hinted.add(like)
                unit = f" ({unit_of(like)})" if unit_of(like) else ""
                yield _line(f"# {entry_for(like, header.strip())}", f"DECIDE: is it that{unit}?")
                if like == "premium":
                    yield _line(f"# {entry_for('instalment', header.strip())}", "or one payment?")
        for first, *others in _NEEDED:
            if {first, *others}.isdisjoint([*self.mapped, *hinted]):
                ways = "".join(f", or {other}" for other in others)
                yield _line(f'# {first} = ""', f"DECIDE: no column was found for it{ways}")

    def statuses(self) -> Iterator[str]:
        if not self.filters:
            return
        for block, task in (("where", "are to be valued"), ("exclude", "are to be left out")):
            yield f"\n[{block}]"
            yield f"# DECIDE: take away the # of a list, and of its values that {task}."
            for header in self.filters:
                yield f"# {toml_key(header.strip())} = ["
                for value, rows in self.counts(header):
                    yield _line(f"#     {toml_value(value)},", rows)
                yield "# ]"

    def codes(self, block: str, name: str, known: Iterable[str], task: str) -> Iterator[str]:
        """A block that gives the export's own codes their meaning."""
        if (header := self._header_of(name)) is None or not self.census.is_complete(header):
            return
        known, met = set(known), dict(self.counts(header))
        unknown = [value for value in met if value and code(value) not in known]
        yield f"\n[{block}]" + (f"\n# DECIDE: {task}" if unknown else "")
        for value, rows in met.items():
            if value in unknown:
                yield _line(f'# {toml_value(value)} = ""', rows)
            else:
                yield _line(f"# {toml_value(value)} is {'known' if value else 'empty'}", rows)

    def _header_of(self, name: str) -> str | None:
        likely = (one for one in self.unread if likeliest_column(one, [], [name]))
        return self.mapped.get(name) or next(likely, None)


def _mapped(census: Census, layout: Layout) -> dict[str, str]:
    """The columns that one header alone spells, and whose cells are of the right type."""
    found: dict[str, list[str]] = {}
    for header in census.values:
        for name in layout.match([header], "").keys() & COLUMNS.keys():
            if may_hold(name, census.cells(header)):
                found.setdefault(name, []).append(header)
    return {name: found[name][0] for name in COLUMNS if len(found.get(name, ())) == 1}


def _valuation_date(given: datetime.date | None, titles: Sequence[str]) -> str:
    if given is not None:
        return f"valuation_date = {given}"
    if len(dates := stated_dates(titles)) == 1:
        return _line(f"valuation_date = {dates.pop()}", "from the export's title")
    return _line("# valuation_date = 2026-12-31", "DECIDE: the date that the export is at")


def _from(folder: Place, export: Place) -> str:
    if not (folder.local and export.local):
        return export.url
    path = os.path.relpath(os.path.abspath(export.url), os.path.realpath(folder.url))
    return path.replace(os.sep, "/")


def write_draft(
    folder: Place,
    export: Sequence[Place],
    date: datetime.date | None,
    settings: Mapping[str, str],
) -> tuple[int, list[str]]:
    """Write job.toml. `settings` are keys of [format]. Gives the decisions left, and warnings."""
    if (folder / "job.toml").exists():
        raise InputError(f"{folder / 'job.toml'} exists already. Choose another folder.")
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder} is a file. Name a folder.")
    layout = layout_of(job_from({**_EXAMPLE, "format": dict(settings)}, "the flags"))
    layout = replace(layout, options=replace(layout.options, block=None))
    census = census_of(export, layout)
    draft = _Draft(census, layout, _mapped(census, layout))
    paths = [_from(folder, one) for one in export]
    products = f"give each plan code a product: {', '.join(layout.products)}, or a block's name."
    lines = [
        "# A lifeval job. Paths start at this file's folder, and rates are decimals.",
        _line(
            f"portfolio = {toml_value(paths if paths[1:] else paths[0])}",
            counted(census.rows, "row"),
        ),
        'output = "results"',
        _valuation_date(date, census.titles),
        *(['time_in_force = "daily"'] if "issue_date" in draft.mapped else []),
        'group_by = ["product"]',
        *draft.ignore_columns(),
        *(["\n[format]"] if settings else []),
        *(f"{key} = {toml_value(value)}" for key, value in settings.items()),
        *draft.columns(),
        *draft.statuses(),
        *draft.codes("plans", "product", map(code, layout.products), products),
        *draft.codes("sexes", "sex", SEXES, 'give each code "M" or "F".'),
        _ASSUMPTIONS,
    ]
    text = "\n".join(lines) + "\n"
    folder.make_folder()
    (folder / "job.toml").write(text.encode())
    return text.count("# DECIDE"), census.warnings
