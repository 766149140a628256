"""Random contracts that also have two lives, exits, accounts, treaties and a second currency."""

import math
from dataclasses import replace

from random_contracts import RATES, Book
from scalar_accounts import Linked

DOLLAR = 8.0
_MONEY = "sum_assured", "premium", "accrued_bonus", "account_value"
_FUNDS = {
    "cash": {"volatility": 0.0},
    "fixed": {"growth": 0.09},
    "shares": {"file": "fund.parquet"},
}


class Insurer(Book):
    """Its cases hold amounts in the job's currency, and its `rows` in their own."""

    def __init__(self, desk, seed, scenarios, method="gross_premium"):
        super().__init__(desk, seed, scenarios, method)
        self.dollars = [self.scenario() for _ in range(scenarios)]
        self.indices = [[factor**-3 for factor in self.scenario()] for _ in range(scenarios)]
        for file, column, values in (
            ("usd", "discount", self.dollars),
            ("fund", "index", self.indices),
        ):
            rows = [
                {"scenario": number, "month": month, column: value}
                for number, path in enumerate(values)
                for month, value in enumerate(path)
            ]
            desk.write(f"{file}.parquet", rows)
        dollar = {"exchange_rate": DOLLAR, "rates": {"model": "file", "file": "usd.parquet"}}
        self.keys |= {"currency": "IDR", "currencies": {"USD": dollar}, "funds": _FUNDS}

    @property
    def rows(self):
        return [
            row | {name: row[name] / DOLLAR for name in _MONEY if row.get(name)}
            if row["currency"] == "USD"
            else row
            for row in super().rows
        ]

    def discounts_of(self, row):
        return self.dollars if row["currency"] == "USD" else self.discounts

    def charged(self):
        return self.pick({"table": "table.parquet", "multiplier": 0.9}, {"rate": self.schedule()})

    def product(self):
        product = super().product()
        # Every kind comes in turn, so that a small book has them all.
        turn = len(self.keys["products"]) % 5
        if turn in (0, 1):
            product = self.linked(product)
        if turn == 2 or (turn == 1 and self.pick(True, False)):
            product |= {"lives": "first_death", "combine": "sequential"}
        if turn == 3:
            survivor = self.some(0.6, premiums=False)
            survivor |= (
                {"income": 0.6} if "income" in product or product["kind"] == "annuity" else {}
            )
            product |= {"lives": "last_survivor", "combine": "sequential", "survivor": survivor}
            product |= {"refund": {}} if "premiums" in survivor else {}
        if turn == 4:
            product["continue_after"] = [self.pick("death", *product["decrements"])]
        if self.pick(True, True, False):
            treaty = self.some(
                0.5, share=0.7, retention=600.0, capacity=1200.0, commission=self.schedule()
            )
            if "account" in product or (turn != 3 and self.pick(True, False)):
                treaty |= {"premium": self.charged(), **self.some(0.6, frequency=self.pick(2, 12))}
                if "account" not in product and product["decrements"]:
                    treaty |= self.some(0.6, less="lapse")
            product["reinsurance"] = treaty
        return product

    def linked(self, product):
        decrements = {
            name: {key: value for key, value in block.items() if key != "benefit"}
            for name, block in product["decrements"].items()
        }
        account = self.some(
            0.6,
            allocation=self.pick([0.5, 0.95, 1.02], self.schedule()),
            admin=24.0,
            fee=self.pick(0.02, self.schedule()),
            surrender_charge={name: self.schedule() for name in decrements},
            death="greater",
            guarantee=0.8,
            when_empty="continue",
        )
        return {
            **{
                key: product[key] for key in ("combine", "fractional", "expenses") if key in product
            },
            "kind": "unit_linked",
            "premium_timing": "advance",
            "decrements": decrements,
            "floors": {"surrender_value": "lapse"} if decrements else {},
            "account": {**account, "fund": "cash", "cost_of_insurance": self.charged()},
            **self.some(0.5, benefit_timing="start_of_month"),
        }

    def terms(self, product):
        linked = "account" in product
        row, life = super().terms(
            product | ({"kind": self.pick("term", "whole_life")} if linked else {})
        )
        life, row["currency"] = replace(life, product=product), self.pick("IDR", "USD")
        if "lives" in product and self.pick(True, True, True, False):
            life = self.with_second(row, life)
        if (treaty := product.get("reinsurance")) is not None:
            layer = min(
                max(life.sum_assured - treaty.get("retention", 0), 0),
                treaty.get("capacity", math.inf),
            )
            row["ceded_share"] = self.pick(None, None, 0.25)
            life.ceded_share = (
                row["ceded_share"] or treaty.get("share", 1) * layer / life.sum_assured
            )
        if linked:
            row |= {"accrued_bonus": 0.0, "account_value": self.pick(0.0, 300.0, 4000.0)}
            row["fund"] = self.pick(None, *_FUNDS)
            life = Linked(
                **vars(life) | {"accrued_bonus": 0.0},
                account_value=row["account_value"],
                fund=_FUNDS[row["fund"] or "cash"],
                indices=list(zip(self.discounts_of(row), self.indices, strict=True)),
            )
        return row, life

    def with_second(self, row, life):
        """Under first death it is the younger, and the other way round, so the cover stays. The
        two may then change places."""
        last = life.product["lives"] == "last_survivor"
        ages = [age for age in RATES if (age >= life.issue_age if last else age <= life.issue_age)]
        first, second = (life.issue_age, life.rating), (self.pick(*ages), self.pick(1.0, 1.7))
        first, second = self.pick((first, second), (second, first))
        row |= {"issue_age": first[0], "mortality_multiplier": first[1]}
        row |= {"second_issue_age": second[0], "second_mortality_multiplier": second[1]}
        return replace(life, issue_age=first[0], rating=first[1], second=second)

    def premium(self, product):
        return self.pick(0.0, 140.0, 900.0) if "account" in product else super().premium(product)

    def in_force(self, row, life, duration, dated):
        if life.second and life.product["lives"] == "last_survivor":
            ages = {"first": life.issue_age, "second": life.second[0]}
            living = [who for who, age in ages.items() if age + duration // 12 <= max(RATES)]
            row["alive"] = life.alive = self.pick(*living, *["both"] * (len(living) == 2))
        causes = life.product.get("continue_after", [])
        causes = causes + ["death"] * ("guaranteed_years" in life.product.get("income", ()))
        if causes and self.pick(True, False):
            row["exit_cause"] = life.exit_cause = self.pick(*causes)
            life.left_in = max(duration - 1 + dated, 0)
        return life


class Calm(Insurer):
    """Only the funds differ between its scenarios. Every other product has no lapses and lives that
    cannot die before the table's last age, and its accounts are free of charges in some years."""

    def __init__(self, desk, seed, scenarios, method="gross_premium"):
        self.curves = []
        # Each currency repeats one curve, and the fund's paths are new.
        self.turns = iter([0] * scenarios + [1] * scenarios + list(range(2, 2 + scenarios)))
        super().__init__(desk, seed, scenarios, method)

    def scenario(self):
        if (turn := next(self.turns)) == len(self.curves):
            self.curves.append(super().scenario())
        return list(self.curves[turn])

    @property
    def still(self):
        return len(self.keys["products"]) % 2 == 0

    def decrement(self):
        return {"rate": 0.0, "benefit": 0.1} if self.still else super().decrement()

    def linked(self, product):
        product = super().linked(product)
        if self.still:
            product["account"] |= {"admin": 0.0, "fee": self.pick(0.0, [0.0, 0.02, 0.0])}
        return product

    def terms(self, product):
        row, life = super().terms(product)
        if "account" in product:
            row["fund"], life.fund = "shares", _FUNDS["shares"]
        if self.still:
            row |= {name: 0.0 for name in row if name.endswith("mortality_multiplier")}
            life = replace(life, rating=0.0, second=life.second and (life.second[0], 0.0))
        return row, life
