"""Arranging a description's cells.

Cells with the same schedule and period in force share a course: the units that are still to be
paid, whatever their age, sex or rating. A frame holds cells with the same payment dates. A block
is a run of its cells of similar length that fits the processor's cache.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from xxhash import xxh3_128

from lifeval.arrays import Flags, Floats, Ints, distinct, sorted_runs
from lifeval.contracts.payments import Description
from lifeval.engine.moments.chances import Chances
from lifeval.engine.moments.streams import Family, Strand, families
from lifeval.engine.moments.timeline import Timeline, Timing
from lifeval.mortality.decrements import Exits
from lifeval.rates.economy import Economy

_BLOCK_ELEMENTS = 40_000
_BLOCK_OVERHEAD = 8_000
# Courses × periods, in one frame.
_FRAME_ELEMENTS = 60_000
# With so many cells in each course and month, the next batch is likely to have the same courses.
_CROWD = 4


@dataclass(frozen=True, eq=False)
class Courses:
    """`strands` and `covered` are courses × periods from the valuation date; the last is 1 up to
    the end of the term. An `open_ended` course runs on after all its lives.
    """

    strands: list[Strand]
    covered: Floats
    open_ended: Flags
    causes: int
    recurring: bool

    @cached_property
    def content(self) -> Hashable:
        """Equal for courses that pay the same."""
        digest = xxh3_128(self.open_ended.tobytes())
        for strand in self.strands:
            digest.update(strand.units.tobytes())
        legs = tuple((leg.line, leg.sign, leg.cause, stream) for leg, stream, _ in self.strands)
        return digest.digest(), legs, self.covered.shape, self.causes


@dataclass(frozen=True, eq=False)
class Block:
    """`cells` are positions among all cells, in order of their `course`. Divided by `in_force`,
    the `exits` are those of a life in force on the valuation date.
    """

    cells: Ints
    course: Ints
    exits: Exits
    in_force: Floats

    @property
    def periods(self) -> int:
        return int(self.exits.staying.shape[1])


@dataclass(frozen=True, eq=False)
class Frame:
    """`members` are places in the description, in order of their `periods`."""

    chances: Chances
    timeline: Timeline
    courses: Courses
    members: Ints
    course: Ints
    periods: Ints

    def blocks(self, most_cells: int = _BLOCK_ELEMENTS) -> Iterator[Block]:
        """The longest first."""
        stop = len(self.periods)
        while stop:
            longest = int(self.periods[stop - 1])
            start = max(stop - max(min(_BLOCK_ELEMENTS // longest, most_cells), 1), 0)
            # Leave out the shorter cells, where their padding costs more than another block.
            saved = np.arange(1, stop - start + 1) * (longest - self.periods[start:stop])
            if saved.max() > _BLOCK_OVERHEAD:
                start += int(saved.argmax()) + 1
            yield self._block(start + self.course[start:stop].argsort(kind="stable"), longest)
            stop = start

    def _block(self, part: Ints, periods: int) -> Block:
        chances, timing, chosen = self.chances, self.timeline.timing, self.members[part]
        exits_of = chances.by_year if timing.period == 12 else chances.by_month
        cells = chances.description.cells[chosen]
        return Block(cells, self.course[part], *exits_of(chosen, timing.elapsed, periods))


def frames(description: Description, economy: Economy) -> Iterator[Frame]:
    """Every cell with any time left, once."""
    running, chances = description.months_left > 0, Chances(description)
    for family in families(description):
        belongs = np.zeros(len(description.term), np.bool_)
        belongs[family.schedules] = True
        if len(members := np.flatnonzero(running & belongs[description.schedule])):
            yield from _frames(chances, economy, family, members)


def _frames(chances: Chances, economy: Economy, family: Family, members: Ints) -> Iterator[Frame]:
    description, size = chances.description, family.period
    schedule, duration = description.schedule[members], description.duration[members]
    begun, elapsed = duration // size, duration - duration // 12 * 12
    periods = -(-description.cover[members] // size) - begun
    last = (description.term // size)[schedule] - begun
    example, course = distinct([last, begun, schedule])
    months = int(np.count_nonzero(np.bincount(elapsed)))
    crowded = len(members) >= _CROWD * len(example) * months
    if not crowded:
        # Each month of the policy year then gets only the courses that it needs.
        example, course = distinct([elapsed, course])
    longest = np.zeros(len(example), np.int64)
    np.maximum.at(longest, course, periods)
    lot = _lots(longest, elapsed[example] * (not crowded))
    frame_of = 12 * lot[course] + elapsed
    order = sorted_runs([frame_of, periods, course])[0]
    first = stop = 0
    for chosen in np.split(order, np.flatnonzero(np.diff(frame_of[order])) + 1):
        if course[chosen[0]] >= stop:
            first, stop = lot.searchsorted(lot[course[chosen[0]]] + np.arange(2)).tolist()
            examples = members[example[first:stop]]
            courses = _courses(description, family, examples, longest[first:stop], crowded)
        timing = Timing(
            size, int(elapsed[chosen[0]]), description.exit_dates, description.within_month
        )
        timeline = Timeline.shared(timing, economy, courses.covered.shape[1])
        yield Frame(
            chances, timeline, courses, members[chosen], course[chosen] - first, periods[chosen]
        )


def _lots(lengths: Ints, kind: Ints) -> Ints:
    """Number runs of one kind, of bounded size. Courses are in order of kind, and then length."""
    filled = np.cumsum(lengths)
    before = (filled - lengths)[kind.searchsorted(kind)]
    return distinct([kind, (filled - before - 1) // _FRAME_ELEMENTS])[1]


def _courses(
    description: Description, family: Family, examples: Ints, longest: Ints, recurring: bool
) -> Courses:
    """Those of these cells. `longest` is the most periods that any cell of each has left."""
    schedule, ahead = description.schedule[examples], np.arange(longest.max())
    begun = description.duration[examples, None] // family.period
    last = description.term[schedule, None] // family.period - begun
    covered = ahead < last
    width = family.strands[0].units.shape[1] if family.strands else 1
    row = family.schedules.searchsorted(schedule)[:, None]
    index = row * width + np.minimum(begun + ahead, width - 1)
    strands = [
        Strand(leg, stream, units)
        for leg, stream, from_issue in family.strands
        if (units := from_issue.take(index) * covered).any()
    ]
    causes = len(description.decrements.responses)
    return Courses(strands, covered.astype(float), last[:, 0] > longest, causes, recurring)
