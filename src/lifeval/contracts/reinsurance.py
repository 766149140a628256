"""What a treaty cedes. The net loss is the gross loss + reinsurance premiums − recoveries."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.contracts.benefits import exit_benefit
from lifeval.contracts.contract import Contract, Treaty, YearlyRate
from lifeval.contracts.decrements import insurance_rate
from lifeval.contracts.names import (
    BENEFITS,
    BEYOND_ACCOUNT,
    PREMIUMS,
    RECOVERIES,
    REINSURANCE_PREMIUMS,
    SUM_ASSURED,
    ceded,
)
from lifeval.contracts.payments import INCOME, OUTGO, Leg
from lifeval.contracts.premiums import paid_for
from lifeval.contracts.terms import Terms

_RECOVERY, _PREMIUM = (RECOVERIES,) * 2, (REINSURANCE_PREMIUMS,) * 2


def ceded_share(treaty: Treaty, sum_assured: Floats) -> Floats:
    """c = share × min(max(S − retention, 0), capacity) / S."""
    layer = np.clip(sum_assured - treaty.retention, 0.0, treaty.capacity)
    # With no sum assured, only a plain quota share has anything to cede.
    limit = np.full(len(layer), float(treaty.retention == 0))
    return treaty.share * np.divide(layer, sum_assured, out=limit, where=sum_assured > 0)


def _less_commission(treaty: Treaty, terms: Terms, month: Ints) -> Floats:
    return 1 - treaty.commission.in_month(terms, month)


def original_terms(
    contract: Contract, treaty: Treaty, terms: Terms, gross: Sequence[Leg]
) -> Iterator[Leg]:
    """c of every premium, benefit and refund."""
    for leg in gross:
        share = replace(leg, amount=ceded(leg.amount))
        if leg.account == BENEFITS:
            yield replace(share, account=RECOVERIES, flow=RECOVERIES, sign=INCOME)
        elif leg.account == PREMIUMS:
            units = leg.units * _less_commission(treaty, terms, paid_for(contract, terms))
            flow = REINSURANCE_PREMIUMS
            yield replace(share, account=flow, flow=flow, sign=OUTGO, units=units)


def sum_at_risk(contract: Contract, treaty: Treaty, terms: Terms) -> tuple[str, Floats]:
    """In month k: c × S × max(the death benefit − the benefit of the decrement `less`, 0), or
    c × what death pays beyond an account. It is given as an amount, and units of that."""
    if contract.account is not None:
        return ceded(BEYOND_ACCOUNT), terms.covered * 1.0
    death, *others = contract.causes
    held = sum(exit_benefit(cause, terms) for cause in others if cause.name == treaty.less)
    return ceded(SUM_ASSURED), np.maximum(exit_benefit(death, terms) - held, 0.0)


def risk_premium(contract: Contract, treaty: Treaty, rates: YearlyRate, terms: Terms) -> Floats:
    """Per unit at risk, every 12 / frequency months from issue:
    rate × rating × min(12 / frequency, n − k) / 12, less commission."""
    gap = 12 // treaty.frequency
    years = np.minimum(gap, terms.term - terms.month) / 12 * (terms.month % gap == 0)
    rate = insurance_rate(rates, contract, terms)
    return rate * years * _less_commission(treaty, terms, terms.month)


def treaty_legs(
    contract: Contract, treaty: Treaty, terms: Terms, gross: Sequence[Leg]
) -> Iterator[Leg]:
    if treaty.premium is None:
        yield from original_terms(contract, treaty, terms, gross)
        return
    amount, at_risk = sum_at_risk(contract, treaty, terms)
    yield Leg(amount, *_RECOVERY, "exit", at_risk, INCOME, cause=0)
    premium = risk_premium(contract, treaty, treaty.premium, terms)
    yield Leg(amount, *_PREMIUM, "start", at_risk * premium)


def unearned_cession(
    contract: Contract, treaty: Treaty, terms: Terms, now: Floats, unearned: Floats, assured: Floats
) -> Floats:
    """Per unit of c, at `now` months from issue. On original terms it follows the `unearned`
    premium. A risk premium is earned evenly over its months."""
    if treaty.premium is None:
        return unearned * _less_commission(treaty, terms, terms.cells.duration[:, None])[:, 0]
    gap = 12 // treaty.frequency
    start = terms.cells.duration // gap * gap
    end = np.minimum(start + gap, terms.cover)
    due = sum_at_risk(contract, treaty, terms)[1] * risk_premium(
        contract, treaty, treaty.premium, terms
    )
    return np.asarray(
        assured * due[np.arange(len(start)), start] * (end - now) / np.maximum(end - start, 1)
    )
