"""`lifeval price` on the terminal."""

from typing import Any

from lifeval.report.terminal import facts, say, table
from lifeval.report.wording import figure, label
from lifeval.results.schema import POLICY_COLUMNS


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
    if len(ages) == 1:
        names = [*list(POLICY_COLUMNS)[1:9], "standard_deviation", *simulated]
        names += ["option_value"] * ("option_value" in rows[0])
        table(
            [f"Age {ages[0]}", *bases],
            ([label(name), *(row[name] for row in rows)] for name in names),
        )
    else:
        same = all(row["net_premium"] == row["gross_premium"] for row in rows)
        for name in [
            "net_single_premium",
            "net_premium",
            *["gross_premium"] * (not same),
            "standard_deviation",
            *simulated,
        ]:
            say(label(name), "bold")
            table(
                ["Age", *bases],
                ([age, *(row[name] for row in rows if row["age"] == age)] for age in ages),
            )
    paid = "paid once" if prices["single_premium"] else "yearly"
    say(f"Net and gross premiums are {paid}. The standard deviation is of the loss at issue.")
