"""Adding up what the walk gives, over the scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from lifeval.arrays import Floats, Ints, runs
from lifeval.contracts.payments import Description, Line
from lifeval.engine.flows import IN_FORCE, GroupFlows, loss_row
from lifeval.engine.holdings import Holdings
from lifeval.engine.paths.arrays import LANES
from lifeval.engine.paths.blocks import Block
from lifeval.engine.paths.sums import VECTOR, Results
from lifeval.engine.paths.walker import Walker
from lifeval.rates.scenarios import ScenarioSet


@dataclass(frozen=True, eq=False)
class Walked:
    """For the holdings at `held`, all their lives together: present values, and of the loss on all
    the legs its `mean`, the variance of its mean over scenarios, and its mean variance within one.
    `others` are the same holdings on other scenarios, with no variances."""

    product: int
    held: Ints
    present: dict[Line, Floats]
    mean: Floats
    rates: Floats
    decrements: Floats
    others: tuple["Walked", ...] = ()


def walk_holdings(
    description: Description,
    scenarios: ScenarioSet,
    holdings: Holdings,
    variance: bool,
    flows: GroupFlows | None,
    others: Sequence[ScenarioSet] = (),
) -> Walked:
    """Value the holdings in a description's cells, and add their cash flows to `flows`."""
    walker = Walker(description, holdings, flows)
    walked = _walk(walker, scenarios, variance or flows is not None)
    if others and flows is not None:
        walker = Walker(description, holdings, None)
    return replace(walked, others=tuple(_walk(walker, other, False) for other in others))


def _walk(walker: Walker, scenarios: ScenarioSet, variance: bool) -> Walked:
    description, flows, count = walker.description, walker.flows, scenarios.count
    totals = np.zeros((len(description.legs), len(walker.held)))
    # `gap` is each holding's mean loss, less that in the `first` scenario.
    first, gap, square, within, mean = np.zeros((5, len(walker.held)))
    for rows in runs(count, -(-count // -(-count // LANES) // VECTOR) * VECTOR):
        for block, results in walker.blocks(scenarios, rows, variance):
            places = block.places
            totals[:, places] += results.present
            if not variance:
                continue
            sides = results.loss.reshape(len(results.loss), len(block.cell), -1)
            loss = reduce(np.add, sides)
            if rows.start == 0:
                first[places] = loss[:, 0]
            gaps = loss - first[places, None]
            gap[places] += gaps.sum(axis=1)
            square[places] += np.einsum("hs,hs->h", gaps, gaps)
            within[places] += results.variance
            if flows is not None:
                _add_flows(block, results, count, flows)
            if flows is not None and description.responds:
                _add_losses(block, sides, flows.by_scenario[:, :, rows])
    totals /= count
    present: dict[Line, Floats] = {}
    for leg, total in zip(description.legs, totals, strict=True):
        present[leg.line] = present.get(leg.line, 0.0) + total
        mean += leg.sign * total
    decrements = within / (count * np.where(walker.lives > 0, walker.lives, 1.0))
    rates = np.maximum(square / count - (gap / count) ** 2, 0.0)
    return Walked(description.product, walker.held, present, mean, rates, decrements)


def _add_flows(block: Block, results: Results, count: int, flows: GroupFlows) -> None:
    """Of some of the `count` scenarios."""
    description = block.description
    means, months = results.flows / count, slice(results.flows.shape[2])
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
        flows.worth[: len(results.worth)] += results.worth / count


def _add_losses(block: Block, sides: Floats, by_scenario: Floats) -> None:
    """Each group's. `sides` is (gross, and any ceded) × holdings × scenarios."""
    members = (block.kind == np.arange(len(block.kinds))[:, None]).astype(float)
    for side, losses in enumerate(sides):
        np.add.at(by_scenario[:, side], block.kinds // 2, members @ losses)
