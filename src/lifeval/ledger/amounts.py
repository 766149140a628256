"""What the steps are given."""

from dataclasses import dataclass
from typing import NamedTuple


class Amounts(NamedTuple):
    """Cash flows by kind, or their present values. `units` of cover are never discounted."""

    premiums: float = 0.0
    acquisition: float = 0.0
    expenses: float = 0.0
    claims: float = 0.0
    investment_components: float = 0.0
    units: float = 0.0

    def plus(self, *others: "Amounts") -> "Amounts":
        return Amounts(*map(sum, zip(self, *others, strict=True)))

    @property
    def service(self) -> float:
        return self.claims + self.expenses

    @property
    def net_outflow(self) -> float:
        return self.acquisition + self.service + self.investment_components - self.premiums


NOTHING = Amounts()


@dataclass(frozen=True)
class Pool:
    """A group's old rows from a, or its new rows from their issue.

    `start` is the PV of all their flows then, and `risk` their RA then. `expected` is E, and
    `remaining` the PV at b of the rest. `interest` is that on each row's PV + RA, from then to b.
    """

    start: Amounts = NOTHING
    expected: Amounts = NOTHING
    remaining: Amounts = NOTHING
    risk: float = 0.0
    interest: float = 0.0


@dataclass(frozen=True)
class Period:
    """`closing` is the PV at b of the flows then foreseen, and `growth` is L(a) / L(b).

    The two reserves and `closing_risk` are on the rates of their own dates. `later_acquisition` is
    that of the closing flows, not discounted.
    """

    old: Pool
    new: Pool
    closing: Amounts
    actual: Amounts
    growth: float
    opening_reserve: float
    closing_reserve: float
    closing_risk: float
    later_acquisition: float = 0.0

    @property
    def expected(self) -> Amounts:
        return self.old.expected.plus(self.new.expected)

    @property
    def remaining(self) -> Amounts:
        return self.old.remaining.plus(self.new.remaining)

    @property
    def start(self) -> Amounts:
        return self.old.start.plus(self.new.start)


@dataclass(frozen=True)
class Balances:
    """What one close hands to the next, beside the reserve and the RA."""

    csm: float = 0.0
    loss_component: float = 0.0
    acquisition_unamortised: float = 0.0
