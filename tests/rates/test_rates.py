import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import CIR, SHARED, cli, needs_shared, policy

from lifeval.rates.models import CoxIngersollRoss, Vasicek

MODELS = [
    Vasicek(0.06, 0.15, 0.055, 0.015),
    Vasicek(-0.01, 0.3, -0.005, 0.02),
    Vasicek(0.03, 0.0, 0.05, 0.01),
    Vasicek(0.03, 1e-9, 0.05, 0.01),
    Vasicek(0.2, 30.0, 0.02, 0.05),
    Vasicek(0.09, 2.0, 0.03, 0.0),
    CoxIngersollRoss(0.06, 0.15, 0.055, 0.08),
    CoxIngersollRoss(0.02, 0.1, 0.03, 0.5),
    CoxIngersollRoss(0.0, 0.5, 0.04, 0.3),
    CoxIngersollRoss(0.05, 0.0, 0.05, 0.1),
    CoxIngersollRoss(0.05, 1e-10, 0.05, 1e-7),
    CoxIngersollRoss(0.2, 12.0, 0.02, 0.4),
    CoxIngersollRoss(0.09, 2.0, 0.03, 1e-9),
    CoxIngersollRoss(0.09, 2.0, 0.03, 0.0),
    CoxIngersollRoss(0.09, 0.0, 0.03, 0.0),
]


def solved_price(model, years):
    """The bond price from its own differential equations."""
    square_root = isinstance(model, CoxIngersollRoss)

    def slope(_, state):
        convexity = model.volatility**2 * state[1] ** 2 / 2
        return [
            -model.speed * model.mean * state[1] + convexity * (not square_root),
            1 - model.speed * state[1] - convexity * square_root,
        ]

    level, loading = integrate.solve_ivp(
        slope, (0, years), [0, 0], "DOP853", rtol=1e-12, atol=1e-14
    ).y[:, -1]
    return math.exp(level - loading * model.r0)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_bond_prices_solve_the_model(model):
    years = np.array([1 / 12, 1, 10, 40])
    assert model.bond_prices(years) == pytest.approx(
        [solved_price(model, t) for t in years], rel=1e-9
    )


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_paths_have_no_time_step_bias(model):
    paths = model.paths(120, 40_000, seed=3)
    for month in (1, 2, 12, 120):
        error = paths[:, month].std() / 200
        assert abs(paths[:, month].mean() - solved_price(model, month / 12)) <= 4 * error + 1e-10


@pytest.mark.parametrize("model", [MODELS[0], MODELS[6], MODELS[7]], ids=repr)
def test_paths_have_the_right_second_moment(model):
    """D² is the discount factor of twice the rate, which is a model of the same kind."""
    growth = math.sqrt(2) if isinstance(model, CoxIngersollRoss) else 2
    doubled = type(model)(2 * model.r0, model.speed, 2 * model.mean, growth * model.volatility)
    paths = model.paths(60, 100_000, seed=5)
    for month in (1, 60):
        variance = solved_price(doubled, month / 12) - solved_price(model, month / 12) ** 2
        squares = (paths[:, month] - paths[:, month].mean()) ** 2
        assert abs(squares.mean() - variance) <= 4 * stats.sem(squares)


def factors(desk, rates, **keys):
    cli("scenarios", desk.job(rates=rates, **keys), "-o", desk.folder / "set.parquet")
    return pd.read_parquet(desk.folder / "set.parquet").pivot(
        index="scenario", columns="month", values="discount"
    )


def test_paths_depend_on_the_rates_block_alone(desk):
    long, short = (
        factors(desk, CIR, mortality={"table": "tmpi-2023", "max_age": age}) for age in (111, 60)
    )
    np.testing.assert_array_equal(long.iloc[:, : short.shape[1]], short)
    assert not np.allclose(factors(desk, {**CIR, "seed": 2}), long)


def test_matching_removes_monte_carlo_error(desk):
    rows = [policy(), policy("P2", product="whole_life")]
    one, other = (
        desk.run(rows, rates={**CIR, "seed": seed}, output=f"out{seed}") for seed in (1, 2)
    )
    np.testing.assert_allclose(one.policies["reserve"], other.policies["reserve"], rtol=1e-12)
    assert one.total["standard_error"].isna().all()
    test = one.manifest["martingale_test"]["base"][3]
    raw = factors(desk, {**CIR, "match_bond_prices": False})[120]
    assert (test["year"], test["bond_price"]) == (10, pytest.approx(0.5746582207, abs=1e-10))
    assert test["z"] == pytest.approx((raw.mean() - 0.5746582207) / raw.sem(), abs=1e-6)
    assert factors(desk, CIR)[120].mean() == pytest.approx(0.5746582207, abs=1e-10)


@pytest.mark.parametrize("name", ["set.parquet", "set.csv"])
def test_a_written_scenario_file_gives_the_same_values(desk, name):
    cli("scenarios", desk.job(rates=CIR), "-o", desk.folder / name)
    rows = [policy(), policy("P2", product="whole_life")]
    pd.testing.assert_frame_equal(
        desk.value(rows, rates={"model": "file", "file": name}),
        desk.value(rows, rates=CIR),
        rtol=1e-12,
    )


