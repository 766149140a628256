"""The base of every block of the job file, and the kinds of value that blocks share."""

import codecs
import dataclasses
import datetime
import re
import zoneinfo
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from lifeval import limits
from lifeval.errors import listing, suggest
from lifeval.formats.areas import area_of
from lifeval.formats.options import DateOrder, Decimal, ReadOptions, Unit, Value
from lifeval.inputs.library import is_table_name
from lifeval.storage.places import locate

DATE_MARK = re.compile(r"\{date(?::(%[^{}]*))?\}")


class Block(BaseModel):
    """A table of the job file. Values are never converted: "0.05" and true are not numbers."""

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                advice = suggest(key, cls.model_fields)
                advice = advice or f" The keys here are {listing(cls.model_fields, 30)}."
                raise ValueError(f"unknown key '{key}'.{advice}")
        return data

    def one_of(self, *keys: str) -> None:
        found = [key for key in keys if getattr(self, key) is not None]
        if len(found) != 1:
            raise ValueError(f"give {'only ' if found else ''}one of {listing(keys)}.")


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Written(str):
    """Text from a job file that another extends. A path starts at that file's `folder`."""

    folder: str


def with_date(text: str, date: datetime.date | None) -> str:
    """{date} is the valuation date, and {date:%Y%m} that date in another form."""
    if date is None and DATE_MARK.search(text):
        raise ValueError("has {date}, so the job needs a valuation_date.")
    return DATE_MARK.sub(lambda found: format(date, found[1] or "%Y-%m-%d"), text)


def _located(text: Any, as_text: Callable[[Any], str], info: ValidationInfo, dated: bool) -> str:
    path, context = as_text(text), info.context or {}
    if not path.strip() or "\0" in path:
        raise ValueError("is not a path. Name a file or folder.")
    path = with_date(path, context.get("date")) if dated else path
    url = locate(path, getattr(text, "folder", context.get("folder", "."))).url
    context.get("locations", set()).add(url)
    return url


def _path(text: Any, as_text: Callable[[Any], str], info: ValidationInfo) -> str:
    return _located(text, as_text, info, dated=True)


def _output(text: Any, as_text: Callable[[Any], str], info: ValidationInfo) -> str:
    """It keeps its {date}, by which the earlier results are found."""
    return _located(text, as_text, info, dated=False)


def _table(text: Any, as_text: Callable[[Any], str], info: ValidationInfo) -> str:
    return as_text(text) if is_table_name(as_text(text)) else _path(text, as_text, info)


def _result(text: Any, as_text: Callable[[Any], str], info: ValidationInfo) -> str:
    return "previous" if text == "previous" else _path(text, as_text, info)


def _rate(value: float) -> float:
    if not -0.5 < value < 1:
        raise ValueError(f"{value:g} is out of range. Rates are decimals: write 0.05 for 5%.")
    return value


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"{value:g} is not from 0 to 1. Rates are decimals: write 0.05 for 5%.")
    return value


def _encoding(name: str) -> str:
    try:
        b"0".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not a known encoding. Try utf-8 or cp1252.") from None
    return codecs.lookup(name).name


def _cells(text: str) -> str:
    area_of(text)
    return text


def _where(value: Any) -> Any:
    """Checked here, as a union's own errors would list every type that it allows."""
    for key, wanted in value.items() if isinstance(value, dict) else ():
        kinds = {type(item) for item in as_list(wanted)}
        if not kinds or not kinds <= {str, int, float, datetime.date}:
            raise ValueError(f"'{key}' needs text, a number or a date, or a list of those.")
    return value


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a known time zone. Try Asia/Jakarta.") from None
    return name


Path = Annotated[str, WrapValidator(_path)]
Output = Annotated[str, WrapValidator(_output)]
EarlierResult = Annotated[str, WrapValidator(_result)]
TableName = Annotated[str, WrapValidator(_table)]
Rate = Annotated[float, AfterValidator(_rate)]
Probability = Annotated[float, AfterValidator(_probability)]
Amount = Annotated[float, Field(ge=0, le=limits.AMOUNT)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
_by_year = BeforeValidator(as_list, json_schema_input_type=float | list[float])
Amounts = Annotated[list[Amount], Field(min_length=1), _by_year]
Probabilities = Annotated[list[Probability], Field(min_length=1), _by_year]


class ColumnFormat(Block):
    decimal: Decimal | None = None
    """The decimal mark, where the cells cannot tell."""
    date_order: DateOrder | None = None
    """The order in dates such as 03/04/2020, where the cells cannot tell."""


_Factor = Annotated[float, Field(gt=0, le=1e12)]


class ColumnSource(Block):
    """A portfolio column, and how its cells are converted."""

    column: str
    scale: _Factor | None = None
    """Multiplies each cell that has no unit of its own."""
    offset: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None
    """Is then added."""
    values: Annotated[dict[str, str | int | float], Field(min_length=1)] | None = None
    """What each value stands for. Any other is empty."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.values is not None and (self.scale, self.offset) != (None, None):
            raise ValueError("values gives each cell its meaning, so remove scale and offset.")
        return self


ColumnEntry = Annotated[
    Annotated[str, Tag("(name)")] | Annotated[ColumnSource, Tag("(table)")],
    Discriminator(lambda entry: "(table)" if isinstance(entry, dict | Block) else "(name)"),
]


class ColumnScales(Block):
    sum_assured: _Factor | None = None
    """1000000 for a column in millions."""
    premium: _Factor | None = None
    """The same; or 12 for a column of monthly premiums."""
    instalment: _Factor | None = None
    accrued_bonus: _Factor | None = None
    loan_rate: _Factor | None = None
    """0.01 for a column in per cent."""
    mortality_multiplier: _Factor | None = None
    """0.01 for a column in per cent."""


class FileSettings(Block):
    sheet: str | None = None
    """The workbook's sheet, where it has several."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The code page of a text file that is neither UTF-8 nor Windows-1252."""
    delimiter: Annotated[str, Field(min_length=1, max_length=1, pattern='[^"\r\n]')] | None = None
    """The character between cells; found from the file by default."""
    decimal: Decimal | None = None
    """The decimal mark, where the cells cannot tell."""
    cells: Annotated[str, AfterValidator(_cells)] | None = None
    """The range that holds the table, header included, such as "B10:D160"."""

    def options(self, block: str | None, **more: Any) -> ReadOptions:
        """Every setting of the block that says how to read a file."""
        keys = {key.name for key in dataclasses.fields(ReadOptions)} & type(
            self
        ).model_fields.keys()
        return ReadOptions(block, **{key: getattr(self, key) for key in keys} | more)


class PortfolioFormat(FileSettings, ColumnFormat):
    """Settings for what the portfolio's files alone cannot tell."""

    earliest_year: Annotated[int, Field(ge=1800, le=2100)] | None = None
    """The first of the hundred years that two-digit years fall in."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone in which timestamps become dates. One without a zone is then taken as UTC."""
    empty: list[str] = ["NULL", "\\N"]
    """What stands for an empty cell in a column of numbers or dates."""
    columns: dict[str, ColumnFormat] = {}
    """Settings for single columns."""
    scale: ColumnScales = ColumnScales()
    """What to multiply a column's cells by, in every file."""


class RateFileSettings(FileSettings):
    column: str | None = None
    """The column that holds the rates."""
    unit: Unit | None = None
    """The unit of the rates, where neither the cells nor the header give it."""
    where: Annotated[dict[str, Value | list[Value]], BeforeValidator(_where)] | None = None
    """The rows to read, by the values in their columns: { Year = 2021 }."""
