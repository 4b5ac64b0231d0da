"""Where the limits stand for a continuous path, given the values that readings have taken.

- Counts, and on and off: a path stands for the nearest level, so a limit moves in to halfway
  between the levels on its two sides.
- Never reached is evidence: ground beyond the record is harder to gain, so such a limit moves out.
- A bound that is often met and never passed, such as 100 %, holds: a limit beyond it is infinite.

All of this is about a series that goes on as before. A change meets the limit itself.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from monitord.compiled import Floats2, formula
from monitord.forecast.contract import Floats
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.rows import Rows, kind_toward, peak_variation


class ReachableLimits(NamedTuple):
    sides: Floats2
    """(side, 6), negated for a lower limit: the limit; the highest reading inside it; the lowest
    beyond it, if that recurs; the record; 1 if that is a bound; and its `peak_variation`."""
    resistance: float
    """How many times harder ground beyond the record is to gain."""

    @classmethod
    def fit(cls, rows: Rows, limits: Floats, signs: Floats, resistance: float) -> Self:
        sides = []
        for limit, sign in zip(limits * signs, signs, strict=True):
            values, peaks = sign * rows.last, rows.peaks(sign)
            inside = peaks.max(initial=-math.inf, where=peaks < limit)
            beyond = values.min(initial=math.inf, where=values >= limit)
            if np.count_nonzero(values == beyond) < 2 or inside == -math.inf:
                beyond = math.inf
            rounding = 1e-6 * (peaks - values).max()
            at_top = peaks >= peaks.max() - rounding
            visits = np.flatnonzero(at_top[1:] & ~at_top[:-1])
            # A rising staircase is at its top as often, but only of late.
            bounded = len(visits) >= priors.BOUND_VISITS and visits[0] < len(values) / 3
            record = peaks.max() + rounding
            sides.append([limit, inside, beyond, record, bounded, peak_variation(peaks)])
        return cls(np.array(sides), resistance)

    def open_limits(self) -> Floats:
        """Negated for a lower limit, and infinite beyond a bound."""
        limit, _, _, record, bounded, _ = self.sides.T
        return np.where((record < limit) & (bounded > 0), np.inf, limit)


@formula
def reachable(limits: ReachableLimits, side: int, sign: float, recent: Floats2) -> float:
    """One limit, negated if it is a lower one, once the `recent` readings have been seen too."""
    own, top = limits.sides[side], -math.inf
    limit, inside, beyond, record, bounded = own[0], own[1], own[2], own[3], own[4]
    for reading in recent[kind_toward(len(recent), sign)]:
        peak = sign * reading
        top, inside = max(top, peak), max(inside, peak) if peak < limit else inside
    if beyond < math.inf:
        limit = min(limit, (inside + beyond) / 2)
    elif max(top, record) < limit:
        gap, variation = limit - max(top, record), own[5] + max(top - record, 0.0)
        remoteness = min(gap / (priors.CEILING * variation), priors.MOST_CEILINGS)
        further = gap * (limits.resistance - 1) * (1 + remoteness**2)
        limit += math.inf if bounded and top <= record else further
    return float(limit)
