"""What is kept between batches is bounded by bytes, however many bases there are."""

import numpy as np

from lifeval import cache
from lifeval.engine.moments import timeline
from lifeval.engine.moments.streams import IN_FORCE_STREAM
from lifeval.rates.economy import Economy
from lifeval.rates.scenarios import ScenarioSet


def test_arrays_made_on_demand_give_way_to_newer_ones(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 3 * 800)
    made = []
    arrays = [cache.OnDemand(lambda n=n: made.append(n) or np.full(100, n)) for n in range(5)]
    assert [arrays[n]()[0] for n in (0, 1, 2, 0, 3, 4, 0, 1)] == [0, 1, 2, 0, 3, 4, 0, 1]
    assert made == [0, 1, 2, 3, 4, 1]


def test_the_timelines_of_all_bases_share_one_limit_and_the_latest_basis_has_its_own(monkeypatch):
    monkeypatch.setattr(timeline, "_cache", kept := cache.Cache(200_000))
    curve = ScenarioSet("flat", 0.996 ** np.arange(400.0)[None])
    economies = [Economy.of(curve, False, False, True) for _ in range(40)]

    def used(economy, elapsed):
        timing = timeline.Timing(12, elapsed, (12,) * 12, False)
        shared = timeline.Timeline.shared(timing, economy, 30)
        shared.payments(IN_FORCE_STREAM, "leaves")
        assert kept.nbytes <= 200_000 + shared.nbytes < 10 * shared.nbytes
        return shared

    made = [[used(economy, elapsed) for elapsed in (3, 4)] for economy in economies]
    assert kept.nbytes >= 200_000
    assert [used(economies[-1], elapsed) for elapsed in (3, 4)] == made[-1]
    assert [used(economies[0], elapsed) for elapsed in (3, 4)] == made[0]
    assert used(economies[20], 3) is not made[20][0]
    assert len({used(economies[0], elapsed) for elapsed in range(12)}) == 12


def test_a_cache_keeps_its_first_values_until_their_owner_goes():
    class Owner:
        pass

    kept, first, second, made = cache.Cache(2 * 800), Owner(), Owner(), []

    def get(owner, n):
        return kept.get(owner, n, lambda: made.append(n) or np.full(100, n))[0]

    assert [get(first, n) for n in (0, 1, 2, 0, 1, 2)] == [0, 1, 2, 0, 1, 2]
    assert (get(second, 0), made, kept.nbytes) == (0, [0, 1, 2, 2, 0], 1600)
    del first
    assert (get(second, 3), get(second, 3), made[5:], kept.nbytes) == (3, 3, [3], 800)
