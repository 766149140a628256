"""`lifeval compare`: from one result's reserve to another's, policy by policy.

Both books are dealt into buckets on disk by a hash of the id, and matched a bucket at a time.
"""

import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.batch.repeats import hashes
from lifeval.errors import InputError
from lifeval.formats.columns import as_text
from lifeval.formats.parquet import open_parquet
from lifeval.job.models import RUNNING_KEYS
from lifeval.job.wording import flattened
from lifeval.results.folder import open_result
from lifeval.results.publish import mend
from lifeval.storage.places import Place, reading

STEPS = (
    "opening",
    "exits",
    "newly_rejected",
    "new_business",
    "previously_rejected",
    "continuing",
    "closing",
)
BUCKET_ROWS = 500_000
_SCHEMA = pa.schema({"policy_id": pa.string(), "product": pa.string(), "reserve": pa.float64()})


def _rows(folder: Place, manifest: dict[str, Any]) -> Iterator[Any]:
    """Valued rows, then rejected ones, which have no product."""
    files = [
        folder / "policies" / name
        for name in (folder / "policies").names()
        if name.startswith("part-")
    ]
    count = 0
    for place in [*files, folder / "rejected.parquet"]:
        with reading(place), open_parquet(place) as file:
            names = [name for name in _SCHEMA.names if name in file.schema_arrow.names]
            for batch in file.iter_batches(250_000, columns=names, use_threads=False):
                count += len(batch)
                rest = [
                    batch[one.name] if one.name in names else pa.nulls(len(batch), one.type)
                    for one in list(_SCHEMA)[1:]
                ]
                yield pa.table([as_text(batch["policy_id"]), *rest], schema=_SCHEMA)
    if count != manifest["rows_read"]:
        raise InputError(
            f"{folder} is not whole: it holds {count:,} rows, and its run.json says "
            f"{manifest['rows_read']:,}. Run its job again."
        )


def _deal(tables: Iterator[Any], files: list[Path]) -> None:
    with ExitStack() as stack:
        writers = [stack.enter_context(pa.ipc.new_stream(str(file), _SCHEMA)) for file in files]
        for table in tables:
            bucket = (hashes(table["policy_id"]) % np.uint64(len(files))).astype(np.uint16)
            order = np.argsort(bucket, kind="stable")
            for writer, rows in zip(
                writers,
                np.split(order, np.cumsum(np.bincount(bucket, minlength=len(files)))[:-1]),
                strict=True,
            ):
                writer.write_table(table.take(rows))


