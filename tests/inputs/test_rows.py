"""What a row means, and why one is rejected."""

import re
from datetime import date

import pandas as pd
import pytest
from support import cli, cli_json, policy, table_of

TODAY = date(2026, 12, 31)
DATED = {"duration": ..., "issue_age": ...}
BAD = [
    ({"product": "annuity"}, "product", "unknown product 'annuity'"),
    ({"product": None}, "product", "missing"),
    ({"sex": "X"}, "sex", "unknown sex 'X'"),
    ({"sex": None}, "sex", "missing"),
    ({"sum_assured": None}, "sum_assured", "missing"),
    ({"sum_assured": -5.0}, "sum_assured", "negative"),
    ({"sum_assured": float("nan")}, "sum_assured", "not a finite number"),
    ({"sum_assured": float("inf")}, "sum_assured", "not a finite number"),
    ({"sum_assured": 1e200}, "sum_assured", "above the limit"),
    ({"premium": -1.0}, "premium", "negative"),
    ({"premium": float("nan")}, "premium", "not a finite number"),
    ({"count": -1}, "count", "negative"),
    ({"mortality_multiplier": -0.5}, "mortality_multiplier", "negative"),
    ({"issue_age": None}, "issue_age", "missing"),
    ({"issue_age": 40.5}, "issue_age", "not a whole number"),
    ({"issue_age": 120}, "issue_age", "outside the table"),
    ({"issue_age": 1e18}, "issue_age", "above the limit"),
    ({"product": "whole_life", "duration": 72}, "issue_age", "age 112 is outside the table"),
    ({"duration": 11}, "duration", "past its term"),
    ({"duration": -1}, "duration", "negative"),
    ({"duration_months": 121}, "duration_months", "past its term"),
    ({"term": None}, "term", "missing"),
    ({"term": 0, "duration": 0}, "term", "at least 1"),
    ({"term": 10**9}, "term", "above the limit of 150"),
    ({"premium_term": 11}, "premium_term", "above the term"),
    ({"product": "whole_life", "premium_term": 73}, "premium_term", "above the term"),
    ({"premium_term": 0}, "premium_term", "is 0"),
    ({"premium_frequency": 3}, "premium_frequency", "1, 2, 4 or 12"),
    ({"premium_frequency": -1}, "premium_frequency", "1, 2, 4 or 12"),
    ({"issue_date": date(2027, 1, 1)}, "issue_date", "after the valuation date"),
    ({"issue_date": date(2016, 12, 30)}, "issue_date", "past its term"),
    (
        {**DATED, "issue_date": date(2020, 1, 1), "birth_date": date(2021, 1, 1)},
        "birth_date",
        "after the issue",
    ),
]


def test_bad_rows_are_rejected_and_the_rest_valued(desk):
    rows = [
        policy("first"),
        *(policy(f"bad{n}", **case[0]) for n, case in enumerate(BAD)),
        policy(None),
        policy("last"),
    ]
    results = desk.run(rows, "--partition-rows", 9, status=3, valuation_date=TODAY)
    rejected, manifest = results.rejected, results.manifest
    for (_, column, words), (_, row) in zip(BAD, rejected.iterrows(), strict=False):
        assert (row["column"], words in row["reason"]) == (column, True), row["reason"]
    assert list(rejected["row"]) == list(range(2, len(BAD) + 3))
    assert rejected["reason"].iloc[-1] == "policy_id is missing"
    assert set(rejected["file"]) == {str(desk.folder / "book.parquet")}
    assert manifest["rows_read"] == len(rows) == manifest["rows_valued"] + manifest["rows_rejected"]
    assert (
        f"{len(BAD) + 1} rows rejected, leaving out {1000 * (len(BAD) - 5):,} of sum assured"
        in desk.printed.stdout
    )
    pd.testing.assert_frame_equal(results.policies, desk.value([policy("first"), policy("last")]))

    checked = cli_json("check", desk.job(valuation_date=TODAY), status=3)
    assert {one["reason"]: one["rows"] for one in checked["rejected"]} == manifest[
        "rejected_by_reason"
    ]


def test_a_book_with_no_good_row_still_accounts_for_all(desk):
    results = desk.run([policy(term=1)], status=3, simulation={"trials": 3})
    assert (len(results.policies), len(results.rejected), results.total["reserve"][0]) == (0, 1, 0)


