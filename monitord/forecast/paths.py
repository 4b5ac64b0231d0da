"""What is read off a survival curve."""

import math
from bisect import bisect_left
from functools import lru_cache
from operator import neg

from monitord.forecast.contract import Curve, ResidualLife

_Z = 1.959963984540054  # two-sided 95 %


@lru_cache(maxsize=4096)  # a share of paths takes few values
def sampling_interval(share: float, samples: float) -> tuple[float, float]:
    """Wilson's 95 % interval, which keeps its width when no path, or every path, fails."""
    weight = _Z * _Z / samples
    centre = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight * weight / 4) / (1 + weight)
    return max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half))


def survival_at(curve: Curve, time: float) -> float:
    """At one of the curve's own times, give or take rounding."""
    return curve.survival.item(bisect_left(curve.times.data, time * (1 - 1e-12)))


def residual_life(curve: Curve) -> ResidualLife:
    """Read off the curve, so that life and probability agree. Beyond its end, nothing is told."""
    times, alive = curve.times.data, curve.survival.data
    figures: list[float | None] = [None, None, None]
    for place, share in enumerate((0.95, 0.5, 0.05)):
        if alive[-1] > share:
            break
        if after := bisect_left(alive, -share, key=neg):
            left = (share - alive[after]) / (alive[after - 1] - alive[after])
            figures[place] = times[after] - left * (times[after] - times[after - 1])
        else:
            figures[place] = 0.0
    if alive[-1] > 0.01:
        return ResidualLife(None, *figures)
    twice = (curve.survival[1:] + curve.survival[:-1]).dot(curve.times[1:] - curve.times[:-1])
    return ResidualLife(float(twice) / 2, *figures)
