"""A plain model of the valuation rules: every outcome, in every scenario, a month at a time.

It shares no code with lifeval. `product` is a job's block, and `discounts` is a list of scenarios,
each a list of factors from month 0. Terms and times are in months since issue.
"""

import calendar
import math
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import count, pairwise
from statistics import fmean

# Gauss-Legendre points on 0 to 1, for a benefit paid at a uniform time within the month.
_NODES = [
    (
        0.5 + side * math.sqrt(3 / 7 + sign * 2 / 7 * math.sqrt(1.2)) / 2,
        (18 - sign * math.sqrt(30)) / 72,
    )
    for side in (-1, 1)
    for sign in (-1, 1)
]
ACCOUNTS = "benefits", "expenses", "premiums"
_NET = "reserve", "variance_rates", "variance_decrements", "by_scenario"
CEDED = "recoveries", "reinsurance_premiums"


def anniversary(issued, months):
    year, month = divmod(12 * issued.year + issued.month - 1 + months, 12)
    return date(year, month + 1, min(issued.day, calendar.monthrange(year, month + 1)[1]))


def daily_time(issued, today):
    """The months to the last monthly anniversary, and the share of the next that has passed."""
    months = next(n for n in count() if anniversary(issued, n + 1) > today)
    last, following = anniversary(issued, months), anniversary(issued, months + 1)
    return months, (today - last) / (following - last)


def earned(factors, start):
    """Of the policy year that starts so many months after the valuation date."""
    a, b = max(start - 12, 0), max(start, 1)
    return (factors[a] / factors[b]) ** (12 / (b - a)) - 1


def along(points, x):
    for (x0, y0), (x1, y1) in pairwise(points):
        if x0 <= x <= x1:
            return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    return points[0][1] if x <= points[0][0] else points[-1][1]


def account_of(name):
    return "expenses" if name == "commission" else "benefits" if "benefits" in name else name


