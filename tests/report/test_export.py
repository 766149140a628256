"""`lifeval export`."""

import csv
import shutil
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape
from support import ROOT, Desk, Results, cli, policy

from lifeval.report import workbook

FORMULA = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """With no deaths or interest, a reserve is the sum assured less the 7 premiums to come, and the
    calculated premium is a tenth of the sum assured. The groups have names of result columns."""
    desk = Desk(tmp_path_factory.mktemp("export"))
    keys = {"booked": "007", "contract_premium": FORMULA, "date": "#N/A", "status": "live"}
    rows = [
        policy("001", premium=120.0, **keys),
        policy(FORMULA, premium=150.0, **keys | {"booked": "008"}),
        policy("003", sex="?", **keys),
        policy("004", **keys | {"status": "lapsed"}),
        policy("005", **keys | {"status": "lapsed"}),
    ]
    desk.run(
        rows,
        status=3,
        valuation_date=date(2026, 12, 31),
        currency="IDR",
        mortality={"law": "constant", "a": 0.0},
        rates={"model": "flat", "rate": 0.0},
        group_by=["booked", "contract_premium", "date"],
        exclude={"status": "lapsed"},
        booked={"by": "booked"},
        sensitivities=[{"name": "idle"}],
        accept_warnings=["idle_sensitivity"],
    )
    return desk


def exported(folder, file, *flags):
    cli("export", folder, "-o", file, *flags)
    book = openpyxl.load_workbook(file)
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} <= set("snd")
    assert all(sheet.freeze_panes == "A2" for sheet in book)
    return {sheet.title: list(sheet.values) for sheet in book}


def test_the_workbook(desk, tmp_path):
    sheets = exported(desk.output, tmp_path / "month.xlsx")
    summary = dict(sheets["Summary"])
    assert summary["Valuation date"] == datetime(2026, 12, 31)
    assert (summary["Booked reserve"], summary["Best estimate"]) == pytest.approx((160, 110))
    assert sheets["Booked"][2] == pytest.approx(("008", 0, -50, 0, 50, "base"))
    assert sheets["Repricing"][0][3:5] == (
        "Contract premium (IDR)",
        "Premium calculated today (IDR)",
    )
    assert sheets["Repricing"][1] == pytest.approx(("007", FORMULA, "#N/A", 120, 100, 20, 0.2))
    header, first, *_, last = sheets["Cash flows"][:9]
    assert header[2:4] == ("Premiums (IDR)", "Benefits: maturity (IDR)")
    assert first[:4] == (1, datetime(2026, 12, 31), 270, 0)
    assert last[:4] == (8, datetime(2033, 12, 31), 0, 2000)
    assert sheets["Reconciliation"][1:5] == [
        ("Valued", 2, 2000),
        ("Rejected", 1, 1000),
        ("Excluded: status = lapsed", 2, 2000),
        ("Read", 5, 5000),
    ]
    assert [row[2] for row in sheets["Rejected"][1:] + sheets["Excluded"][1:]] == [
        "003",
        "004",
        "005",
    ]
    assert "idle_sensitivity" in Results(desk.output).warnings
    assert sheets["Warnings"][1:] == [("None.",)]
    assert ("Run", "Interest", "flat 0% a year") in sheets["Basis"]


def test_one_table(desk, tmp_path):
    header, *rows = exported(desk.output, tmp_path / "rows.xlsx", "--table", "policies")["policies"]
    assert [(row[0], row[header.index("reserve")]) for row in rows] == [
        ("001", 160),
        (FORMULA, -50),
    ]
    cli("export", desk.output, "--table", "policies", "-o", tmp_path / "rows.csv")
    rows = csv.DictReader((tmp_path / "rows.csv").read_text("utf-8-sig").splitlines())
    assert [(row["policy_id"], float(row["reserve"])) for row in rows] == [
        ("001", 160),
        (f"'{FORMULA}", -50),
    ]


