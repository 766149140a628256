"""The tables of a movement, for the terminal, the page and the workbook alike."""

from collections.abc import Mapping
from typing import Any

from lifeval.report.tables import Column, Table, key_columns
from lifeval.report.wording import group_name

Movement = Mapping[str, Any]
# Each step's name for people, and what it is.
STEPS = {
    "opening": ("Opening reserve", "The old result's."),
    "premiums": ("Premiums", "Due between the two dates, on a policy that stayed in force."),
    "expenses": ("Expenses", "Likewise, with commission."),
    "benefits": ("Benefits", "Likewise: maturities, survival benefits and incomes."),
    "interest": ("Interest", "On the opening reserve and those flows, at the old mean curve."),
    "cost_of_cover": ("Cost of cover", "The rest of the change that the old run foresaw."),
    "exits": ("Exits", "Old rows that the new run lacks or excludes."),
    "policy_changes": ("Policy changes", "Continuing policies' new rows, on the old assumptions."),
    "mortality": ("Mortality basis", "Continuing policies, on the new mortality."),
    "decrements": ("Decrement basis", "On the new rates of lapse and other exits."),
    "expense_assumptions": ("Expense basis", "On the new expense assumptions."),
    "products": ("Product terms", "On all else that changed, the reserve method included."),
    "rates": ("Interest rate basis", "On the new interest rates."),
    "new_business": ("New business", "New rows, on the new assumptions."),
    "newly_rejected": ("Newly rejected", "Valued in the old run, and rejected in the new."),
    "previously_rejected": ("Previously rejected", "Rejected in the old run, and valued now."),
    "closing": ("Closing reserve", "The new result's."),
}


def title(movement: Movement) -> str:
    old, new = movement["dates"]["old"], movement["dates"]["new"]
    return "Movement of the reserve" + (f" from {old} to {new}" if old and new else "")


def size(movement: Movement) -> float:
    return float(max(abs(movement["opening"]), abs(movement["closing"])))


def active_steps(movement: Movement) -> list[str]:
    """Those that move the book or some group, with the first and the last."""
    rows = [movement, *movement["groups"]]
    return [
        step for step in STEPS if step in ("opening", "closing") or any(row[step] for row in rows)
    ]


def steps(movement: Movement, meanings: bool) -> Table:
    def figures(step: str) -> list[Any]:
        remark = "Its inputs did not change." if step in movement["skipped"] else ""
        meaning = STEPS[step][1] if meanings else ""
        return [movement[step], movement["policies"].get(step, ""), remark or meaning]

    return Table(
        "Steps",
        [
            Column("Step", "text"),
            Column("Reserve"),
            Column("Policies", "count"),
            Column("", "text"),
        ],
        [[STEPS[step][0], *figures(step)] for step in list(STEPS)[:-1]],
        figures("closing"),
        f"A positive step raises the reserve. {movement['policies']['continuing']:,} policies "
        "continue from one result to the other.",
        total_name=STEPS["closing"][0],
    )


def groups(movement: Movement) -> Table:
    """A row for each group, and a column for each step."""
    names, leading = movement["group_by"], key_columns(movement["group_by"])
    rows = [
        [*(group["keys"][name] for name in names), *(group[step] for step in STEPS)]
        for group in movement["groups"]
        if names
    ]
    columns = [*leading, *(Column(name) for name, _ in STEPS.values())]
    return Table("Groups", columns, rows, [movement[step] for step in STEPS], keys=len(leading))


def largest_groups(movement: Movement, most: int) -> list[tuple[str, Mapping[str, Any]]]:
    chosen = movement["groups"] if movement["group_by"] else []
    chosen = sorted(chosen, key=lambda group: -max(abs(group["opening"]), abs(group["closing"])))
    return [(group_name(list(group["keys"].values())), group) for group in chosen[:most]]


def side_by_side(
    heading: str, named: list[tuple[str, Mapping[str, Any]]], shown: list[str]
) -> Table:
    """A row for each step that is `shown`, and a column for each group."""
    return Table(
        heading,
        [Column("", "text"), *(Column(name) for name, _ in named)],
        [[STEPS[step][0], *(group[step] for _, group in named)] for step in shown[:-1]],
        [group["closing"] for _, group in named],
        total_name=STEPS["closing"][0],
    )


def exits(movement: Movement) -> Table:
    def cause(entry: Mapping[str, Any]) -> str:
        if entry["column"] is None:
            return "Not in the new portfolio"
        return f"{entry['column']} = {group_name([entry['value']])}"

    return Table(
        "Exits",
        [Column("Status", "text"), Column("Policies", "count"), Column("Reserve")],
        [
            [cause(entry), entry["policies"], entry["amount"]]
            for entry in movement["exits_by_status"]
        ],
        [movement["policies"]["exits"], movement["exits"]],
        rank=2,
    )


def largest_changes(movement: Movement) -> Table:
    columns = [Column("Policy", "text"), Column("Product", "text")]
    columns += [Column("Change"), Column("Old reserve"), Column("New reserve")]
    names = "policy_id", "product", "change", "old", "new"
    rows = [[policy[name] for name in names] for policy in movement["largest_changes"]]
    return Table("Largest changes", columns, rows)
