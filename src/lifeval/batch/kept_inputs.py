"""`keep_inputs`: copying all that made a result into it, with a job that reads the copies."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from lifeval.errors import RunError, redact
from lifeval.inputs.library import is_table_name
from lifeval.inputs.portfolio.survey import Survey
from lifeval.job.load import load_job
from lifeval.job.resolve import Resolved
from lifeval.job.result_jobs import KEPT_JOB, LAUNCH_KEYS, source_of
from lifeval.storage.places import Place, is_url
from lifeval.storage.retries import retrying

_HEADING = "# The job of this result, with its flags applied. Its paths point to the kept copies.\n"


def keep_inputs(
    resolved: Resolved,
    surveys: Sequence[Survey],
    portfolio: Sequence[dict[str, Any]],
    result: Place,
) -> list[dict[str, Any]]:
    """Fill `inputs/` of a staged result, and return its files' fingerprints.

    `portfolio` has the fingerprints of its files, as in run.json.
    """
    import tomli_w

    (result / "inputs").remove()
    kept: list[dict[str, Any]] = []

    def keep(source: Place, name: str, fingerprint: dict[str, Any]) -> str:
        copy = result / f"inputs/{name}"
        copy.parent.make_folder()
        source.copy(copy)
        size, digest = retrying(copy.stamp).size, retrying(copy.sha256)
        if size != fingerprint["bytes"] or digest != fingerprint.get("sha256", digest):
            raise RunError(f"{source} changed during the run. Run again once it is complete.")
        kept.append(
            {"file": f"inputs/{name}", "from": str(source), "bytes": size, "sha256": digest}
        )
        return name

    keys = resolved.job.model_dump(exclude=LAUNCH_KEYS, exclude_defaults=True, exclude_none=True)
    keys["portfolio"] = []
    for number, (survey, fingerprint) in enumerate(zip(surveys, portfolio, strict=True)):
        source = survey.source
        # Folders named key=value are columns, so they go with the file.
        folders = [_hive_folder(key, value) for key, value in source.hive.items()]
        name = "/".join([f"portfolio/{number + 1:06d}", *folders, _file_name(source.place)])
        keys["portfolio"].append(keep(source.place, name, fingerprint))
        retrying(source.require_unchanged)
    tables = {name: entry for name, entry in resolved.files.items() if "bytes" in entry}
    copies: dict[str, str] = {}

    def pointed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: pointed(part) for key, part in value.items()}
        if isinstance(value, list):
            return list(map(pointed, value))
        if not isinstance(value, str):
            return value
        if value not in tables:
            return redact(value) if is_url(value) and value in resolved.job.locations else value
        if value not in copies:
            source = source_of(value)
            name = f"tables/{len(copies) + 1:03d}/{_file_name(source)}"
            copies[value] = keep(source, name, tables[value])
            kept[-1]["from"] = value if is_table_name(value) else kept[-1]["from"]
        return copies[value]

    text = (_HEADING + tomli_w.dumps(pointed(keys))).encode()
    (result / KEPT_JOB).write(text)
    # One that does not load must not be published.
    load_job((result / KEPT_JOB).url)
    return [
        *kept,
        {"file": KEPT_JOB, "bytes": len(text), "sha256": hashlib.sha256(text).hexdigest()},
    ]


def _hive_folder(key: str, value: str | None) -> str:
    written = "__HIVE_DEFAULT_PARTITION__" if value is None else quote(value, safe="")
    return f"{quote(key, safe='')}={written}"


def _file_name(place: Place) -> str:
    """Its name, with nothing that a path, a URL or a glob would read as more than text."""
    return re.sub(r"[^\w.\-]", "_", place.name)[-120:].lstrip(".") or "file"
