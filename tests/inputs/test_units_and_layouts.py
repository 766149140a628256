"""Units that headers and titles state, headers of two rows, and merged or hidden cells."""

from datetime import date

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from support import policy

from lifeval import InputError
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.inputs.rates.curve_files import read_curve
from lifeval.inputs.rates.history_files import read_history
from lifeval.inputs.rates.scenario_files import read_scenarios
from lifeval.mortality.assumption import FEMALE, MALE, NO_SEX
from lifeval.storage.places import locate

TODAY = date(2026, 12, 31)
NAMES = list(policy())[:-1]
CELLS = list(policy().values())[:-1]


def workbook(desk, rows, merged=(), shown=None, others=None, hidden=None):
    book = openpyxl.Workbook()
    for title, own in {"Data": rows, **(others or {})}.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == hidden else "visible"
        for row in own:
            sheet.append(row)
    for area in merged:
        book["Data"].merge_cells(area)
    for cell, form in (shown or {}).items():
        book["Data"][cell].number_format = form
    book.save(desk.folder / "file.xlsx")
    return str(desk.folder / "file.xlsx")


def rates_at_40(path, **options):
    tables = Library().tables(str(path), ReadOptions("mortality", **options))
    return {sex: table.rates[40, 0] for sex, table in tables.items()}


def assert_values(desk, results, rows):
    pd.testing.assert_frame_equal(results.policies, desk.value(rows))


@pytest.mark.parametrize(
    ("header", "rate"),
    [
        *((one, 0.5) for one in ("qx (100% TMI IV)", "TMI 2019 100 %", "qx 75%", "CSO 1980")),
        *((one, 0.005) for one in ("qx (%)", "q_pct", "TMI 2019 %", "qx (dalam persen)")),
        *((f"qx ({one})", 0.0005) for one in ("per 1.000", "0/00", "%o", "permil", "per seribu")),
        ("qx per 100,000", 0.000005),
        ("qx\n(tahun),(‰)", 0.0005),
    ],
)
def test_the_unit_in_a_tables_header(desk, header, rate):
    header = f'"{header}"' if "100,000" in header else header
    assert rates_at_40(desk.write("t.csv", f"usia,{header}\n40,0.5\n")) == {NO_SEX: rate}


@pytest.mark.parametrize(
    "header",
    [
        "usia,Pria (per 1.000),Wanita (per 1.000)",
        "x,qx (‰),qy (‰)",
        "usia,P (‰),W (‰)",
        "usia,qx (‰),\n,Pria,Wanita",
        "usia,Laki-laki,Perempuan\n(tahun),per 1.000,per 1.000",
        "usia,Pria (‰),Wanita (‰)\n(1),(2),(3)",
    ],
)
def test_a_unit_does_not_hide_the_sex(desk, header):
    path = desk.write("t.csv", f"{header}\n40,2,1\nSumber:,contoh,\n")
    assert rates_at_40(path) == {MALE: 0.002, FEMALE: 0.001}


def test_a_unit_in_a_title_is_asked_about(desk):
    path = desk.write("t.csv", "Tarif kecelakaan (per 1000)\n\nusia,qx\n40,0.5\n")
    with pytest.raises(InputError, match=r'kecelakaan .* unit = "per_mille"'):
        rates_at_40(path)
    assert rates_at_40(path, unit="per_mille") == {NO_SEX: 0.0005}
    for text in ("100% TMI at 5 %, radix 1000\nusia,qx\n40,0.5\n", "In %\nusia,qx\n40,50%\n"):
        assert rates_at_40(desk.write("t.csv", text)) == {NO_SEX: 0.5}


@pytest.mark.parametrize(("form", "rate"), [('0.00"‰"', 0.0005), ('0.00"%"', 0.005), ("0%", 0.5)])
def test_a_unit_in_a_cells_format(desk, form, rate):
    path = workbook(desk, [["usia", "qx"], [40, 0.5]], shown={"B2": form})
    assert rates_at_40(path) == {NO_SEX: rate}


