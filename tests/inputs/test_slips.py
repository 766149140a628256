"""Ordinary inputs give their right figure, or a warning that leads to it."""

import shutil
import tomllib

import openpyxl
import pytest
import tomli_w
from support import SHARED, Results, cli, cli_json, needs_shared

from lifeval.job.files import merged
from lifeval.warning_codes import code_of

pytestmark = needs_shared


@pytest.fixture
def slip(tmp_path, monkeypatch):
    def enter(name):
        folder = tmp_path / "slips" / name
        shutil.copytree(SHARED / "slips" / name, folder, copy_function=shutil.copyfile)
        folder.chmod(0o755)
        (tmp_path / "data").symlink_to(SHARED / "data")
        monkeypatch.chdir(folder)
        return folder

    return enter


def amend(folder, toml):
    job = folder / "job.toml"
    job.write_text(tomli_w.dumps(merged(tomllib.loads(job.read_text()), tomllib.loads(toml))))


def run(folder):
    cli("run", "job.toml", "--quiet", "--output", "out")
    return Results(folder / "out")


SINGLE = 'defaults.premium_frequency = "single"'
RATING = '{ column = "EXTRA_MORTALITA", scale = 0.01, offset = 1.0 }'
YEARS = '{ column = "deferral_years", scale = 12.0 }'
# The warning, what it must name, the amendment that it leads to, and the reserve then.
WARNED = {
    "blank-frequency": ("blank_cells", "premium_frequency", SINGLE, 39_293_569),
    "bonus-column-ignored": (
        *("unused_column", 'accrued_bonus = "attaching_bonus"'),
        *('columns.accrued_bonus = "attaching_bonus"', 1300),
    ),
    "contribution-column-ignored": ("unused_column", 'premium = "KONTRIBUSI"', None, None),
    "deferment-advice-wrong-unit": (
        *("header_unit", YEARS, f"columns.deferment_months = {YEARS}", 5000),
    ),
    "duplicates-behind-riders": ("repeated_policies", "policy_id and product", None, None),
    "floor-a-year-ahead": ("floor_year_ahead", "between", None, None),
    "guarantee-column-ignored": ("unused_column", "guaranteed_years", None, None),
    "maturity-one-day-late": ("premium_before_maturity", "2 rows", None, None),
    "months-read-as-years": ("terms_disagree", "maturity_date", None, None),
    "one-outlier": ("outlier", "policy 50 ", None, None),
    "stages-unknown-term": ("unknown_key", "term = 12", None, None),
    "unread-rating": (
        *("unused_column", "EXTRA_MORTALITA"),
        *(f"columns.mortality_multiplier = {RATING}", 19_440_312),
    ),
}


@pytest.mark.parametrize("name", WARNED)
def test_warned(slip, name):
    folder, (code, named, amendment, reserve) = slip(name), WARNED[name]
    drawn = [one for one in run(folder).manifest["warnings"] if code_of(one) == code]
    assert named in "".join(drawn)
    if amendment:
        amend(folder, amendment)
        results = run(folder)
        assert results.warnings == ""
        assert results.total["reserve"][0] == pytest.approx(reserve, abs=0.5)


@pytest.mark.parametrize(
    ("name", "reserves"),
    [("default-single-rejected", [10_000]), ("maturity-one-day-late", [600, 800])],
)
def test_reserves(slip, name, reserves):
    assert list(run(slip(name)).policies["reserve"]) == pytest.approx(reserves)


def test_a_hint_is_of_the_right_type(slip):
    folder = slip("did-you-mean-wrong-column")
    assert "Did you mean 'duration_inforce'?" in cli("run", "job.toml", status=2).stderr
    amend(folder, 'columns.duration = "duration_inforce"')
    assert run(folder).total["reserve"][0] == pytest.approx(300)


TERM, THREE_YEARS = "--product term --age 40 --term 1", "--product p --age 30 --term 3"
LAPSE = "products.p.decrements.lapse"


@pytest.mark.parametrize(
    ("name", "flags", "setting", "column", "value"),
    [
        ("age-column-headed-sex", TERM, None, "net_single_premium", 0.0012),
        ("table-heading-above-last-column", TERM, None, "net_single_premium", 0.0012),
        ("scale-first-age-banded", TERM, None, "net_single_premium", 0.0098),
        ("refund-by-year", THREE_YEARS, None, "net_premium", 0.729 / (2.71 - 0.1755)),
        ("schedule-dash", THREE_YEARS, None, "net_single_premium", 0.0756),
        ("schedule-duration-from-0", THREE_YEARS, None, "net_single_premium", 0.2134),
        (
            *("schedule-ages-across", THREE_YEARS, f'{LAPSE}.benefit.across = "issue_age"'),
            *("net_single_premium", 0.0856),
        ),
        (
            *("schedule-last-year-repeats", "--product p --age 30 --term 4 --set channel=b"),
            *(f"{LAPSE}.rate.repeat_last = true", "net_single_premium", 1 - 0.94 * 0.98**3),
        ),
    ],
)
def test_priced(slip, name, flags, setting, column, value):
    folder, command = slip(name), ["price", "--job", "job.toml", *flags.split()]
    if setting:
        assert setting.split(" =")[0].rpartition(".")[2] in cli(*command, status=2).stderr
        amend(folder, setting)
    assert cli_json(*command)[column] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "interest"),
    [("2027-02-28", "2027-03-31", 3_068_827), ("2026-11-30", "2026-12-31", 3_024_446)],
)
def test_interest_between_month_ends(slip, old, new, interest):
    slip("movement-interest")
    for date in (old, new):
        cli("run", "job.toml", "--valuation-date", date)
    steps = cli_json("movement", f"out/{old}", f"out/{new}")
    assert [steps["interest"], steps["cost_of_cover"]] == pytest.approx([interest, 0], abs=0.5)


def test_the_first_year_holds_twelve_premiums(slip):
    forecast = run(slip("year-one-cash")).forecast
    assert list(forecast["premiums"][:12]) == pytest.approx([1e6] * 12)
    assert list(forecast["month"][:12]) == list(range(1, 13))
    cli("export", "out", "-o", "flows.xlsx")
    rows = list(openpyxl.load_workbook("flows.xlsx")["Cash flows"].values)
    header = next(row for row in rows if "Premiums" in row)
    first = rows[rows.index(header) + 1]
    assert first[header.index("Premiums")] == pytest.approx(12e6)
