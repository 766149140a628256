"""`lifeval movement` on the terminal."""

from lifeval.errors import counted
from lifeval.report import movement_tables as tables
from lifeval.report.movement_tables import Movement
from lifeval.report.terminal import facts, say, show

_GROUPS_ACROSS, _MOST_GROUPS, _MOST_ROWS = 5, 10, 10


def show_movement(movement: Movement) -> None:
    """All but its warnings, which go to standard error."""
    currency, movement = movement["currency"], tables.with_reinstatements_apart(movement)
    say(f"{tables.title(movement)}, on the base basis", "bold")
    facts([("Old", movement["old"]), ("New", movement["new"])])
    show(tables.steps(movement, meanings=False), currency)
    for bridge in tables.bridges(movement):
        show(bridge, currency)
    for level, keys in (("subtotals", 1), ("groups", None)):
        groups, shown = (
            tables.largest_groups(movement, _MOST_GROUPS, level),
            tables.active_steps(movement),
        )
        heading = f"By {' and '.join(movement['group_by'][:keys])}"
        for start in range(0, len(groups), _GROUPS_ACROSS):
            across = groups[start : start + _GROUPS_ACROSS]
            show(tables.side_by_side(heading, across, shown), currency, size=tables.size(movement))
        if groups and (more := len(movement[level]) - len(groups)):
            say(f"For the {counted(more, 'smaller group')}, add -o FILE.xlsx or --json.\n")
    if (exits := tables.exits(movement)).rows:
        show(exits, currency, _MOST_ROWS)
    if (changes := tables.largest_changes(movement)).rows:
        show(changes, currency)
