"""Two lives, accounts, treaties and currencies: their limits, bad input, and every command."""

import math
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from random_insurer import Insurer
from scipy.stats import norm
from support import CIR, FLAT, SAVER, cli, cli_json, policy

LINK = {"kind": "unit_linked", "account": {"fund": "f", "cost_of_insurance": {"rate": 0.002}}}
FUNDS = {"f": {"growth": 0.04}}
COUPLE = {"kind": "annuity", "lives": "last_survivor", "survivor": {"income": 0.6}}
DOLLARS = {"currency": "IDR", "currencies": {"USD": {"exchange_rate": 16000.0, "rates": FLAT}}}
IMMORTAL = {"law": "constant", "a": 0.0}
RESULTS = ["net_premium", "gross_premium", "reserve", "variance_rates", "variance_decrements"]


def linked(name="L", **changes):
    return policy(name, **{"product": "link", "premium": 100.0, "account_value": 500.0, **changes})


def test_a_second_life_that_cannot_die_gives_the_single_life(desk):
    one = {**SAVER, "combine": "sequential"}
    second = {"second_issue_age": 30, "second_sex": "F", "second_mortality_multiplier": 0.0}
    rows = [policy(1, product="one"), policy(2, product="two", **second), policy(3, product="two")]
    got = desk.value(rows, rates=CIR, products={"one": one, "two": {**one, "lives": "first_death"}})
    np.testing.assert_allclose(got[RESULTS], got.loc[[0, 0, 0], RESULTS], rtol=1e-11)


def test_ceding_all_on_original_terms_leaves_the_expenses(desk):
    product = {**SAVER, "refund": {"death": 0.5}, "reinsurance": {"share": 1.0}}
    got = desk.value([policy(product="p")], rates=CIR, products={"p": product}).iloc[0]
    assert got["reserve_net"] == pytest.approx(got["pv_expenses"], rel=1e-11)


def test_a_maturity_guarantee_is_the_black_scholes_put(desk):
    account = {"fund": "f", "cost_of_insurance": {"rate": 0.0}, "guarantee": 1.0}
    total = desk.run(
        [linked(premium=0.0, account_value=900.0, term=5, duration=0)],
        mortality=IMMORTAL,
        rates={**FLAT, "scenarios": 8000},
        funds={"f": {"volatility": 0.2}},
        products={"link": {**LINK, "account": account}},
    ).total.iloc[0]
    spread, strike = 0.2 * math.sqrt(5), 1000 / 1.05**5
    d = math.log(900 / strike) / spread + spread / 2
    put = strike * norm.cdf(spread - d) - 900 * norm.cdf(-d)
    assert total["standard_error"] < 0.03 * put
    assert total["non_unit_reserve"] == pytest.approx(put, abs=3 * total["standard_error"])


def test_currencies_draw_independently_on_one_seed(desk):
    rates = {**CIR, "scenarios": 1000}
    keys = {"currency": "IDR", "currencies": {"USD": {"exchange_rate": 1.0, "rates": rates}}}
    rows = [policy(name, currency=name, premium=0.0) for name in ("IDR", "USD")]
    results = desk.run(rows, rates=rates, group_by=["currency"], **keys)
    apart = results.summary["variance_rates"].sum()
    assert results.total["variance_rates"][0] == pytest.approx(apart, rel=0.12)


def test_a_second_class_chooses_the_second_lifes_table(desk):
    desk.write("heavy.csv", "age,q\n" + "".join(f"{age},0.1\n" for age in range(100)))
    desk.write("light.csv", "age,q\n" + "".join(f"{age},0.01\n" for age in range(100)))
    keys = {"mortality": {"by": "smoker", "tables": {"S": "heavy.csv", "N": "light.csv"}}}
    row = {"product": "p", "term": 1, "duration": 0, "smoker": "N", "second_issue_age": 30}
    rows = [policy(1, **row, second_smoker="S"), policy(2, **row)]
    got = desk.value(rows, products={"p": {"kind": "term", "lives": "first_death"}}, **keys)
    expected = [1000 / 1.05 * (1 - 0.99 * second) for second in (0.9, 0.99)]
    assert list(got["net_single_premium"]) == pytest.approx(expected, rel=1e-12)


