"""A row's term and premium term, in months."""

import numpy as np

from lifeval import limits
from lifeval.arrays import Flags, Ints, constant
from lifeval.contracts.policies import FOR_LIFE, WHOLE_TERM
from lifeval.formats.columns import Parsed
from lifeval.formats.names import plain
from lifeval.inputs.portfolio import anniversaries
from lifeval.inputs.portfolio.columns import COLUMNS, TERMS
from lifeval.inputs.portfolio.fields import Fields, given
from lifeval.inputs.portfolio.hints import hint
from lifeval.inputs.vocabulary import SINGLE_PREMIUM
from lifeval.warning_codes import coded_warning

_LONGEST = 12 * limits.TERM
_DAYS_WITHOUT_PREMIUM = 3


def term_months(fields: Fields, needed: Flags, allowed: Flags) -> tuple[Ints, Flags]:
    """The first filled of term, term_months and maturity_date. FOR_LIFE where none is `needed`
    and the row has none, or where none is `allowed`. Also the rows that maturity_date served."""
    months, lacking = np.full(fields.size, FOR_LIFE), allowed.copy()
    dated = np.zeros(fields.size, np.bool_)
    for name, parsed in fields.in_order(TERMS):
        use = lacking & given(parsed)
        if fields.has(name) and (others := allowed & ~lacking & given(fields.stored(name))).any():
            text = f"{name} disagrees with the term that comes before it on {{}}. The first filled "
            text += f"of {', '.join(TERMS)} is used."
            differ = others & (_unchecked_months(fields, name, parsed) != months)
            fields.warned[coded_warning("terms_disagree", text)] = differ
        use = _unless_unasked(fields, name, use, needed)
        lacking &= ~use
        dated |= use & (name == "maturity_date")
        months += _months(fields, name, parsed, use) if use.any() else 0
    fields.check(needed & lacking, "term", "term is missing")
    return months, dated


def _unless_unasked(fields: Fields, name: str, use: Flags, needed: Flags) -> Flags:
    """A latest spelling serves only rows that would otherwise stop the run."""
    header = fields.batch.form.headers.get(name, "")
    if name in fields.layout.columns or plain(header) not in COLUMNS[name].latest:
        return use
    serves = use & needed & (sum(map(fields.offered, TERMS)) == 1)
    text = f"Column '{header}' was not used on {{}} with no other term. {hint(name, header)}"
    fields.warned[coded_warning("unused_column", text)] = use & ~serves
    return serves


def _unchecked_months(fields: Fields, name: str, parsed: Parsed) -> Ints:
    if name != "maturity_date":
        return np.asarray(np.round(parsed.values * COLUMNS[name].months))
    return anniversaries.months_until(fields.filled("issue_date").values, parsed.values)


def _months(fields: Fields, name: str, parsed: Parsed, use: Flags) -> Ints:
    if name != "maturity_date":
        months = fields.months(name, parsed, use)
        least = "year" if name == "term" else "month"
        fields.check(use & (months == 0), name, f"{name} is 0; it must be at least 1 {least}")
        return months
    issued = fields.filled("issue_date")
    fields.check(use & ~given(issued), "issue_date", "maturity_date needs an issue_date")
    start, end = fields.date("issue_date", issued, use), fields.date(name, parsed, use)
    fields.check(use & (end <= start), name, "maturity_date {} is not after the issue date")
    months = anniversaries.months_until(start, end)
    reason = f"maturity_date {{}} is over {limits.TERM} years after issue"
    fields.check(use & (months > _LONGEST), name, reason)
    return np.where(use, np.clip(months, 1, _LONGEST), 0)


