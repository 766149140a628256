import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import SHARED, STANDARD_ULTIMATE, cli, cli_json, needs_shared, policy

TRUE = {"speed": 0.8, "mean": 0.05}


def history(desk, rates, dates=None):
    if dates is None:
        dates = pd.date_range("1850-01-31", periods=len(rates), freq=pd.offsets.MonthEnd())
    return desk.write("h.csv", pd.DataFrame({"date": dates, "rate": rates}).to_csv(index=False))


def simulated(model, volatility, steps, seed=4):
    """By the Euler scheme, in fifty small steps between observations."""
    random, rates = np.random.default_rng(seed), [0.05]
    for step in steps:
        rate = rates[-1]
        for shock in random.standard_normal(50):
            noise = volatility * (math.sqrt(rate) if model == "cir" else 1)
            rate += (
                TRUE["speed"] * (TRUE["mean"] - rate) * step / 50
                + noise * math.sqrt(step / 50) * shock
            )
            rate = abs(rate) if model == "cir" else rate
        rates.append(rate)
    return rates


@pytest.mark.parametrize("method", ["ols", "mle"])
@pytest.mark.parametrize(("model", "volatility"), [("vasicek", 0.01), ("cir", 0.06)])
@pytest.mark.parametrize("even", [True, False])
def test_known_parameters_are_recovered(desk, model, volatility, method, even):
    days = np.random.default_rng(1).integers(5, 40, 1500)
    dates = None if even else np.datetime64("1900-01-01") + np.cumsum([0, *days])
    file = history(
        desk, simulated(model, volatility, [1 / 12] * 1500 if even else days / 365.25), dates
    )
    got = cli_json("fit", "rates", file, "--model", model, "--method", method)
    assert got["step"] == (1 / 12 if even else None)
    for name, value in {**TRUE, "volatility": volatility}.items():
        assert abs(got[name] - value) < 3.5 * got["standard_errors"][name] < 0.7 * value


def test_vasicek_likelihood_is_the_closed_form_autoregression(desk):
    rates = np.array(simulated("vasicek", 0.01, [1 / 12] * 200))
    slope, intercept = np.polyfit(rates[:-1], rates[1:], 1)
    speed, variance = -12 * math.log(slope), np.var(rates[1:] - slope * rates[:-1])
    got = cli_json("fit", "rates", history(desk, rates), "--model", "vasicek", "--method", "mle")
    expected = [
        rates[-1],
        speed,
        intercept / (1 - slope),
        math.sqrt(2 * speed * variance / (1 - slope**2)),
    ]
    assert [got[name] for name in ("r0", "speed", "mean", "volatility")] == pytest.approx(
        expected, rel=1e-5
    )


@needs_shared
@pytest.mark.parametrize(
    ("model", "expected"),
    [("vasicek", [0.5083, 0.06624, 0.00615]), ("cir", [0.5115, 0.06631, 0.02169])],
)
def test_bank_indonesia_rate(model, expected):
    got = cli_json(
        "fit",
        "rates",
        SHARED / "data/bi-rate-monthly.csv",
        "--model",
        model,
        "--method",
        "ols",
        "--from",
        "2006-01-01",
        "--to",
        "2015-12-31",
    )
    assert [round(got["speed"], 4), round(got["mean"], 5), round(got["volatility"], 5)] == expected


@needs_shared
def test_bank_indonesia_exports_as_saved():
    flags = "--model", "vasicek", "--from", "2018-01-01", "--to", "2025-06-30"
    text, book = (
        cli_json("fit", "rates", SHARED / f"as-saved/bi-rate-export.{kind}", *flags)
        for kind in ("csv", "xlsx")
    )
    assert (text["observations"], text["from"], text["r0"], text["step"]) == (
        91,
        "2018-01-18",
        0.055,
        None,
    )
    assert (book["to"], book["r0"]) == ("2025-06-18", 0.055)


@pytest.mark.parametrize(
    ("rates", "model", "words"),
    [
        ([0.05] * 30, "vasicek", "constant"),
        ([0.05, 0.06, 0.04], "vasicek", "too short"),
        ([0.01 * 1.05**n + 1e-5 * (n % 3) for n in range(40)], "cir", "not mean-reverting"),
        ([0.01 + 0.001 * n for n in range(40)], "vasicek", "not mean-reverting"),
        ([0.01, -0.01, 0.02] * 10, "cir", "above 0"),
        ([5.5, 5.75, 6.0] * 10, "cir", '--unit "percent"'),
    ],
)
@pytest.mark.parametrize("method", ["ols", "mle"])
def test_histories_that_give_no_parameters(desk, rates, model, words, method):
    printed = cli(
        "fit", "rates", history(desk, rates), "--model", model, "--method", method, status=2
    )
    assert "h.csv" in printed.stderr and words in printed.stderr and printed.stdout == ""


def test_the_printed_block_runs_and_feller_is_checked(desk):
    printed = cli(
        "fit", "rates", history(desk, simulated("cir", 0.4, [1 / 12] * 400)), "--model", "cir"
    )
    assert "Feller" in printed.stderr
    block = tomllib.loads(printed.stdout[printed.stdout.index("[rates]") :])
    assert desk.value([policy()], **block)["variance_rates"][0] > 0


@needs_shared
def test_gompertz_as_published():
    got = cli_json(
        "fit",
        "mortality",
        SHARED / "data/tmi-2011.csv",
        "--law",
        "gompertz",
        "--sex",
        "M",
        "--ages",
        "31-110",
    )
    assert got == {
        "law": "gompertz",
        "b": pytest.approx(3.7091e-5, abs=5e-10),
        "c": pytest.approx(1.101144, abs=5e-7),
    }


def test_makeham_is_recovered_from_its_own_table(desk):
    rates = {
        age: -math.expm1(-0.00022 - 2.7e-6 * 1.124**age * 0.124 / math.log(1.124))
        for age in range(20, 100)
    }
    table = desk.write("t.parquet", [{"age": age, "q": q} for age, q in rates.items()])
    got = cli_json("fit", "mortality", table, "--law", "makeham")
    assert got.keys() == STANDARD_ULTIMATE.keys()
    assert [got[key] for key in "abc"] == pytest.approx([0.00022, 2.7e-6, 1.124], rel=1e-7)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--sex"),
        (["--sex", "F", "--ages", "90-111"], "age 111"),
        (["--sex", "F", "--ages", "0-8"], "do not rise"),
    ],
)
def test_mortality_that_cannot_be_fitted(flags, words):
    assert (
        words in cli("fit", "mortality", "tmpi-2023", "--law", "gompertz", *flags, status=2).stderr
    )
