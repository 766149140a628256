"""Arranging a description's cells.

A frame holds cells with the same payment dates. Within it, cells with the same schedule and
duration share a course: the units that are still to be paid, whatever their age, sex or rating. A
block is a run of cells of similar length that fits the processor's cache.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lifeval.arrays import Flags, Floats, Ints, distinct
from lifeval.contracts.payments import Description
from lifeval.engine.moments.streams import Family, Strand, families
from lifeval.engine.moments.timeline import Timeline, Timing
from lifeval.mortality.decrements import Exits, exits
from lifeval.rates.economy import Economy

_BLOCK_ELEMENTS = 40_000
_BLOCK_OVERHEAD = 8_000
# Courses × periods, in one frame.
_FRAME_ELEMENTS = 60_000


@dataclass(frozen=True, eq=False)
class Block:
    """`cells` are positions among all cells; `course` is each one's row in the frame's strands."""

    cells: Ints
    course: Ints
    exits: Exits

    @property
    def periods(self) -> int:
        return int(self.exits.staying.shape[1])


@dataclass(frozen=True, eq=False)
class Frame:
    """`strands` and `covered` are courses × periods from the valuation date; the last is 1 up to
    the end of the term. An `open_ended` course runs on after all its lives. `members` are places
    in the description, in order of their `periods`.
    """

    description: Description
    timeline: Timeline
    strands: list[Strand]
    covered: Floats
    open_ended: Flags
    members: Ints
    course: Ints
    periods: Ints

    @property
    def causes(self) -> int:
        return len(self.description.decrements.responses)

    def blocks(self, most_cells: int = _BLOCK_ELEMENTS) -> Iterator[Block]:
        stop = len(self.periods)
        while stop:
            longest = int(self.periods[stop - 1])
            start = max(stop - max(min(_BLOCK_ELEMENTS // longest, most_cells), 1), 0)
            # Leave out the shorter cells, where their padding costs more than another block.
            saved = np.arange(1, stop - start + 1) * (longest - self.periods[start:stop])
            if saved.max() > _BLOCK_OVERHEAD:
                start += int(saved.argmax()) + 1
            yield self._block(slice(start, stop), longest)
            stop = start

    def _block(self, part: slice, periods: int) -> Block:
        description, timing, chosen = self.description, self.timeline.timing, self.members[part]
        ahead = periods if timing.period == 12 else (timing.elapsed + periods + 11) // 12
        rules = description.decrements
        rates = rules.yearly(chosen, description.duration[chosen, None] // 12 + np.arange(ahead))
        chances = exits(
            rates, rules.combine, rules.fractional, timing.period, timing.elapsed, periods
        )
        return Block(description.cells[chosen], self.course[part], chances)


def frames(description: Description, economy: Economy) -> Iterator[Frame]:
    """Every cell with any time left, once."""
    running = description.months_left > 0
    for family in families(description):
        place = np.full(len(description.term), -1)
        place[family.schedules] = np.arange(len(family.schedules))
        members = np.flatnonzero(running & (place[description.schedule] >= 0))
        if len(members):
            yield from _frames(description, economy, family, members, place)


def _frames(
    description: Description, economy: Economy, family: Family, members: Ints, place: Ints
) -> Iterator[Frame]:
    size, duration = family.period, description.duration[members]
    schedule, elapsed = place[description.schedule[members]], duration % 12
    begun = duration // size
    periods = -(-description.cover[members] // size) - begun
    last = description.term[description.schedule[members]] // size - begun
    example, course = distinct([elapsed, last, begun, schedule])
    # Courses are in order of length, and are cut into frames of bounded size.
    longest = np.zeros(len(example), np.int64)
    np.maximum.at(longest, course, periods)
    filled = np.cumsum(longest)
    before = (filled - longest)[elapsed[example].searchsorted(elapsed[example])]
    frame_of = distinct([elapsed[example], (filled - before - 1) // _FRAME_ELEMENTS])[1][course]
    order = np.argsort((frame_of << 44) | (periods << 32) | course)
    for chosen in np.split(order, np.flatnonzero(np.diff(frame_of[order])) + 1):
        length, courses = int(periods[chosen[-1]]), course[chosen]
        timing = Timing(
            size, int(elapsed[chosen[0]]), description.exit_dates, description.within_month
        )
        examples = example[courses.min() : courses.max() + 1, None]
        covered = np.arange(length) < last[examples]
        width = family.strands[0].units.shape[1] if family.strands else 1
        period = begun[examples] + np.arange(length)
        index = schedule[examples] * width + np.minimum(period, width - 1)
        strands = [
            Strand(leg, stream, units)
            for leg, stream, from_issue in family.strands
            if (units := from_issue.take(index) * covered).any()
        ]
        yield Frame(
            description,
            Timeline.shared(timing, economy, length),
            strands,
            covered.astype(float),
            last[examples[:, 0]] > longest[courses.min() : courses.max() + 1],
            members[chosen],
            courses - courses.min(),
            periods[chosen],
        )