def test_no_floor_takes_a_reserve_below_the_units(desk):
    charged = {**LINK["account"], "fee": 0.05, "surrender_charge": {"lapse": 0.2}}
    link = {**LINK, "account": charged, "decrements": {"lapse": {"rate": 0.1}}}
    keys = {"funds": FUNDS, "products": {"link": link | {"floors": {"surrender_value": "lapse"}}}}
    for floor in ("group", "policy"):
        results = desk.run([linked(count=2)], booked={"floor_at_zero": floor}, **keys)
        row, total = results.policies.iloc[0], results.total.iloc[0]
        assert (row["unit_reserve"], row["surrender_value"]) == (1000, 800) and row[
            "reserve"
        ] < 1000
        assert results.booked["booked"][0] == total["reserve_floored"] == 1000
    assert row[["net_single_premium", "annuity_factor", "gross_premium"]].isna().all()


def test_excluded_rows_are_converted_and_each_currency_is_shown(desk):
    rows = [policy(n, currency=c, state=s) for n, (c, s) in enumerate(["Ia", "Ua", "Ux", "Ex"])]
    columns = {"currency": {"column": "currency", "values": {"I": "IDR", "U": "usd", "E": "EUR"}}}
    results = desk.run(rows, exclude={"state": "x"}, columns=columns, **DOLLARS)
    assert results.manifest["sum_assured_excluded"] == 16e6
    assert results.policies[["currency", "exchange_rate"]].values.tolist() == [
        ["IDR", 1],
        ["USD", 16e3],
    ]
    rupiah, dollars = results.policies["reserve"]
    assert dollars == pytest.approx(16000 * rupiah)
    cli("export", desk.output, "-o", desk.folder / "x.xlsx")
    sheet = openpyxl.load_workbook(desk.folder / "x.xlsx")["Currencies"]
    assert [cell.value for cell in sheet[3]] == pytest.approx(
        ["USD", 1, 16e6, dollars, 16000, 1000, rupiah]
    )


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (linked(account_value=None), "account_value is missing"),
        (linked(premium=None), "premium is missing"),
        (linked(fund="gold"), "unknown fund 'gold'"),
        (policy(currency="EUR"), "unknown currency 'EUR'"),
        (policy(second_issue_age=30), "the product is on one life"),
        (policy(product="couple", second_sex="F"), "the second life has no age"),
        (policy(product="couple", second_issue_age=30), "second_sex is missing"),
        (policy(product="joint", second_issue_age=30, alive="first"), "ends at the first death"),
        (policy(product="couple", second_issue_age=30, alive="widow"), "unknown alive 'widow'"),
        (policy(product="joint", ceded_share=40.0), "it is a decimal"),
    ],
)
def test_a_bad_row_is_rejected_with_its_reason(desk, row, reason):
    joint = {"kind": "term", "lives": "first_death", "reinsurance": {"share": 0.5}}
    keys = {"products": {"link": LINK, "couple": COUPLE, "joint": joint}, "funds": FUNDS, **DOLLARS}
    job = desk.job([linked("good"), row], defaults={"currency": "IDR"}, **keys)
    (rejected,) = cli_json("check", job, status=3)["rejected"]
    assert reason in rejected["examples"][0]["reason"]


RISK = {"premium": {"rate": 0.01}}


@pytest.mark.parametrize(
    ("product", "said"),
    [
        ({**COUPLE, "combine": "independent"}, "Remove combine"),
        ({**COUPLE, "lives": "first_death"}, "survivor needs"),
        ({**COUPLE, "kind": "term"}, "survivor.income needs an income"),
        ({**COUPLE, "survivor": {"premiums": False}, "refund": {"death": 1.0}}, "with a refund"),
        ({**COUPLE, "reinsurance": RISK}, "reinsurance.premium has no rate"),
        ({**LINK, "lives": "last_survivor"}, "cost_of_insurance has no rate"),
        ({**LINK, "reinsurance": {"share": 0.5}}, "original terms"),
        ({**LINK, "benefit_timing": "immediate"}, "benefit_timing"),
        ({**LINK, "maturity_benefit": 1.0, "refund": {"death": 1.0}}, "maturity_benefit, refund"),
        ({**LINK, "kind": "term"}, "go together"),
        ({**LINK, "account": {**LINK["account"], "fund": "g"}}, "account.fund names 'g'"),
        ({"kind": "term", "reinsurance": {"frequency": 12}}, "for a risk premium"),
        ({"kind": "term", "reinsurance": {**RISK, "less": "lapse"}}, "reinsurance.less names"),
    ],
)
def test_a_combination_with_no_meaning_is_refused(desk, product, said):
    assert said in desk.refusal([policy()], products={"p": product}, funds=FUNDS)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("scenario,month,index\n0,0,100\n0,1,101\n", "must be 1 at month 0"),
        ("scenario,month,index\n0,1,1.01\n0,3,1.02\n", "no index for month 2"),
        ("scenario,month,index\n0,1,1.01\n0,2,1.02\n", "ends at month 2"),
        ("scenario,month,index\n0,1,1.01\n1,1,1.02\n", "Scenarios pair by number"),
        ("scenario,month,price\n0,1,1.01\n", "columns scenario, month and index"),
    ],
)
def test_a_bad_fund_file(desk, text, said):
    desk.write("fund.csv", text)
    keys = {"products": {"link": LINK}, "funds": {"f": {"file": "fund.csv"}}, "rates": CIR}
    assert said in desk.refusal([linked()], **keys)


