"""`lifeval fit` on the terminal."""

from typing import Any

from lifeval.report.terminal import say, table


def show_fit(
    heading: str, block: str, keys: dict[str, Any], errors: dict[str, float], notes: list[str]
) -> None:
    """How the file was read, the estimates, then a block to paste into a job."""
    say(heading, "bold")
    say("".join(f"Read: {note}\n" for note in notes))
    table(
        ["", "Estimate", "Standard error"],
        ([name, f"{keys[name]:.7g}", f"{error:.3g}"] for name, error in errors.items()),
    )
    say(f"[{block}]")
    for name, value in keys.items():
        say(
            f'{name} = "{value}"'
            if isinstance(value, str)
            else f"{name} = {float(f'{value:.10g}')!r}"
        )
