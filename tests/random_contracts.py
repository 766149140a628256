"""Seeded random products and policies, as a job for lifeval and as lives of the scalar model."""

import math
import random
from dataclasses import dataclass
from datetime import date, timedelta

from scalar_model import Life, anniversary, daily_time

RATES = {95: 0.02, 96: 0.11, 97: 0.3, 98: 0.45, 99: 1.0}
TODAY = date(2027, 2, 28)
METHODS = ["gross_premium", "net_premium", "zillmer", "full_preliminary_term"]
ZILLMER_RATE = 0.03
_SHARES = [0.0, 0.03, 0.1, 0.25, 0.6]
_FREQUENCIES = [1, 2, 4, 12]
_CHANNELS = ["agency", "bank"]


@dataclass
class Case:
    row: dict
    life: Life
    expected: dict


class Book:
    """Writes its tables on the desk. `keys` is the job, and `cases` are the policies.

    Without `options`, no product's flows follow the rates or outlive an exit.
    """

    def __init__(self, desk, seed, scenarios, method="gross_premium", options=True):
        self.desk, self.random, self.method, self.options = (
            desk,
            random.Random(seed),
            method,
            options,
        )
        self.discounts = [self.scenario() for _ in range(scenarios)]
        rows = [
            {"scenario": number, "month": month, "discount": factor}
            for number, factors in enumerate(self.discounts)
            for month, factor in enumerate(factors)
        ]
        desk.write("scenarios.parquet", rows)
        desk.write("table.parquet", [{"age": age, "q": q} for age, q in RATES.items()])
        self.tables, self.cases = {}, []
        self.write_tables()
        allowance = {"zillmer_rate": ZILLMER_RATE} if method == "zillmer" else {}
        self.keys = {
            "valuation_date": TODAY,
            "time_in_force": "daily",
            "mortality": {"table": "table.parquet"},
            "rates": {"model": "file", "file": "scenarios.parquet"},
            "reserve": {"method": method, **allowance},
            "products": {},
        }

    @property
    def rows(self):
        return [case.row for case in self.cases]

    def scenario(self):
        factors = [1.0]
        for _ in range(60):
            factors.append(factors[-1] * math.exp(-self.random.uniform(-0.05, 0.2) / 12))
        return factors

    def write_tables(self):
        for file, key, values, time in (
            ("channels.parquet", "channel", _CHANNELS, "year"),
            ("terms.parquet", "term_months", range(1, 61, 2), "year"),
            ("months.parquet", "issue_age", RATES, "month"),
        ):
            step = 12 if time == "year" else 1
            cells = {(v, t + 1): self.pick(*_SHARES) for v in values for t in range(60 // step)}
            self.desk.write(file, [{key: v, time: t, "value": x} for (v, t), x in cells.items()])
            self.tables[file] = step, cells

    def pick(self, *choices):
        return self.random.choice(choices)

    def some(self, chance, **keys):
        return {name: value for name, value in keys.items() if self.random.random() < chance}

    def schedule(self):
        listed = self.random.choices(_SHARES, k=self.random.randint(1, 4))
        return self.pick(
            *(self.pick(*_SHARES), listed, listed, listed),
            {"file": "channels.parquet", "by": ["channel"]},
            {"file": "terms.parquet", "by": ["term_months"], "missing": 0.2},
        )

    def exit_benefit(self):
        loan = {"loan": self.pick("annuity", "straight_line"), **self.some(0.5, balance="closing")}
        given = self.schedule()
        year_ends = given if isinstance(given, dict) else {"values": given}
        year_ends = {**year_ends, "between": self.pick("next", "last", "linear", "linear")}
        by_month = {"file": "months.parquet", "by": ["issue_age"]}
        return self.pick(self.schedule(), self.schedule(), year_ends, year_ends, loan, by_month)

    def decrement(self):
        rate = self.pick(*(self.schedule() for _ in range(4)), [0.2, 1.0], [0.1, 0.2, 0.9])
        points = self.pick([[-0.04, -0.08], [0.0, 0.0], [0.03, 0.5]], [[0.0, 0.0], [0.1, 0.2]])
        factors = {"points": [[-0.03, 0.5], [0.05, 3.0]], "multiplies": True}
        moves = {"reference": 0.07, **self.pick({"points": points}, {"points": points}, factors)}
        dynamic = self.some(0.3 * self.options, dynamic=moves)
        return {"rate": rate, "benefit": self.exit_benefit(), **dynamic}

    def product(self):
        kind = self.pick("term", "whole_life", "endowment", "pure_endowment", "annuity")
        names = self.pick([], ["lapse"], ["lapse", "disability"])
        shares = 0.3, 1.0, self.schedule(), {"unexpired": 0.6}, {"unexpired": self.schedule()}
        refunds = {name: self.pick(*shares) for name in ("death", *names)}
        refunds |= {} if kind == "whole_life" else {"maturity": self.pick(*shares[:3])}
        income = self.some(
            0.6,
            amount=0.2,
            frequency=self.pick(*_FREQUENCIES),
            timing="arrears",
            growth=0.05,
            **({"guaranteed_years": self.pick(1, 2)} if self.options else {}),
        )
        expenses = self.some(
            0.6,
            initial=30.0,
            initial_sum_assured=0.01,
            maintenance=12.0,
            maintenance_frequency=self.pick(*_FREQUENCIES),
            **self.some(0.5, maintenance_until="premiums"),
            inflation=0.07,
            commission=self.schedule(),
        )
        return {
            "kind": kind,
            "benefit_timing": self.pick(
                "end_of_year", "end_of_month", "start_of_month", "immediate"
            ),
            "premium_timing": self.pick("advance", "advance", "arrears"),
            "combine": self.pick("independent", "dependent", "sequential"),
            "fractional": self.pick("uniform", "uniform", "constant_force"),
            "decrements": {name: self.decrement() for name in names},
            "floors": self.some(
                0.6, unearned_premium=True, **({"surrender_value": names[-1]} if names else {})
            ),
            **self.some(
                0.5,
                death_benefit=self.exit_benefit(),
                survival_benefit=self.schedule(),
                refund=self.some(0.5, **refunds),
                expenses=expenses,
            ),
            **self.some(0.8 if kind == "annuity" else 0.15, income=income),
            **self.some(
                0.2 * self.options,
                bonus={"share": 0.85, "technical_rate": self.pick(0.02, 0.06)},
                continue_after=[self.pick("death", *names)],
            ),
        }

    def terms(self, product):
        """The columns of a contract, and its life."""
        kind, age, frequency = (
            product["kind"],
            self.random.randint(95, 98),
            self.pick(*_FREQUENCIES),
        )
        for_life = kind == "whole_life" or (kind == "annuity" and self.pick(True, False))
        longest = 12 * (99 - age)
        term = self.pick(12 * self.random.randint(1, 99 - age), self.random.randint(1, longest))
        term = longest + 12 if for_life else term
        income = product.get("income", {} if kind == "annuity" else None)
        deferment = 0 if income is None else self.pick(0, self.random.randrange(term))
        if for_life and income:
            deferment = min(deferment, term - 12 * income.get("guaranteed_years", 0))
        paying = self.pick(None, self.random.randint(1, term), 12 * self.random.randint(1, 4))
        paying = paying and min(paying, term)
        months = paying or (max(deferment, 1) if kind == "annuity" else term)
        if product["premium_timing"] == "arrears" and months % (gap := 12 // frequency):
            frequency = frequency if months > gap else 1
            paying = months = months // gap * gap or 1
        row = {
            "issue_age": age,
            "term_months": None if for_life else term,
            "premium_term_months": paying,
            "premium_frequency": frequency,
            "sum_assured": self.pick(1000.0, 2500.0),
            "mortality_multiplier": self.pick(1.0, 1.0, 0.5, 2.6),
            "loan_rate": self.pick(0.0, 0.12, 0.3),
            "deferment_months": deferment,
            "accrued_bonus": self.pick(0.0, 0.0, 150.0),
            "channel": self.pick(*_CHANNELS),
        }
        life = Life(
            *(product, RATES, age, term, months, frequency, row["sum_assured"]),
            *(row["mortality_multiplier"], row["loan_rate"], deferment, row["accrued_bonus"]),
            tables=self.tables,
            columns={"channel": row["channel"]},
        )
        return row, life

    def premium(self, product):
        return self.pick(None, None, 0.0, 140.0)

    def in_force(self, row, life, duration, dated):
        """It may add to the row what has happened since issue."""
        return life

    def discounts_of(self, row):
        return self.discounts

    def case(self, name, product):
        """None if no premium can pay."""
        row, life = self.terms(product)
        last = life.term - (row["term_months"] is None)
        any_month = [self.random.randint(0, last) for _ in range(3)]
        duration = min(self.pick(0, 11, 12, last - 1, last, *any_month), last)
        duration, issued, passed = max(duration, 0), None, None
        if self.pick(True, False):
            # The last day of February is the anniversary of the 28th to the 31st.
            days = self.pick(0, -2, *range(1, 25, 4)) if 0 < duration < last else 0
            issued = anniversary(TODAY, -duration) - timedelta(days)
            duration, passed = daily_time(issued, TODAY)
        premium = self.premium(product)
        life = self.in_force(row, life, duration, passed is not None)
        allowance = self.keys["reserve"].get("zillmer_rate", 0)
        expected = life.results(
            self.discounts_of(row), duration, self.method, premium, allowance, passed
        )
        if (
            expected is None
            or (expected["annuity_factor"] or 1) < 1e-3
            or expected["annuity_factor"] == 0
        ):
            return None
        contract, floors = (
            expected["contract_premium"],
            {} if life.exit_cause else product["floors"],
        )
        if contract is None and floors:
            return None
        if cause := floors.get("surrender_value"):
            expected["surrender_value"] = life.surrender_value(cause, duration, contract)
        if "unearned_premium" in floors:
            expected["unearned_premium"] = life.unearned_premium(duration, contract, issued, TODAY)
        row |= {"policy_id": len(self.cases), "product": name, "count": self.pick(1, 3)}
        row |= {"issue_date": issued, "duration_months": None if issued else duration}
        return Case({**row, "premium": premium, "branch": self.pick("a", "b")}, life, expected)

    def fill(self, products, each):
        """That many policies of each product, so that they must be told apart."""
        while len(self.keys["products"]) < products:
            name, product = f"p{len(self.keys['products'])}", self.product()
            tries, before = iter(range(2 * each)), len(self.cases)
            while len(self.cases) < before + each and next(tries, None) is not None:
                self.cases += filter(None, [self.case(name, product)])
            if len(self.cases) < before + each:
                del self.cases[before:]
            else:
                self.keys["products"][name] = product
        return self
