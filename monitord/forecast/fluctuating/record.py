"""The kept rows, made ready for a fit.

The readings are cleaned and scaled. Their course, which is the cycles and any clear drift, is
known in advance, and is taken out. What is left is watched for a change, and cut into windows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from monitord.compiled import Flags1
from monitord.forecast.contract import Floats, Task
from monitord.forecast.fluctuating import features, priors
from monitord.forecast.fluctuating.changes import Change, ChangeDetector, onsets_for
from monitord.forecast.fluctuating.cleaning import ChangePoints, wild_move, without_spikes
from monitord.forecast.fluctuating.cycles import Cycles, candidate_periods, phase_of
from monitord.forecast.fluctuating.drivers import DriverModel, explained
from monitord.forecast.fluctuating.features import PENDING
from monitord.forecast.fluctuating.local_clock import LocalClock, local_cells
from monitord.forecast.fluctuating.regression import Windows
from monitord.forecast.fluctuating.rows import Grid, Indices, Rows, evenly, kind_toward, median
from monitord.forecast.fluctuating.scales import PLAIN, Scales, scaled
from monitord.forecast.fluctuating.tail import clearest_drift
from monitord.forecast.fluctuating.window_spec import WindowSpec, limits_of


class Driven(NamedTuple):
    """What the drivers explain; and the cycles and the changes in what they leave."""

    drivers: DriverModel
    cycles: Cycles
    detector: ChangeDetector


class Record:
    def __init__(self, rows: Rows, task: Task, grid: Grid) -> None:
        self._reserve, self.wild = task.reserve / grid.width, wild_move(rows)
        rows = without_spikes(rows, self.wild)
        self.change_points = ChangePoints.find(rows)
        self.rows = rows = self.change_points.undone(rows)
        self._pace, self._local = rows.pace(), local_cells(LocalClock.of(task, grid), rows.cells)
        self._horizon = task.reach / grid.width / self._pace
        shortest = min(task.horizons) / grid.width / self._pace
        self._limits = limits_of(task)
        self.scales = Scales.fit(rows, *self._limits, shortest)
        lasts = self.scales.of(rows.last)
        self._periods = candidate_periods(rows, lasts[-1], task, grid.width)
        self.cycles, self._course = self._cycles_in(lasts)

        # A change that is under way must not pass for a habit. So it is looked for with what was
        # known before it could have begun, and if it is there, the rest is learned without it.
        doubtful = min(round(priors.OLDEST_ONSET * self._horizon), len(rows) // 4)
        change = self._watch(lasts[PLAIN], len(rows) - doubtful)
        if change.probability > priors.CREDIBLE:
            shapes = self.detector.hypotheses.at(np.arange(1.0 - len(rows), 1))
            under_way = (change.weights * change.sizes) @ shapes
            self.rows = rows.reading(rows.readings - under_way * self.scales.spread)
        else:
            self._watch(lasts[PLAIN], len(rows))
        self._course[PLAIN] += self.trend.drift * rows.cells

        self.spec = WindowSpec.fit(rows, task, grid.width, self.cycles.main[0])
        self._readings = scaled(self.scales, self.rows.readings)
        self.levels = self._readings - self._course[:, None]
        """(scale, kind of reading, row): the readings, measured from the course."""
        self.loudest = np.abs(np.diff(self.levels[:, 0])).max(axis=1)
        self.peak_cycles, self._usual_peaks = self._cycles_in(self._peaks())

    def windows(self, spec: WindowSpec) -> Windows:
        """`spec` is the record's own, or that with other points."""
        cells, readings, course = self.rows.cells, self._readings, self._course
        origins, reach = _origins(cells, spec), spec.main_rows
        lasting = scaled(self.scales, self.lasting().readings) if spec.held else readings
        columns = features.columns(spec, cells, origins, readings, lasting)
        columns -= features.columns(spec, cells, origins, course[:, None], course[:, None])
        peaks = self._usual_peaks[:, np.maximum(origins[:, None] - [0, reach], 0)]
        terms = features.terms(
            spec.block, spec.near, *features.memories(spec.block), self.scales,
            self.rows.readings, course, self.loudest, peaks, origins,
        )  # fmt: skip
        terms[:, :, PENDING] = self._pending[origins]
        covered = origins[-1] - origins[0] + 1
        return Windows(
            spec,
            terms,
            columns,
            ages=origins[-1] - origins,
            phases=phase_of(*(self.peak_cycles or self.cycles).main, cells, self._local)[origins],
            overlap=math.ceil(reach * len(origins) / covered),
            independent=covered / max(reach, spec.block / 2) + 1,
        )

    def lasting(self) -> Rows:
        """Rows whose extremes are those that the readings kept up through the whole reserve."""
        rows, reserve = self.rows, self._reserve
        if not reserve:
            return rows
        size = min(max(math.ceil(reserve / self._pace - 0.05), 1), len(rows))
        before, trailing = rows.last[np.maximum(np.arange(len(rows)) - size, 0)], (size - 1) // 2
        high = np.minimum(minimum_filter1d(rows.low, size, origin=trailing, mode="nearest"), before)
        low = np.maximum(maximum_filter1d(rows.high, size, origin=trailing, mode="nearest"), before)
        unsure = max(1 - math.sqrt(reserve), 0)  # a row cannot tell how long its extremes lasted
        high, low = high + unsure * (rows.high - rows.last), low - unsure * (rows.last - rows.low)
        return rows.reading(np.stack([rows.last, high, low]))

    def _cycles_in(self, signals: Floats) -> tuple[Cycles, Floats]:
        return Cycles.fit(signals, self.rows.cells, self._local, self._periods, self._pace)

    def _watch(self, plain: Floats, count: int) -> Change:
        """Fit the drift, the drivers and the detectors on the first rows, and weigh at the last."""
        rows, past, onsets = self.rows, slice(count), onsets_for(len(self.rows), self._horizon)
        turn = self._periods[0, 0] / self._pace if self._periods.size else 0
        unseasonal = plain - self._course[PLAIN]
        self.trend = clearest_drift(
            rows.cells[past], unseasonal[past], max(turn, 2 * self._horizon)
        )
        level, residuals = (each - self.trend.drift * rows.cells for each in (plain, unseasonal))
        healthy = self._healthy(plain[past], residuals[past])
        usual = level[past][healthy]
        self.detector = ChangeDetector.fit(residuals[past][healthy], usual, onsets, self._horizon)
        self.driven, self._pending = None, np.zeros(len(rows))
        if drivers := DriverModel.fit(rows.drivers[:, past], level[past]):
            left, self._pending, known = explained(drivers, rows.drivers, level)
            cycles, course = self._cycles_in(left[None])
            usable = known[past] & healthy
            unseasonal = (left - course[0])[past][usable if usable.any() else known[past]]
            own = ChangeDetector.fit(unseasonal, usual, onsets, self._horizon)
            self.driven = Driven(drivers, cycles, own)
            if known[-1]:
                return own.weigh(left, course[0], level[-1], priors.NORMAL_ODDS)
        return self.detector.weigh(level, self._course[PLAIN], level[-1], priors.NORMAL_ODDS)

    def _healthy(self, plain: Floats, residuals: Floats) -> Flags1:
        """Which rows are outside the excursions that came most of the way to a limit.

        If those set the yardsticks, the next fault would pass for a habit. But they are no faults
        if they are common, or only the largest of many. An excursion lasts for as long as the
        residuals stay on one side of their median.
        """
        residuals = residuals - median(residuals)
        excursions, shares = np.diff(residuals > 0, prepend=False).cumsum(), np.zeros(len(plain))
        for limit, sign in zip(*self._limits, strict=True):
            room = sign * ((limit - self.scales.centre) / self.scales.spread - plain + residuals)
            shares = np.maximum(shares, sign * residuals / np.where(room > 0, room, np.inf))
        faults, halfway = (np.unique(excursions[shares >= priors.FAILED_AT / n]) for n in (1, 2))
        healthy = ~np.isin(excursions, faults)
        are_faults = healthy.mean() >= 1 - priors.RARE and len(halfway) <= 2 * len(faults)
        return healthy if are_faults else np.ones(len(plain), bool)

    def _peaks(self) -> Floats:
        """(limit * scale, row): the peak of the horizon after each row, beyond the course's.

        Bursts can keep a timetable that hardly shows in the mean.
        """
        readings, course = self._readings, self._course
        size, found = self.spec.main_rows, []
        for sign in self.spec.signs:
            both = sign * np.stack([readings[:, kind_toward(readings.shape[1], sign)], course])
            later = np.concatenate([both[..., 1:], both[..., -1:]], axis=-1)
            peaks = maximum_filter1d(later, size, origin=-(size // 2), mode="nearest")
            found.append(peaks[0] - peaks[1])
        return np.concatenate(found)


def _origins(cells: Floats, spec: WindowSpec) -> Indices:
    """Rows whose future is known as far as the main lead, without an outage."""
    reach = spec.leads[spec.main]
    count = max(int(cells.searchsorted(cells[-1] - reach, side="right")), 2)
    following = cells.searchsorted(cells[:count] + reach, side="right") - np.arange(count)
    usable = np.flatnonzero(following >= 0.7 * median(following.astype(np.float64)))
    usable = usable[min(spec.block, len(usable) // 8) :]
    return usable[evenly(priors.WINDOWS, len(usable))]
