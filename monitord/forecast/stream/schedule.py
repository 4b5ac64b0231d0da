"""When a series is fitted again. Only its readings decide, so every replay decides alike."""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import inner_range

_SHORTEST = 8
_LONGEST = 256
_BLOCK = 12
_STRAYS_IN_A_BREAK = 3


@dataclass(slots=True)
class Schedule:
    """Counts rows down to the next fit: soon while young or after a break, then more rarely."""

    wait: float = _SHORTEST
    interval: float = _SHORTEST
    floor: float = -math.inf
    ceiling: float = math.inf
    level: float = 0.0
    lowest_level: float = -math.inf
    highest_level: float = math.inf
    strays: float = 0
    """Rows since the last fit whose value or running level was well outside all it had seen."""

    def count(self, value: float) -> None:
        """Note a finished row."""
        self.wait -= 1
        usual = self.floor <= value <= self.ceiling
        if usual:
            self.level += (value - self.level) / _BLOCK
        if not (usual and self.lowest_level <= self.level <= self.highest_level):
            self.strays += 1
            if self.strays == _STRAYS_IN_A_BREAK:
                self.wait = min(self.wait, _SHORTEST / 2)
                self.interval = _SHORTEST

    def restart(self, values: Floats) -> None:
        """Begin the wait that follows a fit on these values."""
        self.interval = min(2 * self.interval, max(_SHORTEST, len(values) / 8), _LONGEST)
        # Series that started together would otherwise refit together for ever.
        stagger = zlib.crc32(struct.pack("<4d", *values.take(range(-4, 0), mode="wrap"))) / 2**32
        self.wait = round(self.interval * (0.7 + 0.6 * stagger))
        lowest, highest = inner_range(values, spare=2)
        margin = (highest - lowest) / 4
        self.floor, self.ceiling, self.strays = lowest - margin, highest + margin, 0
        blocks = len(values) // _BLOCK
        if blocks >= 16:
            recent = np.clip(values[-blocks * _BLOCK :], self.floor, self.ceiling)
            levels = recent.reshape(blocks, _BLOCK).mean(axis=1)
            margin = float(np.ptp(levels)) / 10 + 1e-12 * abs(highest)
            self.lowest_level = float(levels.min()) - margin
            self.highest_level = float(levels.max()) + margin
            self.level = float(levels[-1])
