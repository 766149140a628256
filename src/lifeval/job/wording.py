"""A job's assumptions in words."""

from typing import Any

from lifeval.errors import redact
from lifeval.job.models import Job, Sensitivity
from lifeval.mortality import built_in


def flattened(value: Any, path: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys. Named entries of a list are keyed by their name."""
    if (
        isinstance(value, list)
        and value
        and all(isinstance(v, dict) and "name" in v for v in value)
    ):
        value = {one["name"]: {k: v for k, v in one.items() if k != "name"} for one in value}
    if not isinstance(value, dict):
        return {} if value == [] else {path: value}
    parts = (flattened(one, f"{path}.{key}" if path else key) for key, one in value.items())
    return {key: one for part in parts for key, one in part.items()}


def settings(block: Any, *without: str) -> str:
    """A block of the job on one line, leaving out what is at its default."""
    return _line(block.model_dump(mode="json", exclude_defaults=True, exclude=set(without)))


def _line(keys: dict[str, Any]) -> str:
    return redact(", ".join(f"{key} = {value}" for key, value in flattened(keys).items()))


def mortality_in_words(block: Any) -> str:
    text = settings(block)
    return f"{text}. {built_in.CREDIT}" if built_in.NAME in text.lower() else text


def rates_in_words(job: Job) -> str:
    keys = job.rates.model_dump(mode="json", exclude_none=True)
    return _line({"model": keys["model"], **keys})


def shock_in_words(shock: Sensitivity) -> str:
    return settings(shock, "name", "per_policy")
