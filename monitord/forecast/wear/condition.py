"""A unit's condition at one of its readings, as the numbers that the fleet is compared by."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats, Task
from monitord.forecast.wear.runs import Unit
from monitord.forecast.wear.track import Trace

_WINDOWS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0])
"""Lines are fitted to these latest shares of the record."""
_FEWEST = np.array([1, 2, 3, 4, 5])
"""However sparse the readings, each window reaches this many rows back."""


@dataclass(frozen=True, slots=True)
class Conditions:
    """One row for each moment."""

    features: Floats
    """The first is the logarithm of the time seen. The others stay as they are if time is scaled."""
    period: Floats
    """The time in which residual life is measured."""
    level: Floats
    limit: Floats
    """The limit that the unit is heading for."""
    sign: Floats


@dataclass(frozen=True, slots=True)
class Gauge:
    """The scales of a fleet."""

    lower: float
    upper: float
    life: float
    travel: float
    """The typical distance from new to the limit."""
    scatter: float
    """The typical measurement noise."""
    wall_clock: bool

    @classmethod
    def of(cls, task: Task, units: Sequence[Unit]) -> Self:
        """Of two limits, it keeps only one if every unit was heading for that one."""
        courses = [unit.trace.values[:, 0] for unit in units]
        rising = [
            task.upper - course[-1] < course[-1] - task.lower
            if unit.failed or np.isinf(task.upper - task.lower)
            else course[-1] > course[0]
            for unit, course in zip(units, courses, strict=True)
        ]
        limits = np.where(rising, task.upper, task.lower)
        travels = np.abs(limits - [course[: 1 + len(course) // 20].mean() for course in courses])
        # The median second difference of pure noise is 1.65 times its deviation.
        bends = [np.median(np.abs(np.diff(c, 2))) / 1.65 for c in courses if len(c) > 2]
        return cls(
            -np.inf if all(rising) else task.lower,
            task.upper if any(rising) else np.inf,
            float(np.median([unit.life for unit in units])),
            float(np.median(travels)) or 1.0,
            float(np.median(bends or [0.0])),
            task.wall_clock,
        )

    def latest(self, trace: Trace) -> Conditions:
        return self.read(trace, np.array([0]), np.array([len(trace) - 1]))

    def read(self, trace: Trace, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> Conditions:
        """The condition at each row of `ends`, for one who has seen the rows from `starts` on."""
        times, values = trace.times, trace.values
        now = times[ends]
        span = now - times[starts]
        ago = now[:, None] - times
        rows = np.arange(len(times))
        seen = trace.counts * ((rows >= starts[:, None]) & (ago >= 0))
        period = span + 0.05 * self.life
        ago /= period[:, None]

        back = now[:, None] - times[np.maximum(ends[:, None] - _FEWEST, starts[:, None])]
        widths = np.maximum(1.1 * _WINDOWS * span[:, None], 1.1 * back) / period[:, None] + 1e-12
        weights = np.maximum(1 - (ago[:, None, :] / widths[:, :, None]) ** 2, 0.0) * seen[:, None]
        weights /= weights.sum(axis=2, keepdims=True)
        middle = weights @ ago[:, :, None]
        lever = middle - ago[:, None, :]
        weights_lever = weights * lever
        origin = values[0]
        values = values - origin
        slopes = weights_lever @ values / ((weights_lever * lever).sum(axis=2)[..., None] + 1e-24)
        levels = weights @ values + slopes * middle + origin

        early = seen * np.maximum(1 - (times - times[starts, None]) / (0.2 * self.life), 0.0)
        first = early @ values / early.sum(axis=1, keepdims=True) + origin

        level = levels[:, 0, 0]
        if np.isinf(self.lower) or np.isinf(self.upper):
            sign = np.full(len(ends), 1.0 if np.isinf(self.lower) else -1.0)
        else:
            sign = np.where(level >= first[:, 0], 1.0, -1.0)
        limit = np.where(sign > 0, self.upper, self.lower)
        toward = (sign / self.travel)[:, None]
        left = toward * (limit[:, None] - levels[:, ::2, 0])
        rates = toward * slopes[:, :, 0]
        worn = toward * (level - first[:, 0])[:, None]
        floor = 0.02 + 1 * self.scatter / self.travel
        rf = 0.02 + 1 * self.scatter / self.travel
        columns = [
            np.log(period)[:, None],
            np.arcsinh(left / floor),
            np.arcsinh(rates / rf),
            np.arcsinh(worn / rf),
            left[:, :1],
        ]
        columns.append(toward * (limit - first[:, 0])[:, None])
        if not self.wall_clock:
            columns.append(np.log1p(np.maximum(times[starts], 0.0) / period)[:, None])
        if not (np.isinf(self.lower) or np.isinf(self.upper)):
            columns.append(sign[:, None])
        columns += [levels[:, 2, 1:] - first[:, 1:], slopes[:, 3, 1:]]
        return Conditions(np.hstack(columns), period, level, limit, sign)
