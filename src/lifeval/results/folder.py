"""The files of a result folder, and opening one again."""

import json
import re
from typing import Any

from lifeval.errors import InputError
from lifeval.results.schema import FORMAT_VERSION
from lifeval.storage.places import Place, reading

MANIFEST = "run.json"
# Users had files of these names beside their results before lifeval wrote any. So they are
# lifeval's only where run.json lists them under `entries`.
LISTED_ENTRIES = (
    "inputs",
    "excluded.parquet",
    "booked.parquet",
    "forecast.parquet",
    "grids.parquet",
    "key_rates.parquet",
    # Those of an IFRS 17 close.
    *(f"{name}.parquet" for name in ("groups", "sets", "curves", "run_off", "flows")),
    "close.xlsx",
)
# All that a run may write. Anything else in the folder is the user's, and is left alone.
ENTRIES = (
    "policies",
    "sensitivities",
    "summary.parquet",
    "total.parquet",
    "distribution.parquet",
    "cashflows.parquet",
    "simulation.parquet",
    "rejected.parquet",
    *LISTED_ENTRIES,
    "report.html",
    MANIFEST,
)


def part_name(number: int) -> str:
    return f"part-{number:06d}.parquet"


def sensitivity_folder(number: int, name: str) -> str:
    """Where a sensitivity's policy rows go. Only letters and digits of its name reach the path."""
    words = re.findall(r"[a-z0-9]+", name.lower())
    return "sensitivities/" + "-".join([f"{number:03d}", *words])[:60]


def read_manifest(folder: Place) -> dict[str, Any] | None:
    """The folder's run.json, or None if lifeval has not finished a result or close there."""
    try:
        manifest = json.loads((folder / MANIFEST).read())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    if not isinstance(manifest, dict):
        return None
    return (
        manifest
        if is_close(manifest) or {"format_version", "rows_read"} <= manifest.keys()
        else None
    )


def is_close(manifest: dict[str, Any]) -> bool:
    return "close_format_version" in manifest


def owned_entries(folder: Place) -> list[str]:
    """The names in a folder that are lifeval's, if they are there. A new result replaces them."""
    manifest = read_manifest(folder) or {}
    listed = manifest["entries"] if isinstance(manifest.get("entries"), list) else []
    only_if_listed = ENTRIES if is_close(manifest) else LISTED_ENTRIES
    return [name for name in ENTRIES if name not in only_if_listed or name in listed]


def staged_entries(folder: Place) -> list[str]:
    """The names that a staged result holds, and run.json, which is written last."""
    present = {*folder.names(), MANIFEST}
    return [name for name in ENTRIES if name in present]


def open_result(folder: Place) -> dict[str, Any]:
    """The run.json of a finished result that this version can read."""
    with reading(folder):
        manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(f"{folder} is not a finished lifeval result: it has no valid {MANIFEST}.")
    if is_close(manifest):
        raise InputError(f"{folder} is an IFRS 17 close. Name the result folder of a run.")
    if manifest["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{folder} has format_version {manifest['format_version']}, and this lifeval reads "
            f"{FORMAT_VERSION}. Upgrade lifeval."
        )
    return manifest
