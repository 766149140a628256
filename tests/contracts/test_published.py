"""Outside values. docs/validation.md gives the sources, and explains their misprints."""

import math

import numpy as np
import pytest
from support import SHARED, STANDARD_ULTIMATE, needs_shared, policy

from lifeval.rates.models import CoxIngersollRoss, Vasicek

# Hendrawan, Widana and Jayanegara, tables 1 to 4, at ages 30, 35, …, 60.
HENDRAWAN = {
    "net_single_premium": [
        0.2826512,
        0.2919394,
        0.306369,
        0.3282523,
        0.3602411,
        0.4045457,
        0.46153,
    ],
    "annuity_factor": [16.6584323, 16.44274, 16.10765, 15.59947, 14.85662, 13.82777, 12.50447],
    "refund_factor": [0.861386, 1.34341, 2.0490667, 3.018956, 4.2203313, 5.4684117, 6.4070253],
    "net_premium": [0.0178926, 0.0193346, 0.0217923, 0.0260921, 0.033869, 0.0483943, 0.0756924],
}
TMI_2011 = {"table": str(SHARED / "data/tmi-2011.csv")}


def new(**changes):
    return policy(**{"duration": 0, "sum_assured": 1.0, **changes})


def test_endowment_with_refund(desk):
    got = desk.value(
        [new(product="refund", issue_age=age, term=30) for age in range(30, 61, 5)],
        mortality={"law": "gompertz", "b": 0.0000370912, "c": 1.101144},
        rates={"model": "flat", "rate": 0.045},
        products={"refund": {"kind": "endowment", "refund": {"death": 1.0}}},
    )
    for column, printed in HENDRAWAN.items():
        assert list(got[column]) == pytest.approx(printed, rel=1e-5)


def test_dimiyati_constant_force(desk):
    product = {"kind": "term", "benefit_timing": "immediate", "fractional": "constant_force"}
    row = new(product="p", issue_age=24, term=105, premium=0.0)
    got = desk.value([row], mortality={"law": "constant", "a": 0.00039}, products={"p": product})
    assert got["variance"][0] == pytest.approx(0.003918, abs=1.2e-6)


@needs_shared
def test_dimiyati_whole_life(desk):
    rows = [new(product=name, sex="F", issue_age=24, premium=0.0) for name in ("whole_life", "now")]
    got = desk.value(
        rows,
        mortality=TMI_2011,
        products={"now": {"kind": "whole_life", "benefit_timing": "immediate"}},
    )
    assert got["net_single_premium"][0] == pytest.approx(0.08161605093, abs=1.6e-7)
    assert got["net_single_premium"][1] == pytest.approx(0.08365514112, abs=2.5e-5)
    assert got["variance"][0] == pytest.approx(0.0067376, abs=5e-8)


@needs_shared
def test_maulani_corrected(desk):
    lives = [("F", 40, 31), ("M", 40, 26), ("F", 45, 26), ("M", 45, 21)]
    rows = [new(product="term", sex=s, issue_age=x, term=n, sum_assured=1e8) for s, x, n in lives]
    got = desk.value(rows, mortality=TMI_2011, rates={"model": "flat", "rate": math.expm1(0.075)})
    assert list(got["net_single_premium"]) == pytest.approx(
        [4708835.36, 5867754.17, 6075935.89, 7479896.60], rel=1e-6
    )
    assert list(got["net_premium"]) == pytest.approx(
        [388682.22, 512185.66, 531752.09, 712672.41], rel=1e-6
    )


@pytest.mark.parametrize(
    ("spot", "printed"),
    [
        ([582, 579, 576, 580, 584, 586, 589, 592, 593, 595], [6234380.41, 7.092285, 879036.87]),
        ([594, 596, 597, 598, 600, 601, 603, 604, 605, 606], [6191818.61, 7.045154, 878876.26]),
    ],
)
def test_sirait_as_printed(desk, spot, printed):
    rates = [0.008 + 0.0002 * year for year in range(10)]
    desk.write("q.parquet", [{"age": 30 + year, "q": q} for year, q in enumerate(rates)])
    got = desk.value(
        [new(product="p", issue_age=30, sum_assured=1e8)],
        mortality={"table": "q.parquet"},
        rates={"model": "curve", "spot": [points / 1e4 for points in spot]},
        products={
            "p": {
                "kind": "term",
                "premium_timing": "arrears",
                "death_benefit": [1 - q for q in rates],
            }
        },
    )
    assert list(
        got.loc[0, ["net_single_premium", "annuity_factor", "net_premium"]]
    ) == pytest.approx(printed, rel=2e-7)