def test_levels_that_suggest_another_unit(desk):
    for name, header, rate in (("high", "q", 0.4), ("low", "q (%)", 0.001)):
        desk.write(f"{name}.csv", f"age,{header}\n" + "".join(f"{a},{rate}\n" for a in range(100)))
    products = {"endowment": {"decrements": {"accident": {"table": "high.csv"}}}}
    warnings = desk.run([policy()], mortality={"table": "low.csv"}, products=products).warnings
    assert "high.csv: most rates at ages 20 to 49 are above 25%" in warnings
    assert "low.csv: most rates at ages 20 to 49 are under 0.003%" in warnings


@pytest.mark.parametrize(
    ("text", "years"),
    [
        *((f"{one},rate\n6,0.05\n", 0.5) for one in ("Tenor (bln)", "Tenor (M)", "Term (mths)")),
        ("tenor,rate\nO/N,0.05\n", 1 / 365),
        ("tenor,rate\n26W,0.05\n", 0.5),
        ("tenor,Spot + 0.5% ILP\n6,0.05\n", 6),
    ],
)
def test_the_units_of_a_curve(desk, text, years):
    warnings = []
    tenors, rates = read_curve(locate(str(desk.write("c.csv", text))), ReadOptions(), warnings)
    assert (list(tenors), list(rates), warnings) == ([years], [0.05], [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Tenor dalam bulan\ntenor,rate\n6,0.05\n", "rename 'tenor' to tenor_years"),
        ("tenor,Yield,Zero Coupon\n6,0.05,0.06\n", 'column = "Zero Coupon"'),
        ("tenor,Faktor Diskonto\n6,0.7\n", "does not hold annual effective spot"),
    ],
)
def test_curves_that_cannot_be_decided(desk, text, words):
    desk.write("c.csv", text)
    assert words in desk.refusal([policy()], rates={"model": "curve", "file": "c.csv"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tenor,rate\n3,0.05\n24,0.05\n120,0.05\n", "look like months"),
        ("tenor,Yield (%)\n1,0.0605\n", "under 0.25%"),
    ],
)
def test_doubtful_curves(desk, text, words):
    warnings = []
    read_curve(locate(str(desk.write("c.csv", text))), ReadOptions(), warnings)
    assert words in warnings[0]


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (lambda year: 1.06**-year, None),
        (lambda year: 1, None),
        (lambda year: 1.06 ** min(0, 2 - year), None),
        (lambda year: 1 / 1.06, "hardly fall"),
        (lambda year: 1.06**year, "or rise"),
        (lambda year: 1.06 ** (1 - year), "count time from 0"),
    ],
)
def test_other_things_called_discount_factors(desk, factor, words):
    text = "scenario,year,discount\n" + "".join(f"1,{y},{factor(y)}\n" for y in range(1, 11))
    warnings = []
    read_scenarios(locate(str(desk.write("s.csv", text))), ReadOptions(), 120, warnings)
    assert [words in one for one in warnings] == [True] if words else warnings == []


@pytest.mark.parametrize("month", ["200702", "2007M02"])
def test_months_in_a_history(desk, month):
    place = locate(str(desk.write("h.csv", f"periode,rate\n{month},0.05\n")))
    days = read_history(place, ReadOptions(), []).days
    assert list(days) == [(date(2007, 2, 1) - date(1970, 1, 1)).days]


