"""[where] and [exclude]."""

import pytest
from support import cli, cli_json, policy, table_of

import lifeval

ROWS = [
    policy("kept", status="Aktif", currency="IDR"),
    policy("lapsed", status=" LAPSED", currency="idr", count=2),
    policy("broken", status="Died", currency="IDR", sex="?", product="gone", term=0),
    policy("dollars", status="lapsed", currency="USD", sum_assured=10.0),
    policy("blank", status=None, currency="IDR"),
    policy("bad", status="Aktif", currency="IDR", sex="?", sum_assured=5.0),
]
FILTERS = {"where": {"currency": ["IDR"]}, "exclude": {"status": ["lapsed", "died"]}}
UNLISTED = "column 'status' still has (empty) (1), Aktif"


def test_rows_left_out_are_listed_and_counted_and_are_not_faults(desk):
    results = desk.run(ROWS[:5], **FILTERS)
    assert list(results.policies["policy_id"]) == ["kept", "blank"]
    assert results.excluded[["row", "policy_id", "column", "value"]].values.tolist() == [
        [2, "lapsed", "status", "LAPSED"],
        [3, "broken", "status", "Died"],
        [4, "dollars", "currency", "USD"],
    ]
    by_value = results.manifest["excluded_by_value"]
    assert {each["value"]: (each["rows"], each["sum_assured"]) for each in by_value} == {
        "LAPSED": (1, 2000),
        "Died": (1, 1000),
        "USD": (1, 10),
    }
    assert [UNLISTED in text for text in results.manifest["warnings"]] == [True]


@pytest.mark.parametrize("partition_rows", [2, 100])
def test_every_row_and_amount_is_accounted_for(desk, partition_rows):
    keys = {"partition_rows": partition_rows, "max_rejected": 1}
    manifest = desk.run(ROWS, status=3, **keys, **FILTERS).manifest
    parts = "read", "valued", "rejected", "excluded"
    assert [manifest[f"rows_{part}"] for part in parts] == [6, 2, 1, 3]
    assert [manifest[f"sum_assured_{part}"] for part in parts] == [5015, 2000, 5, 3010]
    assert [UNLISTED in text for text in manifest["warnings"]] == [True]
    assert cli_json("check", desk.folder / "job.toml", status=3)["rows_excluded"] == 3


@pytest.mark.parametrize(("share", "status"), [(0.3, 1), (0.34, 3)])
def test_the_share_of_rejected_rows_is_of_those_not_excluded(desk, share, status):
    job = desk.job(ROWS, max_rejected=share, **FILTERS)
    assert ("1 of 3 rows" in cli("run", job, status=status).stderr) == (status == 1)
    assert ("[too_many_rejected]" in cli("check", job, status=3).stderr) == (status == 1)


def test_a_book_that_is_all_left_out_is_never_valued_at_0_in_silence(desk):
    results = desk.run(ROWS[1:3], **FILTERS)
    assert "leaves out 2 rows, and none is valued" in results.warnings
    with pytest.warns(UserWarning, match="nothing_valued"):
        assert not len(lifeval.value(table_of(ROWS[1:3]), desk.folder / "job.toml"))


def test_lapsed_rows_are_never_reserved_in_silence(desk):
    rows = [policy(n, status=status) for n, status in enumerate(["active", "lapsed"])]
    everything = desk.run(rows)
    assert "[status_column]" in everything.warnings
    in_force = desk.run(rows, exclude={"status": "lapsed"}, output="in force")
    assert in_force.total["reserve"][0] == pytest.approx(everything.total["reserve"][0] / 2)


@pytest.mark.parametrize(
    ("keys", "kept"),
    [
        ({"where": {"sex": ["pria"]}}, [0, 1]),
        ({"where": {"product": ["term"]}}, [1, 2]),
        ({"exclude": {"product": ["JW"]}}, [0, 2]),
        ({"exclude": {"code": [1]}}, [1, 2]),
        ({"exclude": {"code": ["2.0"]}}, [0, 2]),
        ({"exclude": {"code": [""]}}, [0, 1]),
        ({"where": {"code": [1]}, "defaults": {"code": 1}}, [0, 2]),
        ({"where": {"open": [True]}}, [0, 2]),
        ({"where": {"premium_frequency": ["monthly"]}}, [1]),
        ({"where": {"sex": ["M"], "open": [True]}}, [0]),
    ],
    ids=str,
)
def test_values_match_as_other_codes_do(desk, keys, kept):
    rows = [
        policy(0, code=1.0, open=True),
        policy(1, code=2.0, open=False, product="JW", sex="L", premium_frequency=12),
        policy(2, code=None, open=True, product="term", sex="F"),
    ]
    assert list(desk.value(rows, plans={"JW": "term"}, **keys)["policy_id"]) == kept


def test_a_column_that_the_portfolio_lacks_is_an_error(desk):
    assert "[exclude] names" in desk.refusal([policy(statuss="x")], exclude={"status": ["lapsed"]})


def test_a_book_with_every_row_left_out_says_so(desk):
    results = desk.run(ROWS, where={"currency": ["EUR"]})
    assert (results.manifest["rows_excluded"], results.total["reserve"][0]) == (6, 0)
    assert "No row has currency = 'EUR'" in results.warnings


def test_a_newly_excluded_policy_is_an_exit(desk):
    old = desk.run([policy(n, status="active") for n in "ab"], exclude={"status": "died"})
    rows = [policy("a", status="active"), policy("b", status="died")]
    new = desk.run(rows, exclude={"status": "died"}, output="new")
    compared = cli_json("compare", old.folder, new.folder)
    assert compared["exits"] == pytest.approx(-old.total["reserve"][0] / 2)
