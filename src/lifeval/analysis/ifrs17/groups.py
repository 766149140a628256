"""Each group's row of a close: from its flows and its opening, through the ledger."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lifeval.analysis.ifrs17.flows import Key, Sums
from lifeval.analysis.ifrs17.opening import Opening
from lifeval.analysis.ifrs17.periods import Curve, Measure, units_by_year
from lifeval.analysis.ifrs17.sets import ONEROUS, REMAINING, Group, Set
from lifeval.arrays import Floats
from lifeval.contracts.components import KINDS
from lifeval.errors import listing
from lifeval.ledger.amounts import Amounts, Balances, Period
from lifeval.ledger.general import general_model
from lifeval.ledger.premium_allocation import loss_component, premium_allocation
from lifeval.ledger.reinsurance_held import held_margin, reinsurance_profit, share_recovered
from lifeval.ledger.steps import at_recognition
from lifeval.rates.economy import Economy
from lifeval.results.close_schema import AMOUNT_COLUMNS, CASH_KINDS
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning

_NO_FLOWS = np.zeros((2, len(KINDS), 3, 1))
# A set is mixed if its losses and its gains are each at least this share of both together.
_MUCH = 0.2
_FAR = 100


@dataclass(frozen=True)
class Market:
    """One currency on the opening date and on the closing date."""

    economies: tuple[Economy, Economy]
    rates: tuple[float, float]


def classify(
    sums: Sums, opening: Opening, markets: Mapping[str, Market], months: int
) -> dict[Set, str]:
    """Every set. One that is new is onerous if its F is above 0, on the old run's mean curve."""
    new: dict[Set, list[tuple[int, Floats]]] = {}
    for key, flows in sums.flows.items():
        if isinstance(key.owner, Set):
            new.setdefault(key.owner, []).extend([(key.earlier, flows)] * (key.role == "new"))
    sets, settings = dict(opening.sets.known), opening.sets.settings
    for one, issued in new.items():
        rule = settings.portfolios[settings.portfolio_of[one.product]].risk_adjustment
        measure = Measure(Curve(markets[one.currency].economies[0].curve), months, rule)
        sets[one] = ONEROUS if at_recognition(measure.new_business(issued)) > 0 else REMAINING
    return dict(sorted(sets.items()))


def mixed_sets(sums: Sums) -> Iterator[str]:
    totals: dict[Set, Counter[str]] = defaultdict(Counter)
    for key, figures in sums.figures.items():
        if isinstance(key.owner, Set) and key.role == "new":
            totals[key.owner].update(figures)
    if mixed := [
        one for one, own in sorted(totals.items()) if min(own.values()) > _MUCH * own.total()
    ]:
        yield coded_warning(
            "mixed_set",
            f"New policies that lose offset much of those that gain in {listing(mixed, 6)}. If a "
            "column tells them apart, name it under sets in [ifrs17].",
        )


def far_openings(groups: Iterable["GroupClose"], opening: Place) -> Iterator[str]:
    """Balances in another unit or currency, or on the wrong row."""
    for one in groups:
        flows = sum(map(abs, one.gross.old.start[:-1]))
        for name in ("csm", "loss_component", "acquisition_unamortised", "held_csm"):
            if one.first and abs(one.opening[name]) > _FAR * flows:
                yield coded_warning(
                    "opening_far",
                    f"{opening}: the {name} of {' / '.join(map(str, filter(None, one.group)))} is "
                    f"{one.opening[name]:,.0f}, but all the flows of its policies in OLD are worth "
                    f"{flows:,.0f}. Check its row, and that it is in the set's own currency.",
                )


def by_group(sums: Sums, opening: Opening, sets: Mapping[Set, str]) -> dict[Group, Sums]:
    """Every group that has a set."""
    groups = {one: opening.sets.group(one, profitability) for one, profitability in sets.items()}
    found = {group: Sums() for group in sorted(set(groups.values()))}
    for key, flows in sums.flows.items():
        group = groups[key.owner] if isinstance(key.owner, Set) else key.owner
        found[group].add_one(key._replace(owner=group), flows, sums.figures[key])
    return found


