"""Mortality tables in the forms that people keep them."""

import math
import os
from datetime import date

import numpy as np
import pytest
from support import SHARED, cli, needs_shared, policy

from lifeval import InputError
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.mortality.assumption import FEMALE, MALE, NO_SEX

Q = [0.1, 0.2, 0.25]


def read(path, library=None, **options):
    return (library or Library()).tables(str(path), ReadOptions("mortality", **options))


def death_rates(desk, row, **keys):
    """The yearly rates that a policy is valued on, seen through one-year covers at no interest."""
    years = range(row["duration"], row["term"])
    rows = [
        {**row, "product": "term", "sum_assured": 1.0, "premium": 0.0, "term": y + 1} for y in years
    ]
    dead = np.array([0, *desk.value(rows, rates={"model": "flat", "rate": 0}, **keys)["reserve"]])
    return list(np.diff(dead) / (1 - dead[:-1]))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,q\n40,0.1\n41,0.2\n42,0.25\n", {}),
        ("Usia (x);qx\r\n42;0,25\r\n41;0,2\r\n40;0,1\r\n", {}),
        (
            "Tabel\n\nUMUR\tq_x\t\n40\t10%\t\n\n41\t20 %\t\n42+\t25%\t\nSumber: contoh\t\t\n",
            {},
        ),
        ("x,lx\n40,1000\n41,900\n42,720\n43,540\n", {}),
        ("x,px\n40,0.9\n41,0.8\n42,0.75\n", {}),
        ("x,lx,dx,qx,px\n40,9,9,0.1,0.9\n41,9,9,0.2,0.8\n42,9,9,0.25,0.75\n", {}),
        ("age,1000qx\n40,100\n41,200\n42,250\n", {}),
        ("age,q (per mille)\n40,100\n41,200\n42,250\n", {}),
        ("age,q\n40,100\n41,200\n42,250\n", {"unit": "per_mille"}),
        ("age,A,B\n40,1,0.1\n41,1,0.2\n42,1,0.25\n", {"column": "b"}),
        ("age,alive\n40,1000\n41,900\n42,720\n43,540\n", {"unit": "survivors"}),
        (",age,q\n0,40,1e-1\n1,41,2E-01\n2,42,.25\n", {}),
        ("age   q\n 40  0.1\n 41  0.2\n 42  0.25\n", {}),
    ],
)
def test_one_table_in_many_forms(desk, text, options):
    table = read(desk.write("t.csv", text), **options)[NO_SEX]
    assert list(table.rates[40, :4]) == pytest.approx([*Q, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "age,male,female\n40,0.1,0.2\n",
        "usia;Wanita;Pria\n40;0,2;0,1\n",
        "x,L,P\n40,0.1,0.2\n",
        "usia,P,W\n40,0.1,0.2\n",
        "usia,qx (P),qx (W)\n40,0.1,0.2\n",
        "x,qx,qy\n40,0.1,0.2\n",
        "x,lx,ly\n40,10,10\n41,9,8\n",
        "Laki-laki,,Perempuan,\nx,qx,x,qx\n40,0.1,40,0.2\n",
        "umur,qx (Laki-laki),qx (Perempuan),lx pria,lx wanita\n40,0.1,0.2,9,9\n",
        "age,sex,q\n40,F,0.2\n40,M,0.1\n",
        "Tabel\n,Laki-laki,,Perempuan,\nx,qx,lx,qx,lx\n40,0.1,9,0.2,9\n",
    ],
)
def test_tables_by_sex(desk, text):
    tables = read(desk.write("t.csv", text))
    assert (tables[MALE].rates[40, 0], tables[FEMALE].rates[40, 0]) == (0.1, 0.2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,q\n40,0.1\n42,0.2\n", "no rate for age 41"),
        ("age,q\n40,0.1\n41,\n42,0.2\n", "no rate for age 41"),
        ("age,q\n40,0.1\n40,0.2\n", "age 40 appears twice"),
        ("age,q\n40,0.1\n41,1.2\n", "row 3, column 'q': '1.2' is not a rate from 0 to 1"),
        ("age,q\n40,-0.1\n", "not a rate from 0 to 1"),
        ("age,q\n40,n/a\n", "'n/a' is not a number"),
        ("age,q\n40.5,0.1\n", "not a whole age"),
        ("age,q\n40,0,1\n", "row 2 has 3 cells"),
        ("age,lx\n40,100\n41,101\n", "never rise"),
        ("age,mx\n40,0.1\n", "no column of yearly rates"),
        ("age,smoker,nonsmoker\n40,0.1,0.2\n", 'column = "smoker" in [mortality]'),
        ("age,2019,2020\n40,0.1,0.2\n", "not clear which holds the rates"),
        ("issue_age,smoker,nonsmoker\n40,0.1,0.2\n", "not clear which holds the rates"),
        ("x,qx,qx.1\n40,0.1,0.2\n", "not clear which holds the rates"),
        ("age,Tabel 1,Tabel 2\n40,0.1,0.2\n", "not clear which holds the rates"),
        ("age,qx,disability\n40,0.1,0.2\n", "not clear which holds the rates"),
        ("age,qx,qx\n40,0.1,0.2\n", "several columns named 'qx'"),
        ("years,q\n40,0.1\n", "no column 'age'"),
        ("40,0.1\n41,0.2\n", "header row"),
        ("", "is empty"),
    ],
)
def test_bad_tables(desk, text, words):
    with pytest.raises(InputError, match=r"t\.csv") as caught:
        read(desk.write("t.csv", text))
    assert words in str(caught.value)