def test_indonesian_headers_are_read_only_by_a_job_that_uses_them(desk):
    row = {"product": "p", "issue_date": date(2020, 1, 1), "duration": ...}
    second = {"TGL_LAHIR_2": date(1985, 6, 1), "JENIS_KELAMIN_2": "wanita", "MATA_UANG": "USD"}
    keys = {"valuation_date": date(2026, 12, 31), "products": {"p": {"kind": "term"}}}
    unread = desk.run([policy(**row, **second)], **keys)
    assert "the job needs a product with lives" in unread.warnings
    assert unread.policies["sum_assured"][0] == 1000
    keys |= {"products": {"p": {"kind": "term", "lives": "first_death"}}, **DOLLARS}
    plain = policy(**row, second_issue_age=34, second_sex="F", currency="USD")
    pd.testing.assert_frame_equal(
        *(desk.value([one], **keys) for one in (policy(**row, **second), plain))
    )


def test_rupiah_on_a_dollar_row_are_not_converted_again(desk):
    rows = [policy(name, currency=name, sum_assured="Rp 800.000") for name in ("IDR", "USD")]
    results = desk.run(rows, status=3, **DOLLARS)
    assert list(results.policies["sum_assured"]) == [800_000]
    assert "'Rp 800.000' is in rupiah, but the row is not" in results.rejected["reason"][0]


def test_a_basis_that_shocks_the_units_down_books_those_owed_today(desk):
    link = {**LINK, "account": {**LINK["account"], "fee": 0.05}}
    shock = {"name": "crash", "account_multiplier": 0.7}
    keys = {"funds": FUNDS, "products": {"link": link}, "sensitivities": [shock]}
    for floor in ("group", "policy"):
        results = desk.run(
            [linked()], booked={"worst_of": ["crash"], "floor_at_zero": floor}, **keys
        )
        assert results.booked["booked"][0] == 500


def test_rates_of_insurance_and_of_funds_have_the_guards_of_the_others(desk):
    desk.write("mille.csv", "age,q\n" + "".join(f"{age},0.15\n" for age in range(20, 60)))
    link = {**LINK, "account": {"fund": "f", "cost_of_insurance": {"table": "mille.csv"}}}
    said = desk.run(
        [linked()],
        products={"link": link},
        funds={"f": {"volatility": 0.2}},
        rates={**FLAT, "seed": 7},
        sensitivities=[{"name": "same", "rates": FLAT}],
    ).warnings
    assert "[rate_unit]" in said and "[other_random_numbers]" in said


def test_an_accounts_premium_is_no_pricing_difference(desk):
    results = desk.run([linked(), policy(premium=90.0)], products={"link": LINK}, funds=FUNDS)
    cli("export", desk.output, "-o", file := desk.folder / "book.xlsx")
    rows = [row for sheet in openpyxl.load_workbook(file) for row in sheet.values]
    gaps = {
        row[0]: row[3]
        for row in rows
        if row[3:] and row[1] in (90, 100, 190) and isinstance(row[0], str)
    }
    gap = pytest.approx(90 - results.policies["gross_premium"][1])
    assert gaps == {"endowment": gap, "link": None, "Total": None}


def test_rows_that_may_not_say_what_was_meant(desk):
    thin = {**LINK["account"], "admin": 5000.0}
    products = {"link": {**LINK, "account": thin}, "endowment": {"continue_after": "death"}}
    products["term"] = {"reinsurance": {"share": 0.5}}
    rows = [linked(), policy(exit_cause="lapse", ceded_share=0.5), linked("paid up", premium=0.0)]
    said = desk.run(rows, products=products, funds=FUNDS).manifest["warnings"]
    for code in ("account_runs_empty", "exit_cause_ignored", "ceded_share_ignored"):
        assert [" 1 row" in text for text in said if code in text] == [True]