@pytest.mark.parametrize(
    ("top", "amounts", "scale"),
    [
        ([["(dalam juta Rupiah)"], [*NAMES, "sum_assured", "premium"]], [2, 0.125], [1e6, 1e6]),
        ([[*NAMES, "Sum Assured (Rp '000)", "premium"]], [2000, 125_000], [1000, None]),
        ([[*NAMES, "sum_assured", "premium"], [*[None] * 7, "(Rp ribu)"]], [2e6, 125], [None, 1e3]),
    ],
)
def test_amounts_in_thousands_or_millions_need_a_scale(desk, top, amounts, scale):
    path = workbook(desk, [*top, [*CELLS, *amounts]])
    scale = {
        name: int(one) for name, one in zip(["sum_assured", "premium"], scale, strict=True) if one
    }
    setting = ", ".join(f"{name} = {one}" for name, one in scale.items())
    assert f"scale = {{ {setting} }} in [format]" in desk.refusal(portfolio=path)
    results = desk.run(portfolio=path, format={"scale": scale})
    assert_values(desk, results, [policy(sum_assured=2e6, premium=125_000.0)])


@pytest.mark.parametrize("unit", ["Rp000", "Rp.000", "dalam 000", "'000", "IDR thousand", "RpRibu"])
def test_no_scaled_header_is_matched_as_it_is(desk, unit):
    rows = [policy(**{f"Premium ({unit})": 5})]
    assert "scale = { premium = 1000 }" in desk.refusal(rows)


def test_monthly_premiums_and_ratings_in_per_cent(desk):
    rows = [policy(**{"Premi Bulanan": 10, "Rating": 150}), policy("P2")]
    keys = {
        "columns": {"premium": "Premi Bulanan", "mortality_multiplier": "Rating"},
        "defaults": {"mortality_multiplier": 2},
    }
    assert "scale = { premium = 12 }" in desk.refusal(rows, **keys)
    results = desk.run(format={"scale": {"premium": 12, "mortality_multiplier": 0.01}}, **keys)
    clean = [policy(premium=120, mortality_multiplier=1.5), policy("P2", mortality_multiplier=2)]
    assert_values(desk, results, clean)


def test_a_harmless_unit_does_not_hide_a_column(desk):
    header = [*NAMES, "UP (Rp)", "Annual Premium (IDR)", "Masa Pembayaran Premi (Tahun)"]
    path = workbook(
        desk, [["Polis dari Rp 1.000.000 sampai Rp 100 juta"], header, [*CELLS, 1000, 90, 5]]
    )
    results = desk.run(portfolio=path, columns={"sum_assured": "UP"})
    assert_values(desk, results, [policy(premium=90, premium_term=5)])
    assert results.warnings == ""


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("Masa Pembayaran Premi (Bulan)", "If it is premium_term"),
        ("Masa Bayar Premi", "If it is premium_term"),
        ("Premium (years)", "in [columns]"),
        ("Cara Bayar", "If it is premium_frequency"),
        ("NO_POLS_IF", "If it is count"),
    ],
)
def test_an_unused_column_that_may_matter(desk, header, words):
    results = desk.run([policy(**{header: 2})])
    assert_values(desk, results, [policy()])
    assert f"'{header}' was not used" in results.warnings and words in results.warnings


def test_merged_headers(desk):
    rows = [["Usia", "qx"], [None, "Pria", "Wanita"], [40, 0.2, 0.1]]
    assert rates_at_40(workbook(desk, rows, ["A1:A2", "B1:C1"])) == {MALE: 0.2, FEMALE: 0.1}
    rows = [[*policy(), "Premium"], [*[None] * 7, "Term", "Frequency"], [*CELLS, 1000, 5, 12]]
    path = workbook(desk, rows, ["H1:I1", *(f"{one}1:{one}2" for one in "ABCDEFG")])
    assert_values(desk, desk.run(portfolio=path), [policy(premium_term=5, premium_frequency=12)])


def test_a_cell_merged_over_several_policies_serves_each(desk):
    second = ["P2", None, *CELLS[2:], 1000]
    path = workbook(
        desk, [[*policy(), "premium_term"], [*CELLS, 1000, 5], second, []], ["B2:B4", "H2:H4"]
    )
    results = desk.run(portfolio=path)
    assert_values(desk, results, [policy(premium_term=5), policy("P2", premium_term=5)])
    assert "merged over several rows, first in H2:H4" in results.warnings


