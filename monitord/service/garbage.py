"""Collects cyclic garbage in short pauses.

A collection stops every thread while it visits objects. Python starts one only when the number
of objects has grown, and ours are replaced rather than added. So by then every series' record
counts as young, and at 10,000 series the pause outlasts a health check.

Visiting the old objects takes longer still. Series form no cycles, so that is worth it only when
memory has grown by more than the series can account for.
"""

import gc
import sys
import time
from typing import Self

_YOUNG_FOR = 0.5  # seconds
_COUNTED_EVERY = 5.0  # seconds; counting the blocks of memory visits each page of them
_MOST_YOUNG, _NEVER = 30_000, 2**31 - 1  # objects
_GROWTH = 1.25
_BLOCKS_A_SERIES = 300  # one that is forecasting has about 200


class Collector:
    """Takes over from Python's own timing while it is entered."""

    def __init__(self) -> None:
        self._young_since = self._counted_at = time.monotonic()
        self._blocks = sys.getallocatedblocks()
        self._thresholds = gc.get_threshold()

    def __enter__(self) -> Self:
        gc.set_threshold(_MOST_YOUNG, _NEVER, _NEVER)
        return self

    def __exit__(self, *_: object) -> None:
        gc.unfreeze()
        gc.set_threshold(*self._thresholds)

    def spare_all(self) -> None:
        """Leave what exists now out of every later collection."""
        gc.freeze()
        self._blocks = sys.getallocatedblocks()

    def tend(self, now: float, series: int) -> None:
        """To be called often, with the number of series."""
        if now - self._young_since < _YOUNG_FOR:
            return
        self._young_since = now
        gc.collect(0)
        if now - self._counted_at < _COUNTED_EVERY:
            return
        self._counted_at = now
        if sys.getallocatedblocks() > _GROWTH * self._blocks + _BLOCKS_A_SERIES * series:
            gc.collect()
            self._blocks = sys.getallocatedblocks()
