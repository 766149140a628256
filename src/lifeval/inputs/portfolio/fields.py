"""One batch's columns as checked arrays, with the job's defaults filled in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval import limits
from lifeval.arrays import Flags, Floats, Ints, Labels, constant
from lifeval.formats import dates, numbers
from lifeval.formats.columns import Parsed, as_text, decoded, is_text, labels, trimmed
from lifeval.formats.names import code, plain
from lifeval.formats.units import months_in
from lifeval.inputs.portfolio.anniversaries import FIRST_DAY
from lifeval.inputs.portfolio.batches import RawBatch
from lifeval.inputs.portfolio.columns import AMOUNTS, EVERY_COLUMN
from lifeval.inputs.portfolio.header_units import lacks_offset, unit_warning
from lifeval.inputs.portfolio.layout import Conversion, Layout
from lifeval.inputs.portfolio.rejections import Rejections
from lifeval.inputs.vocabulary import FREQUENCIES
from lifeval.warning_codes import coded_warning

_IF_EMPTY = "; if it means an empty cell, list it under empty in [format]"


class Fields:
    """Reads columns by lifeval's name. A check applies only to the rows that `use` the column."""

    def __init__(self, batch: RawBatch, layout: Layout, rejections: Rejections) -> None:
        self.batch, self.layout, self.check = batch, layout, rejections.check
        self.size, self.good = len(batch), rejections.good
        self._stored: dict[str, Parsed] = {}
        # The cells that state their own period, and the rows that each warning concerns.
        self._spans: dict[str, Flags] = {}
        self.warned: dict[str, Flags] = {}
        # Converts each row's own amounts, but not the job's defaults. It is set before any is read.
        self.exchange_rate: Floats | None = None

    def has(self, name: str) -> bool:
        return name in self.batch.form.types

    def text(self, name: str) -> Labels:
        found = Labels(np.zeros(self.size, np.int64), ("",))
        if self.has(name):
            found = labels(self.batch.table[name])
        default = str(self.layout.defaults.get(name, ""))
        return replace(found, values=tuple(value or default for value in found.values))

    def key(self, name: str, kind: Any) -> Any:
        """An id or group column in the results' type. Blank text and NaN are null."""
        if not self.has(name):
            column = pa.nulls(self.size, kind)
        elif name == "policy_id" and not self.batch.form.from_text:
            column = decoded(self.batch.table[name])
            if column.type != kind:
                exact = "string" in str(column.type) or not is_text(kind)
                column = column.cast(kind) if exact else as_text(column)
        elif is_text(kind):
            column = as_text(self.batch.table[name])
        else:
            column = decoded(self.batch.table[name]).cast(kind)
        if is_text(kind) or pa.types.is_floating(kind):
            blank = pc.is_nan(column) if pa.types.is_floating(kind) else pc.equal(column, "")
            if pc.any(blank).as_py():
                column = pc.if_else(blank, pa.scalar(None, kind), column)
        if name in self.layout.defaults:
            column = column.fill_null(pa.scalar(self.layout.defaults[name]).cast(kind))
        return column

    def _parse(self, name: str, column: Any, decimal: Any) -> Parsed:
        if EVERY_COLUMN[name].kind == "date":
            return dates.parse(column, self.batch.form.dates[name])
        parsed = numbers.parse(column, decimal)
        if name != "premium_frequency" or parsed.bad is None or not is_text(column.type):
            return parsed
        found = labels(column)
        word = np.array([FREQUENCIES.get(plain(value), 0) for value in found.values])[found.codes]
        values = np.where(parsed.bad, word, np.maximum(parsed.values, 0))
        return Parsed(values, parsed.empty, parsed.bad & (word == 0))

    def stored(self, name: str) -> Parsed:
        """A number or date column as the file has it, unchecked."""
        if name not in self._stored:
            parsed = self._read(name)
            if name in AMOUNTS and self.exchange_rate is not None:
                parsed = replace(parsed, values=parsed.values * self.exchange_rate)
            self._stored[name] = parsed
        return self._stored[name]

    def is_filled(self, name: str) -> Flags:
        """The rows that have a cell in the file, whatever the default."""
        if name in EVERY_COLUMN and EVERY_COLUMN[name].kind != "text":
            return given(self.stored(name))
        if not self.has(name):
            return np.zeros(self.size, np.bool_)
        cells = labels(self.batch.table[name])
        return np.array(list(map(bool, cells.values)))[cells.codes]

    def choice(self, name: str, numbers: Mapping[str, int], use: Flags, reason: str) -> Ints:
        """The number of each row's word; -1 where it is empty, unused or unknown."""
        found = self.text(name)
        known = {code(word): number for word, number in numbers.items()}
        chosen = np.take(
            [known.get(code(one), -2) if one else -1 for one in found.values], found.codes
        )
        self.check(use & (chosen == -2), name, f"unknown {name} '{{}}'; {reason}")
        return np.where(use & (chosen >= 0), chosen, -1)

    def in_order(self, names: Sequence[str]) -> Iterator[tuple[str, Parsed]]:
        """Columns that can stand for each other. Any value in the file comes before any default."""
        yield from ((name, self.stored(name)) for name in names if self.has(name))
        yield from ((name, self.filled(name)) for name in names if name in self.layout.defaults)

    def disagree(self, unused: str, used: str, differ: Flags) -> None:
        """Warn of the rows whose cell of `unused` says otherwise than the value that was taken."""
        text = f"On {{}}, {unused} disagrees with {used}, which was used. Correct the wrong one, "
        text += "or take it out of [columns] and [defaults] and list its column in ignore_columns."
        cells = self.stored(unused)
        readable = given(cells) if cells.bad is None else given(cells) & ~cells.bad
        self.warned[coded_warning("columns_disagree", text)] = differ & readable

    def offered(self, name: str) -> bool:
        return self.has(name) or name in self.layout.defaults

    def _read(self, name: str) -> Parsed:
        if not self.has(name):
            return Parsed(constant(0, self.size), np.ones(self.size, np.bool_))
        column = self.batch.table[name]
        if is_text(column.type):
            column, blanks = trimmed(column), [one.lower() for one in self.layout.options.empty]
            column = pc.if_else(
                pc.is_in(pc.utf8_lower(column), pa.array(blanks, pa.string())), "", column
            )
        parsed = self._parse(name, column, self.batch.form.decimals.get(name, "."))
        if name in self.layout.scales:
            parsed = replace(parsed, values=parsed.values * self.layout.scales[name])
        return (
            parsed if EVERY_COLUMN[name].kind == "date" else self._in_own_unit(name, column, parsed)
        )

    def _in_own_unit(self, name: str, column: Any, parsed: Parsed) -> Parsed:
        """A cell's unit comes first, and then the scale in [columns]."""
        conversion, months = (
            self.layout.conversions.get(name, Conversion()),
            EVERY_COLUMN[name].months,
        )
        warning = unit_warning(name, header := self.batch.form.headers[name], self.layout)
        spans = months and parsed.bad is not None and is_text(column.type)
        if not (warning or spans or conversion.scale is not None or conversion.offset):
            return parsed
        values, bad, own = parsed.values, parsed.bad, numbers.signed(column)
        if spans and bad is not None:
            cells = labels(column)
            stated = np.array([months_in(cell) for cell in cells.values], float)[cells.codes]
            own = self._spans[name] = bad & ~np.isnan(stated)
            values, bad = np.where(own, stated / months, values), bad & ~own
        if warning:
            # A cell's own % settles its scale, but not whether it is an extra.
            extra = lacks_offset(name, header, self.layout)
            self.warned[warning] = given(parsed) & (extra | ~own)
        values = np.where(own, values, values * (conversion.scale or 1))
        return Parsed(values + (conversion.offset or 0) * given(parsed), parsed.empty, bad)

    def filled(self, name: str) -> Parsed:
        """The same, with the default in its empty cells."""
        parsed = self.stored(name)
        if parsed.empty is None or name not in self.layout.defaults:
            return parsed
        default = self._parse(name, pa.array([self.layout.defaults[name]]), ".").values
        return Parsed(np.where(parsed.empty, default, parsed.values), None, parsed.bad)

    def number(self, name: str, parsed: Parsed, most: float, use: Flags | None = None) -> Any:
        """Values from 0 to `most`, whole where the column is; 0 where empty, unused or bad."""

        def check(bad: Flags | None, reason: str) -> None:
            self.check(bad if use is None or bad is None else bad & use, name, reason)

        values, whole = parsed.values, EVERY_COLUMN[name].kind == "whole"
        check(parsed.bad, f"{name} '{{}}' is not a number{_IF_EMPTY}")
        if not 0 <= values.min() <= values.max() <= most:
            check(~np.isfinite(values), f"{name} is {{}}, not a finite number")
            check(values < 0, f"{name} is negative: {{}}")
            check(values > most, f"{name} is {{}}, above the limit of {most:g}")
            values = np.where((values >= 0) & (values <= most), values, 0)
        if whole and values.dtype.kind == "f":
            rounded = np.round(values)
            check(abs(values - rounded) > 1e-9, f"{name} is {{}}, not a whole number")
            values = rounded
        values = values.astype(np.int64 if whole else np.float64, copy=False)
        return values if use is None or use.all() else values * use

    def months(self, name: str, parsed: Parsed, use: Flags) -> Ints:
        """A period, in months. Years must be whole, unless the cell has its unit: '18 bulan'."""
        unit, spans = EVERY_COLUMN[name].months, self._spans.get(name)
        if spans is None:
            return np.asarray(unit * self.number(name, parsed, 12 * limits.TERM / unit, use))
        plain_cells = unit * self.number(name, parsed, 12 * limits.TERM / unit, use & ~spans)
        stated = replace(parsed, values=unit * parsed.values)
        return np.asarray(plain_cells + self.number(name, stated, 12 * limits.TERM, use & spans))

    def amount(self, name: str, empty: float | None = None, use: Flags | None = None) -> Any:
        """A non-negative number. Without a value for `empty`, an empty cell is a fault."""
        if empty is not None and not self.offered(name):
            return constant(empty, self.size)
        parsed = self.filled(name)
        if empty is None:
            self.check(~given(parsed) & (True if use is None else use), name, f"{name} is missing")
        values = self.number(name, parsed, limits.AMOUNT, use)
        return values if parsed.empty is None else np.where(parsed.empty, empty or 0, values)

    def date(self, name: str, parsed: Parsed, use: Flags) -> Ints:
        if parsed.bad is not None:
            self.check(parsed.bad & use, name, f"{name} '{{}}' is not a date{_IF_EMPTY}")
        self.check((parsed.values < FIRST_DAY) & use, name, f"{name} {{}} is before 1800")
        return parsed.values


def given(parsed: Parsed) -> Flags:
    """The cells that are not empty."""
    return np.ones(len(parsed.values), np.bool_) if parsed.empty is None else ~parsed.empty
