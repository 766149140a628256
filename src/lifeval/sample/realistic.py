"""A synthetic book in the shape of an Indonesian life insurer's, for the starter job."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.arrays import Ints
from lifeval.sample.premiums import STARTER, premiums, valuation_date

FOR_LIFE = WHOLE_TERM = 0
SINGLE = 1
_CHANNELS = ("agency", "bancassurance", "direct", "corporate")
_STATUSES = ("in force", "paid up", "lapsed", "surrendered", "died")
# No policy was sold longer ago than this many months.
_OLDEST = 300


@dataclass(frozen=True)
class Plan:
    """Each policy draws one entry of each tuple, so a repeated entry is the more likely.

    Terms are in months. `millions` is the median sum assured, and `ages` the range at issue.
    """

    share: float
    ages: tuple[int, int]
    millions: float
    channels: tuple[str, ...]
    terms: tuple[int, ...]
    premium_terms: tuple[int, ...] = (WHOLE_TERM,)
    frequencies: tuple[int, ...] = (1,)
    loan_rates: tuple[float, ...] = (np.nan,)
    leaves_as: str = "lapsed"


_BANK, _RETAIL = ("bancassurance",), ("agency", "agency", "bancassurance")
_MODES = (1, 1, 1, 2, 4, 12, 12, 12)
PLANS = {
    "mortgage": Plan(
        *(0.15, (23, 50), 350, _BANK, (60, 120, 120, 180, 180, 240), (SINGLE,)),
        loan_rates=(0.05, 0.0825, 0.095, 0.11),
        leaves_as="surrendered",
    ),
    "microloan": Plan(
        *(0.30, (21, 60), 15, _BANK, (6, 9, 12, 12, 18, 24, 24, 36), (SINGLE,)),
        leaves_as="surrendered",
    ),
    "group_term": Plan(0.17, (20, 56), 75, ("corporate",), (12,)),
    "saver": Plan(
        *(0.14, (20, 55), 100, _RETAIL, (120, 120, 180, 240), (WHOLE_TERM, WHOLE_TERM, 60), _MODES),
        leaves_as="surrendered",
    ),
    "staged": Plan(0.08, (22, 48), 75, ("agency",), (144, 180, 216), (WHOLE_TERM,), _MODES),
    "cashback": Plan(
        0.09,
        (21, 50),
        150,
        ("direct", "direct", "bancassurance"),
        (120, 180),
        (WHOLE_TERM,),
        (1, 12, 12),
    ),
    "whole_life": Plan(0.07, (20, 55), 200, _RETAIL, (FOR_LIFE,), (120, 240), _MODES),
}


def columns(size: int, random: np.random.Generator, ids: Any) -> dict[str, Any]:
    contract, history = drawn(PLANS, size, random, ids)
    new = pa.table({**contract, "duration": np.zeros(size, int)})
    return {**contract, "premium": premiums(new, STARTER), **history}


def drawn(
    named: dict[str, Plan], size: int, random: np.random.Generator, ids: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns of the contracts, and those of when each was issued and what became of it."""
    plans = list(named.values())
    product = random.choice(len(plans), size, p=[plan.share for plan in plans])

    def one_of(choices: list[Any]) -> Any:
        """For each row, one of its plan's choices."""
        lengths = np.array(list(map(len, choices)))
        position = (np.cumsum(lengths) - lengths)[product] + random.integers(0, lengths[product])
        return np.concatenate(choices)[position]

    youngest, oldest = np.array([plan.ages for plan in plans])[product].T
    age = youngest + (random.beta(2, 2.5, size) * (oldest - youngest + 1)).astype(np.int64)
    term, paying = one_of([p.terms for p in plans]), one_of([p.premium_terms for p in plans])
    millions = one_of([[p.millions] for p in plans]) * random.lognormal(0, 0.6, size).clip(0.2, 10)
    channel = one_of([list(map(_CHANNELS.index, plan.channels)) for plan in plans])
    contract = {
        "policy_id": ids,
        "product": pa.array(list(named)).take(product),
        "channel": pa.array(_CHANNELS).take(channel),
        "sex": pa.array(["M", "F"]).take(random.integers(0, 2, size)),
        "issue_age": age,
        "term_months": pa.array(term, mask=term == FOR_LIFE),
        "premium_term_months": pa.array(paying, mask=paying == WHOLE_TERM),
        "premium_frequency": one_of([plan.frequencies for plan in plans]),
        "sum_assured": 1e6 * np.round(millions),
        "loan_rate": pa.array(one_of([plan.loan_rates for plan in plans]), from_pandas=True),
    }
    # Sales have grown and policies have left, so recent issues are the more common.
    months = np.where(term == FOR_LIFE, _OLDEST, term) * random.beta(1, 1.4, size)
    days = (30.3 * months).astype(np.int64)
    status = _statuses(one_of([[_STATUSES.index(p.leaves_as)] for p in plans]))
    status[(status == 0) & (paying > SINGLE) & (days > 30.5 * paying)] = _STATUSES.index("paid up")
    return contract, {
        "issue_date": valuation_date(STARTER) - days,
        "status": pa.array(_STATUSES).take(status),
    }


def _statuses(leaves_as: Ints) -> Ints:
    """An export still lists the policies that left lately: here every 25th row, whatever the seed,
    so that an example can name a policy in force."""
    row = np.arange(1, len(leaves_as) + 1)
    return np.select([row % 300 == 0, row % 25 == 0], [_STATUSES.index("died"), leaves_as], 0)
