"""A sweep that skips the series which were just heard finds all that a full one would."""

import numpy as np
import pytest

from monitord.engine.engine import Engine
from monitord.engine.offline import events_of
from monitord.engine.quiet import QuietSeries
from monitord.readings.reading import Offline, Reading
from tests.engine.rig import model_with


class Everyone(QuietSeries):
    def among(self, every, now):
        return list(every.values())


@pytest.mark.parametrize("keys", [{}, {"stale_after": 4}, {"stale_after": 40}, {"on_change": True}])
@pytest.mark.parametrize("seed", range(3))
def test_whatever_the_pauses_the_reloads_and_our_own_clock_do(keys, seed):
    random, now = np.random.default_rng(seed), 1000.0
    engines = [Engine([model_with(**keys)]) for _ in range(2)]
    engines[1].quiet = Everyone()
    talks, stale = np.ones(6, bool), 0
    for second in range(900):
        now += 1 if random.random() > 0.005 else -100
        talks ^= random.random(6) < 0.02
        rare, asset = random.random(), str(random.integers(6))
        reloaded = model_with(**keys | {"stale_after": int(random.choice([3, 30]))})
        for engine in engines:
            for one in np.flatnonzero(talks).tolist():
                engine.accept(Reading(str(one), "x", 1000.0 + second, 0.99), now)
            if rare < 0.02:
                engine.note(Offline(asset, "x", "said so"), now)
            elif rare < 0.023:
                engine.follow(reloaded, now)
            engine.sweep(now, forget_after=90)
            events_of(engine)
        quick, full = ({key: one.stale for key, one in each.series.items()} for each in engines)
        assert quick == full
        assert engines[0].alerts.firing == engines[1].alerts.firing
        stale += "silent" in full.values()
    assert stale or "on_change" in keys


def test_series_that_keep_talking_are_not_visited():
    engine = Engine([model_with()])
    for now in range(1000, 1030):
        for asset in "abc":
            engine.accept(Reading(asset, "x", float(now), 0.99), now)
        engine.sweep(now)
    assert len(engine.quiet) == 0
