"""Feeding the kernel a block of holdings and scenarios at a time, and adding up what it gives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lifeval.arrays import Floats, Ints, runs, sorted_runs
from lifeval.contracts.payments import Description, Line
from lifeval.engine.flows import IN_FORCE, RESPONDING, WITHIN_MONTH, GroupFlows
from lifeval.engine.holdings import Holdings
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
from lifeval.rates.scenarios import ScenarioSet

# The working space of this many lanes fits the processor's first cache.
_LANES = 256
_BLOCK_LANES = 65_536
_BLOCK_HOLDINGS = 4096
_MOST_GROUPS = 256


@dataclass(frozen=True, eq=False)
class Walked:
    """For the holdings at `held`, all their lives together: present values, the variance of their
    mean over scenarios, and their mean variance within one."""

    product: int
    held: Ints
    present: dict[Line, Floats]
    rates: Floats
    decrements: Floats


def walk_holdings(
    description: Description,
    scenarios: ScenarioSet,
    holdings: Holdings,
    variance: bool,
    flows: GroupFlows | None,
) -> Walked:
    """Value the holdings in a description's cells, and add their cash flows to `flows`."""
    walker = _Walker(description, holdings, flows, variance or flows is not None)
    scenarios = scenarios.up_to(max(int(description.months_left.max()), 1))
    size = -(-scenarios.count // -(-scenarios.count // _LANES) // VECTOR) * VECTOR
    for start in range(0, scenarios.count, size) if description.legs else ():
        walker.walk(scenarios.factors(slice(start, start + size)), start, scenarios.count)
    present: dict[Line, Floats] = {}
    for leg, total in zip(description.legs, walker.present, strict=True):
        present[leg.line] = present.get(leg.line, 0.0) + total / scenarios.count
    gap, square = walker.gap / scenarios.count, walker.square / scenarios.count
    lives = holdings.lives[walker.held]
    decrements = walker.variance / (scenarios.count * np.where(lives > 0, lives, 1.0))
    rates = np.maximum(square - gap**2, 0.0)
    return Walked(description.product, walker.held, present, rates, decrements)


class _Walker:
    """Sums over scenarios, for each holding. `gap` is its mean loss less that in the first."""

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
        order, starts = sorted_runs([*keys, settled * 1, group])
        self.held, self.cell, self.alike = held[order], cell[order], np.cumsum(starts)
        self.settled, self.group = settled[order], group[order]
        lives = holdings.lives[self.held]
        amounts = [holdings.amounts[name][self.held] * lives for name in amount_names(description)]
        self.amounts = np.array([*amounts, lives])
        self.present = np.zeros((len(description.legs), len(held)))
        self.first, self.gap, self.square, self.variance = np.zeros((4, len(held)))

    def walk(self, discount: Floats, first_scenario: int, count: int) -> None:
        """All holdings in some of the `count` scenarios, whose factors are scenarios × months."""
        description, scenarios = self.description, len(discount)
        legs = legs_of(description)
        paths, earned = paths_of(description, discount, _LANES)
        adjustments = description.decrements.adjustments(earned)
        space, traced = self._space(len(adjustments)), self.flows is not None and self.flows.traced
        kernel = walk if self.detail or (legs.kind == AFTER_EXIT).any() else walk_means
        for block in self._blocks(scenarios):
            # Each group's settled holdings apart from its others.
            kind = 2 * self.group[block] + self.settled[block]
            groups, group = np.unique(kind, return_inverse=True)
            lanes, months = len(group) * scenarios, discount.shape[1]
            results = Results(
                np.empty((len(legs.kind), lanes)),
                np.empty(lanes * self.detail),
                np.zeros((len(groups), len(legs.kind) + 1, months * (self.flows is not None))),
                np.zeros(months * traced),
                scenarios,
            )
            rates = rates_of(description, self.cell[block], adjustments)
            amounts = np.ascontiguousarray(self.amounts[:, block])
            kernel(
                self._bundles(block, group, scenarios), amounts, legs, rates, paths, *space, results
            )
            present = results.present.reshape(len(legs.kind), -1, scenarios)
            self.present[:, block] += present.sum(axis=2)
            if self.detail:
                loss = np.einsum("l,lhs->hs", legs.sign, present)
                self._add_variances(block, loss, results.variance, first_scenario)
                self._add_flows(groups, group, loss, results, first_scenario, count)

    def _space(self, causes: int) -> tuple[Chances, Sums]:
        legs = len(self.description.legs)
        rows = {"amounts": len(self.amounts), "present": legs, "later": legs, "owed": legs}
        rows |= {"rate": causes, "leaving": causes}
        names = [*Chances._fields, *Sums._fields]
        # Rows are not a power of two apart, or they would share a place in the cache.
        ends = np.cumsum([rows.get(name, 1) for name in names])
        parts = np.split(aligned(ends[-1], _LANES + 8), ends[:-1])
        arrays = [
            part if name in rows else part[0] for name, part in zip(names, parts, strict=True)
        ]
        return Chances._make(arrays[: len(Chances._fields)]), Sums._make(
            arrays[len(Chances._fields) :]
        )

    def _blocks(self, scenarios: int) -> Iterator[slice]:
        size = min(_BLOCK_LANES // scenarios, _BLOCK_HOLDINGS)
        if self.flows is not None and self.flows.grouping.groups > _MOST_GROUPS:
            size = min(size, _MOST_GROUPS)
        return runs(len(self.held), size)

    def _bundles(self, block: slice, group: Ints, scenarios: int) -> Bundles:
        alike = self.alike[block]
        starts = np.flatnonzero(np.diff(alike, prepend=-1))
        position = np.arange(len(alike)) - starts[alike - alike[0]]
        first = np.flatnonzero(position % (_LANES if scenarios == 1 else 1) == 0)
        description, cell = self.description, self.cell[block][first]
        return Bundles(
            np.append(first, len(alike)),
            description.schedule[cell],
            description.duration[cell],
            description.cover[cell] - description.duration[cell],
            self.settled[block][first],
            group[first],
        )

    def _add_variances(self, block: slice, loss: Floats, within: Floats, first: int) -> None:
        if first == 0:
            self.first[block] = loss[:, 0]
        gap = loss - self.first[block, None]
        self.gap[block] += gap.sum(axis=1)
        self.square[block] += np.einsum("hs,hs->h", gap, gap)
        self.variance[block] += within.reshape(loss.shape).sum(axis=1)

    def _add_flows(
        self, groups: Ints, group: Ints, loss: Floats, results: Results, first: int, count: int
    ) -> None:
        flows, description = self.flows, self.description
        if flows is None:
            return
        means, months = results.flows / count, slice(results.flows.shape[2])
        members = (group == np.arange(len(groups))[:, None]).astype(float)
        for settled in (False, True):
            own = groups % 2 == settled
            to = groups[own] // 2
            rows = [(IN_FORCE, means[own, -1], False)]
            for number, leg in enumerate(description.legs):
                rows.append((leg.flow, means[own, number], description.paid_early(leg)))
                if description.responds or (description.within_month and leg.when == "exit"):
                    name = RESPONDING if description.responds else WITHIN_MONTH
                    rows.append((name, leg.sign * means[own, number], True))
            for name, values, early in rows:
                flows.values[to, flows.row[name], months] += values
                if settled and not early and flows.on_time is not None:
                    flows.on_time[to, flows.row[name], months] += values
            if description.responds:
                flows.by_scenario[to, first : first + loss.shape[1]] += members[own] @ loss
        if description.responds:
            flows.worth[: len(results.worth)] += results.worth / count
