"""Sensitivities, risk measures and the simulated loss."""

import math
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CIR, FLAT, SAVER, STANDARD_ULTIMATE, cli, policy

ROWS = [
    policy(
        n,
        product=name,
        duration_months=7 * n,
        premium_frequency=[1, 12][n % 2],
        premium=90.0,
        count=n + 1,
    )
    for n, name in enumerate(["term", "whole_life", "endowment", "saver", "saver"])
]
BASE = {"rates": CIR, "products": {"saver": SAVER}}
VASICEK = {
    "model": "vasicek",
    "r0": 0.04,
    "speed": 0.2,
    "mean": 0.05,
    "volatility": 0.01,
    "scenarios": 25,
}
LAPSING = {**SAVER, "decrements": {"lapse": {"rate": [0.15, 0.075], "benefit": [0.0, 0.1]}}}
COSTLY = {**SAVER, "expenses": {**SAVER["expenses"], "initial": 100.0, "maintenance": 20.0}}
HEAVIER = {"table": "tmpi-2023", "multiplier": 1.2}
SHOCKS = {
    "shift": ({"rate_shift": -0.01}, {"rates": {"model": "file", "file": "shifted.parquet"}}),
    "mortality": ({"mortality_multiplier": 1.2}, {"mortality": HEAVIER}),
    "lapse": ({"decrement_multiplier": {"lapse": 1.5}}, {"products": {"saver": LAPSING}}),
    "expenses": ({"expense_multiplier": 2}, {"products": {"saver": COSTLY}}),
    "model": ({"rates": VASICEK}, {"rates": VASICEK}),
    "table": ({"mortality": STANDARD_ULTIMATE}, {"mortality": STANDARD_ULTIMATE}),
    "mix": (
        {"rates": FLAT, "rate_shift": 0.02, "mortality_multiplier": 1.2, "expense_multiplier": 2},
        {
            "rates": {"model": "flat", "rate": 0.07},
            "mortality": HEAVIER,
            "products": {"saver": COSTLY},
        },
    ),
}


@pytest.mark.parametrize("method", ["gross_premium", "net_premium"])
def test_each_sensitivity_equals_a_run_of_its_own(desk, method):
    base = {**BASE, "reserve": {"method": method}}
    cli("scenarios", desk.job(**base), "-o", desk.folder / "set.parquet")
    scenarios = pd.read_parquet(desk.folder / "set.parquet")
    forward = (scenarios.groupby("scenario")["discount"].shift() / scenarios["discount"]) ** 12 - 1
    shifted = ((1 + forward - 0.01) ** (-1 / 12)).fillna(1).groupby(scenarios["scenario"]).cumprod()
    scenarios.assign(discount=shifted).to_parquet(desk.folder / "shifted.parquet")

    shocks = [{"name": name, "per_policy": True, **shock} for name, (shock, _) in SHOCKS.items()]
    together = desk.run(ROWS, sensitivities=shocks, **base)
    assert "mortality" in desk.printed.stdout
    folders = {one["name"]: one["policies"] for one in together.manifest["bases"]}
    for name, (_, changes) in SHOCKS.items():
        alone = desk.run(output="alone", **{**base, **changes})
        for table in ("summary", "total", "distribution", "cashflows"):
            expected = getattr(alone, table).drop(
                columns=["basis", "reserve_change", "reserve_change_percent", "standard_error"],
                errors="ignore",
            )
            got = getattr(together, table).query("basis == @name").reset_index(drop=True)
            pd.testing.assert_frame_equal(
                got[expected.columns],
                expected,
                rtol=1e-6 if "convexity" in expected else 1e-10,
                obj=f"{name} {table}",
            )
        pd.testing.assert_frame_equal(
            pd.read_parquet(together.folder / folders[name]), alone.policies, rtol=1e-10
        )
    total = together.total
    np.testing.assert_allclose(total["reserve_change"], total["reserve"] - total["reserve"][0])
    np.testing.assert_allclose(
        total["reserve_change_percent"], 100 * total["reserve_change"] / abs(total["reserve"][0])
    )
    assert len(together.policies) == len(ROWS)


def test_the_gross_premium_stays_that_of_the_base(desk):
    results = desk.run([policy(duration=0)], sensitivities=[{"name": "low", "rate_shift": -0.02}])
    premium = results.policies["gross_premium"][0]
    alone = desk.value([policy(duration=0, premium=premium)], rates={"model": "flat", "rate": 0.03})
    assert results.total["reserve"][1] == pytest.approx(alone["reserve"][0], rel=1e-12)
    assert results.total["reserve"][1] > 50


