"""Curves, histories and scenario files in awkward layouts, and the advice given on them."""

import calendar
import re
import shlex
import tomllib
from datetime import date

import numpy as np
import pytest
from support import cli, cli_json

from lifeval import InputError
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.inputs.rates.history_files import read_history
from lifeval.job.assumptions import Curve, ScenarioFile
from lifeval.job.load import checked
from lifeval.job.rates import scenario_set
from lifeval.storage.places import locate
from lifeval.warning_codes import code_of

SPOT = [[1.02**-1, 1.03**-2]]
PATHS = [[1 / 1.03, 1 / 1.03 / 1.04], [1 / 1.03, 1 / 1.03 / 1.02]]
FACTORS = [",".join(map(repr, path)) for path in PATHS]
EIOPA = (
    ",Main menu,Euro,Zone "
    "B\n,,EUR_1,ZB_1\n,LLP,20,15\n,UFR,3.3,3.3\n,VA,,\n,1,0.02,0.5\n,2,0.03,0.5\n"
)
ACROSS = "Date,6 Mo,1 Yr,2 Yr\n03/13/2025,7,8,9\n03/14/2025,1,2,3\n03/12/2025,7,8,9\n"
RATES = {"holds": "rates", "step": "year"}


def factors(desk, text, model="curve", library=None, **keys):
    """Each scenario's factors at one and two years."""
    keys = {"model": model, "file": str(desk.write("r.csv", text)), **keys}
    block = checked(Curve if model == "curve" else ScenarioFile, keys, "job.toml")
    return scenario_set(block, "rates", "job.toml", 24, library or Library()).factors(slice(9))[
        :, [12, 24]
    ]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (",EUR\n1,0.02\n2,0.03\n", {}),
        (",rate\n12M,0.02\n2Y,0.03\n", {}),
        ("Laufzeit,rate\n1,0.02\n2,0.03\n", {"tenor_column": "laufzeit"}),
        ("tenor,spot,forward,discount\n1,0.02,0.02,0.98\n2,0.03,0.04,0.94\n", {}),
        (EIOPA, {"column": "Euro"}),
        (EIOPA, {"cells": "B5:C7"}),
        (EIOPA, {"cells": "B1:C7"}),
        (ACROSS, {"unit": "percent", "where": {"Date": date(2025, 3, 14)}}),
        ("1Y,2Y\n2%,3%\n", {}),
        ("Year,1,2\n2024,0.5,0.5\n2025,0.02,0.03\n", {"where": {"Year": 2025}}),
    ],
)
def test_curves_that_are_read(desk, text, keys):
    library = Library()
    np.testing.assert_allclose(factors(desk, text, library=library, **keys), SPOT, rtol=1e-13)
    assert library.warnings == []


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0.03;0.04\n0.03;0.02\n", RATES),
        ("Made up\n0,03;0,04\n0,03;0,02\n", RATES),
        ("0.03 0.04\n0.03 0.02\n", RATES),
        ("1,0.03,0.04\n2,0.03,0.02\n", RATES),
        ("up,3,4.0\ndown,3,2.0\n", {**RATES, "unit": "percent"}),
        ("1,2\n0.03,0.04\n0.03,0.02\n", RATES),
        (",0,1\n0,0.03,0.04\n1,0.03,0.02\n", RATES),
        ("scenario,Year 1,Year 2\n2,3%,2%\n1,3%,4%\n", {"holds": "rates"}),
        (
            "".join(f"{'0.03,' * 12}{f'{rate},' * 12}\n" for rate in (0.04, 0.02)),
            {**RATES, "step": "month"},
        ),
        ("scenario,year,rate\n1,1,0.03\n1,2,0.04\n2,2,0.02\n2,1,0.03\n", {"holds": "rates"}),
        ("trial,t,r\n1,1,0.03\n1,2,0.04\n2,2,0.02\n2,1,0.03\n", RATES),
        ("{}\n{}\n".format(*FACTORS), {"step": "year"}),
        ("1,{}\n1,{}\n".format(*FACTORS), {"step": "year"}),
        ("path,0,12,24\na,1,{}\nb,1,{}\n".format(*FACTORS), {"step": "month"}),
    ],
)
def test_scenarios_that_are_read(desk, text, keys):
    library = Library()
    np.testing.assert_allclose(factors(desk, text, "file", library, **keys), PATHS, rtol=1e-13)
    assert library.warnings == []
    (entry,) = library.fingerprints.values()
    assert "2 scenarios" in entry["readings"][0]["text"]