def test_market_shocks_are_runs_on_the_moved_inputs(desk):
    term = {"reinsurance": {"retention": 4e6}, "expenses": {"maintenance": 900.0}}
    keys = {"products": {"link": LINK, "term": term}, "funds": FUNDS, **DOLLARS}
    rows = [linked(currency="USD"), policy(product="term", currency="USD", premium=5.0)]
    rows += [policy("home", currency="IDR", premium=80.0)]
    dollar = {"rate_shift": 0.02, "exchange_multiplier": 1.25}
    shock = {
        "name": "s",
        "rate_shift": 0.01,
        "account_multiplier": 0.7,
        "currencies": {"USD": dollar},
    }
    shocked = desk.run(rows, sensitivities=[shock], **keys).total.iloc[1]
    keys["currencies"] = {"USD": {"exchange_rate": 20000.0, "rates": {**FLAT, "rate": 0.07}}}
    rows[0]["account_value"] *= 0.7
    moved = desk.run(rows, rates={**FLAT, "rate": 0.06}, **keys).total.iloc[0]
    names = ["sum_assured", "reserve", "unit_reserve", "reserve_net", "variance_net", "dv01"]
    assert list(shocked[names]) == pytest.approx(list(moved[names]), rel=1e-9)


@pytest.fixture
def book(desk):
    return Insurer(desk, "commands", 3).fill(products=10, each=2)


def test_grids_key_rates_and_the_simulation(desk, book):
    shock = {"rate_shift": 0.01, "mortality_multiplier": 0.8, "expense_multiplier": 1.5}
    results = desk.run(
        book.rows,
        grids=[{"name": "g", **shock}],
        sensitivities=[{"name": "s", **shock}],
        risk={"key_rates": [1, 2]},
        simulation={"trials": 6000},
        group_by=[],
        **book.keys,
    )
    base, shocked = results.total.to_dict("records")
    assert results.grids["reserve"][0] == pytest.approx(shocked["reserve"], rel=1e-11)
    assert results.key_rates["dv01"].sum() == pytest.approx(base["dv01"], rel=1e-5)
    simulated = results.manifest["simulation"]
    assert simulated["mean"] == pytest.approx(
        base["reserve"], abs=3.5 * simulated["standard_error"]
    )
    assert simulated["standard_deviation"] == pytest.approx(base["standard_deviation"], rel=0.04)


def test_explain_adds_up_for_every_kind(desk, book):
    job = desk.job(book.rows, **book.keys)
    for case in book.cases:
        got = cli_json("explain", job, case.row["policy_id"], "--monthly")
        months, lives = pd.DataFrame(got["projection"]), case.row["count"]
        own = lives * case.expected.get("non_unit_reserve", case.expected["reserve"])
        assert months["present_value"].sum() == pytest.approx(own, rel=1e-9, abs=1e-8)
        ends = months.filter(regex="^exits_|maturities").sum().sum()
        assert ends == pytest.approx(months["in_force"][0], abs=1e-9)
        assert bool(got["account"]) <= ("account" in case.life.product)
        assert ("recoveries" in months) == ("reinsurance" in case.life.product)
    for case in book.cases[:10:2]:
        cli("explain", job, case.row["policy_id"], "--full", "--scenario", 1)
        cli("explain", job, case.row["policy_id"], "-o", desk.folder / "x.xlsx")


def test_explain_follows_an_account(desk):
    account = {**LINK["account"], "allocation": 0.8, "admin": 12.0, "fee": 0.012}
    job = desk.job([linked()], products={"link": {**LINK, "account": account}}, funds=FUNDS)
    first, second, *_ = cli_json("explain", job, "L")["account"]
    charges = (12 + 0.012 * 580 + 0.002 * 1000) / 12
    assert [first["allocated"], first["charges"]] == pytest.approx([80, charges])
    assert second["opening"] == pytest.approx((580 - charges) * 1.04 ** (1 / 12))


def test_price(desk):
    keys = {"products": {"link": LINK, "couple": COUPLE}, "funds": FUNDS, **DOLLARS}
    new = {"duration": 0, "currency": "IDR"}
    rows = [linked(account_value=0.0, **new), policy(product="couple", term=None, **new)]
    rows[1] |= {"second_issue_age": 35, "second_sex": "F"}
    valued = desk.value(rows, **keys)
    price = (
        "price",
        "--job",
        desk.folder / "job.toml",
        "--age",
        40,
        "--sum-assured",
        1000,
        "--product",
    )
    link, couple = (
        ("link", "--term", 10, "--premium", 100),
        ("couple", "--second-age", 35, "--second-sex", "F"),
    )
    assert cli_json(*price, *link)["non_unit_reserve"] == pytest.approx(valued["reserve"][0])
    assert cli_json(*price, *couple)["net_premium"] == pytest.approx(valued["net_premium"][1])
    assert "Non-unit reserve" in cli(*price, *link).stdout
    assert "Add --premium" in cli(*price, "link", status=2).stderr
    assert "Add --second-age" in cli(*price, "couple", status=2).stderr


