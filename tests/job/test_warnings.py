"""Each warning about a job or its rows, with a case that draws it and a near one that does not."""

import re
import shutil
import warnings
from datetime import date

import pytest
from support import FLAT, ROOT, SHARED, Results, cli, cli_json, needs_shared, policy, table_of

import lifeval
from lifeval.warning_codes import CODES, code_of

TODAY = {"valuation_date": date(2026, 12, 31)}
DAILY = {**TODAY, "time_in_force": "daily"}
DOLLARS = {"currency": "IDR", "currencies": {"USD": {"exchange_rate": 16000.0, "rates": FLAT}}}
FLOORED = {"floors": {"surrender_value": "lapse"}}
YEAR_ENDS = {"values": [0.1, 0.2], "between": "next"}


def book(size=1, **columns):
    """A list gives each row its own value."""
    size = max([size, *(len(one) for one in columns.values() if isinstance(one, list))])
    rows = [
        policy(n, **{name: v[n] if isinstance(v, list) else v for name, v in columns.items()})
        for n in range(size)
    ]
    return {"rows": rows}


def endowment(**keys):
    return {"products": {"endowment": keys}}


def lapse(**keys):
    return endowment(decrements={"lapse": {"rate": 0.1, **keys}})


# The code, what draws it, and the change that ends it. The calculated premium is about 77.
CASES = [
    *(
        ("unused_column", book(**{header: 1}), {"columns": {name: header}})
        for header, name in [
            ("policy_count", "count"),
            ("payment_freq", "premium_frequency"),
            ("payment_term", "premium_term"),
            ("JUMLAH_PESERTA", "count"),
        ]
    ),
    ("unused_column", book(PREMI=80.0), {"ignore_columns": ["premi"]}),
    ("unused_column", book(TGL_LAHIR_2="x"), {"group_by": ["TGL_LAHIR_2"]}),
    ("unused_column", book(ALAMAT_1="x", alamat2="y"), {"ignore_columns": ["ALAMAT*"]}),
    ("unused_column", book(agent=3, ccy="IDR"), {"ignore_columns": ["*"]}),
    ("status_column", book(STATUS_POLIS=["A", "L"]), {"where": {"STATUS_POLIS": ["A"]}}),
    (
        "status_column",
        book(KET=["A", "L", "new"]) | {"exclude": {"KET": ["L"]}},
        {"where": {"KET": ["A", "new"]}},
    ),
    (
        "unlisted_status",
        book(KET=["A", "L", "new"]) | {"exclude": {"KET": ["L"]}, "where": {"KET": ["A"]}},
        {"exclude": {"KET": ["L", "new"]}},
    ),
    *(
        ("blank_cells", book(**{name: [value, None]}), {"defaults": {name: stated}})
        for name, value, stated in [
            ("count", 2, 1),
            ("premium_term", 5, ""),
            ("premium_frequency", 12, "yearly"),
            ("mortality_multiplier", 1.5, 1.0),
            ("accrued_bonus", 10.0, 0),
        ]
    ),
    ("blank_cells", book(count=[2, None]), book(count=[2, None], product=["endowment", "term"])),
    (
        "header_unit",
        book(term=..., bayar_bulan=5, term_months=120)
        | {"columns": {"premium_term": "bayar_bulan"}},
        {"columns": {"premium_term_months": "bayar_bulan"}},
    ),
    (
        "outlier",
        book(sum_assured=[*range(1000, 1020), 1e6]),
        book(sum_assured=[*range(1000, 1020), 2e4]),
    ),
    ("outlier", book(count=[1, 1, 1, 1e5]), book(count=[1, 1, 1, 20])),
    ("outlier", book(accrued_bonus=[0, 9, 9, 1e6]), book(accrued_bonus=[0, 9, 9, 900])),
    *(
        ("columns_disagree", book(**used, **{unused: far}), book(**used, **{unused: near}))
        for used, unused, far, near in [
            ({"premium": 80.0, "premium_frequency": 12}, "instalment", 20.0, 7.4),
            ({"premium_term": 5}, "premium_term_months", 24, 66),
        ]
    ),
    (
        "columns_disagree",
        book(premium_term_months=24) | {"defaults": {"premium_term": 10}},
        {"defaults": {}},
    ),
    (
        "columns_disagree",
        book(issue_date=date(2020, 3, 1), birth_date=date(1956, 1, 1)) | DAILY,
        book(issue_date=date(2020, 3, 1), birth_date=date(1980, 9, 1)),
    ),
    (
        "maturity_past_anniversary",
        book(term=..., premium_term=5, issue_date=date(2020, 3, 1), maturity_date=date(2030, 3, 2))
        | DAILY,
        book(term=..., premium_term=5, issue_date=date(2020, 3, 1), maturity_date=date(2030, 3, 1)),
    ),
    (
        "unlisted_code",
        book(MODE="SKL")
        | {"columns": {"premium_frequency": {"column": "MODE", "values": {"B": 12}}}},
        {"columns": {"premium_frequency": {"column": "MODE", "values": {"SKL": ""}}}},
    ),
    (
        "header_unit",
        book(EM="+50%") | {"columns": {"mortality_multiplier": "EM"}},
        {"columns": {"mortality_multiplier": {"column": "EM", "scale": 0.01, "offset": 1.0}}},
    ),
    (
        "header_unit",
        book(sum_assured=..., UP_RB=1.0) | {"columns": {"sum_assured": "UP_RB"}},
        {"columns": {"sum_assured": {"column": "UP_RB", "scale": 1000}}},
    ),
    (
        "header_unit",
        book(term=..., TENORBLN=48) | {"columns": {"term": "TENORBLN"}},
        {"columns": {"term_months": "TENORBLN"}},
    ),
    (
        "header_unit",
        book(PREMI_SETAHUN=80.0) | {"columns": {"instalment": "PREMI_SETAHUN"}},
        {"columns": {"premium": "PREMI_SETAHUN"}},
    ),
    (
        "header_unit",
        book(BUNGA_PER_BULAN=0.01)
        | endowment(death_benefit={"loan": "annuity"})
        | {"columns": {"loan_rate": "BUNGA_PER_BULAN"}},
        {"columns": {"loan_rate": {"column": "BUNGA_PER_BULAN", "scale": 12}}},
    ),
    (
        "header_unit",
        book(sum_assured=..., currency="USD", **{"UP (Rp)": 1000.0}) | DOLLARS,
        book(sum_assured=..., currency="IDR", **{"UP (Rp)": 1000.0}),
    ),
    ("status_column", book(status=["A", "L"]) | {"group_by": ["status"]}, book(status="A")),
    (
        "status_column",
        book(STATUS=["A", "L", "BP"])
        | endowment(continue_after=["death"])
        | {"columns": {"exit_cause": {"column": "STATUS", "values": {"BP": "death"}}}},
        book(STATUS=["A", "A", "BP"]),
    ),
    (
        "no_second_life",
        book(2) | endowment(lives="first_death"),
        book(second_issue_age=[30, None], second_sex=["F", None]),
    ),
    (
        "large_multiple",
        *(
            {
                "sensitivities": [
                    {"name": name, "mortality": {"table": "tmpi-2023", "multiplier": multiplier}}
                    for name, multiplier in (("heavy", first), ("light", 0.9))
                ]
            }
            for first in (110.0, 1.1)
        ),
    ),
    (
        "large_multiple",
        endowment(reinsurance={"premium": {"table": "tmpi-2023", "multiplier": 95.0}}),
        endowment(reinsurance={"premium": {"table": "tmpi-2023", "multiplier": 0.95}}),
    ),
    ("outlier", book(premium=[80.0] * 5 + [8e4]), book(premium=[80.0] * 5 + [800.0])),
    (
        "repeated_policies",
        {"rows": [policy(), policy()], "accept_warnings": ["repeated_ids"]},
        {"rows": [policy(), policy(product="term")]},
    ),
    (
        "floor_year_ahead",
        endowment(**FLOORED, decrements={"lapse": {"rate": 0.1, "benefit": [0.1, 0.2]}}),
        endowment(**FLOORED, decrements={"lapse": {"rate": 0.1, "benefit": YEAR_ENDS}}),
    ),
    (
        "premium_before_maturity",
        book(term=..., issue_date=date(2020, 3, 1), maturity_date=date(2030, 3, 4)) | DAILY,
        book(term=..., issue_date=date(2020, 3, 1), maturity_date=date(2030, 3, 5)),
    ),
    ("status_column", book(status=["A", "L"]), {"exclude": {"status": ["L"]}}),
    ("status_column", book(status=["A", "L"]), {"ignore_columns": ["status"]}),
    (
        "status_column",
        book(status=["Aktif", "Lapse"]) | {"exclude": {"status": ["lapsed", "died"]}},
        book(status=["Aktif", "Lapsed"]),
    ),
    ("mixed_currencies", book(ccy=["IDR", "USD"]), {"ignore_columns": ["ccy"]}),
    (
        "mixed_currencies",
        book(currency=["IDR", "USD"]) | {"group_by": ["currency"]},
        {"where": {"currency": ["IDR"]}},
    ),
    ("unmatched_where", book(area="a") | {"where": {"area": ["a", "b"]}}, book(area=["a", "B"])),
    ("nothing_valued", book(area="a") | {"exclude": {"area": ["a"]}}, book(area=["a", "b"])),
    (
        "premiums_far",
        book(3, premium=6.6, premium_frequency=12),
        book(3, instalment=6.6, premium_frequency=12),
    ),
    ("premiums_far", book(3, premium=960.0), book(premium=[960.0, 80.0, 80.0])),
    ("premiums_far", book(3, premium=1.0), book(3, premium=0.0)),
    ("premiums_blank", book(premium=[80.0, None]), book(premium=[80.0, 0.0])),
    (
        "premiums_blank",
        book(premium=[80.0, None]),
        book(premium=[80.0, None], product=["endowment", "term"]),
    ),
    (
        "refund_erased",
        book(premium=0.0) | endowment(refund={"death": 1.0}),
        book(premium=300.0, premium_term=2),
    ),
    (
        "decimal_comma",
        endowment(survival_benefit=[0, 0, 0, 1, 0, 0]),
        endowment(survival_benefit=[0.0, 0.1, 0.0]),
    ),
    ("decimal_comma", lapse(benefit=[0, 0, 0, 1]), lapse(benefit=[0.0, 0.1])),
    ("decimal_comma", endowment(death_benefit=[0, 5, 1, 0]), endowment(death_benefit=[0, 1])),
    (
        "high_rate",
        {"rates": {"model": "flat", "rate": 0.6}},
        {"rates": {"model": "flat", "rate": 0.16}},
    ),
    ("high_rate", endowment(expenses={"inflation": 0.3}), endowment(expenses={"inflation": 0.03})),
    (
        "unused_product",
        {"products": {"endowmnt": {"kind": "endowment"}}},
        {"products": {"pension": {"kind": "annuity"}}},
    ),
    (
        "repeating_payout",
        endowment(survival_benefit=[0.0, 0.0, 0.1]),
        endowment(survival_benefit=[0.0, 0.0, 0.1, 0.0]),
    ),
    ("short_benefit_list", endowment(death_benefit=[1.0, 0.9, 0.8]), book(term=3)),
    (
        "short_benefit_list",
        endowment(death_benefit=[1.0, 0.9]),
        endowment(death_benefit=[0.5, 1.0]),
    ),
    ("terms_disagree", book(term_months=121), book(term_months=120)),
    (
        "terms_disagree",
        book(issue_date=date(2020, 3, 1), maturity_date=date(2031, 3, 1)) | DAILY,
        book(issue_date=date(2020, 3, 1), maturity_date=date(2030, 2, 28)),
    ),
    ("days_left_unvalued", book(product="term", issue_date=date(2017, 1, 30)) | TODAY, DAILY),
    (
        "days_left_unvalued",
        book(product="term", issue_date=date(2017, 1, 30)) | TODAY,
        book(product="term", issue_date=date(2017, 2, 1)),
    ),
    ("single_premium_unpaid", book(issue_date=date(2026, 12, 31), premium_term=1) | TODAY, DAILY),
    (
        "group_column_case",
        book(Reserve="a") | {"group_by": ["Reserve"]},
        {"group_by": ["kind"], "columns": {"kind": "Reserve"}},
    ),
]


