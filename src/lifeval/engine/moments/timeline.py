"""When each stream pays within a period, and what those payments are worth.

Cells at the same month of their policy year share a timeline. It turns the monthly moments of the
discount factors into moments by period.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np

from lifeval.arrays import Floats, Ints
from lifeval.cache import Cache
from lifeval.engine.moments.streams import Stream
from lifeval.rates.economy import Economy

Fate = Literal["stays", "leaves"]
_cache: "Cache[Timeline]" = Cache(128 * 2**20)


@dataclass(frozen=True)
class Timing:
    """Periods of 12 months or 1, when `elapsed` months (0 to 11) of a policy year have run.

    `exit_dates` and `within_month` are the description's.
    """

    period: int
    elapsed: int
    exit_dates: tuple[int, ...]
    within_month: bool


@dataclass(frozen=True, eq=False)
class Payments:
    """A payment pattern for each period: `weights` on the `points` of the economy."""

    weights: Floats
    points: Ints
    point_values: Floats

    @cached_property
    def mean(self) -> Floats:
        """Present value, by period."""
        value: Floats = (self.weights * self.point_values[self.points]).sum(axis=1)
        return value

    @cached_property
    def paying(self) -> Ints:
        """The periods in which anything is paid."""
        return np.flatnonzero(self.weights.any(axis=1))

    @cached_property
    def span(self) -> slice:
        """From the first point of any payment to the last."""
        return slice(int(self.entries[1].min()), int(self.entries[1].max()) + 1)

    @cached_property
    def _used(self) -> slice | Ints:
        """The place of each payment in `span`; a slice where they are evenly spaced."""
        places = self.entries[1] - self.span.start
        step = int(places[-1]) // max(len(places) - 1, 1)
        return slice(0, None, step) if step > 0 and (np.diff(places) == step).all() else places

    @cached_property
    def _stretches(self) -> list[tuple[slice, Floats]]:
        """Periods in a row with equally many payments: those, and their weights by period."""
        period, _, weight = self.entries
        stretches, start = [], 0
        for each, periods in groupby(np.bincount(period)[self.paying].tolist()):
            payments = slice(start, start := start + each * len(list(periods)))
            stretches.append((payments, weight[payments].reshape(-1, 1, each)))
        return stretches

    def combined(self, by_point: Floats) -> Floats:
        """From a row for each point of `span` to their weighted sum for each paying period."""
        by_payment, weight = by_point[self._used], self.entries[2]
        if len(weight) == len(self.paying):
            return by_payment if (weight == 1).all() else by_payment * weight[:, None]
        sums = [
            weights @ by_payment[payments].reshape(len(weights), -1, by_point.shape[1])
            for payments, weights in self._stretches
        ]
        return np.concatenate(sums)[:, 0]

    @cached_property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Period, point and weight of every payment, in order of period."""
        period, column = np.nonzero(self.weights)
        return period.copy(), self.points[period, column], self.weights[period, column]

    @cached_property
    def _run(self) -> slice | None:
        first, last = self.paying[[0, -1]].tolist()
        return slice(first, last + 1) if last - first + 1 == len(self.paying) else None

    def columns(self, periods: int) -> slice | Ints:
        """An index of the paying ones, for an array of the first `periods`."""
        return self._run or self.paying[: self.paying.searchsorted(periods)]


