"""The Indonesian headers, and the jobs that ran before lifeval knew them."""

import warnings
from datetime import date

import pandas as pd
import pytest
from support import cli_json, policy, table_of

import lifeval

DAILY = {"valuation_date": date(2026, 12, 31), "time_in_force": "daily"}
LOAN = {"products": {"KPR": {"kind": "term", "death_benefit": {"loan": "annuity"}}}}
ROW = {
    "policy_id": "0012",
    "product": "KPR",
    "sex": "P",
    "birth_date": date(1985, 2, 14),
    "issue_date": date(2020, 3, 17),
    "maturity_date": date(2035, 9, 17),
    "sum_assured": 1000.0,
    "premium_frequency": "Bulanan",
    "premium_term_months": 100,
    "instalment": 0.4,
    "loan_rate": 0.09,
}


@pytest.mark.parametrize(
    "headers",
    [
        "NO_POLIS,KODE_PRODUK,JENIS_KELAMIN,TGL_LAHIR,TGL_MULAI,TGL_JATUH_TEMPO,UP,CARA_BAYAR,"
        "MASA_BAYAR_BULAN,PREMI_PER_BAYAR,BUNGA_KREDIT",
        "Nomor Polis,Kode Plan,Jenis Kelamin,Tanggal Lahir,Tanggal Efektif,Tanggal Berakhir,"
        "UP (Rp),Frekuensi Bayar,Masa Bayar (bulan),Premi Angsuran,Suku Bunga Pinjaman",
    ],
)
def test_indonesian_headers_mean_what_the_english_ones_do(desk, headers):
    row = dict(zip(headers.split(","), ROW.values(), strict=True))
    results = desk.run([row], **LOAN, **DAILY)
    assert (results.manifest["unused_columns"], results.warnings) == ([], "")
    assert results.policies["contract_premium"][0] == pytest.approx(12 * 0.4)
    pd.testing.assert_frame_equal(results.policies, desk.value([ROW], **LOAN, **DAILY))


@pytest.mark.parametrize(
    ("more", "keys", "named"),
    [
        ({"KODE_PRODUK": "DW01", "NOPOLIS": "x", "UP": "lihat lampiran"}, {}, None),
        ({"TGL_MULAI": date(2026, 1, 15), "TGL_LAHIR": "tidak ada"}, {}, None),
        ({"TGL_JATUH_TEMPO": "setiap tanggal 5"}, {}, None),
        ({"TGL_AKHIR": "03/04/2030", "TENOR_BULAN": "1.200"}, {}, None),
        ({"BUNGA_KREDIT": "mengambang", "MASA_TUNDA_BULAN": "-"}, {}, None),
        ({"CARA_BAYAR": "Transfer", "mode": 1}, {"columns": {"premium_frequency": "mode"}}, None),
        ({"CARA_BAYAR": "Transfer"}, {"defaults": {"premium_frequency": 1}}, "CARA_BAYAR"),
        ({"CARA_BAYAR": "Transfer"}, {}, "CARA_BAYAR"),
        ({"CARA_BAYAR": 12}, {}, "CARA_BAYAR"),
        ({"MASA_BAYAR_PREMI": 2}, {}, "MASA_BAYAR_PREMI"),
        ({"PREMI_ANGSURAN": 50.0}, {}, "PREMI_ANGSURAN"),
    ],
    ids=str,
)
def test_a_book_that_is_complete_without_them_keeps_its_figures(desk, more, keys, named):
    """A column that would have changed them is named in a warning."""
    keys = {"valuation_date": DAILY["valuation_date"], **keys}
    with warnings.catch_warnings(record=True, action="always") as caught:
        got = lifeval.value(table_of([policy(**more)]), desk.job(**keys)).to_pandas()
    pd.testing.assert_frame_equal(got, desk.value([policy()]))
    assert named is None or any(f"'{named}' was not used" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("name", "value", "header", "cell"),
    [
        ("term", 10, "TGL_JATUH_TEMPO", date(2027, 1, 5)),
        ("term", 10, "TENOR_BULAN", 60),
        ("issue_age", 40, "TGL_LAHIR", date(1960, 1, 1)),
    ],
)
def test_a_default_is_not_overruled_unasked(desk, name, value, header, cell):
    row, today = policy(issue_date=date(2023, 12, 31)), {"valuation_date": date(2026, 12, 31)}
    expected = desk.value([row], **today)
    del row[name]
    results = desk.run([{**row, header: cell}], defaults={name: value}, **today)
    pd.testing.assert_frame_equal(results.policies, expected)
    assert f"'{header}' was not used" in results.warnings


def test_a_word_for_a_frequency_is_read_in_any_book(desk):
    expected = desk.value([policy(premium_frequency=12)])
    pd.testing.assert_frame_equal(desk.value([policy(CARA_BAYAR="Bulanan")]), expected)


def test_such_a_column_can_still_be_grouped_by(desk):
    rows = [policy(n, CARA_BAYAR=way) for n, way in enumerate(["Transfer", "Tunai"])]
    summary = desk.run(rows, group_by=["CARA_BAYAR"]).summary
    assert list(summary["CARA_BAYAR"]) == ["Transfer", "Tunai"]


def test_of_two_that_fit_neither_is_guessed(desk):
    row = {**ROW, "CARA_BAYAR": "Bulanan", "FREKUENSI_BAYAR": 4, "instalment": None}
    del row["premium_frequency"]
    said = "".join(cli_json("check", desk.job([row], **LOAN, **DAILY))["warnings"])
    assert "'CARA_BAYAR' was not used" in said and "'FREKUENSI_BAYAR' was not used" in said


def test_an_instalment_and_a_loan_rate_can_be_scaled(desk):
    row = {**ROW, "instalment": 0.0004, "loan_rate": 9.0}
    rejected = desk.run([row], status=3, **LOAN, **DAILY).rejected
    assert "loan_rate = 0.01" in rejected["reason"][0]
    scaled = {"format": {"scale": {"instalment": 1000, "loan_rate": 0.01}}}
    got = desk.value([row], **scaled, **LOAN, **DAILY)
    pd.testing.assert_frame_equal(got, desk.value([ROW], **LOAN, **DAILY))
