"""What cells, batches and bases share changes no value: the paths evaluator shares none of it."""

import random

import pandas as pd
import pytest
from support import CIR, SAVER, policy

from lifeval.engine.moments import chances, outcomes
from lifeval.valuation import pricing
from lifeval.valuation.basis import Basis

PRODUCTS = {
    "saver": SAVER,
    # The same payments at other rates of exit, and other payments at the same.
    "leaver": {**SAVER, "decrements": {"lapse": {"rate": 0.3, "benefit": [0.0, 0.1]}}},
    "richer": {**SAVER, "decrements": {"lapse": {"rate": [0.1, 0.05], "benefit": [0.0, 0.2]}}},
    "prompt": {"kind": "term", "benefit_timing": "immediate"},
}
SHOCKS = [
    {"name": "mortality", "mortality_multiplier": 1.5, "per_policy": True},
    {"name": "rates", "rate_shift": 0.01},
    {"name": "lapse", "decrement_multiplier": {"lapse": 2}, "per_policy": True},
    {"name": "expenses", "expense_multiplier": 2},
]


def crowded_book(size):
    """Many ages in each of a few courses, up to the table's last year."""
    draws = random.Random(3)
    return [
        policy(
            number,
            product=(product := draws.choice([*PRODUCTS, "whole_life"])),
            sex=draws.choice("MF"),
            issue_age=draws.randint(*((100, 109) if product == "whole_life" else (50, 59))),
            term=None if product == "whole_life" else draws.choice([3, 5]),
            duration_months=12 * draws.randint(0, 2) + draws.choice([0, 5, 11]),
            duration=...,
            premium_frequency=12,
            sum_assured=1000.0 + number,
            branch=draws.choice("abc"),
        )
        for number in range(size)
    ]


def assert_agree(first, second, rtol):
    for name in ("summary", "distribution", "cashflows"):
        # A convexity is a second difference over 1e-8, which leaves it few digits.
        tables = [getattr(run, name).filter(regex="^(?!convexity)") for run in (first, second)]
        pd.testing.assert_frame_equal(*tables, rtol=rtol, atol=1e-8)
    for folder in filter(None, (basis["policies"] for basis in first.manifest["bases"])):
        tables = [pd.read_parquet(run.folder / folder) for run in (first, second)]
        pd.testing.assert_frame_equal(*tables, rtol=rtol, atol=1e-8)


def counting(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or real(*a, **k))
    return calls


def test_a_crowded_book_agrees_with_the_paths(desk, monkeypatch):
    keys = {"rates": CIR, "products": PRODUCTS, "group_by": ["branch"], "sensitivities": SHOCKS}
    monkeypatch.setattr("lifeval.batch.runner.useful_workers", lambda _: 0)
    asked = counting(monkeypatch, outcomes._cache, "get")
    made = counting(monkeypatch, outcomes, "_tabulated")
    blocks = counting(monkeypatch, chances.Chances, "of")
    worked_out = counting(monkeypatch, chances, "combined")
    priced = counting(monkeypatch, pricing, "tariff_of")
    shared = desk.run(crowded_book(9000), partition_rows=4500, **keys)
    assert len(priced) == 2 * (1 + len(SHOCKS))
    assert len(made) < len(asked) / 2 and len(worked_out) < len(blocks)

    monkeypatch.setattr("lifeval.job.resolve.needs_paths", lambda *_: True)
    monkeypatch.setattr(Basis, "agrees_on", lambda *_: False)
    assert_agree(shared, desk.run(output="walked", **keys), rtol=1e-9)


@pytest.mark.parametrize("room", [0, 2**25])
@pytest.mark.parametrize("method", ["gross_premium", "zillmer"])
def test_products_that_a_shock_spares_are_valued_once(desk, monkeypatch, method, room):
    monkeypatch.setattr("lifeval.valuation.reserving._MOST_KEPT_BYTES", room)
    keys = {
        "rates": CIR,
        "products": {**PRODUCTS, "whole_life": {"bonus": {"share": 0.8, "technical_rate": 0.04}}},
        "reserve": {"method": method, **({"zillmer_rate": 0.02} if method == "zillmer" else {})},
        "sensitivities": SHOCKS[2:3],
    }
    walks = counting(monkeypatch, Basis, "walk")
    spared, fewer = desk.run(crowded_book(60), **keys), len(walks)
    monkeypatch.setattr(Basis, "agrees_on", lambda *_: False)
    assert_agree(spared, desk.run(output="each", **keys), rtol=1e-12)
    assert len(walks) - 2 * fewer == bool(room)