class Timeline:
    """The streams of one timing, over a number of periods.

    A period has `period + 1` month ends, then one date of payment for each month of exit.
    """

    def __init__(self, timing: Timing, economy: Economy, periods: int) -> None:
        self.timing, self.periods, self.months = timing, periods, economy.months
        # Not the economy itself, or the cache would never let go of it.
        self._mean, self._covariance = economy.mean, economy.covariance
        self._within_month = economy.within_month
        size = timing.period
        start = size * np.arange(periods) - timing.elapsed % size
        self.month = start[:, None] + np.arange(size + 1)
        self._of_year = (self.month[:, :-1] + timing.elapsed) % 12
        ahead = self.month[:, :-1] >= 0
        self._months_ahead = ahead.sum(axis=1, keepdims=True)
        self.exit_share = ahead / self._months_ahead
        self._payments: dict[tuple[Stream, Fate], Payments | None] = {}
        self._patterns: dict[tuple[bytes, int], Payments] = {}
        self._arrays: dict[Any, Floats] = {}
        self.nbytes = 0

    @classmethod
    def shared(cls, timing: Timing, economy: Economy, periods: int) -> "Timeline":
        """A timeline of at least `periods`. An economy's products share it, so that the one in
        use has the first claim to the cache."""
        periods = -(-periods // 32) * 32
        _cache.make_room(economy)
        return _cache.get(economy, (timing, periods), lambda: cls(timing, economy, periods))

    @property
    def stochastic(self) -> bool:
        return self._covariance is not None

    def _keep(self, key: Any, array: Floats) -> Floats:
        self._arrays[key] = array
        self.nbytes += array.nbytes
        return array

    def _points(self, last: int) -> Ints:
        dates = np.minimum(self.timing.exit_dates, last)[self._of_year]
        paid = self.month[:, :-1] - self._of_year + dates
        # Months outside the economy belong to the past, or to padding with no probability.
        points: Ints = np.clip(np.hstack([self.month, paid]), 0, self.months)
        points[:, self.timing.period + 1 :] += self.timing.within_month * (self.months + 1)
        return points

    def _weights(self, stream: Stream) -> Floats:
        """What may be paid at each point: periods × points. Month 0's dues are valued apart."""
        if stream not in self._arrays:
            size = self.timing.period
            weights = np.zeros((self.periods, 2 * size + 1))
            first = {"start": 0, "end": 1, "exit": size + 1}[stream.when]
            weights[:, first : first + size] = np.array(stream.weights)[self._of_year]
            weights[:, : size + 1] *= (self.month > 0) * (1 + stream.inflation) ** (self.month / 12)
            self._keep(stream, weights)
        return self._arrays[stream]

    def payments(self, stream: Stream, fate: Fate) -> Payments | None:
        """A stream's payments to a life that stays through the period, or on average to one
        that leaves in it. None if there are none. Equal patterns are one object."""
        if (stream, fate) not in self._payments:
            size, weights = self.timing.period, self._weights(stream).copy()
            if fate == "stays":
                weights[:, size + 1 :] = 0
            elif stream.when == "exit" and self._paid_at_end:
                weights[:, size] = (
                    weights[:, size + 1]
                    if self._level(stream)
                    else ((weights[:, size + 1 :] * self.exit_share).sum(axis=1))
                )
                weights[:, size + 1 :] = 0
            else:
                weights *= ((self.exit_share > 0) @ self._applies) / self._months_ahead
            pattern = None
            if weights.any():
                fresh = Payments(weights, self._points(stream.last), self._mean)
                pattern = self._patterns.setdefault((weights.tobytes(), stream.last), fresh)
                self.nbytes += 5 * weights.nbytes * (pattern is fresh)
            self._payments[stream, fate] = pattern
        return self._payments[stream, fate]

    @cached_property
    def _paid_at_end(self) -> bool:
        """Whether every exit in a period is paid at its end."""
        size = self.timing.period
        return self.timing.exit_dates == tuple(month // size * size + size for month in range(12))

    def _level(self, stream: Stream) -> bool:
        return self.timing.period == 1 or len(set(stream.weights)) == 1

    @cached_property
    def _applies(self) -> Floats:
        """1 where a point's payment is made, given the month of exit: months × points."""
        size = self.timing.period
        return np.hstack([np.tri(size, size + 1), np.eye(size)])

    def covariance(self, first: Payments, second: Payments) -> Floats:
        """Over scenarios: the paying periods of the first × those of the second."""
        if (first, second) not in self._arrays:
            assert self._covariance is not None
            if len(first.entries[0]) > len(second.entries[0]):
                return self.covariance(second, first).T
            by_period = first.combined(self._covariance()[first.span, second.span])
            # A copy, so that the whole covariance need not be kept for it.
            self._keep((first, second), np.array(second.combined(by_period.T).T, order="C"))
        return self._arrays[first, second]

    def with_earlier(self, earlier: Payments, now: Payments) -> Floats:
        """The same, but 0 unless the first one's period comes before the second's."""
        if (key := ("earlier", earlier, now)) not in self._arrays:
            self._keep(key, self.covariance(earlier, now) * (earlier.paying[:, None] < now.paying))
        return self._arrays[key]

    def same_period(self, first: Payments, second: Payments) -> Floats:
        """The covariance of two patterns within one period, for every period."""
        if (key := ("same", first, second)) not in self._arrays:
            both, row, column = np.intersect1d(first.paying, second.paying, True, True)
            self._keep(key, np.zeros(self.periods))[both] = self.covariance(first, second)[
                row, column
            ]
        return self._arrays[key]

    def within(self, first: Stream, second: Stream) -> Floats:
        """Covariance over the time of exit within each period, averaged over scenarios."""
        if (first, second) not in self._arrays:
            total, size = np.zeros(self.periods), self.timing.period
            ones, others = self._weights(first), self._weights(second)
            if size > 1 and self._varies(first) and self._varies(second):
                total += ((ones[:, None, :] @ self._spread())[:, 0] * others).sum(axis=1)
            if self.timing.within_month:
                assert self._within_month is not None
                extra = self._within_month[np.clip(self.month[:, :-1], 0, self.months)]
                extra = extra * ones[:, size + 1 :] * others[:, size + 1 :]
                total += (extra * self.exit_share).sum(axis=1)
            self._keep((first, second), total)
        return self._arrays[first, second]

    def _varies(self, stream: Stream) -> bool:
        """Whether the month of exit matters to what is paid in the year."""
        if stream.when == "exit":
            return not (self._paid_at_end and self._level(stream))
        return any(stream.weights[1:] if stream.when == "start" else stream.weights[:-1])

    def _spread(self) -> Floats:
        """For each pair of points: the covariance of their being paid, times E[D·D]."""
        if "spread" not in self._arrays:
            applies, share, points = self._applies, self.exit_share[:, :, None], self._points(12)
            centred = applies - (share * applies).sum(axis=1, keepdims=True)
            mean = self._mean[points]
            second = mean[:, :, None] * mean[:, None, :]
            if self._covariance is not None:
                second += self._covariance()[points[:, :, None], points[:, None]]
            self._keep("spread", ((share * centred).transpose(0, 2, 1) @ centred) * second)
        return self._arrays["spread"]
