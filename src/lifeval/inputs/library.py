"""Tables and scales by name or path, whatever their form, with a record of what was read."""

import hashlib
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

from lifeval.errors import InputError, suggest
from lifeval.formats.options import ReadOptions
from lifeval.formats.readings import Reading
from lifeval.formats.readings import reading as record_of
from lifeval.formats.sheets import kind_of
from lifeval.inputs.tables import life_tables, soa_sheets, xtbml
from lifeval.inputs.tables.life_tables import SEX_WORDS, Scale, rates_by_age
from lifeval.mortality import built_in
from lifeval.mortality.assumption import FEMALE, MALE, NO_SEX
from lifeval.mortality.table import LifeTable
from lifeval.storage.places import Place, locate, reading

T = TypeVar("T")
_MOST_KEPT_BYTES = 2 << 20


def is_table_name(name: str) -> bool:
    """Whether it names a built-in or SOA table, rather than a file."""
    return name.lower() == built_in.NAME or name.lower().startswith("soa:")


def _whole(name: str) -> str:
    return name if is_table_name(name) else locate(name).url


@dataclass
class Library:
    """Reads assumption files, and keeps their fingerprints, readings and warnings.

    The fingerprints go by the whole name, as URLs that differ in their query look alike."""

    warnings: list[str] = field(default_factory=list)
    fingerprints: dict[str, dict[str, Any]] = field(default_factory=dict)

    def note(self, name: str) -> Place:
        """Find a file and record its fingerprint."""
        soa = name.lower().startswith("soa:")
        place = xtbml.soa_file(name) if soa else locate(name)
        shown = name if soa else str(place)
        with reading(place):
            size = place.stamp().size
            small = place.local and size <= _MOST_KEPT_BYTES
            sha256 = _sha256(_Contents(size, place.read())) if small else place.sha256()
        fingerprint = {"file": shown, "bytes": size, "sha256": sha256}
        self.fingerprints.setdefault(_whole(name), {**fingerprint, "readings": []})
        return place

    def matches(self, fingerprints: dict[str, dict[str, Any]]) -> bool:
        """Whether the files that another library read are still as they were."""
        hashes = {name: one["sha256"] for name, one in fingerprints.items() if "sha256" in one}
        for name in hashes:
            self.note(name)
        return hashes == {name: one["sha256"] for name, one in self.fingerprints.items()}

    def record(self, name: str, *readings: Reading) -> None:
        """Keep how a file was read, under the name that `note` was given. See `Grid.reading`."""
        kept = self.fingerprints[_whole(name)]["readings"]
        for entry in readings:
            if entry not in kept:
                kept.append(entry)

    def tables(self, name: str, options: ReadOptions, death: bool = True) -> dict[int, LifeTable]:
        """Tables by sex; one under NO_SEX serves both."""
        if name.lower() == built_in.NAME:
            return self._built_in()
        place = locate(name)
        near = not is_table_name(name) and suggest(place.name, [built_in.NAME])
        if near and place.local and "." not in place.name and not place.exists():
            raise InputError(f"{place} is neither a file nor a built-in table.{near}")
        return dict(self.read(name, _read_tables, options, name, death))

    def read(self, name: str, reader: Callable[..., T], options: ReadOptions, *more: Any) -> T:
        """`reader(place, options, *more, warnings, readings)`. What it gives for a small file is
        kept, as working out a layout takes longer than valuing a small book."""
        place, fingerprint = self.note(name), self.fingerprints[_whole(name)]
        read = _read if fingerprint["bytes"] <= _MOST_KEPT_BYTES else _read.__wrapped__
        found: T
        found, readings, warnings = read(
            _Request(reader, place, fingerprint["sha256"], repr(options), more, options)
        )
        self.warnings += warnings
        self.record(name, *deepcopy(readings))
        return found

    def scales(self, name: str, options: ReadOptions) -> dict[int, Scale]:
        place, readings = self.note(name), list[Reading]()
        if _is_soa(place, options):
            source = name if is_table_name(name) else str(place)
            scale, entry = xtbml.read_scale(place, source, options)
            scales, readings = {NO_SEX: scale}, [entry]
        else:
            scales = life_tables.read_scales(place, options, self.warnings, readings)
        self.record(name, *readings)
        return scales

    def _built_in(self) -> dict[int, LifeTable]:
        tables = dict(zip((MALE, FEMALE), built_in.tables(), strict=True))
        readings = [
            record_of(None, [], "decimal", rates_by_age(table.rates[:, 0]), [SEX_WORDS[sex]])
            for sex, table in tables.items()
        ]
        entry = {"file": built_in.NAME, "credit": built_in.CREDIT, "readings": readings}
        self.fingerprints[built_in.NAME] = entry
        return tables


@dataclass(frozen=True)
class _Contents:
    """Bytes that were seen before are found by comparing, in a tenth of the time of hashing."""

    size: int
    data: bytes = field(hash=False)


@lru_cache(maxsize=16)
def _sha256(contents: _Contents) -> str:
    return hashlib.sha256(contents.data).hexdigest()


@dataclass(frozen=True)
class _Request:
    """All that decides what is read from a file."""

    reader: Callable[..., Any]
    place: Place
    sha256: str
    settings: str
    more: tuple[Any, ...]
    options: ReadOptions = field(compare=False)


@lru_cache(maxsize=16)
def _read(asked: _Request) -> tuple[Any, list[Reading], list[str]]:
    place, readings, warnings = asked.place, list[Reading](), list[str]()
    found = asked.reader(place, asked.options, *asked.more, warnings, readings)
    with reading(place):
        if place.sha256() != asked.sha256:
            raise InputError(f"{place} changed while it was read. Run again.")
    return found, readings, warnings


def _read_tables(
    place: Place,
    options: ReadOptions,
    name: str,
    death: bool,
    warnings: list[str],
    readings: list[Reading],
) -> dict[int, LifeTable]:
    if not _is_soa(place, options):
        return life_tables.read_tables(place, options, warnings, readings)
    source = name if is_table_name(name) else str(place)
    table, entry = xtbml.read_table(place, source, options, death, warnings)
    readings.append(entry)
    return {NO_SEX: table}


def _is_soa(place: Place, options: ReadOptions) -> bool:
    with reading(place):
        return kind_of(place) == "xml" or soa_sheets.is_download(place, options)
