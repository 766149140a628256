"""`lifeval ifrs17`, from the policies to the tables."""

import json
import math
import shutil
from collections import Counter
from dataclasses import replace
from datetime import date
from itertools import pairwise

import jsonschema
import numpy as np
import openpyxl
import pandas as pd
import pytest
from random_insurer import Insurer
from scalar_model import anniversary
from support import FLAT, ROOT, SHARED, cli, cli_json, needs_shared, policy, snapshot

import lifeval
from lifeval.analysis.ifrs17.close import Close
from lifeval.report import close_tables as tables
from lifeval.results.close_schema import TABLES
from lifeval.results.closes import StoredClose
from lifeval.schemas import schemas
from lifeval.storage.places import Place
from lifeval.warning_codes import code_of

A, B, C = date(2025, 12, 31), date(2026, 3, 31), date(2026, 6, 30)
KEYS = ["portfolio", "cohort", "profitability"]
OPENING = "product,cohort,profitability,csm,loss_component,locked_in_rate\n"
RISK = {"products": ["term"], "risk_adjustment": {"share": 0.1}}
NO_ACTUALS = "portfolio,recoveries\nrisk,0\n"


def term(name="T", issued=date(2025, 1, 31), **changes):
    row = {"product": "term", "duration": ..., "issue_date": issued, "premium": 12.0}
    return policy(name, **{**row, "premium_frequency": 12, **changes})


class Books:
    """Runs at month ends, and the closes between them."""

    def __init__(self, desk, **keys):
        self.desk, self.folder = desk, desk.folder
        self.keys = {"time_in_force": "daily", "ifrs17": {"portfolios": {"risk": RISK}}, **keys}

    def run(self, day, rows, status=0, **changes):
        self.desk.write(f"{day}.parquet", rows)
        own = {"valuation_date": day, "portfolio": f"{day}.parquet", "output": str(day)}
        return self.desk.run(status=status, **self.keys | own | changes)

    def command(
        self, old, new, opening=OPENING + "term,2025,remaining,20,0,0.05\n", actuals=NO_ACTUALS
    ):
        start = (
            self.folder / f"close-{old}"
            if opening is None
            else self.desk.write("opening.csv", opening)
        )
        files = "--opening", start, "--actuals", self.desk.write("actuals.csv", actuals)
        return (
            "ifrs17",
            self.folder / str(old),
            self.folder / str(new),
            *files,
            "-o",
            self.folder / f"close-{new}",
        )

    def close(self, old, new, **files):
        self.said = cli_json(*self.command(old, new, **files))
        assert "revalued_differs" not in self.codes
        assert_tables_agree(self.folder / f"close-{new}")
        return pd.read_parquet(self.folder / f"close-{new}/groups.parquet")

    @property
    def codes(self):
        return set(map(code_of, self.said["warnings"])) - {"actuals_missing"}

    def refusal(self, old=A, new=B, **files):
        message = cli(*self.command(old, new, **files), "-q", status=2).stderr
        assert not list(self.folder.glob(f"*close-{new}*"))
        return message


@pytest.fixture
def books(desk):
    return Books(desk)


def assert_tables_agree(folder):
    """Each table's lines add up to the balance that the ledger gave."""
    stored = StoredClose(Place(str(folder)))
    close = Close(stored.manifest, {name: stored.table(name) for name in TABLES})
    rows = stored.rows("groups")
    own = tables.summed(rows)
    near = {"rel": 1e-9, "abs": 1e-9 * max(map(abs, own.values()))}
    coverage, component = tables.by_coverage(rows), tables.by_component(rows)
    incurred = own["incurred_claims"] + own["left_reserve"]
    balances = [own["liability"] - own["loss_component"], own["loss_component"], incurred]
    assert coverage.total == pytest.approx([*balances, sum(balances)], **near)
    assert component.total[-1] == pytest.approx(coverage.total[-1], **near)
    assert component.rows[0][-1] == pytest.approx(coverage.rows[0][-1], **near)
    risk = sum(row["risk_adjustment"] for row in rows if row["model"] == "general")
    assert component.total[1:3] == pytest.approx([risk, own["csm"]], **near)
    left_reserve_change = (
        own["left_reserve"] - own["opening_left_reserve"] - own["exchange_left_reserve"]
    )
    for table, figure in (
        (tables.result, own["profit"] + own["reinsurance_profit"] - left_reserve_change),
        (tables.csm, own["csm"]),
        (tables.run_off, own["csm"]),
        (tables.revenue, own["revenue"]),
        (tables.reinsurance, own["reinsurance_asset"]),
    ):
        assert table(close).total[0] == pytest.approx(figure, **near), table
    assert tables.new_business(rows).total[-1] == pytest.approx(own["new_loss"], **near)
    assert tables.position(close).total[1] == pytest.approx(
        sum(balances) - own["reinsurance_asset"], **near
    )
    assert tables.reconciliation(close).rows[-1][1:] == pytest.approx([0, 0], **near)


