"""What is said of a scenario set as a sample of its model."""

import math

import numpy as np
import pytest
from support import policy

from lifeval.rates.models import CoxIngersollRoss

BOND = [policy(product="pure_endowment", term=40, duration=0, sum_assured=1.0, premium=0.0)]
IMMORTAL = {"law": "constant", "a": 0.0}


def hull_white(**keys):
    return {"model": "hull_white", "spot": [0.03], "speed": 0.1, "volatility": 0.005, **keys}


def bond_deviation(speed, volatility, years=40):
    """Of a lognormal factor whose logarithm has the variance of an integrated Gaussian rate."""
    decay = 1 - math.exp(-speed * years)
    variance = (volatility / speed) ** 2 * (years - decay / speed - decay**2 / (2 * speed))
    return 1.03**-years * math.sqrt(math.expm1(variance))


def test_a_set_that_misses_the_tail_is_said_to(desk):
    results = desk.run(BOND, mortality=IMMORTAL, rates=hull_white(speed=0.02, volatility=0.015))
    assert results.total["standard_deviation"][0] < 0.85 * bond_deviation(0.02, 0.015)
    assert "[second_moment_test]" in results.warnings
    test = next(row for row in results.manifest["martingale_test"]["base"] if row["year"] == 30)
    assert test["model_standard_deviation"] == pytest.approx(bond_deviation(0.02, 0.015, 30))


def test_the_standard_deviation_is_within_its_error(desk):
    results = desk.run(BOND, mortality=IMMORTAL, rates=hull_white(scenarios=2000))
    total, exact = results.total.iloc[0], bond_deviation(0.1, 0.005)
    error = total["standard_deviation_rates_error"]
    # For a normal law it would be exact / √(2n), and a lognormal one has longer tails.
    assert exact / math.sqrt(4000) < error < 2 * exact / math.sqrt(4000)
    assert abs(total["standard_deviation_rates"] - exact) < 3 * error
    assert results.warnings == ""


def test_an_antithetic_pair_counts_as_one_draw(desk):
    rates = hull_white(scenarios=2000, antithetic=True, match_bond_prices=False)
    results = desk.run(BOND, mortality=IMMORTAL, rates=rates)
    pairs = results.distribution["reserve"].to_numpy().reshape(-1, 2)
    assert np.ptp(np.log(pairs).sum(axis=1)) < 1e-12 < np.ptp(pairs)
    # A pair's mean is m·cosh(X) for a normal X, whose variance is m²·(e^V − 1)² / 2.
    price, total = 1.03**-40, results.total.iloc[0]
    growth = (bond_deviation(0.1, 0.005) / price) ** 2
    exact = price * growth / math.sqrt(2 * (1 + growth) * 1000)
    assert total["standard_error"] == pytest.approx(exact, rel=0.2)
    assert abs(total["reserve"] - price) < 3 * exact


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        (hull_white(scenarios=11), "even"),
        ({"model": "cir", "r0": 0.05, "mean": 0.05, "speed": 0.1, "volatility": 0.1}, "vasicek"),
    ],
)
def test_antithetic_needs_gaussian_pairs(desk, rates, words):
    assert words in desk.refusal(BOND, rates={**rates, "antithetic": True})


def test_the_cir_factor_has_its_closed_form_deviation():
    model = CoxIngersollRoss(0.06, 0.15, 0.055, 0.08)
    sampled = model.paths(120, 20_000, 1)[:, -1].std()
    assert sampled == pytest.approx(model.deviations(np.array([10.0]))[0], rel=0.02)