@pytest.mark.parametrize(
    ("model", "prices"),
    [
        (Vasicek(0.06, 0.65, 0.058, 0.004), [0.9422647962, 0.5582621878, 0.1750729435]),
        (Vasicek(0.06, 0.15, 0.055, 0.015), [0.9421323588, 0.5701532459, 0.2055174178]),
        (CoxIngersollRoss(0.06, 0.70, 0.060, 0.0035), [0.9417646041, 0.5488148712, 0.1653023417]),
        (CoxIngersollRoss(0.06, 0.15, 0.055, 0.08), [0.9421544721, 0.5746582207, 0.2131390204]),
    ],
)
def test_quantlib_bond_prices(model, prices):
    assert model.bond_prices(np.array([1.0, 10.0, 30.0])) == pytest.approx(prices, abs=1e-10)


@pytest.mark.parametrize(
    ("age", "annuity", "assurance", "second_moment"),
    [
        (20, 19.9664, 0.04922, 0.00580),
        (24, 19.7655, 0.05879, 0.00739),
        (40, 18.4578, 0.12106, 0.02347),
        (60, 14.9041, 0.29028, 0.10834),
        (80, 8.5484, 0.59293, 0.38134),
        (96, 3.5597, 0.83049, 0.69991),
        (100, 2.7156, 0.87068, 0.76427),
    ],
)
def test_standard_ultimate_life_table(desk, age, annuity, assurance, second_moment):
    row = new(product="whole_life", issue_age=age, premium=0.0)
    got = desk.value([row], mortality=STANDARD_ULTIMATE).iloc[0]
    single = got["net_single_premium"]
    assert got["annuity_factor"] == pytest.approx(annuity, abs=5e-5)
    assert single == pytest.approx(assurance, abs=5e-6)
    assert got["variance"] + single**2 == pytest.approx(second_moment, abs=5e-6)


@pytest.mark.parametrize(
    ("row", "product", "premium"),
    [
        pytest.param(
            {"issue_age": 35, "sum_assured": 100_000},
            {"expenses": {"commission": [0.19, 0.04]}},
            534.4072234,
            id="6.35",
        ),
        pytest.param(
            {"issue_age": 35, "sum_assured": 50_000, "premium_term": 10},
            {"death_benefit": 1.002, "survival_benefit": 0.002},
            819.7190338,
            id="6.37",
        ),
        pytest.param(
            {"issue_age": 30, "sum_assured": 200_000, "term": 10, "premium_term": 5},
            {
                "kind": "term",
                "expenses": {"initial": 4, "maintenance": 4, "commission": [0.35, 0.15]},
            },
            171.2237194,
            id="6.43",
        ),
        pytest.param(
            {"issue_age": 70, "sum_assured": 100_000, "premium_term": 10},
            {
                "death_benefit": 0,
                "survival_benefit": [0] * 9 + [1],
                "expenses": {"commission": [0.75, 0.05]},
            },
            66384.13294,
            id="6.47",
        ),
    ],
)
def test_gross_premiums_of_the_soa_sample_questions(desk, row, product, premium):
    """As the actuarialmath guide works them, on the Standard Ultimate Life Table."""
    products = {"asked": {"kind": "whole_life", **product}}
    got = desk.value([new(product="asked", **row)], mortality=STANDARD_ULTIMATE, products=products)
    assert got["gross_premium"][0] == pytest.approx(premium, rel=1e-9)


def test_am92_select_values(desk):
    """A[40] and A[60] at 4%, and ä[40] and ä[60]. The SOA file read by issue age misses them."""
    rows = [new(product="whole_life", issue_age=age) for age in (40, 60)]
    got = desk.value(rows, mortality={"table": "soa:2360"}, rates={"model": "flat", "rate": 0.04})
    assert list(got["net_single_premium"]) == pytest.approx([0.23041, 0.45510], abs=5e-6)
    assert list(got["annuity_factor"]) == pytest.approx([20.009, 14.167], abs=5e-4)
