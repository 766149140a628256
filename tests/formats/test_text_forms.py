"""CSV, XLSX and Prophet files as people save them."""

import calendar
import csv
import gzip
import io
import tempfile
from datetime import date, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SHARED, Desk, cli, needs_shared, policy

from lifeval import limits
from lifeval.analysis.check import Findings, batches, surveyed
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.inputs.portfolio.fields import Fields
from lifeval.inputs.portfolio.rejections import Rejections
from lifeval.job.layout import layout_of
from lifeval.job.load import load_job
from lifeval.mortality.assumption import FEMALE, MALE

KEYS = {"valuation_date": date(2026, 12, 31)}
HEADER = "policy_id;product;sex;issue_age;term;issue_date;sum_assured\n"
ENGLISH = calendar.month_name[1:]
INDONESIAN = ["Januari", "Februari", "Maret", "April", "Mei", "Juni", "Juli", "Agustus"]
INDONESIAN += ["September", "Oktober", "November", "Desember"]
DATES = [
    date.isoformat,
    lambda day: f"{day:%d/%m/%Y}",
    lambda day: f"{day.day}.{day.month}.{day.year} 14:30",
    lambda day: f"{day:%m/%d/%Y}",
    lambda day: f"{day:%Y%m%d}",
    lambda day: f"{day.day:02d}{ENGLISH[day.month - 1][:3]}{day.year}:00:00:00",
    lambda day: f"{day}-00.00.00.000000",
    lambda day: f"{day}T00:00:00+07:00",
    lambda day: f"{day.day} {INDONESIAN[day.month - 1]} {day.year}",
    lambda day: f"{day.day}-{INDONESIAN[day.month - 1][:3].upper()}-{day.year}",
    lambda day: f"{ENGLISH[day.month - 1]} {day.day}, {day.year}",
    lambda day: str((day - date(1899, 12, 30)).days),
]
SWAP = str.maketrans(",.", ".,")
AMOUNTS = [
    repr,
    lambda x: f"{x:,.2f}",
    lambda x: f"{x:.2f}".translate(SWAP),
    lambda x: f"Rp {x:,.2f}".translate(SWAP),
    lambda x: f"IDR\u00a0{x:,.2f}",
    lambda x: f"{x:,.2f}".replace(",", " ").translate(SWAP),
]
layouts = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "xlsx", "gzip"]
        ),
        "delimiter": st.sampled_from(",;\t|"),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "case": st.sampled_from(
            [str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "]
        ),
        "title": st.sampled_from(
            [[], [["Laporan, per 31 Desember"], []], [["Source", "café"], ["", ""]]]
        ),
        "blanks": st.booleans(),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
)


def saved(desk, header, rows, layout):
    rows = [*layout["title"], [layout["case"](name) for name in header], *rows]
    if layout["blanks"]:
        rows = [[*row, "", ""] for row in [*rows[:-1], [], rows[-1], [], []]]
    if layout["encoding"] == "xlsx":
        return workbook(desk, "file.xlsx", Data=rows)
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=layout["delimiter"],
        lineterminator=layout["ending"],
        quoting=layout["quoting"],
    ).writerows(rows)
    if layout["encoding"] == "gzip":
        return desk.write("file.csv.gz", gzip.compress(text.getvalue().encode()))
    return desk.write("file.csv", text.getvalue().encode(layout["encoding"]))


