"""`lifeval price`."""

import math

import pandas as pd
import pytest
from support import CIR, SAVER, STANDARD_ULTIMATE, cli, cli_json, policy

CONTRACT = ["--product", "endowment", "--term", 20, "--sum-assured", 100_000_000]


def test_price_needs_no_files_and_agrees_with_a_run(desk):
    got = cli_json("price", *CONTRACT, "--age", 30, "--rate", 0.05)
    run = desk.value([policy(issue_age=30, term=20, duration=0, sum_assured=1e8)]).iloc[0]
    for name in (
        "net_single_premium",
        "annuity_factor",
        "net_premium",
        "gross_premium",
        "variance",
    ):
        assert got[name] == run[name]
    printed = cli("price", *CONTRACT, "--age", 30, "--rate", 0.05).stdout
    assert f"{run['net_premium']:,.0f}" in printed and f"{run['variance'] ** 0.5:,.0f}" in printed
    assert "population table" in printed


def test_a_rate_table_has_a_column_for_each_basis(desk):
    job = desk.job(
        mortality=STANDARD_ULTIMATE, sensitivities=[{"name": "[bold]low", "rate_shift": -0.05}]
    )
    flags = "price", "--job", job, "--product", "whole_life", "--age", "20-60:20,80"
    rows = cli_json(*flags)["rows"]
    assert [row["net_single_premium"] for row in rows] == pytest.approx(
        [0.04922, 0.12106, 0.29028, 0.59293, 1, 1, 1, 1], abs=5e-6
    )
    assert "[bold]low" in cli(*flags).stdout


def test_price_shows_the_contract_and_table_that_it_used(desk):
    desk.write("q.csv", "age,q\n30,0.21\n")
    own = {"by": "smoker", "tables": {"S": "q.csv", "N": "tmpi-2023"}}
    job = desk.job(
        products={"term": {"mortality": own}},
        columns={"smoker": "rokok"},
        defaults={"smoker": "S", "mortality_multiplier": 2, "premium_frequency": 12},
    )
    flags = "price", "--product", "term", "--age", 30, "--term", 1
    got = cli_json(*flags, "--job", job)
    assert got["net_premium"] == pytest.approx(0.21 / 1.05, rel=1e-13)
    used = {"smoker": "S", "mortality_multiplier": 1, "premium_frequency": 1}
    assert used.items() <= got["contract"].items()
    for choice in (["--set", "Smoker=N"], ["--table", "tmpi-2023"]):
        got = cli_json(*flags, "--job", job, *choice)
        assert got["net_premium"] == cli_json(*flags, "--rate", 0.05)["net_premium"]


def test_a_simulation_that_draws_no_claim_says_so():
    flags = "price", "--product", "term", "--age", 20, "--term", 1, "--rate", 0.05, "--simulate"
    assert "Too few claims" in cli(*flags, 10).stderr
    assert cli(*flags, 100_000).stderr == ""


@pytest.mark.parametrize(
    "reserve", [{"method": "zillmer", "zillmer_rate": 0.03}, {"method": "full_preliminary_term"}]
)
def test_explain_shows_the_premiums_that_it_projects(desk, reserve):
    got = cli_json("explain", desk.job([policy(duration=0)], reserve=reserve), "P1")
    shown = got["understood"]
    premiums = [year["premiums"] / year["in_force"] for year in got["projection"][:2]]
    first = shown.get("first_year_premium_valued", shown["premium_valued"])
    assert premiums == pytest.approx([first, shown["premium_valued"]], rel=1e-12)


