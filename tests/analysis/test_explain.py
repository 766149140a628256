"""`lifeval explain`."""

import csv
import math
from datetime import date

import openpyxl
import pandas as pd
import pytest
from support import CIR, SAVER, Desk, cli, cli_json, policy


@pytest.mark.parametrize("timing", ["end_of_year", "immediate"])
@pytest.mark.parametrize("flags", [[], ["--monthly"]])
def test_an_explanation_adds_up_to_the_runs_reserve(desk, timing, flags):
    rows = [
        policy("other"),
        policy("007", product="saver", issue_date=date(2022, 5, 9), premium_frequency=4, count=3),
    ]
    keys = {
        "rates": CIR,
        "products": {"saver": {**SAVER, "benefit_timing": timing}},
        "valuation_date": date(2026, 12, 31),
    }
    stored = desk.run(rows, **keys).policies.iloc[1]
    got = cli_json("explain", desk.job(**keys), "007", *flags)
    columns = stored.drop(["policy_id", "product"]).dropna().to_dict()
    assert {name: got[name] for name in columns} == pytest.approx(columns, rel=1e-12)
    table = pd.DataFrame(got["projection"])
    assert table["present_value"].sum() == pytest.approx(stored["reserve"], rel=1e-12)
    leaving = table[["exits_death", "exits_lapse", "maturities"]].sum(axis=1)
    assert list(table["in_force"] - leaving) == pytest.approx(
        [*table["in_force"][1:], 0], abs=1e-13
    )
    if flags and timing == "end_of_year":
        net = table["benefits"] + table["expenses"] - table["premiums"]
        assert (net * table["discount"]).sum() == pytest.approx(stored["reserve"], rel=1e-12)
    assert (got["row"], got["understood"]["duration_months"]) == (2, 56)
    assert f"{stored['reserve']:,.2f}" in cli("explain", desk.job(**keys), "007", *flags).stdout


def test_later_reserves_follow_the_recursion(desk):
    product = {"kind": "endowment", "expenses": {"maintenance": 10.0, "inflation": 0.1}}
    rates = {"model": "curve", "forward": [0.03, 0.08, 0.05]}
    job = desk.job(
        [policy(product="p", premium=70.0)],
        products={"p": product},
        rates=rates,
        mortality={"law": "constant", "a": 0.05},
    )
    got = cli_json("explain", job, "P1")
    reserves, survival = (
        [got["reserve"], *(row["reserve_if_in_force"] for row in got["anniversaries"])],
        2.718281828459045**-0.05,
    )
    assert len(reserves) == 8 and reserves[-1] == 1000
    for year, rate in enumerate([0.03, 0.08] + [0.05] * 5):
        assert (reserves[year] + 70 - 10 * 1.1**year) * (1 + rate) == pytest.approx(
            1000 * (1 - survival) + survival * reserves[year + 1]
        )
    assert got["anniversaries"][1]["expected_reserve"] == pytest.approx(survival**2 * reserves[2])


def test_explain_rejected_absent_and_repeated_policies(desk):
    job = desk.job([policy(1, term=2), policy(2), policy(2, sum_assured=5.0)])
    assert "Rejected: the policy is past its term" in cli("explain", job, 1, status=3).stdout
    assert "no row with policy_id '9'" in cli("explain", job, 9, status=2).stderr
    second = cli_json("explain", job, 2, "--occurrence", 2)
    assert (
        second["understood"]["sum_assured"] == 5 and "2 rows have this id" in second["warnings"][0]
    )


def test_exports_keep_text_as_text(desk):
    name = '=HYPERLINK("x")'
    job = desk.job([policy(name, product="@p")], products={"@p": {"kind": "term"}})
    reserve = cli_json("explain", job, name, "-o", desk.folder / "e.csv")["reserve"]
    rows = list(csv.DictReader((desk.folder / "e.csv").read_text("utf-8-sig").splitlines()))
    assert {row["policy_id"] for row in rows} == {f"'{name}"}
    assert sum(float(row["present_value"]) for row in rows) == pytest.approx(reserve)
    cli("explain", job, name, "-o", desk.folder / "e.xlsx")
    book = openpyxl.load_workbook(desk.folder / "e.xlsx")
    assert (book["Policy"]["B1"].value, book["Policy"]["B1"].data_type) == (name, "s")
    assert not [
        cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"
    ]


