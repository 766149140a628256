"""What is kept between batches is bounded by bytes, however many bases there are."""

import numpy as np

from lifeval import caching
from lifeval.engine.moments import timeline
from lifeval.engine.moments.streams import IN_FORCE_STREAM
from lifeval.rates.economy import Economy
from lifeval.rates.scenarios import ScenarioSet


def test_arrays_made_on_demand_give_way_to_newer_ones(monkeypatch):
    monkeypatch.setattr(caching, "_MOST_BYTES", 3 * 800)
    made = []
    arrays = [caching.OnDemand(lambda n=n: made.append(n) or np.full(100, n)) for n in range(5)]
    assert [arrays[n]()[0] for n in (0, 1, 2, 0, 3, 4, 0, 1)] == [0, 1, 2, 0, 3, 4, 0, 1]
    assert made == [0, 1, 2, 3, 4, 1]


def test_the_timelines_of_all_bases_share_one_limit(monkeypatch):
    monkeypatch.setattr(timeline, "_kept", type(timeline._kept)())
    monkeypatch.setattr(timeline, "_MOST_BYTES", 200_000)
    curve = ScenarioSet("flat", 0.996 ** np.arange(400.0)[None])
    economies = [Economy.of(curve, False, False, True) for _ in range(40)]
    for economy in economies:
        shared = timeline.Timeline.shared(timeline.Timing(12, 3, (12,) * 12, False), economy, 30)
        shared.payments(IN_FORCE_STREAM, "leaves")
    kept = sum(each.bytes for economy in economies for each in economy.memo.values())
    assert 200_000 <= kept <= 200_000 + shared.bytes < 20 * shared.bytes


def test_a_shelf_keeps_its_first_values_until_their_owner_goes():
    class Owner:
        pass

    shelf, first, second, made = caching.Shelf(2 * 800), Owner(), Owner(), []

    def get(owner, n):
        return shelf.get(owner, n, lambda: made.append(n) or np.full(100, n))[0]

    assert [get(first, n) for n in (0, 1, 2, 0, 1, 2)] == [0, 1, 2, 0, 1, 2]
    assert (get(second, 0), made, shelf.nbytes) == (0, [0, 1, 2, 2, 0], 1600)
    del first
    assert (get(second, 3), get(second, 3), made[5:], shelf.nbytes) == (3, 3, [3], 800)
