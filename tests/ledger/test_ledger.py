"""The ledger alone: on the IASB's examples, on a peer's run-off, and over random lives."""

import random
from dataclasses import replace

import pandas as pd
import pytest
from support import SHARED, needs_shared

from lifeval.ledger import steps
from lifeval.ledger.amounts import NOTHING, Amounts, Balances, Period, Pool
from lifeval.ledger.general import general_model
from lifeval.ledger.premium_allocation import premium_allocation
from lifeval.ledger.reinsurance_held import held_margin, reinsurance_profit

OUTSIDE = SHARED / "outside/ifrs17"


def value(flows, rate, first=0):
    """Of flows at times `first`, `first` + 1, …"""
    parts = [
        Amounts(*(amount / (1 + rate) ** time for amount in flow[:-1]), flow.units)
        for time, flow in enumerate(flows, first)
    ]
    return NOTHING.plus(*parts)


def periods(at_issue, later, risk, rate, surprises):
    """A group that is all issued at time 0. `later` are the flows at times 1, 2, … Each surprise is
    the period's actual flows, the later ones as now foreseen, their RA and the market's rate."""
    reserve = 0.0
    for number, (actual, foreseen, closing_risk, market) in enumerate(surprises):
        first = NOTHING if number else at_issue
        start = first.plus(value(later, rate, 1))
        pool = Pool(start, first.plus(later[0]), value(later[1:], rate, 1), risk)
        pools = (
            (pool, Pool())
            if number
            else (Pool(), replace(pool, interest=rate * (start.net_outflow + risk)))
        )
        closing = value(foreseen, market, 1).net_outflow
        unpaid = value(foreseen, 0).acquisition
        yield Period(
            *pools,
            value(foreseen, rate, 1),
            first.plus(actual),
            1 + rate,
            reserve,
            closing,
            closing_risk,
            unpaid,
        )
        later, risk, reserve = foreseen, closing_risk, closing


def closes(life, oci=False):
    opening = Balances()
    for period in life:
        yield (row := general_model(opening, period, oci))
        opening = Balances(*(row[name] for name in vars(opening)))


def example(
    premium, outflow, risk, rate, paid=None, then=None, then_risk=None, invested=0, acquisition=0
):
    def year(amount):
        return Amounts(claims=amount - invested, investment_components=invested, units=1)

    paid, then = paid or outflow, then or outflow
    surprises = [
        (year(outflow), [year(outflow)] * 2, 2 * risk / 3, rate),
        (year(paid), [year(then)], then_risk or risk / 3, rate),
        (year(then), [], 0, rate),
    ]
    return list(
        closes(periods(Amounts(premium, acquisition), [year(outflow)] * 3, risk, rate, surprises))
    )


@needs_shared
def test_the_iasbs_examples(monkeypatch):
    # The examples choose to release the RA evenly.
    monkeypatch.setattr(steps, "risk_left", steps.risk_left_by_units)
    ours = {
        "2A": example(900, 200, 120, 0.05, paid=150, then=140, then_risk=30),
        "2B": example(900, 200, 120, 0.05, paid=400, then=450, then_risk=88),
        "3A": example(900, 200, 120, 0.05, paid=150, then=140, then_risk=30, invested=100),
        "7": example(900, 200, 15, 0.0, acquisition=90),
        "8": example(800, 400, 240, 0.05, then=100),
    }
    printed = pd.read_csv(OUTSIDE / "iasb-examples.csv", dtype={"example": str})
    got = [ours[row.example][row.year - 1][row.figure] for row in printed.itertuples()]
    assert len(got) == 74 and got == pytest.approx(list(printed["printed"]), abs=1.5)


@needs_shared
def test_fastcashflows_release_of_the_csm():
    months = pd.read_csv(OUTSIDE / "term-run-off.csv").query("group == 'remaining'")
    rates = pd.read_csv(OUTSIDE / "term-mortality.csv", index_col="age")["q"]
    points = pd.read_csv(OUTSIDE / "term-policies.csv").merge(
        pd.read_csv(OUTSIDE / "term-at-issue.csv").query("group == 'remaining'")
    )
    lives, csm = [0.0] * points["term_months"].max(), months["csm"].iloc[0]
    for point in points.itertuples():
        alive = 1.0
        for month in range(point.term_months):
            lives[month] += alive
            lapse = [0.12, 0.08, 0.05][min(month // 12, 2)]
            alive *= ((1 - rates[point.issue_age + month // 12]) * (1 - lapse)) ** (1 / 12)
    assert lives[: len(months)] == pytest.approx(list(months["in_force"]), abs=1e-6)
    for number, month in enumerate(months.itertuples()):
        pool = Pool(expected=Amounts(units=lives[number]))
        closing = Amounts(units=sum(lives[number + 1 :]))
        row = general_model(
            Balances(csm), Period(pool, Pool(), closing, NOTHING, 1.06 ** (1 / 12), 0, 0, 0)
        )
        assert [csm, row["accretion"], row["csm_release"]] == pytest.approx(
            [month.csm, month.accretion, month.release], rel=1e-6, abs=1e-3
        )
        csm = row["csm"]


def random_life(seed, sign=1):
    draw = random.Random(seed).uniform

    def flows(count):
        return [
            Amounts(*(sign * draw(0, most) for most in (300, 30, 20, 200, 80)), draw(1, 2))
            for _ in range(count)
        ]

    years = int(draw(1, 8))
    surprises = [
        (flows(1)[0], flows(left), sign * draw(0, 40) * left, draw(-0.02, 0.1))
        for left in reversed(range(years))
    ]
    return list(
        periods(
            flows(1)[0]._replace(units=0), flows(years), sign * draw(0, 90), draw(0, 0.1), surprises
        )
    )


@pytest.mark.parametrize("oci", [False, True])
def test_profit_over_a_life_is_its_net_cash_and_every_balance_ends_at_zero(oci):
    for seed in range(300):
        life = random_life(seed)
        rows, liability = list(closes(life, oci)), 0.0
        for period, row in zip(life, rows, strict=True):
            rise, liability = row["liability"] - liability, row["liability"]
            assert row["profit"] - row["oci_expenses"] == pytest.approx(
                -period.actual.net_outflow - rise, abs=1e-9
            )
            assert min(row["csm"], row["loss_component"]) == 0
        cash = -sum(period.actual.net_outflow for period in life)
        assert sum(row["profit"] for row in rows) == pytest.approx(cash, abs=1e-9)
        assert [rows[-1][name] for name in (*vars(Balances()), "liability")] == pytest.approx(
            [0] * 4, abs=1e-9
        )


def test_the_same_holds_for_reinsurance_held_and_premium_allocation():
    for seed in range(100):
        life, csm, asset, held, unearned, loss, allocated = random_life(seed, -1), 0, 0, 0, 0, 0, 0
        for period in life:
            row = held_margin(csm, period, recovered_loss=seed)
            held += reinsurance_profit(asset, row["reinsurance_asset"], period)
            csm, asset = row["held_csm"], row["reinsurance_asset"]
            row = premium_allocation(unearned, loss, 50 * period.closing.units, period)
            unearned, loss, allocated = (
                row["unearned_premium"],
                row["loss_component"],
                allocated + row["profit"],
            )
        cash = NOTHING.plus(*(period.actual for period in life))
        assert [csm, asset, held] == pytest.approx([0, 0, -cash.net_outflow], abs=1e-9)
        assert allocated == pytest.approx(cash.investment_components - cash.net_outflow)