def test_an_empty_portfolio_is_an_error(desk):
    assert "portfolio is empty" in desk.refusal(table_of([policy()]).slice(0, 0))
    desk.write("b.csv", "policy_id,product,issue_age,duration,sum_assured\n")
    assert "portfolio is empty" in desk.refusal(portfolio="b.csv")


def understood(desk, row, **keys):
    return cli_json("explain", desk.job([row], **{"valuation_date": TODAY, **keys}), "P1")[
        "understood"
    ]


@pytest.mark.parametrize(
    ("issued", "valued", "months"),
    [
        ("2026-12-31", "2026-12-31", 0),
        ("2026-12-30", "2026-12-31", 1),
        ("2025-12-31", "2026-12-31", 12),
        ("2026-01-31", "2026-02-28", 1),
        ("2026-01-31", "2026-03-01", 2),
        ("2024-02-29", "2026-02-28", 24),
        ("2026-01-15", "2026-06-15", 5),
        ("2026-01-15", "2026-06-16", 6),
    ],
)
def test_duration_runs_to_the_next_monthly_anniversary(desk, issued, valued, months):
    row = policy(issue_date=date.fromisoformat(issued), duration_months=99)
    assert (
        understood(desk, row, valuation_date=date.fromisoformat(valued))["duration_months"]
        == months
    )


@pytest.mark.parametrize(
    ("born", "issued", "last", "nearest"),
    [
        ("1990-06-15", "2020-06-14", 29, 30),
        ("1990-06-15", "2020-06-15", 30, 30),
        ("1990-06-15", "2020-12-14", 30, 30),
        ("1990-06-15", "2020-12-15", 30, 31),
        ("1992-02-29", "2021-02-28", 29, 29),
    ],
)
def test_age_from_dates(desk, born, issued, last, nearest):
    row = policy(
        **DATED, birth_date=date.fromisoformat(born), issue_date=date.fromisoformat(issued)
    )
    ages = [
        understood(desk, row, age_basis=f"{basis}_birthday")["issue_age"]
        for basis in ("last", "nearest")
    ]
    assert ages == [last, nearest]


def test_months_win_over_years_and_any_value_over_a_default(desk):
    assert understood(desk, policy(duration_months=7))["duration_months"] == 7
    assert (
        understood(desk, policy(duration_months=None), defaults={"duration_months": 0})[
            "duration_months"
        ]
        == 36
    )


def test_columns_defaults_plans_and_words(desk):
    clean = [
        policy("a", premium_frequency=12),
        policy("b", sex="F", premium_frequency=1, premium_term=1),
    ]
    theirs = [
        {
            "No. Polis": "a",
            "PLAN": "ew_10",
            "Jenis_Kelamin": "Laki-Laki",
            " ISSUE AGE ": 40,
            "UP": 1000,
            "Cara": "Bulanan",
            "term": None,
        },
        {
            "No. Polis": "b",
            "PLAN": " Endowment",
            "Jenis_Kelamin": "wanita",
            " ISSUE AGE ": 40,
            "UP": 1000,
            "Cara": "sekaligus",
            "term": 10,
        },
    ]
    keys = {
        "columns": {"sum_assured": "up", "product": "PLAN", "premium_frequency": "Cara"},
        "plans": {"EW10": "endowment"},
    }
    pd.testing.assert_frame_equal(
        desk.value(theirs, defaults={"duration": 3, "term": 10}, **keys), desk.value(clean)
    )


def test_spellings_of_one_sex_form_one_group(desk):
    spellings = ["M", "male", "L", "Pria", "laki-laki", "f", "FEMALE", "P", "wanita", "Perempuan"]
    summary = desk.run(
        [policy(n, sex=one) for n, one in enumerate(spellings)], group_by=["Sex"]
    ).summary
    assert summary[["sex", "policies"]].values.tolist() == [["F", 5], ["M", 5]]


