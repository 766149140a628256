"""`lifeval compare` on the terminal."""

from typing import Any

from lifeval.report.terminal import facts, say, table
from lifeval.report.wording import label


def show_comparison(found: dict[str, Any]) -> None:
    facts([("Old", found["old"]), ("New", found["new"])])
    products = found["by_product"]
    steps = [step for step, count in found["policies"].items() if count or "rejected" not in step]
    table(
        ["", "Policies", "Reserve"],
        ([label(s), f"{found['policies'][s]:,}", found[s]] for s in steps),
    )
    table(
        ["Product", *map(label, steps)],
        ([name, *(one[s] for s in steps)] for name, one in products.items()),
    )
    if movers := found["largest_movers"]:
        table(
            ["Largest movers", "Product", "Step", "Opening", "Closing", "Change"],
            (list(one.values()) for one in movers),
            3,
        )
    if any(rejected := found["rows_rejected"].values()):
        say(
            "Rejected rows, in no reserve above: {:,} in the old run, {:,} in the new.".format(
                *rejected
            ),
            "red",
        )
    say("What differs:" if found["differences"] else "Assumptions and inputs are the same.", "bold")
    for one in found["differences"]:
        old, new = ("(none)" if one[side] is None else one[side] for side in ("old", "new"))
        say(f"  {one['what']}: {old} -> {new}")