class _Movement:
    def __init__(self, movers: int) -> None:
        self.amounts: dict[tuple[str, str], list[float]] = defaultdict(list)
        self.policies: dict[str, int] = dict.fromkeys(STEPS, 0)
        self.most = movers
        self.movers: list[dict[str, Any]] = []

    def add(self, old: Any, new: Any) -> None:
        encoded = pa.concat_tables([old, new])["policy_id"].combine_chunks().dictionary_encode()
        size = len(encoded.dictionary)
        sides = list(zip((old, new), np.split(encoded.indices.to_numpy(), [len(old)]), strict=True))
        valued, rejected, reserves = np.zeros((3, 2, size))
        for side, (table, ids) in enumerate(sides):
            good = table["product"].is_valid().to_numpy()
            valued[side], rejected[side] = (
                np.bincount(ids[rows], None, size) for rows in (good, ~good)
            )
            reserves[side] = np.bincount(ids, table["reserve"].fill_null(0).to_numpy(), size)
        seen = valued + rejected > 0
        tests = {
            "exits": ~seen[1],
            "new_business": ~seen[0],
            "newly_rejected": (valued[0] > 0) & ((rejected[1] > rejected[0]) | (valued[1] == 0)),
            "previously_rejected": (valued[1] > 0)
            & ((rejected[1] < rejected[0]) | (valued[0] == 0)),
        }
        fate = np.select(
            list(tests.values()), list(map(STEPS.index, tests)), STEPS.index("continuing")
        )
        for side, (table, ids) in enumerate(sides):
            table = table.append_column("fate", pa.array(fate[ids])).drop_null()
            sums = table.group_by(["product", "fate"], use_threads=False).aggregate(
                [("reserve", "sum")]
            )
            whole = ("opening", "closing")[side]
            self.policies[whole] += int((valued[side] > 0).sum())
            for row in sums.to_pylist():
                self.amounts[row["product"], STEPS[row["fate"]]].append(
                    row["reserve_sum"] * (2 * side - 1)
                )
                self.amounts[row["product"], whole].append(row["reserve_sum"])
        for number, count in enumerate(np.bincount(fate[valued.any(axis=0)])):
            self.policies[STEPS[number]] += int(count)
        change = reserves[1] - reserves[0]
        for one in np.argsort(-abs(change))[: self.most]:
            side, name = int(valued[1, one] > 0), encoded.dictionary[one]
            if change[one]:
                table = sides[side][0]
                self.movers.append(
                    {
                        "policy_id": name.as_py(),
                        "product": table.filter(pc.equal(table["policy_id"], name))["product"]
                        .drop_null()[0]
                        .as_py(),
                        "step": STEPS[fate[one]],
                        "opening": float(reserves[0, one]),
                        "closing": float(reserves[1, one]),
                        "change": float(change[one]),
                    }
                )

    def by_product(self) -> dict[str, dict[str, float]]:
        """Amounts are rounded in their last binary digits to one grid, on which sums are exact."""
        sums = {key: math.fsum(parts) for key, parts in self.amounts.items()}
        grid = math.ulp(2 * sum(map(abs, sums.values())) or 1.0)
        found = {}
        for product in sorted({product for product, _ in sums}):
            steps = {step: round(sums.get((product, step), 0) / grid) * grid for step in STEPS}
            steps["continuing"] = steps["closing"] - sum(steps[step] for step in STEPS[:-2])
            found[product] = steps
        return found


def _facts(manifest: dict[str, Any]) -> dict[str, Any]:
    facts = flattened({key: one for key, one in manifest["job"].items() if key not in RUNNING_KEYS})
    for kind, files in manifest["inputs"].items():
        for one in files:
            facts[f"{kind} file {one['file']}"] = (
                one.get("sha256") or one.get("etag") or "built in"
            )[:16]
    return {**facts, "lifeval": manifest["versions"]["build"]}


def compare_results(old: Place, new: Place, movers: int = 10) -> dict[str, Any]:
    """Steps are signed, so that all from `opening` to `continuing` add up to `closing`."""
    for folder in (old, new):
        mend(folder)
    manifests = [open_result(folder) for folder in (old, new)]
    buckets = min(max(one["rows_read"] for one in manifests) // BUCKET_ROWS + 1, 500)
    movement = _Movement(movers)
    with tempfile.TemporaryDirectory(prefix="lifeval-") as scratch:
        files = [[Path(scratch, f"{side}-{n}") for n in range(buckets)] for side in ("old", "new")]
        for folder, manifest, own in zip((old, new), manifests, files, strict=True):
            _deal(_rows(folder, manifest), own)
        for pair in zip(*files, strict=True):
            movement.add(*(pa.ipc.open_stream(file.read_bytes()).read_all() for file in pair))
    products = movement.by_product()
    counts, warnings = movement.policies, []
    if counts["exits"] == counts["opening"] > 0 and counts["new_business"] == counts["closing"] > 0:
        warnings.append(
            "No policy_id is in both results, so the whole book shows as exits and new business. "
            "Check that the ids are written alike, with any leading zeros."
        )
    before, after = map(_facts, manifests)
    return {
        "old": str(old),
        "new": str(new),
        **{step: float(sum(one[step] for one in products.values())) for step in STEPS},
        "policies": movement.policies,
        "rows_rejected": {
            "old": manifests[0]["rows_rejected"],
            "new": manifests[1]["rows_rejected"],
        },
        "by_product": products,
        "largest_movers": sorted(
            movement.movers, key=lambda one: (-abs(one["change"]), one["policy_id"])
        )[:movers],
        "differences": [
            {"what": key, "old": before.get(key), "new": after.get(key)}
            for key in {**before, **after}
            if before.get(key) != after.get(key)
        ],
        "warnings": warnings,
    }