def test_a_file_that_is_read_again_gives_its_warnings_again_and_its_edits(desk):
    for rate in (3, 3, 4):
        library, text = Library(), f"scenario,year,rate\n1,0,0.0{rate}\n1,1,0.05\n"
        got = factors(desk, text, "file", library, holds="rates")
        np.testing.assert_allclose(got, [[1 / (1 + rate / 100), 1 / (1 + rate / 100) / 1.05]])
        (warning,) = library.warnings
        assert warning.endswith("[rates_from_time_0]")


def test_a_flat_first_scenario_is_no_title(desk):
    got = factors(desk, "0.03;0.03\n0.03;0.02\n", "file", **RATES)
    np.testing.assert_allclose(got, [[1.03**-1, 1.03**-2], PATHS[1]], rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "model", "cause"),
    [
        (ACROSS, "curve", "tenors across"),
        (EIOPA, "curve", "'Euro', 'Zone B'"),
        ("Laufzeit,rate\n1,0.02\n2,0.03\n", "curve", "'Laufzeit'"),
        ("tenor,rate,shocked\n1,0.02,0.1\n2,0.03,0.1\n", "curve", "'rate', 'shocked'"),
        ("tenor,forward,A,B\n1,0.1,0.02,0.1\n2,0.1,0.03,0.1\n", "curve", "columns 'A', 'B'"),
        ("ccy,tenor,rate\nA,1,0.1\nA,2,0.2\nB,1,0.02\nB,2,0.03\n", "curve", "'ccy' (A, B)"),
        ("Y1,Y2\n0.03,0.04\n0.03,0.02\n", "file", "look like rates"),
        ("scenario,year,rate\n1,1,3\n1,2,4\n2,2,2\n2,1,3\n", "file", "no column 'discount'"),
        (
            "scenario,year,discount\n1,1,0.03\n1,2,0.04\n2,2,0.02\n2,1,0.03\n",
            "file",
            "first-year rate",
        ),
        (
            "scenario,year,df\n"
            + "".join(f"{s},{y + 1},{PATHS[s][y]}\n" for s in (0, 1) for y in (0, 1)),
            "file",
            "'df'",
        ),
    ],
)
def test_following_the_advice_gives_the_right_factors(desk, text, model, cause):
    keys, messages = {}, []
    for _ in range(4):
        try:
            got = factors(desk, text, model, **keys)
        except InputError as error:
            messages.append(str(error))
            keys |= tomllib.loads(re.search(r'\w+ = (\{.*?\}|".*?")', str(error))[0])
    assert cause in messages[0]
    np.testing.assert_allclose(got, SPOT if model == "curve" else PATHS, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "model", "keys", "cause"),
    [
        ("tenor,rate\n1,0.02\n2,3\n3,0.03\n", "curve", {}, "'3' is out of range. Correct it"),
        ("1,0.02\n2,0.03\n", "curve", {}, "header row"),
        (
            "Date,1Y,2Y\n03/04/2025,1,2\n",
            "curve",
            {"where": {"Date": date(2025, 4, 3)}},
            "as the file does",
        ),
        ("year,s1,s2\n1,0.03,0.03\n2,0.04,0.02\n", "file", RATES, "no column 'scenario'"),
        ("Sim 1,Sim 2\n0.03,0.03\n0.04,0.02\n", "file", RATES, "a column for each scenario"),
        ("Y1,Y2\n0.03,0.04\n", "file", {**RATES, "step": "month"}, "are years"),
        ("scenario,year,rate\n1,1,0.03\n1,3,0.04\n", "file", RATES, "equal steps"),
        ("scenario,year,spot\n1,1,0.03\n1,2,0.04\n", "file", {}, "Turn the spot rates"),
        ("scenario,year,month,discount\n1,1,1,0.9\n1,2,1,0.8\n", "file", {}, "within each year"),
        ("0.03,0.04\n0.03\n", "file", RATES, "needs a number"),
        ("0,1\n0.97,0.94\n", "file", {"step": "year"}, "must be 1"),
    ],
)
def test_no_setting_is_advised_where_none_would_be_right(desk, text, model, keys, cause):
    with pytest.raises(InputError, match=r"r\.csv") as caught:
        factors(desk, text, model, **keys)
    assert cause in str(caught.value) and " = " not in str(caught.value)


def test_discount_factors_are_not_taken_for_rates(desk):
    with pytest.raises(InputError, match="remove the setting holds"):
        factors(desk, "\n".join(FACTORS), "file", **RATES)


