"""The two scales on which a series is expanded, and what is kept out of both.

The plain scale is the reading, standardised. The ranked scale spreads the readings out where
they are dense and draws rare ones in, which suits bursts, floors and ceilings. Both rise with the
reading, so a path crosses a limit on either just when its readings do.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import Number, Rows, inner_range, middle

PLAIN, RANKED = 0, 1
_SHARES = np.linspace(0.02, 0.98, 25)
_SCORES = ndtri(_SHARES)
_BEYOND = np.array([0.5, 1, 2, 4, 8, 16, 64])


@dataclass(frozen=True, slots=True)
class Scales:
    centre: float
    spread: float
    floor: float
    ceiling: float
    """Readings are held between `floor` and `ceiling`, which lie well beyond the limits."""
    wild_below: float
    wild_above: float
    """A lone reading beyond these is taken for a fault of the sensor."""
    knots: Floats
    scores: Floats
    """Quantiles on the plain scale, and their normal scores."""

    @classmethod
    def fit(cls, rows: Rows, limits: Floats, signs: Floats, horizon: float) -> Self:
        """The `horizon` is in rows."""
        centre = middle(rows.last)
        spare = 1 if len(rows) < 200 else 2
        lowest, highest = inner_range(rows.low, spare)[0], inner_range(rows.high, spare)[1]
        to_limit = float(np.abs(limits - centre).max())
        extent = highest - lowest or to_limit or 1.0
        wild = 3 * extent if highest > lowest else 10 * extent

        lowish, highish = inner_range(rows.last, max(len(rows) // 50, spare))
        room = 3 * max(highish - lowish, min(to_limit, 1e4 * extent)) or extent
        floor, ceiling = lowish - room, highish + room
        usual = np.clip(rows.last, max(lowest, floor), min(highest, ceiling))
        spread = max(float(np.abs(usual - centre).mean()) or extent, room * 1e-6)

        # Limits are met by peaks, so those are ranked along with the readings.
        size = min(max(round(horizon), 1), len(rows) // 8)
        peaks = [maximum_filter1d(rows.high if s > 0 else -rows.low, size) * s for s in signs]
        usual = np.clip(np.concatenate([usual, *peaks]), floor, ceiling)
        quantiles = np.sort(usual)[(_SHARES * len(usual)).astype(np.intp)]
        knots, tied = np.unique((quantiles - centre) / spread, return_inverse=True)
        scores = np.bincount(tied, _SCORES) / np.bincount(tied)
        if len(knots) > 1:
            below = _continued(-knots[::-1], -scores[::-1])
            above = _continued(knots, scores)
            knots = np.concatenate([-below[0][::-1], knots, above[0]])
            scores = np.concatenate([-below[1][::-1], scores, above[1]])
        return cls(centre, spread, floor, ceiling, lowest - wild, highest + wild, knots, scores)

    def of(self, values: Floats) -> Floats:
        """The values on both scales, along a new first axis."""
        return self.unbounded(np.minimum(np.maximum(values, self.floor), self.ceiling))

    def unbounded(self, values: Floats) -> Floats:
        both = np.empty((2, *values.shape))
        plain = np.divide(values - self.centre, self.spread, out=both[PLAIN])
        both[RANKED] = self.ranked(plain)
        return both

    def ranked(self, plain: Floats) -> Floats:
        return np.asarray(np.arcsinh(plain) + np.interp(plain, self.knots, self.scores))

    def of_one(self, value: float) -> tuple[float, float]:
        """As `of`, without the cost of arrays."""
        if not self.floor <= value <= self.ceiling:
            value = min(max(value, self.floor), self.ceiling)
        plain = (value - self.centre) / self.spread
        knots, scores = self.knots.data, self.scores.data
        above = bisect_right(knots, plain)
        score: float = scores[above - 1 if above else 0]
        if 0 < above < len(knots):
            left = knots[above - 1]
            score += (scores[above] - score) * (plain - left) / (knots[above] - left)
        return plain, math.asinh(plain) + score

    def reading(self, plain: Number) -> Number:
        return self.centre + self.spread * plain

    def tame_one(self, value: float, before: float) -> float:
        """A finished row's last reading, as `tame` leaves it."""
        if self.wild_below <= value <= self.wild_above:
            return value
        return before if self.wild_below <= before <= self.wild_above else value

    def tame(self, rows: Rows) -> Rows:
        """Replace each finished row that is wild, after one that is not, by that one.

        The first row of a real jump is lost too, but the others stay.
        """
        highest, lowest = rows.high.item(rows.high.argmax()), rows.low.item(rows.low.argmin())
        if highest <= self.wild_above and lowest >= self.wild_below:
            return rows
        wild = (rows.high > self.wild_above) | (rows.low < self.wild_below)
        lone = np.flatnonzero(wild[:-1] & ~np.append(wild[1], wild[:-2]))
        last, high, low = rows.last.copy(), rows.high.copy(), rows.low.copy()
        for column in (last, high, low):
            column[lone] = column[np.abs(lone - 1)]
        return Rows(rows.cells, last, high, low)


def _continued(knots: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Further knots and scores, which go on at the slope of the last ones and slowly flatten."""
    back = min(int(scores.searchsorted(scores[-1] - 0.7)), len(knots) - 2)
    unit = (knots[-1] - knots[back]) / (scores[-1] - scores[back])
    return knots[-1] + unit * _BEYOND, scores[-1] + np.arcsinh(_BEYOND)
