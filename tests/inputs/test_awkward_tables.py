"""Tables by age in awkward layouts: each is read rightly, or refused with advice that is right."""

import re
import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import policy

from lifeval import InputError
from lifeval.formats.grid import read_grid
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.job.age_rates import age_rates
from lifeval.job.assumptions import Mortality
from lifeval.job.load import checked
from lifeval.storage.places import locate
from lifeval.warning_codes import code_of

AGES = range(38, 50)


def q(age, factor=1.0):
    return round(factor * 0.001 * 1.08 ** (age - 40), 9)


def lines(header, row, ages=AGES):
    return "\n".join([header, *(",".join(map(str, row(age))) for age in ages)]) + "\n"


def saved(desk, text, kind="csv"):
    if kind == "csv":
        return desk.write("t.csv", text)
    book = openpyxl.Workbook()
    for line in text.splitlines():
        cells = line.split(",")
        book.active.append([float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in cells])
    book.save(desk.folder / "t.xlsx")
    return desk.folder / "t.xlsx"


def rates(path, library=None, **keys):
    """Male and female rates of the first five years from age 40, through the job's own block."""
    block = checked(Mortality, {"table": str(path), **keys}, "job.toml")
    return age_rates(block, "mortality", library or Library()).tables[:, 40, :5]


def refusal(path, **keys):
    with pytest.raises(InputError, match=r"t\.(csv|xlsx)") as caught:
        rates(path, **keys)
    return str(caught.value)


def first_advice(message):
    return tomllib.loads(re.search(r'\w+ = (\{.*?\}|".*?"|true)', message)[0])


MAIN = [q(age) for age in range(40, 45)]
SELECT = [q(40, 0.5), q(41, 0.8), *MAIN[2:]]
SELECT_YEARS = {1: 0.5, 2: 0.8, 3: 1.0}


def select_row(age):
    return [q(age + year - 1, factor) for year, factor in SELECT_YEARS.items()]


def long_form(header, row):
    rows = (row(age, year, select_row(age)[year - 1]) for age in AGES for year in SELECT_YEARS)
    return "\n".join([header, *(",".join(map(str, cells)) for cells in rows)])


def alive(age):
    return 1e5 * np.prod([1 - q(younger) for younger in range(30, age)])


def select_alive(age):
    second = alive(age + 2) / (1 - q(age + 1, 0.8))
    return [second / (1 - q(age, 0.5)), second, alive(age + 2)]


def by_year(age_and_year):
    year, age = divmod(age_and_year, 100)
    return [year, age, q(age, 1 if year == 2021 else 2)]


