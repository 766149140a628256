"""The plain model of a unit-linked policy. It shares no code with lifeval."""

from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean

from scalar_model import Life, earned

PRICES = "net_single_premium", "annuity_factor", "refund_factor", "net_premium", "gross_premium"


@dataclass
class Linked(Life):
    """`fund` is a job's block. For a file, `indices` has (factors, index) for each scenario."""

    account_value: float = 0.0
    fund: dict = field(default_factory=dict)
    indices: list = field(default_factory=list)

    def growth(self, factors):
        """G in each month. On the mean curve, a file's fund follows its forward price."""
        if "growth" in self.fund:
            return [(1 + self.fund["growth"]) ** (1 / 12)] * len(factors)
        if "volatility" in self.fund:
            assert self.fund["volatility"] == 0
            return [before / after for before, after in pairwise(factors)]
        own = [index for scenario, index in self.indices if scenario is factors]
        forward = [
            fmean(d[t] * index[t] for d, index in self.indices) / factors[t]
            for t in range(len(factors))
        ]
        return [after / before for before, after in pairwise(own[0] if own else forward)]

    def outcomes(self, factors, duration, premium, loading, expenses, after, flows):
        """The loss is the insurer's own. `flows` gains the whole policy's payments."""
        product, terms, assured = self.product, self.product["account"], self.sum_assured
        costs, greater = product.get("expenses", {}), terms.get("death") == "greater"
        pay, growth = self.payer(factors, duration, after, flows), self.growth(factors)
        at_end = product.get("benefit_timing", "end_of_month") == "end_of_month"
        alive, loss, account = 1.0, 0.0, self.account_value
        for month in range(duration, self.term):
            t, empty, due = month - duration, False, month > duration or not after
            if due:
                instalment = premium / self.frequency * (month in self.instalments())
                allocated = self.scheduled(terms.get("allocation", 1), month) * instalment
                account += allocated
                at_risk = max(assured - account, 0) if greater else assured
                charges = (
                    terms.get("admin", 0) + self.scheduled(terms.get("fee", 0), month) * account
                )
                charges = (
                    charges + self.insurance_rate(terms["cost_of_insurance"], month) * at_risk
                ) / 12
                empty, charges = charges > account, min(charges, account)
                account -= charges
                loss += (
                    pay(alive, "premiums", month, instalment) + (allocated - charges) * factors[t]
                )
                loss += pay(alive, "expenses", month, self.overheads(costs, month, duration))
                commission = self.scheduled(costs.get("commission", 0), month) * instalment
                loss += pay(alive, "commission", month, commission)
            if empty and terms.get("when_empty", "lapse") == "lapse":
                yield alive, loss
                return
            taken = account * growth[t] if at_end else account
            on_death = max(assured, taken) if greater else assured + taken
            ceded = self.ceded_share * (on_death - taken)
            if due and "reinsurance" in product:
                loss += pay(alive, "reinsurance_premiums", month, self.risk_premium(month, ceded))
            rates = self.yearly(month // 12, earned(factors, month // 12 * 12 - duration))
            exits, staying = self.month_from("both", rates, month)
            for cause, share in exits.items():
                kept = self.scheduled(terms.get("surrender_charge", {}).get(cause, 0), month)
                paid = on_death if cause == "death" else taken * (1 - kept)
                when = alive * share, f"benefits_{cause}", month + at_end
                own = pay(*when, paid, early=not at_end) - taken * factors[t + at_end]
                if cause == "death" and "reinsurance" in product:
                    own += pay(when[0], "recoveries", when[2], ceded, early=not at_end)
                yield alive * share, loss + own
            alive, account = alive * staying["both"], account * growth[t]
        if self.term > duration or not after:
            paid = max(account, terms.get("guarantee", 0) * assured)
            loss += (
                pay(alive, "benefits_maturity", self.term, paid)
                - account * factors[self.term - duration]
            )
        yield alive, loss

    def value(self, *terms):
        own = super().value(*terms)
        reserve = own["reserve"] + self.account_value
        return own | {
            "unit_reserve": self.account_value,
            "non_unit_reserve": own["reserve"],
            "reserve": reserve,
            "pv_benefits": reserve - own["pv_expenses"] + own["pv_premiums"],
            "by_scenario": [mean + self.account_value for mean in own["by_scenario"]],
        }

    def prices(self, discounts):
        return dict.fromkeys(PRICES)

    def surrender_value(self, cause, duration, premium):
        charge = self.scheduled(
            self.product["account"].get("surrender_charge", {}).get(cause, 0), duration
        )
        return self.account_value * (1 - charge) * (duration < self.term)
