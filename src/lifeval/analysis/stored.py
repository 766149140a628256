"""Reading the tables of a published result."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from lifeval.analysis.summary import Summary, group_columns
from lifeval.errors import InputError, listing, suggest
from lifeval.formats.names import code
from lifeval.formats.parquet import open_parquet
from lifeval.results.folder import open_result
from lifeval.results.publish import mend
from lifeval.storage.places import Place, reading

_BATCH_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class StoredTable:
    files: Sequence[Place]
    schema: Any
    rows: int

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[Any]:
        for place in self.files:
            with reading(place), open_parquet(place) as file:
                yield from file.iter_batches(_BATCH_ROWS, columns=columns, use_threads=False)


class StoredResult:
    def __init__(self, folder: Place) -> None:
        mend(folder)
        self.folder, self.manifest = folder, open_result(folder)

    @property
    def table_names(self) -> list[str]:
        """By run.json, since a file of such a name beside an older result is the user's own."""
        optional = {
            "booked": self.manifest.get("booked"),
            "simulation": self.manifest["simulation"],
            "excluded": "rows_excluded" in self.manifest,
            "forecast": "forecast.parquet" in self.manifest.get("entries", ()),
            "grids": self.manifest["job"].get("grids"),
            "key_rates": self.manifest["job"]["risk"].get("key_rates"),
        }
        always = "policies", "summary", "total", "cashflows", "distribution", "rejected"
        return [*always, *(name for name, present in optional.items() if present)]

    @property
    def group_by(self) -> list[str]:
        return group_columns(self.table("summary").schema.names)

    @property
    def input_files(self) -> list[str]:
        inputs = self.manifest["inputs"]
        kept = [
            str(self.folder / entry["file"]) for entry in self.manifest.get("kept_inputs") or ()
        ]
        return [*kept, *(entry["file"] for entry in (*inputs["portfolio"], *inputs["assumptions"]))]

    def table(self, name: str) -> StoredTable:
        if name not in self.table_names:
            raise InputError(
                f"{self.folder} has no table '{name}'. It has {listing(self.table_names)}."
                f"{suggest(name, self.table_names)}"
            )
        files, schema, rows = [self.folder / f"{name}.parquet"], None, 0
        if name == "policies":
            with reading(parts := self.folder / name):
                files = [parts / part for part in sorted(parts.names()) if part.startswith("part-")]
        for place in files:
            with reading(place), open_parquet(place) as file:
                schema, rows = file.schema_arrow, rows + file.metadata.num_rows
        expected = self.manifest.get("rows_valued" if name == "policies" else f"rows_{name}", rows)
        if rows != expected or schema is None:
            raise InputError(
                f"{self.folder} is not whole: {name} holds {rows:,} rows, and its run.json says "
                f"{expected:,}. Run its job again."
            )
        return StoredTable(files, schema, rows)

    def summary(self) -> Summary:
        tables = {}
        flows = "forecast" if "forecast" in self.table_names else "cashflows"
        for name in {"summary", "total", flows, "booked", "grids", "key_rates"} & set(
            self.table_names
        ):
            table = self.table(name)
            batches = table.batches()
            if name == "cashflows":
                batches = (batch.filter(pc.equal(batch["basis"], "base")) for batch in batches)
            tables[name] = pa.Table.from_batches(batches, table.schema)
        return Summary(self.manifest, tables)


def same_place(one: Place, other: Place | str) -> bool:
    real = os.path.realpath if one.local else str
    return real(str(one)) == real(str(other))


def require_no_input(target: Place, inputs: Iterable[str]) -> None:
    """A CSV or XLSX file that is written must not replace one that was read."""
    if any(same_place(target, name) for name in inputs):
        raise InputError(f"{target} is one of the valuation's inputs. Write to another name.")


def require_one_currency(folders: Sequence[Place], manifests: Sequence[Mapping[str, Any]]) -> None:
    """Where amounts were converted, the job's currency is more than a label."""
    old, new = (str(manifest["job"].get("currency", "")) for manifest in manifests)
    if old and new and code(old) != code(new) and any(one.get("currencies") for one in manifests):
        raise InputError(f"{folders[0]} is in {old}, and {folders[1]} in {new}. Run both in one.")
