"""Sharp bounds for a constant reserve, when only moments of the repair time are known.

Each bound is an infimum or supremum over every law with those moments.
"""

import math
from dataclasses import dataclass

from monitord.reliability.bounds import UNDEFINED, Bounds, DownTime, Indicators, ratio


@dataclass(frozen=True, slots=True)
class Moments:
    mean: float
    variance: float | None = None
    longest: float = math.inf

    def __post_init__(self) -> None:
        if not 0 < self.mean <= self.longest:
            raise ValueError("expected a mean above zero, and no longer than the maximum")
        if self.variance is not None and not 0 <= self.variance <= self.widest * (1 + 1e-8):
            raise ValueError("no law has this mean, variance and maximum")

    @property
    def widest(self) -> float:
        """The greatest variance that the mean and the maximum allow."""
        return self.mean * (self.longest - self.mean)

    @property
    def certain(self) -> bool:
        """Every repair takes the mean."""
        return self.variance == 0 or self.longest == self.mean


@dataclass(frozen=True, slots=True)
class RepairBounds:
    """Of a repair time B against a reserve T."""

    chance: Bounds
    """P(B > T)"""
    covered: Bounds
    """E min(B, T)"""
    harmless: Bounds
    """E[B; B <= T]"""
    covered_per_failure: Bounds
    """E min(B, T) / P(B > T)"""
    failing_repair: Bounds
    """E[B | B > T]"""


def repair_bounds(repair: Moments, reserve: float) -> RepairBounds:
    """For a reserve above zero."""
    mean, exactly = repair.mean, Bounds.exactly
    if reserve >= (mean if repair.certain else repair.longest):
        return RepairBounds(exactly(0), exactly(mean), exactly(mean), exactly(math.inf), UNDEFINED)
    if repair.certain:
        return RepairBounds(
            exactly(1), exactly(reserve), exactly(0), exactly(reserve), exactly(mean)
        )
    if repair.variance is None:
        return _from_mean(mean, repair.longest, reserve)
    if repair.variance >= repair.widest * (1 - 1e-12):
        return _all_or_nothing(mean, repair.longest, reserve)
    return _from_variance(mean, repair.variance, repair.longest, reserve)


def moment_indicators(
    up_time: float, repair: Moments, reserve: float, down_time: DownTime
) -> Indicators:
    bounds = repair_bounds(repair, reserve)
    chance, per_failure, failing = bounds.chance, bounds.covered_per_failure, bounds.failing_repair
    # The conventions differ in whether the reserve that a failure used up is up or down time.
    up, down = (reserve, 0.0) if down_time == "overrun" else (0.0, reserve)
    useful = bounds.covered if down_time == "overrun" else bounds.harmless
    cycle = up_time + repair.mean
    return Indicators(
        failure_chance=chance,
        # One law is extreme for both terms, so the sum is sharp too.
        mtbf=Bounds(
            ratio(up_time, chance.high) + per_failure.low - down,
            ratio(up_time, chance.low) + per_failure.high - down,
        ),
        mttr=Bounds(failing.low - up, failing.high - up),
        availability=Bounds((up_time + useful.low) / cycle, (up_time + useful.high) / cycle),
    )


def _from_mean(s1: float, top: float, t: float) -> RepairBounds:
    chance = Bounds(max(0.0, (s1 - t) / (top - t)), min(1.0, s1 / t))
    return _completed(t, chance, Bounds(s1 * t / top, min(s1, t)), 0.0, t, Bounds(max(s1, t), top))


def _all_or_nothing(s1: float, top: float, t: float) -> RepairBounds:
    """At the greatest variance one law is left: a repair takes no time, or the maximum."""
    chance = s1 / top
    exactly = Bounds.exactly
    return RepairBounds(exactly(chance), exactly(chance * t), exactly(0), exactly(t), exactly(top))


def _from_variance(s1: float, v: float, top: float, t: float) -> RepairBounds:
    s2 = v + s1 * s1
    a, b = s1 - v / (top - s1), s2 / s1
    d = v + (t - s1) ** 2
    if t <= b / 2:
        least = t * s1 * s1 / s2
    elif t <= (top + a) / 2:
        least = (2 * s1 * t - v / 2) / (s1 + t + math.sqrt(d))  # (s1 + t - sqrt(d))/2, stably
    else:
        least = s1 - (top - t) * v / (v + (top - s1) ** 2)

    if t < a:
        chance = Bounds((s1 - t) ** 2 / d, 1.0)
        return _completed(t, chance, Bounds(least, t), 0.0, t, Bounds(s1, s1 + v / (s1 - t)))
    if t < b:
        e = max(0.0, s2 - s1 * t) / top
        chance = Bounds(e / (top - t), min(1.0, (s1 - e) / t))
        return _completed(t, chance, Bounds(least, s1 - e), 0.0, t, Bounds(s1 / chance.high, top))
    harmless = max(0.0, s1 - t * v / d)
    return _completed(
        t, Bounds(0.0, v / d), Bounds(least, s1), harmless, harmless * d / v + t, Bounds(t, top)
    )


def _completed(
    reserve: float,
    chance: Bounds,
    covered: Bounds,
    least_harmless: float,
    least_per_failure: float,
    failing_repair: Bounds,
) -> RepairBounds:
    return RepairBounds(
        chance,
        covered,
        Bounds(least_harmless, covered.high - reserve * chance.low),
        Bounds(least_per_failure, ratio(covered.high, chance.low)),
        failing_repair,
    )
