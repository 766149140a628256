"""Settings for what a file alone cannot tell."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from lifeval.formats.names import plain

Decimal = Literal[".", ","]
DateOrder = Literal["day_first", "month_first"]
Unit = Literal["decimal", "percent", "per_mille", "survivors"]


@dataclass(frozen=True)
class ReadOptions:
    """`block` is the job's table that holds these settings; None where they are flags."""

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
    select: bool | None = None
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def setting(self, key: str, *values: object) -> str:
        """How the user writes a setting, for messages."""
        if self.block is None:
            return " or ".join(f"--{key.replace('_', '-')} {json.dumps(v)}" for v in values)
        written = " or ".join(f"{key} = {json.dumps(v, ensure_ascii=False)}" for v in values)
        return f"{written} in [{self.block}]"

    def for_column(self, *names: str) -> "ReadOptions":
        wanted = {plain(name) for name in names}
        own = next((one for name, one in self.columns.items() if plain(name) in wanted), {})
        return replace(self, **own)  # type: ignore[arg-type]
