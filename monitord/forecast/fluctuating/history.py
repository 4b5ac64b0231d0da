"""Past runs, which let a series forecast from its first reading."""

import math
from collections.abc import Sequence

import numpy as np

from monitord.forecast.contract import Run, Task
from monitord.forecast.fluctuating.buffer import Buffer, finest_width, widest_width
from monitord.forecast.fluctuating.priors import CAPACITY
from monitord.forecast.fluctuating.rows import (
    DAY,
    LARGEST,
    LARGEST_SINGLE,
    WEEK,
    Grid,
    Rows,
    median,
)

_LENDERS = 16


class History:
    def __init__(self, task: Task, runs: Sequence[Run]) -> None:
        self._task = task
        self._runs = [run for run in runs if len(run.times) > 1]
        self._levels = np.array([median(run.values[-CAPACITY:]) for run in self._runs])
        self._by_asset: dict[str, list[Run]] = {}
        for run in sorted(self._runs, key=lambda run: float(run.times[0])):
            self._by_asset.setdefault(run.asset, []).append(run)
        self._rows: dict[int, tuple[Rows, float]] = {}

    def lend(self, asset: str, buffer: Buffer) -> None:
        """Give a buffer the asset's own past or, if that is too short, the likest runs."""
        if not self._runs or buffer.has_history or not 0 < len(buffer) < CAPACITY // 2:
            return
        own = self._by_asset.get(asset, [])
        earlier = [(run, int(np.searchsorted(run.times, buffer.start))) for run in own]
        earlier = [(run, count) for run, count in earlier if count]
        span = sum(run.times[count - 1] - run.times[0] for run, count in earlier)
        if span >= max(4 * self._task.reach, 64 * self._task.step):
            for run, count in reversed(earlier):
                rows, width = self._gridded(run, count)
                buffer.prepend(rows, Grid(float(run.times[count - 1]), width), borrowed=False)
            return
        known = {id(run): count for run, count in earlier}
        distances = np.abs(self._levels - buffer.rows().last[0])
        for index in np.argsort(distances, kind="stable")[:_LENDERS]:
            run = self._runs[index]
            count = known.get(id(run), len(run.times))
            rows, width = self._gridded(run, count)
            end = self._moved_before(float(run.times[count - 1]), buffer)
            buffer.prepend(rows, Grid(end, width), borrowed=True)
            if len(buffer) >= CAPACITY // 2:
                return

    def _moved_before(self, end: float, buffer: Buffer) -> float:
        """A time shortly before the buffer's start, at the same time of the week as `end`."""
        latest = buffer.start - buffer.grid.width
        if not self._task.wall_clock:
            return latest - 16 * buffer.grid.width
        period = WEEK if widest_width(self._task) * CAPACITY > WEEK else DAY
        return end - math.ceil((end - latest) / period) * period

    def _gridded(self, run: Run, count: int) -> tuple[Rows, float]:
        """The last rows of a run's first `count` readings, ending at cell 0, and their width."""
        whole = count == len(run.times)
        if whole and id(run) in self._rows:
            return self._rows[id(run)]
        task, width = self._task, finest_width(self._task)
        cells = np.rint((run.times[:count] - run.times[count - 1]) / width)
        drivers = np.full((len(task.drivers), count), np.nan, np.float32)
        if run.drivers is not None:
            own = run.drivers[:count].T
            np.copyto(drivers, own, where=np.abs(own) < LARGEST_SINGLE)
        rows = Rows.of(cells, np.clip(run.values[:count], -LARGEST, LARGEST), drivers).merged()
        while (
            2 * width <= widest_width(task)
            and (-rows.cells[0] if task.on_change else len(rows)) > CAPACITY
        ):
            rows, width = rows.at(np.ceil(rows.cells / 2)).merged(), 2 * width
        if task.on_change:
            cells = np.arange(max(rows.cells[0], -CAPACITY), 1.0)
            held = rows[np.searchsorted(rows.cells, cells, side="right") - 1]
            rows = rows.then(Rows.of(cells, held.last, held.drivers))
        gridded = rows[-CAPACITY:], width
        if whole:
            self._rows[id(run)] = gridded
        return gridded