def premium_terms(
    fields: Fields, term: Ints, dated: Flags, usual: Ints | None, arrears: Flags
) -> tuple[Ints, Ints]:
    """Instalments a year, and months of premiums. A single premium is a year's, paid yearly.

    A row that states no premium term has its `usual` one, or else WHOLE_TERM. The terms of
    the `dated` rows come from a maturity date.
    """
    months, column = constant(WHOLE_TERM, fields.size), {}
    for name in ("premium_term", "premium_term_months"):
        if fields.offered(name):
            parsed = fields.filled(name)
            column[name] = use = given(parsed) & (months == WHOLE_TERM)
            if len(column) > 1 and fields.has(name):
                # Some exports round the years down, and some up.
                fields.disagree(name, "premium_term", ~use & (abs(parsed.values - months) >= 12))
            stated = fields.months(name, parsed, use)
            reason = f"{name} is 0; leave it empty for the whole term, or give 1 for one premium"
            fields.check(use & (stated == 0), name, reason)
            months = months + stated
    frequency, single = frequency_of(fields)
    if single.any():
        reason = "premium_frequency is '{}', but the premium term is not 1"
        fields.check(single & (months > 12), "premium_frequency", reason)
        months = np.where(single, 1, months)
    if usual is not None:
        months = np.where(months == WHOLE_TERM, usual, months)
    if dated.any():
        months = _without_late_instalment(fields, dated, term, frequency, months)
    if not column and not dated.any() and not single.any() and usual is None and not arrears.any():
        return frequency, months
    single = (frequency == 1) & (months != WHOLE_TERM) & (months <= 12)
    for name, use in column.items():
        above = use & ~single & (term != FOR_LIFE) & (months > term)
        fields.check(above, name, f"{name} {{}} is above the term")
    paying = np.where(months == WHOLE_TERM, term, months)
    broken = arrears & (paying % (12 // frequency) != 0) & ~single & (paying + frequency > 2)
    reason = "premiums in arrears need whole periods; give premium_term_months that are whole"
    fields.check(broken, "premium_term_months", reason)
    return frequency, np.where(single, 12, months)


def _without_late_instalment(
    fields: Fields, dated: Flags, term: Ints, frequency: Ints, months: Ints
) -> Ints:
    """A maturity date just past an anniversary adds a month to the term, but no instalment."""
    last, paying = term - 1, np.where(months == WHOLE_TERM, term, months)
    on_premium_date = (last % (12 // frequency) == 0) & (paying == term)
    just_past = dated & (last > 0) & (on_premium_date | (last % 12 == 0))
    if just_past.any():
        issued, ends = (
            fields.filled(name).values[just_past] for name in ("issue_date", "maturity_date")
        )
        days = ends - anniversaries.anniversary(issued, last[just_past])
        just_past[just_past] = days <= _DAYS_WITHOUT_PREMIUM
    late, start = just_past & on_premium_date, "maturity_date is up to three days after"
    text = f"{start} a premium date on {{}}. That instalment is not counted. Check the dates."
    fields.warned[coded_warning("premium_before_maturity", text)] = late
    text = f"{start} an anniversary on {{}}, so the term has a month of one more policy year, with "
    text += "its payments. If that is not meant, correct the dates, or give term."
    fields.warned[coded_warning("maturity_past_anniversary", text)] = just_past & ~late
    return np.where(late, last, months)


def frequency_of(fields: Fields) -> tuple[Ints, Flags]:
    """Instalments a year, and where the word for it says that there is only one."""
    name = "premium_frequency"
    if not fields.offered(name):
        return constant(1, fields.size), np.zeros(fields.size, np.bool_)
    parsed = fields.filled(name)
    frequency = np.where(given(parsed), parsed.values, 1)
    # A number in the file cannot mean it.
    worded = ~given(fields.stored(name)) | (parsed.bad is not None)
    single = (frequency == SINGLE_PREMIUM) & worded
    valid = (frequency == 1) | (frequency == 2) | (frequency == 4) | (frequency == 12)
    reason = f"{name} is '{{}}'; it must be 1, 2, 4 or 12, or a word for one"
    fields.check(~valid & ~single, name, reason)
    return np.where(valid, frequency, 1).astype(np.int64), single
