"""Readings that keep to levels: counts, on and off, a percentage that stops at 100.

Drawn paths are continuous, and each stands for the nearest level that a reading can take.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import Rows


@dataclass(frozen=True, slots=True)
class Levels:
    """For each limit, negated for a lower one. Infinite where there is no such thing."""

    inside: Floats
    """The highest reading inside."""
    beyond: Floats
    """The lowest reading beyond, if it is one that recurs."""
    bound: Floats
    """A level inside that the readings have often met, and never passed."""
    matter: int

    @classmethod
    def fit(cls, rows: Rows, limits: Floats, signs: Floats) -> Self:
        found = [_one_side(rows, sign * at, sign) for at, sign in zip(limits, signs, strict=True)]
        inside, beyond, bound = np.array(found).T.copy()
        return cls(inside, beyond, bound, int(np.isfinite([beyond, bound]).any()))

    def limits(self, limits: Floats, signs: list[float], recent: Rows) -> Floats:
        """Each moved in to halfway between the levels on its two sides, or away past a bound."""
        moved = limits * signs
        for side, sign in enumerate(signs):
            limit, peaks = moved[side], recent.high if sign > 0 else -recent.low
            if self.beyond[side] < math.inf:
                inside = peaks.max(initial=self.inside[side], where=peaks < limit)
                moved[side] = min(limit, (inside + self.beyond[side]) / 2)
            elif peaks.max() <= self.bound[side] < math.inf:
                moved[side] = math.inf
        return np.asarray(moved * signs)


def _one_side(rows: Rows, limit: float, sign: float) -> tuple[float, float, float]:
    values, peaks = sign * rows.last, rows.high if sign > 0 else -rows.low
    inside = float(peaks.max(initial=-math.inf, where=peaks < limit))
    beyond = float(values.min(initial=math.inf, where=values >= limit))
    if np.count_nonzero(values == beyond) < 2 or inside == -math.inf:
        beyond = math.inf
    top, rounding = float(peaks.max()), 1e-6 * float((peaks - values).max())
    at_top = peaks >= top - rounding
    visits = np.flatnonzero(at_top[1:] & ~at_top[:-1])
    # A rising staircase is at its top as often, but only of late.
    bounded = len(visits) >= 8 and visits[0] < len(values) / 3
    return inside, beyond, top + rounding if bounded and top + rounding < limit else math.inf
