"""Bounds for a random reserve, when only moments of the repair time are known.

An exponential reserve has closed forms. Otherwise, each bound is a linear programme over the
masses that a law puts on a grid of repair times. The grid holds the points at which the known
extreme laws sit, but elsewhere it leaves the bounds too narrow, by up to 0.1 % or so.
"""

import math
from functools import cached_property

import numpy as np

from monitord.forecast.contract import Floats
from monitord.reliability.bounds import UNDEFINED, Bounds, DownTime, Indicators, ratio
from monitord.reliability.moments import Moments
from monitord.reliability.reserve import Reserve, overruns

_FAR = 1e7
"""With no maximum, a repair this many times the other time scales stands for one without end."""


def chance_bounds(repair: Moments, reserve: Reserve) -> Bounds:
    """The chance that an outage becomes a failure, for a repair time that is not certain."""
    if _exponential(reserve):
        return _exponential_chance(repair, reserve.mean)
    laws = _Laws(repair, reserve)
    return _at_most_one(laws.bounds(laws.fails))


def random_reserve_indicators(
    up_time: float, repair: Moments, reserve: Reserve, down_time: DownTime
) -> Indicators:
    chance, cycle = chance_bounds(repair, reserve), up_time + repair.mean
    if chance.high == 0:
        return Indicators(chance, Bounds.exactly(math.inf), UNDEFINED, Bounds.exactly(1.0))
    if _exponential(reserve) and down_time == "overrun":
        # The covered time is the chance times the mean reserve, so all follows from the chance.
        low, high, mean = chance.low, chance.high, reserve.mean
        return Indicators(
            chance,
            mtbf=Bounds(up_time / high + mean, ratio(up_time, low) + mean),
            mttr=Bounds(repair.mean / high - mean, ratio(repair.mean, low) - mean),
            availability=Bounds((up_time + low * mean) / cycle, (up_time + high * mean) / cycle),
        )
    laws = _Laws(repair, reserve)
    lost = overruns(laws.lengths, reserve) if down_time == "overrun" else laws.lengths * laws.fails
    down = laws.bounds(lost)
    mtbf = laws.bounds(up_time + np.maximum(laws.lengths - lost, 0.0), per=laws.fails)
    mttr = laws.bounds(lost, per=laws.fails)
    if repair.longest == math.inf and (repair.variance is None or repair.mean <= reserve.fixed):
        # Ever longer, ever rarer repairs can be the only failures; no grid reaches that limit.
        chance = Bounds(0.0, chance.high)
        mtbf, mttr = Bounds(mtbf.low, math.inf), Bounds(mttr.low, math.inf)
    availability = Bounds(1 - min(down.high, repair.mean) / cycle, 1 - down.low / cycle)
    return Indicators(chance, mtbf, mttr, availability)


def _exponential(reserve: Reserve) -> bool:
    return reserve.law == "exponential" and reserve.task_gap is None


def _at_most_one(bounds: Bounds) -> Bounds:
    return Bounds(min(bounds.low, 1.0), min(bounds.high, 1.0))


def _exponential_chance(repair: Moments, reserve: float) -> Bounds:
    def fails(length: float) -> float:
        return -math.expm1(-length / reserve)

    s1, v, top = repair.mean, repair.variance, repair.longest
    if v is None:
        return Bounds(fails(top) * s1 / top, fails(s1))
    a, b, p = s1 - v / (top - s1), s1 + v / s1, v / (v + (top - s1) ** 2)
    return Bounds(fails(b) * s1 / b, (1 - p) * fails(a) + p * fails(top))


class _Laws:
    """Every law on a grid of repair times that has the given moments."""

    def __init__(self, repair: Moments, reserve: Reserve) -> None:
        self._repair, self._reserve = repair, reserve
        mean, variance = repair.mean, repair.variance or 0.0
        scale = max(mean + variance / mean, reserve.mean + (reserve.task_gap or 0.0))
        top = min(repair.longest, _FAR * scale)
        spread = math.sqrt(variance) or mean
        grid = (
            [0.0, mean, top, mean - variance / (top - mean), mean + variance / mean],
            mean + spread * np.sinh(np.linspace(-3, 3, 301)),
            np.linspace(0, min(top, 4 * scale), 301),
            np.geomspace(mean * 1e-3, top, 200),
            reserve.landmarks(),
        )
        self.lengths: Floats = np.unique(np.clip(np.concatenate(grid), 0.0, top))
        scores = (self.lengths - mean) / spread
        # Each row has a mean of zero under every admissible law.
        self._rows = np.array([scores] if repair.variance is None else [scores, scores**2 - 1])

    @cached_property
    def fails(self) -> Floats:
        return self._reserve.outlasted(self.lengths)

    def bounds(self, above: Floats, per: Floats | None = None) -> Bounds:
        """Of the mean of `above`, or of its ratio to the mean of `per`; neither is negative."""
        below = np.ones_like(above) if per is None else per
        return Bounds(self._extreme(above, below, 1), self._extreme(above, below, -1))

    def _extreme(self, above: Floats, below: Floats, sign: int) -> float:
        from scipy.optimize import linprog  # slow to import, and seldom needed

        # Scaling the masses so that the denominator is 1 makes the ratio linear (Charnes-Cooper).
        sizes = 1 + np.abs(self._rows).max(axis=0)
        cost, total = above / sizes, below / sizes
        if not cost.any():
            return 0.0
        found = linprog(
            sign * cost / cost.max(),
            A_eq=np.vstack([total / total.max(), self._rows / sizes]),
            b_eq=[1.0] + [0.0] * len(self._rows),
            options={"presolve": False, "dual_feasibility_tolerance": 1e-10},
        )
        if found.x is None or not found.success:
            return 0.0 if sign > 0 else math.inf  # unbounded, or too extreme to tell
        return max(0.0, float(cost @ found.x / (total @ found.x)))
