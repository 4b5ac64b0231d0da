"""The two scales on which a series is expanded.

The plain scale is the reading, standardised. The ranked scale spreads the readings out where
they are dense and draws rare ones in, which suits bursts, floors and ceilings. Both rise with the
reading, so a path crosses a limit on either just when its readings do.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from monitord.compiled import Floats1, Floats2, Floats3, formula, kernel, vectorised
from monitord.forecast.contract import Floats
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.rows import Rows, inner_range, median

PLAIN, RANKED = 0, 1
_SHARES = np.linspace(0.02, 0.98, 25)
_SCORES = ndtri(_SHARES)
_BEYOND = np.array([0.5, 1, 2, 4, 8, 16, 64, 1024, 1e30])


class Scales(NamedTuple):
    centre: float
    spread: float
    floor: float
    ceiling: float
    """Readings are held between `floor` and `ceiling`, which lie well beyond the limits."""
    ranked_share: float
    """Of the paths that go on as before."""
    knots: Floats2
    """(2, knot): quantiles on the plain scale, and their normal scores plus their arsinh. With
    none, there is only the plain scale: ranks tell nothing of a limit that is far beyond them."""

    @classmethod
    def fit(cls, rows: Rows, limits: Floats, signs: Floats, horizon: float) -> Self:
        """The `horizon` is in rows."""
        centre = median(rows.last)
        lowest, highest = inner_range(rows.low, 2)[0], inner_range(rows.high, 2)[1]
        to_limit = float(np.abs(limits - centre).max())
        extent = highest - lowest or to_limit or 1.0
        lowish, highish = inner_range(rows.last, max(len(rows) // 50, 2))
        room = 3 * max(highish - lowish, min(to_limit, 1e6 * extent)) or extent
        floor, ceiling = lowish - room, highish + room
        usual = np.clip(rows.last, max(lowest, floor), min(highest, ceiling))
        spread = max(float(np.abs(usual - centre).mean()) or extent * 1e-4, room * 1e-8)

        tops = np.array([rows.peaks(sign).max() for sign in signs])
        heights, gaps = tops - centre * signs, limits * signs - tops
        # Bursts away from a floor would, on the plain scale, be spread through the floor too.
        lopsided = (heights < priors.LOPSIDED * spread) & (gaps > 0) & (gaps < 20 * spread)
        share = 1.0 if lopsided.any() else priors.RANKED_SHARE
        if share < 1 and (gaps > priors.RANKED_REACH * heights).all():
            return cls(centre, spread, floor, ceiling, 0.0, np.empty((2, 0)))

        # Limits are met by peaks, so those are ranked along with the readings.
        size = min(max(round(horizon), 1), len(rows) // 8)
        peaks = [maximum_filter1d(rows.peaks(sign), size) * sign for sign in signs]
        usual = np.clip(np.concatenate([usual, *peaks]), floor, ceiling)
        quantiles = np.sort(usual)[(_SHARES * len(usual)).astype(np.intp)]
        places, tied = np.unique((quantiles - centre) / spread, return_inverse=True)
        knots = np.stack([places, np.bincount(tied, _SCORES) / np.bincount(tied)])
        knots = np.hstack([-_continued(-knots[:, ::-1])[:, ::-1], knots, _continued(knots)])
        knots[1] += np.arcsinh(knots[0])  # so that a gap between quantiles counts for something
        return cls(centre, spread, floor, ceiling, share, knots)

    def of(self, values: Floats) -> Floats:
        """One row of values on each scale, along a new first axis."""
        return scaled(self, values[None])[:, 0]


UNSCALED = Scales(0.0, 1.0, -np.inf, np.inf, 0.0, np.empty((2, 0)))


@formula
def plain(scales: Scales, value: float) -> float:
    return (min(max(value, scales.floor), scales.ceiling) - scales.centre) / scales.spread


@vectorised
def to_plain(scales: Scales, values: Floats1, levels: Floats1) -> None:
    for row in range(min(len(values), len(levels))):
        levels[row] = plain(scales, values[row])


@vectorised
def rank(scales: Scales, levels: Floats1, ranks: Floats1) -> None:
    """Add to `ranks` the plain `levels`, interpolated between the knots: a sum of ramps from 0."""
    lowest = highest = 0.0
    for row in range(len(levels)):
        lowest = levels[row] if levels[row] < lowest else lowest
        highest = levels[row] if levels[row] > highest else highest
    for knot in range(scales.knots.shape[1] - 1):
        start, end = scales.knots[0, knot], scales.knots[0, knot + 1]
        if end <= lowest or start >= highest:
            continue
        slope = (scales.knots[1, knot + 1] - scales.knots[1, knot]) / (end - start)
        at_zero = min(max(0.0, start), end)
        for row in range(min(len(levels), len(ranks))):
            held = levels[row] if levels[row] > start else start
            ranks[row] += slope * ((held if held < end else end) - at_zero)


@kernel
def scaled(scales: Scales, readings: Floats2) -> Floats3:
    """(scale, kind of reading, row)"""
    kinds, count = readings.shape
    found = np.zeros((2 if scales.knots.size else 1, kinds, count))
    for kind in range(kinds):
        to_plain(scales, np.ascontiguousarray(readings[kind]), found[PLAIN, kind])
        rank(scales, found[PLAIN, kind], found[-1, kind])
    return found


def _continued(knots: Floats) -> Floats:
    """Further knots, which go on at the slope of the last ones and slowly flatten."""
    places, scores = knots
    back = min(int(scores.searchsorted(scores[-1] - 0.7)), len(places) - 2)
    unit = (places[-1] - places[back]) / (scores[-1] - scores[back]) if len(places) > 1 else 1.0
    return np.stack([places[-1] + unit * _BEYOND, scores[-1] + np.arcsinh(_BEYOND)])
