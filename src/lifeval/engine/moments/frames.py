"""Arranging a description's cells into courses and frames.

A block is a run of a frame's cells, of similar length, that fits the processor's cache.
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
from lifeval.rates.economy import Economy

_BLOCK_ELEMENTS = 20_000
_BLOCK_OVERHEAD = 2_500
# Courses × periods, in one frame.
_FRAME_ELEMENTS = 60_000
# With so many cells in each course and month, the next batch is likely to have the same courses.
_CROWD = 4


@dataclass(frozen=True, eq=False)
class Courses:
    """`units` is rows × courses × periods from the valuation date: a row for each of `strands`,
    and a last that is 1 up to the end of the term. An `open_ended` course runs on after all its
    lives, and `recurring` ones are likely to be the next batch's too.
    """

    strands: list[Strand]
    units: Floats
    open_ended: Flags
    causes: int
    recurring: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.units.shape[1:]

    @cached_property
    def content(self) -> Hashable:
        """Equal for courses that pay the same."""
        digest = xxh3_128(self.open_ended.tobytes())
        digest.update(self.units.data)
        legs = tuple((leg.line, leg.sign, leg.cause, stream) for leg, stream, _ in self.strands)
        return digest.digest(), legs, self.shape, self.causes


@dataclass(frozen=True, eq=False)
class Block:
    """The cells at `places` in a frame: each one's course, periods left and `exit_chances`."""

    places: slice
    course: Ints
    periods: Ints
    chances: Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """`members` are places in the description, in order of their `periods`."""

    chances: Chances
    timeline: Timeline
    courses: Courses
    members: Ints
    course: Ints
    periods: Ints

    @cached_property
    def cells(self) -> Ints:
        """Their positions among all cells."""
        return self.chances.description.cells[self.members]

    def blocks(self) -> Iterator[Block]:
        stop, timing = len(self.periods), self.timeline.timing
        while stop:
            longest = int(self.periods[stop - 1])
            start = max(stop - max(_BLOCK_ELEMENTS // longest, 1), 0)
            # Leave out the shorter cells, where their padding costs more than another block.
            saved = np.arange(1, stop - start + 1) * (longest - self.periods[start:stop])
            if saved.max() > _BLOCK_OVERHEAD:
                start += int(saved.argmax()) + 1
            places, periods = slice(start, stop), self.periods[start:stop]
            chances = self.chances.of(self.members[places], periods, timing.period, timing.elapsed)
            yield Block(places, self.course[places], periods, chances)
            stop = start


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
        timeline = Timeline.shared(timing, economy, courses.shape[1])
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
    units = np.array([*(strand.units for strand in strands), covered], float)
    strands = [strand._replace(units=own) for strand, own in zip(strands, units, strict=False)]
    return Courses(strands, units, last[:, 0] > longest, causes, recurring)
