"""`lifeval price` on the terminal."""

from typing import Any

from lifeval.report.terminal import facts, say, table
from lifeval.report.wording import figure, label
from lifeval.results.schema import ONLY_WITH, POLICY_COLUMNS


def show_price(prices: dict[str, Any]) -> None:
    contract = ", ".join(
        f"{name} = {figure(value) if isinstance(value, float) else value}"
        for name, value in prices["contract"].items()
    )
    lines = {"Contract": contract, "Mortality": prices["mortality"], "Rates": prices["rates"]}
    facts((lines | ({"Amounts in": prices["currency"]} if prices["currency"] else {})).items())
    rows = prices["rows"]
    bases, ages = (list(dict.fromkeys(row[key] for row in rows)) for key in ("basis", "age"))
    simulated = [name for name in rows[0] if name.startswith("simulated_")]
    linked = "unit_reserve" in rows[0]
    if len(ages) == 1:
        names = [*list(POLICY_COLUMNS)[6 if linked else 1 : 9], "standard_deviation", *simulated]
        further = "non_unit_reserve", "option_value", *ONLY_WITH["treaties"][:-1]
        names += [name for name in further if name in rows[0]]
        table(
            [f"Age {ages[0]}", *bases],
            ([label(name), *(row[name] for row in rows)] for name in names),
        )
    else:
        same = all(row["net_premium"] == row["gross_premium"] for row in rows)
        premiums = ["net_single_premium", "net_premium", *["gross_premium"] * (not same)]
        for name in [
            *(["non_unit_reserve"] if linked else premiums),
            "standard_deviation",
            *simulated,
        ]:
            say(label(name), "bold")
            table(
                ["Age", *bases],
                ([age, *(row[name] for row in rows if row["age"] == age)] for age in ages),
            )
    paid = "paid once" if prices["single_premium"] else "yearly"
    meaning = f"Net and gross premiums are {paid}"
    meaning = "A non-unit reserve below zero is an expected profit" if linked else meaning
    say(f"{meaning}. The standard deviation is of the loss at issue.")
