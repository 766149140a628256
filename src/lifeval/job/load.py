"""Reading a job file, and saying plainly what is wrong with it."""

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from lifeval import limits
from lifeval.cluster.launch import is_scheduler_file
from lifeval.errors import InputError, suggest
from lifeval.job.fields import Block
from lifeval.job.models import Job
from lifeval.storage.places import locate, reading

B = TypeVar("B", bound=Block)


def load_job(path: str | os.PathLike[str], **overrides: Any) -> Job:
    """Read and check a job file. `overrides` replace top-level keys, unless they are None."""
    place = locate(os.fspath(path))
    with reading(place):
        if place.stamp().size > limits.TABLE_BYTES:
            raise InputError(f"{place} is too large to be a job file. Name the job's TOML file.")
        data = place.read()
    try:
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        keys = tomllib.loads(text := data.decode(encoding))
    except UnicodeError:
        raise InputError(
            f"{place} is not UTF-8 text. Name the job's TOML file, saved as UTF-8."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{place} is not valid TOML: {error}. Put text in straight quotes, write decimals with "
            "a point, and write paths with forward slashes."
        ) from None
    keys |= {key: value for key, value in overrides.items() if value is not None}
    job = job_from(keys, str(place), place.parent.url)
    written = re.findall(r"(\w+)\s*=\s*([1-9]\d{0,2}\.\d{3})(?![\d_eE])", text)
    job._three_decimals = {(key, float(number)): number for key, number in written}
    return job


def job_from(keys: Mapping[str, Any], file: str, folder: str = ".") -> Job:
    """A job from its keys. `file` names it in messages, and paths start at `folder`."""
    keys = dict(keys)
    scheduler = keys.get("scheduler")
    if isinstance(scheduler, str) and is_scheduler_file(scheduler):
        keys["scheduler"] = locate(scheduler, folder).url
    job = checked(Job, keys, file, folder)
    job._file = file
    return job


def checked(block: type[B], keys: Mapping[str, Any], file: str, folder: str = ".") -> B:
    """A block from its keys, or an error with a line for each problem."""
    try:
        return block.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        problems = dict.fromkeys(_explain(one, keys) for one in error.errors(include_url=False))
        raise InputError("\n".join(f"{file}: {problem}" for problem in problems)) from None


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