def test_p_beside_w_is_not_guessed(desk):
    rows = [policy(1, sex="P"), policy(2, sex="W")]
    assert "[sexes]" in desk.refusal(rows)
    pd.testing.assert_frame_equal(
        desk.value(rows, sexes={"P": "M", "W": "F"}), desk.value([policy(1), policy(2, sex="F")])
    )


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        (
            {"sum_assured": ..., "sum_asured": 1.0},
            {},
            "no column 'sum_assured'. Did you mean 'sum_asured'?",
        ),
        ({"term": ..., "terms": 10}, {}, "no column 'term'. Did you mean 'terms'?"),
        ({"sex": ...}, {}, "no column 'sex'"),
        ({"duration": ...}, {}, "no column 'duration'"),
        ({"duration": ..., "issue_date": date(2020, 1, 1)}, {}, "needs a valuation date"),
        ({}, {"group_by": ["branch"]}, "no column 'branch', which group_by names"),
        ({}, {"columns": {"premium": "Premi"}}, "no column 'Premi', which [columns] names"),
        ({"Sum Assured": 2.0}, {}, "could each be 'sum_assured'"),
        ({"sum_assured": [1.0]}, {}, "not plain values"),
    ],
)
def test_bad_columns(desk, changes, keys, words):
    message = desk.refusal([policy(**changes)], **keys)
    assert "book.parquet" in message and words in message


def test_a_misspelt_optional_column_draws_a_warning(desk):
    assert "If it is premium (for a whole year)" in desk.run([policy(premi=5.0)]).warnings


def test_check_reports_everything_in_one_pass_and_writes_nothing(desk):
    desk.write("book/a.parquet", [policy(1), policy(1), policy(2, sex="?"), policy(3, sex="!")])
    desk.write("book/b.parquet", b"PAR1 cut short")
    desk.write("q.csv", "age,q\n1,2\n")
    job = desk.job(portfolio="book", mortality={"table": "q.csv"})
    result = cli("check", job, status=2)
    printed = result.stdout + result.stderr
    for words in (
        "b.parquet is truncated",
        "q.csv, row 2",
        "2 rows: unknown sex",
        "row 4, policy 3",
        "Repeated policy_id on 1",
    ):
        assert words in printed
    assert not desk.output.exists()
    assert "all can be valued" in cli("check", desk.job([policy()])).stdout


def test_values_that_suggest_another_unit_draw_a_warning(desk):
    rows = [policy(1, term=120), policy(2, mortality_multiplier=150), policy(3, term=72)]
    warnings = desk.run(rows).warnings
    assert "past max_age on 1 row" in warnings and "above 20 on 1 row" in warnings


def test_dots_and_signs_in_codes_count(desk):
    plans = {"1": "term", "10": "endowment", "A": "term", "A-": "whole_life", "DW11": "term"}
    rows = [
        policy(n, product=one) for n, one in enumerate(["1.0", "10", "a-", "Whole-Life", "DW1.1"])
    ]
    results = desk.run(rows, plans=plans, status=3)
    assert list(results.policies["product"]) == ["term", "endowment", "whole_life", "whole_life"]
    assert "unknown product 'DW1.1'" in results.rejected["reason"][0]


def test_multiples_typed_as_per_cent_draw_a_warning(desk):
    product = {"kind": "term", "decrements": {"lapse": {"rate": 0.1, "benefit": [0, 30]}}}
    shocks = [{"name": "up", "mortality_multiplier": 110}]
    warnings = desk.run([policy()], products={"p": product}, sensitivities=shocks).warnings
    assert "of 'p' is 30" in warnings and "of 'up' is 110" in warnings


def test_check_names_every_bad_assumption_file(desk):
    for name in "abcd":
        desk.write(f"{name}.csv", "age,q\n40,1.5\n")
    product = {"mortality": {"table": "c.csv"}, "decrements": {"ill": {"table": "d.csv"}}}
    job = desk.job(
        [policy(smoker="S")],
        mortality={"by": "smoker", "tables": {"S": "a.csv", "N": "b.csv"}},
        products={"term": product},
        rates={"model": "curve", "file": "e.csv"},
    )
    errors = cli_json("check", job, status=2)["errors"]
    assert [re.search(r"(\w)\.csv", error)[1] for error in errors] == list("abcde")


def test_check_says_when_a_run_would_pass_max_rejected(desk):
    rows = [policy(), policy("bad", sex="?")]
    for most, warned in ((0, True), (0.4, True), (1, False)):
        printed = cli("check", desk.job(rows, max_rejected=most), status=3).stderr
        assert ("A run would fail" in printed) == warned