YEARS = [100 * year + age for year in (2020, 2021) for age in AGES]
LEGEND = {38: ["", "x", "Usia"], 39: ["", "qx", "peluang"], 40: ["", "radix", 100000]}
READ = {
    "unnamed ages": (lines(",qx", lambda a: [a, q(a)]), {}),
    "unnamed ages, unknown rates": (lines("Tabel\n,TMI", lambda a: [a, q(a)]), {}),
    "as pandas names them": (lines("Unnamed: 0,q", lambda a: [a, q(a)]), {}),
    "remarks": (lines("age,TMI,Note", lambda a: [a, q(a), "smoothed"]), {}),
    "row numbers": (lines("No,age,TMI", lambda a: [a - 37, a, q(a)]), {}),
    "legend below the header": (lines("Usia,qx", lambda a: [a, q(a), *LEGEND.get(a, [])]), {}),
    "legend in the header": (lines("x,qx,,x,Usia", lambda a: [a, q(a), *LEGEND.get(a, [])]), {}),
    "key above": (lines("Usia,TMI 2019,\n,Pria,Wanita", lambda a: [a, q(a), q(a, 0.7)]), {}),
    "two rows": (
        lines("age,Loaded,,Net,\n,Male,Female,Male,Female", lambda a: [a, 0.5, 0.5, q(a), 0.5]),
        {"column": "Net Male"},
    ),
    "two rows with years": (
        lines("age,Male,,Female,\n,2019,2020,2019,2020", lambda a: [a, 0.5, q(a), 0.5, 0.5]),
        {"column": "Male 2020"},
    ),
    "unisex column": (lines("age,male,female,total", lambda a: [a, q(a), 0.002, 0.003]), {}),
    "unisex rows": (
        lines(
            "age,sex,q",
            lambda n: [n % 100, "umf"[n // 100], q(n % 100, n // 100 or 3)],
            [100 * sex + age for sex in range(3) for age in AGES],
        ),
        {},
    ),
    "survival, named": (
        lines("age,px 2020,B", lambda a: [a, 1 - q(a), 0.5]),
        {"column": "px 2020"},
    ),
    "where": (lines("Year,Age,qx", by_year, YEARS), {"where": {"year": 2021}}),
    "cells": (
        "age,q\n40,0.5\n\n" + lines("z,age,q,q", lambda a: [0.3, a, q(a), 0.5]),
        {"cells": "B4:C16"},
    ),
    "the ultimate column of a select table": (
        lines("issue_age,1,2,ultimate", lambda a: [a, *select_row(a)]),
        {"column": "ultimate"},
    ),
    "SOA download": (
        lines(
            "Table Name:,Made up\nContent Type:,CSO / CET\n\nTable # ,1\nScaling Factor:,0\n"
            "Row->AxisName:,Age\n\nRow\\Column,1",
            lambda a: [a, q(a)],
        ),
        {},
    ),
}
READ_AS_SELECT = {
    "age reached": (lines("issue_age,1,2,Ult.,Att. Age", lambda a: [a, *select_row(a), a + 2]), {}),
    "age reached tells": (
        lines("age,1,2,Ult,Attained age", lambda a: [a, *select_row(a), a + 2]),
        {},
    ),
    "unknown ages reached": (
        lines("issue_age,a,b,c,Alter", lambda a: [a, *(1000 * r for r in select_row(a)), a + 2]),
        {"select": True, "unit": "per_mille"},
    ),
    "years under a heading": (
        lines("Issue age,Duration,,\n,1,2,3", lambda a: [a, *select_row(a)]),
        {},
    ),
    "long": (long_form("issue_age,duration,q", lambda *cells: cells), {}),
    "rates under x+2": (lines("issue_age,q[x],q[x]+1,x+2", lambda a: [a, *select_row(a)]), {}),
    "long from 0": (long_form("Year,issue age,qx", lambda a, y, r: [y - 1, a, r]), {}),
    "long by age reached": (
        long_form("issue_age,attained_age,q", lambda a, y, r: [a, a + y - 1, r]),
        {},
    ),
    "long with ultimate": (
        long_form("issue_age,duration,q", lambda a, y, r: [a, y % 3 or "Ult", r]),
        {},
    ),
    "long by attained age": (
        long_form("age,duration,q", lambda a, y, r: [a + y - 1, y, r]),
        {"select": "attained_age"},
    ),
    "survivors": (lines("x,l[x],l[x]+1,lx+2,x+2", lambda a: [a, *select_alive(a), a + 2]), {}),
    "survivors by attained age": (
        lines("age,0,1,2", lambda a: [a, select_alive(a)[0], select_alive(a - 1)[1], alive(a)]),
        {"unit": "survivors"},
    ),
    "SOA download": (
        lines(
            "Table Name:,Made up\n\nTable # ,1\nRow->AxisName:,Age,Duration\nRow\\Column,1,2",
            lambda a: [a, *select_row(a)[:2]],
        )
        + lines("\nTable # ,2\nRow->AxisName:,Age\nRow\\Column,1", lambda a: [a, q(a), ""]),
        {},
    ),
}


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [pytest.param(*case, MAIN, id=name) for name, case in READ.items()]
    + [pytest.param(*case, SELECT, id=f"select, {name}") for name, case in READ_AS_SELECT.items()],
)
def test_layouts_that_are_read(desk, text, keys, expected, kind):
    library = Library()
    assert list(rates(saved(desk, text, kind), library, **keys)[0]) == pytest.approx(
        expected, rel=1e-9
    )
    assert {code_of(text) for text in library.warnings} <= {"short_rows"}


ADVISED = {
    "age_column": (lines("Alter,qx", lambda a: [a, q(a)]), "'Alter'", MAIN),
    "rows numbered from 1": (
        lines(",q", lambda a: [a, q(a)], range(1, 50)),
        "number the rows",
        MAIN,
    ),
    "row numbers beside unknown ages": (
        lines(",Alter,q", lambda a: [a - 38, a, q(a)]),
        "If 'Alter'",
        MAIN,
    ),
    "serial numbers beside unknown ages": (
        lines("No,Alter,q", lambda a: [a - 37, a, q(a)]),
        "If 'Alter'",
        MAIN,
    ),
    "unknown policy years": (long_form("issue_age,Jahr,q", lambda *cells: cells), "'Jahr'", SELECT),
    "two kinds of age": (lines("age,x,q", lambda a: [a, a - 1, q(a)]), "'age', 'x'", MAIN),
    "calendar years": (lines("Year,Age,qx", by_year, YEARS), "'Year' (2020, 2021)", MAIN),
    "a rival to a pair": (
        lines("age,TMI,male,female", lambda a: [a, q(a), 0.5, 0.4]),
        "'TMI', 'male', 'female'",
        MAIN,
    ),
    "a rival with a bad cell": (
        lines("age,q,CSO", lambda a: [a, q(a), "n/a" if a == 49 else 0.5]),
        "'q', 'CSO'",
        MAIN,
    ),
    "no advice to read mx": (
        lines("age,mx 2020,A,B", lambda a: [a, 0.5, q(a), 0.4]),
        "of columns 'A', 'B'",
        MAIN,
    ),
    "a repeated header": (lines("age,qx,qx", lambda a: [a, q(a), 0.5]), "named 'qx'", MAIN),
    "side by side": (lines("age,q,age,q", lambda a: [a, q(a), a + 5, 0.5]), "named 'age'", MAIN),
    "one below another": (
        lines("age,q", lambda a: [a, q(a)]) + lines("age,q", lambda a: [a, 0.5]),
        "second header",
        MAIN,
    ),
    "per mille": (lines("age,q", lambda a: [a, 1000 * q(a)]), "not a rate", MAIN),
    "per cent": (
        lines("age,q", lambda a: [a, 100 * q(a) if a < 99 else 100], range(38, 100)),
        "not a rate",
        MAIN,
    ),
    "per cent in a title": (lines("In %\nage,q", lambda a: [a, 100 * q(a)]), "'In %'", MAIN),
    "survivors": (lines("age,alive", lambda a: [a, alive(a)]), "survivors", MAIN),
    "which age": (long_form("age,duration,q", lambda *cells: cells), "'duration'", SELECT),
    "which age, twice": (lines("Alter,1,2,ult", lambda a: [a, *select_row(a)]), "'Alter'", SELECT),
    "two select tables": (
        lines("issue_age,1,2,ult,1,2,ult", lambda a: [a, *select_row(a), 0.5, 0.5, 0.5]),
        "named '1'",
        SELECT,
    ),
}


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(("text", "cause", "expected"), ADVISED.values(), ids=ADVISED)
def test_following_the_advice_gives_the_right_rates(desk, text, cause, expected, kind):
    path, keys = saved(desk, text, kind), {}
    assert cause in refusal(path)
    for _ in range(3):
        try:
            got = rates(path, **keys)[0]
        except InputError as error:
            keys |= first_advice(str(error))
    assert list(got) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (lines("age,q", lambda a: [a, 1.2 if a == 45 else q(a)]), {}, "'1.2' is not a rate"),
        (lines("age,q", lambda a: [a, 2000 + a**2]), {"unit": "per_mille"}, "is not a rate"),
        (lines("age,deaths,exposure", lambda a: [a, a * a % 7, 900]), {}, "no column of yearly"),
        (lines("age,Att. Age", lambda a: [a, a + 2]), {"unit": "per_mille"}, "no column of yearly"),
        (lines("age,q,n", lambda a: [a, q(a), a]), {"column": "n"}, "counts up"),
        (lines("issue_age,1,2,ult,x+5", lambda a: [a, *select_row(a), a + 5]), {}, "'x+5'"),
        (
            lines("issue_age,1,2,5,ult", lambda a: [a, 0.1, *select_row(a)]),
            {},
            "not the policy years",
        ),
        (
            lines("issue_age,1,ult,z", lambda a: [a, *select_row(a)]),
            {"select": True},
            "not the policy",
        ),
        (
            lines("issue_age,1,2,ult", lambda a: [a, 0.1, 0.1, "#REF!"]),
            {},
            "'#REF!' is not a number",
        ),
        (lines("38,0.0009", lambda a: [a + 1, q(a)]), {}, "header row"),
        (lines("Year,Age,qx", by_year, YEARS), {"where": {"Year": 2022}}, "it has '2020', '2021'"),
        (READ["SOA download"][0].replace("CSO / CET", "Selection Factors"), {}, "not mortality"),
    ],
)
def test_no_setting_is_advised_where_none_would_be_right(desk, text, keys, cause):
    message = refusal(saved(desk, text), **keys)
    assert cause in message and " = " not in message


