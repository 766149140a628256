"""`lifeval movement`, and the kept inputs that it values again."""

import datetime
import random
import shutil
import tomllib

import pandas as pd
import pytest
from support import CIR, SHARED, Results, cli, cli_json, needs_shared, policy, snapshot

import lifeval
from lifeval.analysis.movement.ladder import BLOCKS
from lifeval.analysis.movement.steps import STEPS, TIME
from lifeval.analysis.pairing import launch
from lifeval.job.load import load_job

OLD, NEW = datetime.date(2025, 12, 31), datetime.date(2026, 12, 31)
TABLE = {age: 0.002 * 1.09 ** (age - 30) for age in range(20, 91)}
SAVER = {
    "kind": "endowment",
    "decrements": {"lapse": {"rate": [0.1, 0.05], "benefit": [0.0, 0.1]}},
    "expenses": {"initial": 50.0, "maintenance": 10.0, "commission": [0.3, 0.02]},
}


def movement(desk, old_rows, new_rows, old=None, new=None, flags=(), **both):
    for name, rows, date, keys in (("old", old_rows, OLD, old), ("new", new_rows, NEW, new)):
        usual = {"valuation_date": date, "keep_inputs": True, "products": {"saver": SAVER}}
        lifeval.run(desk.job(rows, output=name, **{**usual, **both, **(keys or {})}))
    steps = cli_json("movement", desk.folder / "old", desk.folder / "new", *flags)
    for part in [steps, *steps["groups"]]:
        assert sum(part[step] for step in STEPS[:-1]) == pytest.approx(part["closing"], abs=1e-8)
    for step, name in (("opening", "old"), ("closing", "new")):
        assert steps[step] == pytest.approx(
            Results(desk.folder / name).total["reserve"][0], rel=1e-12
        )
    return steps


def dated(policy_id, issued="2020-03-17", **changes):
    usual = {"product": "saver", "duration": ..., "premium": 85.0, "status": "active"}
    return policy(policy_id, issue_date=datetime.date.fromisoformat(issued), **{**usual, **changes})


def random_book(seed, size=25):
    draws = random.Random(seed)
    return [
        dated(
            f"P{number}",
            str(OLD - datetime.timedelta(draws.randrange(3000))),
            product=draws.choice(["saver", "term", "endowment", "whole_life"]),
            issue_age=draws.randrange(25, 55),
            term=draws.choice([10, 15]),
            premium_frequency=draws.choice([1, 4, 12]),
            premium=draws.choice([None, 70.0]),
        )
        for number in range(size)
    ]


def moved(steps):
    return {step for step in STEPS[6:-1] if abs(steps[step]) > 1e-8}


@needs_shared
def test_the_reference_movement(tmp_path):
    case = SHARED / "wanted/movement"
    for name in ("old", "new"):
        lifeval.run(load_job(case / f"{name}.toml", output=str(tmp_path / name)))
    steps = cli_json("movement", tmp_path / "old", tmp_path / "new")
    steps["time"] = sum(steps[step] for step in TIME)
    for step, amount in pd.read_csv(case / "expected-movement.csv").to_numpy():
        assert steps[step] == pytest.approx(amount, rel=1e-9), step


@pytest.mark.parametrize(
    ("step", "change"),
    [
        ("mortality", {"mortality": {"table": "tmpi-2023", "multiplier": 1.2}}),
        ("decrements", {"decrements": {"lapse": {"rate": 0.2, "benefit": [0.0, 0.1]}}}),
        ("expense_assumptions", {"expenses": {"maintenance": 25.0}}),
        ("products", {"decrements": {"lapse": {"rate": [0.1, 0.05], "benefit": 0.3}}}),
        ("products", {"reserve": {"method": "net_premium"}}),
        ("products", {"time_in_force": "whole_months"}),
        ("rates", {"rates": {"model": "flat", "rate": 0.04}}),
        (None, {}),
    ],
)
def test_a_change_to_one_block_moves_only_its_step(desk, step, change):
    if change.keys() & SAVER.keys():
        change = {"products": {"saver": SAVER | change}}
    rows = random_book(len(str(change)))
    steps = movement(desk, rows, rows, new=change, time_in_force="daily")
    assert moved(steps) == {step} - {None}
    assert set(steps["skipped"]) == set(BLOCKS) - {step}


