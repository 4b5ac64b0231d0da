"""The bounded past of one series: the durable part of a forecaster's state.

The first `settled` rows never change until the next settlement, and a fit reads only those. So a
fit gives the same result whenever it is made. Trimming, coarsening and the merging of very late
readings all wait for a settlement.
"""

import math
from array import array
from functools import cache
from typing import Any

import numpy as np

from monitord.forecast.contract import Floats, State, Task
from monitord.forecast.fluctuating import loose_rows, priors, refit_policy
from monitord.forecast.fluctuating.frozen import is_frozen
from monitord.forecast.fluctuating.loose_rows import FAR, LooseRows, bounded
from monitord.forecast.fluctuating.packing import NO_ROWS, PackedRows, unpacked
from monitord.forecast.fluctuating.rows import DAY, LARGEST_SINGLE, WEEK, Grid, Rows, Singles

_OWN_ROWS_ENOUGH = 1024
_LATE_READINGS = 256
_LOOSE = 3  # settled rows that are not packed, since a new row is compared with them
_ALL = 2**31  # rows
_STILLNESS = ("paused", "frozen", "equal_since", "equal_rows", "thawed_from")


def finest_width(task: Task) -> float:
    """The step, or a part of it if a horizon or the reserve is too short to be told in steps."""
    needed = min(*task.horizons, task.reserve / 2 or math.inf)
    return task.step / 2.0 ** min(max(math.ceil(math.log2(task.step / needed)), 0), 6)


def widest_width(task: Task) -> float:
    """How far cells may grow so that the rows span many horizons, and two weeks if they can."""
    wanted = max(32 * task.reach, 15 * DAY if task.wall_clock else 0.0) / priors.CAPACITY
    harmless = min(min(task.horizons) / 12, task.reserve / 4 or math.inf)
    return max(task.reach / 256, min(wanted, harmless), finest_width(task))