def test_a_huge_table_is_refused_unread(desk):
    with open(desk.folder / "t.csv", "wb") as file:
        file.truncate(2**28)
    assert "above the limit" in desk.refusal([policy()], mortality={"table": "t.csv"})


@pytest.mark.parametrize(
    ("first", "expected"),
    [("age", [0.01, 0.05, 0.09, 0.12]), ("issue_age", [0.01, 0.02, 0.03, 0.06])],
)
@pytest.mark.parametrize(
    "headers",
    [
        "0,1,2",
        "year 1,year 2,year 3+",
        "q[x],q[x-1]+1,ultimate",
        "Duration 0,Duration 1,Durations 2+",
    ],
)
def test_select_tables(desk, first, headers, expected):
    desk.write(
        "t.csv",
        f"{first},{headers}\n40,.01,.02,.03\n41,.04,.05,.06\n42,.07,.08,.09\n43,.1,.11,.12\n",
    )
    assert death_rates(
        desk, policy(duration=0, term=4), mortality={"table": "t.csv"}
    ) == pytest.approx(expected)


def test_a_rate_that_the_table_lacks_is_never_guessed(desk):
    desk.write("t.csv", "age,male\n40,0.1\n41,0.2\n")
    rows = [
        policy(term=2, duration=0),
        policy(term=3),
        policy(product="whole_life"),
        policy(term=2, duration=0, sex="F"),
    ]
    reasons = desk.run(rows, mortality={"table": "t.csv"}, status=3).rejected["reason"]
    assert [
        "age 42 is outside" in reasons[0],
        "set max_age" in reasons[1],
        "age 40" in reasons[2],
    ] == [True] * 3
    closed = {"table": "t.csv", "max_age": 42, "multiplier": 0.5}
    assert death_rates(desk, policy(duration=0, term=3), mortality=closed) == pytest.approx(
        [0.05, 0.1, 1]
    )


def test_tables_chosen_by_sex_and_by_a_column(desk):
    desk.write("t.csv", "age,a,b,c\n40,100,200,300\n")
    one = {name: {"file": "t.csv", "column": name} for name in "abc"}
    mortality = {
        "by": "Smoker",
        "unit": "per_mille",
        "tables": {"S": one["c"], "N": {"male": one["a"], "female": one["b"]}},
    }
    rows = [
        policy(n, product="term", term=1, duration=0, sex=sex, smoker=s)
        for n, (sex, s) in enumerate([("M", "n"), ("F", "N"), (None, "S"), ("M", "?")])
    ]
    results = desk.run(rows, mortality=mortality, status=3)
    assert list(results.policies["net_single_premium"] * 1.05) == pytest.approx([100, 200, 300])
    assert list(results.rejected["column"]) == ["Smoker"]


def test_a_decrement_table_by_age_equals_its_rates_by_year(desk):
    desk.write("lapse.csv", "age,q\n40,0.1\n41,0.2\n42,0.25\n")
    values = [
        desk.value(
            [policy(product="p", term=3, duration=1)],
            products={"p": {"kind": "endowment", "decrements": {"lapse": block}}},
        )
        for block in ({"table": "lapse.csv", "multiplier": 2}, {"rate": [0.2, 0.4, 0.5]})
    ]
    assert values[0]["reserve"][0] == pytest.approx(values[1]["reserve"][0], rel=1e-14)


