"""`lifeval check` on the terminal."""

from typing import Any

from lifeval.errors import counted, listing
from lifeval.report.screens.run import left_out
from lifeval.report.terminal import say


def show_check(found: dict[str, Any]) -> None:
    for entry in found["rejected"]:
        say(f"{counted(entry['rows'], 'row')}: {entry['reason']}", "bold red")
        for row in entry["examples"]:
            say(f"  {row['file']}, row {row['row']}, policy {row['policy_id']}: {row['reason']}")
    if found["unused_columns"]:
        say(f"Columns not used: {listing(found['unused_columns'], 40)}")
    verdict = "all can be valued"
    if found["rows_rejected"]:
        verdict = left_out(found)
    if found["errors"]:
        verdict = f"{counted(len(found['errors']), 'error')} would stop a run"
    say(f"Checked {counted(found['rows_read'], 'row')}: {verdict}.", "bold")
