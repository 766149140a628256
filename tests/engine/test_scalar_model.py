"""The engine against the plain model, on seeded random contracts."""

import math
import random
import tempfile
from pathlib import Path

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scalar_model import Life
from support import Desk, policy

RATES = {95: 0.02, 96: 0.11, 97: 0.3, 98: 0.45, 99: 1.0}
share = st.sampled_from([0.0, 0.03, 0.1, 0.25, 0.6])
schedule = st.one_of(share, st.lists(share, min_size=1, max_size=4))
frequency = st.sampled_from([1, 2, 4, 12])


@st.composite
def products(draw):
    kind = draw(st.sampled_from(["term", "whole_life", "endowment", "pure_endowment"]))
    names = draw(st.sampled_from([[], ["lapse"], ["lapse", "disability"]]))
    rate = st.one_of(schedule, st.just([0.2, 1.0]), st.just([0.1, 0.2, 0.9]))
    refunded = ["death", *names] + ["maturity"] * (kind != "whole_life")
    expenses = {
        "initial": st.just(30.0),
        "initial_sum_assured": st.just(0.01),
        "maintenance": st.just(12.0),
        "maintenance_frequency": frequency,
        "inflation": st.just(0.07),
        "commission": schedule,
    }
    always = {
        "kind": st.just(kind),
        "benefit_timing": st.sampled_from(
            ["end_of_year", "end_of_month", "start_of_month", "immediate"]
        ),
        "premium_timing": st.sampled_from(["advance", "arrears"]),
        "combine": st.sampled_from(["independent", "dependent", "sequential"]),
        "fractional": st.sampled_from(["uniform", "constant_force"]),
        "decrements": st.fixed_dictionaries(
            {n: st.fixed_dictionaries({"rate": rate, "benefit": schedule}) for n in names}
        ),
    }
    optional = {
        "death_benefit": schedule,
        "survival_benefit": schedule,
        "refund": st.dictionaries(
            st.sampled_from(refunded), st.sampled_from([0.3, 1.0]), max_size=2
        ),
        "expenses": st.fixed_dictionaries({}, optional=expenses),
    }
    return draw(st.fixed_dictionaries(always, optional=optional))


def scenario_file(desk, count, seed=1):
    draws, discounts = random.Random(seed), []
    for _ in range(count):
        factors = [1.0]
        for _ in range(60):
            factors.append(factors[-1] * math.exp(-draws.uniform(-0.05, 0.2) / 12))
        discounts.append(factors)
    rows = [
        {"scenario": s, "month": m, "discount": d}
        for s, one in enumerate(discounts)
        for m, d in enumerate(one)
    ]
    desk.write("scenarios.parquet", rows)
    desk.write("table.parquet", [{"age": age, "q": q} for age, q in RATES.items()])
    return discounts, {
        "mortality": {"table": "table.parquet"},
        "rates": {"model": "file", "file": "scenarios.parquet"},
    }


@pytest.mark.parametrize(
    "method", ["gross_premium", "net_premium", "zillmer", "full_preliminary_term"]
)
@settings(max_examples=120)
@given(product=products(), data=st.data())
def test_every_column_matches(method, product, data):
    age = data.draw(st.integers(95, 98))
    whole_life = product["kind"] == "whole_life"
    term = 100 - age if whole_life else data.draw(st.integers(1, 99 - age))
    months = st.one_of(
        st.sampled_from([0, 12 * (term - whole_life)]), st.integers(0, 12 * term - whole_life)
    )
    duration, rating = data.draw(months), data.draw(st.sampled_from([1.0, 0.5, 2.6]))
    life = Life(
        product,
        RATES,
        age,
        term,
        data.draw(st.integers(1, term)),
        data.draw(frequency),
        1000.0,
        rating,
    )
    premium, count = (
        data.draw(st.sampled_from([None, 0.0, 140.0])),
        data.draw(st.sampled_from([1, 3])),
    )
    if method == "full_preliminary_term" and life.premium_term > 1:
        assume(duration > 12 or not product.get("refund"))
    reserve = {"method": method, **({"zillmer_rate": 0.03} if method == "zillmer" else {})}
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(Path(folder))
        discounts, blocks = scenario_file(desk, data.draw(st.sampled_from([1, 3])))
        expected = life.results(
            discounts, duration, method, premium, reserve.get("zillmer_rate", 0)
        )
        assume(
            expected is not None
            and (expected["annuity_factor"] > 1e-9 or method == "gross_premium")
        )
        if method == "full_preliminary_term" and life.premium_term > 1:
            assume(sum(life.monthly(11).values()) < 1 - 1e-9)
        row = policy(product="p", issue_age=age, term=term, duration=..., duration_months=duration)
        row |= {"premium_term": life.premium_term, "premium_frequency": life.frequency}
        row |= {"premium": premium, "count": count, "mortality_multiplier": rating}
        got = desk.value([row], products={"p": product}, reserve=reserve, **blocks).iloc[0]
    scale = {"annuity_factor": 1, "refund_factor": 1, "variance_rates": count**2}
    for name, value in expected.items():
        if value is None:
            assert math.isnan(got[name]), name
        elif name != "by_scenario":
            assert got[name] == pytest.approx(value * scale.get(name, count), rel=1e-9, abs=1e-8), (
                name
            )
    assert got["variance"] == got["variance_rates"] + got["variance_decrements"]


def test_groups_share_rates_and_not_lives(desk):
    discounts, blocks = scenario_file(desk, 5)
    product = {"kind": "endowment", "benefit_timing": "immediate", "expenses": {"maintenance": 9.0}}
    cases = [
        ("a", 95, 4, 7, 12, 2),
        ("a", 96, 2, 0, 1, 1),
        ("b", 95, 3, 36, 4, 5),
        ("b", 95, 4, 7, 12, 1),
    ]
    rows, models = [], []
    for branch, age, term, months, times, count in cases:
        rows.append(
            policy(
                len(rows),
                product="p",
                branch=branch,
                issue_age=age,
                term=term,
                duration_months=months,
                premium_frequency=times,
                count=count,
            )
        )
        models.append(
            (
                branch,
                count,
                Life(product, RATES, age, term, term, times, 1000.0).results(
                    discounts, months, "gross_premium"
                ),
            )
        )
    results = desk.run(rows, products={"p": product}, group_by=["branch"], **blocks)
    for got, branches in (
        (results.summary.iloc[0], "a"),
        (results.summary.iloc[1], "b"),
        (results.total.iloc[0], "ab"),
    ):
        own = [(count, model) for branch, count, model in models if branch in branches]
        totals = [sum(count * model["by_scenario"][s] for count, model in own) for s in range(5)]
        mean = sum(totals) / 5
        assert got["reserve"] == pytest.approx(mean, rel=1e-11)
        assert got["variance_rates"] == pytest.approx(
            sum((t - mean) ** 2 for t in totals) / 5, rel=1e-10
        )
        assert got["variance_decrements"] == pytest.approx(
            sum(c * m["variance_decrements"] for c, m in own), rel=1e-10
        )
    assert list(results.distribution["reserve"]) == pytest.approx(totals, rel=1e-11)
