"""The job's forms for a value that changes over a policy's life."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from lifeval.contracts.loans import LoanKind
from lifeval.job.fields import (
    Amount,
    Amounts,
    Block,
    Path,
    Probabilities,
    RateFileSettings,
    as_list,
)

one_or_more = BeforeValidator(as_list, json_schema_input_type=str | list[str])


class ScheduleFile(RateFileSettings):
    """A table by policy year or, for an exit benefit, month. Nothing repeats."""

    file: Path
    unit: Literal["decimal", "percent", "per_mille"] | None = None
    """The unit of the values, where neither the cells nor the header give it."""
    by: Annotated[list[str], Field(max_length=8), one_or_more] = []
    """Further key columns: issue_age, term, term_months, premium_term, or the portfolio's."""
    missing: float | None = None
    """The value of a cell that the table lacks, as a decimal. Without it, the row is rejected."""


class LoanCover(Block):
    """The share of a loan that is outstanding in the month of exit."""

    loan: LoanKind


class Unexpired(Block):
    unexpired: Amount
    """The share that is refunded of the premiums paid for the cover still to run."""


def _form(value: Any) -> str:
    if not isinstance(value, dict | Block):
        return "(list)"
    return "(loan)" if "loan" in dict(value) else "(table)"


def _list_or_table(value: Any) -> str:
    return "(table)" if isinstance(value, dict | Block) else "(list)"


_Table = Annotated[ScheduleFile, Tag("(table)")]
Shift = Annotated[float, Field(gt=-0.5, lt=0.5)]
_Shifts = Annotated[
    list[Shift],
    Field(min_length=1),
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
]
AmountSchedule = Annotated[
    Annotated[Amounts, Tag("(list)")] | _Table, Discriminator(_list_or_table)
]
RateSchedule = Annotated[
    Annotated[Probabilities, Tag("(list)")] | _Table, Discriminator(_list_or_table)
]
ShiftSchedule = Annotated[Annotated[_Shifts, Tag("(list)")] | _Table, Discriminator(_list_or_table)]
ExitBenefit = Annotated[
    Annotated[Amounts, Tag("(list)")] | _Table | Annotated[LoanCover, Tag("(loan)")],
    Discriminator(_form),
]
RefundShare = Annotated[
    Annotated[Amount, Tag("(list)")] | Annotated[Unexpired, Tag("(table)")],
    Discriminator(_list_or_table),
]
