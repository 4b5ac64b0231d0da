"""From simulated paths to probabilities."""

import math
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
    margins = np.ascontiguousarray(margins)
    block = (margins >= 0).argmax(axis=1)
    places = np.arange(0, margins.size, margins.shape[1]) + block
    after = margins.take(places)
    failing = (after >= 0).nonzero()[0]
    block, after = block[failing], after[failing]
    before = np.where(block, margins.take(places[failing] - 1), starts[failing])
    left = np.minimum(after / (after - before + 1e-30), 0.999)
    exits = np.full(len(margins), np.inf)
    exits[failing] = times[1:][block] - left * (times[1:] - times[:-1])[block]
    return exits


def survival(exits: Floats, marks: Floats) -> tuple[Floats, Floats]:
    """Times, and the share of paths still inside at each.

    The times are the `marks`, and enough of the exits to interpolate between.
    """
    ordered = np.sort(exits)
    some = ordered[:: max(len(ordered) // 50, 1)]
    just_before = float(ordered[0]) * (1 - 1e-6)  # for paths that all leave together
    times = np.array(sorted({*marks.tolist(), just_before, *some.tolist()} - {math.inf}))
    # A reading that comes exactly at a horizon is within it, whatever the rounding.
    return times, 1 - ordered.searchsorted(times * (1 + 1e-9), side="right") / len(ordered)


def residual_life(curve: Curve) -> ResidualLife:
    """Read off the curve, so that life and probability agree. Beyond its end, nothing is told."""
    times, alive = curve.times, curve.survival
    figures: list[float | None] = []
    for share in (0.95, 0.5, 0.05):
        after = int((alive <= share).argmax())
        if alive[after] > share:
            figures.append(None)
        elif after == 0:
            figures.append(0.0)
        else:
            left = (share - alive[after]) / (alive[after - 1] - alive[after])
            figures.append(float(times[after] - left * (times[after] - times[after - 1])))
    mean = float((alive[1:] + alive[:-1]) @ (times[1:] - times[:-1])) / 2
    return ResidualLife(mean if alive[-1] <= 0.01 else None, *figures)
