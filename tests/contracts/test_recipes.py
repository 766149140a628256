"""Each recipe in the docs gives the figures that it prints, and so does the scalar model."""

import csv
import re
import shutil
import tomllib
from datetime import date

import pytest
from scalar_accounts import Linked
from scalar_model import Life, daily_time
from support import ROOT

from lifeval.mortality import built_in
from lifeval.report.wording import label

BASIS, *RECIPES = (ROOT / "docs/recipes.md").read_text().split("\n## ")
TABLES = ROOT / "sample_portfolios"


def block(text, language):
    return re.search(f"```{language}\n(.*?)```", text, re.DOTALL)[1]


def tables():
    cash_values, stages = (
        list(csv.reader((TABLES / name).read_text().splitlines()))[1:]
        for name in ("cash-values.csv", "stages.csv")
    )
    by_year = {
        (int(age), int(term), year): float(value) / 1000
        for age, term, *values in cash_values
        for year, value in enumerate(filter(None, values), start=1)
    }
    shares = {(int(term), int(year)): float(share) for term, year, share in stages}
    return {"cash-values.csv": (12, by_year), "stages.csv": (12, shares)}


def modelled(recipe):
    """The two figures that it prints, by their columns."""
    keys = tomllib.loads(block(recipe, "toml"))
    (product,) = keys["products"].values()
    (row,) = csv.DictReader(block(recipe, "csv").splitlines())

    def whole(name):
        return int(row.get(name, 0))

    age, way = whole("issue_age"), row.get("premium_frequency")
    term = 12 * whole("term") or whole("term_months") or 12 * (112 - age)
    paying = 1 if way == "single" else 12 * whole("premium_term") or whole("deferment_months")
    rates = dict(enumerate(built_in.tables()["MF".index(row["sex"])].rates[:112, 0]))
    currency = keys.get("currencies", {}).get(row.get("currency"), {"rates": {"rate": 0.06}})
    life = Life(
        *(product, rates, age, term, paying or term, 12 if way == "monthly" else 1),
        sum_assured=whole("sum_assured") * currency.get("exchange_rate", 1),
        loan_rate=float(row.get("loan_rate", 0)),
        deferment=whole("deferment_months"),
        accrued_bonus=whole("accrued_bonus"),
        tables=tables(),
        columns={"term": term // 12},
        second=(whole("second_issue_age"), 1.0) if "lives" in product else None,
        alive=row.get("alive", "both"),
        exit_cause=row.get("exit_cause"),
    )
    names = "gross_premium", "reserve"
    if "reinsurance" in product:
        life.ceded_share = 1 - product["reinsurance"]["retention"] / life.sum_assured
        names = "reserve", "reserve_net"
    if "account" in product:
        (fund,) = keys["funds"].values()
        life = Linked(**vars(life), account_value=float(row["account_value"]), fund=fund)
        names = "unit_reserve", "reserve"
    duration, passed = daily_time(date.fromisoformat(row["issue_date"]), date(2026, 12, 31))
    premium = whole("premium") or whole("instalment") * life.frequency or None
    curve = [(1 + currency["rates"]["rate"]) ** (-month / 12) for month in range(term + 1)]
    results = life.results([curve], duration, "gross_premium", premium, passed=passed)
    return {name: results[name] * (whole("count") or 1) for name in names}


def figures(expected):
    return " ".join(f"{label(name)}: {value:,.0f}." for name, value in expected.items())


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.partition("\n")[0])
def test_recipe(desk, recipe):
    for name in tables():
        shutil.copy(TABLES / name, desk.folder)
    desk.write("book.csv", block(recipe, "csv"))
    keys = tomllib.loads(block(BASIS, "toml") + block(recipe, "toml"))
    results = desk.run(portfolio="book.csv", **keys)
    expected = modelled(recipe)
    assert dict(results.total.loc[0, list(expected)]) == pytest.approx(expected, 1e-9)
    assert figures(expected) in recipe
    assert results.warnings == ""
