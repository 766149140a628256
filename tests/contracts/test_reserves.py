"""Identities that any valuation must keep, and the modified reserves."""

import math
from datetime import date

import numpy as np
import pytest
from actuarialmath import SULT
from support import CIR, FLAT, SAVER, STANDARD_ULTIMATE, policy

KINDS = ["term", "whole_life", "endowment", "pure_endowment"]


def standard_rate(age):
    return -math.expm1(-0.00022 - 2.7e-6 * 1.124**age * 0.124 / math.log(1.124))


@pytest.mark.parametrize("method", ["gross_premium", "net_premium", "full_preliminary_term"])
@pytest.mark.parametrize("rates", [FLAT, CIR])
def test_reserve_is_nil_at_issue(desk, method, rates):
    rows = [
        policy(product=name, duration=0, premium_frequency=f)
        for name in [*KINDS, "saver"]
        for f in (1, 12)
    ]
    got = desk.value(rows, rates=rates, products={"saver": SAVER}, reserve={"method": method})
    assert list(got["reserve"]) == [0] * len(rows)


@pytest.mark.parametrize("kind", KINDS)
def test_reserve_follows_the_recursion(desk, kind):
    got = desk.value(
        [policy(product=kind, term=20, duration=t) for t in range(21)], mortality=STANDARD_ULTIMATE
    )
    reserve, benefit = got["reserve"], 0 if kind == "pure_endowment" else 1000
    for t in range(20):
        q = standard_rate(40 + t)
        assert (reserve[t] + got["net_premium"][t]) * 1.05 == pytest.approx(
            q * benefit + (1 - q) * reserve[t + 1], rel=1e-11
        )


@pytest.mark.parametrize("kind", ["whole_life", "endowment"])
def test_assurance_is_one_less_d_times_annuity(desk, kind):
    got = desk.value(
        [policy(product=kind, issue_age=age, sum_assured=1.0) for age in range(0, 100, 7)]
    )
    np.testing.assert_allclose(
        got["net_single_premium"], 1 - 0.05 / 1.05 * got["annuity_factor"], rtol=1e-12
    )


@pytest.mark.parametrize("multiplier", [0.0, 0.4, 1.0, 3.0])
def test_whole_life_is_worth_one_without_interest(desk, multiplier):
    rows = [
        policy(product="whole_life", sum_assured=1.0, premium=0.0, mortality_multiplier=m)
        for m in (0.5, 1.0, 9.0)
    ]
    got = desk.value(
        rows,
        rates={"model": "flat", "rate": 0},
        mortality={"table": "tmpi-2023", "multiplier": multiplier},
    )
    assert list(got["net_single_premium"]) == pytest.approx([1, 1, 1], abs=1e-14)
    assert list(got["variance"]) == pytest.approx([0, 0, 0], abs=1e-25)


def test_certain_outcome_has_no_decrement_variance(desk):
    got = desk.value(
        [policy(duration=9), policy(duration=10), policy(product="whole_life", duration=71)],
        rates=CIR,
    )
    assert list(got["variance_decrements"]) == [0, 0, 0]
    assert got["reserve"][1] == 1000


def test_a_policy_does_not_depend_on_the_rest_of_the_book(desk):
    alone = policy(duration=..., issue_date=date(2020, 3, 31), premium_frequency=4)
    others = [policy(n, duration=n, product="whole_life", issue_age=20 + n) for n in range(30)]
    keys = {"rates": CIR, "valuation_date": date(2026, 12, 31)}
    one, many = (
        desk.value([alone], **keys),
        desk.value([alone, *[{**o, "policy_id": "x"} for o in others]], **keys),
    )
    np.testing.assert_allclose(
        one.iloc[0, 2:].astype(float), many.iloc[0, 2:].astype(float), rtol=1e-13
    )


def test_modified_reserves_from_textbook_annuities(desk):
    """Whole life at 40, from the Standard Ultimate Life Table's printed ä40, ä41, ä50 and ä60."""
    a40, a41, later = 18.4578, 18.3403, np.array([17.0245, 14.9041])
    rows = [policy(product="whole_life", duration=t, sum_assured=1.0) for t in (10, 20)]
    expected = {
        "net_premium": 1 - later / a40,
        "zillmer": 1 - later / a40 - 0.03 * later / a40,
        "full_preliminary_term": 1 - later / a41,
    }
    for method, values in expected.items():
        reserve = {"method": method, **({"zillmer_rate": 0.03} if method == "zillmer" else {})}
        got = desk.value(rows, mortality=STANDARD_ULTIMATE, reserve=reserve)
        np.testing.assert_allclose(got["reserve"], values, atol=6e-6)