FORCE = 0.02
# Each scenario's flat rate, by its number.
RATES = {3: 0.02, 7: 0.09}
DYNAMIC = {"reference": 0.05, "points": [[0.0, 0.0], [0.1, 0.5]]}
PRODUCTS = {
    "fixed": {**SAVER, "benefit_timing": "immediate"},
    "flighty": {
        "kind": "endowment",
        "decrements": {"lapse": {"rate": 0.05, "benefit": 0.3, "dynamic": DYNAMIC}},
    },
    "participating": {"kind": "endowment", "bonus": {"share": 0.8, "technical_rate": 0.04}},
    "pension": {
        "kind": "annuity",
        "income": {"frequency": 4, "timing": "arrears", "guaranteed_years": 5},
    },
    "education": {"kind": "endowment", "survival_benefit": 0.1, "continue_after": ["death"]},
}
# Within a month, in the last month of a policy year, on an anniversary, and in the last month.
ISSUED = date(2023, 5, 9), date(2024, 1, 10), date(2024, 12, 31), date(2021, 1, 20)


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    """Each product at each position under daily time, with a group for each policy."""
    desk = Desk(tmp_path_factory.mktemp("options"))
    factors = [
        {"scenario": number, "year": year, "discount": (1 + rate) ** -year}
        for number, rate in RATES.items()
        for year in range(8)
    ]
    desk.write("scenarios.parquet", factors)
    rows = [
        policy(
            f"{product} {issued}", product=product, term=6, duration=..., issue_date=issued, count=2
        )
        for product in PRODUCTS
        for issued in ISSUED
    ]
    results = desk.run(
        rows,
        valuation_date=date(2026, 12, 31),
        time_in_force="daily",
        products=PRODUCTS,
        mortality={"law": "constant", "a": FORCE},
        rates={"model": "file", "file": "scenarios.parquet"},
        risk={"levels": [0.5, 0.99]},
        group_by=["policy_id"],
    )
    return desk.folder / "job.toml", results.summary.set_index("policy_id")


@pytest.mark.parametrize("product", PRODUCTS)
def test_projections_add_up_to_the_run_under_daily_time(options, product):
    job, summary = options
    for issued in ISSUED:
        stored = summary.loc[name := f"{product} {issued}"]
        got, *paths = (
            cli_json("explain", job, name, "--monthly", *flags)
            for flags in ([], ["--scenario", 3], ["--scenario", 7])
        )
        # With two scenarios, these quantiles are the run's reserve in each.
        by_scenario = sorted(path["scenario"]["reserve"] for path in paths)
        assert by_scenario == pytest.approx(
            [stored["quantile_50"], stored["quantile_99"]], rel=1e-11
        )
        for shown in (got, *paths):
            table, reserve = (
                pd.DataFrame(shown["projection"]),
                (shown["scenario"] or stored)["reserve"],
            )
            assert shown["reserve"] == pytest.approx(stored["reserve"], rel=1e-11)
            assert table["present_value"].sum() == pytest.approx(reserve, rel=1e-11)
            leaving = table.filter(regex="exits_|maturities").sum(axis=1)
            assert list(table["in_force"] - leaving) == pytest.approx(
                [*table["in_force"][1:], 0], abs=1e-13
            )


