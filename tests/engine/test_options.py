"""Products whose cash flows follow the rates, at their limits and against closed forms."""

import math
from datetime import date
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from random_contracts import Book
from support import CIR, FLAT, SAVER, policy

RISING = {"reference": 0.055, "points": [[-0.02, -0.03], [0.0, 0.0], [0.04, 0.4]]}
BONUS = {"share": 0.85, "technical_rate": 0.04}
IMMORTAL = {"law": "constant", "a": 0.0}
ROWS = [
    policy(n, product="p", term=5 + n, duration=..., duration_months=7 * n, premium_frequency=times)
    for n, times in enumerate([1, 12, 4, 2, 12, 1])
]


def with_lapses(dynamic, **changes):
    lapse = {**SAVER["decrements"]["lapse"], "dynamic": dynamic}
    return {"p": {**SAVER, "decrements": {"lapse": lapse}, **changes}}


@pytest.mark.parametrize(
    ("responding", "lapses"),
    [
        (with_lapses({"reference": 0.05, "points": [[-0.1, 0.0], [0.1, 0.0]]}), [0.1, 0.05]),
        (with_lapses({"reference": 0.05, "points": [[0.0, 0.02]]}), [0.12, 0.07]),
        ({"p": {**SAVER, "bonus": {"share": 0.0, "technical_rate": 0.04}}}, [0.1, 0.05]),
    ],
    ids=["flat at 0", "flat above 0", "no share"],
)
def test_an_option_that_never_moves_is_the_fixed_contract(desk, responding, lapses):
    fixed = {**SAVER, "decrements": {"lapse": {**SAVER["decrements"]["lapse"], "rate": lapses}}}
    got = desk.value(ROWS, products=responding, rates=CIR)
    assert list(got.pop("option_value")) == pytest.approx([0] * len(ROWS), abs=1e-9)
    expected = desk.value(ROWS, products={"p": fixed}, rates=CIR)
    pd.testing.assert_frame_equal(got, expected, rtol=1e-9, atol=1e-9)


def test_one_scenario_has_no_option_value(desk):
    got = desk.value(ROWS, products=with_lapses(RISING, bonus=BONUS), rates={**FLAT, "rate": 0.07})
    assert list(got["option_value"]) == pytest.approx([0] * len(ROWS), abs=1e-9)


def test_a_year_of_bonus_is_a_put_on_the_discount_factor(desk):
    """The benefit is worth D + share / (1 + i) × max(1 − (1 + i / share) × D, 0), and under
    Hull-White the year's discount factor D is lognormal."""
    speed, volatility, bond = 0.1, 0.03, 1 / 1.05
    decay = [(1 - math.exp(-times * speed)) / (times * speed) for times in (1, 2)]
    spread = volatility / speed * math.sqrt(1 - 2 * decay[0] + decay[1])
    forward = (1 + 0.04 / 0.85) * bond
    d1, normal = math.log(forward) / spread + spread / 2, NormalDist().cdf
    put = 0.85 / 1.04 * (normal(spread - d1) - forward * normal(-d1))
    rates = {"model": "hull_white", "spot": [0.05], "speed": speed, "volatility": volatility}
    total = desk.run(
        [policy(product="p", term=1, duration=0, premium=0.0, sum_assured=1.0)],
        products={"p": {"kind": "pure_endowment", "bonus": BONUS}},
        mortality={**IMMORTAL, "max_age": 42},
        rates={**rates, "scenarios": 20_000},
    ).total.iloc[0]
    assert 0 < total["standard_error"] < put / 50
    assert abs(total["reserve"] - (bond + put)) < 3 * total["standard_error"]
    intrinsic = 0.85 / 1.04 * (1 - forward)
    assert abs(total["option_value"] - (put - intrinsic)) < 3 * total["standard_error"]


def test_results_do_not_depend_on_the_partitioning(desk):
    book = Book(desk, 2, scenarios=3).fill(products=5, each=5)
    whole = desk.run(book.rows, **book.keys)
    assert "paths" in whole.manifest["evaluators"].values()
    split = desk.run(partition_rows=7, output="split", **book.keys)
    assert split.manifest["cluster"]["partitions"] > 3
    split.assert_same(whole, rtol=1e-11)


@pytest.mark.parametrize("method", ["gross_premium", "net_premium"])
def test_dv01_and_convexity_come_from_valuing_again(desk, method):
    shifts = [{"name": "up", "rate_shift": 0.0001}, {"name": "down", "rate_shift": -0.0001}]
    total = desk.run(
        ROWS,
        products=with_lapses(RISING, bonus=BONUS),
        rates=CIR,
        sensitivities=shifts,
        reserve={"method": method},
    ).total
    base, up, down = total["reserve"]
    assert total["dv01"][0] == pytest.approx((down - up) / 2, rel=1e-8)
    assert total["convexity"][0] == pytest.approx((up + down - 2 * base) / 1e-8 / base, rel=1e-5)


SIMULATED = {
    "loan": {
        "kind": "term",
        "death_benefit": {"loan": "annuity"},
        "benefit_timing": "immediate",
        "decrements": {"settled": {"rate": 0.2}},
        "refund": {"settled": {"unexpired": 0.6}},
    },
    "guarantee": {"kind": "annuity", "income": {"frequency": 4, "guaranteed_years": 3}},
    "education": {"kind": "endowment", "survival_benefit": 0.1, "continue_after": ["death"]},
    "options": with_lapses(RISING, bonus=BONUS)["p"],
}


@pytest.mark.parametrize("name", SIMULATED)
def test_the_simulated_loss_has_the_computed_mean_and_variance(desk, name):
    """Under daily time: one row is between two anniversaries, and the other on one."""
    dated = {"duration": ..., "term": ..., "term_months": 77, "issue_age": 80, "loan_rate": 0.1}
    rows = [
        policy(n, product=name, issue_date=issued, premium_frequency=times, count=2, **dated)
        for n, (issued, times) in enumerate([(date(2025, 1, 15), 1), (date(2024, 12, 31), 12)])
    ]
    results = desk.run(
        rows,
        products={name: SIMULATED[name]},
        rates=CIR,
        valuation_date=date(2026, 12, 31),
        time_in_force="daily",
        simulation={"trials": 40_000},
    )
    loss, total = results.simulation["loss"].to_numpy(), results.total.iloc[0]
    squares = (loss - total["reserve"]) ** 2
    assert abs(loss.mean() - total["reserve"]) < 4 * loss.std() / np.sqrt(len(loss))
    assert abs(squares.mean() - total["variance"]) < 4 * squares.std() / np.sqrt(len(loss))


def test_a_guarantee_is_never_cut_short_by_the_end_of_the_table(desk):
    rows = [policy(age, product="p", issue_age=age, term=..., duration=0) for age in (92, 93)]
    results = desk.run(
        rows,
        status=3,
        products={"p": {"kind": "annuity", "income": {"guaranteed_years": 20}}},
    )
    # The table ends at 111, so the guarantee is all that the younger life can get.
    assert list(results.policies["pv_benefits"]) == pytest.approx([1000 * (1 - 1.05**-20) * 21])
    assert "guaranteed to age 113" in results.rejected["reason"][0]