@pytest.mark.parametrize(
    ("shock", "keys", "words"),
    [
        ({}, {}, "can change nothing"),
        ({"expense_multiplier": 1.1}, {}, "no product has initial or maintenance expenses"),
        (
            {"expense_multiplier": 1.1},
            {**BASE, "reserve": {"method": "net_premium"}},
            "has no expenses",
        ),
        ({"decrement_multiplier": {"lapse": 2}}, BASE, "changed nothing in the policies valued"),
        ({"rates": {**CIR, "seed": 5}}, BASE, "same random numbers"),
    ],
)
def test_a_shock_that_cannot_do_its_job_is_a_warning(desk, shock, keys, words):
    assert words in desk.run([policy()], sensitivities=[{"name": "idle", **shock}], **keys).warnings


def test_names_and_group_values_never_become_paths(desk):
    shocks = [
        {"name": name, "rate_shift": 0.01, "per_policy": True}
        for name in ("../../up", "/tmp/x\\y", "ü" * 200)
    ]
    results = desk.run([policy(branch="../../out")], sensitivities=shocks, group_by=["branch"])
    assert sorted(path.name for path in (desk.output / "sensitivities").iterdir()) == [
        "001-up",
        "002-tmp-x-y",
        "003",
    ]
    assert results.total["basis"][1] == "../../up"


def test_a_row_that_one_basis_cannot_value_leaves_all(desk):
    desk.write("q.csv", "age,q\n" + "".join(f"{age},0.01\n" for age in range(40, 50)))
    shock = {"name": "short", "mortality": {"table": "q.csv"}}
    results = desk.run([policy(), policy("young", issue_age=30)], sensitivities=[shock], status=3)
    assert list(results.total["policies"]) == [1, 1]
    assert "in sensitivity 'short'" in results.rejected["reason"][0]


def test_quantiles_tail_means_and_standard_error(desk):
    rates = {**CIR, "match_bond_prices": False}
    results = desk.run(ROWS, **{**BASE, "rates": rates}, risk={"levels": [0.75, 0.9375]})
    total, reserves = results.total.iloc[0], np.sort(results.distribution["reserve"])
    assert (total["quantile_75"], total["quantile_93_75"]) == (reserves[29], reserves[37])
    assert total["cte_75"] == pytest.approx(reserves[30:].mean(), rel=1e-13)
    assert total["cte_93_75"] == pytest.approx(
        (reserves[37] / 2 + reserves[38] + reserves[39]) / 2.5, rel=1e-13
    )
    assert total["standard_error"] == pytest.approx(stats.sem(reserves), rel=1e-10)
    assert total["standard_deviation"] == pytest.approx(math.sqrt(total["variance"]))
    assert (
        "too few for the 93.75% level" in results.warnings
        and "the 75% level" not in results.warnings
    )


def test_duration_and_convexity_of_a_certain_payment(desk):
    row = policy(product="pure_endowment", duration=0, premium=0.0, mortality_multiplier=0.0)
    total = desk.run([row]).total.iloc[0]
    assert total["effective_duration"] == pytest.approx(10 / 1.05, rel=1e-6)
    assert total["convexity"] == pytest.approx(10 * 11 / 1.05**2, rel=1e-6)
    assert total["dv01"] == pytest.approx(1000 * 10 * 1.05**-11 / 1e4, rel=1e-6)


@pytest.mark.parametrize("method", ["gross_premium", "net_premium", "full_preliminary_term"])
def test_dv01_is_a_full_revaluation(desk, method):
    shocks = [{"name": "up", "rate_shift": 1e-4}, {"name": "down", "rate_shift": -1e-4}]
    summary = desk.run(ROWS[1:], sensitivities=shocks, reserve={"method": method}, **BASE).summary
    base, up, down = (
        summary.query("basis == @name").reset_index() for name in ("base", "up", "down")
    )
    np.testing.assert_allclose(base["dv01"], (down["reserve"] - up["reserve"]) / 2, rtol=1e-8)
    np.testing.assert_allclose(
        base["convexity"],
        (down["reserve_change"] + up["reserve_change"]) / base["reserve"] / 1e-8,
        rtol=1e-5,
    )


LAPSE = {
    "lapse": {"rate": [0.2, 0.1], "benefit": [0.05, 0.3]},
    "disability": {"rate": 0.05, "benefit": 1.5},
}
OPTIONS = [
    {"kind": "whole_life"},
    {"kind": "pure_endowment", "survival_benefit": [0.0, 0.2, 0.1]},
    {"kind": "term", "death_benefit": [1.0, 0.7, 0.4], "benefit_timing": "immediate"},
    {"kind": "term", "benefit_timing": "start_of_month", "fractional": "constant_force"},
    {
        "kind": "endowment",
        "benefit_timing": "end_of_month",
        "premium_timing": "arrears",
        "refund": {"maturity": 0.5},
    },
    {
        "kind": "endowment",
        "decrements": LAPSE,
        "refund": {"lapse": 0.6, "death": 1.0},
        "benefit_timing": "immediate",
    },
    {"kind": "endowment", "decrements": LAPSE, "combine": "dependent"},
    {"kind": "whole_life", "decrements": LAPSE, "combine": "sequential"},
    {
        **SAVER,
        "expenses": {**SAVER["expenses"], "maintenance_frequency": 4, "initial_sum_assured": 0.02},
    },
]


