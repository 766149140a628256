"""Grids and key rates, against sensitivities with the same shocks and against closed forms."""

from itertools import product

import numpy as np
import openpyxl
import pytest
from random_contracts import METHODS, Book
from support import CIR, SAVER, cli, cli_json, policy

from lifeval import limits
from lifeval.valuation import shocked_reserves

AXES = {
    "rate_shift": [0.01, 0.0, -0.004],
    "mortality_multiplier": [1.0, 0.8],
    "expense_multiplier": [1.0, 2.0],
    "lapse_multiplier": [0.5, 1.0],
}
NO_DEATHS = {"law": "constant", "a": 0.0}


def keys_of(shocks):
    *others, lapse = shocks.items()
    return dict(others) | {"decrement_multiplier": {"lapse": lapse[1]}}


@pytest.mark.parametrize(
    ("method", "scenarios"), [*((method, 3) for method in METHODS), ("gross_premium", 1)]
)
def test_each_point_is_the_sensitivity_with_its_shocks(desk, method, scenarios):
    book = Book(desk, f"grid {method} {scenarios}", scenarios, method).fill(products=12, each=2)
    points = [dict(zip(AXES, values, strict=True)) for values in product(*AXES.values())]
    shocks = [{"name": str(n), **keys_of(point)} for n, point in enumerate(points)]
    grids = [{"name": "all", **keys_of(AXES)}]
    keys = {**book.keys, "group_by": ["branch"], "partition_rows": 13}
    results = desk.run(book.rows, sensitivities=shocks, grids=grids, **keys)
    got = results.grids.set_index([*AXES, "branch"]).sort_index()
    expected = results.summary.set_index(["basis", "branch"])
    assert len(got) == 2 * len(points) and (got["disability_multiplier"] == 1).all()
    for (number, point), branch in product(enumerate(points), "ab"):
        for name in ("reserve", "reserve_change"):
            assert got.loc[(*point.values(), branch), name] == pytest.approx(
                expected.loc[(str(number), branch), name], rel=1e-10, abs=1e-8
            )
    assert (got.loc[(0, 1, 1, 1), "reserve_change"] == 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_key_rates_add_up_to_dv01_and_each_is_a_shift_of_its_years(desk, method):
    book = Book(desk, f"keys {method}", 3, method).fill(products=12, each=2)
    shocks = [{"name": str(n), "rate_shift": [0.0, n * 1e-4, n * 1e-4, 0.0]} for n in (-1, 1)]
    shocks[0]["name"] = "down"
    results = desk.run(
        book.rows,
        risk={"key_rates": [1, 3]},
        sensitivities=shocks,
        group_by=["branch"],
        **book.keys,
    )
    bands, summary = results.key_rates, results.summary.set_index("basis")
    assert list(bands["from_year"]) == [0, 1, 3] * 2
    assert list(bands["to_year"].fillna(-1)) == [1, 3, -1] * 2
    dv01 = bands["dv01"].to_numpy().reshape(2, 3)
    # Central differences leave terms of the third order: (5 years × 1e-4)² / 6 of each band.
    assert dv01.sum(axis=1) == pytest.approx(summary["dv01"]["base"], abs=1e-6 * abs(dv01).sum())
    middle = (summary["reserve"]["down"].to_numpy() - summary["reserve"]["1"].to_numpy()) / 2
    assert dv01[:, 1] == pytest.approx(middle, rel=1e-7)


def test_a_sum_due_in_seven_years(desk):
    grids = [{"name": "rates", "rate_shift": [-0.01, 0.02]}]
    results = desk.run(
        [policy(premium=0.0)], mortality=NO_DEATHS, grids=grids, risk={"key_rates": [2, 10]}
    )
    assert list(results.grids["reserve"]) == pytest.approx([1000 / 1.04**7, 1000 / 1.07**7])
    dv01 = [1000 / 1.05 ** (7 - n) * (1.0499**-n - 1.0501**-n) / 2 for n in (2, 5, 0)]
    assert list(results.key_rates["dv01"]) == pytest.approx(dv01, rel=1e-9, abs=1e-12)


def test_fixed_flows_take_one_pass_for_each_set_of_exits(desk, monkeypatch):
    passes, real = [], shocked_reserves.add_flows
    monkeypatch.setattr(shocked_reserves, "add_flows", lambda *a: passes.append(a) or real(*a))
    rows, keys = [policy(1), policy(2, product="saver")], {"products": {"saver": SAVER}}
    rates = {"name": "rates", "rate_shift": AXES["rate_shift"]}
    desk.run(rows, grids=[rates], risk={"key_rates": [1, 5]}, rates=CIR, **keys)
    assert not passes
    desk.run(rows, grids=[{"name": "all", **keys_of(AXES)}], rates=CIR, **keys)
    assert len(passes) == 2 + 2 * 2


def test_a_point_at_which_no_premium_can_pay_is_null(desk):
    """At rates below 0, returning every premium at the end costs more than they bring."""
    results = desk.run(
        [policy(1, product="back"), policy(2)],
        products={"back": {"kind": "term", "refund": {"maturity": 1.0}}},
        reserve={"method": "net_premium"},
        grids=[{"name": "rates", "rate_shift": [-0.1, 0.0]}],
    )
    assert list(results.grids["reserve"].isna()) == [True, False, False, False]
    assert "At 1 point of grid 'rates', no net premium" in results.warnings
    assert "n/a" in desk.printed.stdout


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"grids": [{"name": "g", "rate_shift": [0.01, 0.01]}]}, "0.01 is there twice"),
        ({"grids": [{"name": "g", "rate_shift": [1.0]}]}, "grids[1].rate_shift[1]"),
        ({"grids": [{"name": "g", "decrement_multiplier": {"laps": 2.0}}]}, "grid 'g': decrement"),
        ({"grids": [{"name": "g"}, {"name": "G"}]}, "grid 'G' repeats 'g'"),
        (
            {"grids": [{"name": "g", **{axis: list(range(101)) for axis in [*AXES][1:3]}}]},
            "10,201 points, above the limit of 10,000",
        ),
        ({"risk": {"key_rates": [5, 1]}}, "risk.key_rates: the years must rise"),
        (
            {"grids": [{"name": "g", "rate_shift": -0.49}]}
            | {
                "rates": {
                    "model": "vasicek",
                    "r0": -0.4,
                    "mean": 0.0,
                    "speed": 1,
                    "volatility": 0.3,
                }
            },
            "takes a forward rate to -100%",
        ),
    ],
)
def test_refusals(desk, keys, words):
    assert words in desk.refusal([policy()], **keys)
    checked = cli("check", desk.folder / "job.toml", status=2)
    assert words in checked.stdout + checked.stderr