def workbook(desk, name, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(desk.folder / name)
    return desk.folder / name


@settings(max_examples=150)
@given(
    layouts,
    st.sampled_from(DATES),
    st.sampled_from(AMOUNTS),
    st.lists(
        st.tuples(
            st.text('01aé,;" ', min_size=1).map(lambda text: f"0{text}1"),
            st.dates(date(1950, 1, 1), date(2026, 1, 1)),
            st.integers(0, 10**14),
        ),
        max_size=6,
    ),
)
def test_random_portfolios_read_back_equal(layout, write_date, write_amount, rows):
    rows = [*rows, ("last", date(2020, 1, 25), 150_000_050)]
    cells = [
        [name, "term", "M", "40", "10", write_date(day), write_amount(cents / 100)]
        for name, day, cents in rows
    ]
    with tempfile.TemporaryDirectory() as folder:
        desk, findings = Desk(Path(folder)), Findings()
        job = load_job(
            desk.job(portfolio=saved(desk, HEADER.strip().split(";"), cells, layout).name, **KEYS)
        )
        with surveyed(job, findings) as surveys:
            assert findings.errors == []
            (batch,) = batches(surveys)
    fields = Fields(batch, layout_of(job), Rejections(batch))
    days = [date(1970, 1, 1) + timedelta(int(day)) for day in fields.stored("issue_date").values]
    got = zip(
        fields.key("policy_id", pa.string()).to_pylist(),
        days,
        fields.amount("sum_assured"),
        strict=True,
    )
    assert list(got) == [(name, day, cents / 100) for name, day, cents in rows]


@settings(max_examples=100)
@given(
    layouts,
    st.sampled_from([("age", "male", "female"), ("usia", "pria", "wanita"), ("x", "qx_L", "qx_P")]),
    st.sampled_from(
        [
            repr,
            lambda q: f"{q:.6f}".translate(SWAP),
            lambda q: f"{100 * q:.4f} %",
            lambda q: f"{q:.6E}",
            float,
        ]
    ),
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 10**6)), min_size=1, max_size=8),
)
def test_random_tables_read_back_equal(layout, header, write, rates):
    cells = [
        [20 + n, write(male / 1e6), write(female / 1e6)] for n, (male, female) in enumerate(rates)
    ]
    with tempfile.TemporaryDirectory() as folder:
        tables = Library().tables(
            str(saved(Desk(Path(folder)), header, cells, layout)), ReadOptions()
        )
    for sex, expected in zip((MALE, FEMALE), zip(*rates, strict=True), strict=True):
        assert list(tables[sex].rates[20, : len(rates)] * 1e6) == pytest.approx(expected, rel=1e-14)


def extract(desk, *cells):
    desk.write(
        "book.csv",
        HEADER + "".join(f"{n};endowment;M;40;10;{one}\n" for n, one in enumerate(cells)),
    )
    return {"portfolio": "book.csv", **KEYS}


def assert_reads(desk, results, issued, amount):
    clean = desk.value([policy("0", duration=..., issue_date=issued, sum_assured=amount)], **KEYS)
    pd.testing.assert_frame_equal(results.policies[:1], clean)


@pytest.mark.parametrize(
    ("cells", "words", "setting", "issued", "amount"),
    [
        (["2020-04-03;1.500"], "'1.500' is ambiguous", {"decimal": ","}, date(2020, 4, 3), 1500),
        (
            ["2020-04-03;1.500"],
            'decimal = "," in [format]',
            {"columns": {"Sum Assured": {"decimal": "."}}},
            date(2020, 4, 3),
            1.5,
        ),
        (
            ["03/04/2020;5"],
            "'03/04/2020' is ambiguous",
            {"date_order": "day_first"},
            date(2020, 4, 3),
            5,
        ),
        (["03/04/2020;5"], "date_order", {"date_order": "month_first"}, date(2020, 3, 4), 5),
        (["3-Apr-20;5"], "two-digit year", {"earliest_year": 1940}, date(2020, 4, 3), 5),
    ],
)
def test_what_cannot_be_decided_asks_for_its_setting(desk, cells, words, setting, issued, amount):
    keys = extract(desk, *cells)
    message = desk.refusal(**keys)
    assert "book.csv, column" in message and words in message
    assert_reads(desk, desk.run(format=setting, **keys), issued, amount)


@pytest.mark.parametrize(
    "cells", [["2020-01-01;1,5", "2020-01-01;2.5"], ["13/01/2020;1", "01/13/2020;1"]]
)
def test_a_column_that_mixes_formats_is_an_error(desk, cells):
    assert "mixes" in desk.refusal(**extract(desk, *cells))


def test_the_last_row_of_a_large_file_can_settle_the_first(desk):
    results = desk.run(**extract(desk, *["03/04/2020;1.500"] * 80_000, "13/04/2020;1.500.000"))
    assert_reads(desk, results, date(2020, 4, 3), 1500)
    assert results.manifest["rows_valued"] == 80_001