def assert_within_sampling_error(results):
    loss, total = results.simulation["loss"], results.total.iloc[0]
    assert abs(loss.mean() - total["reserve"]) < 4 * loss.sem()
    squares = (loss - total["reserve"]) ** 2
    assert abs(squares.mean() - total["variance"]) < 4 * squares.sem()
    assert results.manifest["simulation"]["standard_error"] == pytest.approx(loss.sem())
    assert results.manifest["simulation"]["quantile_95"] == np.quantile(
        loss, 0.95, method="inverted_cdf"
    )


@pytest.mark.parametrize("product", OPTIONS, ids=range(len(OPTIONS)))
def test_simulated_moments_match_the_exact_ones(desk, product):
    common = {"product": "p", "issue_age": 75, "term": 6, "mortality_multiplier": 1.5}
    rows = [
        policy(1, duration=0, premium_term=3, **common),
        policy(2, duration_months=17, premium_frequency=4, count=3, **common),
    ]
    assert_within_sampling_error(
        desk.run(rows, rates=CIR, products={"p": product}, simulation={"trials": 40_000})
    )


@pytest.mark.parametrize(
    "reserve", [{"method": "zillmer", "zillmer_rate": 0.2}, {"method": "full_preliminary_term"}]
)
def test_simulated_modified_reserves(desk, reserve):
    rows = [policy(n, issue_age=80, duration_months=n, premium_frequency=12) for n in (0, 5, 30)]
    assert_within_sampling_error(desk.run(rows, reserve=reserve, simulation={"trials": 40_000}))


def test_simulated_endowment_with_refund(desk):
    results = desk.run(
        [
            policy(age, product="refund", issue_age=age, term=30, duration=0)
            for age in range(30, 61, 5)
        ],
        mortality={"law": "gompertz", "b": 0.0000370912, "c": 1.101144},
        rates={"model": "flat", "rate": 0.045},
        products={"refund": {"kind": "endowment", "refund": {"death": 1.0}}},
        simulation={"trials": 40_000},
    )
    assert_within_sampling_error(results)


def test_trials_take_scenarios_in_turn(desk):
    row = policy(mortality_multiplier=0.0, premium_frequency=12)
    results = desk.run([row], rates=CIR, simulation={"trials": 80})
    np.testing.assert_allclose(
        results.simulation["loss"], np.tile(results.distribution["reserve"], 2), rtol=1e-11
    )


def test_draws_depend_on_seed_trial_and_row_alone(desk, sample_book):
    keys = {**BASE, "portfolio": str(sample_book), "valuation_date": date(2026, 12, 31)}
    whole = desk.run(simulation={"trials": 40}, **keys).simulation["loss"]
    cut = desk.run(None, "--partition-rows", 1500, simulation={"trials": 20}, **keys).simulation[
        "loss"
    ]
    np.testing.assert_allclose(cut, whole[:20], rtol=1e-12)
    other = desk.run(simulation={"trials": 20, "seed": 2}, **keys).simulation["loss"]
    assert not np.isclose(other, cut, rtol=1e-9).any()


def test_a_simulation_needs_whole_lives(desk):
    results = desk.run(
        [policy(count=2.5), policy(2 * "x", count=0)], simulation={"trials": 5}, status=3
    )
    assert "whole lives" in results.rejected["reason"][0]
    assert list(results.simulation["loss"]) == [0] * 5


def test_multipliers_combine_before_the_rate_is_capped(desk):
    def products(multiplier):
        lapse = {"rate": [0.6, 0.1], "multiplier": multiplier}
        return {"endowment": {"decrements": {"lapse": lapse}}}

    rows = [policy(duration=0, premium=80.0)]
    shocks = [{"name": "half", "decrement_multiplier": {"lapse": 0.5}}]
    shocked = desk.run(rows, products=products(2), sensitivities=shocks).total["reserve"][1]
    assert shocked == pytest.approx(desk.value(rows, products=products(1))["reserve"][0], rel=1e-12)


def test_other_commands_take_a_job_whose_sensitivity_needs_more(desk):
    """Another column, and more months, than the base basis."""
    tables = {"by": "smoker", "tables": {"N": "tmpi-2023"}}
    keys = {
        "columns": {"smoker": "rokok"},
        "sensitivities": [
            {"name": "classes", "mortality": tables},
            {"name": "law", "mortality": STANDARD_ULTIMATE},
        ],
    }
    rows = [policy(product="whole_life", issue_age=0, rokok="N")]
    expected = desk.run(rows, **keys)
    assert desk.value(rows, **keys)["reserve"][0] == expected.policies["reserve"][0]
    cli("scenarios", desk.folder / "job.toml", "-o", desk.folder / "s.parquet")
    again = desk.run(rates={"model": "file", "file": "s.parquet"}, **keys)
    np.testing.assert_allclose(again.total["reserve"], expected.total["reserve"], rtol=1e-11)