def test_a_scenario_shows_its_earned_rate_lapse_rate_and_bonus(options):
    job = options[0]
    path = cli_json("explain", job, "flighty 2023-05-09", "--scenario", 7)["scenario"]["path"]
    assert [(year["policy_year"], year["date"]) for year in path] == [
        (4, "2026-05-09"),
        (5, "2027-05-09"),
        (6, "2028-05-09"),
    ]
    for year in path:
        assert (year["earned_rate"], year["lapse_rate"]) == pytest.approx((0.09, 0.05 + 5 * 0.04))
    flags = "explain", job, "participating 2024-12-31", "--scenario"
    got, bonus = cli_json(*flags, 7), (0.8 * 0.09 - 0.04) / 1.04
    # Today's bonus has been paid, and four are to come.
    assert [year["bonus_rate"] for year in got["scenario"]["path"]] == pytest.approx(
        [None, *[bonus] * 4]
    )
    assert got["scenario"]["path"][-1]["sum_with_bonus"] == pytest.approx(1000 * (1 + bonus) ** 4)
    assert got["anniversaries"][-1]["reserve_if_in_force"] == pytest.approx(2000 * (1 + bonus) ** 4)
    assert f"{bonus:.3%}" in cli(*flags, 7).stdout
    assert "It has 3, 7" in cli(*flags, 0, status=2).stderr


def test_the_chance_of_reaching_an_anniversary_under_daily_time(options):
    """The policy is 22 of 31 days past month 43. Deaths are uniform within each year."""
    got = cli_json("explain", options[0], "participating 2023-05-09")
    passed, rate = 22 / 31, 1 - math.exp(-FORCE)
    first = sum(
        share * (1 - rate) / (1 - rate * month / 12)
        for month, share in ((7, 1 - passed), (8, passed))
    )
    assert (got["understood"]["duration_months"], got["understood"]["month_passed"]) == (
        43,
        pytest.approx(passed),
    )
    assert {row["date"]: row["chance_in_force"] for row in got["anniversaries"]} == pytest.approx(
        {f"{2027 + year}-05-09": first * (1 - rate) ** year for year in range(3)}
    )


def test_explain_shows_schedules_months_loans_and_floors(desk):
    desk.write("values.csv", "term_months,year,value\n30,1,10\n30,2,20\n30,3,30\n12,1,99\n")
    desk.write("other.csv", "year,value\n1,0.5\n")
    benefit = {"file": "values.csv", "unit": "percent", "by": "term_months", "between": "next"}
    loan = {
        "kind": "term",
        "death_benefit": {"loan": "annuity"},
        "decrements": {"settled": {"rate": 0.1, "benefit": benefit}},
        "floors": {"surrender_value": "settled"},
    }
    row = {
        "product": "loan",
        "term": ...,
        "duration": 1,
        "term_months": 30,
        "loan_rate": 0.12,
        "premium_frequency": "single",
        "currency": "IDR",
        "count": 3,
    }
    job = desk.job(
        [policy(1, **row, state="live", surrender_value="x"), policy(1, **row, state="lapsed")],
        products={"loan": loan, "other": {"kind": "term", "death_benefit": {"file": "other.csv"}}},
        exclude={"state": "lapsed"},
        reserve={"method": "full_preliminary_term"},
        group_by=["surrender_value"],
        accept_warnings=["repeated_ids"],
    )
    got = cli_json("explain", job, 1)
    assert got["schedules"][0]["values"] == pytest.approx([0.1, 0.2, 0.3])
    assert (got["surrender_value"], got["results"]["surrender_value"]) == (
        "x",
        pytest.approx(3 * 200),
    )
    assert (got["understood"]["term"], got["warnings"]) == (2.5, [])
    assert all(name.isprintable() for name in got["as_read"])
    printed = cli("explain", job, 1).stdout
    for text in (
        "30 months",
        "12% a year",
        "from year 2: 20%, 30%",
        "600.00",
        "net premium reserve is used",
        "unit decimal",
    ):
        assert text in printed
    assert "other.csv" not in printed
    assert (
        "Excluded: state = lapsed"
        in cli("explain", job, 1, "--occurrence", 2, "-o", desk.folder / "e.csv").stdout
    )
    assert "Excluded: state = lapsed" in (desk.folder / "e.csv").read_text()
    assert "inputs" in cli("explain", job, 1, "-o", desk.folder / "values.csv", status=2).stderr