def test_bad_cells_and_rows_are_rejected_with_their_line(desk):
    cells = [
        "2020-01-01;5",
        "2020-02-30;5",
        "2020-01-01;five",
        "2020-01-01;(5)",
        "2020-01-01;5;6",
        "2020-01-01",
    ]
    results = desk.run(status=3, **extract(desk, *cells))
    assert list(results.rejected["row"]) == [3, 4, 5, 6, 7]
    for reason, words in zip(
        results.rejected["reason"],
        ["not a date", "not a number", "negative", "8 cells", "missing"],
        strict=True,
    ):
        assert words in reason
    assert "fewer cells than the header" in results.warnings


def test_an_unclosed_quote_does_not_swallow_rows(desk):
    assert "line 2: the quotes" in desk.refusal(**extract(desk, '2020-01-01;"5', "2020-01-01;5"))


def test_code_pages(desk):
    desk.write("book.csv", (HEADER + "Łódź;term;M;40;10;2020-01-01;5").encode("cp1250"))
    assert "read as Windows-1252" in desk.run(portfolio="book.csv", **KEYS).warnings
    assert (
        desk.run(portfolio="book.csv", format={"encoding": "cp1250"}, **KEYS).policies["policy_id"][
            0
        ]
        == "Łódź"
    )


def test_workbooks(desk):
    header, row = HEADER.strip().split(";"), [0, "endowment", "M", 40, 10, date(2020, 4, 3), 1.125]
    mixed = [1, *row[1:5], "25/04/2020", "Rp 1.500,50"]
    workbook(desk, "b.xlsx", Notes=[["Prepared for the valuation"]], Polis=[header, row, mixed])
    results = desk.run(portfolio="b.xlsx", **KEYS)
    assert_reads(desk, results, date(2020, 4, 3), 1.125)
    assert results.total["sum_assured"][0] == 1501.625
    workbook(desk, "b.xlsx", November=[header, mixed], Desember=[header, row])
    assert 'sheet = "November" in [format]' in desk.refusal(portfolio="b.xlsx", **KEYS)
    assert_reads(
        desk,
        desk.run(portfolio="b.xlsx", format={"sheet": "desember"}, **KEYS),
        date(2020, 4, 3),
        1.125,
    )


def test_spreadsheet_errors_and_unsolved_formulas_are_not_empty_cells(desk):
    header, row = [*policy(), "premium"], list(policy().values())
    workbook(desk, "b.xlsx", Data=[header, [*row, "=G2/10"]])
    assert "cell H2: the formula has no saved result" in desk.refusal(portfolio="b.xlsx")
    workbook(desk, "b.xlsx", Data=[header, [*row, "#N/A"]])
    assert "'#N/A' is not a number" in desk.run(portfolio="b.xlsx", status=3).rejected["reason"][0]


def test_workbooks_that_cannot_be_read(desk, monkeypatch):
    path = workbook(desk, "b.xlsx", Data=[list(policy()), list(policy().values())])
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    assert "above the limit" in cli("check", desk.job(portfolio="b.xlsx"), status=2).stderr
    path.write_bytes(path.read_bytes()[:500])
    assert "not a whole XLSX" in desk.refusal(portfolio="b.xlsx")
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(99))
    assert "old .xls" in desk.refusal(portfolio="b.xlsx")