@needs_shared
def test_the_reference_closes(tmp_path):
    case, dates = SHARED / "wanted/ifrs17", ["2025-12-31", "2026-06-30", "2026-12-31"]
    for day in dates:
        cli("run", case / f"{day}.toml", "--output", tmp_path / day)
    opening = case / "opening.csv"
    for old, new in pairwise(dates):
        output = tmp_path / f"close-{new}"
        got = lifeval.ifrs17(
            tmp_path / old, tmp_path / new, opening, case / f"actuals-{new}.csv", output
        )
        expected = pd.read_csv(case / f"expected-{new}.csv").set_index(KEYS)
        gaps = (got.set_index(KEYS)[expected.columns] - expected).abs()
        assert len(got) == len(expected) == len(gaps)
        assert not (gaps > (1e-7 * expected.abs()).clip(lower=10)).any(axis=None)
        assert_tables_agree(opening := output)


@needs_shared
def test_fastcashflows_run_off(desk):
    """What it pays in the middle of a month is here discounted to the month's start."""
    folder, half = SHARED / "outside/ifrs17", 1.06 ** (-1 / 24)
    rates = pd.read_csv(folder / "term-mortality.csv", index_col="age")["q"]
    points = pd.read_csv(folder / "term-policies.csv").merge(
        pd.read_csv(folder / "term-at-issue.csv")
    )
    theirs = pd.read_csv(folder / "term-run-off.csv").set_index(["month", "group"])
    costs = {"initial": 150_000 * half, "maintenance": 60_000 * half, "maintenance_frequency": 12}
    product = {
        "kind": "term",
        "death_benefit": half,
        "benefit_timing": "start_of_month",
        "expenses": costs,
    }
    product |= {
        "combine": "sequential",
        "fractional": "constant_force",
        "decrements": {"lapse": {"rate": [0.12, 0.08, 0.05]}},
    }
    risk = {
        "products": ["onerous", "remaining"],
        "risk_adjustment": {"share": 0.067449},
        "units": "policies",
    }
    books = Books(
        desk,
        mortality={"table": str(folder / "term-mortality.csv")},
        rates={**FLAT, "rate": 0.06},
        products={"onerous": product, "remaining": product},
        ifrs17={"portfolios": {"risk": risk}},
    )
    before = date(2025, 11, 30)
    books.run(before, [term(product="onerous", count=0, issued=date(2024, 1, 31))])
    opening = OPENING + "onerous,2024,onerous,0,0,0.06\n"
    for month in range(3):
        rows = [
            term(
                point.policy_id,
                A,
                product=point.group,
                issue_age=point.issue_age,
                term=point.term_months // 12,
                sum_assured=point.sum_assured,
                premium=12.0 * point.monthly_premium,
                count=((1 - rates[point.issue_age]) * 0.88) ** (month / 12),
            )
            for point in points.itertuples()
        ]
        books.run(day := anniversary(A, month), rows)
        got = (
            books.close(before, day, opening=opening)
            .query("cohort == 2025")
            .set_index("profitability")
        )
        before, opening, expected = day, None, theirs.loc[month]
        before_dues = (
            got["pv"]
            + got["expected_expenses"]
            - got["expected_premiums"]
            + got["expected_acquisition"]
        )
        np.testing.assert_allclose(before_dues, expected["bel"], rtol=1e-6)
        np.testing.assert_allclose(
            got[["risk_adjustment", "csm"]], expected[["ra", "csm"]], rtol=1e-6
        )


