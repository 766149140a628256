"""Daily time, and what whole months get wrong at a month's end."""

from datetime import date, timedelta

import numpy as np
import pytest
from scalar_model import daily_time
from support import policy

TODAY = date(2026, 12, 31)
DAILY = {"valuation_date": TODAY, "time_in_force": "daily"}
LAW = {"law": "constant", "a": 0.01}


def dated(policy_id, issued, **changes):
    return policy(policy_id, **{"duration": ..., "issue_date": issued, **changes})


@pytest.mark.parametrize("frequency", [1, 4, 12])
def test_a_reserve_moves_smoothly_apart_from_what_falls_due(desk, frequency):
    """Each row is older than the last, which on a flat rate is one policy valued later."""
    issued = [TODAY - timedelta(days) for days in range(1096)]
    rows = [
        dated(n, day, term=3, premium=240.0, premium_frequency=frequency)
        for n, day in enumerate(issued)
    ]
    product = {"survival_benefit": [0.1, 0.2, 0.0]}
    got = desk.value(rows, products={"endowment": product}, mortality=LAW, **DAILY)
    months, passed = np.array([daily_time(day, TODAY) for day in issued]).T
    reached = np.where(np.diff(months) > 0, months[1:], -1)
    paid_in = (reached % (12 // frequency) == 0) * (reached > 0) * 240 / frequency
    paid_out = 100 * (reached == 12) + 200 * (reached == 24)
    # The rest is under the interest on 1,000 for the days between two rows.
    interest = 1000 * 0.05 / 12 * np.diff(months + passed)
    assert (np.abs(np.diff(got["reserve"]) - paid_in + paid_out) < interest).all()
    assert (paid_in > 0).sum() == 3 * frequency - 1


def test_a_single_premium_paid_today_is_not_still_to_come(desk):
    single = {"premium_frequency": "single", "sum_assured": 1e8, "premium": 6.5e7}
    rows = [dated(day, date(2026, 12, day), **single) for day in (30, 31)]
    earlier, today = desk.value(rows, mortality=LAW, **DAILY)["reserve"]
    v, p = 1 / 1.05, np.exp(-0.01)
    assurance = sum(p**year * (1 - p) * v ** (year + 1) for year in range(10)) + (p * v) ** 10
    assert today == pytest.approx(1e8 * assurance, rel=1e-12)
    assert earlier == pytest.approx(today, rel=0.05 / 365)
    whole_months = desk.run(rows, mortality=LAW, valuation_date=TODAY)
    assert whole_months.policies["reserve"][1] == pytest.approx(today - 6.5e7, rel=1e-10)
    assert "unpaid on 1 row" in whole_months.warnings


def test_cover_with_days_left_has_a_reserve(desk):
    rows = [dated(1, date(2026, 1, 30), product="term", term=1)]
    keys = {"mortality": LAW, "products": {"term": {"fractional": "constant_force"}}}
    last_month = 1000 * (1 - np.exp(-0.01 / 12)) / 1.05 ** (1 / 12)
    assert desk.value(rows, **keys, **DAILY)["reserve"][0] == pytest.approx(30 / 31 * last_month)
    whole_months = desk.run(rows, valuation_date=TODAY, **keys)
    assert whole_months.total["reserve"][0] == 0
    assert "valued at nothing on 1 row" in whole_months.warnings


def test_a_policy_that_ends_today_is_worth_nothing_and_one_that_ended_is_rejected(desk):
    rows = [dated(day, date(2016, 12, day)) for day in (30, 31)]
    results = desk.run(rows, status=3, **DAILY)
    assert results.policies[["policy_id", "reserve", "variance"]].values.tolist() == [[31, 0, 0]]
    assert "past its term" in results.rejected["reason"][0]


def test_a_maturity_date_counts_to_the_next_monthly_anniversary(desk):
    ends = {date(2027, 2, 27): 6, date(2027, 2, 28): 6, date(2027, 3, 1): 7, date(2028, 8, 30): 24}
    rows = [dated(n, date(2026, 8, 31), term=..., maturity_date=end) for n, end in enumerate(ends)]
    got = desk.value(rows, mortality={"law": "constant", "a": 0.0}, **DAILY)
    expected = [1000 / 1.05 ** (months / 12) for months in ends.values()]
    assert list(got["net_single_premium"]) == pytest.approx(expected, rel=1e-12)
