"""The last job that `lifeval.value` resolved, kept for the next call."""

import weakref
from dataclasses import dataclass

from lifeval.inputs.library import Library
from lifeval.job.models import Job
from lifeval.job.resolve import Resolved, resolve


@dataclass(frozen=True)
class _Kept:
    job: "weakref.ref[Job]"
    keys: str
    resolved: Resolved


_last: list[_Kept] = []


def resolve_base(job: Job) -> Resolved:
    """Without sensitivities. It is kept while the caller holds the job, and made anew if any of
    the job's keys, or any byte of its files, has changed."""
    # As text, since the order of decrements counts.
    keys = repr(job.model_dump(warnings=False))
    for kept in _last[:]:
        if kept.job() is job and kept.keys == keys and Library().matches(kept.resolved.files):
            return kept.resolved
    _last.clear()
    resolved = resolve(job, sensitivities=False)
    _last[:] = [_Kept(weakref.ref(job, lambda _: _last.clear()), keys, resolved)]
    return resolved
