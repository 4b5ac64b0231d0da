"""The cells of sealed rows, in little room: readings mostly come at an even pace."""

import math

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import middle


class SealedCells:
    """Kept as their distances from an even pace, with each run of equal distances once."""

    __slots__ = ("_count", "_lengths", "_offsets", "_stride", "first", "last")

    def __init__(self, cells: NDArray[np.float32]) -> None:
        self._count = count = len(cells)
        self.first: float = cells.item(0) if count else math.inf
        self.last: float = cells.item(-1) if count else -math.inf
        gaps = np.subtract(cells[1:], cells[:-1], dtype=np.float64)
        self._stride = max(middle(gaps[::8]), 1.0) if count > 1 else 1.0
        starts = np.concatenate(([0], (gaps != self._stride).nonzero()[0] + 1))
        self._lengths = np.diff(starts, append=count) if 4 * len(starts) < count else None
        self._offsets = (
            cells.copy() if self._lengths is None else cells[starts] - self._stride * starts
        )

    def followed_by(self, later: NDArray[np.float32]) -> Floats:
        if self._lengths is None:
            return np.concatenate((self._offsets, later), dtype=np.float64)
        stop = self._stride * self._count
        if len(self._lengths) == 1:
            return np.concatenate((np.arange(self.first, self.first + stop, self._stride), later))
        own = np.arange(0, stop, self._stride) + self._offsets.repeat(self._lengths)
        return np.concatenate((own, later))
