"""Collects cyclic garbage in short pauses.

A collection stops every thread while it visits objects. Python starts one only when the number
of objects has grown, and ours are replaced rather than added. So by then every series' record
counts as young, and at 10,000 series the pause outlasts a health check.
"""

import gc
import sys
import time
from typing import Self

_YOUNG_FOR = 0.5  # seconds
_GROWTH = 1.25


class Collector:
    """Takes over from Python's own timing while it is entered."""

    def __init__(self) -> None:
        self._young_since = time.monotonic()
        self._blocks = sys.getallocatedblocks()

    def __enter__(self) -> Self:
        gc.disable()
        return self

    def __exit__(self, *_: object) -> None:
        gc.unfreeze()
        gc.enable()

    def spare_all(self) -> None:
        """Leave what exists now out of every later collection."""
        gc.freeze()
        self._blocks = sys.getallocatedblocks()

    def tend(self, now: float) -> None:
        """To be called often. Older objects are visited only when memory has grown."""
        if now - self._young_since < _YOUNG_FOR:
            return
        self._young_since = now
        gc.collect(0)
        if sys.getallocatedblocks() > _GROWTH * self._blocks:
            gc.collect()
            self._blocks = sys.getallocatedblocks()
