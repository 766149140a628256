"""A run refuses an export that is short or doubled."""

import shutil
from datetime import date

import pytest
from support import ROOT, Results, cli, cli_json, policy, snapshot

from lifeval.warning_codes import code_of

BOOK = [policy(f"E{n}") for n in range(100)] + [policy(f"T{n}", product="term") for n in range(4)]
DATED = {"output": "out/{date}", "controls": {"max_change": 0.1}}


def night(desk, day, rows, *flags, status=0, **keys):
    job = desk.job(rows, valuation_date=date(2026, 12, day), **{**DATED, **keys})
    return cli("run", job, "--quiet", *flags, status=status).stderr


@pytest.mark.parametrize(
    ("controls", "flags", "said"),
    [
        ({"rows": 105}, [], "104 rows were read, and 105 were expected"),
        ({"rows": 104}, ["--expect-rows", 103], "and 103 were expected"),
        ({"sum_assured": 104_001.0}, [], "read is 104,000.00, and 104,001.00 was expected"),
        ({}, ["--expect-sum-assured", "1.040.000"], "1,040,000.00 was expected"),
    ],
)
def test_a_failed_control_publishes_nothing(desk, controls, flags, said):
    desk.run(BOOK)
    before, job = snapshot(desk.output), desk.job(controls=controls)
    assert said in cli("run", job, *flags, status=1).stderr
    assert snapshot(desk.output) == before
    assert said in cli("run", job, *flags, "--no-controls").stderr
    assert list(map(code_of, Results(desk.output).manifest["warnings"])) == ["failed_control"]


def test_rows_that_are_left_out_count_as_read(desk):
    rows = [*BOOK, policy("bad", term=-1), policy("gone", product="whole_life", count=3)]
    controls = {"rows": 106, "sum_assured": 108_000.0}
    results = desk.run(rows, status=3, controls=controls, exclude={"product": ["whole_life"]})
    assert results.warnings == ""


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (BOOK[10:], None),
        (BOOK[:101], None),
        (BOOK[11:], "'endowment' went from 100 rows to 89"),
        (BOOK[:100], "'term' went from 4 rows to 0"),
        (BOOK + BOOK, "'endowment' went from 100 rows to 200"),
        ([{**row, "sum_assured": 1200.0} for row in BOOK], "sum assured of 100,000 to 120,000"),
    ],
)
def test_change_since_the_latest_earlier_result(desk, rows, said):
    assert "[no_earlier_result]" in night(desk, 1, BOOK[50:])
    night(desk, 2, BOOK, "--no-controls")
    night(desk, 9, BOOK[50:], "--no-controls")
    printed = night(desk, 3, rows, status=int(bool(said)))
    assert said in printed and "2026-12-02" in printed if said else printed == ""
    assert (desk.folder / "out/2026-12-03/run.json").exists() == (not said)


def test_check_tells_of_a_control_that_would_fail(desk):
    found = cli_json("check", desk.job(BOOK, controls={"rows": 1}), status=1)
    assert list(map(code_of, found["warnings"])) == ["failed_control"]


def test_against_a_result_of_the_first_release(desk):
    (stored, *_) = sorted((ROOT / "tests/stored/format-1").rglob("run.json"))
    shutil.copytree(stored.parent, desk.folder / "old")
    book = [policy(n) for n in range(2000)]
    controls = {"max_change": 0.1, "against": "old"}
    assert "rows to 2,000" in night(desk, 1, book, status=1, controls=controls)