def test_groups_times_points_are_limited(desk, monkeypatch):
    monkeypatch.setattr(limits, "GROUPS_TIMES_POINTS", 5)
    grids = [{"name": "g", "rate_shift": AXES["rate_shift"]}]
    message = desk.refusal([policy(1), policy(2, product="term")], grids=grids)
    assert "2 groups, above the limit of 1" in message and "points of grids" in message


def test_an_axis_that_can_change_nothing_or_looks_like_per_cent(desk):
    grids = [{"name": "g", "expense_multiplier": [1.0, 1.1], "mortality_multiplier": [90, 110]}]
    warnings = desk.run([policy()], grids=grids).warnings
    assert "Grid 'g' can change nothing through expense_multiplier" in warnings
    assert "A multiplier of 'g' is 110" in warnings


def test_a_group_column_keeps_its_name_and_a_users_file_stays(desk):
    rows = [policy(1, grid="x", mortality_multiplier=2.0)]
    keys = {"group_by": ["grid", "mortality_multiplier"]}
    grids = [{"name": "g", "mortality_multiplier": [0.5, 1.0]}]
    got = desk.run(rows, grids=grids, **keys).grids
    assert list(got["grid"] + got["grid_result"]) == ["xg", "xg"]
    assert list(got["mortality_multiplier"] * got["mortality_multiplier_result"]) == [1, 2]
    desk.run(rows, **keys)
    assert not (desk.output / "grids.parquet").exists()
    mine = desk.write("results/grids.parquet", "mine")
    desk.run(rows, **keys)
    assert "grids.parquet" in desk.refusal(rows, grids=grids, **keys) and mine.read_text() == "mine"


def test_the_terminal_and_the_workbook(desk):
    """Seven years of maintenance at 10, and 1,000 at their end, on each of two policies."""
    shifts, expenses = [0.05, 0.0], [1.0, 2.0, 3.0]
    grids = [
        {"name": "one", "rate_shift": [n / 100 for n in range(11)]},
        {"name": "two", "rate_shift": shifts, "expense_multiplier": expenses},
    ]
    kind = {"kind": "endowment", "expenses": {"maintenance": 10.0}}
    desk.run(
        [policy(name, product=name, premium=0.0) for name in "ab"],
        products=dict.fromkeys("ab", kind),
        mortality=NO_DEATHS,
        rates={"model": "flat", "rate": 0.0},
        grids=grids,
        risk={"key_rates": [7]},
    )
    printed = " ".join(desk.printed.stdout.split())
    assert "These are 7 of 11 points" in printed and "0 bp 0.00 140.00 280.00" in printed
    cli("export", desk.output, "-o", desk.folder / "out.xlsx")
    sheets = {
        one.title: list(one.values) for one in openpyxl.load_workbook(desk.folder / "out.xlsx")
    }
    assert sheets["Grid 2"][0] == ("Rate shift", "Expenses × 1", "Expenses × 2", "Expenses × 3")
    annuity = sum(1.05**-year for year in range(7))
    assert sheets["Grid 2"][2][0] == "+500 bp"
    reserves = [2 * (1000 / 1.05**7 + 10 * factor * annuity) for factor in expenses]
    assert sheets["Grid 2"][2][1:] == pytest.approx(reserves)
    assert sheets["Grid 2 change"][2][1:] == pytest.approx(np.array(reserves) - 2140)
    assert sheets["Grid 1"][6][1:3] == pytest.approx([reserves[0], reserves[0] - 2140])
    assert sheets["Key rates"][0] == ("product", "Years 0 to 7", "After year 7", "All years")
    assert sheets["Key rates"][3][1:] == pytest.approx([2 * 0.721, 0, 2 * 0.721], rel=1e-6)
    assert cli_json("compare", desk.output, desk.output)["closing"] == pytest.approx(2140)
