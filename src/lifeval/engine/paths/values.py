"""Adding up what the walk gives, over the scenarios."""

from dataclasses import dataclass, replace

import numpy as np

from lifeval.arrays import Floats, Ints, runs
from lifeval.contracts.payments import Description, Line
from lifeval.engine.flows import IN_FORCE, GroupFlows, loss_row
from lifeval.engine.holdings import Holdings
from lifeval.engine.paths.kernel import VECTOR
from lifeval.engine.paths.walker import LANES, Block, Walker
from lifeval.rates.scenarios import ScenarioSet


@dataclass(frozen=True, eq=False)
class Walked:
    """For the holdings at `held`, all their lives together: present values, and of the loss on all
    the legs the variance of its mean over scenarios, and its mean variance within one."""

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
    if flows is None and description.account is not None:
        description = replace(description, legs=[leg for leg in description.legs if leg.sign])
    walker = Walker(description, holdings, flows, variance or flows is not None)
    scenarios = scenarios.up_to(max(int(description.months_left.max()), 1))
    count, signs = scenarios.count, np.array([leg.sign for leg in description.legs])
    totals = np.zeros((len(signs), len(walker.held)))
    # `gap` is each holding's mean loss, less that in the `first` scenario.
    first, gap, square, within = np.zeros((4, len(walker.held)))
    for rows in runs(count, -(-count // -(-count // LANES) // VECTOR) * VECTOR):
        for block in walker.blocks(scenarios, rows):
            places = block.places
            by_leg = block.results.present.reshape(len(signs), len(block.kind), -1)
            totals[:, places] += by_leg.sum(axis=2)
            if not walker.detail:
                continue
            loss = np.einsum("l,lhs->hs", signs, by_leg)
            if rows.start == 0:
                first[places] = loss[:, 0]
            gaps = loss - first[places, None]
            gap[places] += gaps.sum(axis=1)
            square[places] += np.einsum("hs,hs->h", gaps, gaps)
            within[places] += block.results.variance.reshape(loss.shape).sum(axis=1)
            if flows is not None:
                _add_flows(description, block, count, flows)
            if flows is not None and description.responds:
                _add_losses(description, block, by_leg, loss, flows.by_scenario[:, :, rows])
    present: dict[Line, Floats] = {}
    for leg, total in zip(description.legs, totals, strict=True):
        present[leg.line] = present.get(leg.line, 0.0) + total / count
    lives = holdings.lives[walker.held]
    decrements = within / (count * np.where(lives > 0, lives, 1.0))
    rates = np.maximum(square / count - (gap / count) ** 2, 0.0)
    return Walked(description.product, walker.held, present, rates, decrements)


def _add_flows(description: Description, block: Block, count: int, flows: GroupFlows) -> None:
    """Of some of the `count` scenarios."""
    means, months = block.results.flows / count, slice(block.results.flows.shape[2])
    for settled in (False, True):
        own = block.kinds % 2 == settled
        rows = [(IN_FORCE, means[own, -1], False)] * description.in_force
        for number, leg in enumerate(description.legs):
            if leg.flow:
                rows.append((leg.flow, means[own, number], description.paid_early(leg)))
            if not description.responds:
                within = description.within_month and leg.when == "exit"
                name = loss_row(description.currency, leg.ceded, within)
                rows.append((name, leg.sign * means[own, number], True))
        for name, values, early in rows:
            where = block.kinds[own] // 2, flows.row[name], months
            flows.values[where] += values
            if settled and not early and flows.on_time is not None:
                flows.on_time[where] += values
    if description.responds:
        flows.worth[: len(block.results.worth)] += block.results.worth / count


def _add_losses(
    description: Description, block: Block, by_leg: Floats, loss: Floats, by_scenario: Floats
) -> None:
    """Each group's, gross and ceded. `by_leg` is legs × holdings × scenarios."""
    sides = [loss]
    if any(leg.ceded for leg in description.legs):
        signs = [[leg.sign * (leg.ceded == side) for leg in description.legs] for side in (0, 1)]
        sides = list(np.einsum("cl,lhs->chs", signs, by_leg))
    members = (block.kind == np.arange(len(block.kinds))[:, None]).astype(float)
    for side, losses in enumerate(sides):
        np.add.at(by_scenario[:, side], block.kinds // 2, members @ losses)