@pytest.mark.parametrize(
    ("text", "model", "keys", "code"),
    [
        ("Date,6M,1Y,2Y\n2025-03-14,N/A,0.02,0.03\n", "curve", {}, "tenor_without_rate"),
        ("tenor,forward\n1,0.02\n2,0.03\n", "curve", {"column": "forward"}, "not_spot_rates"),
        ("scenario,year,rate\n1,0,0.03\n1,1,0.04\n", "file", RATES, "rates_from_time_0"),
    ],
)
def test_doubtful_files(desk, text, model, keys, code):
    library = Library()
    got = factors(desk, text, model, library, **keys)
    np.testing.assert_allclose(got, SPOT if model == "curve" else PATHS[:1], rtol=1e-13)
    assert list(map(code_of, library.warnings)) == [code]


@pytest.mark.parametrize(
    ("text", "options", "passed_over"),
    [
        ("DATE,X\n2024-12-01,4\n2024-12-25,.\n2025-01-01,5\n2025-01-02,\n2025-02-01,6\n", {}, 2),
        ("Year,Month,Rate\n2024,12,4\n2025,1,5\n2025,2,6\n", {}, 0),
        ("Tahun,Bulan,BI Rate\n2024,Desember,4\n2025,Januari,5\n,Februari,6\n", {}, 0),
        ("year,month,day,X\n2024,12,1,4\n2025,1,1,5\n2025,2,1,6\n", {}, 0),
        (
            "Date,Year,Month,X\n2024-12-01,2024,12,4\n2025-01-01,2025,1,5\n2025-02-01,2025,2,6\n",
            {},
            0,
        ),
        ("Year,Jan,Feb,Dec,Mean\n2024,,-,4,4\n2025,5,6,,5.5\n", {}, 3),
        ("Month,2024,2025\nJan,,5\nFeb,,6\nDec,4,\n", {}, 3),
        (",2024,,,2025,\n,Januari,Februari,Desember,Januari,Februari\nBI,-,-,4,5,6\n", {}, 2),
        ("Land,2024M12,2025M01,2025M02\nA,1,1,1\nB,4,5,6\n", {"where": {"Land": "B"}}, 0),
        ("Datum,X\n2024-12-01,4\n2025-01-01,5\n2025-02-01,6\n", {"date_column": "Datum"}, 0),
        (",X\n2024-12-01,4\n2025-01-01,5\n2025-02-01,6\n", {}, 0),
    ],
)
def test_histories_that_are_read(desk, text, options, passed_over):
    place = locate(str(desk.write("h.csv", text)))
    history = read_history(place, ReadOptions(unit="percent", **options), [])
    days = history.days.astype("datetime64[D]").tolist()
    assert days == [date(2024, 12, 1), date(2025, 1, 1), date(2025, 2, 1)]
    assert (list(history.rates), history.passed_over) == ([0.04, 0.05, 0.06], passed_over)


def test_following_the_advice_on_the_flags_of_a_fit(desk):
    rates = [4.1, 4.16, 4.08, 4.02, 4.09, 4.15, 4.21, 4.13, 4.07, 4.11, 4.05, 4.12]
    rows = [
        f"{month} 2025,{land},{rate + extra}\n"
        for land, extra in (("A", 1), ("B", 0))
        for month, rate in zip(calendar.month_abbr[1:], rates, strict=True)
    ]
    path = desk.write("h.csv", "".join(["Zeit,Land,X\n", *rows, "Jan 2026,B,.\n"]))
    command = ["fit", "rates", path, "--model", "vasicek", "--method", "ols"]
    for flag in ("--date-column", "--where", "--unit"):
        command += shlex.split(re.search(rf'{flag} ".*?"', cli(*command, status=2).stderr)[0])
    got = cli_json(*command, "--cells", "A1:C")
    slope, level = np.polyfit(rates[:-1], rates[1:], 1)
    assert got["mean"] == pytest.approx(level / (1 - slope) / 100, rel=1e-9)
    assert (got["observations"], got["dates_without_rate"]) == (12, 1)
    assert "passed over 1 date without a rate" in cli(*command).stdout


@pytest.mark.parametrize(
    "text",
    ["1e308,0.04,\n0.03,0,0.01", "scenario,year,discount\n1,1e308,0.97\n2,1e308,0.96"],
)
def test_a_huge_number_in_a_scenario_file_is_refused_without_overflow(desk, text):
    desk.write("scenarios.csv", text)
    job = desk.job(rates={"model": "file", "file": "scenarios.csv"})
    flags = "--product", "term", "--age", 40, "--term", 1
    assert "scenarios.csv" in cli("price", "--job", job, *flags, status=2).stderr
