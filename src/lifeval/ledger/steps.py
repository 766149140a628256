"""The steps of the general model, in their order."""

from lifeval.ledger.amounts import Period, Pool


def at_recognition(new: Pool) -> float:
    """Step 1 [38, 47]. F = PV + RA at issue. The new CSM is max(−F, 0), and the loss max(F, 0)."""
    return new.start.net_outflow + new.risk


def accretion(csm: float, period: Period, on_new: bool) -> float:
    """Step 2 [44(b)]. CSM × (L(a) / L(b) − 1), and likewise on each new row's −(PV + RA)."""
    return csm * (period.growth - 1) - period.new.interest * on_new


def risk_left(pool: Pool) -> float:
    """Step 3 [B124(b)]. A pool's RA falls as the PV of its claims does, or else as its units do."""
    if pool.start.claims:
        return pool.risk * pool.remaining.claims / pool.start.claims
    return risk_left_by_units(pool)


def risk_left_by_units(pool: Pool) -> float:
    return pool.risk * pool.remaining.units / pool.start.units if pool.start.units else 0.0


def loss_growth(loss: float, period: Period) -> float:
    """Step 4 [51(c)]. The loss component's share of the interest on claims, expenses and
    investment components: LC × (their E + their remaining PV − O) / (O + RA).
    O is their starting PV."""
    start, expected, remaining = (
        amounts.service + amounts.investment_components
        for amounts in (period.start, period.expected, period.remaining)
    )
    whole = start + period.old.risk + period.new.risk
    return loss * (expected + remaining - start) / whole if whole else 0.0


def loss_release(loss: float, served: float, to_serve: float, released: float) -> float:
    """Step 4 [50(a), 51]. LC × S / (S + remaining PV of claims and expenses + RA left), where S is
    the RA released + E claims + E expenses. With nothing at all to serve, it is LC × u."""
    return loss * (served / (served + to_serve) if served + to_serve else released)


def estimates_changed(period: Period) -> float:
    """Step 5 [B96(b)]. PV closing − PV remaining, at b."""
    return period.closing.net_outflow - period.remaining.net_outflow


def experience(period: Period) -> float:
    """Step 5 [B96(a), (c)]. (A − E) of acquisition and investment components, less premiums."""
    actual, expected = period.actual, period.expected
    return (actual.net_outflow - actual.service) - (expected.net_outflow - expected.service)


def share_released(period: Period) -> float:
    """Step 7 [B119]. u = E units / (E units + closing units), and 1 if there are none."""
    units = period.expected.units + period.closing.units
    return period.expected.units / units if units else 1.0


def amortisation(unamortised: float, period: Period) -> float:
    """Step 8 [B125]. u × (the opening unamortised + A acquisition + that still to be paid)."""
    to_recover = unamortised + period.actual.acquisition + period.later_acquisition
    return share_released(period) * to_recover


def finance_expenses(accreted: float, period: Period) -> float:
    """[87]. The accretion, and all of the reserve's change that no other step explains."""
    explained = (
        period.new.start.net_outflow + estimates_changed(period) - period.expected.net_outflow
    )
    return accreted + period.closing_reserve - period.opening_reserve - explained


def finance_at_other_rates(period: Period) -> float:
    """[88(b), B131]. The change in the reserve less its PV on L, which may be outside profit."""
    closing = period.closing_reserve - period.closing.net_outflow
    return closing - (period.opening_reserve - period.old.start.net_outflow)
