"""Schedule tables in each of their forms. Nobody dies and money earns nothing, unless a test says
so, and a reserve is then a plain sum of cells."""

import hashlib
import io

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from support import cli, policy

PLAIN = {"mortality": {"law": "constant", "a": 0.0}, "rates": {"model": "flat", "rate": 0.0}}
LONG = "term,year,share\n2,1,0.1\n2,2,0.2\n3,1,0.01\n3,2,0.02\n3,3,0.04\n"
ROWS = [
    policy(n, product="p", term=term, duration_months=months, premium=0.0)
    for n, (term, months) in enumerate([(2, 0), (2, 13), (3, 0), (3, 25)])
]
RIGHT = [300, 200, 70, 40]


def paying(**table):
    table = {"file": "table.csv", "by": ["term"], **table}
    return {**PLAIN, "products": {"p": {"kind": "term", "survival_benefit": table}}}


def workbook(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(stream)
    return stream.getvalue()


CELLS = [(2, 1, 0.1), (2, 2, 0.2), (3, 1, 0.01), (3, 2, 0.02), (3, 3, 0.04)]
FORMS = {
    "long": ("csv", LONG, {}),
    "any order": ("csv", "share,year,term\n.04,3,3\n.2,2,2\n.01,1,3.0\n.1,1,2\n.02,2,3\n", {}),
    "across": ("csv", "term,1,2,3\n2,0.1,0.2,\n3,0.01,0.02,0.04\n", {}),
    "across, named": ("csv", "Term,Year 2,Year 1,Year 3\n2,0.2,0.1,\n3,0.02,0.01,0.04\n", {}),
    "from 0": (
        "csv",
        "term,t,share\n2,0,0.1\n2,1,0.2\n3,0,0.01\n3,1,0.02\n3,2,0.04\n",
        {"time_column": "t", "first": 0},
    ),
    "across, from 0": ("csv", "term,0,1,2\n2,0.1,0.2,\n3,0.01,0.02,0.04\n", {"first": 0}),
    "ultimate": ("csv", "term,1,2,Ultimate\n2,0.1,0.2,-\n3,0.01,0.02,0.04\n", {}),
    "3+": ("csv", "term,1,2,3+\n2,0.1,0.2,-\n3,0.01,0.02,0.04\n", {}),
    "keys across": ("csv", "Tahun,2,3\n1,0.1,0.01\n2,0.2,0.02\n3,-,0.04\n", {"across": "term"}),
    "per cent": ("csv", "term,1,2,3\n2,10,20,\n3,1,2,4\n", {"unit": "percent"}),
    "per mille": ("csv", "term,1,2,3\n2,100,200,\n3,10,20,40\n", {"unit": "per_mille"}),
    "signs": ("csv", "term,1,2,3\n2,10%,20%,\n3,1%,2%,4%\n", {}),
    "unit in the header": ("csv", "term,year,share (%)\n2,1,10\n2,2,20\n3,1,1\n3,2,2\n3,3,4\n", {}),
    "Indonesian": (
        "csv",
        "Tabel tahapan;;;\n\nMasa Asuransi;Tahun 1;Tahun 2;Tahun 3\n2;0,1;0,2;\n3;0,01;0,02;0,04\n",
        {},
    ),
    "one of two columns": (
        "csv",
        LONG.replace("\n", ",9\n").replace("e,9", "e,x"),
        {"column": "share"},
    ),
    "some rows": (
        "csv",
        "plan,term,1,2,3\nA,2,0.1,0.2,\nB,2,0.5,0.5,\nA,3,0.01,0.02,0.04\n",
        {"where": {"plan": "A"}},
    ),
    "workbook": ("xlsx", workbook([["Stages"], [], ["term", "year", "share"], *CELLS]), {}),
    "workbook across": (
        "xlsx",
        workbook([["term", 1, 2, 3], [2, 0.1, 0.2], [3, 0.01, 0.02, 0.04]]),
        {},
    ),
    "parquet": ("parquet", [{"term": n, "year": y, "share": s} for n, y, s in CELLS], {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(desk, form):
    suffix, content, settings = FORMS[form]
    desk.write(f"table.{suffix}", content)
    got = desk.value(ROWS, **paying(file=f"table.{suffix}", **settings))
    assert list(got["reserve"]) == pytest.approx(RIGHT)


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        (LONG + "2,2,0.3\n", {}, "row 7 repeats the keys of row 3"),
        (LONG, {"by": [], "column": "share"}, "tells them apart (term)"),
        (LONG.replace("2,1,0.1", "2,0,0.1"), {}, "The first year is 1"),
        (LONG.replace("0.2", "-0.2"), {}, "is not a multiple of the sum assured"),
        (LONG.replace("year", "month"), {}, "takes a table by year"),
        (LONG.replace("year", "duration"), {}, "has no column 'year'"),
        (LONG, {"by": ["issue_age"]}, "issue_age"),
        ("term,1,2+,3\n2,0.1,0.2,0.3\n", {}, "later times have their own"),
        ("term,0,1,2\n2,0.1,0.2,0.3\n", {}, "first = 0"),
        ("term,year,a,b\n2,1,0.1,0.2\n", {}, "Name the one with the values"),
    ],
)
def test_refusals(desk, content, settings, words):
    desk.write("table.csv", content)
    assert words in desk.refusal(ROWS, **paying(**settings))


def test_a_missing_cell_rejects_the_row_unless_it_has_a_value(desk):
    desk.write("table.csv", LONG.replace("3,2,0.02\n", ""))
    rows = [*ROWS, {**ROWS[0], "policy_id": 4, "term": 4}]
    results = desk.run(rows, status=3, **paying())
    assert list(results.policies["reserve"]) == pytest.approx(RIGHT[:2])
    cells = ["term = 3, year = 2", "term = 3, year = 2", "term = 4, year = 1"]
    for reason, cell in zip(results.rejected["reason"], cells, strict=True):
        assert f"table.csv has no survival benefit for {cell}" in reason
    got = desk.value(rows, **paying(missing=0.5))
    assert list(got["reserve"]) == pytest.approx([300, 200, 550, 40, 2000])


def test_nothing_repeats_after_the_last_year(desk):
    desk.write("table.csv", "year,share\n1,0.1\n2,0.2\n")
    results = desk.run(ROWS, status=3, **paying(by=[]))
    assert list(results.rejected["policy_id"]) == [2, 3]


def test_keys_are_as_lifeval_understood_them(desk):
    desk.write(
        "table.csv",
        "sex,issue_age,premium_term,Sales Channel,1\n"
        "Pria,40,1,Bank,0.1\nWanita,40,1,Bank,0.2\nPria,40,1,007,0.3\nPria,41,1,Bank,0.4\n",
    )
    desk.write(
        "book.csv",
        "policy_id,product,sex,birth_date,issue_date,term_months,sum_assured,premium,sales_channel\n"
        "1,p,M,1986-01-01,2026-06-30,12,1000,0,BANK\n2,p,female,1986-01-01,2026-06-30,12,1000,0,bank\n"
        "3,p,L,1986-01-01,2026-06-30,12,1000,0,007\n4,p,M,1985-01-01,2026-06-30,12,1000,0, bank\n",
    )
    keys = paying(by=["sex", "issue_age", "premium_term", "sales_channel"])
    results = desk.run(None, "--valuation-date", "2026-12-31", portfolio="book.csv", **keys)
    assert list(results.policies["reserve"]) == pytest.approx([100, 200, 300, 400])


@pytest.mark.parametrize("content", ["month,v\n1,0.9\n2,0.6\n3,0.3\n", "M1,M2,M3\n0.9,0.6,0.3\n"])
def test_an_exit_benefit_by_month(desk, content):
    desk.write("table.csv", content)
    lapse = {"rate": 0.12, "benefit": {"file": "table.csv"}}
    row = policy(product="p", term=..., term_months=3, duration=0, premium=0.0)
    got = desk.value(
        [row], products={"p": {"kind": "term", "decrements": {"lapse": lapse}}}, **PLAIN
    )
    assert got["reserve"][0] == pytest.approx(0.01 * (900 + 600 + 300))


def test_a_rate_in_per_cent_is_not_taken_as_a_decimal(desk):
    desk.write("table.csv", "year,rate\n1,15\n2,10\n3,5\n")
    product = {"kind": "term", "decrements": {"lapse": {"rate": {"file": "table.csv"}}}}
    assert 'unit = "percent"' in desk.refusal(ROWS, products={"p": product})


def test_a_table_is_fingerprinted_and_explained(desk):
    desk.write("table.csv", LONG)
    files = desk.run(ROWS, **paying()).manifest["inputs"]["assumptions"]
    (entry,) = (each for each in files if each["file"].endswith("table.csv"))
    assert entry["sha256"] == hashlib.sha256(LONG.encode()).hexdigest()
    (reading,) = entry["readings"]
    assert (reading["columns"], reading["unit"]) == (["term", "year", "share"], "decimal")
    assert reading["rates"] == {"row 2, year 1": 0.1, "row 4, year 1": 0.01, "row 6, year 3": 0.04}
    assert "table.csv" in cli("explain", desk.folder / "job.toml", 2).stdout.replace("\n", "")


def test_a_million_cells(desk):
    age, term, scheme, year = np.indices((50, 20, 50, 20)).reshape(4, -1) + 1
    share = (age + 100 * term + 10_000 * scheme) * year / 1e8
    columns = {"issue_age": age, "term": term, "scheme": scheme, "year": year, "share": share}
    desk.write("table.parquet", pa.table(columns))
    cases = [(1, 1, 1), (50, 20, 50), (37, 11, 23)]
    rows = [
        policy(x, product="p", issue_age=x, term=n, scheme=s, duration=0, premium=0.0)
        for x, n, s in cases
    ]
    got = desk.value(rows, **paying(file="table.parquet", by=["issue_age", "term", "scheme"]))
    expected = [(x + 100 * n + 10_000 * s) * n * (n + 1) / 2 / 1e5 for x, n, s in cases]
    assert list(got["reserve"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("term,1,2,3\n2,0.1,,\n3,0.01,0.02,\n", {"repeat_last": True}),
        ("term,1,2+\n2,0.1,0.1\n3,0.01,0.02\n", {}),
        ("term,year,share\n2,1+,0.1\n3,1,0.01\n3,Ultimate,0.02\n", {}),
    ],
)
def test_each_keys_last_year_repeats(desk, table, keys):
    desk.write("table.csv", table)
    assert list(desk.value(ROWS, **paying(**keys))["reserve"]) == pytest.approx([200, 100, 50, 20])


def test_a_key_column_that_by_leaves_out_is_named(desk):
    desk.write("table.csv", "term,sex,1,2\n2,F,0.1,0.2\n")
    assert 'any sex. Add "sex" to by' in desk.run(ROWS[:1], **paying()).warnings
    assert desk.run(ROWS[:1], **paying(where={"sex": "F"})).warnings == ""


@pytest.mark.parametrize(
    "text", ["term,year,v\n2,0,0\n2,1,0.1\n", "term,0,1\n2,0,0.1\n", "term,duration,v\n2,0,0\n"]
)
def test_the_day_of_issue_is_not_advised_as_the_first_year(desk, text):
    desk.write("table.csv", text)
    assert "Where 0 is the day of issue" in desk.refusal(ROWS[:1], **paying())
