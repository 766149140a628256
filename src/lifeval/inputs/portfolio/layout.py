"""The portfolio's columns, and how a file's headers map onto them."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from lifeval.errors import InputError, listing, suggest
from lifeval.formats.names import plain, words
from lifeval.formats.options import ReadOptions
from lifeval.formats.units import money_scale, periods_a_year, without_harmless_unit

Default = str | int | float | datetime.date
_AMOUNTS = "sum_assured", "premium"


@dataclass(frozen=True)
class Column:
    kind: Literal["id", "text", "whole", "number", "date"]
    meaning: str
    also: frozenset[str] = frozenset()


# The other spellings are Prophet's and the usual Indonesian ones, where they have one meaning.
COLUMNS = {
    "policy_id": Column(
        "id",
        "Text or integer, returned as it came.",
        words("policy_number policy_no pol_number no_polis nomor_polis"),
    ),
    "product": Column("text", "A product of the job, or a plan code.", words("produk plan_code")),
    "sex": Column("text", "M or F; needed where a table is by sex.", words("gender jenis_kelamin")),
    "issue_age": Column(
        "whole", "Age at issue, in years.", words("age_at_entry entry_age usia_masuk umur_masuk")
    ),
    "birth_date": Column(
        "date", "With issue_date, in place of issue_age.", words("date_of_birth dob tanggal_lahir")
    ),
    "issue_date": Column("date", "The start of the cover.", words("tanggal_terbit")),
    "duration_months": Column("whole", "Months in force.", words("durationif_m")),
    "duration": Column("whole", "Whole years in force."),
    "term": Column(
        "whole",
        "Years of cover; ignored for whole life.",
        words("pol_term_y policy_term masa_pertanggungan masa_asuransi"),
    ),
    "sum_assured": Column("number", "Per policy.", words("sum_insured uang_pertanggungan")),
    "premium_term": Column(
        "whole",
        "Years of premiums; empty means the whole term.",
        words("prem_paybl_y masa_pembayaran_premi"),
    ),
    "premium_term_months": Column(
        "whole", "The premium term in months, a multiple of 12.", words("prem_paybl_m")
    ),
    "premium_frequency": Column(
        "whole", "Instalments a year: 1, 2, 4 or 12.", words("prem_freq frekuensi_premi")
    ),
    "premium": Column(
        "number",
        "Per policy for a year; empty means the calculated gross premium.",
        words("annual_prem annual_premium premi_tahunan"),
    ),
    "count": Column("number", "Independent lives that the row stands for.", words("init_pols_if")),
    "mortality_multiplier": Column("number", "The policy's own rating."),
}


@dataclass(frozen=True)
class Layout:
    """All that the job says about reading its portfolio.

    `plans` and `sexes` are keyed by `names.code`. `classes` are the columns that choose a table.
    """

    products: tuple[str, ...]
    whole_life: tuple[bool, ...]
    plans: Mapping[str, str]
    sexes: Mapping[str, int]
    columns: Mapping[str, str]
    defaults: Mapping[str, Default]
    group_by: tuple[str, ...]
    classes: tuple[str, ...]
    valuation_date: datetime.date | None
    nearest_birthday: bool
    improves: bool
    simulates: bool
    scales: Mapping[str, float]
    options: ReadOptions

    @property
    def wanted(self) -> list[str]:
        return list(dict.fromkeys([*COLUMNS, *self.group_by, *self.classes]))

    @property
    def pricing_year(self) -> int:
        """The issue year of a contract issued on the valuation date, as `Cells` counts it."""
        return self.valuation_date.year if self.valuation_date and self.improves else 0

    def knows(self, header: str) -> bool:
        names = [*self.wanted, *self.columns.values()]
        known = set(map(plain, names)).union(*(column.also for column in COLUMNS.values()))
        bare = (without_harmless_unit(header, amount) for amount in (True, False))
        return not known.isdisjoint([plain(header), *bare])

    def match(self, headers: Sequence[str], file: str) -> dict[str, str]:
        """lifeval's name → the file's header, for the columns that the file has."""
        matched = {}
        exact = {header: plain(header) for header in headers}
        for name in self.wanted:
            bare = {one: without_harmless_unit(one, name in _AMOUNTS) for one in headers}
            found = self._candidates(name, headers, exact) or self._candidates(name, headers, bare)
            if len(found) > 1:
                raise InputError(
                    f"{file}: columns {listing(repr(one.strip()) for one in found)} could each be "
                    f"'{name}'. Rename one, or choose in [columns]: {name} = \"{found[0]}\"."
                )
            if found:
                matched[name] = found[0]
        return matched

    def _candidates(
        self, name: str, headers: Sequence[str], spelled: Mapping[str, str]
    ) -> list[str]:
        target = self.columns.get(name, name)
        found = [header for header in headers if spelled[header] == plain(target)]
        if name in self.columns and found.count(target) == 1 and f"{target} " not in found:
            return [target]
        if name not in COLUMNS or name in self.columns:
            return found
        # A header that [columns] only gives a second name, to group by, keeps its own too.
        taken = {plain(one) for key, one in self.columns.items() if key in COLUMNS or not found}
        found = found or [one for one in headers if spelled[one] in COLUMNS[name].also]
        return [one for one in found if not taken & {plain(one), spelled[one]}]

    def require_scales(self, matched: Mapping[str, str], titles: Sequence[str], file: str) -> None:
        """Refuse amounts that are said to be in another unit, until the job says what to do."""
        scales, said = {}, []
        for name in _AMOUNTS:
            if name in matched and name not in self.scales:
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

    def require(self, matched: Mapping[str, str], headers: Sequence[str], file: str) -> None:
        """Refuse a file in which no row could be valued."""
        have = matched.keys() | self.defaults.keys()
        for name in ("policy_id", "product", "sum_assured"):
            if name not in have:
                raise self.missing(name, matched, headers, file)
        if "issue_age" not in have and not {"birth_date", "issue_date"} <= have:
            others = " (or birth_date with issue_date)"
            raise self.missing("issue_age", matched, headers, file, others)
        if not have & {"duration", "duration_months"}:
            if "issue_date" not in have:
                others = " (or duration_months, or issue_date)"
                raise self.missing("duration", matched, headers, file, others)
            if self.valuation_date is None:
                raise InputError(
                    f"{file} gives time in force by issue_date, so the job needs a valuation date. "
                    "Set valuation_date = 2026-12-31 in the job, or pass --valuation-date."
                )

    def missing(
        self,
        name: str,
        matched: Mapping[str, str],
        headers: Sequence[str],
        file: str,
        remark: str = "",
    ) -> InputError:
        target = self.columns.get(name, name)
        spare = [header for header in headers if header not in matched.values()]
        default = "" if name == "policy_id" else ", or give it a value in [defaults]"
        return InputError(
            f"{file} has no column '{target}'{remark}.{suggest(target, spare)} Its columns are "
            f'{listing(headers, 30)}. Name the right one in [columns] ({name} = "…"){default}.'
        )
