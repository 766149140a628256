"""From two result folders to the movement between them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from lifeval.analysis.movement.ladder import BLOCKS, ladder
from lifeval.analysis.movement.sides import Ladder, row_values
from lifeval.analysis.movement.steps import AMOUNTS, Steps, bucket_steps
from lifeval.analysis.pairing.launch import Pair
from lifeval.job.layout import layout_of
from lifeval.warning_codes import coded_warning, unaccepted

_COUNTS = (
    "opening",
    "exits",
    "continuing",
    "new_business",
    "reinstatements",
    "newly_rejected",
    "previously_rejected",
    "closing",
)


def movement_between(pair: Pair, largest: int) -> dict[str, Any]:
    """The steps are signed, and add up to `closing`."""

    @cache
    def climb() -> Ladder:
        return Ladder(
            *ladder(*pair.resolved, (pair.bases[0][0], pair.bases[1][0]), pair.months), largest
        )

    old, new = (layout_of(job).group_by for job in pair.jobs)
    group_by, steps = tuple(name for name in new if name in old), Steps()
    pair.buckets(group_by, row_values, climb, bucket_steps, steps.add)
    movement, rungs = _summed(steps, group_by, largest), climb().rungs
    unmoved = [rung.step for rung in rungs if not any(rung.changed[p] for p in steps.products)]
    as_set = [rung.step for rung in rungs if not any(rung.restated[p] for p in steps.products)]
    warnings = [
        *_warnings(movement),
        *pair.revaluing_warnings(movement["opening"], movement["closing"]),
    ]
    return {
        "old": str(pair.folders[0]),
        "new": str(pair.folders[1]),
        "dates": {
            side: job.valuation_date and str(job.valuation_date)
            for side, job in zip(("old", "new"), pair.jobs, strict=True)
        },
        "currency": pair.jobs[1].currency,
        **movement,
        "skipped": [step for step in unmoved if step in BLOCKS],
        "moved_by_time": [step for step in as_set if movement[step]],
        "booked": _booked(*(manifest.get("booked") for manifest in pair.manifests)),
        "net": _net(movement, *pair.totals),
        "warnings": unaccepted(warnings, pair.jobs[1].accept_warnings),
    }


def _by_keys(steps: Steps, names: Sequence[str]) -> list[dict[str, Any]]:
    """By the first group columns. Sums are rounded once, so the order in which buckets finished
    does not matter."""
    parts: dict[tuple[str, ...], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for (keys, step), amounts in steps.amounts.items():
        parts[keys[: len(names)]][step] += amounts
    return [
        {
            "keys": {name: value or None for name, value in zip(names, keys, strict=True)},
            **{step: math.fsum(parts[keys][step]) + 0.0 for step in AMOUNTS},
        }
        for keys in sorted(parts)
    ]


def _summed(steps: Steps, group_by: tuple[str, ...], most: int) -> dict[str, Any]:
    groups = _by_keys(steps, group_by)
    exits = [
        {
            "column": column,
            "value": value,
            "policies": sum(count for count, _ in parts),
            "amount": math.fsum(amount for _, amount in parts),
        }
        for (column, value), parts in steps.exits.items()
    ]
    largest = sorted(
        steps.largest, key=lambda row: (-abs(row["change"]), row["policy_id"], row["product"])
    )
    return {
        **{step: math.fsum(group[step] for group in groups) for step in AMOUNTS},
        "policies": {name: steps.policies[name] for name in _COUNTS},
        "group_by": list(group_by),
        "groups": groups if group_by else [],
        "subtotals": _by_keys(steps, group_by[:1]) if group_by[1:] else [],
        "exits_by_status": sorted(exits, key=lambda row: (row["column"] or "", row["value"] or "")),
        "largest_changes": largest[:most],
    }


def _booked(old: dict[str, float] | None, new: dict[str, float] | None) -> dict[str, float] | None:
    if not (old and new):
        return None
    steps = {name: new[name] - old[name] for name in ("best_estimate", "margin", "floor_addition")}
    return {"opening": old["booked"], **steps, "closing": new["booked"]}


def _net(movement: dict[str, Any], *totals: dict[str, Any]) -> dict[str, float] | None:
    """Of the reserve net of reinsurance, where either result has a treaty."""
    if not any("reserve_net" in total for total in totals):
        return None
    old, new = (total.get("reserve_net", total["reserve"]) for total in totals)
    gross = movement["closing"] - movement["opening"]
    return {"opening": old, "gross": gross, "ceded": new - old - gross, "closing": new}


def _warnings(movement: dict[str, Any]) -> Iterator[str]:
    counts = movement["policies"]
    if counts["opening"] and counts["closing"] and not counts["continuing"]:
        yield coded_warning(
            "no_common_ids",
            "No policy is valued in both results, so the whole book shows as exits and new "
            "business. Check that the ids are written alike, with any leading zeros.",
        )
