"""When a series is fitted again. Only its readings decide, so every replay decides alike."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import inner_range, middle

_SHORTEST = 8
_LONGEST = 480
_BLOCK = 16
_STRAYS_IN_A_BREAK = 3


@dataclass(slots=True)
class Schedule:
    """Counts rows down to the next fit: soon while young or after a break, then more rarely.

    A break is a few rows whose value, running level or running size of move lies well outside
    all that the last fit had seen, its trend allowed for. The fields are saved in this order.
    """

    wait: float = _SHORTEST
    interval: float = _SHORTEST
    strays: float = 0
    line: float = 0.0
    slope: float = 0.0
    floor: float = -math.inf
    ceiling: float = math.inf
    level: float = 0.0
    lowest_level: float = -math.inf
    highest_level: float = math.inf
    previous: float = 0.0
    move: float = 0.0
    largest_move: float = math.inf

    def count(self, value: float) -> None:
        """Note a finished row."""
        self.wait -= 1
        self.line += self.slope
        value -= self.line
        if self.floor <= value <= self.ceiling:
            self.level += (value - self.level) / _BLOCK
            self.move += (abs(value - self.previous) - self.move) / _BLOCK
            self.previous = value
            usual_level = self.lowest_level <= self.level <= self.highest_level
            if usual_level and self.move <= self.largest_move:
                return
        self.strays += 1
        if self.strays == _STRAYS_IN_A_BREAK:
            self.wait = min(self.wait, _SHORTEST)
            self.interval = _SHORTEST

    def restart(self, values: Floats) -> None:
        """Begin the wait that follows a fit on these values."""
        self.interval = min(2 * self.interval, max(_SHORTEST, len(values) / 8), _LONGEST)
        self.wait, self.strays = round(self.interval * (0.7 + 0.6 * _stagger(values[-24:]))), 0
        third = max(len(values) // 3, 1)
        rise = middle(values[-third:]) - middle(values[:third])
        self.slope = rise / max(len(values) - third, 1)
        self.line = -self.slope  # the last row is still open, and has yet to be counted
        rounding = 1e-12 * abs(middle(values))
        values = values - self.slope * np.arange(1 - len(values), 1)
        lowest, highest = inner_range(values, spare=2)
        margin = (highest - lowest) / 4 + rounding
        self.floor, self.ceiling = lowest - margin, highest + margin

        blocks = (len(values) - 1) // _BLOCK
        if blocks < 16:
            return
        recent = np.clip(values[-blocks * _BLOCK - 1 :], self.floor, self.ceiling)
        levels = recent[1:].reshape(blocks, _BLOCK).mean(axis=1)
        moves = np.abs(np.diff(recent)).reshape(blocks, _BLOCK).mean(axis=1)
        margin = float(np.ptp(levels)) / 8 + rounding
        self.lowest_level = float(levels.min()) - margin
        self.highest_level = float(levels.max()) + margin
        self.largest_move = 1.02 * float(moves.max()) + rounding
        self.level, self.move = float(levels[-1]), float(moves[-1])
        self.previous = float(recent[-1])


def _stagger(values: Floats) -> float:
    """A number in [0, 1) that keeps series which started together from refitting together.

    It comes from where the values turn, if they do, so that a change of unit changes no fit.
    """
    moves = np.sign(np.diff(values))
    turns = moves[1:] != moves[:-1]
    return zlib.crc32((turns if turns.any() else values).tobytes()) / 2**32
