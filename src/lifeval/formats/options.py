"""Settings for what a file alone cannot tell."""

import datetime
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from lifeval.formats.names import plain

Decimal = Literal[".", ","]
DateOrder = Literal["day_first", "month_first"]
Unit = Literal["decimal", "percent", "per_mille", "survivors"]
Select = bool | Literal["issue_age", "attained_age"]
Value = str | int | float | datetime.date


@dataclass(frozen=True)
class ReadOptions:
    """`block` is the job's table that holds these settings; None where they are flags. `entry`
    is the file's key in it, where the block names several files and each needs its own."""

    block: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    earliest_year: int | None = None
    timezone: str | None = None
    empty: tuple[str, ...] = ()
    column: str | None = None
    unit: Unit | None = None
    select: Select | None = None
    cells: str | None = None
    where: Mapping[str, Value | list[Value]] | None = None
    age_column: str | None = None
    tenor_column: str | None = None
    date_column: str | None = None
    holds: Literal["discount", "rates"] | None = None
    step: Literal["month", "year"] | None = None
    entry: str | None = None
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def setting(self, key: str, *values: object) -> str:
        """How the user writes a setting, for messages."""
        if self.block is None:
            return " or ".join(_flag(key, value) for value in values)
        written = [f"{key} = {toml_value(value)}" for value in values]
        if self.entry is not None:
            written = [f'{toml_key(self.entry)} = {{ file = "…", {text} }}' for text in written]
        return f"{' or '.join(written)} in [{self.block}]"

    def for_column(self, *names: str) -> "ReadOptions":
        wanted = {plain(name) for name in names}
        own = next((one for name, one in self.columns.items() if plain(name) in wanted), {})
        return replace(self, **own)  # type: ignore[arg-type]


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        entries = ", ".join(f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {entries} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _flag(key: str, value: object) -> str:
    if isinstance(value, Mapping):
        return " ".join(_flag(key, f"{name}={item}") for name, item in value.items())
    return f"--{key.replace('_', '-')} {toml_value(value)}"
