"""The reference folder's jobs give the values in their expected files."""

import numpy as np
import pandas as pd
import pytest
from support import SHARED, Results, needs_shared

import lifeval

pytestmark = needs_shared
RELEASED = [
    *("constant-force", "cover-to-65-or-70", "endowment-lapse", "endowment-refund"),
    *("lifelib-basicterm", "mixed", "term-cir-mean-path", "term-vasicek-mean-path"),
    "whole-life-variance",
]
WANTED = ["real-book", "real-book-whole-months", "annuities", "options", "month-end"]
WANTED += ["cash-values-between", "loan-closing-balance", "two-lives", "two-lives-published"]
WANTED += ["unit-linked", "unit-linked-lifelib", "treaties-and-currencies"]
OUTSIDE = [
    *(
        "bonus-lifeactuary",
        "daily-actuarialmath",
        "daily-lifeinsurer",
        "daily-lifeinsurer -zillmer",
    ),
    *("dynamic-lapse-lifelib-us", "floor-lifelib-us", "loan-lifelib-fr", "loan-lifelib-uk"),
]
FOLDERS = {"cases": RELEASED, "wanted": WANTED, "outside": OUTSIDE}


def results_of(job, output):
    job = lifeval.load_job(job).model_copy(update={"output": str(output)})
    assert lifeval.run(job).rows_rejected == 0
    return Results(output)


def assert_table(got, file):
    expected = pd.read_csv(file, index_col=0)
    got = got.set_index(expected.index.name).loc[expected.index]
    for name, column in expected.items():
        if column.dtype.kind == "f":
            np.testing.assert_allclose(got[name], column, rtol=1e-8, atol=1e-6, err_msg=name)
        else:
            assert list(got[name]) == list(column)


@pytest.mark.parametrize("case", [f"{top}/{name}" for top in FOLDERS for name in FOLDERS[top]])
def test_case(case, tmp_path):
    name, _, variant = case.partition(" ")
    folder = SHARED / name
    results = results_of(folder / f"job{variant}.toml", tmp_path / "out")
    total = results.total.query("basis == 'base'").assign(policy_id="TOTAL")
    rows = pd.concat([results.policies.astype({"policy_id": str}), total])
    got = rows.set_index("policy_id").to_dict("index")
    expected = pd.read_csv(folder / f"expected{variant}.csv", dtype={"policy_id": str})
    expected["got"] = [got[row.policy_id][row.column] for row in expected.itertuples()]
    agrees = (expected["got"] - expected["value"]).abs() <= expected["tolerance"]
    assert len(expected) and agrees.all(), expected[~agrees]
    if case == "wanted/month-end":
        assert_table(results.booked, folder / "expected-booked.csv")
        assert_table(results.total, folder / "expected-sensitivities.csv")


def test_sensitivities(tmp_path):
    results = results_of(SHARED / "cases/mixed/job-sensitivities.toml", tmp_path / "out")
    assert_table(results.total, SHARED / "cases/mixed/expected-sensitivities.csv")
