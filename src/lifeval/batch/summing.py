"""Valuing one admitted batch on every basis, and summing it by group."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lifeval.arrays import Floats
from lifeval.batch.plan import Plan
from lifeval.valuation.admission import Admitted
from lifeval.valuation.flows import Holdings
from lifeval.valuation.policies import value_rows
from lifeval.valuation.simulation import simulate
from lifeval.valuation.tables import policies_table
from lifeval.valuation.totals import SUMMED, GroupSums, Totals, group_rows, require_few_groups


def sum_batch(admitted: Admitted, plan: Plan, writers: dict[int, Any], first_row: int) -> Totals:
    book, bases = admitted.book, plan.bases
    groups, group = group_rows(admitted.keys, plan.layout.group_by, len(book))
    require_few_groups(len(groups), len(bases), plan.layout.group_by)
    sums = np.zeros((len(bases), len(groups), len(SUMMED)))
    flows = np.zeros((len(bases), len(groups), 5, max(one.moments.months for one in bases) + 1))
    loss: Floats = np.zeros(plan.simulation[0] if plan.simulation else 0)
    holdings = Holdings.of(book.cell, len(book.cells), group, len(groups))
    add_up = GroupSums(group, len(groups))
    for number, basis in enumerate(bases if len(book) else ()):
        valued = value_rows(book, admitted.prices, basis, number, holdings)
        assert valued.flows is not None
        sums[number] = add_up.of(book, valued)
        flows[number, :, :, : basis.moments.months + 1] = valued.flows
        if number in writers:
            writers[number].write_table(
                policies_table(admitted.keys, valued.columns, plan.overview)
            )
        if number == 0 and plan.trials is not None:
            loss = simulate(book, valued.amounts, first_row + admitted.rows, basis, plan.trials)
    months = int(np.flatnonzero(flows.any(axis=(0, 1, 2))).max(initial=0)) + 1
    counts: Any = {
        "rows_read": len(book) + len(admitted.rejected),
        "rows_valued": len(book),
        "rows_rejected": len(admitted.rejected),
        "sum_assured_read": admitted.insured_read,
        "sum_assured_rejected": admitted.insured_rejected,
    }
    kinds = pc.value_counts(admitted.rejected["kind"]).to_pylist()
    reasons = Counter({one["values"]: one["counts"] for one in kinds})
    return Totals(groups, sums, flows[..., :months], loss, Counter(counts), admitted.notes, reasons)
