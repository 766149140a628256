"""`lifeval explain`."""

import csv
from datetime import date

import openpyxl
import pandas as pd
import pytest
from support import CIR, SAVER, cli, cli_json, policy

from lifeval.results.schema import POLICY_COLUMNS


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
    assert [got[name] for name in POLICY_COLUMNS] == pytest.approx(
        list(stored[list(POLICY_COLUMNS)]), rel=1e-12
    )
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
        [got["reserve"], *(one["reserve_if_in_force"] for one in got["anniversaries"])],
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