@dataclass
class Life:
    """`tables` has each schedule file as (months a step, {(*keys, time): value}), and `columns`
    the portfolio's own keys. Cover for life has the table's end as its term."""

    product: dict
    rates: dict
    issue_age: int
    term: int
    premium_term: int
    frequency: int
    sum_assured: float
    rating: float = 1.0
    loan_rate: float = 0.0
    deferment: int = 0
    accrued_bonus: float = 0.0
    tables: dict = field(default_factory=dict)
    columns: dict = field(default_factory=dict)
    # Full preliminary term treats the years after the first as a contract of their own.
    modified: bool = False
    # With this, the first year's benefits are left out.
    later_years: bool = False
    # The second life's age at issue and rating, and who is alive.
    second: tuple | None = None
    alive: str = "both"
    exit_cause: str | None = None
    # The latest month in which it can have left.
    left_in: int = 0
    ceded_share: float = 0.0
    # Whether the loss is net of reinsurance.
    net: bool = False

    def scheduled(self, given, month):
        if isinstance(given, list):
            return given[min(month // 12, len(given) - 1)]
        if not isinstance(given, dict):
            return given
        if way := given.get("between"):
            plain = given.get("values", {k: v for k, v in given.items() if k != "between"})
            years, months = divmod(month, 12)
            last = self.scheduled(plain, 12 * years - 1) if years else 0.0
            share = {"last": 0, "next": 1, "linear": (months + 1) / 12}[way]
            return last * (1 - share) + self.scheduled(plain, month) * share
        if "loan" in given:
            month += given.get("balance") == "closing"
            if given["loan"] == "straight_line" or self.loan_rate == 0:
                return 1 - month / self.term
            v = 1 / (1 + self.loan_rate / 12)
            return (1 - v ** (self.term - month)) / (1 - v**self.term)
        step, cells = self.tables[given["file"]]
        keys = {"issue_age": self.issue_age, "term_months": self.term, **self.columns}
        cell = (*(keys[name] for name in given.get("by", [])), month // step + 1)
        return cells[cell] if cell in cells else given["missing"]

    def dies(self, age, rating):
        rate = self.rates.get(age, 1)
        return 1.0 if rate == 1 else min(rate * rating, 1.0)

    def spread(self, rate, month):
        """A yearly rate, as the chance in one month."""
        if self.product.get("fractional") == "constant_force":
            return 1 - (1 - rate) ** (1 / 12)
        return rate / (12 - month % 12 * rate)

    def yearly(self, year, earned_rate):
        rates = {"death": self.dies(self.issue_age + year, self.rating)}
        for name, block in self.product.get("decrements", {}).items():
            rate = self.scheduled(block["rate"], 12 * year)
            if dynamic := block.get("dynamic"):
                moved = along(dynamic["points"], earned_rate - dynamic["reference"])
                rate = rate * moved if dynamic.get("multiplies") else rate + moved
            rates[name] = min(max(rate, 0.0), 1.0)
        return rates

    def monthly(self, rates, month):
        """The chance of each exit in a month, for a life in force at its start."""
        combine = self.product.get("combine", "sequential" if "lives" in self.product else "")
        if combine == "sequential":
            left, chances = 1.0, {}
            for name, rate in rates.items():
                chances[name] = left * self.spread(rate, month)
                left -= chances[name]
            return chances
        if combine == "dependent":
            total, weights = min(sum(rates.values()), 1.0), rates
        elif 1 in rates.values():
            total, weights = 1.0, {name: float(rate == 1) for name, rate in rates.items()}
        else:
            total = 1 - math.prod(1 - rate for rate in rates.values())
            weights = {name: -math.log(1 - rate) for name, rate in rates.items()}
        share = self.spread(total, month) / (sum(weights.values()) or 1)
        return {name: share * weight for name, weight in weights.items()}

    def month_from(self, alive, rates, month):
        """The chance of each exit, and of being in force afterwards with each set of lives."""
        if self.second is None:
            exits = self.monthly(rates, month)
            return exits, {alive: 1 - sum(exits.values())}
        age, rating = self.second
        a = self.spread(rates["death"], month) if alive != "second" else 1.0
        b = self.spread(self.dies(age + month // 12, rating), month) if alive != "first" else 1.0
        after = {"both": (1 - a) * (1 - b)}
        if self.product["lives"] == "last_survivor":
            after |= {"first": (1 - a) * b, "second": a * (1 - b)}
        others, lasting = self.monthly({**rates, "death": 0.0}, month), sum(after.values())
        exits = {name: lasting * chance for name, chance in others.items()} | {"death": 1 - lasting}
        return exits, {who: chance * (1 - sum(others.values())) for who, chance in after.items()}

    def survivors_part(self, name, alive):
        survivor = self.product.get("survivor", {})
        if name in ("premiums", "commission") and alive != "both":
            return float(survivor.get("premiums", True))
        return (
            survivor.get("income", 1.0) if (name, alive) == ("benefits_income", "second") else 1.0
        )

    def insurance_rate(self, block, month):
        lives = [(self.issue_age, self.rating), *filter(None, [self.second])]
        if "rate" in block:
            return sum(self.scheduled(block["rate"], month) * rating for _, rating in lives)
        rates = ((self.rates[age + month // 12], rating) for age, rating in lives)
        return sum((q if q == 1 else q * block["multiplier"]) * rating for q, rating in rates)

    def risk_premium(self, month, at_risk):
        """Less its commission."""
        treaty = self.product["reinsurance"]
        gap = 12 // treaty.get("frequency", 1)
        if month % gap:
            return 0.0
        premium = (
            at_risk
            * self.insurance_rate(treaty["premium"], month)
            * min(gap, self.term - month)
            / 12
        )
        return premium * (1 - self.scheduled(treaty.get("commission", 0), month))

    def sum_at_risk(self, month):
        less = self.product["reinsurance"].get("less")
        held = self.exit_amount(less, month, 1.0, 0.0) if less else 0.0
        return (
            self.ceded_share
            * self.sum_assured
            * max(self.exit_amount("death", month, 1.0, 0.0) - held, 0)
        )

    def payer(self, factors, duration, after, flows):
        """A function that records a payment in `flows`, and gives its part in the loss."""
        treaty = self.product.get("reinsurance")

        def pay(chance, name, month, amount, moment=0.0, early=False):
            factor = factors[month - duration]
            if moment:
                factor *= (factors[month - duration + 1] / factor) ** moment
            flows["cashflows", name, month - duration] += chance * amount
            flows["forecast", name, month - duration + (early or not after)] += chance * amount
            flows[f"pv_{account_of(name)}"] += chance * amount * factor
            loss = amount * factor * (-1 if name in ("premiums", "recoveries") else 1)
            if name in CEDED:
                return loss * self.net
            if treaty is not None and "premium" not in treaty and account_of(name) != "expenses":
                ceded, back = self.ceded_share * amount, "recoveries"
                if name == "premiums":
                    share = self.scheduled(treaty.get("commission", 0), self.instalments()[month])
                    ceded, back = ceded * (1 - share), "reinsurance_premiums"
                loss += pay(chance, back, month, ceded, moment, early)
            return loss

        return pay

    def overheads(self, costs, month, duration):
        """Initial and maintenance expenses."""
        due = (costs.get("initial", 0) + costs.get("initial_sum_assured", 0) * self.sum_assured) * (
            month == 0
        )
        maintained = self.premium_term if costs.get("maintenance_until") else self.term
        # A single premium is a year's.
        maintained = min(max(maintained, 12 * (self.frequency == 1)), self.term)
        times = costs.get("maintenance_frequency", 1)
        if month % (12 // times) == 0 and month < maintained:
            growth = (1 + costs.get("inflation", 0)) ** ((month - duration) / 12)
            due += costs.get("maintenance", 0) / times * growth
        return due

    def instalments(self):
        """{month due: the month in which its period starts}."""
        gap, late = 12 // self.frequency, self.product.get("premium_timing") == "arrears"
        return {min(at + gap * late, self.term): at for at in range(0, self.premium_term, gap)}

    def promised(self):
        """(month, name, multiple of the sum assured, the causes of exit that it outlives, and
        from which month of exit) for all that is paid to those in force."""
        product, kept = self.product, self.product.get("continue_after", [])
        for month in range(12, self.term + 1, 12):
            share = self.scheduled(product.get("survival_benefit", 0), month - 1)
            yield month, "benefits_survival", share, kept, 0
        usual = float(product["kind"] in ("endowment", "pure_endowment"))
        yield self.term, "benefits_maturity", product.get("maturity_benefit", usual), kept, 0
        income = product.get("income", {} if product["kind"] == "annuity" else None)
        if income is None:
            return
        gap = 12 // income.get("frequency", 1)
        guaranteed = self.deferment + 12 * income.get("guaranteed_years", 0)
        for begun in range(self.deferment, self.term, gap):
            month = begun + gap * (income.get("timing") == "arrears")
            growth = (1 + income.get("growth", 0)) ** ((begun - self.deferment) // 12)
            if month <= self.term:
                amount = income.get("amount", 1) * growth * gap / 12
                yield (
                    month,
                    "benefits_income",
                    amount,
                    ["death"] * (begun < guaranteed),
                    self.deferment,
                )

    def exit_amount(self, cause, month, assured, paid):
        product = self.product
        if cause == "death":
            usual = float(product["kind"] not in ("pure_endowment", "annuity"))
            benefit = product.get("death_benefit", usual)
        else:
            benefit = product["decrements"][cause].get("benefit", 0)
        refund = product.get("refund", {}).get(cause, 0)
        if isinstance(refund, dict) and "unexpired" in refund:
            refund, paid = refund["unexpired"], paid * (self.term - month - 1) / self.term
        return self.scheduled(benefit, month) * assured + self.scheduled(refund, month) * paid

    def outcomes(self, factors, duration, premium, loading, expenses, after, flows):
        """(chance, loss) of every way to end, in one scenario. With `after`, what is due at
        `duration` has been paid. `flows` gains the expected payments and their present values."""
        product, instalments, promised = self.product, self.instalments(), list(self.promised())
        costs = product.get("expenses", {}) if expenses else {}
        timing, bonus = product.get("benefit_timing", "end_of_year"), product.get("bonus")
        pay, risk = (
            self.payer(factors, duration, after, flows),
            "premium" in product.get("reinsurance", ()),
        )
        assured, paid = self.sum_assured + self.accrued_bonus, 0.0
        if self.exit_cause:
            yield (
                1.0,
                sum(
                    pay(1.0, name, time, multiple * assured)
                    for time, name, multiple, outlives, first in promised
                    if self.exit_cause in outlives
                    and first <= self.left_in
                    and time >= duration + after
                ),
            )
            return
        # Each way of being in force: its chance, who is alive, and the loss so far.
        paths = [(1.0, self.alive, 0.0)]
        for month in range(self.term + 1):
            due, in_full = [], []
            if self.modified and month == 12:
                paid = 0.0
            if month in instalments:
                instalment = self.scheduled(premium, instalments[month]) / self.frequency
                paid += 0 if self.modified and instalments[month] < 12 <= month else instalment
                share = self.scheduled(costs.get("commission", 0), instalments[month])
                due += [("premiums", instalment + loading / self.frequency)]
                due += [("commission", instalment * share)]
            if month < duration:
                continue
            if month == duration or month % 12 == 0:
                rate = earned(factors, month // 12 * 12 - duration)
                rates = self.yearly(month // 12, rate) if month < self.term else {}
            if month > duration or not after:
                if bonus and month % 12 == 0 and month > 0:
                    technical = bonus["technical_rate"]
                    assured *= 1 + max(bonus["share"] * rate - technical, 0) / (1 + technical)
                late = product.get("income", {}).get("timing") == "arrears"
                for time, name, multiple, outlives, _ in promised:
                    first_year = time < 12 + (late or name != "benefits_income")
                    if time == month and not (self.later_years and first_year):
                        (in_full if outlives else due).append((name, multiple * assured))
                due += [("expenses", self.overheads(costs, month, duration))]
                if month == self.term:
                    share = self.scheduled(product.get("refund", {}).get("maturity", 0), month - 1)
                    due += [("benefits_maturity", share * paid)]
                elif risk:
                    due += [
                        ("reinsurance_premiums", self.risk_premium(month, self.sum_at_risk(month)))
                    ]
                for number, (chance, alive, loss) in enumerate(paths):
                    parts = [
                        (name, amount * self.survivors_part(name, alive)) for name, amount in due
                    ]
                    loss += sum(
                        pay(chance, name, month, one) for name, one in parts + in_full if one
                    )
                    paths[number] = chance, alive, loss
            if month == self.term:
                break
            year_end = min(month // 12 * 12 + 12, self.term)
            when = {"end_of_year": year_end, "end_of_month": month + 1}.get(timing, month)
            before, paths = paths, []
            for there, alive, loss in before:
                exits, staying = self.month_from(alive, rates, month)
                paths += [(there * share, who, loss) for who, share in staying.items() if share > 0]
                for cause, share in exits.items() if month >= 12 or not self.later_years else ():
                    chance, amount = there * share, self.exit_amount(cause, month, assured, paid)
                    later = sum(
                        pay(chance, name, time, multiple * assured)
                        for time, name, multiple, outlives, first in promised
                        if cause in outlives and first <= month < time
                    )
                    payments = [(f"benefits_{cause}", amount)]
                    payments += (
                        [("recoveries", self.sum_at_risk(month))]
                        if risk and cause == "death"
                        else []
                    )
                    for moment, weight in _NODES if timing == "immediate" else [(0.0, 1.0)]:
                        own = (
                            pay(chance * weight, n, when, one, moment, when == month)
                            for n, one in payments
                        )
                        yield chance * weight, loss + later + sum(own)
        yield from ((chance, loss) for chance, _, loss in paths)

    def value(self, discounts, duration, premium, loading=0.0, expenses=True, after=False):
        """Present values, expected flows, and the loss's mean in each scenario and variances."""
        flows, means, within = Counter(), [], []
        for factors in discounts:
            found = list(self.outcomes(factors, duration, premium, loading, expenses, after, flows))
            means.append(mean := sum(chance * loss for chance, loss in found))
            within.append(sum(chance * (loss - mean) ** 2 for chance, loss in found))
        accounts = ACCOUNTS + CEDED * ("reinsurance" in self.product)
        flows = {key: amount / len(discounts) for key, amount in flows.items()}
        return {
            **{f"pv_{account}": flows.pop(f"pv_{account}", 0.0) for account in accounts},
            "reserve": fmean(means),
            "variance_rates": fmean((mean - fmean(means)) ** 2 for mean in means),
            "variance_decrements": fmean(within),
            "by_scenario": means,
            "flows": flows,
        }

    def break_even(self, nothing, full):
        """The premium of no loss, from the losses at 0 and at the sum assured; or None."""
        payable = nothing - full > 1e-6 * self.sum_assured
        return nothing / (nothing - full) * self.sum_assured if payable else None

    def as_issued(self):
        return replace(self, accrued_bonus=0, alive="both", exit_cause=None)

    def net_premium(self, discounts, duration, premium_of=lambda x: x):
        new = self.as_issued()
        ends = [
            new.value(discounts, duration, premium_of(x), 0, False) for x in (0, new.sum_assured)
        ]
        return self.break_even(*(one["reserve"] for one in ends))

    def prices(self, discounts):
        new = self.as_issued()
        free, full = (new.value(discounts, 0, x) for x in (0, self.sum_assured))
        return {
            "net_single_premium": free["pv_benefits"],
            "annuity_factor": full["pv_premiums"] / self.sum_assured,
            "refund_factor": (full["pv_benefits"] - free["pv_benefits"]) / self.sum_assured,
            "net_premium": self.break_even(
                free["pv_benefits"], full["pv_benefits"] - full["pv_premiums"]
            ),
            "gross_premium": self.break_even(free["reserve"], full["reserve"]),
        }

    def results(self, discounts, duration, method, premium=None, zillmer_rate=0.0, passed=None):
        """The result columns for one life; None if it needs a premium and none can pay.

        Under daily time, `passed` is the share of the month after `duration` that has gone by.
        """
        prices = self.prices(discounts)
        contract = prices["gross_premium"] if premium is None else premium
        mean_curve = [[fmean(month) for month in zip(*discounts, strict=True)]]
        responds = self.product.keys() & {"bonus", "account"} or any(
            "dynamic" in block for block in self.product.get("decrements", {}).values()
        )
        sides = [(1.0, duration, passed is not None)]
        if passed:
            sides = [(1 - passed, duration, True), (passed, duration + 1, False)]
        parts = []
        for weight, months, after in sides:
            life, loading = self, 0.0
            if method == "gross_premium" or "account" in self.product:
                premium = contract
            elif method == "full_preliminary_term" and self.premium_term > 12:
                life = replace(self, modified=True)
                premium = life.preliminary_premiums(discounts, months)
            else:
                premium = prices["net_premium"]
                loading = zillmer_rate * self.sum_assured / (prices["annuity_factor"] or 1)
            if premium is None:
                return None
            terms = months, premium, loading, method == "gross_premium", after
            part = life.value(discounts, *terms)
            if responds:
                part["option_value"] = part["reserve"] - life.value(mean_curve, *terms)["reserve"]
            net = replace(life, net=True).value(discounts, *terms) if self.ceded_share else part
            part |= {f"{name}_net": net[name] for name in _NET}
            parts.append((weight, part))
        return {**prices, "contract_premium": contract, **weighted(parts)}

    def preliminary_premiums(self, discounts, duration):
        """Those of the first year and of the later ones; None if either cannot be solved."""
        renewal = self.renewal_premium(discounts, min(duration, 12))
        at_issue = self.renewal_premium(discounts, 0)
        if renewal is None or at_issue is None:
            return None
        first = self.net_premium(discounts, 0, lambda x: [x, at_issue])
        return None if first is None else [first, renewal]

    def renewal_premium(self, discounts, duration):
        return replace(self, later_years=True).net_premium(discounts, duration, lambda x: [0, x])

    def surrender_value(self, cause, duration, premium):
        if duration == self.term:
            return 0.0
        paid = sum(month <= duration for month in self.instalments()) * premium / self.frequency
        return self.exit_amount(cause, duration, self.sum_assured + self.accrued_bonus, paid)

    def unearned_premium(self, duration, premium, issued=None, today=None):
        """By days if it has the dates; by months, what is due at `duration` is not yet paid."""
        paid = [month for month in self.instalments() if month < duration + bool(issued)]
        if (
            not paid
            or not self.survivors_part("premiums", self.alive)
            or self.product.get("premium_timing") == "arrears"
        ):
            return 0.0
        single = self.frequency == 1 and self.premium_term <= 12
        start, now = paid[-1], duration
        end = self.term if single else min(start + 12 // self.frequency, self.term)
        if issued:
            start, end, now = anniversary(issued, start), anniversary(issued, end), today
        return premium / self.frequency * max((end - now) / (end - start), 0)


def weighted(parts):
    """The sum of (weight, results) pairs, column by column."""
    total, flows = Counter(), Counter()
    for weight, part in parts:
        total.update({name: weight * one for name, one in part.items() if isinstance(one, float)})
        flows.update({key: weight * amount for key, amount in part["flows"].items()})
    results = {**total, "flows": dict(flows)}
    for name in ("by_scenario", "by_scenario_net"):
        scenarios = zip(*([weight * one for one in p[name]] for weight, p in parts), strict=True)
        results[name] = list(map(sum, scenarios))
    return results
