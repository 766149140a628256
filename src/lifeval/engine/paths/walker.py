"""Feeding the kernel a block of holdings and scenarios at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from lifeval.arrays import Ints, Words, distinct, runs, sorted_runs
from lifeval.contracts.payments import Description
from lifeval.engine.flows import GroupFlows
from lifeval.engine.holdings import Holdings
from lifeval.engine.paths.accounts import account_of
from lifeval.engine.paths.arrays import LANES, aligned, amount_names, in_lanes, legs_of, paths_of
from lifeval.engine.paths.blocks import TOGETHER, Block
from lifeval.engine.paths.chances import Chances
from lifeval.engine.paths.kernel import walk
from lifeval.engine.paths.level import Level
from lifeval.engine.paths.means import walk_means
from lifeval.engine.paths.states import chain_of
from lifeval.engine.paths.sums import VECTOR, Results, Sums
from lifeval.rates.scenarios import ScenarioSet

# So that rows spread over the whole cache, even where only TOGETHER lanes of each are used.
_ROW = LANES + TOGETHER + 8
_BLOCK_LANES = 65_536
_BLOCK_HOLDINGS = 4096
_MOST_GROUPS = 256


class Walker:
    """The holdings in a description's cells, which are those at `held`, in the order of the walk.

    With `flows` it makes room for those. Without, it leaves out the legs that are in no loss.
    """

    def __init__(
        self, description: Description, holdings: Holdings, flows: GroupFlows | None
    ) -> None:
        if flows is None:
            description = replace(description, legs=[leg for leg in description.legs if leg.sign])
        self.description, self.flows = description, flows
        held, cell = holdings.within(description)
        duration, settled = description.duration[cell], holdings.is_settled(held)
        group = np.zeros_like(held) if flows is None else flows.grouping.group[held]
        # Policy years that start in the same months share their dynamic rates.
        keys = [duration % 12] * any(description.decrements.responses)
        keys += [description.months_left[cell], duration, description.schedule[cell]]
        keys += [description.states.start[cell]] if description.states else []
        order, starts = sorted_runs([*keys, settled * 1, group])
        self.held, self.cell, self.alike = held[order], cell[order], np.cumsum(starts * 1)
        self.settled, self.group = settled[order], group[order]
        self.lives, given = holdings.lives[self.held], holdings.amounts
        # The kernel works out those of an account's amounts that are not given.
        amounts = [given[n][self.held] if n in given else 0.0 for n in amount_names(description)]
        self.amounts = np.array([*(amount * self.lives for amount in amounts), self.lives])
        self.legs = legs_of(description) if description.legs else None
        self.account = account_of(description)
        self.after_exit = any(leg.when == "after_exit" for leg in description.legs)
        self.months = max(int(description.months_left.max()), 1)

    def blocks(
        self,
        scenarios: ScenarioSet,
        rows: slice | Ints,
        variance: bool,
        streams: Callable[[Ints], Words] | None = None,
    ) -> Iterator[tuple[Block, Results]]:
        """All holdings in up to LANES scenarios. With `streams`, which gives some holdings' words
        for each scenario, lives are drawn."""
        description, legs, account = self.description, self.legs, self.account
        if legs is None:
            return
        discount = scenarios.factors(rows, self.months)
        count, months = discount.shape
        used = count
        if count == 1:
            # Lanes are then holdings, each with its own amounts.
            used = min(np.bincount(self.alike).max(), TOGETHER)
            legs = legs._replace(level=legs.level[:0], by_lane=np.arange(len(legs.kind)))
        lanes = -(-int(used) // VECTOR) * VECTOR
        paths, earned = paths_of(description, discount, lanes)
        adjustments = description.decrements.adjustments(earned)
        if account is not None:
            growth = scenarios.funds[account.fund].within(rows).growth(discount)
            account = account._replace(growth=in_lanes(growth.T, lanes))
        # Only rates, an empty account and draws can make p or D differ between scenarios.
        lapses = account is not None and account.lapses_when_empty
        alike = count > 1 and not (scenarios.varies or lapses or streams)
        space = *self._space, Level._make([*np.zeros((4, months)), alike])
        whole = variance or self.flows is not None or self.after_exit or description.carries_state
        for block in self._blocks(count):
            bundles, results = block.bundles(count), self._room(block, count, variance)
            common = bundles, block.amounts, legs, block.rates(adjustments), paths, *space
            if whole:
                chain = None
                if states := description.states:
                    chain = chain_of(description, states, block.cell[bundles.first[:-1]], _ROW)
                words = None if streams is None else streams(self.held[block.places]).ravel()
                walk(*common, results, account, chain, words)
            else:
                walk_means(*common, results)
            yield block, results

    def _room(self, block: Block, scenarios: int, variance: bool) -> Results:
        size, legs = len(block.cell), len(self.description.legs)
        months = 0 if self.flows is None else self.months + 1
        return Results(
            np.empty((1 + self.description.cedes, size * scenarios)),
            np.zeros((legs, size)),
            np.zeros(size * variance),
            np.zeros((len(block.kinds), legs + 1, months)),
            np.zeros(months if self.flows is not None and self.flows.traced else 0),
            scenarios,
        )

    def _blocks(self, scenarios: int) -> Iterable[Block]:
        """A lone block is kept, with its tables, for the next scenarios."""
        many = self.flows is not None and self.flows.grouping.groups > _MOST_GROUPS
        size = min(_BLOCK_LANES // scenarios, _MOST_GROUPS if many else _BLOCK_HOLDINGS)
        if len(self.held) <= size:
            return [self._whole]
        return map(self._block, runs(len(self.held), size))

    @cached_property
    def _whole(self) -> Block:
        return self._block(slice(None))

    def _block(self, places: slice) -> Block:
        cell, alike, settled = self.cell[places], self.alike[places], self.settled[places]
        first, kind = distinct([kinds := 2 * self.group[places] + settled])
        amounts = np.ascontiguousarray(self.amounts[:, places])
        return Block(self.description, places, cell, alike, settled, kinds[first], kind, amounts)

    @cached_property
    def _space(self) -> tuple[Chances, Sums]:
        legs, causes = len(self.description.legs), len(self.description.decrements.responses)
        rows = {"amounts": len(self.amounts), "present": legs, "later": legs, "owed": legs}
        rows |= {"loss": 2, "rate": causes, "leaving": causes}
        names, arrays = [*Chances._fields, *Sums._fields], []
        free = aligned(sum(rows.get(name, 1) for name in names), _ROW)
        for name in names:
            arrays.append(free[: rows[name]] if name in rows else free[0])
            free = free[rows.get(name, 1) :]
        chances = len(Chances._fields)
        return Chances._make(arrays[:chances]), Sums._make(arrays[chances:])