def test_the_simulated_premium_has_an_honest_standard_error(desk):
    job = desk.job(rates=CIR, products={"saver": {**SAVER, "refund": {"death": 1.0}}})
    flags = (
        "price",
        "--job",
        job,
        "--product",
        "saver",
        "--age",
        60,
        "--term",
        10,
        "--sum-assured",
        1000,
        "--simulate",
        2000,
    )
    runs = pd.DataFrame([cli_json(*flags, "--seed", seed) for seed in range(20)])
    for name in ("net_premium", "gross_premium"):
        gaps = (runs[f"simulated_{name}"] - runs[name]) / runs[f"simulated_{name}_standard_error"]
        assert abs(gaps.mean()) < 4 / 20**0.5 and 0.4 < gaps.std() < 1.6


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--age", 30], "--rate"),
        (["--age", "x", "--rate", 0.05], "30-40"),
        (["--age", 30, "--rate", 5], "0.05 for 5%"),
        (["--age", 30, "--rate", 0.05], "--term"),
        (["--age", 130, "--rate", 0.05, "--term", 5], "outside the table"),
        (["--age", 30, "--rate", 0.05, "--term", 10**30], "not in the range"),
        (["--age", 30, "--rate", 0.05, "--term", 5, "--set", "duration_months=7"], "only a column"),
        (["--age", 30, "--rate", 0.05, "--sum-assured", "500.000"], "Write 500000 or 500.0000"),
        (["--age", 30, "--rate", 0.05, "--sum-assured", "much"], "not an amount"),
        (["--age", 30, "--rate", 0.05, "--frequency", "often"], "sekaligus"),
        (["--age", 30, "--rate", 0.05, "--term", 1, "--term-months", 12], "not both"),
        (["--age", 30, "--rate", 0.05, "--term", 1, "--loan-rate", 0.1], "no annuity loan"),
        (["--age", 30, "--rate", 0.05, "--term", 2, "--deferment-months", 6], "no income"),
    ],
)
def test_bad_price_flags(flags, words):
    assert words in cli("price", "--product", "term", *flags, status=2).stderr


@pytest.mark.parametrize(
    ("amount", "word", "meant"),
    [
        ("100.000.000", "sekaligus", (1e8, "single")),
        ("Rp 1.500", "Bulanan", (1500, 12)),
        ("1e8", "12", (1e8, 12)),
        ("0.5", "1", (0.5, 1)),
        ("1_000", "4", (1000, 4)),
    ],
)
def test_amounts_and_frequencies_as_people_write_them(amount, word, meant):
    flags = "--product", "term", "--age", 30, "--term", 5, "--rate", 0.05
    got = cli_json("price", *flags, "--sum-assured", amount, "--frequency", word)
    assert (got["contract"]["sum_assured"], got["contract"]["premium_frequency"]) == meant
    assert (got["annuity_factor"] == 1) == (word == "sekaligus")


def test_loans_annuities_and_schedule_keys_on_a_job_with_a_book(desk):
    desk.write("cover.csv", "channel,year,value\nbank,1,0.5\nagency,1,0.25\n")
    products = {
        "loan": {
            "kind": "term",
            "death_benefit": {"loan": "annuity"},
            "floors": {"unearned_premium": True},
        },
        "scaled": {"kind": "term", "death_benefit": {"file": "cover.csv", "by": "channel"}},
    }
    job = desk.job(
        products=products,
        mortality={"law": "constant", "a": 0.1},
        where={"currency": "IDR"},
        exclude={"sex": "M"},
        booked={"by": "product"},
    )
    flags, rate, v = ("price", "--job", job, "--age", 30, "--product"), 1 - math.exp(-0.1), 1 / 1.05
    loan = cli_json(
        *flags, "loan", "--term-months", 7, "--premium-term-months", 1, "--loan-rate", 0.12
    )
    owed = sum((1 - 1.01 ** (month - 7)) / (1 - 1.01**-7) for month in range(7))
    assert loan["net_premium"] == pytest.approx(owed * rate / 12 * v ** (7 / 12), rel=1e-12)
    assert loan["warnings"] == [] and "unearned_premium" not in loan
    assert "--loan-rate" in cli(*flags, "loan", "--term", 1, status=2).stderr
    scaled = cli_json(*flags, "scaled", "--term", 1, "--set", "channel=Agency")
    assert scaled["net_premium"] == pytest.approx(0.25 * rate * v, rel=1e-12)
    assert "--set channel=VALUE" in cli(*flags, "scaled", "--term", 1, status=2).stderr
    annuity = cli_json(*flags, "annuity", "--deferment-months", 24, "--frequency", "single")
    kept = (1 - rate) * v
    assert annuity["net_premium"] == pytest.approx((kept**2 - kept**101) / (1 - kept), rel=1e-12)
