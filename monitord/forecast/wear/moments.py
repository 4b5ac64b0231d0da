"""Moments of past lives: how each unit stood then, and what came after."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats
from monitord.forecast.wear.condition import Gauge
from monitord.forecast.wear.runs import Unit

STAGES = np.array([0.0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0])
"""The shares of the residual life at which the way to the limit is noted."""

_MOMENTS = 4000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, slots=True)
class Moments:
    """One row for each moment."""

    from_new: bool
    """Each shows all of its unit's past. Otherwise each hides a part, as if met in mid-life."""
    units: NDArray[np.intp]
    rows: NDArray[np.intp]
    """The row of its unit's trace."""
    weights: Floats
    features: Floats
    period: Floats
    residual: Floats
    """The residual life; its median, for a unit that has not failed."""
    drawn: Floats
    """The same, but one of the guesses for such a unit, so that their doubt is not lost."""
    guessed: NDArray[np.bool_]
    """Its unit has not failed."""
    left: Floats
    """The distance to the limit."""
    moves: Floats
    """How far the unit had moved toward the limit at each of `STAGES`."""

    @classmethod
    def of(cls, units: Sequence[Unit], gauge: Gauge, from_new: bool) -> Self:
        """Evenly spread over each life."""
        count = int(np.clip(_MOMENTS // len(units), 4, 40 if from_new else 80))
        parts = [
            cls._of_unit(number, unit, gauge, count, from_new) for number, unit in enumerate(units)
        ]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls)[1:])
        return cls(from_new, *map(np.concatenate, columns))

    @classmethod
    def _of_unit(cls, number: int, unit: Unit, gauge: Gauge, count: int, from_new: bool) -> Self:
        trace, times = unit.trace, unit.trace.times
        ages = trace.span * (np.arange(count) + (number * _GOLDEN) % 1) / count
        # The very first readings look like no others, and an even spread would miss them.
        ages[0] *= (number % 3 / 2) ** 3
        ends = np.minimum(np.searchsorted(times, times[0] + ages, "right"), len(times) - 1) - 1
        serial = number * count + np.arange(count)
        hidden = 0.0 if from_new else np.sqrt((serial * _GOLDEN) % 1)
        starts = np.minimum(np.searchsorted(times, times[0] + hidden * ages), ends)
        (starts, ends), repeats = np.unique([starts, ends], axis=1, return_counts=True)

        conditions = gauge.read(trace, starts, ends)
        residual = unit.end - times[ends]
        guesses = ((serial[: len(ends)] * 2**0.5) % 1 * len(unit.remaining)).astype(int)
        course_times, course = times, trace.values[:, 0]
        if not unit.failed:
            course_times = np.append(times, unit.end)
            course = np.append(course, conditions.limit[-1])
        later = np.interp(times[ends, None] + residual[:, None] * STAGES, course_times, course)
        # Weighing each unit alike would favour short lives at a given age, and weighing each hour
        # alike would favour long ones at a given share of life. The root keeps both errors small.
        weight = trace.span / unit.life * min(unit.life / gauge.life, 3.0) ** 0.5
        return cls(
            from_new,
            np.full(len(ends), number),
            ends,
            repeats * weight / count,
            conditions.features,
            conditions.period,
            residual,
            times[-1] - times[ends] + unit.remaining[guesses],
            np.full(len(ends), not unit.failed),
            conditions.sign * (conditions.limit - conditions.level),
            conditions.sign[:, None] * (later - conditions.level[:, None]),
        )
