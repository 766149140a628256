"""The values of a schedule table, each with its row and time, in whichever way it is laid out."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval import limits
from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.schedules import Between
from lifeval.errors import InputError, listing
from lifeval.formats.columns import as_text, flags, is_text, trimmed
from lifeval.formats.grid import Grid
from lifeval.formats.names import without_unit, words
from lifeval.formats.units import periods_a_year
from lifeval.warning_codes import coded_warning

TIMES = {
    12: words("year policy_year tahun tahun_polis tahun_ke akhir_tahun akhir_tahun_polis"),
    1: words("month policy_month bulan bulan_polis bulan_ke"),
}
DURATION = words("duration durasi")
_ONWARDS = r"\+|plus|dst|danseterusnya|andlater|andover"
_ULTIMATE = re.compile(r"ult(imate?)?|later|thereafter|(dan)?seterusnya|dst")
_TIME = re.compile(
    rf"(?:(?P<month>m|month|bulan|bln)|y|yr|year|policyyear|t|th|thn|tahun|dur|duration)?(?:ke)?"
    rf"(?P<from>≥|>=)?(?P<number>\d+)(?P<onwards>{_ONWARDS})?"
)
# The time of a last entry that has no number: the one after all others.
AFTER_ALL = -1
_AT_ISSUE = "Where 0 is the day of issue, as in most tables of cash values, remove its values."


@dataclass(frozen=True)
class Meaning:
    """What a table's values are, their range, and whether it may be by month. One that applies
    `over_a_year` has no value at issue."""

    what: str
    lowest: float = 0.0
    highest: float = limits.AMOUNT
    monthly: bool = False
    over_a_year: bool = False


@dataclass(frozen=True)
class TableLayout:
    """As the job's keys of these names. `by` includes `across`."""

    by: tuple[str, ...] = ()
    across: str | None = None
    time_column: str | None = None
    first: int | None = None
    repeat_last: bool = False
    between: Between | None = None
    missing: float | None = None


@dataclass(frozen=True, eq=False)
class Values:
    """Each value with its row of the grid, its place among the value `columns`, and its time from
    1, in steps of `step` months. One that is `lasting` serves all later times too."""

    row: Ints
    column: Ints
    time: Ints
    lasting: Flags
    value: Floats
    step: int
    time_column: str | None
    columns: list[str]


def time_column_of(
    grid: Grid, others: list[str], layout: TableLayout, meaning: Meaning
) -> str | None:
    """Among the columns that are not keys; None if time runs across."""
    if layout.time_column is not None:
        return grid.named(layout.time_column)
    names = [name for name in others if without_unit(name) in TIMES[12] | TIMES[1]]
    if len(names) > 1:
        raise InputError(
            f"{grid.place} has several time columns: {listing(map(repr, names))}. Name one as "
            f"{grid.options.setting('time_column', names[0])}: year, or month counted from issue."
        )
    # Some count durations from 0 and some from 1. Only a rate for duration 0 tells which.
    for name in (name for name in others if without_unit(name) in DURATION and not names):
        if layout.first is not None or (meaning.over_a_year and (grid.loosely(name) == 0).any()):
            return name
    return names[0] if names else None


def down(grid: Grid, time: str, others: list[str], layout: TableLayout, meaning: Meaning) -> Values:
    """Time runs down a column. The values are in one other, or in one for each key `across`."""
    columns = [name for name in others if name != time]
    if layout.across is None and grid.options.column is not None:
        columns = [grid.named(grid.options.column)]
    elif not columns or (len(columns) > 1 and layout.across is None):
        raise InputError(
            f"{grid.place} has columns {listing(map(repr, columns)) or 'of keys alone'}. Name the "
            f"one with the values, as {grid.options.setting('column', '…')}, and list any keys in "
            "by."
        )
    step = 1 if periods_a_year(time) == 12 else 12
    from_0 = without_unit(time) in DURATION and layout.time_column is None
    first = 1 - from_0 if layout.first is None else layout.first
    values = np.column_stack([_values(grid, name, meaning) for name in columns])
    numbers, lasting = _times(grid, time)
    last = 12 * (limits.TERM + 1) // step
    at_issue = (numbers == 0) & (first == 1) & ~np.nan_to_num(values).any(axis=1)
    kept = ~(at_issue & (layout.between is not None))
    grid.refuse(
        kept & ~np.isnan(numbers) & ((numbers % 1 != 0) | (numbers < first) | (numbers > last)),
        time,
        f"is not a whole number from {first} to {last}. {_counting(grid, step, first, meaning)}",
    )
    times = np.where(np.isnan(numbers), AFTER_ALL, numbers + 1 - first).astype(np.int64)
    row, column = np.nonzero(np.tile(kept[:, None], len(columns)))
    return Values(row, column, times[row], lasting[row], values[row, column], step, time, columns)


