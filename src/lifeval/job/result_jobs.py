"""The job of a finished result: on its kept inputs, or else on the recorded ones."""

import datetime
import os
from email.utils import parsedate_to_datetime
from typing import Any

from lifeval.errors import InputError
from lifeval.inputs.library import is_table_name
from lifeval.inputs.portfolio.columns import EVERY_COLUMN
from lifeval.inputs.tables import xtbml
from lifeval.job.layout import column_name
from lifeval.job.load import job_from, load_job
from lifeval.job.models import Job
from lifeval.results.folder import open_result, read_manifest
from lifeval.results.publish import mend
from lifeval.storage.places import Place, locate, reading

KEPT_JOB = "inputs/job.toml"
# They say where and whether a run went, not what it valued.
LAUNCH_KEYS = {"output", "workers", "scheduler", "timeout", "controls"}


def open_job(path: str | os.PathLike[str], **overrides: Any) -> Job:
    """A job file, or a result folder. `overrides` replace top-level keys, unless they are None."""
    place = locate(os.fspath(path))
    with reading(place):
        is_folder = not place.name.lower().endswith(".toml") and place.is_folder()
    if not is_folder:
        return load_job(path, **overrides)
    mend(place)
    if read_manifest(place) is None:
        raise InputError(
            f"{place} cannot be read as a job: it is a folder, and not a finished result. Name "
            "the job's TOML file."
        )
    return job_of_result(place, open_result(place), **overrides)


def job_of_result(folder: Place, manifest: dict[str, Any], **overrides: Any) -> Job:
    """It has no output. Every file that it reads has been checked against its fingerprint."""
    if kept := manifest.get("kept_inputs"):
        for entry in kept:
            if problem := _difference(folder / entry["file"], entry, manifest["started"]):
                raise InputError(
                    f"{folder / entry['file']} {problem} since keep_inputs copied it. Restore the "
                    "result folder, or run its job again."
                )
        return load_job((folder / KEPT_JOB).url, **overrides)
    files = manifest["inputs"]["portfolio"] if overrides.get("portfolio") is None else []
    for entry in [*files, *manifest["inputs"]["assumptions"]]:
        name = entry["file"]
        if "bytes" in entry and (
            problem := _difference(source_of(name), entry, manifest["started"])
        ):
            raise InputError(
                f"{folder} was made from {name}, which {problem}. Put that version back, or run "
                "the job again with keep_inputs = true, so that a result holds all that made it."
            )
    keys = {key: value for key, value in manifest["job"].items() if key not in LAUNCH_KEYS}
    keys |= {"portfolio": [entry["file"] for entry in files], "defaults": _dated(keys["defaults"])}
    keys |= {key: value for key, value in overrides.items() if value is not None}
    return job_from(keys, f"the job of {folder}")


def source_of(name: str) -> Place:
    """The file that a job's path, URL or "soa:ID" stands for."""
    return xtbml.soa_file(name) if is_table_name(name) else locate(name)


def _difference(place: Place, fingerprint: dict[str, Any], started: str) -> str | None:
    if "***" in place.url:
        return "cannot be opened again, as its URL held credentials"
    with reading(place):
        if not place.exists():
            return "is gone"
        stamp = place.stamp()
        if stamp.size != fingerprint["bytes"]:
            return "has changed"
        if "sha256" in fingerprint:
            same = place.sha256() == fingerprint["sha256"]
        elif fingerprint["etag"]:
            same = stamp.version == fingerprint["etag"]
        # An earlier release recorded nothing where a web server gave no ETag.
        elif stamp.is_time:
            same = parsedate_to_datetime(stamp.version) < datetime.datetime.fromisoformat(started)
        else:
            return "cannot be checked, as its server gave no version"
    return None if same else "has changed"


def _dated(defaults: dict[str, Any]) -> dict[str, Any]:
    """JSON has no dates."""
    dates = {name for name, column in EVERY_COLUMN.items() if column.kind == "date"}
    return {
        name: datetime.date.fromisoformat(value) if value and column_name(name) in dates else value
        for name, value in defaults.items()
    }