def month_apart(desk, old_rows, new_rows, keys, changes):
    desk.write("old.parquet", old_rows)
    desk.write("new.parquet", new_rows)
    sides = {
        "old": {"valuation_date": date(2026, 11, 30)},
        "new": {"valuation_date": date(2026, 12, 31), **changes},
    }
    results = [
        desk.run(portfolio=f"{n}.parquet", output=n, **keys | own) for n, own in sides.items()
    ]
    return *results, cli_json("movement", desk.folder / "old", desk.folder / "new")


def test_movement_of_accounts_and_exchange_rates(desk):
    free = {"fund": "f", "cost_of_insurance": {"rate": 0.0}}
    keys = {
        "products": {"link": {**LINK, "account": free}},
        "funds": FUNDS,
        "mortality": IMMORTAL,
        **DOLLARS,
    }
    row = {"duration": ..., "premium": 0.0, "currency": "USD"}
    _, new, got = month_apart(
        desk,
        [linked(**row, duration_months=30), policy(**row, duration_months=30)],
        [linked(**row, duration_months=31, account_value=450.0), policy(**row, duration_months=31)],
        keys,
        {"currencies": {"USD": {"exchange_rate": 17000.0, "rates": FLAT}}},
    )
    assert got["accounts"] == pytest.approx(16000 * (450 - 500 * 1.04 ** (1 / 12)))
    assert got["exchange"] == pytest.approx(1000 * (450 + 1000 * 1.05 ** (-89 / 12)))
    assert [got["policy_changes"], got["rates"]] == pytest.approx([0, 0], abs=1e-6)
    assert got["warnings"] == [] and got["closing"] == pytest.approx(new.total["reserve"][0])


def test_movement_of_the_booked_reserve_reinstatements_and_subtotals(desk):
    saver = {**SAVER, "reinsurance": {"share": 0.5}}
    keys = {"products": {"saver": saver}, "booked": {}, "group_by": ["branch", "product"]}
    keys |= {"exclude": {"state": "lapsed"}, "where": {"state": "live"}}
    rows = [
        policy(n, branch=n % 2, state="live", product="saver" if n else "term") for n in range(4)
    ]
    old, new, got = month_apart(desk, [*rows[:2], {**rows[2], "state": "lapsed"}], rows, keys, {})
    reserves = new.policies["reserve"]
    assert [got["reinstatements"], got["new_business"]] == pytest.approx(
        [reserves[2], reserves[2:].sum()]
    )
    assert [one["closing"] for one in got["subtotals"]] == pytest.approx(
        [reserves[::2].sum(), reserves[1::2].sum()]
    )
    for name, column in (
        ("booked", lambda r: r.booked["booked"].sum()),
        ("net", lambda r: r.total["reserve_net"][0]),
    ):
        *steps, closing = got[name].values()
        assert [steps[0], sum(steps), closing] == pytest.approx(
            [column(old), column(new), column(new)]
        )
    assert got["moved_by_time"] == ["expense_assumptions"]
    printed = cli("movement", desk.folder / "old", desk.folder / "new").stdout
    assert (
        "foresaw inflation" in printed and "Reinstatements" in printed and "By branch\n" in printed
    )


def test_movement_of_every_kind_adds_up(desk, book):
    old = desk.run(book.rows, output="old", **book.keys)
    dollar = {**book.keys["currencies"]["USD"], "exchange_rate": 9.0}
    changes = {"currencies": {"EUR": {"exchange_rate": 2.0, "rates": FLAT}, "USD": dollar}}
    changes |= {"mortality": {"table": "table.parquet", "multiplier": 0.9}}
    new = desk.run(output="new", **book.keys | changes)
    got = cli_json("movement", desk.folder / "old", desk.folder / "new")
    middle = desk.run(output="middle", **book.keys | {"mortality": changes["mortality"]})
    before, between, after = (one.total["reserve"][0] for one in (old, middle, new))
    assert [got["mortality"], got["exchange"]] == pytest.approx([between - before, after - between])
    assert [got["accounts"], got["policy_changes"], got["rates"]] == pytest.approx(
        [0] * 3, abs=1e-8
    )
    cli("movement", desk.folder / "old", desk.folder / "new", "-o", desk.folder / "m.html")
    assert cli_json("compare", desk.folder / "old", desk.folder / "new")[
        "closing"
    ] == pytest.approx(after)
