"""The realistic book, with plans on two lives, in units and in dollars, for jobs/insurer.toml."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.sample.premiums import INSURER, premiums, valuation_date
from lifeval.sample.realistic import FOR_LIFE, PLANS, SINGLE, Plan, drawn

_DOLLAR = 16_500
_PLANS = {name: replace(plan, share=0.75 * plan.share) for name, plan in PLANS.items()} | {
    "joint_mortgage": replace(PLANS["mortgage"], share=0.04),
    "pension": Plan(0.02, (55, 62), 36, ("corporate",), (FOR_LIFE,), (SINGLE,), leaves_as="died"),
    "education": replace(PLANS["staged"], share=0.04),
    "dollar_saver": replace(PLANS["saver"], share=0.02, millions=330),
    "link": replace(PLANS["whole_life"], share=0.13, ages=(20, 45), millions=250),
}


def columns(size: int, random: np.random.Generator, ids: Any) -> dict[str, Any]:
    contract, history = drawn(_PLANS, size, random, ids)
    sold = {name: pc.equal(contract["product"], name).to_numpy(False) for name in _PLANS}
    two = sold["joint_mortgage"] | (sold["pension"] & (random.random(size) < 0.8))
    older = np.where(pc.equal(contract["sex"], "F").to_numpy(False), 3, -3)
    spouse = np.maximum(contract["issue_age"] + older + random.integers(-3, 4, size), 21)
    years = (valuation_date(INSURER) - history["issue_date"]).astype(float) / 365.25
    rate = np.where(sold["dollar_saver"], _DOLLAR, 1)
    contract |= {
        "sum_assured": np.round(contract["sum_assured"] / rate, -2),
        "currency": pa.array(["IDR", "USD"]).take(sold["dollar_saver"] * 1),
        "second_sex": pa.array(["F", "M"]).take(pa.array(1 * (older > 0), mask=~two)),
        "second_issue_age": pa.array(spouse, mask=~two),
    }
    premium = np.round(contract["sum_assured"] * random.uniform(0.04, 0.08, size), -5)
    linked, paid = (
        sold["link"],
        np.minimum(years + 0.5, contract["premium_term_months"].fill_null(0).to_numpy() / 12),
    )
    account = np.round(0.7 * premium * paid * 1.03**years * random.lognormal(0, 0.15, size), -3)
    contract |= {
        "fund": pa.array(["equity", "bonds"]).take(
            pa.array(1 * (random.random(size) < 0.3), mask=~linked)
        ),
        "account_value": pa.array(account, mask=~linked),
        "premium": pa.array(premium, mask=~linked),
    }
    calculated = premiums(pa.table({**contract, "duration": np.zeros(size, int)}), INSURER)
    widowed = sold["pension"] & two & (random.random(size) < 0.015 * years)
    alive = np.where(widowed, random.integers(1, 3, size), 0)
    orphaned = sold["education"] & (random.random(size) < 0.004 * years)
    return {
        **contract,
        "premium": np.where(linked, premium, np.ceil(calculated.to_numpy(False) / rate)),
        **history,
        "alive": pa.array(["both", "first", "second"]).take(pa.array(alive, mask=~two)),
        "exit_cause": pa.array(["death"]).take(pa.array(np.zeros(size, int), mask=~orphaned)),
    }
