"""`lifeval compare` on the terminal."""

from typing import Any

from lifeval.errors import counted
from lifeval.report.tables import Column, Table, key_columns
from lifeval.report.terminal import facts, say, show
from lifeval.report.wording import label

_MOST_GROUPS, _MOST_DIFFERENCES, _LONGEST_VALUE = 12, 10, 70


def _value(value: Any) -> str:
    text, half = "(none)" if value is None else str(value), _LONGEST_VALUE // 2
    return text if len(text) <= _LONGEST_VALUE else f"{text[:half]}…{text[-half:]}"


def show_comparison(comparison: dict[str, Any]) -> None:
    currency, policies, keys = (
        comparison["currency"],
        comparison["policies"],
        comparison["group_by"],
    )
    facts([("Old", comparison["old"]), ("New", comparison["new"])])
    steps = [step for step, count in policies.items() if count or "rejected" not in step]
    columns = [Column("", "text"), Column("Policies", "count"), Column("Reserve")]
    rows = [[label(step), policies[step], comparison[step]] for step in steps]
    show(Table("Reserve on the base basis", columns, rows), currency)
    if keys:
        columns = [*key_columns(keys), *(Column(label(step)) for step in steps)]
        rows = [
            [*group["keys"].values(), *(group[step] for step in steps)]
            for group in comparison["by_group"]
        ]
        table = Table(
            f"By {' and '.join(keys)}", columns, rows, keys=len(keys), rank=len(columns) - 1
        )
        show(table, currency, _MOST_GROUPS, size=max(abs(comparison[step]) for step in steps))
    if movers := comparison["largest_movers"]:
        columns = [Column(name, "text") for name in ("Policy", "Product", "Step")]
        columns += [Column(name) for name in ("Opening", "Closing", "Change")]
        show(Table("Largest movers", columns, [list(mover.values()) for mover in movers]), currency)
    for name in ("rejected", "excluded"):
        if any((counts := comparison[f"rows_{name}"]).values()):
            text = f"{label(name)} rows, in no reserve above: {counts['old']:,} in the old run, "
            say(f"{text}{counts['new']:,} in the new.", "red" if name == "rejected" else "")
    say("Rows that share an id, such as riders, count as one policy. One now excluded is an exit.")
    differences = comparison["differences"]
    say("What differs:" if differences else "Assumptions and inputs are the same.", "bold")
    for entry in differences[:_MOST_DIFFERENCES]:
        say(f"  {entry['what']}: {_value(entry['old'])} -> {_value(entry['new'])}")
    if (more := len(differences) - _MOST_DIFFERENCES) > 0:
        say(f"  and {counted(more, 'other')}, which --json lists")
    say("To split the continuing policies' change by its causes, use lifeval movement.")
