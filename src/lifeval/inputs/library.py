"""Tables and scales by name or path, whatever their form, with a record of what was read."""

from dataclasses import dataclass, field
from typing import Any

from lifeval.errors import InputError, suggest
from lifeval.formats.options import ReadOptions
from lifeval.formats.sheets import kind_of
from lifeval.inputs import life_tables, xtbml
from lifeval.inputs.life_tables import Scale
from lifeval.mortality import built_in
from lifeval.mortality.assumption import FEMALE, MALE, NO_SEX
from lifeval.mortality.table import LifeTable
from lifeval.storage.places import Place, locate, reading


def is_table_name(name: str) -> bool:
    """Whether it names a built-in or SOA table, rather than a file."""
    return name.lower() == built_in.NAME or name.lower().startswith("soa:")


@dataclass
class Library:
    """Reads assumption files, and keeps their fingerprints and warnings."""

    warnings: list[str] = field(default_factory=list)
    fingerprints: dict[str, dict[str, Any]] = field(default_factory=dict)

    def note(self, name: str) -> Place:
        """Find a file and record its fingerprint."""
        soa = name.lower().startswith("soa:")
        place = xtbml.soa_file(name) if soa else locate(name)
        shown = name if soa else str(place)
        with reading(place):
            found = {"file": shown, "bytes": place.stamp().size, "sha256": place.sha256()}
        self.fingerprints[shown] = found
        return place

    def tables(self, name: str, options: ReadOptions, death: bool = True) -> dict[int, LifeTable]:
        """Tables by sex; one under NO_SEX serves both."""
        if name.lower() == built_in.NAME:
            self.fingerprints[built_in.NAME] = {"file": built_in.NAME, "credit": built_in.CREDIT}
            return dict(zip((MALE, FEMALE), built_in.tables(), strict=True))
        place = locate(name)
        near = not is_table_name(name) and suggest(place.name, [built_in.NAME])
        if near and place.local and "." not in place.name and not place.exists():
            raise InputError(f"{place} is neither a file nor a built-in table.{near}")
        place = self.note(name)
        if kind_of(place) == "xml":
            source = name if is_table_name(name) else str(place)
            return {NO_SEX: xtbml.read_table(place, source, options, death, self.warnings)}
        return life_tables.read_tables(place, options, self.warnings)

    def scales(self, name: str, options: ReadOptions) -> dict[int, Scale]:
        place = self.note(name)
        if kind_of(place) == "xml":
            source = name if is_table_name(name) else str(place)
            return {NO_SEX: xtbml.read_scale(place, source, options)}
        return life_tables.read_scales(place, options)