def test_policy_years_are_not_offered_as_ages(desk):
    assert "age_column =" not in refusal(saved(desk, "policy_year,rate\n1,0.1\n2,0.2\n"))


def test_a_named_column_that_is_repeated(desk):
    path = saved(desk, lines(",Net,Loaded\nAge,qx(2020),qx(2020)", lambda a: [a, 0.5, q(a)]))
    assert "'qx(2020) (Net)', 'qx(2020) (Loaded)'" in refusal(path, column="qx(2020)")
    for name in ("qx(2020) (Loaded)", "Loaded qx(2020)"):
        assert list(rates(path, column=name)[0]) == MAIN


def test_advice_points_at_the_file_of_one_sex(desk):
    path = str(saved(desk, lines("age,A,B", lambda a: [a, q(a), 0.5])))
    message = refusal(path, table={"male": path, "female": path})
    assert 'male = { file = "…", column = "A" } in [mortality.table]' in message
    table = {"male": {"file": path, "column": "A"}, "female": {"file": path}}
    assert 'column = "A" in [mortality.table.female]' in refusal(path, table=table)


def test_rows_chosen_for_each_sex(desk):
    path = str(saved(desk, "age,sex,q\n40,1,0.1\n40,2,0.2\n40,3,0.3\n"))
    table = {
        sex: {"file": path, "where": {"sex": n}} for n, sex in enumerate(["male", "female"], 1)
    }
    assert list(rates(path, table=table)[:, 0]) == [0.1, 0.2]


