"""A row's age at issue and time in force."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from lifeval import limits
from lifeval.arrays import Flags, Floats, Ints, constant
from lifeval.formats.dates import has_early_day_numbers, looks_shifted
from lifeval.inputs.portfolio import anniversaries
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.columns import ISSUE_YEAR
from lifeval.inputs.portfolio.fields import Fields, given
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.rejections import Rejections
from lifeval.warning_codes import coded_warning


def issue_age(fields: Fields, life: str = "", use: Flags | None = None) -> Ints:
    """The stated age, else the age from dates, else the default. `life` starts the names of its
    columns, and 0 stands where it is not in `use`."""
    age_name, birth_name = f"{life}issue_age", f"{life}birth_date"
    stated = fields.stored(age_name)
    if fields.has(age_name) and fields.has(birth_name) and fields.has("issue_date"):
        born, issued = fields.stored(birth_name), fields.stored("issue_date")
        # The stated age may be that of the last, the nearest or the next birthday.
        apart = abs((issued.values - born.values) // 365.25 + 0.5 - stated.values) > 2
        fields.disagree(birth_name, age_name, apart & given(stated) & given(issued))
    if stated.empty is None:
        age: Ints = fields.number(age_name, stated, limits.AGE, use)
        return age
    use = np.ones(fields.size, np.bool_) if use is None else use
    born, issued = fields.filled(birth_name), fields.filled("issue_date")
    dated = use & stated.empty & given(born) & given(issued)
    stated = fields.filled(age_name)
    lacking = use & ~dated & ~given(stated)
    name = birth_name if fields.has(birth_name) and not fields.has(age_name) else age_name
    reason = f"the age is missing: give {age_name}, or {birth_name} with issue_date"
    fields.check(lacking & ~given(issued) & given(born), "issue_date", reason)
    fields.check(lacking, name, reason)
    age = fields.number(age_name, stated, limits.AGE, use & ~dated)
    if not dated.any():
        return age
    birth, issue = fields.date(birth_name, born, dated), fields.date("issue_date", issued, dated)
    fields.check(dated & (birth > issue), birth_name, f"{birth_name} {{}} is after the issue date")
    if fields.layout.valuation_date is not None:
        _require_issued(fields, issue, dated, fields.layout.valuation_date)
    from_dates = anniversaries.age_on(birth, issue, fields.layout.nearest_birthday)
    reason = f"{birth_name} {{}} gives an age above the limit of {limits.AGE}"
    fields.check(dated & (from_dates > limits.AGE), birth_name, reason)
    return np.where(dated, from_dates, age)


def _require_issued(fields: Fields, issue: Ints, use: Flags, date: datetime.date) -> int:
    today = anniversaries.day_number(date)
    fields.check(use & (issue > today), "issue_date", "issue_date {} is after the valuation date")
    return today


@dataclass(frozen=True, eq=False)
class TimeInForce:
    """`served` has the rows whose `months` each column gave. `issue_year` is 0 unless it matters.

    Where the issue date served, `issued` is its day and `ahead` the share of a month by which the
    valuation date is after the anniversary of `months`: negative under whole months. Elsewhere
    `ahead` is NaN. Both are None if no row has a date.
    """

    months: Ints
    issue_year: Ints
    served: dict[str, Flags]
    issued: Ints | None
    ahead: Floats | None


def time_in_force(fields: Fields) -> TimeInForce:
    layout, date = fields.layout, fields.layout.valuation_date
    names = [*(["issue_date"] if date else []), "duration_months", "duration"]
    months, year = np.zeros(fields.size, np.int64), constant(0, fields.size)
    lacking, issued, ahead = np.ones(fields.size, np.bool_), None, None
    served: dict[str, Flags] = {}
    for name, parsed in fields.in_order(names):
        use = lacking & given(parsed)
        lacking &= ~use
        served[name] = served.get(name, False) | use
        if name == "issue_date" and date:
            today = _require_issued(fields, fields.date(name, parsed, use), use, date)
            issued = np.where(use, parsed.values, today if issued is None else issued)
            whole, passed = anniversaries.months_passed(issued, today)
            early = (passed > 0) & (not layout.daily)
            months += use * (whole + early)
            ahead = np.where(served[name], passed - early, np.nan)
            if layout.improves:
                year = year + use * anniversaries.year_of(issued)
        else:
            stated = fields.months(name, parsed, use)
            months += stated
            if layout.improves and date:
                year = year + use * ((12 * date.year + date.month - 1 - stated) // 12)
    first = next(iter(served))
    fields.check(lacking, first, f"{first} is missing")
    return TimeInForce(months, year, served, issued, ahead)


def with_issue_year(batch: RawBatch, layout: Layout) -> RawBatch:
    """From the issue date, where the job asks for it and neither the file nor a default has it."""
    fields = Fields(batch, layout, Rejections(batch))
    if ISSUE_YEAR not in layout.wanted or fields.offered(ISSUE_YEAR):
        return batch
    issued = fields.filled("issue_date")
    unknown = ~given(issued) | (False if issued.bad is None else issued.bad)
    years = pa.array(anniversaries.year_of(issued.values), mask=unknown)
    form = replace(batch.form, types={**batch.form.types, ISSUE_YEAR: pa.int64()})
    return RawBatch(batch.table.append_column(ISSUE_YEAR, years), form, batch.spans)


def date_warnings(fields: Fields) -> Iterator[str]:
    options, table = fields.layout.options, fields.batch.table
    for name in filter(
        fields.has, ("birth_date", "second_birth_date", "issue_date", "maturity_date")
    ):
        if options.timezone is None and looks_shifted(table[name]):
            yield coded_warning(
                "shifted_dates",
                f"{name} holds UTC times that look like midnights of another zone, so its dates "
                f"may be a day early. If so, set {options.setting('timezone', 'Asia/Jakarta')}.",
            )
    if fields.has("issue_date") and has_early_day_numbers(table["issue_date"]):
        yield coded_warning(
            "early_day_numbers",
            "issue_date holds day numbers that fall before 1969. They were counted from 1900, as "
            "in Excel. If they are from SAS or Unix, export them as dates.",
        )
