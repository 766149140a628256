"""Which old row is which new one."""

from typing import Any

import numpy as np
import pyarrow as pa

from lifeval.analysis.pairing.records import REJECTED, VALUED
from lifeval.arrays import Flags, Ints, distinct
from lifeval.formats.columns import encoded

NONE = -1


def partners(old: Any, new: Any) -> tuple[Ints, Ints]:
    """Each old row's new one and each new row's old one, or NONE.

    Rows with one id are matched by product, and then in order, valued rows first. An id with one
    row on each side may change product, and a rejected row's product may be unreadable.
    """
    ids, product = (
        encoded(pa.chunked_array([*old[name].chunks, *new[name].chunks], pa.string()))[0]
        for name in ("id", "product")
    )
    status = np.concatenate([old["status"].to_numpy(), new["status"].to_numpy()])
    is_new, partner = np.arange(len(ids)) >= len(old), np.full(len(ids), NONE)

    def pair(key: Ints, olds: Flags, news: Flags) -> None:
        sides = [
            np.flatnonzero(rows & (partner == NONE)) for rows in (olds & ~is_new, news & is_new)
        ]
        if not all(map(len, sides)):
            return
        sides = [rows[np.lexsort([status[rows], key[rows]])] for rows in sides]
        old_keys, new_keys = (key[rows] for rows in sides)
        turn = np.arange(len(old_keys)) - old_keys.searchsorted(old_keys)
        place = new_keys.searchsorted(old_keys) + turn
        met = place < new_keys.searchsorted(old_keys, side="right")
        partner[sides[0][met]], partner[sides[1][place[met]]] = sides[1][place[met]], sides[0][met]

    counts = [
        np.bincount(ids[rows], minlength=ids.max(initial=0) + 1) for rows in (~is_new, is_new)
    ]
    alone = ((counts[0] == 1) & (counts[1] == 1))[ids]
    row_of = np.zeros((2, len(counts[0])), np.int64)
    row_of[is_new * 1, ids] = np.arange(len(ids))
    partner[alone] = row_of[~is_new * 1, ids][alone]
    pair(distinct([ids, product])[1] if not alone.all() else ids, ~alone, ~alone)
    pair(ids, status == VALUED, status == REJECTED)
    pair(ids, status == REJECTED, status == VALUED)
    of_old, of_new = partner[: len(old)], partner[len(old) :]
    return np.where(of_old == NONE, NONE, of_old - len(old)), of_new