def test_unisex_rows_do_not_serve_a_policy_without_a_sex(desk):
    saved(desk, READ["unisex rows"][0])
    with pytest.raises(InputError, match="sex is missing"):
        desk.value([policy(sex=None, term=5)], mortality={"table": "t.csv"})


def test_rows_without_select_rates_are_ultimate_from_issue(desk):
    text = lines(
        "issue_age,1,2,ult", lambda a: [a, *(select_row(a) if a < 40 else ["", "", q(a + 2)])]
    )
    assert list(rates(saved(desk, text))[0]) == MAIN


def test_ages_in_a_pandas_index(desk):
    for index in (pd.RangeIndex(38, 50, name="age"), pd.Index(list(AGES))):
        pd.DataFrame({"q": list(map(q, AGES))}, index).to_parquet(desk.folder / "t.parquet")
        assert list(rates(desk.folder / "t.parquet")[0]) == MAIN


@pytest.mark.parametrize(
    ("text", "keys", "codes"),
    [
        (lines(",q", lambda a: [a, q(a)], range(60)), {}, ["row_numbers_as_ages"]),
        (lines(",q", lambda a: [a, q(a)], range(60)), {"age_column": "(column 1)"}, []),
        (lines("age,q", lambda a: [a, q(a)]), {"cells": "A1:B9"}, ["data_below_cells"]),
        (lines("age,q", lambda a: [a, q(a)]), {"cells": "A1:B"}, []),
        (
            lines("Made up; revised 3 May 2025\nYear,Age,qx", lambda a: [2021, a, q(a)]).replace(
                ",", "  "
            ),
            {},
            [],
        ),
    ],
)
def test_doubts_about_a_layout(desk, text, keys, codes):
    library = Library()
    assert list(rates(saved(desk, text), library, **keys)[0]) == MAIN
    assert list(map(code_of, library.warnings)) == codes


def test_the_record_of_what_was_read(desk):
    path, library = saved(desk, "Usia,Pria (‰),Wanita (‰)\n40,2,1\n41,4,3\n", "xlsx"), Library()
    for _ in range(2):
        rates(path, library)
    male, female = library.fingerprints[str(path)]["readings"]
    assert male == {
        "sheet": "Sheet",
        "columns": ["Usia", "Pria (‰)"],
        "unit": "per_mille",
        "rates": {"age 40": 0.002, "age 41": 0.004},
        "text": "sheet 'Sheet'; columns 'Usia', 'Pria (‰)'; male; unit per_mille; "
        "0.002 (age 40), 0.004 (age 41)",
    }
    assert female["rates"] == {"age 40": 0.001, "age 41": 0.003}


def test_any_grid_takes_where_and_refuses_a_repeated_name(desk):
    place = locate(str(saved(desk, "plan,year,rate,rate\nA,1,0.1,0\nb,1,0.2,0\nC,1,0.3,0\n")))
    grid = read_grid(place, ReadOptions(where={"Plan": ["B", "c"]}), "year".__eq__)
    assert list(grid.lines) == [3, 4]
    with pytest.raises(InputError, match="several columns named 'rate'"):
        grid.named("rate")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cells": "D9:B2"}, "not a range of cells"),
        ({"where": {"Year": []}}, "'Year' needs text"),
        ({"select": "yes"}, "must be true, false"),
    ],
)
def test_bad_settings(keys, words):
    with pytest.raises(InputError, match=words):
        rates("t.csv", **keys)