class GroupClose:
    """It is rolled in its own currency. A new group locks in the old run's mean curve."""

    def __init__(
        self, group: Group, sums: Sums, opening: Opening, market: Market, months: int
    ) -> None:
        self.group, self.sums, self.market, self.first = group, sums, market, opening.first
        self.settings = opening.sets.settings
        self.portfolio = self.settings.portfolios[group.portfolio]
        self.opening = opening.balances.get(group, Counter())
        self.curve = opening.curves.get(group) or Curve(market.economies[0].curve)
        self.measure = Measure(self.curve, months, self.portfolio.risk_adjustment)
        self.gross, self.held = self._period(False, ""), self._period(True, "held_")

    def _rate(self, role: str) -> float:
        return self.market.rates[not role.startswith("old")]

    def _flows(self, role: str, earlier: int = 0) -> Floats:
        return self.sums.flows.get(Key(role, self.group, earlier), _NO_FLOWS) / self._rate(role)

    def _figure(self, role: str, name: str) -> float:
        return self.sums.figures.get(Key(role, self.group), Counter())[name]

    def _period(self, held: bool, prefix: str) -> Period:
        new = [
            (k.earlier, self._flows("new", k.earlier)) for k in self.sums.flows if k.role == "new"
        ]
        risk = None if self.first else float(self.opening[f"{prefix}risk_adjustment"])
        flows = self._flows("old"), new, self._flows("closing")
        return replace(self.measure, held=held).period(*flows, self.market.economies, risk)

    @property
    def expected(self) -> dict[str, float]:
        """By the columns of the actuals. With them are the units, the claims `unpaid` at the
        opening, and whether anything is `ceded`."""
        held = self.held.expected
        recoveries = -held.claims - held.investment_components
        return self.gross.expected._asdict() | {
            "reinsurance_premiums": -held.premiums,
            "recoveries": recoveries,
            "unpaid": self.opening["incurred_claims"],
            "ceded": any(self.held.start[:-1]) or any(self.held.closing[:-1]),
        }

    @property
    def later_units(self) -> Floats:
        return units_by_year(self._flows("closing"))

    def left_reserves(self) -> tuple[float, float]:
        """Of the rows that have left, on the two dates."""
        old, new = (
            self.measure.on_own_curve(self._flows(role), economy)[0]
            for role, economy in zip(
                ("old_left", "closing_left"), self.market.economies, strict=True
            )
        )
        return old, new

    def row(self, given: Mapping[str, float]) -> dict[str, float]:
        """In the job's currency. Opening balances are at the old exchange rate, and all else is at
        the new."""
        expected, (old_rate, rate) = self.expected, self.market.rates
        actual = {kind: given.get(kind, expected[kind]) for kind in CASH_KINDS}
        gross = replace(
            self.gross, actual=Amounts(*(actual[kind] for kind in Amounts._fields[:-1]))
        )
        held = replace(
            self.held, actual=Amounts(-actual["reinsurance_premiums"], claims=-actual["recoveries"])
        )
        roll = self._allocated if self.portfolio.model == "paa" else self._general
        opening, row = roll(gross, held)
        opening["incurred_claims"] = self.opening["incurred_claims"]
        opening["left_reserve"], row["left_reserve"] = self.left_reserves()
        opening |= {"pv": gross.opening_reserve, "risk_adjustment": gross.old.risk}
        row["claims_paid"] = given.get("claims_paid", actual["claims"])
        row["incurred_claims"] = opening["incurred_claims"] + actual["claims"] - row["claims_paid"]
        row["loss_recovery"] = share_recovered(held, gross) * row["loss_component"]
        row["reinsurance_profit"] = reinsurance_profit(
            opening["reinsurance_asset"], row["reinsurance_asset"], held
        )
        row |= {f"expected_{kind}": expected[kind] for kind in CASH_KINDS}
        row |= {f"actual_{kind}": actual[kind] for kind in CASH_KINDS}
        figures = dict.fromkeys(AMOUNT_COLUMNS, 0.0) | {
            name: rate * one for name, one in row.items()
        }
        figures |= {f"opening_{name}": old_rate * one for name, one in opening.items()}
        carried = opening["liability"] + opening["incurred_claims"] + opening["left_reserve"]
        return figures | {
            "retranslation": (rate - old_rate) * carried,
            "share_released": row.get("share_released", 0.0),
            "policies": self._figure("closing", "policies"),
            "opening_exchange_rate": old_rate,
            "exchange_rate": rate,
        }

    def _general(self, gross: Period, held: Period) -> tuple[dict[str, float], dict[str, float]]:
        """The opening balances, and the steps."""
        opening = {name: float(self.opening[name]) for name in vars(Balances())}
        row = general_model(Balances(**opening), gross, self.settings.oci)
        recovered = share_recovered(held, gross) * (row["new_loss"] + row["loss_change"])
        row |= held_margin(held_csm := self.opening["held_csm"], held, recovered)
        new = gross.new.start
        row |= {"new_premiums": new.premiums, "new_acquisition": new.acquisition}
        row |= {"new_outflows": new.service + new.investment_components, "new_risk": gross.new.risk}
        return opening | {
            "liability": gross.opening_reserve + gross.old.risk + opening["csm"],
            "held_csm": held_csm,
            "reinsurance_asset": -(held.opening_reserve + held.old.risk + held_csm),
        }, row

    def _allocated(self, gross: Period, held: Period) -> tuple[dict[str, float], dict[str, float]]:
        (before, ceded_before), (unearned, ceded) = (
            [
                self._figure(role, name) / self._rate(role)
                for name in ("unearned", "unearned_reinsurance")
            ]
            for role in ("old", "closing")
        )
        loss, asset = (float(self.opening[n]) for n in ("loss_component", "reinsurance_asset"))
        if self.first:
            loss = loss_component(gross.opening_reserve, gross.old.risk, before)
            at_opening = (replace(one, closing=one.old.start) for one in (held, gross))
            asset = ceded_before + share_recovered(*at_opening) * loss
        row = premium_allocation(before, loss, unearned, gross)
        row["reinsurance_asset"] = ceded + share_recovered(held, gross) * row["loss_component"]
        return {"loss_component": loss, "liability": before + loss, "reinsurance_asset": asset}, row
