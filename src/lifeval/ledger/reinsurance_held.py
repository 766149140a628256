"""Reinsurance held [60 to 70A], as a mirror of one group.

Its amounts are those of a contract that the insurer issued, with the signs turned: premiums paid
are negative `premiums`, and recoveries negative `claims`. So its RA is negative.
"""

from dataclasses import replace

from lifeval.ledger import steps
from lifeval.ledger.amounts import Period


def share_recovered(held: Period, gross: Period) -> float:
    """[B119D]. r = PV of recoveries / PV of claims, at most 1: of the closing flows, or else of
    the starting ones."""
    for recoveries, claims in ((held.closing, gross.closing), (held.start, gross.start)):
        if claims.claims:
            return min(-recoveries.claims / claims.claims, 1.0)
    return 0.0


def held_margin(csm: float, period: Period, recovered_loss: float) -> dict[str, float]:
    """Steps 1 to 3, 5 and 7 with no floor [65, 66]. The CSM is lower by the recovery of the
    group's losses in the period [66A]."""
    accretion = steps.accretion(csm, period, on_new=True)
    risk_left = steps.risk_left(period.old) + steps.risk_left(period.new)
    premiums_alone = replace(
        period, actual=period.expected._replace(premiums=period.actual.premiums)
    )
    future_service = steps.estimates_changed(period) + period.closing_risk - risk_left
    future_service += steps.experience(premiums_alone)
    new_csm = -steps.at_recognition(period.new)
    margin = csm + new_csm + accretion - future_service - recovered_loss
    closing = (1 - steps.share_released(period)) * margin
    return {
        "held_new_csm": new_csm,
        "held_accretion": accretion,
        "held_csm_change": -future_service - recovered_loss,
        "held_csm_release": margin - closing,
        "held_csm": closing,
        "held_pv": period.closing_reserve,
        "held_risk_adjustment": period.closing_risk,
        "reinsurance_asset": -(period.closing_reserve + period.closing_risk + closing),
        "reinsurance_finance_expenses": steps.finance_expenses(accretion, period),
    }


def reinsurance_profit(opening_asset: float, asset: float, period: Period) -> float:
    """The asset's rise, plus recoveries less premiums [86]."""
    return asset - opening_asset - period.actual.net_outflow