def _counting(grid: Grid, step: int, first: int, meaning: Meaning) -> str:
    unit = "year" if step > 1 else "month"
    if not first:
        return f"The first {unit} is 0"
    setting = grid.options.setting("first", 0)
    if meaning.over_a_year:
        return f"The first {unit} is 1, unless you set {setting}"
    return f"The first {unit} is 1. {_AT_ISSUE} Set {setting} only if 0 is the first {unit}"


def _times(grid: Grid, name: str) -> tuple[Floats, Flags]:
    """NaN for 'Ultimate'. That and '5+' last."""
    if not is_text(grid.table[name].type):
        return grid.numbers(name), np.zeros(len(grid.lines), np.bool_)
    text = pc.utf8_lower(pc.replace_substring_regex(as_text(grid.table[name]), r"\s", ""))
    ultimate = pc.match_substring_regex(text, f"^({_ULTIMATE.pattern})$")
    open_ended = pc.match_substring_regex(text, rf"^(≥|>=)\d+$|^\d+({_ONWARDS})$")
    cells = pc.if_else(ultimate, "1", trimmed(grid.table[name]))
    cells = pc.if_else(open_ended, pc.replace_substring_regex(text, r"\D", ""), cells)
    numbers = grid.with_column(name, cells).numbers(name)
    return np.where(flags(ultimate), np.nan, numbers), flags(ultimate) | flags(open_ended)


def across(grid: Grid, others: list[str], layout: TableLayout, meaning: Meaning) -> Values:
    """A column for each year or month."""
    counted = {name: found for name in others if (found := _TIME.fullmatch(without_unit(name)))}
    steps = {1 if found["month"] else 12 for found in counted.values()}
    if len(steps) != 1 or grid.options.column is not None or layout.across is not None:
        at_issue = "" if meaning.over_a_year else f" {_AT_ISSUE}"
        raise InputError(
            f"{grid.place} has no column 'year'; it has {listing(grid.names)}. Name the one that "
            f"counts the years as {grid.options.setting('time_column', '…')}, with first = 0 if it "
            "calls the first year 0. Or head a column with each year's number, and leave out "
            f"column.{at_issue}"
        )
    step, first = steps.pop(), 1 if layout.first is None else layout.first
    times = {name: int(found["number"]) + 1 - first for name, found in counted.items()}
    lasting = {name for name, found in counted.items() if found["from"] or found["onwards"]}
    for name in others:
        if name in counted:
            may_go = times[name] == 0 and layout.between is not None
            if may_go and not np.nan_to_num(_values(grid, name, meaning)).any():
                del times[name]
        elif _ULTIMATE.fullmatch(without_unit(name)):
            times[name] = max(times.values()) + 1
            lasting.add(name)
        elif re.search(r"\d", name):
            raise InputError(
                f"{grid.place}: column '{name}' is not one year. Give each year a column of its "
                "own. Only the last may stand for later ones too, headed as 5+ or Ultimate."
            )
        elif others.index(name) > others.index(next(iter(counted))) and _has_numbers(grid, name):
            text = f"{grid.place}: column '{name}' was not used, as it names no year. If it serves "
            text += "all later years, head it Ultimate. If not, leave it out with cells."
            grid.warnings.append(coded_warning("unused_column", text))
    last = 12 * (limits.TERM + 1) // step
    for name, time in times.items():
        if not 1 <= time <= last or list(times.values()).count(time) > 1:
            raise InputError(
                f"{grid.place}: column '{name.strip()}' is repeated, or not from {first} to "
                f"{last}. {_counting(grid, step, first, meaning)}."
            )
    values = np.column_stack([_values(grid, name, meaning) for name in times])
    row, column = np.indices(values.shape).reshape(2, -1)
    when, lasts = np.array([*times.values()]), np.array([name in lasting for name in times])
    return Values(row, column, when[column], lasts[column], values.ravel(), step, None, [*times])


def _has_numbers(grid: Grid, name: str) -> bool:
    return not np.isnan(grid.loosely(name)).all()


def _values(grid: Grid, column: str, meaning: Meaning) -> Floats:
    """Printed tables write nothing as a dash."""
    dashes = np.zeros(len(grid.lines), np.bool_)
    if is_text(grid.table[column].type):
        cells = trimmed(grid.table[column])
        if (dashes := flags(pc.is_in(cells, pa.array(["-", "–", "—"])))).any():
            grid = grid.with_column(column, pc.if_else(dashes, "", cells))
    values = np.where(dashes, 0.0, grid.rates(column, optional=True))
    problem = f"is not {meaning.what}. Correct it"
    grid.refuse(values < meaning.lowest, column, problem)
    above = values > meaning.highest
    # One stray cell is a typo, and another unit would misread all the rest.
    if not grid.options.unit and 2 * above.sum() > (values > 0).sum():
        problem += f", or set {grid.options.setting('unit', 'percent', 'per_mille')}"
    grid.refuse(above, column, problem)
    return values