@pytest.mark.parametrize(
    ("improvement", "factors"),
    [
        ({"rate": 0.1}, [0.9**3, 0.9**4]),
        ({"scale": "by-age.csv"}, [0.8**3, 0.7**4]),
        ({"scale": "by-year.csv"}, [0.9 * 0.8 * 0.8, 0.99 * 0.98**3]),
    ],
)
def test_improvement_by_calendar_year(desk, improvement, factors):
    """Issued in 2025, so the second and third policy years start in 2026 and 2027."""
    desk.write("t.csv", "age,q\n40,0.1\n41,0.2\n42,0.25\n")
    desk.write("by-age.csv", "age,rate\n40,0.1\n41,0.2\n42,0.3\n")
    desk.write("by-year.csv", "age,2024,2025\n40,0,0\n41,0.1,0.2\n42,0.01,0.02\n")
    keys = {
        "mortality": {"table": "t.csv", "improvement": {"base_year": 2023, **improvement}},
        "valuation_date": date(2026, 6, 30),
    }
    for row in (
        policy(duration=1, term=3),
        policy(duration=1, term=3, issue_date=date(2025, 6, 30)),
    ):
        assert death_rates(desk, row, **keys) == pytest.approx(
            [0.2 * factors[0], 0.25 * factors[1]]
        )


def test_premiums_improve_from_the_valuation_date(desk):
    mortality = {"law": "constant", "a": 0.1, "improvement": {"base_year": 2020, "rate": 0.1}}
    got = desk.value(
        [policy(product="term", term=1, duration=1)],
        mortality=mortality,
        valuation_date=date(2026, 1, 1),
    )
    assert got["net_single_premium"][0] == pytest.approx(1000 * -math.expm1(-0.1) * 0.9**6 / 1.05)


def test_a_rate_far_off_its_neighbours_is_a_warning(desk):
    desk.write("t.csv", "age,q\n40,0.001\n41,0.011\n42,0.0012\n")
    assert (
        "age 41 is 10 times its neighbours"
        in desk.run([policy(term=3)], mortality={"table": "t.csv"}).warnings
    )


@needs_shared
def test_the_built_in_table_has_the_published_rates():
    published, built_in = read(SHARED / "data/tmpi-2023.csv"), read("tmpi-2023")
    for sex in (MALE, FEMALE):
        np.testing.assert_array_equal(built_in[sex].rates, published[sex].rates)


@needs_shared
def test_tables_as_people_saved_them(desk):
    saved, library = SHARED / "as-saved", Library()
    assert read(saved / "pasem-2010.csv", library)[MALE].rates[0, 0] == 0.005807
    survivors = read(saved / "th-00-02.csv", library)[NO_SEX]
    assert (survivors.rates[0, 0], survivors.last_age) == (pytest.approx(0.00489), 110)
    assert list(read(saved / "qx-px-lx-dx.csv", library)[NO_SEX].rates[0, :2]) == [0.00266, 0.00041]
    assert read(saved / "per-mille.csv", library, column="GKM_95", unit="per_mille")[NO_SEX].rates[
        15, 0
    ] == pytest.approx(0.0015785)
    assert library.warnings == []
    read(saved / "typo-at-69.csv", library)
    assert len(library.warnings) == 1 and "age 69 is 10 times" in library.warnings[0]
    message = cli(
        "check", desk.job([policy()], mortality={"table": str(saved / "per-mille.csv")}), status=2
    ).stderr
    assert 'column = "GKF_95"' in message and 'unit = "per_mille"' in message


def test_a_textbook_select_table_is_by_issue_age(desk):
    table = read(desk.write("t.csv", "x,q[x],q[x]+1,qx+2\n40,.01,.02,.03\n41,.04,.05,.06\n"))[
        NO_SEX
    ]
    assert list(table.rates[40, :4]) == [0.01, 0.02, 0.03, 0.06]


def test_a_table_that_is_kept_between_calls_follows_its_bytes_and_settings(desk):
    def premium(rate, **settings):
        path = desk.write("q.csv", "age,q\n" + "".join(f"{age},{rate}\n" for age in range(100)))
        os.utime(path, (0, 0))
        rows = [policy(product="term", term=1, duration=0)]
        return desk.value(rows, mortality={"table": "q.csv", **settings})["net_premium"][0]

    premiums = [premium(0.01), premium(0.02), premium(0.02, unit="percent"), premium(0.01)]
    assert premiums == pytest.approx([10 / 1.05, 20 / 1.05, 0.2 / 1.05, 10 / 1.05], rel=1e-12)
