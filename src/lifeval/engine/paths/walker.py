"""Feeding the kernel a block of holdings and scenarios at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lifeval.arrays import Ints, Words, runs, sorted_runs
from lifeval.contracts.payments import Description
from lifeval.engine.flows import GroupFlows
from lifeval.engine.holdings import Holdings
from lifeval.engine.paths.accounts import account_of
from lifeval.engine.paths.arrays import (
    AFTER_EXIT,
    Bundles,
    aligned,
    amount_names,
    legs_of,
    paths_of,
)
from lifeval.engine.paths.chances import Chances
from lifeval.engine.paths.kernel import VECTOR, Results, Sums, walk
from lifeval.engine.paths.means import walk_means
from lifeval.engine.paths.rates import rates_of
from lifeval.engine.paths.states import chain_of
from lifeval.rates.scenarios import ScenarioSet

# The working space of this many lanes fits the processor's first cache.
LANES = 256
# Rows are not a power of two apart, or they would share a place in the cache.
_ROW = LANES + 8
_BLOCK_LANES = 65_536
_BLOCK_HOLDINGS = 4096
_MOST_GROUPS = 256


@dataclass(frozen=True, eq=False)
class Block:
    """The results of the walker's holdings at `places`. Each has one of the `kinds`, which are
    twice its group, plus 1 if it is settled."""

    places: slice
    kinds: Ints
    kind: Ints
    results: Results


class Walker:
    """The holdings in a description's cells, which are those at `held`, in the order of the walk.

    With `detail` it gives variances, and with `flows` it makes room for those.
    """

    def __init__(
        self, description: Description, holdings: Holdings, flows: GroupFlows | None, detail: bool
    ) -> None:
        self.description, self.flows, self.detail = description, flows, detail
        held, cell = holdings.within(description)
        duration, settled = description.duration[cell], holdings.is_settled(held)
        group = np.zeros_like(held) if flows is None else flows.grouping.group[held]
        # Policy years that start in the same months share their dynamic rates.
        keys = [duration % 12] * any(description.decrements.responses)
        keys += [description.months_left[cell], duration, description.schedule[cell]]
        keys += [description.states.start[cell]] if description.states else []
        order, starts = sorted_runs([*keys, settled * 1, group])
        self.held, self.cell, self.alike = held[order], cell[order], np.cumsum(starts)
        self.settled, self.group = settled[order], group[order]
        lives, given = holdings.lives[self.held], holdings.amounts
        # The kernel works out those of an account's amounts that are not given.
        amounts = [given[n][self.held] if n in given else 0.0 for n in amount_names(description)]
        self.amounts = np.array([*(amount * lives for amount in amounts), lives])
        self.legs = legs_of(description) if description.legs else None

    def blocks(
        self,
        scenarios: ScenarioSet,
        rows: slice | Ints,
        streams: Callable[[Ints], Words] | None = None,
    ) -> Iterator[Block]:
        """All holdings in up to LANES scenarios. With `streams`, which gives some holdings' words
        for each scenario, lives are drawn."""
        description, legs, discount = self.description, self.legs, scenarios.factors(rows)
        if legs is None:
            return
        count, months = discount.shape
        used = count if count > 1 else np.bincount(self.alike).max()
        lanes = min(-(-int(used) // VECTOR) * VECTOR, LANES)
        paths, earned = paths_of(description, discount, lanes)
        adjustments, account = description.decrements.adjustments(earned), None
        if (terms := description.account) is not None:
            growth = scenarios.funds[terms.fund].within(rows).growth(discount)
            account = account_of(description, terms, growth, lanes)
        space, traced = self._space(len(adjustments)), self.flows is not None and self.flows.traced
        whole = self.detail or description.carries_state or (legs.kind == AFTER_EXIT).any()
        for block in runs(len(self.held), self._block_size(count)):
            kinds, kind = np.unique(
                2 * self.group[block] + self.settled[block], return_inverse=True
            )
            results = Results(
                np.empty((len(legs.kind), len(kind) * count)),
                np.empty(len(kind) * count * self.detail),
                np.zeros((len(kinds), len(legs.kind) + 1, months * (self.flows is not None))),
                np.zeros(months * traced),
                count,
            )
            bundles, cells = self._bundles(block, kind, count)
            rates = rates_of(description, self.cell[block], adjustments)
            amounts = np.ascontiguousarray(self.amounts[:, block])
            if whole:
                states = description.states
                chain = chain_of(description, states, cells, _ROW) if states else None
                words = None if streams is None else streams(self.held[block]).ravel()
                walk(bundles, amounts, legs, rates, paths, *space, results, account, chain, words)
            else:
                walk_means(bundles, amounts, legs, rates, paths, *space, results)
            yield Block(block, kinds, kind, results)

    def _space(self, causes: int) -> tuple[Chances, Sums]:
        legs = len(self.description.legs)
        rows = {"amounts": len(self.amounts), "present": legs, "later": legs, "owed": legs}
        rows |= {"rate": causes, "leaving": causes}
        names, chances = [*Chances._fields, *Sums._fields], len(Chances._fields)
        ends = np.cumsum([rows.get(name, 1) for name in names])
        parts = np.split(aligned(ends[-1], _ROW), ends[:-1])
        arrays = [
            part if name in rows else part[0] for name, part in zip(names, parts, strict=True)
        ]
        return Chances._make(arrays[:chances]), Sums._make(arrays[chances:])

    def _block_size(self, scenarios: int) -> int:
        many = self.flows is not None and self.flows.grouping.groups > _MOST_GROUPS
        return min(_BLOCK_LANES // scenarios, _MOST_GROUPS if many else _BLOCK_HOLDINGS)

    def _bundles(self, block: slice, kind: Ints, scenarios: int) -> tuple[Bundles, Ints]:
        """With a cell of each."""
        alike = self.alike[block]
        starts = np.flatnonzero(np.diff(alike, prepend=-1))
        position = np.arange(len(alike)) - starts[alike - alike[0]]
        first = np.flatnonzero(position % (LANES if scenarios == 1 else 1) == 0)
        description, cell = self.description, self.cell[block][first]
        bundles = Bundles(
            np.append(first, len(alike)),
            description.schedule[cell],
            description.duration[cell],
            description.cover[cell] - description.duration[cell],
            self.settled[block][first],
            kind[first],
        )
        return bundles, cell
