"""`lifeval explain` on the terminal."""

from typing import Any

from lifeval.report.terminal import facts, say, table
from lifeval.report.wording import label
from lifeval.results.schema import POLICY_COLUMNS


def _records(records: list[dict[str, Any]], last: list[Any] | None = None) -> None:
    if records:
        table(
            [label(name) for name in records[0]],
            [*(list(one.values()) for one in records), *([last] if last else [])],
            0,
        )


def show_explanation(found: dict[str, Any]) -> None:
    say(f"Policy {found['policy_id']}: {found['file']}, row {found['row']}\n", "bold")
    if found["rejected"]:
        facts(found["as_read"].items())
        say(f"Rejected: {found['reason']}", "bold red")
        return
    for part in ("understood", "assumptions"):
        facts((label(name), value) for name, value in found[part].items())
    table(["", ""], ([label(name), found[name]] for name in list(POLICY_COLUMNS)[1:]))
    blank = [""] * (len(found["projection"][0]) - 2)
    _records(found["projection"], [*blank, "Reserve", found["reserve"]])
    _records(found["anniversaries"])