def test_curves_are_log_linear_and_continue(desk):
    spot = factors(desk, {"model": "curve", "spot": [0.04, 0.05]}).iloc[0]
    forward = 1.05**2 / 1.04
    assert list(spot[[6, 18, 48]]) == pytest.approx(
        [1.04**-0.5, 1 / 1.04 / forward**0.5, 1.05**-2 / forward**2], rel=1e-13
    )
    np.testing.assert_allclose(
        factors(desk, {"model": "curve", "forward": [0.04, forward - 1]}).iloc[0], spot, rtol=1e-12
    )
    for text in (
        "tenor,rate\n2,0.05\n1,0.04\n",
        "Tenor;Yield (%)\n12M;4,0\n2Y;5,0\n",
        "Tenor (hari);Yield (%)\n365;4,000\n730;5,000\n",
        "months,spot\n0,4%\n12,4%\n24,5%\n",
    ):
        desk.write("curve.csv", text)
        np.testing.assert_allclose(
            factors(desk, {"model": "curve", "file": "curve.csv"}).iloc[0], spot, rtol=1e-12
        )


def test_a_yearly_scenario_file_is_interpolated_and_must_be_long_enough(desk):
    desk.write("s.csv", "scenario,year,discount\nup,1,0.9\nup,2,0.8\ndown,2,0.98\ndown,1,0.99\n")
    rates = {"model": "file", "file": "s.csv"}
    assert factors(desk, rates).loc[0, 18] == pytest.approx(math.sqrt(0.9 * 0.8))
    assert len(desk.value([policy(term=2, duration=1)], rates=rates)) == 1
    message = desk.refusal([policy(term=3, duration=2)], rates=rates)
    assert "s.csv is too short" in message and "month 36" in message


@pytest.mark.parametrize(
    ("model", "text", "words"),
    [
        (
            "file",
            "scenario,month,discount\n1,1,0.99\n1,1,0.98\n",
            "row 3, column 'month': month 1 appears twice",
        ),
        ("file", "scenario,month,discount\n1,1,-0.5\n", "must be above 0"),
        ("file", "scenario,month,discount\n1,0,0.99\n1,1,0.98\n", "must be 1"),
        ("file", "scenario,month,discount\n1,1,\n", "needs a number"),
        ("file", "scenario,month,rate\n1,1,0.05\n", "no column 'discount'"),
        ("file", "scenario,year,discount\n1,1,95.2\n", "as decimals such as 0.95"),
        ("file", "scenario,year,discount\n1,1,0.05\n", "first-year rate of 1900%"),
        ("file", "scenario,year,discount\n1,2027,0.95\n", "Count from 0"),
        ("curve", "tenor,Rate (forward)\n1,0.05\n", "does not hold annual effective spot"),
        ("curve", "tenor,rate\n1,5.5\n", 'unit = "percent" in [rates]'),
        ("curve", "tenor,discount\n1,0.95\n", "does not hold annual effective spot"),
    ],
)
def test_bad_rate_files(desk, model, text, words):
    desk.write("r.csv", text)
    message = desk.refusal([policy()], rates={"model": model, "file": "r.csv"})
    assert "r.csv" in message and words in message


def test_hull_white_fits_the_curve_and_has_the_gaussian_variance(desk):
    block = {"model": "hull_white", "spot": [0.04, 0.05, 0.06], "speed": 0.1, "volatility": 0.01}
    short = {"table": "tmpi-2023", "max_age": 3}
    raw = factors(
        desk, {**block, "scenarios": 20_000, "match_bond_prices": False}, mortality=short
    )[36]
    assert abs(raw.mean() - 1.06**-3) < 4 * raw.sem()
    variance = integrate.quad(lambda t: (0.01 * (1 - math.exp(-0.1 * t)) / 0.1) ** 2, 0, 3)[0]
    assert np.log(raw).var() == pytest.approx(variance, rel=4 * math.sqrt(2 / 20_000))


@needs_shared
def test_hull_white_on_the_government_curve(desk):
    file = SHARED / "data/igsyc-2025-06-30.csv"
    block = {
        "model": "hull_white",
        "file": str(file),
        "speed": 0.1,
        "volatility": 0.01,
        "scenarios": 200,
    }
    curve, mean = pd.read_csv(file), factors(desk, block).mean()
    np.testing.assert_allclose(
        mean[(12 * curve["tenor_years"]).astype(int)],
        (1 + curve["rate"]) ** -curve["tenor_years"],
        rtol=1e-12,
    )


def test_rates_that_explode_late_stop_only_the_policies_that_reach_them(desk):
    rates = {
        "model": "vasicek",
        "r0": 0.05,
        "speed": 0,
        "mean": 0.05,
        "volatility": 0.06,
        "scenarios": 20,
    }
    assert np.isfinite(desk.value([policy()], rates=rates)["variance"]).all()
    assert "overflow" in desk.refusal([policy(product="whole_life", issue_age=5)], rates=rates)
