"""What a job says of its portfolio, and how a file's headers map onto the columns."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from lifeval.errors import InputError, listing, suggest
from lifeval.formats.names import plain
from lifeval.formats.options import ReadOptions
from lifeval.formats.units import money_scale, periods_a_year, without_harmless_unit
from lifeval.inputs.portfolio.columns import (
    AMOUNTS,
    COLUMNS,
    FURTHER,
    RIVALS,
    TERMS,
    WATCHED,
    Column,
    is_currency,
    is_status,
)
from lifeval.inputs.portfolio.hints import Samples, hint, likeliest_header, may_hold
from lifeval.inputs.vocabulary import FREQUENCIES, SINGLE_PREMIUM

Default = str | int | float | datetime.date
_PREMIUM_TERMS = "premium_term", "premium_term_months", "instalment"


@dataclass(frozen=True)
class ProductColumns:
    """What a product reads of a row. `keys` choose its schedule tables' rows, and `classes` are
    all the columns that choose anything for it. `continuing` numbers the causes of exit after which
    it still pays, and `fund` is its own among the job's, or -1."""

    kind: str
    arrears: bool
    loan_rate: bool
    income: bool
    responds: bool
    keys: frozenset[str]
    classes: frozenset[str]
    lives: str | None
    continuing: Mapping[str, int]
    fund: int
    treaty: bool

    @property
    def account(self) -> bool:
        return self.kind == "unit_linked"


@dataclass(frozen=True)
class Booking:
    """The job's [booked], with `worst_of` as numbers of bases."""

    worst_of: tuple[int, ...]
    by: tuple[str, ...]
    floor_at_zero: str


@dataclass(frozen=True)
class Conversion:
    """A table of [columns]: cell × scale + offset, or the `values` for each `names.code`."""

    scale: float | None = None
    offset: float | None = None
    values: Mapping[str, str] | None = None


def _unbracketed(header: str) -> str:
    """'Tenor (bulan)' is 'tenorbulan'."""
    return plain(re.sub(r"[()\[\]]", "", header))


def _is_complete(given: set[str], newer: Mapping[str, str]) -> bool:
    """Whether rows can be valued from the columns that every release knows."""
    return (
        {"policy_id", "product", "sum_assured"} <= given
        and ("issue_age" in given or {"birth_date", "issue_date"} <= given)
        and not given.isdisjoint(["issue_date", "duration", "duration_months"])
        and ("term" in given or {*given, *newer}.isdisjoint(TERMS))
    )


