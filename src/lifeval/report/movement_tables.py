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
    "accounts": ("Account values", "The new ones, in place of those that the old run foresaw."),
    "policy_changes": ("Policy changes", "Continuing policies' new rows, on the old assumptions."),
    "mortality": ("Mortality basis", "Continuing policies, on the new mortality."),
    "decrements": ("Decrement basis", "On the new rates of lapse and other exits."),
    "expense_assumptions": ("Expense basis", "On the new expense assumptions."),
    "products": ("Product terms", "On all else that changed, the reserve method included."),
    "rates": ("Interest rate basis", "On the new interest rates."),
    "exchange": ("Exchange rates", "At the new exchange rates."),
    "new_business": ("New business", "New rows, on the new assumptions."),
    "reinstatements": ("Reinstatements", "Excluded by the old run, and valued now."),
    "newly_rejected": ("Newly rejected", "Valued in the old run, and rejected in the new."),
    "previously_rejected": ("Previously rejected", "Rejected in the old run, and valued now."),
    "closing": ("Closing reserve", "The new result's."),
}
_BY_TIME = {
    "expense_assumptions": "No setting changed, but the old run foresaw inflation.",
    "rates": "No setting changed, but the old run foresaw its forward rates.",
}
_BRIDGES = {
    "booked": (
        "Booked reserve",
        {"best_estimate": "Best estimate", "margin": "Margin", "floor_addition": "Added by floors"},
    ),
    "net": ("Net reserve", {"gross": "Gross reserve", "ceded": "Less what is ceded"}),
}


def with_reinstatements_apart(movement: Movement) -> Movement:
    """Tables show them beside new business, and not within it."""

    def apart(row: Mapping[str, Any]) -> dict[str, Any]:
        return {**row, "new_business": row["new_business"] - row["reinstatements"]}

    rows = {name: list(map(apart, movement[name])) for name in ("groups", "subtotals")}
    return {**apart(movement), **rows, "policies": apart(movement["policies"])}


def bridges(movement: Movement) -> list[Table]:
    """Of the booked and the net reserve, where there is one."""
    return [
        Table(
            name,
            [Column("Step", "text"), Column(name)],
            [["Opening", own["opening"]], *([words, own[step]] for step, words in steps.items())],
            [own["closing"]],
            total_name="Closing",
        )
        for key, (name, steps) in _BRIDGES.items()
        if (own := movement[key])
    ]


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
        remark = _BY_TIME.get(step, "") if step in movement["moved_by_time"] else remark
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
        [
            [STEPS[step][0], *figures(step)]
            for step in list(STEPS)[:-1]
            if movement[step] or step not in ("accounts", "exchange")
        ],
        figures("closing"),
        f"A positive step raises the reserve. {movement['policies']['continuing']:,} policies "
        "continue from one result to the other.",
        total_name=STEPS["closing"][0],
    )


def groups(movement: Movement, level: str = "groups") -> Table:
    """A row for each of the groups or subtotals, and a column for each step."""
    names = movement["group_by"][: 1 if level == "subtotals" else None]
    leading = key_columns(names)
    rows = [
        [*(group["keys"][name] for name in names), *(group[step] for step in STEPS)]
        for group in movement[level]
        if names
    ]
    columns = [*leading, *(Column(name) for name, _ in STEPS.values())]
    return Table("Groups", columns, rows, [movement[step] for step in STEPS], keys=len(leading))


def largest_groups(
    movement: Movement, most: int, level: str = "groups"
) -> list[tuple[str, Mapping[str, Any]]]:
    chosen = movement[level] if movement["group_by"] else []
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
