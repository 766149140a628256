"""`lifeval compare`: from one result's reserve to another's, policy by policy.

Both books are dealt into buckets on disk by a hash of the id, and matched a bucket at a time.
Excluded rows are in neither, so a policy that is newly excluded is an exit.
"""

import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifeval.analysis.stored import StoredResult, require_one_currency
from lifeval.batch.id_hashes import hashes
from lifeval.errors import InputError
from lifeval.formats.columns import as_text
from lifeval.job.load import job_from
from lifeval.job.models import RUNNING_KEYS
from lifeval.job.wording import flattened, keys_of
from lifeval.storage.places import Place
from lifeval.warning_codes import coded_warning, unaccepted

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
Key = tuple[str | None, ...]


def _schema(group_by: Sequence[str]) -> Any:
    """Keys are text, as the two results may hold them in different types. They go by position, so
    that a group may have any name."""
    keys = ["product", *(f"group {number}" for number in range(len(group_by)))]
    return pa.schema(
        {"policy_id": pa.string(), **dict.fromkeys(keys, pa.string()), "reserve": pa.float64()}
    )


def _rows(result: StoredResult, group_by: Sequence[str]) -> Iterator[Any]:
    """Valued rows, then rejected ones, which have no product."""
    schema, names = _schema(group_by), ["policy_id", "product", *group_by]
    for batch in result.table("policies").batches([*dict.fromkeys(names), "reserve"]):
        yield pa.table([*(as_text(batch[name]) for name in names), batch["reserve"]], schema=schema)
    for batch in result.table("rejected").batches(["policy_id"]):
        empty = [pa.nulls(len(batch), field.type) for field in list(schema)[1:]]
        yield pa.table([as_text(batch["policy_id"]), *empty], schema=schema)


def _deal(tables: Iterator[Any], files: list[Path], schema: Any) -> None:
    with ExitStack() as stack:
        writers = [stack.enter_context(pa.ipc.new_stream(str(file), schema)) for file in files]
        for table in tables:
            bucket = (hashes(table["policy_id"]) % np.uint64(len(files))).astype(np.uint16)
            order = np.argsort(bucket, kind="stable")
            ends = np.cumsum(np.bincount(bucket, minlength=len(files)))
            for writer, rows in zip(writers, np.split(order, ends[:-1]), strict=True):
                writer.write_table(table.take(rows))


def _fates(valued: Any, rejected: Any) -> Any:
    """Each id's step, from its numbers of rows: old and new × ids."""
    seen = valued + rejected > 0
    tests = {
        "exits": ~seen[1],
        "new_business": ~seen[0],
        "newly_rejected": (valued[0] > 0) & ((rejected[1] > rejected[0]) | (valued[1] == 0)),
        "previously_rejected": (valued[1] > 0) & ((rejected[1] < rejected[0]) | (valued[0] == 0)),
    }
    return np.select(list(tests.values()), list(map(STEPS.index, tests)), STEPS.index("continuing"))


class _Matching:
    """`amounts` are by the product and the group columns, and then by step."""

    def __init__(self, movers: int) -> None:
        self.amounts: dict[tuple[Key, str], list[float]] = defaultdict(list)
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
        fate = _fates(valued, rejected)
        for side, (table, ids) in enumerate(sides):
            self._add_amounts(table, fate[ids], side)
            self.policies[("opening", "closing")[side]] += int((valued[side] > 0).sum())
        for number, count in enumerate(np.bincount(fate[valued.any(axis=0)])):
            self.policies[STEPS[number]] += int(count)
        change = reserves[1] - reserves[0]
        for policy in np.argsort(-abs(change))[: self.most]:
            table, name = (new if valued[1, policy] else old), encoded.dictionary[policy]
            if change[policy]:
                products = table.filter(pc.equal(table["policy_id"], name))["product"]
                self.movers.append(
                    {
                        "policy_id": name.as_py(),
                        "product": products.drop_null()[0].as_py(),
                        "step": STEPS[fate[policy]],
                        "opening": float(reserves[0, policy]),
                        "closing": float(reserves[1, policy]),
                        "change": float(change[policy]),
                    }
                )

    def _add_amounts(self, table: Any, fate: Any, side: int) -> None:
        keys = table.column_names[1:-1]
        table = table.append_column("fate", pa.array(fate)).filter(table["product"].is_valid())
        sums = table.group_by([*keys, "fate"], use_threads=False).aggregate([("reserve", "sum")])
        for row in sums.to_pylist():
            key = tuple(row[name] or None for name in keys)
            self.amounts[key, STEPS[row["fate"]]].append(row["reserve_sum"] * (2 * side - 1))
            self.amounts[key, ("opening", "closing")[side]].append(row["reserve_sum"])

    def steps_by(self, part: slice) -> dict[Key, dict[str, float]]:
        """By a part of the key. Amounts are rounded in their last binary digits to one grid, on
        which sums are exact."""
        sums = {key: math.fsum(amounts) for key, amounts in self.amounts.items()}
        grid = math.ulp(2 * sum(map(abs, sums.values())) or 1.0)
        groups: dict[Key, dict[str, float]] = defaultdict(lambda: dict.fromkeys(STEPS, 0.0))
        for (key, step), amount in sums.items():
            groups[key[part]][step] += round(amount / grid) * grid
        for steps in groups.values():
            steps["continuing"] = steps["closing"] - sum(steps[step] for step in STEPS[:-2])
        return dict(sorted(groups.items(), key=lambda pair: [text or "" for text in pair[0]]))