def codes(desk, rows=None, **keys):
    job = desk.job(rows or [policy()], **keys)
    return list(map(code_of, cli_json("check", job)["warnings"]))


@pytest.mark.parametrize(("code", "doubtful", "change"), CASES, ids=[case[0] for case in CASES])
def test_drawn_and_not_drawn(desk, code, doubtful, change):
    drawn = codes(desk, **doubtful)
    assert drawn == [code] or drawn == ["unused_column", code]
    assert codes(desk, **doubtful | change) == []


@pytest.mark.parametrize(
    ("block", "drawn"),
    [
        ("[products.endowment.expenses]\nmaintenance = 120.000\n", ["thousands_dot"]),
        ("[products.endowment]\nexpenses = { initial = 1.500 }\n", ["thousands_dot"]),
        ("[products.endowment.expenses]\nmaintenance = 120.00  # not 120.000\n", []),
        ("[products.endowment.expenses]\ninitial_sum_assured = 0.005\n", []),
    ],
)
def test_a_thousands_dot_in_the_job(desk, block, drawn):
    job = desk.job([policy()])
    job.write_text(job.read_text() + block)
    assert list(map(code_of, cli_json("check", job)["warnings"])) == drawn


@pytest.mark.parametrize(
    ("title", "drawn"),
    [
        ("Daftar polis per 30 November 2026", ["title_date"]),
        ("In force at 2026-11-30", ["title_date"]),
        ("Daftar polis per 31 Desember 2026", []),
        ("Posisi 31/12/2026, dicetak 04/01/2027", []),
        ("Daftar polis", []),
    ],
)
def test_a_title_with_another_date(desk, title, drawn):
    header = "policy_id;product;sex;issue_age;term;duration;sum_assured"
    desk.write("book.csv", f"{title}\n\n{header}\n1;term;M;40;10;3;1000\n")
    assert codes(desk, portfolio="book.csv", **TODAY) == drawn