def staying(life, duration, months):
    """The chance of being in force so many months on, with each set of lives."""
    chances = Counter({life.alive: 1.0})
    for month in range(duration, duration + months):
        before, chances = chances, Counter()
        for alive, chance in before.items():
            after = life.month_from(alive, life.yearly(month // 12, 0), month)[1]
            chances.update({who: chance * share for who, share in after.items()})
    return chances


@pytest.mark.parametrize("seed", range(2))
def test_when_all_goes_as_expected_future_service_is_nil(desk, seed):
    book = Insurer(desk, f"close {seed}", 1).fill(products=40, each=3)
    products = {
        name: block | ({"investment": "lapse"} if block["decrements"] else {})
        for name, block in book.keys["products"].items()
        if not {"account", "bonus"} & {*block} and "dynamic" not in str(block)
    }
    units = ["sum_assured", "policies"][seed]
    portfolios = {name: {**RISK, "products": [name], "units": units} for name in products}
    old, new, year_end = [], [], date(2026, 12, 31)
    for case, row in zip(book.cases, book.rows, strict=True):
        # The 31st, so that every monthly anniversary is a month end.
        duration = book.random.choice([0, 2, 4, 5, 7, 9, 11, 12, 14])
        life = replace(case.life, alive="both")
        if (
            row["product"] not in products
            or duration >= life.term
            or life.issue_age + (duration + 12) // 12 > 99
        ):
            continue
        row = row | {
            "issue_date": anniversary(A, -duration),
            "duration_months": None,
            "premium": 150.0,
            "exit_cause": None,
        }
        later = staying(life, duration, 12) if duration + 12 < life.term else {}
        if life.second and life.second[0] + (duration + 12) // 12 > 99:
            continue
        for who in (
            ["both", "first", "second"] if life.second and "survivor" in life.product else ["both"]
        ):
            own = row | {"policy_id": f"{row['policy_id']} {who}", "alive": who}
            old.append(own | {"count": 10.0 * (who == "both")})
            new += [own | {"count": 10 * later[who]}] if later else []

    def rates(years):
        dollar = {
            "exchange_rate": 8.0,
            "rates": {"model": "curve", "forward": [0.01, 0.03, 0.02][years:]},
        }
        return {
            "rates": {"model": "curve", "forward": [0.04, 0.07, 0.05][years:]},
            "currencies": {"USD": dollar},
        }

    books = Books(
        desk,
        **book.keys
        | {"products": products, "ifrs17": {"first_cohort": 2025, "portfolios": portfolios}},
    )
    books.run(A, old, **rates(0))
    for costs in (block["expenses"] for block in products.values() if "expenses" in block):
        costs["maintenance"] = costs.get("maintenance", 0) * (1 + costs.get("inflation", 0))
    books.run(year_end, new, **rates(1))
    opening = "product,cohort,profitability,csm,loss_component,locked_in_curve,currency\n"
    for currency, forwards in (("IDR", [0.04, 0.07, 0.05]), ("USD", [0.01, 0.03, 0.02])):
        spots = np.cumprod(np.add(1, forwards)) ** (1 / np.arange(1, 4)) - 1
        desk.write(
            f"{currency}.parquet", [{"tenor": n + 1, "spot": spot} for n, spot in enumerate(spots)]
        )
        opening += "".join(
            f"{name},2025,remaining,90,0,{currency}.parquet,{currency}\n" for name in products
        )
    got = books.close(
        A, year_end, opening=opening, actuals=f"portfolio,recoveries\n{min(products)},0\n"
    )
    assert len(new) > 10 and got["expected_claims"].sum() > 1e4
    np.testing.assert_allclose(got[["future_service", "held_csm_change"]], 0, atol=1e-7)


def test_policies_issued_within_a_month_stay_within_the_stated_bound(desk):
    saver = {"kind": "endowment", "decrements": {"lapse": {"rate": [0.2, 0.1], "benefit": 0.1}}}
    books = Books(desk, mortality={"law": "constant", "a": 0.0}, products={"term": saver})
    row, passed = term(issued=date(2025, 2, 14), premium=80.0), 17 / 31

    def in_force(month):
        return 1 - 0.2 * month / 12 if month <= 12 else 0.8 * (1 - 0.1 * (month - 12) / 12)

    count = (1 - passed) * in_force(13) / in_force(10) + passed * in_force(14) / in_force(11)
    books.run(A, [row])
    books.run(B, [row | {"count": count}])
    assert 0 < abs(books.close(A, B)["future_service"][0]) < 1e-5 * row["sum_assured"]


@pytest.mark.parametrize("oci", [False, True])
def test_a_new_curve_alone_moves_finance_and_not_the_csm(desk, oci):
    settings, paid_at_once = {"oci": oci, "portfolios": {"risk": RISK}}, "end_of_month"
    books, got = (
        Books(desk, ifrs17=settings, products={"term": {"benefit_timing": paid_at_once}}),
        [],
    )
    books.run(A, [term()])
    for rate in (0.05, 0.02):
        books.run(B, [term()], rates={**FLAT, "rate": rate})
        got.append(
            books.close(A, B).iloc[0][
                ["pv", "risk_adjustment", "future_service", "finance_expenses", "oci_expenses"]
            ]
        )
    moved = got[1] - got[0]
    assert moved["future_service"] == pytest.approx(moved["risk_adjustment"]) != 0
    assert [moved["finance_expenses"], moved["oci_expenses"]] == pytest.approx(
        [moved["pv"] * (not oci), moved["pv"] * oci], abs=1e-9
    )


def test_a_groups_last_period_ends_every_balance_and_its_profit_is_its_cash(books):
    before = date(2025, 11, 30)
    other = term("other", date(2020, 1, 31), count=0)
    books.run(before, [other])
    rows = [term(issued=A, term=..., term_months=5, premium=0.5)]
    opening, profit = OPENING + "term,2020,remaining,0,0,0.05\n", 0.0
    for day, book, cash in ((A, rows, "0.04,0"), (B, rows, "0.13,7"), (C, [], "0.02,1")):
        books.run(day, [other, *book])
        actuals = f"portfolio,cohort,premiums,claims\nrisk,2025,{cash}\n"
        group = books.close(before, day, opening=opening, actuals=actuals).iloc[1]
        before, opening, profit = day, None, profit + group["profit"]
    assert (group["profitability"], group["share_released"]) == ("onerous", 1)
    assert list(group[["csm", "loss_component", "liability", "acquisition_unamortised"]]) == [0] * 4
    assert profit == pytest.approx(0.19 - 8)


def test_a_reinstated_policy_is_future_service_and_a_late_one_is_new_business(desk):
    books = Books(desk, exclude={"state": "lapsed"}, defaults={"state": "live"})
    books.run(A, [term(), term("back", state="lapsed")])
    got = []
    for more in ([], [term("back")], [term("late")]):
        books.run(B, [term(), *more])
        got.append(books.close(A, B).iloc[0])
    alone, back, late = got
    assert back["new_csm"] == 0
    assert back["future_service"] - alone["future_service"] == pytest.approx(
        alone["pv"] + alone["risk_adjustment"]
    )
    # Its eleven months before the opening are in this period, and are not discounted.
    assert late["new_csm"] > 0 and late["cohort"] == 2025
    assert late["expected_premiums"] - alone["expected_premiums"] == pytest.approx(15, abs=0.05)


def test_policies_that_have_left_claims_paid_and_products_that_are_not_measured(desk):
    products = {"term": {"kind": "endowment", "continue_after": "death"}}
    products["par"] = {"kind": "endowment", "bonus": {"share": 0.9, "technical_rate": 0.02}}
    books = Books(desk, products=products)
    books.run(A, [term(), term("dies"), term("par", product="par")])
    new = books.run(B, [term(), term("dies", exit_cause="death"), term("par", product="par")])
    got = books.close(A, B, actuals="portfolio,claims,claims_paid\nrisk,50,30\n").iloc[0]
    in_force, left, apart = new.policies["reserve"]
    assert list(got[["pv", "left_reserve", "incurred_claims"]]) == pytest.approx(
        [in_force, left, 20]
    )
    assert books.said["reconciliation"]["new"]["not_measured"] == {"par": apart}
    assert "no_investment_component" in books.codes


def test_a_group_in_another_currency_is_rolled_in_it(desk):
    def dollars(rate):
        return {"currency": "IDR", "currencies": {"USD": {"exchange_rate": rate, "rates": FLAT}}}

    books, rows = Books(desk), [term(name, currency=name) for name in ("IDR", "USD")]
    books.run(A, rows, **dollars(10.0))
    books.run(B, rows, **dollars(12.0))
    opening = (
        OPENING[:-1]
        + ",currency\nterm,2025,remaining,20,0,0.05,IDR\nterm,2025,remaining,20,0,5%,USD\n"
    )
    got = books.close(A, B, opening=opening, actuals="portfolio,premiums\nrisk,39\n")
    home, foreign = (
        row for _, row in got[["csm", "profit", "liability", "actual_premiums"]].iterrows()
    )
    assert list(foreign) == pytest.approx(list(12 * home)) and home[
        "actual_premiums"
    ] == pytest.approx(3)
    assert list(got["retranslation"]) == pytest.approx([0, 2 * got["opening_liability"][0]])


def test_premium_allocation_with_reinsurance(desk):
    treaty = {"share": 0.5, "premium": {"rate": 0.004}}
    products = {
        "term": {"reinsurance": treaty},
        "quota": {"kind": "term", "reinsurance": {"share": 0.3, "commission": 0.1}},
    }
    portfolios = {name: {**RISK, "products": [name], "model": "paa"} for name in products}
    books = Books(desk, products=products, ifrs17={"portfolios": portfolios})
    rows = [term(name, A, product=name, term=1, premium_frequency=1) for name in products]
    books.run(A, rows)
    books.run(B, rows)
    opening = OPENING + "".join(f"{name},2025,remaining,0,0,\n" for name in products)
    got = books.close(A, B, opening=opening, actuals="portfolio,premiums\nterm,0\n")
    assert list(got["revenue"]) == pytest.approx([12 * 90 / 365] * 2)
    assert list(got["reinsurance_asset"]) == pytest.approx(
        [0.27 * 12 * 275 / 365, 500 * 0.004 * 9 / 12]
    )


def test_a_mixed_set_is_a_warning_until_a_column_divides_it(books):
    new = [term(n, B, premium=premium, channel=n) for n, premium in (("dear", 8.0), ("cheap", 3.0))]
    old = [term(channel="dear")]
    books.run(A, old)
    books.run(B, old + new)
    assert len(books.close(A, B)) == 2 and books.codes == {"mixed_set"}
    books.run(B, old + new, ifrs17={"sets": ["channel"], "portfolios": {"risk": RISK}})
    got = books.close(A, B, opening=f"channel,{OPENING}Dear,term,2025,remaining,20,0,0.05\n")
    assert list(got["profitability"]) == ["remaining", "onerous", "remaining"] and not books.codes


def test_claims_are_paid_by_the_groups_that_owe_them(books):
    for day in (A, B, C):
        books.run(day, [term(), term("older", date(2024, 1, 31))])
    opening = OPENING + "".join(f"term,{year},remaining,20,0,0.05\n" for year in (2024, 2025))
    books.close(
        A, B, opening=opening, actuals="portfolio,cohort,claims,claims_paid\nrisk,2024,9,0\n"
    )
    books.close(B, C, opening=None)
    assert "its unpaid claims stay" in str(books.said["warnings"])
    for paid, left, codes in ((9, 0, set()), (10, -1, {"actuals_far"})):
        got = books.close(
            B, C, opening=None, actuals=f"portfolio,claims,claims_paid\nrisk,0,{paid}\n"
        )
        assert list(got["incurred_claims"]) == pytest.approx([left, 0]) and books.codes == codes


def test_figures_on_the_wrong_row_or_in_another_currency_draw_a_warning(books):
    for day in (A, B):
        books.run(day, [term()])
    books.close(A, B, actuals="portfolio,recoveries\nrisk,1\n")
    assert books.codes == {"actuals_far"}
    for rows in ("2025,remaining,320000", "2025,remaining,20,0,0.05\nterm,2024,remaining,20"):
        books.close(A, B, opening=f"{OPENING}term,{rows},0,0.05\n")
        assert books.codes == {"opening_far"}


def test_corrected_actuals_value_nothing_again(books, monkeypatch):
    books.run(A, [term()])
    books.run(B, [term(), term("new", B)])
    first = books.close(A, B, actuals="portfolio,premiums\nrisk,4000\n")
    assert books.codes == {"actuals_far"} and not books.said["flows"]["reused"]
    monkeypatch.setattr("lifeval.analysis.pairing.launch.Pair.buckets", None)
    second = books.close(A, B, actuals="portfolio,premiums\nrisk,-4\n")
    assert books.codes == {"actuals_far"} and books.said["flows"]["reused"]
    assert second["actual_premiums"].sum() == pytest.approx(-4)
    pd.testing.assert_frame_equal(
        *(one.filter(regex="^(new|expected|pv)") for one in (first, second))
    )
    before = snapshot(books.folder / f"close-{B}")
    cli(*books.command(A, B, actuals="portfolio,premiums\nother,4\n"), status=2)
    assert snapshot(books.folder / f"close-{B}") == before
    printed = cli(*books.command(A, B), "--group", "risk/2026").stdout
    assert (
        printed.index("Profit")
        < printed.index("Contractual service margin")
        < printed.index("Step 7")
    )


def test_workers_and_buckets_change_nothing(books):
    rows = [term(n, anniversary(A, n % 14 - 11), issue_age=20 + n) for n in range(40)]
    books.run(A, [row for row in rows if row["issue_date"] <= A])
    books.run(B, rows[3:])
    alone = books.close(A, B)
    shutil.rmtree(books.folder / f"close-{B}")
    cli(*books.command(A, B), "--workers", 2, "--partition-rows", 7)
    pd.testing.assert_frame_equal(
        pd.read_parquet(books.folder / f"close-{B}/groups.parquet"), alone, rtol=1e-12
    )
    steps = lifeval.movement(books.folder / str(A), books.folder / str(B))
    assert list(steps["product"]) == ["term"] and steps["closing"][0] == pytest.approx(
        alone["pv"].sum()
    )


@pytest.mark.parametrize(
    ("rows", "changes", "said"),
    [
        ([term()], {"valuation_date": date(2026, 3, 30)}, "is not at a month end"),
        ([term()], {"time_in_force": "whole_months"}, 'time_in_force = "daily"'),
        ([term()], {"reserve": {"method": "net_premium"}}, "no gross premium reserve"),
        ([term(), term("bad", term=0)], {"status": 3}, "rejected 1 row"),
        ([term(), term("E", product="endowment")], {}, "'endowment', which is in no portfolio"),
        ([term(), term("P", premium=None)], {}, "policy P of 'term' has no premium"),
        ([term(), term("D", None, duration=1)], {}, "policy D of 'term' has no issue date"),
        ([term()], {"ifrs17": {"portfolios": {"risk": {**RISK, "model": "paa"}}}}, "over a year"),
        (
            [term()],
            {"ifrs17": {"sets": "branch", "portfolios": {"risk": RISK}}},
            "no column 'branch'",
        ),
    ],
)
def test_a_result_that_cannot_be_closed(books, rows, changes, said):
    books.run(A, [term()])
    books.run(B, rows, **changes)
    assert said in books.refusal(opening=OPENING + "term,2025,remaining,0,0,0.05\n")


def test_bad_openings_and_actuals(books):
    books.run(A, [term()])
    books.run(B, [term()])
    for rows, said in {
        "term,2024,remaining,20,0,0.05": "lacks 1 set that OLD has policies of: term / 2025",
        "term,2025,remaining,20,0,5": "row 2, column 'locked_in_rate': '5' is no rate",
        "term,2025,remaining,20,0,": "needs a locked_in_rate",
        "term,2025,remaining,-20,0,0.05": "is negative",
        "term,2025,remaining,20,5,0.05": "a CSM and a loss component",
        "term,2025,good,20,0,0.05": "is not a known profitability",
        "term,2026,remaining,20,0,0.05": "after the opening",
        "term,2025,remaining,20,0,0.05\nTERM,2025,remaining,1,0,0.05": "repeats the set",
    }.items():
        assert said in books.refusal(opening=f"{OPENING}{rows}\n")
    for actuals, said in {
        "portfolio,premiums\nsavings,4": "'savings' is not a known portfolio",
        "portfolio,premium\nrisk,4": "Did you mean 'premiums'?",
        "portfolio,premiums (juta)\nrisk,4": "in whole units",
        "portfolio,cohort,premiums\nrisk,2019,4": "has no group risk / 2019",
        "portfolio,cohort,premiums\nrisk,,4\nrisk,2025,4": "an earlier row covers",
    }.items():
        assert said in books.refusal(actuals=actuals)
    assert (
        "holds a run's result"
        in cli(*books.command(A, B)[:-1], books.folder / str(A), status=2).stderr
    )
    books.desk.write(f"{A}.parquet", [term(premium=13.0)])
    assert "has changed" in books.refusal()


def test_an_opening_close_must_be_of_that_date_result_and_grouping(books):
    for day in (A, B, C):
        books.run(day, [term()])
    books.close(A, B)
    shutil.copytree(books.folder / f"close-{B}", books.folder / f"close-{A}")
    assert "closed on 2026-03-31, but OLD is at 2025-12-31" in books.refusal(A, C, opening=None)
    books.run(C, [term()], ifrs17={"first_cohort": 2020, "portfolios": {"risk": RISK}})
    assert "has changed first_cohort" in books.refusal(B, C, opening=None)
    books.run(C, [term()])
    books.run(B, [term(count=2)])
    assert "Name the result that it closed on" in books.refusal(B, C, opening=None)
    assert "holds an IFRS 17 close" in books.desk.refusal([policy()], output=f"close-{B}")


def test_two_curves_in_a_group_and_units_that_are_always_nil(desk):
    risk = {**RISK, "products": ["term", "pure_endowment"], "units": "death_benefit"}
    books, rows = (
        Books(desk, ifrs17={"portfolios": {"risk": risk}}),
        [term(product="pure_endowment")],
    )
    books.run(A, rows)
    books.run(B, rows)
    opening = OPENING + "pure_endowment,2025,remaining,20,0,0.05\n"
    assert "always nil" in books.refusal(opening=opening)
    assert "a second locked-in curve" in books.refusal(
        opening=opening + "term,2025,remaining,0,0,0.06\n"
    )


@pytest.mark.parametrize(
    ("block", "said"),
    [
        ({"products": ["par"]}, "is not measured here"),
        ({"products": ["saver"], "model": "paa"}, "has investment"),
        ({"products": ["term"]}, "in another portfolio too"),
        ({"products": ["saver"], "risk_adjustment": {"basis": "down"}}, "shocks rates"),
    ],
)
def test_settings_with_no_meaning_are_refused_when_the_job_loads(desk, block, said):
    products = {
        "saver": {
            "kind": "endowment",
            "decrements": {"lapse": {"rate": 0.1}},
            "investment": "lapse",
        }
    }
    products["par"] = {"kind": "endowment", "bonus": {"share": 0.9, "technical_rate": 0.02}}
    keys = {"products": products, "sensitivities": [{"name": "down", "rate_shift": -0.01}]}
    assert said in desk.refusal(
        [policy()], ifrs17={"portfolios": {"risk": RISK, "b": RISK | block}}, **keys
    )


def test_a_stored_close_of_format_1_fits_the_schema_and_opens_the_next(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/close-1", tmp_path / "stored")
    cli("run", folder / "job.toml", "--valuation-date", C)
    files = folder / "close", folder / "actuals.csv", tmp_path / "next"
    got = lifeval.ifrs17(folder / str(B), folder / str(C), *files)
    stored = pd.read_parquet(folder / "close/groups.parquet")
    for name in ("csm", "loss_component", "liability", "reinsurance_asset"):
        assert list(got[f"opening_{name}"]) == pytest.approx(list(stored[name]), rel=1e-9)
    assert got["accretion"][0] == pytest.approx(stored["csm"][0] * (math.pow(1.05, 1 / 4) - 1))
    parts = schemas()["close.schema.json"]["$defs"]
    for close in (folder / "close", tmp_path / "next"):
        jsonschema.validate(json.loads((close / "run.json").read_text()), parts["run"])
        for name in TABLES:
            row = StoredClose(Place(str(close))).rows(name)[0]
            jsonschema.validate(json.loads(json.dumps(row, default=str)), parts[name])
    result = openpyxl.load_workbook(tmp_path / "next/close.xlsx")["Result"]
    assert result["B7"].value == pytest.approx((got["profit"] + got["reinsurance_profit"]).sum())
