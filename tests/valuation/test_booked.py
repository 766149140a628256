"""Shocks by product, rate shifts by year, and the booked reserve."""

from dataclasses import replace

import pytest
from scalar_model import Life
from support import policy

RATES = dict.fromkeys(range(40, 60), 0.01)
FLAT = [[1.05 ** (-month / 12) for month in range(121)]]
LAPSE = {"lapse": {"rate": 0.1, "benefit": 0.2}}
PRODUCTS = {
    "saver": {"kind": "endowment", "decrements": LAPSE, "floors": {"surrender_value": "lapse"}},
    "cover": {"kind": "term", "floors": {"unearned_premium": True}},
    "pension": {"kind": "annuity", "income": {"amount": 0.1}},
    "profit": {"kind": "term", "expenses": {"maintenance": 2.0}},
}
SHOCKS = {"base": 1.0, "deaths": 1.5, "longevity": 0.5}
# Product, branch, months in force and premium.
BOOK = [
    *[("saver", "a", 14, 90.0), ("saver", "b", 100, 70.0), ("cover", "a", 15, 30.0)],
    *[("pension", "a", 30, 0.0), ("profit", "a", 24, 60.0), ("profit", "b", 24, 5.0)],
]
ROWS = [
    policy(n, product=name, branch=branch, duration_months=months, premium=premium, count=2)
    for n, (name, branch, months, premium) in enumerate(BOOK)
]


def life(product):
    return Life(PRODUCTS[product], RATES, 40, 120, 1 if product == "pension" else 120, 1, 1000.0)


def reserve(life, row, discounts=FLAT):
    return 2 * life.value(discounts, row["duration_months"], row["premium"])["reserve"]


def floor(row):
    own, terms = life(row["product"]), (row["duration_months"], row["premium"])
    floors = {"saver": own.surrender_value, "cover": lambda _, *terms: own.unearned_premium(*terms)}
    return 2 * floors[row["product"]]("lapse", *terms) if row["product"] in floors else -1e99


@pytest.fixture
def keys(desk):
    desk.write("table.parquet", [{"age": age, "q": q} for age, q in RATES.items()])
    return {"mortality": {"table": "table.parquet"}, "products": PRODUCTS}


@pytest.mark.parametrize(
    "booked",
    [
        {},
        {"worst_of": ["deaths", "longevity"], "by": ["product"]},
        {"worst_of": ["longevity", "base"], "by": ["branch"], "floor_at_zero": "none"},
        {"worst_of": ["deaths"], "by": ["product"], "floor_at_zero": "none"},
        {"worst_of": ["deaths", "longevity"], "by": [], "floor_at_zero": "policy"},
    ],
    ids=str,
)
def test_booked(desk, keys, booked):
    shocks = [{"name": name, "mortality_multiplier": SHOCKS[name]} for name in list(SHOCKS)[1:]]
    results = desk.run(
        ROWS, group_by=["product", "branch"], sensitivities=shocks, booked=booked, **keys
    )
    by, zero = booked.get("by", ["product", "branch"]), booked.get("floor_at_zero", "group")
    groups = {}
    for row in ROWS:
        groups.setdefault(tuple(row[name] for name in by), []).append(row)
    got = {tuple(row[name] for name in by): row for row in results.booked.to_dict("records")}
    assert got.keys() == groups.keys()
    for group, rows in groups.items():
        plain, floored = {}, {}
        for basis, rating in SHOCKS.items():
            own = [reserve(replace(life(row["product"]), rating=rating), row) for row in rows]
            least = [max(floor(row), 0 if zero == "policy" else -1e99) for row in rows]
            plain[basis], floored[basis] = sum(own), sum(map(max, own, least))
        worst = max(booked.get("worst_of", ["base"]), key=floored.get)
        amount = max(floored[worst], 0) if zero == "group" else floored[worst]
        expected = {
            "best_estimate": plain["base"],
            "basis": worst,
            "margin": plain[worst] - plain["base"],
            "floor_addition": amount - plain[worst],
            "booked": amount,
        }
        assert {name: got[group][name] for name in expected} == pytest.approx(expected, abs=1e-8)
    assert results.manifest["booked"]["booked"] == pytest.approx(results.booked["booked"].sum())


def test_a_products_own_multiplier_replaces_that_key_alone(desk, keys):
    shock = {
        "name": "adverse",
        "mortality_multiplier": 1.5,
        "expense_multiplier": 2.0,
        "decrement_multiplier": {"lapse": 2.0},
        "products": {
            "pension": {"mortality_multiplier": 0.5},
            "profit": {"expense_multiplier": 3.0},
            "saver": {"decrement_multiplier": {"lapse": 0.5}},
        },
    }
    changes = {
        "profit": {"expenses": {"maintenance": 6.0}},
        "saver": {"decrements": {"lapse": {"rate": 0.05, "benefit": 0.2}}},
    }
    summary = desk.run(ROWS, sensitivities=[shock], **keys).summary.query("basis == 'adverse'")
    expected = dict.fromkeys(PRODUCTS, 0.0)
    for row in ROWS:
        name = row["product"]
        product, rating = PRODUCTS[name] | changes.get(name, {}), 0.5 if name == "pension" else 1.5
        expected[name] += reserve(replace(life(name), product=product, rating=rating), row)
    assert dict(zip(summary["product"], summary["reserve"], strict=True)) == pytest.approx(expected)


def test_rates_shift_by_year_from_the_valuation_date(desk, keys):
    desk.write("shifts.csv", "year,shift\n1,1\n2,-0.5\n")
    table = {"file": "shifts.csv", "unit": "percent", "missing": 0.002}
    shocks = [
        {"name": "list", "rate_shift": [0.01, -0.005, 0.002]},
        {"name": "table", "rate_shift": table},
    ]
    factors = [1.0]
    for rate in [0.06] * 12 + [0.045] * 12 + [0.052] * 96:
        factors.append(factors[-1] / (1 + rate) ** (1 / 12))
    expected = sum(reserve(life(row["product"]), row, [factors]) for row in ROWS)
    total = desk.run(ROWS, sensitivities=shocks, **keys).total
    assert list(total["reserve"][1:]) == pytest.approx([expected] * 2, rel=1e-11)
    del table["missing"]
    assert "no shift for year 3" in desk.refusal(sensitivities=shocks, **keys)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"booked": {"worst_of": ["adverse"]}}, "booked.worst_of names 'adverse'"),
        ({"booked": {"by": ["branch"]}}, "not in group_by"),
        ({"sensitivities": [{"name": "s", "products": {"savr": {}}}]}, "'saver'"),
        ({"products": {"term": {"floors": {"surrender_value": "lapse"}}}}, "names 'lapse'"),
    ],
)
def test_a_name_that_the_job_lacks_is_an_error(desk, keys, changes, words):
    assert words in desk.refusal(ROWS, **keys | changes)