def test_an_accepted_warning_stays_in_run_json_alone(desk):
    rows = book(status=["A", "L"])["rows"]
    results = desk.run(rows, "--quiet", accept_warnings=["status_column"])
    assert sorted(map(code_of, results.manifest["warnings"])) == ["status_column", "unused_column"]
    for shown in (desk.printed.stderr, (desk.output / "report.html").read_text()):
        assert "[unused_column]" in shown and "[status_column]" not in shown
    job = desk.folder / "job.toml"
    assert list(map(code_of, lifeval.run(job).warnings)) == ["unused_column"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        lifeval.value(table_of(rows), job)
    assert [code_of(str(one.message)) for one in caught] == ["unused_column"]


def test_an_unknown_code_cannot_be_accepted(desk):
    assert "'status_column'" in desk.refusal([policy()], accept_warnings=["status_colum"])


def test_every_code_is_documented():
    page = (ROOT / "docs/warnings.md").read_text()
    assert sorted(re.findall(r"(?m)^\| `(\w+)` \|", page)) == sorted(CODES)


@needs_shared
def test_lifelibs_own_columns_are_not_ignored_in_silence(tmp_path):
    for name in ("job.toml", "book.csv"):
        shutil.copyfile(SHARED / "awkward/count-column-ignored" / name, tmp_path / name)
    job = tmp_path / "job.toml"
    job.write_text(job.read_text().replace("workers = 1\n", ""))
    printed = cli("run", job, "--quiet").stderr
    names = {
        "count": "policy_count",
        "premium_frequency": "payment_freq",
        "premium_term": "payment_term",
    }
    for header in names.values():
        assert header in printed and header in Results(tmp_path / "out").warnings
    mapped = "".join(f'{name} = "{header}"\n' for name, header in names.items())
    job.write_text(f"{job.read_text()}[columns]\n{mapped}")
    assert cli("run", job, "--quiet").stderr == ""
    assert Results(tmp_path / "out").total["reserve"][0] == pytest.approx(42150.96, abs=0.005)
