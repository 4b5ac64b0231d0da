"""From simulated paths to probabilities."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from operator import neg
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Curve, Floats, ResidualLife

_Z = 1.959963984540054  # two-sided 95 %


def sampling_interval(share: float, samples: float) -> tuple[float, float]:
    """Wilson's 95 % interval, which keeps its width when no path, or every path, fails."""
    weight = _Z * _Z / samples
    centre = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight * weight / 4) / (1 + weight)
    return max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half))


def first_exits(margins: NDArray[np.floating[Any]], starts: Floats, times: Floats) -> Floats:
    """When each path (a row) first reaches a limit, or infinity if it never does.

    A margin is how far beyond the limit a path goes between two successive `times`, so it is
    negative inside. `starts` are the margins at the first time. The moment of crossing is
    interpolated.
    """
    exits, blocks = np.full(len(margins), np.inf), margins.shape[1]
    margins = np.ascontiguousarray(margins)
    beyond = margins >= 0
    block = beyond.argmax(axis=1)
    places = np.arange(0, margins.size, blocks) + block
    failing = beyond.take(places).nonzero()[0]
    block, places = block.take(failing), places.take(failing)
    after = margins.take(places)
    before = np.where(block, margins.take(places - 1), starts.take(failing))
    left = np.minimum(after / (after - before + 1e-30), 0.999)
    ends = times[1:].take(block)
    exits[failing] = ends - left * (ends - times.take(block))
    return exits


def survival(exits: Floats, count: int, marks: Sequence[float]) -> tuple[Floats, Floats]:
    """Times, and the share of `count` paths still inside at each. Those not given never leave.

    The times are the `marks`, and enough of the exits to interpolate between.
    """
    ordered = exits[exits < np.inf]
    ordered.sort()
    some = ordered[:: max(count // 50, 1)].tolist()
    just_before = [first * (1 - 1e-6) for first in some[:1]]  # for paths that all leave together
    times = np.array(sorted({*marks, *just_before, *some}))
    # A reading that comes exactly at a horizon is within it, whatever the rounding.
    return times, 1 - ordered.searchsorted(times * (1 + 1e-9), "right") / count


def residual_life(curve: Curve) -> ResidualLife:
    """Read off the curve, so that life and probability agree. Beyond its end, nothing is told."""
    times, alive = curve.times.data, curve.survival.data
    figures: list[float | None] = []
    for share in (0.95, 0.5, 0.05):
        after = bisect_left(alive, -share, key=neg)
        if after == len(alive):
            figures.append(None)
        elif after == 0:
            figures.append(0.0)
        else:
            left = (share - alive[after]) / (alive[after - 1] - alive[after])
            figures.append(times[after] - left * (times[after] - times[after - 1]))
    if alive[-1] > 0.01:
        return ResidualLife(None, *figures)
    twice = (curve.survival[1:] + curve.survival[:-1]).dot(curve.times[1:] - curve.times[:-1])
    return ResidualLife(float(twice) / 2, *figures)
