import gc
import sys
import time
import weakref

from monitord.service.garbage import Collector


class Loop:
    def __init__(self):
        self.itself = self


def test_young_cycles_go_at_once_and_old_ones_when_series_cannot_account_for_the_growth():
    thresholds = gc.get_threshold()
    with Collector() as collector:
        collector.spare_all()
        young, held = weakref.ref(Loop()), Loop()
        old, now = weakref.ref(held), time.monotonic()
        collector.tend(now + 10, series=0)
        del held
        collector.tend(now + 20, series=0)
        assert young() is None
        ballast = [[] for _ in range(sys.getallocatedblocks() // 3)]
        collector.tend(now + 30, series=len(ballast) // 200)
        assert old() is not None
        collector.tend(now + 40, series=0)
        del ballast
        assert old() is None
    assert gc.get_threshold() == thresholds


def test_many_new_objects_do_not_wait_to_be_visited_in_one_pause():
    with Collector():
        ballast = [[] for _ in range(200_000)]
        assert len(gc.get_objects(generation=0)) < len(ballast) / 4
