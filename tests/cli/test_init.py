"""`lifeval init --from` accounts for every column, plan code and status of an export."""

import re
import tomllib
from datetime import date

import pytest
from support import ROOT, cli, cli_json, policy

EXPORT = ROOT / "sample_portfolios/synthetic-extract.csv"


def drafted(desk, export, *flags):
    cli("init", desk.folder / "new", "--from", export, *flags)
    return desk.folder / "new/job.toml"


def test_from_an_export_to_a_clean_check(desk):
    job = drafted(desk, EXPORT)
    text = job.read_text()
    keys = tomllib.loads(text)
    assert keys["valuation_date"] == date(2026, 12, 31) and keys["ignore_columns"] == []
    assert keys["columns"]["maturity_date"] == "TGL_JATUH_TEMPO"
    for line in ('"KPR1" = "" +# 4 rows', '"Aktif", +# 8 rows', '"CABANG", +# "Jakarta" \\(5\\)'):
        assert re.search(f"# +{line}", text)
    assert cli_json("check", job, status=3)["rows_rejected"] == 11
    text = re.sub(r'# ("\w+" = )""', r'\1"term"', text)
    text = re.sub(r'# (instalment|"CABANG")', r"\1", text)
    job.write_text(text.replace("\n[where]", '\n[where]\nSTATUS = ["Aktif"]'))
    found = cli_json("check", job, status=3)
    # One policy of the sample is past its term.
    assert (found["rows_rejected"], found["rows_excluded"]) == (1, 3)
    assert "unused_column" not in "".join(found["warnings"])


def test_a_folder_of_parquet_is_counted_whole(desk):
    for branch, plans in {"a": ["X1", "X1", "term"], "b": ["X1"]}.items():
        rows = [policy(f"{branch}{n}", product=plan, notes=[1]) for n, plan in enumerate(plans)]
        desk.write(f"book/branch={branch}/part.parquet", rows)
    text = drafted(desk, desk.folder / "book", "--valuation-date", "2026-06-30").read_text()
    assert re.search(r'"X1" = "" +# 3 rows', text) and '"a" (3), "b" (1)' in text
    keys = tomllib.loads(text)
    assert (keys["portfolio"], keys["valuation_date"]) == ("../book", date(2026, 6, 30))


def test_an_exports_text_stays_text(desk):
    odd = 'x"\n[rates]\nrate = 9 # \x7f\\'
    rows = [policy(product=odd, sex=odd, status=odd, **{odd: odd})]
    text = drafted(desk, desk.write("book.parquet", rows)).read_text()
    assert tomllib.loads(text)["rates"]["rate"] == 0.05
    plans = tomllib.loads(text.replace('\n# "x\\"', '\n"x\\"'))["plans"]
    assert plans == {odd: ""}


def test_what_is_missing_or_unsure_is_left_to_decide(desk):
    export = desk.write("book.csv", "ref|tenor_bln|plafon\nA|24|1000\nB|36|2000\n")
    text = drafted(desk, export, "--delimiter", "|").read_text()
    keys = tomllib.loads(text)
    assert keys["columns"] == {} and keys["format"] == {"delimiter": "|"}
    for line in ('term_months = "tenor_bln"', 'sum_assured = "plafon"', 'policy_id = ""'):
        assert re.search(f"(?m)^# {line} +# DECIDE", text)
    assert "valuation_date" not in keys


@pytest.mark.parametrize(
    ("flags", "said"),
    [(["--from", EXPORT], "exists already"), (["--sheet", "A"], "Name it with --from")],
)
def test_nothing_is_overwritten(desk, flags, said):
    desk.write("job.toml", "mine")
    assert said in cli("init", desk.folder, *flags, status=2).stderr
    assert (desk.folder / "job.toml").read_text() == "mine"
