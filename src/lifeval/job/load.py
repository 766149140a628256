"""Reading a job file, and saying plainly what is wrong with it."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, TypeVar

from pydantic import ValidationError

from lifeval.cluster.launch import is_scheduler_file
from lifeval.errors import InputError, suggest
from lifeval.job.fields import Block
from lifeval.job.files import JobFile, date_of, in_order, merged, read_job_file, with_likes
from lifeval.job.models import Job
from lifeval.storage.places import locate

B = TypeVar("B", bound=Block)


def load_job(path: str | os.PathLike[str], **overrides: Any) -> Job:
    """Read and check a job file. `overrides` replace its keys, unless they are None."""
    given = {key: value for key, value in overrides.items() if value is not None}
    return _job(read_job_file(locate(os.fspath(path))), given)


def job_from(keys: Mapping[str, Any], file: str, folder: str = ".") -> Job:
    """A job from its keys. `file` names it in messages, and paths start at `folder`."""
    return _job(JobFile(file, folder, dict(keys), {}), {})


def _job(file: JobFile, overrides: Mapping[str, Any]) -> Job:
    files = list(in_order(file, date_of(overrides)))
    keys = reduce(merged, [*(each.keys for each in files), dict(overrides)])
    keys.pop("extends", None)
    if "products" in keys:
        keys["products"] = with_likes(keys["products"], file.name)
    scheduler = keys.get("scheduler")
    if isinstance(scheduler, str) and is_scheduler_file(scheduler):
        keys["scheduler"] = locate(scheduler, getattr(scheduler, "folder", file.folder)).url
    locations = set[str]()
    job = checked(Job, keys, file.name, file.folder, files, locations)
    job._file, job._locations = file.name, frozenset(locations)
    job._three_decimals = {key: text for each in files for key, text in each.three_decimals.items()}
    return job


def checked(
    block: type[B],
    keys: Mapping[str, Any],
    file: str,
    folder: str = ".",
    files: Sequence[JobFile] = (),
    locations: set[str] | None = None,
) -> B:
    """A block from its keys, or an error with a line for each problem. `files` gave the keys, and
    `locations` gains the paths and URLs among them."""
    found = set() if locations is None else locations
    context = {"folder": folder, "date": date_of(keys), "locations": found}
    try:
        return block.model_validate(keys, context=context)
    except ValidationError as error:
        problems = (
            f"{_stating(one, files) or file}: {_explain(one, keys)}"
            for one in error.errors(include_url=False)
        )
        raise InputError("\n".join(dict.fromkeys(problems))) from None


def _stating(error: Mapping[str, Any], files: Sequence[JobFile]) -> str | None:
    """The last file that has most of the way to the key at fault."""
    steps = [*error["loc"], *re.findall(r"unknown key '(.*?)'", error["msg"])]

    def depth(file: JobFile) -> int:
        keys, found = file.keys, 0
        for step in steps:
            if isinstance(keys, dict) and step in keys:
                keys, found = keys[step], found + 1
        return found

    return max(reversed(files), key=depth).name if files else None


def _explain(error: Mapping[str, Any], keys: Any) -> str:
    """One problem, at its place in the file. Pydantic's path also holds names of union members."""
    where, kind, context = "", error["type"], error.get("ctx", {})
    for position, step in enumerate(error["loc"], start=1):
        if isinstance(keys, list) and isinstance(step, int):
            where, keys = f"{where}[{step + 1}]", keys[step]
        elif isinstance(keys, dict) and step in keys and step != keys.get("model"):
            where, keys = f"{where}.{step}", keys[step]
        elif kind == "missing" and position == len(error["loc"]):
            where += f".{step}"
    where, given = where.lstrip("."), error["input"]
    if kind == "value_error":
        return f"{where}: {context['error']}" if where else str(context["error"])
    if kind == "missing":
        return f"{where} is missing. Add it."
    if kind == "union_tag_not_found":
        return f"{where}.model is missing. Give flat, curve, vasicek, cir, hull_white or file."
    if kind == "union_tag_invalid":
        where, given, context = (
            f"{where}.model",
            context["tag"],
            {"expected": context["expected_tags"]},
        )
    if "expected" in context:
        near = suggest(str(given), re.findall(r"'(\w+)'", context["expected"]))
        return f"{where}: {given!r} is not allowed. It must be one of {context['expected']}.{near}"
    if kind == "too_long":
        return f"{where} has more than the limit of {context['max_length']:,} entries."
    if kind == "less_than_equal" and where != "max_rejected" and context["le"] >= 1:
        return f"{where}: {given!r} is above the limit of {context['le']:,}. Lower it."
    if where == "max_rejected":
        return f"{where}: {given!r} is neither a count, such as 100, nor a share, such as 0.01."
    message = re.sub(r"dictionary( or instance of \w+)?|instance of \w+", "table", error["msg"])
    return f"{where}: {message.replace('Input should', 'it must')}, not {given!r}."