def test_no_sheet_is_chosen_or_left_out_unnoticed(desk):
    old = {"Lama": [["Usia", "Pria", "Wanita"], [40, 0.2, 0.1]]}
    with pytest.raises(InputError, match='sheet = "Data"'):
        rates_at_40(workbook(desk, [["Usia", "TMI IV"], [40, 0.3]], others=old, hidden="Lama"))
    row = list(policy().values())
    path = workbook(desk, [list(policy()), row], others={"More": [row]})
    assert "though 'More' has rows as wide" in desk.run(portfolio=path).warnings
    assert desk.run(portfolio=path, format={"sheet": "Data"}).warnings == ""


@pytest.mark.parametrize(
    ("issued", "insured", "words"),
    [
        ([date(2020, 3, 4), "25/07/2019"], [5, 5], "swapped their day and month"),
        ([date(2020, 3, 14), "25/07/2019"], [5, 5], None),
        ([date(2020, 3, 4)] * 2, [750, "12.000.000"], "check the small amounts"),
        ([date(2020, 3, 4)] * 2, [750_000, "12.000.000"], None),
        ([22_008, 22_009], [5, 5], "SAS"),
        ([date(1960, 4, 2), 43_924], [5, 5], None),
    ],
)
def test_columns_that_another_program_converted(desk, issued, insured, words):
    rows = [
        [n, "whole_life", "M", 20, *pair]
        for n, pair in enumerate(zip(issued, insured, strict=True))
    ]
    path = workbook(desk, [[*NAMES[:4], "issue_date", "sum_assured"], *rows])
    warnings = desk.run(portfolio=path, valuation_date=TODAY).warnings
    assert words in warnings if words else warnings == ""


def test_day_numbers_in_a_workbook_that_counts_from_1904(desk):
    def saved(*rows):
        book = openpyxl.Workbook()
        book.epoch = CALENDAR_MAC_1904
        for row in rows:
            book.active.append(row)
        book.save(desk.folder / "mac.xlsx")
        return str(desk.folder / "mac.xlsx")

    def book(issued):
        row = policy(duration=..., issue_date=issued)
        return {"portfolio": saved(list(row), list(row.values())), "valuation_date": TODAY}

    assert "'43924' is a day number in a workbook" in desk.refusal(**book(43_924))
    with pytest.raises(InputError, match="column 'date': '43924' is a day number"):
        read_history(locate(saved(["date", "rate"], [43_924, 0.05])), ReadOptions("rates"), [])
    for issued in (date(2020, 4, 3), 20200403):
        assert_values(desk, desk.run(**book(issued)), [policy(duration=..., duration_months=81)])


@pytest.mark.parametrize(
    ("ids", "example"),
    [
        (["3.20101E+15", "P2"], "3.20101E+15"),
        (["3,20101E+15", "3201014403900001"], "3,20101E+15"),
        (["3201014403900000", "3201015208850010"], "3201014403900000"),
        (["3201014403900000", "3201015208850011"], None),
        (["320101440390000", "12E345"], None),
    ],
)
def test_long_ids_that_a_spreadsheet_rounded(desk, ids, example):
    rows = [list(policy()), *(policy(one).values() for one in ids)]
    desk.write("book.csv", "".join(";".join(map(str, row)) + "\n" for row in rows))
    results = desk.run(portfolio="book.csv")
    assert list(results.policies["policy_id"]) == ids
    assert f"ids such as '{example}'" in results.warnings if example else results.warnings == ""


def test_a_long_numeric_id_keeps_the_digits_that_the_sheet_shows(desk):
    path = workbook(desk, [list(policy()), list(policy(1.23456789012345e19).values())])
    results = desk.run(portfolio=path)
    assert list(results.policies["policy_id"]) == ["12345678901234500000"]
    assert "rounded away" in results.warnings
