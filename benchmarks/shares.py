"""Where a task's time goes: a profile of a run in one process."""

import cProfile
import pstats
from pathlib import Path

from threadpoolctl import threadpool_limits

import lifeval

TASK = "task.py", "value_partition"
STEPS = {
    "Reading Parquet, and its SHA-256": [("batches.py", "_read"), ("task.py", "_digests")],
    "Checking rows, finding their cells, and pricing": [("admission.py", "admit")],
    "Arranging cells, and their exit chances": [("frames.py", "frames"), ("frames.py", "blocks")],
    "Outcome tables": [("outcomes.py", "outcomes_of")],
    "Weighing the outcomes": [("outcomes.py", "weigh"), ("values.py", "_record")],
    "Rate covariances": [("units.py", "__init__"), ("units.py", "add")],
    "Expected cash flows": [("tally.py", name) for name in ("__init__", "add", "finish")],
    "Each row's results, and the groups' sums": [("totals.py", "of")],
    "Writing Parquet": [("part_files.py", "write_table")],
}


def shares(job, output):
    """Each step's share of the tasks' time. The first batch's pricing counts twice."""
    job = lifeval.load_job(job).model_copy(update={"workers": 0, "output": str(output)})
    with threadpool_limits(1), cProfile.Profile() as profile:
        lifeval.run(job)
    seconds = {}
    for (file, _, name), (*_, cumulative, _) in pstats.Stats(profile).stats.items():
        key = Path(file).name, name
        seconds[key] = seconds.get(key, 0) + cumulative
    found = {
        step: sum(seconds[key] for key in keys) / seconds[TASK] for step, keys in STEPS.items()
    }
    return found | {"The rest": 1 - sum(found.values())}