class Buffer:
    """Old rows are packed, and the latest are loose."""

    __slots__ = (
        "_borrowed",
        "_in_array",
        "_late",
        "_loose",
        "_older_drivers",
        "_packed",
        "_progress",
        "_task",
        "grid",
        "has_history",
        "settled",
        "settlements",
    )

    def __init__(self, task: Task) -> None:
        self._task = task
        self.grid = Grid(0.0, finest_width(task))
        """Its cell 0 is the first row that is not settled."""
        self._packed, self._loose = NO_ROWS, _no_rows(len(task.drivers))
        self._older_drivers = self._loose.drivers  # of the packed rows
        self._in_array = loose_rows.before_any_reading()
        self._progress: loose_rows.Progress = self._in_array[0]
        self._late = array("d")  # cell, value, cell, value, ...
        self.settled = self.settlements = self._borrowed = 0
        self.has_history = False

    def __len__(self) -> int:
        return self._packed.length + int(self._progress["rows"])

    @property
    def has_begun(self) -> bool:
        return self._loose.cells.size > 0

    @property
    def value(self) -> float:
        """Of the latest reading."""
        return self._loose.values.item(self._progress["rows"] - 1)

    @property
    def frozen_since(self) -> float | None:
        return float(self._progress["equal_since"]) if self._progress["frozen"] else None

    def readings_until_fit(self, rows_lacking: int) -> int:
        rows = max(rows_lacking, self._progress["wait"])
        return max(round(float(rows * self._progress["readings_per_row"])), 1)

    def pause(self) -> None:
        self._progress["paused"] = True

    def begin(self, time: float, value: float, drivers: Floats) -> None:
        """Take the first reading."""
        self.grid, self._loose = Grid(time, self.grid.width), self._loose.with_room(1)
        self._progress["time"] = self._progress["equal_since"] = time
        loose_rows.open_row(self._loose, self._progress, 0.0, bounded(value), drivers)

    def add(self, times: Floats, values: Floats, drivers: Floats, start: int) -> None:
        """Take these later readings, from `start` on. The arrays must be of doubles."""
        while True:
            stop, reading, cell = loose_rows.take(
                self._loose, self._in_array, *self.grid, self._task.on_change,
                times, values, drivers, start,
            )  # fmt: skip
            if stop == loose_rows.DONE:
                return
            start = reading + (stop != loose_rows.NO_ROOM)
            if stop == loose_rows.NO_ROOM:
                self._make_room(cell, len(times) - reading)
            elif stop == loose_rows.LATE:
                self._add_late(cell, bounded(values.item(reading)), drivers[reading])
            elif stop == loose_rows.FAR_AHEAD:
                self._add_far(times.item(reading), cell, values.item(reading), drivers[reading])
            elif stop == loose_rows.STANDS_STILL:
                self._check_frozen()
            if stop != loose_rows.NO_ROOM and self._progress["wait"] <= 0:
                self._settle(self.rows())

    def rows(self, count: int = _ALL) -> Rows:
        """A copy of the latest rows, or of all."""
        in_use, has_spreads = self._progress["rows"], self._progress["has_spreads"]
        cells, readings = unpacked(self._packed, self._loose, in_use, has_spreads, count)
        if not self._task.drivers:
            return Rows(cells, readings, np.empty((0, len(cells)), np.float32))
        newer = self._loose.drivers[:in_use]
        drivers = np.concatenate((self._older_drivers[-count:], newer))
        return Rows(cells, readings, drivers[len(drivers) - len(cells) :].T)

    @property
    def start(self) -> float:
        """The time of the first row."""
        return self.grid.origin + self.rows().cells.item(0) * self.grid.width

    def prepend(self, past: Rows, grid: Grid, *, borrowed: bool) -> None:
        """Put rows that are on another grid before the present ones."""
        rows = self.rows()
        if grid.width > self.grid.width:
            rows = self._regrid(rows, grid.width)
        origin, width = self.grid
        cells = np.rint(past.cells * (grid.width / width) + (grid.origin - origin) / width)
        past = past.at(cells)[: int(np.searchsorted(cells, rows.cells[0]))]
        self.has_history = True
        self._borrowed += len(past) if borrowed else 0
        self._progress["interval"] += len(past) / (64 if borrowed else 16)
        self._settle(past.then(rows))

    def save(self) -> State:
        """Arrays whose names and meanings are fixed, since later releases must read them.

        "cells" to "falls" are of the loose rows, and "drivers" is of all.
        """
        progress, loose = self._progress, self._loose
        cells, values, spreads, drivers = (each[: progress["rows"]].copy() for each in loose)
        rises, falls = (spreads if progress["has_spreads"] else spreads[:0]).T
        counts = [self.settled, self.settlements, progress["readings_in_row"], self.has_history]
        grid = [self.grid.width, self.grid.origin, progress["time"], progress["readings_per_row"]]
        return {
            "grid": np.array(grid),
            "counts": np.array([*counts, self._borrowed], np.int64),
            "policy": np.array([progress[name] for name in refit_policy.FIELDS]),
            "stillness": np.array([progress[name] for name in _STILLNESS], np.float64),
            **self._packed.save(),
            "cells": cells,
            "values": values,
            "rises": rises,
            "falls": falls,
            "late": np.array(self._late),
            "drivers": np.concatenate((self._older_drivers, drivers)).T,
            "driver_names": np.array(bytearray("\n".join(self._task.drivers), "utf-8"), np.uint8),
        }

    def restore(self, state: State) -> None:
        """The first release packed no rows, saved "schedule" for "policy", and had no "stillness"
        or drivers."""
        progress, cells, values = self._progress, state["cells"], state["values"]
        if not len(values):
            return
        width, origin, progress["time"], progress["readings_per_row"] = state["grid"].tolist()
        self.settled, self.settlements, in_row, history, self._borrowed = state["counts"].tolist()
        progress["readings_in_row"] = in_row
        self.grid, self.has_history = Grid(origin, width), bool(history)
        policy = state["policy"] if "policy" in state else state["schedule"][:2]
        for name, value in zip(refit_policy.FIELDS, policy.tolist(), strict=False):
            progress[name] = value
        if "stillness" in state:
            for name, value in zip(_STILLNESS, state["stillness"].tolist(), strict=True):
                progress[name] = value
            if self._task.on_change:
                progress["frozen"] = False
        else:
            equal = int(np.append(values[::-1] != values[-1], True).argmax())
            progress["equal_rows"] = equal
            progress["equal_since"] = origin + cells.item(-equal) * width
        spreads, packed = np.array((state["rises"], state["falls"])).T, PackedRows.restore(state)
        drivers = self._drivers_in(state, len(values) + (packed.length if packed else 0))
        if packed:
            self._keep(packed, cells, values, spreads, drivers)
        else:
            self._pack(cells, values, spreads, drivers)
        self._late = array("d", state["late"].tolist())
        widest = widest_width(self._task)
        if width > widest:  # it was saved for longer horizons
            finer = width / 2 ** math.ceil(math.log2(width / widest))
            self._settle(self._regrid(self._with_late(self.rows()), finer))

    def _drivers_in(self, state: State, rows: int) -> Singles:
        """(row, driver). They are matched by name, and a new one was missing so far."""
        drivers = np.empty((rows, len(self._task.drivers)), np.float32)
        if self._task.drivers:
            saved = state["driver_names"].tobytes() if len(state.get("drivers", ())) else b""
            names = saved.decode().split("\n")
            for own, name in zip(drivers.T, self._task.drivers, strict=True):
                own[:] = state["drivers"][names.index(name)] if name in names else np.nan
        return drivers

    def _make_room(self, cell: float, readings: int) -> None:
        """For a row in this cell, and for those that so many readings may make before a fit."""
        rows, progress = int(self._progress["rows"]), self._progress
        gap = min(max(cell - self._loose.cells.item(rows - 1), 0), priors.CAPACITY // 2)
        coming = min(readings / max(progress["readings_per_row"], 1), progress["wait"])
        needed = rows + int(gap * self._task.on_change + max(coming, 0))
        self._loose = self._loose.with_room(max(needed, len(self._loose.cells)))

    def _add_far(self, time: float, cell: float, value: float, drivers: Floats) -> None:
        """After a very long outage, the grid begins again at this reading."""
        earlier, (origin, width) = self.rows(), self.grid
        gap = cell - earlier.cells[-1]
        self.grid = Grid(origin + cell * width if gap < 1e15 else time, width)
        cells = earlier.cells - earlier.cells[-1] - self._shortened(gap)
        own = _no_rows(len(self._task.drivers)).with_room(1)
        loose_rows.fill(own, 0, 0.0, bounded(value), drivers)
        lone = Rows.of(own.cells[:1], own.values[:1], own.drivers[:1].T)
        self._settle(earlier.at(cells).then(lone))

    def _add_late(self, cell: float, value: float, drivers: Floats) -> None:
        loose, rows = self._loose, int(self._progress["rows"])
        cell = min(cell, loose.cells.item(rows - 1))
        row = int(loose.cells[:rows].searchsorted(cell))
        if cell < loose.cells.item(self.settled - self._packed.length):
            self._late.extend((cell, value))
            if len(self._late) >= 2 * min(_LATE_READINGS, max(len(self) // 8, 8)):
                self._settle(self.rows())
        elif loose.cells.item(row) == cell:
            loose_rows.widen(loose, self._progress, row, value, loose.values.item(row))
        else:
            self._loose = loose = loose if rows < len(loose.cells) else loose.with_room(rows)
            for each in loose:
                each[row + 1 : rows + 1] = each[row:rows]
            loose_rows.fill(loose, row, cell, value, drivers)
            self._progress["rows"] += 1
            self._progress["wait"] -= 1

    def _check_frozen(self) -> None:
        """If the sensor has frozen, keep only the first of its equal rows."""
        progress, equal = self._progress, int(self._progress["equal_rows"])
        if (first := len(self) - equal) <= 0:
            return
        rows = self.rows()
        is_still = (rows.high[first + 1 :] == rows.low[first + 1 :]).all()
        if is_still and is_frozen(rows.last[:first], self.value, equal, progress["thawed_from"]):
            progress["frozen"] = True
            self._settle(rows[: first + 1])

    def _with_late(self, rows: Rows) -> Rows:
        if not self._late:
            return rows
        (cells, values), self._late = np.array(self._late).reshape(-1, 2).T, array("d")
        missing = np.full((len(self._task.drivers), len(cells)), np.nan, np.float32)
        return Rows.of(cells, values, missing).then(rows)

    def _settle(self, rows: Rows) -> None:
        rows = self._with_late(rows)
        if self._borrowed and len(rows) - self._borrowed >= _OWN_ROWS_ENOUGH:
            rows, self._borrowed = rows[self._borrowed :], 0
        widest = widest_width(self._task)
        while len(rows) > _capacity(rows) and 2 * self.grid.width <= widest:
            if rows.pace() > 2 * widest / self.grid.width:
                break
            rows = self._regrid(rows, 2 * self.grid.width)
        excess = max(len(rows) - _capacity(rows), 0)
        rows, self._borrowed = rows[excess:], max(self._borrowed - excess, 0)

        origin, width = self.grid
        self.grid = Grid(origin + float(rows.cells[-1]) * width, width)
        self.settled, self.settlements = len(rows) - 1, self.settlements + 1
        gaps = self._shortened(np.maximum(np.diff(rows.cells), 1.0))
        spreads = _spreads_of(rows)
        cells = np.append(-np.cumsum(gaps[::-1])[::-1], 0.0)
        self._pack(cells, rows.last, spreads if spreads.any() else spreads[:0], rows.drivers.T)
        refit_policy.restart(self._progress, rows)

    def _pack(self, cells: Floats, values: Floats, spreads: Singles, drivers: Singles) -> None:
        """Take these as all the rows, and pack those that are settled."""
        gaps = np.maximum(cells[1 : self.settled + 1] - cells[: self.settled], 1, dtype=np.float64)
        if self.settled:  # the first release let late rows in before cell 0
            gaps[-1] = max(-cells[self.settled - 1], 1)
        older = max(self.settled - _LOOSE, 0)
        loose = np.concatenate((-gaps[older:][::-1].cumsum()[::-1], cells[self.settled :]))
        packed = PackedRows.of(gaps[:older], values[:older], spreads[:older])
        self._keep(packed, loose, values[older:], spreads[older:], drivers)

    def _keep(
        self, packed: PackedRows, cells: Floats, values: Floats, spreads: Singles, drivers: Singles
    ) -> None:
        """The `drivers` are those of all the rows, and the other arrays are of the loose ones."""
        self._packed, self._older_drivers = packed, drivers[: packed.length].copy()
        self._loose = LooseRows.of(cells, values, spreads, drivers[packed.length :])
        self._progress["rows"], self._progress["has_spreads"] = len(cells), len(spreads) > 0

    def _regrid(self, rows: Rows, width: float) -> Rows:
        """Move to cells of another width. One is a whole multiple of the other."""
        origin, old = self.grid
        self.grid = Grid(origin + max(width - old, 0.0) / 2, width)
        self._borrowed = int(self._borrowed / max(width / old, 1))
        self._progress["equal_rows"] = math.ceil(self._progress["equal_rows"] / max(width / old, 1))
        return rows.at(np.floor(rows.cells * (old / width))).merged()

    def _shortened(self, gaps: Any) -> Any:
        """Very long outages are cut by whole weeks, which keeps the cycles in phase."""
        week = min(max(round(WEEK / self.grid.width), 1), FAR / 2)
        return np.where(gaps > FAR, FAR / 2 + (gaps - FAR / 2) % week, gaps)


@cache
def _no_rows(drivers: int) -> LooseRows:
    singles = (np.empty((0, width), np.float32) for width in (2, drivers))
    return LooseRows(np.empty(0), np.empty(0), *singles)


def _capacity(rows: Rows) -> int:
    return priors.CAPACITY_WITH_EXTREMES if len(rows.readings) > 1 else priors.CAPACITY


def _spreads_of(rows: Rows) -> Singles:
    """(row, 2): the rise and the fall to each row's extremes. Empty if it has only one kind."""
    if len(rows.readings) == 1:
        return np.empty((0, 2), np.float32)
    spreads = [rows.high - rows.last, rows.last - rows.low]
    return np.minimum(spreads, LARGEST_SINGLE).astype(np.float32).T
