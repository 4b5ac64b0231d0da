"""Which stretches of the past and of the future a fit looks at, and what the rows show there."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from monitord.forecast.contract import Floats, Task
from monitord.forecast.stream.cycles import find_period
from monitord.forecast.stream.rows import DAY, WEEK, Indices, Number, Rows

_FEWEST_ROWS = 48
_LEADS = 12
_DECAY = 0.9


def covered(rows: Rows, pace: float) -> float:
    """How many cells the rows span, outages aside."""
    return float(np.minimum(np.diff(rows.cells), 8 * pace).sum())


def rows_lacking(rows: Rows, task: Task, width: float) -> int:
    """How many more rows an honest forecast takes: several horizons, to check forecasts on."""
    pace = rows.pace()
    wanted = max(4 * min(task.horizons), task.reach, 4 * task.reserve) / width
    return max(_FEWEST_ROWS - len(rows), math.ceil((wanted - covered(rows, pace)) / pace), 0)


@dataclass(frozen=True, slots=True)
class Layout:
    """All times are in cells."""

    pace: float
    leads: Floats
    """The ends of the blocks of a path. They lengthen with the time ahead."""
    asked: Indices
    """For each horizon, the lead that is nearest to it."""
    held: int
    """How many of the first leads lie within the reserve."""
    points: Floats
    """For each horizon, the lead at which the reading itself is forecast."""
    last: int
    """The lead at which paths are compared: the longest horizon's, if it is past the reserve."""
    block: int
    near: int
    """How many rows make a block of the past, and its nearest part."""
    memories: Floats
    """The time constants of the running means, in rows."""
    found: float
    """The period found in the data, or 0. The day and the week are allowed for in any case."""
    period: float
    """Of the cycle that phases refer to; 0 if there is none."""
    lags: Floats
    lag_weights: Floats
    """For each cycle, how much each of the `lags` counts."""

    @classmethod
    def fit(cls, rows: Rows, ranked: Floats, task: Task, width: float) -> Self:
        pace = round(rows.pace(), 2)  # so that a few gaps do not make a layout unlike all others
        length = covered(rows, pace)
        unit = max(round(pace), 1)
        day = DAY / width if task.wall_clock and 3 * pace <= DAY / width < length / 1.5 else 0.0
        found = find_period(rows.cells, ranked, pace) or 0.0
        periods = _periods(found, day, WEEK / width if task.wall_clock else 0.0, pace, length)

        # Paths go beyond the horizons, and through a whole cycle, for the residual life.
        horizons = np.maximum(np.ceil(np.array(task.horizons) / width - 1e-6), unit)
        reach = max(math.ceil(task.reach / width - 1e-6), unit)
        reserve = math.ceil(task.reserve / width - 1e-6)
        wanted = max(4 * reach, 16 * unit, found, day)
        span = max(min(wanted, length / 6), min(reach, length / 3), horizons.min(), reserve + unit)
        horizons = np.minimum(horizons, span // 1)
        leads = _leads(np.array([*horizons, min(reach, span // 1), reserve or unit]), span, unit)

        asked = leads.searchsorted(horizons)
        held = int(leads.searchsorted(reserve, side="right"))
        block = max(round(min(horizons.max(), length / 8) / pace), 8)
        nearest = min(max(round(horizons.min() / pace / 4), 2), block // 2)
        lags, lag_weights = _lags(periods, float(horizons.max()), rows.cells[-1] - rows.cells[0])
        return cls(
            pace=pace,
            leads=leads,
            asked=asked,
            points=np.minimum(np.floor(np.array(task.horizons) / width + 1e-6), horizons),
            found=found,
            held=held,
            last=max(int(asked.max()), held),
            block=block,
            near=nearest,
            memories=np.geomspace(2.5, 10 * block, 5),
            period=day if day and (found < 16 * pace or found > 0.9 * day) else found,
            lags=lags,
            lag_weights=lag_weights,
        )

    def closing(self, sides: int) -> Indices:
        """For each column of a path, the one at the next horizon, or else its side's last."""
        count = len(self.leads)
        ends = np.unique([*self.asked, count - 1])
        closing = ends[ends.searchsorted(np.arange(count))]
        closing[: self.held] = np.arange(self.held)
        return np.concatenate([side * count + closing for side in range(sides)])

    def phase(self, cell: Number) -> Number:
        """How far through `period` a cell is, in whole 256ths."""
        return cell * (256 / (self.period or math.inf)) // 1 % 256


def _periods(found: float, day: float, week: float, pace: float, length: float) -> list[float]:
    calendar = [day] if day else []
    if 3 * pace <= week < length / 1.3:
        calendar.append(week)
    if not found or any(abs(found / known - 1) < 0.03 for known in calendar):
        return calendar
    return [found, *calendar]


def _leads(fixed: Floats, span: float, unit: int) -> Floats:
    """The `fixed` leads, and others that fill the way to `span` in nearly equal ratios."""
    start = min(max(fixed.max() / 24, unit), fixed.min()) if fixed.min() > unit else unit
    filling = np.geomspace(start + 2 * unit, span + 2 * unit, _LEADS) - 2 * unit
    filling = np.maximum(np.floor(filling / unit + 1e-6), 1) * unit
    apart = np.abs(np.log(filling[:, None] / fixed)).min(axis=1) > 0.12
    return np.union1d(
        np.append(fixed, span // 1) if not apart[-1] and span // 1 > fixed.max() else fixed,
        filling[apart],
    )


def _lags(periods: list[float], reach: float, span: float) -> tuple[Floats, Floats]:
    """The last few turns of each cycle, and some that ended a whole horizon ago."""
    turns = [
        np.union1d(np.arange(1, 9), math.ceil(reach / period) + np.arange(3)) for period in periods
    ]
    each = [np.rint(period * turn) for period, turn in zip(periods, turns, strict=True)]
    lags = np.unique(np.concatenate([np.empty(0), *each]))
    weights = np.zeros((len(periods), len(lags)))
    for cycle, own in enumerate(each):
        weights[cycle, np.searchsorted(lags, own)] = _DECAY ** np.arange(len(own))
    return lags[lags <= span], np.ascontiguousarray(weights[:, lags <= span])