@dataclass(frozen=True)
class Layout:
    """All that the job says about reading its portfolio.

    `plans` and `sexes` are keyed by `names.code`. `classes` are the columns that choose a table.
    `own_products` are not built in. `ignored` holds plain headers, which may be patterns.
    `stated` are the columns whose empty cells the job has given a meaning. `currencies` has
    each one's exchange rate, the job's own first; it is empty in a job with only that.
    `absent_results` are the result columns for things that the job does not have.
    """

    products: tuple[str, ...]
    own_products: tuple[str, ...]
    values_contract_premiums: bool
    reads: tuple[ProductColumns, ...]
    plans: Mapping[str, str]
    sexes: Mapping[str, int]
    columns: Mapping[str, str]
    conversions: Mapping[str, Conversion]
    defaults: Mapping[str, Default]
    stated: frozenset[str]
    group_by: tuple[str, ...]
    classes: tuple[str, ...]
    where: Mapping[str, tuple[str, ...]]
    exclude: Mapping[str, tuple[str, ...]]
    ignored: frozenset[str]
    valuation_date: datetime.date | None
    daily: bool
    booking: Booking | None
    nearest_birthday: bool
    improves: bool
    simulates: bool
    scales: Mapping[str, float]
    options: ReadOptions
    absent_results: frozenset[str]
    funds: tuple[str, ...]
    currencies: Mapping[str, float]

    @cached_property
    def known(self) -> dict[str, Column]:
        """The columns that this job reads, if a file has them."""
        reads, names = self.reads, list[str]()
        if any(each.lives for each in reads):
            names += ["alive", *(name for name in FURTHER if name.startswith("second_"))]
        if any(each.continuing for each in reads) or "exit_cause" in self.columns:
            names += ["exit_cause"]
        names += ["account_value", "fund"] * any(each.account for each in reads)
        names += ["ceded_share"] * any(each.treaty for each in reads)
        names += ["currency"] * bool(self.currencies)
        return COLUMNS | {name: FURTHER[name] for name in names}

    @property
    def wanted(self) -> list[str]:
        return list(
            dict.fromkeys([*self.known, *self.group_by, *self.classes, *self.where, *self.exclude])
        )

    @property
    def pricing_year(self) -> int:
        """The issue year of a contract issued on the valuation date, as `Cells` counts it."""
        return self.valuation_date.year if self.valuation_date and self.improves else 0

    def ignores(self, header: str) -> bool:
        """Of a column that is not read. Only its own name also keeps a column from being read."""
        wild = {"*": ".*", "?": "."}
        patterns = ("".join(wild.get(c) or re.escape(c) for c in one) for one in self.ignored)
        return any(re.fullmatch(pattern, plain(header)) for pattern in patterns)

    def is_scaled(self, name: str) -> bool:
        return name in self.scales or self.conversions.get(name, Conversion()).scale is not None

    @cached_property
    def _spellings(self) -> set[str]:
        return set(map(plain, [*self.wanted, *self.columns.values()])).union(
            *(column.also | column.newer | column.latest for column in self.known.values())
        )

    def knows(self, header: str) -> bool:
        bare = (without_harmless_unit(header, amount) for amount in (True, False))
        watched = is_status(header) or is_currency(header)
        return watched or not self._spellings.isdisjoint(
            [plain(header), _unbracketed(header), *bare]
        )

    def match(self, headers: Sequence[str], file: str) -> dict[str, str]:
        """lifeval's name → the file's header, for the columns that the file has."""
        matched = {}
        exact = {header: plain(header) for header in headers}
        amounts, others = (
            {one: without_harmless_unit(one, amount) for one in headers} for amount in (True, False)
        )
        for name in self.wanted:
            bare = amounts if name in AMOUNTS else others
            found = self._candidates(name, headers, exact) or self._candidates(name, headers, bare)
            if name in self.known and name not in self.columns:
                found = [header for header in found if plain(header) not in self.ignored]
            if len(found) > 1 and self.is_newer(name, name):
                continue
            if len(found) > 1:
                raise InputError(
                    f"{file}: columns {listing(repr(one.strip()) for one in found)} could each be "
                    f"'{name}'. Rename one, or choose in [columns]: {name} = \"{found[0]}\"."
                )
            if found:
                matched[name] = found[0]
        matched |= self._newer_spellings(headers, matched)
        matched |= self._latest_spellings(headers, matched)
        # To group by a status, or to name one exit in it, settles nothing about its other values.
        deciding = {*self.where, *self.exclude, *self.known} - {"exit_cause"}
        settled = {header for name, header in matched.items() if name in deciding}
        for header in (header for header in headers if not self.ignores(header)):
            open_status = is_status(header) and header not in settled
            if open_status or (is_currency(header) and not self.currencies):
                matched[WATCHED + header.strip()] = header
        return matched

    def is_newer(self, name: str, header: str) -> bool:
        """Whether the first release would have left this column unread, unless the job named it."""
        column, asked = (
            self.known.get(name),
            (*self.columns, *self.classes, *self.where, *self.exclude),
        )
        if column is None or name in asked:
            return False
        spellings = plain(header), without_harmless_unit(header, name in AMOUNTS)
        return column.added or {plain(name), *column.also}.isdisjoint(spellings)

    def _newer_spellings(
        self, headers: Sequence[str], matched: Mapping[str, str]
    ) -> dict[str, str]:
        """They fill only what the job leaves open, and only where one header fits."""
        given = {*matched, *self.columns, *self.defaults}
        if FREQUENCIES.get(plain(str(self.defaults.get("premium_frequency")))) == SINGLE_PREMIUM:
            # No release valued a row by that default, so it can leave the filled cells to be read.
            given -= {"premium_frequency"} - {*matched, *self.columns}
        aged = "issue_age" in given or {"birth_date", "issue_date"} <= given
        if aged and given & {"duration", "duration_months"}:
            given.add("issue_date")
        taken = {plain(matched[name]) for name in matched if name in self.known} | self.ignored
        more = {}
        for name, column in self.known.items():
            fitting = [
                header
                for header in headers
                if plain(header) not in taken
                and column.newer
                & {_unbracketed(header), without_harmless_unit(header, name in AMOUNTS)}
            ]
            if name not in given and len(fitting) == 1:
                more[name] = fitting[0]
        if _is_complete(given, more):
            # Such a file was valued before these spellings were known, and keeps its figures.
            unread = {*_PREMIUM_TERMS, *(n for name in self.defaults for n in RIVALS.get(name, ()))}
            return {name: header for name, header in more.items() if name not in unread}
        return more

    def _latest_spellings(
        self, headers: Sequence[str], matched: Mapping[str, str]
    ) -> dict[str, str]:
        given = {*matched, *self.columns, *self.defaults}
        given |= {"issue_date"} if given & {"duration", "duration_months"} else set()
        spare = [
            one for one in headers if one not in matched.values() and plain(one) not in self.ignored
        ]
        fitting = {
            name: [header for header in spare if plain(header) in column.latest]
            for name, column in self.known.items()
            if name not in given
        }
        return {name: found[0] for name, found in fitting.items() if len(found) == 1}

    def _candidates(
        self, name: str, headers: Sequence[str], spelled: Mapping[str, str]
    ) -> list[str]:
        target = self.columns.get(name, name)
        found = [header for header in headers if spelled[header] == plain(target)]
        if name in self.columns and found.count(target) == 1 and f"{target} " not in found:
            return [target]
        if name not in self.known or name in self.columns:
            return found
        # A header that [columns] only gives a second name, to group by, keeps its own too.
        taken = {plain(one) for key, one in self.columns.items() if key in self.known or not found}
        found = found or [one for one in headers if spelled[one] in self.known[name].also]
        return [one for one in found if not taken & {plain(one), spelled[one]}]

    def require_scales(self, matched: Mapping[str, str], titles: Sequence[str], file: str) -> None:
        """Refuse amounts that are said to be in another unit, until the job says what to do."""
        scales, said = {}, []
        for name in AMOUNTS:
            if name in matched and not self.is_scaled(name):
                header = matched[name]
                text = next((one for one in (header, *titles) if money_scale(one) > 1), header)
                monthly = name == "premium" and periods_a_year(header) == 12
                if (scale := money_scale(text) * (12 if monthly else 1)) > 1:
                    scales[name] = scale
                    said.append(f"'{text}'")
        if scales:
            setting = ", ".join(f"{name} = {scale}" for name, scale in scales.items())
            raise InputError(
                f"{file} seems to give amounts in another unit: {listing(dict.fromkeys(said))}. "
                f"Set scale = {{ {setting} }} in [format], or 1 for a column that needs none."
            )

    def require(self, matched: Mapping[str, str], headers: Samples, file: str) -> None:
        """Refuse a file in which no row could be valued."""
        have = matched.keys() | self.defaults.keys()
        for name in ("policy_id", "product", "sum_assured", *["currency"] * bool(self.currencies)):
            if name not in have:
                raise InputError(self.missing(name, matched, headers, file))
        if "issue_age" not in have and not {"birth_date", "issue_date"} <= have:
            others = " (or birth_date with issue_date)"
            raise InputError(self.missing("issue_age", matched, headers, file, others))
        if not have & {"duration", "duration_months"}:
            if "issue_date" not in have:
                others = " (or duration_months, or issue_date)"
                raise InputError(self.missing("duration", matched, headers, file, others))
            if self.valuation_date is None:
                raise InputError(
                    f"{file} gives time in force by issue_date, so the job needs a valuation date. "
                    "Set valuation_date = 2026-12-31 in the job, or pass --valuation-date."
                )

    def missing(
        self,
        name: str,
        matched: Mapping[str, str],
        headers: Samples,
        file: str,
        remark: str = "",
    ) -> str:
        target = self.columns.get(name, name)
        spare = {one: cells for one, cells in headers.items() if one not in matched.values()}
        near = suggest(target, [one for one, cells in spare.items() if may_hold(name, cells)])
        if name not in self.columns:
            header = likeliest_header(name, spare)
            near = f" Did you mean '{header}'? {hint(name, header)}" if header else ""
        default = "" if name == "policy_id" else ", or give it a value in [defaults]"
        return (
            f"{file} has no column '{target}'{remark}.{near} Its columns are "
            f'{listing(headers, 30)}. Name the right one in [columns] ({name} = "…"){default}.'
        )