def test_prophet_files(desk):
    text = (
        "OUTPUT_FORMAT, MPF\nNUMLINES, 1\n"
        "!,SPCODE,POL_NUMBER,AGE_AT_ENTRY,SEX,DURATIONIF_M,POL_TERM_Y,PREM_PAYBL_M,SUM_ASSURED\n"
        '*,1,"007",40,0,36,10,60,1.500\n##END##\n'
    )
    desk.write("C_END.PRO", text)
    keys = {
        "portfolio": "C_END.PRO",
        "defaults": {"product": "endowment"},
        "sexes": {"0": "M", "1": "F"},
    }
    pd.testing.assert_frame_equal(
        desk.run(**keys).policies, desk.value([policy("007", premium_term=5, sum_assured=1.5)])
    )
    desk.write("C_END.PRO", text.replace("NUMLINES, 1", "NUMLINES, 2"))
    assert "may be truncated" in desk.refusal(**keys)
    for old, new in (("!,", "!1,"), ("!,", '"!",'), (",", ";")):
        desk.write("C_END.PRO", text.replace("NUMLINES, 1", "NUMLINES, 2").replace(old, new))
        assert "may be truncated" in desk.refusal(**keys)
    desk.write("C_END.PRO", text + text)
    assert desk.run(**keys).manifest["rows_valued"] == 2
    desk.write("C_END.PRO", text + text.replace("AGE_AT_ENTRY,SEX", "SEX,AGE_AT_ENTRY"))
    assert "line 8 is a second header" in desk.refusal(**keys)


@needs_shared
def test_the_prophet_file_as_saved(desk):
    results = desk.run(
        portfolio=str(SHARED / "as-saved/prophet.rpt"),
        plans={"XYZ123": "endowment", "ABC1": "term"},
    )
    clean = policy(
        "B1234567",
        product="term",
        issue_age=30,
        term=70,
        duration=2,
        premium_term=20,
        premium_frequency=12,
        premium=972.6,
        sum_assured=250000.5,
    )
    assert list(results.policies["policy_id"]) == ["B1198777", "B1234567", "B1198778"]
    assert results.policies["reserve"][1] == desk.value([clean])["reserve"][0]


def test_cells_shown_as_per_cent_are_not_divided_again(desk):
    path = workbook(
        desk, "t.xlsx", Table=[["age", "q (%)"], [40, 0.25], [41, 30], [42, 35], [43, 1]]
    )
    book = openpyxl.load_workbook(path)
    for cell, shown in {"B2": "0.0%", "B3": '0"%"', "B5": "0%"}.items():
        book["Table"][cell].number_format = shown
    book.save(path)
    (table,) = Library().tables(str(path), ReadOptions()).values()
    assert list(table.rates[40, :4]) == [0.25, 0.3, 0.35, 1]


def test_six_digit_dates_are_not_excel_days(desk):
    assert "not a date" in desk.run(status=3, **extract(desk, "010320;5")).rejected["reason"][0]


@pytest.mark.parametrize("time", ["T17:00:00Z", " 17:00:00 UTC", " 17:00:00.000 +0000", " 17:00"])
def test_utc_times_in_text(desk, time):
    keys = extract(desk, f"2020-03-31{time};5")
    assert "timezone" in desk.run(**keys).warnings
    assert_reads(desk, desk.run(format={"timezone": "Asia/Jakarta"}, **keys), date(2020, 4, 1), 5)


def test_words_for_an_empty_cell(desk):
    desk.write(
        "b.csv",
        f"{HEADER.strip()};premium\n0;endowment;M;40;10;2020-04-03;5;NULL\n1;term;M;40;10;2020-04-03;5;-\n",
    )
    results = desk.run(portfolio="b.csv", status=3, **KEYS)
    assert_reads(desk, results, date(2020, 4, 3), 5)
    assert "empty in [format]" in results.rejected["reason"][0]
    desk.run(portfolio="b.csv", format={"empty": ["null", "-"]}, **KEYS)


def test_rows_above_a_second_header_are_not_lost(desk):
    row = "{};term;M;40;10;2020-04-03;5;x\n"
    blocks = [
        HEADER.strip() + ";note\n",
        row.format(1),
        HEADER.strip() + ";premium\n",
        row.format(2),
    ]
    desk.write("b.csv", "".join(blocks))
    assert "line 3 is a second header" in desk.refusal(portfolio="b.csv", **KEYS)
    desk.write("b.csv", "".join([*blocks[:2], blocks[0], blocks[3]]))
    assert list(desk.run(portfolio="b.csv", status=3, **KEYS).policies["policy_id"]) == ["1", "2"]
    desk.write("b.csv", "".join([blocks[1], blocks[0], blocks[3]]))
    assert "line 1 looks like data" in desk.run(portfolio="b.csv", **KEYS).warnings
