"""A job's keys as a whole: its file, those that it extends, and products `like` others."""

import datetime
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from lifeval import limits
from lifeval.errors import InputError, listing, suggest
from lifeval.formats.names import code
from lifeval.job.fields import Written, as_list, with_date
from lifeval.job.products import KINDS
from lifeval.storage.places import Place, locate, reading

Keys = dict[str, Any]
_MOST_FILES = 100
_MODELS = "flat", "curve", "vasicek", "cir", "hull_white", "file"


@dataclass(frozen=True)
class JobFile:
    """Paths start at `folder`. `three_decimals` has the numbers that are written as 120.000, by
    their key and value."""

    name: str
    folder: str
    keys: Keys
    three_decimals: Mapping[tuple[str, float], str]


def read_job_file(place: Place) -> JobFile:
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
    written = re.findall(r"(\w+)\s*=\s*([1-9]\d{0,2}\.\d{3})(?![\d_eE])", text)
    return JobFile(str(place), place.parent.url, keys, {(k, float(n)): n for k, n in written})


def date_of(keys: Mapping[str, Any]) -> datetime.date | None:
    """The valuation date, if it is a good one."""
    try:
        return datetime.date.fromisoformat(str(keys.get("valuation_date")))
    except ValueError:
        return None


def in_order(
    file: JobFile, date: datetime.date | None, above: tuple[str, ...] = ()
) -> Iterator[JobFile]:
    """The files that it extends, and then itself: the later wins."""
    if file.name in above or len(above) > _MOST_FILES:
        raise InputError(f"{file.name} extends itself, through {listing(above)}. Remove one link.")
    date = date or date_of(file.keys)
    for path in as_list(file.keys.get("extends", [])):
        try:
            if not isinstance(path, str) or not path.strip() or "\0" in path:
                raise ValueError("must name job files.")
            place = locate(with_date(path, date), file.folder)
        except ValueError as error:
            raise InputError(f"{file.name}: extends {error}") from None
        other = read_job_file(place)
        keys = _marked(other.keys, other.folder)
        other = JobFile(other.name, other.folder, keys, other.three_decimals)
        yield from in_order(other, date, (*above, file.name))
    yield file


def _marked(value: Any, folder: str) -> Any:
    if isinstance(value, dict):
        return {key: _marked(part, folder) for key, part in value.items()}
    if isinstance(value, list):
        return [_marked(part, folder) for part in value]
    if isinstance(value, str):
        (value := Written(value)).folder = folder
    return value


def merged(earlier: Any, later: Any) -> Any:
    """Tables merge key by key. A list or a value replaces, as does a table of another `model`."""
    if not isinstance(earlier, dict) or not isinstance(later, dict):
        return later
    models = [table["model"] for table in (earlier, later) if table.get("model") in _MODELS]
    if len(set(models)) > 1:
        return later
    return {**earlier, **{key: merged(earlier.get(key), value) for key, value in later.items()}}


def with_likes(products: Any, file: str) -> Any:
    """Each block that is `like` another, as that block with its own keys changed."""
    if not isinstance(products, dict):
        return products
    kinds = {code(kind): kind for kind in KINDS}

    def block(name: str, asking: tuple[str, ...]) -> Any:
        own = products.get(name, {})
        if not isinstance(own, dict) or "like" not in own:
            return own
        other, where = own["like"], f"{file}: products.{name}.like"
        if not isinstance(other, str) or (other not in products and other not in KINDS):
            names = [one for one in products if one != name]
            raise InputError(
                f"{where} names {other!r}, which is not one of {listing(names) or '(none)'}."
                f"{suggest(str(other), names)}"
            )
        if other in (*asking, name):
            raise InputError(
                f"{where} leads back to itself. Give one of these blocks its own keys."
            )
        kind = {"kind": kinds[code(other)]} if code(other) in kinds else {}
        changes = {key: value for key, value in own.items() if key != "like"}
        return merged(merged(kind, block(other, (*asking, name))), changes)

    return {name: block(name, ()) for name in products}
