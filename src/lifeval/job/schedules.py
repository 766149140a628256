"""The job's forms for a value that changes over a policy's life."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from lifeval.contracts.loans import LoanKind
from lifeval.contracts.schedules import Between
from lifeval.formats.names import plain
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
    """A table by policy year or, for what is paid on exit, by month."""

    file: Path
    unit: Literal["decimal", "percent", "per_mille"] | None = None
    """The unit of the values, where neither the cells nor the header give it."""
    by: Annotated[list[str], Field(max_length=8), one_or_more] = []
    """Further key columns: issue_age, term, term_months, premium_term, or the portfolio's."""
    missing: float | None = None
    """The value of a cell that the table lacks, as a decimal. Without it, the row is rejected."""
    time_column: str | None = None
    """The header of the years or months, where lifeval does not know it."""
    first: Annotated[int, Field(ge=0, le=1)] | None = None
    """The number of the first year or month: 1 (the default) or 0."""
    repeat_last: bool | None = None
    """Each key's last year serves all later ones."""
    across: str | None = None
    """The key that runs across the columns, where time runs down."""

    @property
    def key_columns(self) -> list[str]:
        across = self.across is not None and plain(self.across) not in map(plain, self.by)
        return [*self.by, str(self.across)] if across else self.by


class BenefitFile(ScheduleFile):
    between: Between | None = None
    """For values at each year's end, which one an exit within a year gets; next by default."""


class YearEnds(Block):
    """An exit benefit at the end of each policy year. The last repeats."""

    values: Amounts
    between: Between
    """Which one an exit within a year gets."""


class LoanCover(Block):
    """The share of a loan that is outstanding in the month of exit."""

    loan: LoanKind
    balance: Literal["opening", "closing"] | None = None
    """Before the month's instalment (the default), or after it."""


def _exit_form(value: Any) -> str:
    if not isinstance(value, dict | Block):
        return "(list)"
    return next((f"({key})" for key in ("loan", "values") if key in dict(value)), "(table)")


def _share_form(value: Any) -> str:
    if not isinstance(value, dict | Block):
        return "(list)" if isinstance(value, list) else "(number)"
    return "(unexpired)" if "unexpired" in dict(value) else "(table)"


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
MOST_OF_PREMIUM = 3


def _shares_of_premium(shares: list[float] | ScheduleFile) -> list[float] | ScheduleFile:
    if isinstance(shares, list) and max(shares) > MOST_OF_PREMIUM:
        raise ValueError(f"{max(shares):g} is not a share of the premium: write 0.4 for 40%.")
    return shares


PremiumShares = Annotated[AmountSchedule, AfterValidator(_shares_of_premium)]
RateSchedule = Annotated[
    Annotated[Probabilities, Tag("(list)")] | _Table, Discriminator(_list_or_table)
]
ShiftSchedule = Annotated[Annotated[_Shifts, Tag("(list)")] | _Table, Discriminator(_list_or_table)]
ExitBenefit = Annotated[
    Annotated[Amounts, Tag("(list)")]
    | Annotated[BenefitFile, Tag("(table)")]
    | Annotated[YearEnds, Tag("(values)")]
    | Annotated[LoanCover, Tag("(loan)")],
    Discriminator(_exit_form),
]
_Share = Annotated[Amount, Tag("(number)")] | Annotated[Amounts, Tag("(list)")] | _Table


class Unexpired(Block):
    unexpired: Annotated[
        _Share, Discriminator(lambda one: _share_form(one).replace("unexpired", "table"))
    ]
    """The share that is refunded of the premiums paid for the cover still to run."""


RefundShare = Annotated[
    _Share | Annotated[Unexpired, Tag("(unexpired)")], Discriminator(_share_form)
]
Given = list[float] | ScheduleFile | YearEnds | LoanCover


def listed(given: Given) -> list[float]:
    """The values that the job itself holds."""
    values = given.values if isinstance(given, YearEnds) else given
    return values if isinstance(values, list) else []
