"""Opening the folder of an IFRS 17 close."""

from typing import Any

from lifeval.errors import InputError
from lifeval.formats.parquet import read_table
from lifeval.results.close_schema import CLOSE_FORMAT_VERSION
from lifeval.results.folder import MANIFEST, is_close, read_manifest
from lifeval.results.publish import mend
from lifeval.storage.places import Place, reading


class StoredClose:
    def __init__(self, folder: Place) -> None:
        mend(folder)
        with reading(folder):
            manifest = read_manifest(folder)
        if manifest is None or not is_close(manifest):
            raise InputError(f"{folder} is not a finished close: it has no {MANIFEST} of one.")
        if (version := manifest["close_format_version"]) != CLOSE_FORMAT_VERSION:
            raise InputError(
                f"{folder} has close_format_version {version}, and this lifeval reads "
                f"{CLOSE_FORMAT_VERSION}. Upgrade lifeval."
            )
        self.folder, self.manifest = folder, manifest

    def table(self, name: str) -> Any:
        with reading(place := self.folder / f"{name}.parquet"):
            return read_table(place)

    def rows(self, name: str) -> list[dict[str, Any]]:
        return list(self.table(name).to_pylist())