@pytest.mark.parametrize("method", ["gross_premium", "full_preliminary_term"])
@pytest.mark.parametrize("days", [1, 45])
def test_steps_add_up_when_everything_changes(desk, monkeypatch, method, days):
    monkeypatch.setattr(launch, "BUCKET_ROWS", 7)
    old, new = random_book(1), [*random_book(1)[3:20], *random_book(2, 30)[20:]]
    bonus = {
        "bonus": {"share": 0.8, "technical_rate": 0.03},
        "expenses": {"maintenance": 9.0, "inflation": 0.04},
    }
    later = {
        "valuation_date": OLD + datetime.timedelta(days),
        "mortality": {"table": "tmpi-2023", "improvement": {"base_year": 2023, "rate": 0.01}},
        "products": {"saver": SAVER | bonus | {"decrements": {"lapse": {"rate": 0.1}}}},
    }
    shared = {"rates": CIR, "time_in_force": "daily", "reserve": {"method": method}}
    steps = movement(desk, old, new, new=later, **shared)
    assert moved(steps) >= {
        "exits",
        "policy_changes",
        "mortality",
        "products",
        "rates",
        "new_business",
    }
    assert (
        steps["policies"] | {"exits": 3, "continuing": 22, "new_business": 5} == steps["policies"]
    )


def test_a_year_follows_the_textbook_recursion(desk):
    """(V + P − e)(1 + i) = V' + q (S − V'), so the cost of cover is −q (S − V')."""
    desk.write("table.parquet", [{"age": age, "q": q} for age, q in TABLE.items()])
    premium, cost, i = 90.0, 10.0, 0.05

    def reserve(year):
        if year == 10:
            return 1000.0
        q = TABLE[40 + year]
        return (q * 1000 + (1 - q) * reserve(year + 1)) / (1 + i) - premium + cost

    rows = [dated("A", "2022-12-31", premium=premium)]
    keys = {
        "mortality": {"table": "table.parquet"},
        "products": {"saver": {"kind": "endowment", "expenses": {"maintenance": cost}}},
    }
    steps = movement(desk, rows, rows, **keys)
    assert (steps["opening"], steps["closing"]) == pytest.approx((reserve(3), reserve(4)))
    assert [steps[step] for step in TIME] == pytest.approx(
        [premium, -cost, 0, i * (reserve(3) + premium - cost), -TABLE[43] * (1000 - reserve(4))]
    )


def test_a_curve_that_rolls_as_foreseen_moves_nothing_but_time(desk):
    """Bonuses and inflation too: the new run holds what the old one expected of them."""
    forward, growth = [0.04, 0.06, 0.07, 0.05], 1 + (0.5 * 0.04 - 0.01) / 1.01

    def keys(maintenance, rates):
        product = {"kind": "endowment", "expenses": {"maintenance": maintenance, "inflation": 0.1}}
        return {"products": {"saver": product}, "rates": {"model": "curve", "forward": rates}}

    rows = [dated("A", premium_frequency=12), dated("B", "2016-06-30")]
    steps = movement(
        desk, rows, rows[:1], keys(10.0, forward), keys(11.0, forward[1:]), time_in_force="daily"
    )
    assert moved(steps) == set() and steps["benefits"] == -1000
    assert steps["premiums"] == pytest.approx(85)

    product = {"kind": "endowment", "bonus": {"share": 0.5, "technical_rate": 0.01}}
    both = {"products": {"saver": product}, "rates": {"model": "flat", "rate": 0.04}}
    steps = movement(desk, rows[:1], [rows[0] | {"accrued_bonus": 1000 * (growth - 1)}], **both)
    assert moved(steps) == set()