def _facts(manifest: Mapping[str, Any]) -> dict[str, Any]:
    job = manifest["job"]
    # Or the keys that an earlier release lacked would all show as differences.
    with suppress(InputError):
        job = keys_of(job_from(job, "run.json"))
    facts = flattened({key: value for key, value in job.items() if key not in RUNNING_KEYS})
    for kind in ("portfolio", "assumptions"):
        for file in manifest["inputs"][kind]:
            mark = file.get("sha256") or file.get("etag") or "built in"
            facts[f"{kind} file {file['file']}"] = mark[:16]
    return {**facts, "lifeval": manifest["versions"]["build"]}


def _matched(results: Sequence[StoredResult], group_by: Sequence[str], movers: int) -> _Matching:
    buckets = min(max(result.manifest["rows_read"] for result in results) // BUCKET_ROWS + 1, 500)
    matching = _Matching(movers)
    with tempfile.TemporaryDirectory(prefix="lifeval-") as scratch:
        sides = [[Path(scratch, f"{side}-{n}") for n in range(buckets)] for side in ("old", "new")]
        for result, files in zip(results, sides, strict=True):
            _deal(_rows(result, group_by), files, _schema(group_by))
        for pair in zip(*sides, strict=True):
            matching.add(*(pa.ipc.open_stream(file.read_bytes()).read_all() for file in pair))
    return matching


def compare_results(old: Place, new: Place, movers: int = 10) -> dict[str, Any]:
    """Steps are signed, so that all from `opening` to `continuing` add up to `closing`."""
    results = [StoredResult(old), StoredResult(new)]
    require_one_currency((old, new), [result.manifest for result in results])
    old_groups, new_groups = (result.group_by for result in results)
    group_by = [name for name in new_groups if name in old_groups]
    matching, manifests = (
        _matched(results, group_by, movers),
        [result.manifest for result in results],
    )
    products = {key[0]: steps for key, steps in matching.steps_by(slice(1)).items()}
    counts, warnings = matching.policies, []
    if counts["exits"] == counts["opening"] > 0 and counts["new_business"] == counts["closing"] > 0:
        text = "No policy_id is in both results, so the whole book shows as exits and new business."
        warnings.append(
            coded_warning(
                "no_common_ids",
                f"{text} Check that the ids are written alike, with any leading zeros.",
            )
        )
    before, after = map(_facts, manifests)
    largest = sorted(matching.movers, key=lambda mover: (-abs(mover["change"]), mover["policy_id"]))
    return {
        "old": str(old),
        "new": str(new),
        "currency": after.get("currency")
        if before.get("currency") in (None, after.get("currency"))
        else None,
        **{step: float(sum(steps[step] for steps in products.values())) for step in STEPS},
        "policies": counts,
        **{
            name: {"old": manifests[0].get(name, 0), "new": manifests[1].get(name, 0)}
            for name in ("rows_rejected", "rows_excluded")
        },
        "by_product": products,
        "group_by": group_by,
        "by_group": [
            {"keys": dict(zip(group_by, key, strict=True)), **steps}
            for key, steps in matching.steps_by(slice(1, None)).items()
        ],
        "largest_movers": largest[:movers],
        "differences": [
            {"what": key, "old": before.get(key), "new": after.get(key)}
            for key in {**before, **after}
            if before.get(key) != after.get(key)
        ],
        "warnings": unaccepted(warnings, manifests[1]["job"].get("accept_warnings", ())),
    }
