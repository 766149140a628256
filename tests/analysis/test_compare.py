"""`lifeval compare`."""

import json

import pytest
from support import cli, cli_json, policy

from lifeval.analysis import compare as comparing


@pytest.mark.parametrize("bucket_rows", [2, 1000])
def test_compare_reconciles(desk, monkeypatch, bucket_rows):
    monkeypatch.setattr(comparing, "BUCKET_ROWS", bucket_rows)
    old = [
        policy(1),
        policy(2, sum_assured=9e3),
        policy(3),
        policy(4, sex="?"),
        policy(5),
        policy(5, product="term"),
        policy(6),
    ]
    new = [
        policy("1", duration=4),
        policy("3", sex="?"),
        policy("4"),
        policy("5"),
        policy("6", product="term"),
        policy("7", product="term"),
    ]
    before = desk.run(old, output="old", status=3).policies.groupby("policy_id")["reserve"].sum()
    after = desk.run(
        new, output="new", status=3, rates={"model": "flat", "rate": 0.04}
    ).policies.set_index("policy_id")["reserve"]
    got = cli_json("compare", desk.folder / "old", desk.folder / "new")
    expected = {
        "opening": before.sum(),
        "exits": -before[2],
        "newly_rejected": -before[3],
        "new_business": after["7"],
        "previously_rejected": after["4"],
        "continuing": after[["1", "5", "6"]].sum() - before[[1, 5, 6]].sum(),
        "closing": after.sum(),
    }
    assert {step: got[step] for step in expected} == pytest.approx(expected, rel=1e-12)
    for steps in (got, *got["by_product"].values()):
        assert sum(steps[step] for step in list(expected)[:-1]) == steps["closing"]
    assert got["by_product"]["term"]["closing"] == pytest.approx(after[["6", "7"]].sum())
    assert (got["largest_movers"][0]["policy_id"], got["largest_movers"][0]["step"]) == (
        "2",
        "exits",
    )
    assert [entry["what"].split()[0] for entry in got["differences"]] == ["rates.rate", "portfolio"]
    assert (
        "rates.rate: 0.05 -> 0.04"
        in cli("compare", desk.folder / "old", desk.folder / "new").stdout
    )


def test_compare_refuses_what_is_not_a_whole_result(desk):
    results = desk.run([policy(1), policy(2)], "--partition-rows", 1)
    assert (
        "not a finished lifeval result" in cli("compare", desk.folder, desk.output, status=2).stderr
    )
    (desk.output / "policies/part-000001.parquet").unlink()
    assert "not whole" in cli("compare", desk.output, desk.output, status=2).stderr
    desk.write("results/run.json", json.dumps({**results.manifest, "format_version": 99}))
    assert "Upgrade lifeval" in cli("compare", desk.output, desk.output, status=2).stderr


def test_a_rejected_rider_shows_as_rejected(desk):
    old = desk.run([policy("A"), policy("A", product="term")], output="old")
    desk.run([policy("A"), policy("A", product="term", sex="?")], output="new", status=3)
    got = cli_json("compare", desk.folder / "old", desk.folder / "new")
    assert (got["newly_rejected"], got["continuing"]) == (
        pytest.approx(-old.policies["reserve"][1]),
        0,
    )
    assert got["policies"]["opening"] == 1


def test_a_new_rider_does_not_hide_its_policys_rejection(desk):
    desk.run([policy("A")], output="old")
    desk.run([policy("A", sex="?"), policy("A", product="term")], output="new", status=3)
    old, new = desk.folder / "old", desk.folder / "new"
    for step, pair in {"newly_rejected": (old, new), "previously_rejected": (new, old)}.items():
        got = cli_json("compare", *pair)
        assert (got[step], got["continuing"]) == (got["closing"] - got["opening"], 0)
        assert got["warnings"] == []


def test_compare_warns_when_no_id_matches(desk):
    desk.run([policy("001")], output="old")
    desk.run([policy(1)], output="new")
    assert "leading zeros" in cli("compare", desk.folder / "old", desk.folder / "new").stderr


def test_an_excluded_policy_is_an_exit_in_its_group(desk):
    keys = {"exclude": {"status": "lapsed"}, "group_by": ["branch"]}
    rows = [policy(1, branch=7, status="live"), policy(2, branch=None, status="live")]
    before = desk.run(rows, output="old", **keys).policies["reserve"]
    rows = [policy(1, branch="7", status="lapsed"), policy(2, branch=None, status="live")]
    desk.run(rows, output="new", **keys)
    got = cli_json("compare", desk.folder / "old", desk.folder / "new")
    assert (got["policies"]["exits"], got["rows_excluded"]) == (1, {"old": 0, "new": 1})
    assert [group["keys"] for group in got["by_group"]] == [{"branch": None}, {"branch": "7"}]
    assert [(group["exits"], group["closing"]) for group in got["by_group"]] == [
        pytest.approx((0, before[1])),
        pytest.approx((-before[0], 0)),
    ]
    printed = cli("compare", desk.folder / "old", desk.folder / "new").stdout
    assert "By branch" in printed and "riders" in printed
