"""A job made of several files, products like others, and {date} in paths."""

import tomllib
from datetime import date

import pytest
from support import SAVER, Results, cli, policy

import lifeval

ROWS = [policy(1, product="saver"), policy(2, product="saver_bank")]
COMMON = """
[mortality]
table = "q.csv"
[rates]
model = "flat"
rate = 0.03
[products.saver]
kind = "endowment"
decrements.lapse = { rate = [0.1, 0.05], benefit = [0.0, 0.1] }
expenses = { initial = 50.0, maintenance = 10.0, inflation = 0.03, commission = [0.3, 0.02] }
"""
NIGHT = """
extends = ["common/products.toml", "rates-{date}.toml"]
portfolio = "book-{date}.parquet"
output = "out/{date}"
valuation_date = 2026-12-31
keep_inputs = true
[products.saver_bank]
like = "saver"
expenses.commission = 0.1
"""


def test_files_merge_key_by_key_and_the_kept_job_is_whole(desk):
    desk.write("common/products.toml", COMMON)
    desk.write("common/q.csv", "age,q\n" + "".join(f"{age},0.01\n" for age in range(100)))
    desk.write("rates-2026-12-31.toml", "rates.rate = 0.05\n")
    desk.write("book-2026-12-31.parquet", ROWS)
    cli("run", desk.write("night.toml", NIGHT))
    got = Results(desk.folder / "out/2026-12-31")
    bank = {**SAVER, "expenses": {**SAVER["expenses"], "commission": 0.1}}
    written_out = desk.run(
        ROWS,
        valuation_date=date(2026, 12, 31),
        mortality={"table": "common/q.csv"},
        products={"saver": SAVER, "saver_bank": bank},
    )
    got.assert_same(written_out)
    kept = got.folder / "inputs/job.toml"
    assert "extends" not in tomllib.loads(kept.read_text()) and "like" not in kept.read_text()
    (desk.folder / "common").rename(desk.folder / "gone")
    cli("run", kept, "--output", desk.folder / "again")
    Results(desk.folder / "again").assert_same(got)


def test_the_flag_sets_the_date_of_every_path(desk):
    desk.write("curves/202611.csv", "tenor,rate\n1,0.04\n30,0.04\n")
    desk.write("2026-11-30.parquet", [policy()])
    curve = {"model": "curve", "file": "curves/{date:%Y%m}.csv"}
    keys = {"valuation_date": date(2026, 12, 31), "portfolio": "{date}.parquet", "rates": curve}
    got = desk.run(None, "--valuation-date", "2026-11-30", **keys).total["reserve"][0]
    flat = desk.run([policy()], rates={"model": "flat", "rate": 0.04})
    assert got == pytest.approx(flat.total["reserve"][0], rel=1e-12)


@pytest.mark.parametrize(
    ("other", "own", "said"),
    [
        ('extends = "job.toml"', {}, "extends itself"),
        ("[reserve]\nmethd = 1", {}, "other.toml"),
        ("", {"products": {"a": {"like": "b"}, "b": {"like": "a"}}}, "leads back to itself"),
        ("", {"products": {"saver": SAVER, "a": {"like": "savr"}}}, "Did you mean 'saver'"),
        ("", {"portfolio": "{date}.csv"}, "valuation_date"),
    ],
)
def test_refusals_name_the_file_and_the_cause(desk, other, own, said):
    desk.write("other.toml", other)
    assert said in desk.refusal([policy()], extends=["other.toml"], **own)


def test_another_model_replaces_the_block(desk):
    desk.write("other.toml", '[rates]\nmodel = "vasicek"\nr0 = 0.06\n')
    assert lifeval.load_job(desk.job(extends=["other.toml"])).rates.rate == 0.05
