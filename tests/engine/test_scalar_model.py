"""The engine against the plain model, on seeded random contracts."""

import math
from statistics import fmean, pvariance

import pandas as pd
import pytest
from random_contracts import METHODS, Book
from random_insurer import Calm, Insurer
from scalar_model import account_of, weighted

FLOORS = "surrender_value", "unearned_premium"


def differences(case, got):
    lives = case.row["count"]
    scale = {"annuity_factor": 1, "refund_factor": 1, "variance_rates": lives**2, "ceded_share": 1}
    expected = {"option_value": 0.0, **dict.fromkeys(FLOORS), **case.expected}
    rates, decrements = (expected.pop(f"variance_{part}_net") for part in ("rates", "decrements"))
    expected |= {"variance_net": lives * rates + decrements, "ceded_share": case.life.ceded_share}
    absent = set() if "reserve_net" in got else {"reserve_net", "variance_net", "ceded_share"}
    for name in expected.keys() - {"by_scenario", "by_scenario_net", "flows", *absent}:
        value = math.nan if expected[name] is None else expected[name] * scale.get(name, lives)
        if got[name] != pytest.approx(value, rel=1e-9, abs=1e-8, nan_ok=True):
            yield name, got[name], value, case.row, case.life.product


@pytest.mark.parametrize(
    ("kind", "method", "scenarios"),
    [
        *((Book, method, scenarios) for method in METHODS for scenarios in (1, 3)),
        *((Insurer, method, 2) for method in METHODS),
        (Insurer, "gross_premium", 1),
        (Calm, "gross_premium", 3),
    ],
)
def test_every_column_matches(desk, kind, method, scenarios):
    book = kind(desk, f"{method} {scenarios}", scenarios, method).fill(products=30, each=2)
    got = desk.value(book.rows, **book.keys)
    pairs = zip(book.cases, got.to_dict("records"), strict=True)
    assert [wrong for case, row in pairs for wrong in differences(case, row)] == []
    assert (got["variance"] == got["variance_rates"] + got["variance_decrements"]).all()


@pytest.mark.parametrize("kind", [Book, Insurer, Calm])
def test_groups_share_rates_and_not_lives_and_their_cash_flows_match(desk, kind):
    book = kind(desk, 1, scenarios=4).fill(products=25, each=3)
    results = desk.run(book.rows, group_by=["branch"], **book.keys)
    for branches, got in zip(
        ["a", "b", "ab"],
        pd.concat([results.summary, results.total]).to_dict("records"),
        strict=True,
    ):
        own = [case for case in book.cases if case.row["branch"] in branches]
        total = weighted([(case.row["count"], case.expected) for case in own])
        assert got["reserve"] == pytest.approx(fmean(total["by_scenario"]), rel=1e-11)
        assert got["variance_rates"] == pytest.approx(pvariance(total["by_scenario"]), rel=1e-10)
        for name in ("variance_decrements", "option_value", "contract_premium", *FLOORS):
            assert got[name] == pytest.approx(total[name], rel=1e-10), name
        if kind is not Book:
            net = pvariance(total["by_scenario_net"]) + total["variance_decrements_net"]
            assert got["variance_net"] == pytest.approx(net, rel=1e-10)
            for name in ("reserve_net", "pv_recoveries", "pv_reinsurance_premiums", "unit_reserve"):
                assert got[name] == pytest.approx(total[name], rel=1e-10), name
        for file in ("cashflows", "forecast"):
            flows = getattr(results, file)
            flows = flows[flows["branch"].isin(list(branches))]
            flows = flows.drop(columns=["basis", "branch", "date", "in_force"])
            flows = flows.groupby("month").sum()
            expected = flows * 0.0
            for (table, name, month), amount in total["flows"].items():
                for column in (
                    {name, account_of(name)} if abs(amount) > 1e-12 and table == file else ()
                ):
                    expected.loc[month, column] += amount
            pd.testing.assert_frame_equal(flows, expected, rtol=1e-10, atol=1e-9)
    assert list(results.distribution["reserve"]) == pytest.approx(total["by_scenario"], rel=1e-11)


@pytest.mark.parametrize(
    ("method", "scenarios"), [*((method, 3) for method in METHODS), ("gross_premium", 1)]
)
def test_the_two_evaluators_agree(desk, monkeypatch, method, scenarios):
    book = Book(desk, f"both {method}", scenarios, method, options=False).fill(products=5, each=3)
    runs = {}
    for evaluator in ("moments", "paths"):
        on_paths = evaluator == "paths"
        monkeypatch.setattr("lifeval.job.resolve.needs_paths", lambda *_, chosen=on_paths: chosen)
        runs[evaluator] = desk.run(book.rows, output=evaluator, group_by=["branch"], **book.keys)
        assert set(runs[evaluator].manifest["evaluators"].values()) == {evaluator}
    for name in ("policies", "summary", "total", "distribution"):
        # A convexity is a second difference over 1e-8, which leaves it few digits.
        tables = [getattr(run, name).filter(regex="^(?!convexity)") for run in runs.values()]
        pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=1e-8)
    # Either may list months in which nobody is left.
    for name in ("cashflows", "forecast"):
        keys = ["basis", "branch", "month", "date"]
        first, second = (getattr(run, name).set_index(keys) for run in runs.values())
        pd.testing.assert_frame_equal(*first.align(second, fill_value=0.0), rtol=1e-9, atol=1e-8)


def test_scenarios_and_policies_walked_a_few_at_a_time_add_up(desk, monkeypatch):
    """The last of 17 scenarios is then walked alone, with policies in its lanes."""
    monkeypatch.setattr("lifeval.engine.paths.values.LANES", 16)
    monkeypatch.setattr("lifeval.engine.paths.walker._BLOCK_LANES", 32)
    book = Insurer(desk, "in parts", 17).fill(products=5, each=3)
    pairs = zip(book.cases, desk.value(book.rows, **book.keys).to_dict("records"), strict=True)
    assert [wrong for case, row in pairs for wrong in differences(case, row)] == []
