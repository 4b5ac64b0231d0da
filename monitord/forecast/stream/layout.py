"""Which stretches of the past and of the future a fit looks at, and what the rows show there."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats, Task
from monitord.forecast.stream.cycles import find_period
from monitord.forecast.stream.rows import DAY, WEEK, Indices, Rows

_FEWEST_ROWS = 48
_LEADS = 12
_BLOCKS_BACK = 12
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
    backs: Indices
    """How many rows back each block of the past begins, the farthest first."""
    memories: Floats
    """The time constants of the running means, in rows."""
    period: float
    """Of the clearest cycle; 0 if there is none."""
    lags: Floats
    lag_weights: Floats
    """For each cycle, how much each of the `lags` counts."""

    @classmethod
    def fit(cls, rows: Rows, ranked: Floats, task: Task, width: float) -> Self:
        pace = rows.pace()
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

        block = max(round(min(horizons.max(), length / 8) / pace), 8)
        nearest = min(max(round(horizons.min() / pace / 4), 2), block // 2)
        lags, lag_weights = _lags(periods, float(horizons.max()))
        return cls(
            pace=pace,
            leads=leads,
            asked=np.searchsorted(leads, horizons),
            held=int(np.searchsorted(leads, reserve, side="right")),
            backs=np.append(block * np.arange(_BLOCKS_BACK, 0, -1), nearest),
            memories=np.geomspace(2.5, 10 * block, 5),
            period=found or day,
            lags=lags,
            lag_weights=lag_weights,
        )

    def behind(self, rows: Rows, origins: Indices) -> Floats:
        """The highest and the lowest reading in each block of the past: (origin, 2, block)."""
        stops = origins[:, None] + 1
        edges = np.concatenate([np.maximum(stops - self.backs, 0), stops], axis=1)
        return _extremes(rows, edges)

    def ahead(self, rows: Rows, origins: Indices, ends: Floats) -> tuple[Floats, Indices]:
        """The extremes between successive `ends`, (origin, 2, block), and each block's last row.

        The first block is the one that ends at the origin.
        """
        stops = rows.cells.searchsorted(rows.cells[origins, None] + ends, side="right")
        latest = origins[:, None] + 1
        edges = np.concatenate([np.maximum(latest - self.backs[-2], 0), latest, stops], axis=1)
        return _extremes(rows, edges), edges[:, 1:] - 1

    def cycles_ago(self, rows: Rows, origins: Indices) -> tuple[Indices, NDArray[np.bool_]]:
        """The row at each lag before each origin, and whether there is one."""
        wanted = rows.cells[origins, None] - self.lags
        found = np.maximum(rows.cells.searchsorted(wanted, side="right") - 1, 0)
        early = wanted - rows.cells[found]
        return found, (early >= 0) & (early <= self.pace + self.lags / 500)


def _extremes(rows: Rows, edges: Indices) -> Floats:
    """Between each row of edges. A block without readings takes the last one before it."""
    count = len(rows)
    flat = np.minimum(edges, count - 1).ravel()
    found = np.empty((len(edges), 2, edges.shape[1] - 1))
    found[:, 0] = np.maximum.reduceat(rows.high, flat).reshape(edges.shape)[:, :-1]
    found[:, 1] = np.minimum.reduceat(rows.low, flat).reshape(edges.shape)[:, :-1]
    starts, stops = edges[:, :-1], edges[:, 1:]
    to_the_end = stops == count  # reduceat cannot name the place after the last row
    np.maximum(found[:, 0], rows.high[-1], out=found[:, 0], where=to_the_end)
    np.minimum(found[:, 1], rows.low[-1], out=found[:, 1], where=to_the_end)
    held = rows.last[np.maximum(stops - 1, 0)]
    np.copyto(found, held[:, None], where=(starts == stops)[:, None])
    return found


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
    return np.union1d(fixed, filling[apart])


def _lags(periods: list[float], reach: float) -> tuple[Floats, Floats]:
    """The last few turns of each cycle, and some that ended a whole horizon ago."""
    turns = [
        np.union1d(np.arange(1, 9), math.ceil(reach / period) + np.arange(3)) for period in periods
    ]
    each = [np.rint(period * turn) for period, turn in zip(periods, turns, strict=True)]
    lags = np.unique(np.concatenate([np.empty(0), *each]))
    weights = np.zeros((len(periods), len(lags)))
    for cycle, own in enumerate(each):
        weights[cycle, np.searchsorted(lags, own)] = _DECAY ** np.arange(len(own))
    return lags, weights
