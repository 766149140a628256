"""The errors that users see, and the wording they share."""

import difflib
import os
import re
from collections.abc import Iterable
from typing import Any

# In Azure's container@account, the part before the @ is no credential.
_URL_USER = re.compile(
    r"(?<=://)[^\s/@'\"]*:[^\s@'\"]*@|(?<=://)(?<!az://)(?<!abfs://)(?<!abfss://)[^\s/@'\"]+@"
)
# An S3 version is no secret, and the audit trail needs it.
_URL_QUERY = re.compile(
    r"(://[^\s?'\"]+)\?(?!versionId=[^\s'\"&=]*(?![^\s'\"]))[^\s'\"]*=[^\s'\"]*(?<!:)"
)
_SECRET_NAME = re.compile(
    r"^(AWS|AZURE|GOOGLE|FSSPEC)_.*(KEY|KEY_ID|SECRET|TOKEN|PASSWORD|CONNECTION_STRING)$"
)


def redact(text: str) -> str:
    """Hide the credentials inside URLs."""
    return _URL_QUERY.sub(r"\1?***", _URL_USER.sub("***@", text))


def without_secrets(message: str) -> str:
    """Also hide those that the environment holds, which a store's client may quote. Never for
    what is stored, as a secret may be an ordinary word too."""
    text = redact(message)
    for name, secret in os.environ.items():
        # A short value would match ordinary words, and no real key is that short.
        if len(secret) >= 8 and _SECRET_NAME.match(name):
            text = text.replace(secret, "***")
    return text


class LifevalError(Exception):
    """A failure with a message meant for the user."""

    exit_status = 1

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class InputError(LifevalError, ValueError):
    """A bad job, file or flag. The message names the place and the fix."""

    exit_status = 2


class RunError(LifevalError):
    """The run failed, and nothing was published."""


class RejectedRowsError(InputError):
    """`lifeval.value` met bad rows: `policies` holds the good ones, `rejected` the reasons."""

    policies: Any
    rejected: Any


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or nothing when none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.55)
    return f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short after `most`."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def counted(number: int, noun: str) -> str:
    """'1 row' or '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
