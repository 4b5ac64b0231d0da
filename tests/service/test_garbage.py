import gc
import sys
import time
import weakref

from monitord.service.garbage import Collector


class Loop:
    def __init__(self):
        self.itself = self


def test_young_cycles_go_at_once_and_old_ones_when_memory_has_grown():
    with Collector() as collector:
        collector.spare_all()
        young, held = weakref.ref(Loop()), Loop()
        old, now = weakref.ref(held), time.monotonic()
        collector.tend(now + 1)
        del held
        collector.tend(now + 2)
        assert young() is None
        assert old() is not None
        ballast = [float(n) for n in range(sys.getallocatedblocks() // 3)]
        collector.tend(now + 3)
        del ballast
        assert old() is None
    assert gc.isenabled()