def test_riders_statuses_rejections_and_groups(desk):
    rider = {"product": "term", "premium": 2.0}
    old = [
        dated("A"),
        dated("A", **rider),
        dated("B"),
        dated("C"),
        dated("D"),
        dated("E", term=0),
        dated("F"),
        dated("G"),
    ]
    new = [
        dated("A", **rider, sum_assured=3000.0),
        dated("A"),
        dated("B", status="lapsed", sum_assured=None),
        dated("D", product="typo"),
        dated("E"),
        dated("F", product="endowment"),
        dated("G", status="died"),
        dated("H", "2026-05-01"),
    ]
    steps = movement(
        desk,
        old,
        new,
        flags=["--workers", 2, "--partition-rows", 3],
        exclude={"status": ["lapsed", "died"]},
    )
    assert steps["policies"] == {
        "opening": 7,
        "exits": 3,
        "continuing": 3,
        "new_business": 1,
        "reinstatements": 0,
        "newly_rejected": 1,
        "previously_rejected": 1,
        "closing": 5,
    }
    closing = Results(desk.folder / "new").policies.set_index(["policy_id", "product"])["reserve"]
    saver = closing["A", "saver"]
    assert [(row["value"], row["policies"]) for row in steps["exits_by_status"]] == [
        (None, 1),
        ("died", 1),
        ("lapsed", 1),
    ]
    assert [row["amount"] for row in steps["exits_by_status"]] == pytest.approx([-saver] * 3)
    assert (steps["newly_rejected"], steps["previously_rejected"]) == pytest.approx((-saver, saver))
    changes = {(row["policy_id"], row["product"]): row["new"] for row in steps["largest_changes"]}
    assert changes == pytest.approx(
        {key: closing[key] for key in [("A", "term"), ("F", "endowment")]}
    )
    groups = {group["keys"]["product"]: group for group in steps["groups"]}
    assert groups["saver"]["policy_changes"] == pytest.approx(-saver)
    assert groups["endowment"]["policy_changes"] == pytest.approx(closing["F", "endowment"])


def test_recorded_inputs_serve_only_while_they_are_unchanged(desk):
    defaults = {"defaults": {"issue_date": datetime.date(2020, 1, 1)}, "keep_inputs": False}
    for name, date in (("old", OLD), ("new", NEW)):
        desk.write(f"{name}.parquet", [policy(duration=...)])
        desk.run(portfolio=f"{name}.parquet", output=name, valuation_date=date, **defaults)
    old, new = desk.folder / "old", desk.folder / "new"
    assert cli_json("movement", old, new)["policies"]["continuing"] == 1
    assert "older result first" in cli("movement", new, old, status=2).stderr
    desk.write("old.parquet", [policy(duration=..., sum_assured=5.0)])
    assert all(
        word in cli("movement", old, new, status=2).stderr
        for word in ("old.parquet", "changed", "keep_inputs")
    )
    (desk.folder / "old.parquet").unlink()
    assert "is gone" in cli("movement", old, new, status=2).stderr


def test_a_kept_result_outlives_its_inputs_and_its_place(desk, tmp_path_factory):
    desk.write("books/branch=a%2Fb/part [1].parquet", [dated("A")])
    desk.write(
        "books/branch=007/part.csv",
        "policy_id,product,sex,issue_age,term,duration,sum_assured\nB,saver,F,30,5,1,50\n",
    )
    desk.write("table.csv", "age,q\n" + "".join(f"{age},{q}\n" for age, q in TABLE.items()))
    desk.write("lapses.csv", "year,rate\n1,0.1\n")
    lapse = {"rate": {"file": "lapses.csv", "missing": 0.02}}
    first = desk.run(
        None,
        "--valuation-date",
        NEW,
        portfolio="books",
        keep_inputs=True,
        group_by=["branch"],
        mortality={"table": "table.csv"},
        products={"saver": {"kind": "endowment", "decrements": {"lapse": lapse}}},
    )
    policies, elsewhere = first.policies, tmp_path_factory.mktemp("elsewhere")
    kept = shutil.move(desk.output, elsewhere / "kept")
    shutil.rmtree(desk.folder)
    assert str(desk.folder) not in (kept / "inputs/job.toml").read_text()
    assert tomllib.loads((kept / "inputs/job.toml").read_text())["valuation_date"] == NEW
    before = snapshot(kept)
    cli("run", kept, "--output", elsewhere / "again")
    pd.testing.assert_frame_equal(Results(elsewhere / "again").policies, policies, check_exact=True)
    assert cli_json("explain", kept, "A")["reserve"] == pytest.approx(
        policies.set_index("policy_id")["reserve"]["A"]
    )
    steps = cli_json("movement", kept, elsewhere / "again")
    assert moved(steps) == set() and [group["keys"]["branch"] for group in steps["groups"]] == [
        "007",
        "a/b",
    ]
    assert "--output" in cli("run", kept, status=2).stderr
    assert "overlaps" in cli("run", kept, "--output", kept, status=2).stderr
    assert snapshot(kept) == before
    (table,) = kept.glob("inputs/tables/*/table.csv")
    table.write_text(table.read_text().replace("0.002", "0.003"))
    message = cli("explain", kept, "A", status=2).stderr
    assert "table.csv has changed" in message and "keep_inputs" in message