def test_past_the_rows_of_excel(desk, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 1)
    flags = "export", desk.output, "-o", tmp_path / "long.xlsx"
    assert "--table policies -o policies.csv" in cli(*flags, "--table", "policies", status=2).stderr
    assert not list(tmp_path.iterdir())
    assert "--table excluded -o excluded.csv" in cli(*flags).stderr
    assert "has 2 rows" in openpyxl.load_workbook(tmp_path / "long.xlsx")["Excluded"]["A3"].value


def test_a_result_of_the_first_release(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1/result", tmp_path / "result")
    (folder / "excluded.parquet").write_text("the user's own file")
    sheets, stored = exported(folder, tmp_path / "old.xlsx"), Results(folder)
    assert dict(sheets["Summary"])["Reserve"] == pytest.approx(
        stored.total["reserve"][0], rel=1e-15
    )
    assert not {"Booked", "Repricing", "Excluded"} & sheets.keys()
    assert ("Run", "Basis 'down'", "rates shifted by -1%") in sheets["Basis"]
    flags = "export", folder, "-o", tmp_path / "x.csv", "--table"
    assert "has no table 'excluded'" in cli(*flags, "excluded", status=2).stderr


def test_names_that_are_refused(desk, tmp_path):
    job = desk.folder / "job.toml"
    assert "--table" in cli("export", desk.output, "-o", tmp_path / "x.csv", status=2).stderr
    assert ".xlsx or .csv" in cli("export", desk.output, "-o", tmp_path / "x.pdf", status=2).stderr
    advice = "lifeval export results -o x.xlsx"
    assert advice in cli("run", job, "--output", tmp_path / "x.xlsx", status=2).stderr
    assert not list(tmp_path.iterdir())
    other = Desk(tmp_path)
    assert advice in other.refusal([policy()], output="x.xlsx")
    assert advice in cli("check", tmp_path / "job.toml", status=2).stderr
    shutil.copytree(desk.output, tmp_path / "x.xlsx")
    assert other.run([policy()], output="x.xlsx").manifest["rows_read"] == 1


def test_a_run_that_values_nothing(tmp_path):
    desk = Desk(tmp_path)
    desk.run([policy(status="lapsed")], exclude={"status": "lapsed"}, booked={})
    checked = cli("check", tmp_path / "job.toml").stdout
    assert "status = lapsed 1 1,000.00" in " ".join(checked.split()) and "unit decimal" in checked
    assert dict(exported(desk.output, tmp_path / "none.xlsx")["Summary"])["Booked reserve"] == 0
    assert "Closing 0 0" in " ".join(cli("compare", desk.output, desk.output).stdout.split())


def test_text_that_xml_forbids_or_that_looks_like_markup_stays_text(tmp_path):
    names = [
        "a\uffffb",
        "\ufffe",
        "c\x01",
        "_x0041_",
        "<r><t>bold</t></r>",
        "{=1}",
        "http://a",
        "last",
    ]
    desk = Desk(tmp_path)
    desk.run([policy(name) for name in names])
    _, *rows = exported(desk.output, tmp_path / "rows.xlsx", "--table", "policies")["policies"]
    assert [unescape(row[0]) for row in rows] == names
    page = openpyxl.load_workbook(tmp_path / "rows.xlsx").active
    assert (page.page_setup.orientation, page.print_title_rows) == ("landscape", "$1:$1")


def test_a_csv_for_indonesian_settings(tmp_path):
    desk = Desk(tmp_path)
    desk.run([policy("1.5;a", sum_assured=1234.5)])
    flags = "export", desk.output, "--table", "policies", "-o"
    cli(*flags, tmp_path / "rows.csv", "--decimal-comma")
    cli(*flags, tmp_path / "plain.csv")
    plain = pd.read_csv(tmp_path / "plain.csv")
    assert (plain["policy_id"][0], plain["sum_assured"][0]) == ("1.5;a", 1234.5)
    assert plain.equals(pd.read_csv(tmp_path / "rows.csv", sep=";", decimal=","))
    assert "needs none" in cli(*flags, tmp_path / "x.xlsx", "--decimal-comma", status=2).stderr
