"""A movement as a workbook, or as a page with a waterfall chart."""

from lifeval.report import charts
from lifeval.report import movement_tables as tables
from lifeval.report.files import ending_of
from lifeval.report.html import FOLD, MOST_ROWS, fill
from lifeval.report.movement_tables import STEPS, Movement
from lifeval.report.tables import Column
from lifeval.report.workbook import Sheet, sheet_of, write_workbook
from lifeval.storage.places import Place


def require_movement_file(place: Place) -> None:
    """So that a wrong name is refused before the valuations, and not after."""
    ending_of(place, ".xlsx", ".html")


def write_movement(movement: Movement, place: Place) -> None:
    movement = tables.with_reinstatements_apart(movement)
    if ending_of(place, ".xlsx", ".html") == ".xlsx":
        write_workbook(_sheets(movement), place)
    else:
        place.parent.make_folder()
        place.write(_page(movement).encode())


def _sheets(movement: Movement) -> list[Sheet]:
    figures = {
        "Movement": tables.steps(movement, meanings=True),
        **{table.title: table for table in tables.bridges(movement)},
        "Subtotals": tables.groups(movement, "subtotals"),
        "Groups": tables.groups(movement),
        "Exits": tables.exits(movement),
        "Largest changes": tables.largest_changes(movement),
    }
    results = [
        [side.capitalize(), movement["dates"][side], movement[side]] for side in ("old", "new")
    ]
    return [
        *(
            sheet_of(name, table, movement["currency"])
            for name, table in figures.items()
            if table.rows
        ),
        Sheet(
            "Warnings",
            [Column("Warning", "text")],
            [[text] for text in movement["warnings"] or ["None."]],
        ),
        Sheet(
            "Results",
            [Column(name, "text") for name in ("Result", "Valuation date", "Folder")],
            results,
        ),
    ]


def _page(movement: Movement) -> str:
    shown = tables.active_steps(movement)
    bars = [(STEPS[step][0], movement[step]) for step in shown]
    return fill(
        "movement",
        movement["currency"],
        tables.size(movement),
        title=tables.title(movement),
        movement=movement,
        figures={"waterfall": charts.waterfall(bars, movement["currency"])},
        steps=tables.steps(movement, meanings=True),
        groups=[
            tables.side_by_side(name, [("", group)], shown)
            for name, group in tables.largest_groups(movement, MOST_ROWS)
        ],
        subtotals=[
            tables.side_by_side(name, [("", group)], shown)
            for name, group in tables.largest_groups(movement, FOLD, "subtotals")
        ],
        bridges=tables.bridges(movement),
        exits=tables.exits(movement),
        changes=tables.largest_changes(movement),
    )
