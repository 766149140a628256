"""Contracts as plain data: all that the engine knows of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Protocol

from lifeval.arrays import Flags, Floats, Ints
from lifeval.contracts.names import is_ceded
from lifeval.mortality.decrements import Combine, Fractional

When = Literal["start", "end", "exit", "after_exit", "covered"]
Line = tuple[str, str]
OUTGO, INCOME = 1.0, -1.0
# The sign of a payment from the policyholder's own account: a cash flow, but no part of the loss.
PASSED_ON = 0.0
ENDS = -1


@dataclass(frozen=True, eq=False)
class Leg:
    """Payments of `units[schedule, k]` times one of a policy's amounts, for k from 0 at issue.

    when        is paid
    start, end  at month k to a life in force, for the time that then starts or ends
    exit        for an exit by `cause` during month k, on the description's date for that
    after_exit  at month k to a life that left earlier by `cause`, in or after month `since`
    covered     never: it measures the cover of a life in force during month k

    Present values are kept by `account`, and cash flows by the finer `flow`, which is "" for what
    only moves within a policy. `sign` is the leg's in the loss. `inflation` is yearly, from the
    valuation date. `shares` has the part of a due that is paid in each of the `States`. `part`
    tells the costs of acquisition and investment components from the rest of their flow.
    """

    amount: str
    account: str
    flow: str
    when: When
    units: Floats
    sign: float = OUTGO
    cause: int | None = None
    since: Ints | None = None
    inflation: float = 0.0
    shares: tuple[float, ...] | None = None
    part: Literal["", "acquisition", "investment_components"] = ""

    @property
    def ceded(self) -> bool:
        """Whether it is in the net loss alone."""
        return is_ceded(self.amount)

    @property
    def line(self) -> Line:
        return self.amount, self.account


class Response(Protocol):
    """How a yearly rate of exit follows the earned rate."""

    def adjustment(self, earned: Floats) -> Floats: ...
    def rate(self, base: Floats, adjustment: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Decrements:
    """`yearly(cells, policy years)` gives each cause's rates, and 0 after the cover.

    Cells that agree in all of the columns `keys` have the same rates while both are covered.
    """

    yearly: Callable[[Ints, Ints], list[Floats]]
    keys: list[Ints | Floats]
    combine: Combine
    fractional: Fractional
    responses: tuple[Response | None, ...]

    def adjustments(self, earned: Floats) -> list[Floats | None]:
        """For each cause that responds, how these earned rates adjust its rate."""
        return [None if rule is None else rule.adjustment(earned) for rule in self.responses]


@dataclass(frozen=True)
class Growth:
    """On each anniversary, the `amounts` are multiplied by `factor(earned rate)`."""

    amounts: tuple[str, ...]
    factor: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class States:
    """A policy in force is in one of a few states, and each cell begins in its `start`. A cause
    leads from a state to `after[cause, state]`, or ENDS the policy. Causes act in turn, and none
    leads to a state that it also leaves."""

    start: Ints
    after: Ints


@dataclass(frozen=True, eq=False)
class AccountTerms:
    """For `accounts.charges_due`. By schedule and month from issue: what is `paid_in` of a yearly
    premium of 1, and the yearly `fee` and `rate` of insurance."""

    fund: int
    paid_in: Floats
    fee: Floats
    rate: Floats
    admin: float
    pays_greater: bool
    guarantee: float
    lapses_when_empty: bool

    @property
    def charged(self) -> Flags:
        """The months in which a charge may be due."""
        return (self.fee != 0) | (self.rate != 0) | (self.admin != 0)


@dataclass(frozen=True, eq=False)
class Description:
    """Some cells of one product. Those with the same terms share a schedule: a row of each leg.

    For each cell, `cells` is its position among all, and `cover` its months from issue to the
    end. For each schedule, `term` is its last month; schedules with one `calendar` number pay in
    the same months of the year. An exit in month j of a policy year is paid at month
    `exit_dates[j]` of that year, or at the term if that is sooner; with `within_month`, at a
    uniform time in the month that then starts. It `responds` if its product's flows depend on
    the scenario. Cells that have left are not `in_force`.
    """

    product: int
    cells: Ints
    schedule: Ints
    duration: Ints
    cover: Ints
    term: Ints
    calendar: Ints
    legs: list[Leg]
    exit_dates: tuple[int, ...]
    within_month: bool
    decrements: Decrements
    growth: Growth | None
    responds: bool
    currency: int = 0
    in_force: bool = True
    states: States | None = None
    account: AccountTerms | None = None

    @property
    def months_left(self) -> Ints:
        return self.cover - self.duration

    def paid_early(self, leg: Leg) -> bool:
        """Whether it is paid at the start of the month of exit, or within it."""
        return leg.when == "exit" and self.exit_dates[0] == 0

    @property
    def carries_state(self) -> bool:
        """Whether the loss depends on more than the scenario and the time and cause of exit, or
        cannot be had per unit amount."""
        return self.states is not None or self.account is not None

    @property
    def cedes(self) -> bool:
        return any(leg.ceded for leg in self.legs)

    def gross(self) -> "Description":
        """Without what is ceded."""
        return replace(self, legs=[leg for leg in self.legs if not leg.ceded])
