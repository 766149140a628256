"""[controls]: a run refuses an export that is not the size that it should be."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from lifeval.batch.job_paths import output_of
from lifeval.errors import RunError
from lifeval.formats.parquet import open_parquet
from lifeval.job.fields import DATE_MARK
from lifeval.job.models import Job
from lifeval.results.folder import read_manifest
from lifeval.storage.places import Place, reading
from lifeval.warning_codes import coded_warning

# A product may always gain or lose so many rows.
_A_FEW = 3
# The rows and the sum assured that were valued, by product.
Products = Mapping[str, Mapping[str, float]]


class Controls:
    """Collects the `failures` of a job's controls, and what they were held against."""

    def __init__(self, job: Job) -> None:
        self.job, self.block = job, job.controls
        self.failures: list[str] = []
        self.against: Place | None = None

    def check_rows(self, read: int) -> None:
        if self.block.rows not in (None, read):
            self.failures.append(f"{read:,} rows were read, and {self.block.rows:,} were expected")

    def check_amounts(self, read: float, products: Products) -> None:
        """The expected sum assured may be rounded to a whole unit."""
        expected = self.block.sum_assured
        if expected is not None and abs(read - expected) > max(0.5, 1e-12 * expected):
            self.failures.append(
                f"the sum assured read is {read:,.2f}, and {expected:,.2f} was expected"
            )
        if self.block.max_change is not None and (earlier := _earlier_result(self.job)):
            self.against, before = earlier[0], _products_of(*earlier)
            for name in sorted({*before, *products}):
                none = {"rows": 0, "sum_assured": 0.0}
                changes = _changes(
                    before.get(name, none), products.get(name, none), self.block.max_change
                )
                self.failures += [
                    f"'{name}' went from {change} since {self.against}, above max_change = "
                    f"{self.block.max_change:g}"
                    for change in changes
                ]

    def enforce(self) -> None:
        if self.failures and not self.job._controls_waived:
            raise RunError(
                f"A control failed: {'; '.join(self.failures)}. Nothing was published. Check that "
                "the export is whole; if it is, correct the control, or pass --no-controls."
            )

    def warnings(self, consequence: str) -> Iterator[str]:
        if self.failures:
            text = f"A control failed: {'; '.join(self.failures)}. {consequence}."
            yield coded_warning("failed_control", text)
        if self.block.max_change is not None and self.against is None:
            named = "" if self.block.against == "previous" else f" at {self.block.against}"
            text = f"max_change passed untested, as there is no earlier result{named}."
            yield coded_warning("no_earlier_result", text)


def _changes(old: Mapping[str, float], new: Mapping[str, float], share: float) -> Iterator[str]:
    """Those that are too large. A small product's few rows may bring their sums assured."""
    moved = abs(new["rows"] - old["rows"])
    if moved > max(share * old["rows"], _A_FEW):
        yield f"{old['rows']:,} rows to {new['rows']:,}"
    elif "sum_assured" in old:
        allowed = share * old["sum_assured"]
        if share * old["rows"] < _A_FEW:
            sides = (old, new) if moved else (old,)
            allowed = _A_FEW * max(one["sum_assured"] / max(one["rows"], 1) for one in sides)
        if abs(new["sum_assured"] - old["sum_assured"]) > allowed * (1 + 1e-12):
            yield f"a sum assured of {old['sum_assured']:,.0f} to {new['sum_assured']:,.0f}"


def _earlier_result(job: Job) -> tuple[Place, dict[str, Any]] | None:
    """Where the output has no {date}, the previous result is the one that this run replaces."""
    dated = job.controls.against == "previous" and bool(DATE_MARK.search(job.output or ""))
    if dated:
        folders = list(_dated_folders(str(job.output)))
    elif job.controls.against != "previous":
        folders = [Place(job.controls.against)]
    else:
        folders = [output_of(job)] if job.output else []
    results = []
    for folder in folders:
        with reading(folder):
            manifest = read_manifest(folder) or {}
        date = manifest.get("job", {}).get("valuation_date", "")
        if "job" in manifest and (not dated or "" < date < str(job.valuation_date)):
            results.append((date, folder.url, manifest))
    if not results:
        return None
    _, url, manifest = max(results, key=lambda result: result[:2])
    return Place(url), manifest


def _dated_folders(output: str) -> Iterator[Place]:
    """Those whose path is the output's on any date."""
    marked = DATE_MARK.sub(lambda found: "/".join("\0" for _ in found[0].split("/")), output)
    root, _, first = marked.partition("\0")[0].rpartition("/")
    folders = [Place(root or "/")]
    for part in f"{first}\0{marked.partition(chr(0))[2]}".split("/"):
        wanted = re.compile(".+".join(map(re.escape, part.split("\0"))))
        folders = [
            folder / name
            for folder in folders
            if folder.is_folder()
            for name in folder.names()
            if wanted.fullmatch(name) and not name.startswith(".")
        ]
    yield from folders


def _products_of(folder: Place, manifest: Mapping[str, Any]) -> Products:
    """An earlier release's run.json lacks them, and the first release's rows their sums assured."""
    if "products" in manifest:
        return dict(manifest["products"])
    found: dict[str, dict[str, float]] = {}
    with reading(parts := folder / "policies"):
        for name in (name for name in parts.names() if name.startswith("part-")):
            with open_parquet(parts / name) as file:
                amounts = {"sum_assured"} & set(file.schema_arrow.names)
                table = file.read(["product", *amounts])
            sums = [("product", "count"), *((amount, "sum") for amount in amounts)]
            for row in table.group_by("product").aggregate(sums).to_pylist():
                own = found.setdefault(row["product"], dict.fromkeys(["rows", *amounts], 0))
                own["rows"] += row["product_count"]
                own |= {amount: own[amount] + row[f"{amount}_sum"] for amount in amounts}
    return found