@pytest.mark.parametrize("age", [25, 45, 60])
def test_reserves_against_actuarialmath(desk, age):
    peer, years = SULT(), [0, 1, 2, 10, 19]
    rows = [policy(product="whole_life", issue_age=age, duration=t, sum_assured=1.0) for t in years]
    net, preliminary, zillmer = (
        desk.value(rows, mortality=STANDARD_ULTIMATE, reserve=reserve)
        for reserve in (
            {"method": "net_premium"},
            {"method": "full_preliminary_term"},
            {"method": "zillmer", "zillmer_rate": 0.02},
        )
    )
    for row, t in enumerate(years):
        unamortised = peer.whole_life_annuity(age + t) / peer.whole_life_annuity(age)
        assert net["reserve"][row] == pytest.approx(peer.net_policy_value(age, t=t), abs=1e-6)
        assert preliminary["reserve"][row] == pytest.approx(
            peer.FPT_policy_value(age, t=t), abs=1e-6
        )
        assert zillmer["reserve"][row] == pytest.approx(
            peer.net_policy_value(age, t=t) - 0.02 * unamortised, abs=1e-6
        )
        spread = (
            peer.whole_life_insurance(age + t, moment=2) - peer.whole_life_insurance(age + t) ** 2
        )
        premium = peer.net_premium(age) + 0.02 / peer.whole_life_annuity(age)
        assert zillmer["variance"][row] == pytest.approx((1 + premium * 21) ** 2 * spread, rel=1e-5)


def test_preliminary_term_is_the_contract_issued_a_year_later(desk):
    keys = {
        "rates": CIR,
        "products": {"p": {"kind": "endowment", "refund": {"death": 1.0, "maturity": 0.2}}},
    }
    months, common = [12, 13, 50, 120], {"product": "p", "premium_frequency": 4}
    rows = [policy(premium_term=6, duration_months=m, **common) for m in months]
    later = [
        policy(issue_age=41, term=9, premium_term=5, duration_months=m - 12, **common)
        for m in months
    ]
    got = desk.value(rows, reserve={"method": "full_preliminary_term"}, **keys)
    expected = desk.value(later, reserve={"method": "net_premium"}, **keys)
    np.testing.assert_allclose(
        got[["reserve", "variance"]], expected[["reserve", "variance"]], rtol=1e-11
    )
    assert got["reserve"][0] == 0


@pytest.mark.parametrize("improvement", [0.0, 0.02])
@pytest.mark.parametrize("spot", [[0.05], [0.03, 0.04, 0.05, 0.055]])
def test_the_preliminary_year_is_one_year_of_term_cover(desk, improvement, spot):
    issued = [date(2026, 12, 31), date(2026, 10, 31), date(2026, 5, 31), date(2026, 1, 15)]
    rows = [policy(duration=..., issue_date=day) for day in [*issued, date(2025, 12, 31)]]
    got = desk.value(
        rows,
        valuation_date=issued[0],
        rates={"model": "curve", "spot": spot},
        mortality={**STANDARD_ULTIMATE, "improvement": {"base_year": 2023, "rate": improvement}},
        reserve={"method": "full_preliminary_term"},
    )
    q = standard_rate(40) * (1 - improvement) ** 3
    unexpired = [q * (1 - t) / (1 - t * q) / (1 + spot[0]) ** (1 - t) for t in (2 / 12, 7 / 12)]
    expected = 1000 * np.array([0, *unexpired, 0, 0])
    np.testing.assert_allclose(got["reserve"], expected, rtol=1e-11)


def test_preliminary_term_with_every_row_rejected(desk):
    results = desk.run([policy(sex="?")], status=3, reserve={"method": "full_preliminary_term"})
    assert results.total["reserve"][0] == 0


def test_preliminary_term_leaves_single_premiums_alone(desk):
    rows = [policy(premium_term=1, duration=t) for t in (0, 1, 5)]
    got, net = (
        desk.value(rows, reserve={"method": m}) for m in ("full_preliminary_term", "net_premium")
    )
    np.testing.assert_allclose(
        got[["reserve", "variance"]], net[["reserve", "variance"]], rtol=1e-12
    )


def test_a_premium_that_cannot_be_solved(desk):
    keys = {"products": {"p": {"kind": "term", "refund": {"death": 2.0, "maturity": 2.0}}}}
    rows = [policy("none", product="p"), policy("given", product="p", premium=5.0), policy("fine")]
    results = desk.run(rows, status=3, **keys)
    assert list(results.rejected["policy_id"]) == ["none"]
    assert list(results.policies["net_premium"].isna()) == [True, False]
    assert results.total["gross_premium"][0] == results.policies["gross_premium"][1]
    assert "No gross premium can pay the benefits of 1 row" in results.warnings
    assert len(desk.run(rows, status=3, reserve={"method": "net_premium"}, **keys).rejected) == 2


def test_dependent_rates_above_one_warn_only_before_max_age(desk):
    def product(rate):
        return {
            "p": {
                "kind": "whole_life",
                "combine": "dependent",
                "decrements": {"lapse": {"rate": rate}},
            }
        }

    assert "scaled down" not in desk.run([policy(product="p")], products=product(0.1)).warnings
    assert "scaled down" in desk.run([policy(product="p")], products=product(0.6)).warnings
