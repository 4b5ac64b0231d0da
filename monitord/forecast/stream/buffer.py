"""The bounded past of one series: the durable part of a forecaster's state.

The rows before `sealed` never change until the next seal, and a fit reads only those. So a fit
gives the same result whenever it is made. Trimming, coarsening and the merging of very late
readings all wait for a seal.
"""

import math
from array import array
from bisect import bisect_left
from dataclasses import astuple

import numpy as np

from monitord.forecast.contract import Floats, State, Task
from monitord.forecast.stream.cells import SealedCells
from monitord.forecast.stream.rows import DAY, WEEK, Rows, middle
from monitord.forecast.stream.schedule import Schedule

CAPACITY = 4096
_CAPACITY_WITH_EXTREMES = 2560  # such rows take more room
_OWN_ROWS_ENOUGH = 1024
_LATE_READINGS = 256
_FAR = 2.0**20  # cells; single precision counts sixteen such gaps exactly
_WIDEST_SPREAD = 3e38
_NO_CELLS = SealedCells(np.empty(0, np.float32))


def finest_width(task: Task) -> float:
    """The step, or a part of it if a horizon or the reserve is too short to be told in steps."""
    needed = min(*task.horizons, task.reserve / 2 or math.inf)
    return task.step / 2.0 ** min(max(math.ceil(math.log2(task.step / needed)), 0), 6)


def widest_width(task: Task) -> float:
    """How far cells may grow so that the rows span many horizons, and two weeks if they can."""
    wanted = max(32 * task.reach, 15 * DAY if task.wall_clock else 0.0) / CAPACITY
    harmless = min(min(task.horizons) / 12, task.reserve / 4 or math.inf)
    return max(task.reach / 256, min(wanted, harmless), finest_width(task))


class Buffer:
    """Rows in compact arrays. The last row is open: it holds the latest reading."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.width = finest_width(task)
        self.time = -math.inf
        self._origin = 0.0  # the time at the centre of cell 0
        self._sealed_cells = _NO_CELLS
        self._cells = array("f")  # of the later rows
        self.values = array("d")
        # Distances from a row's last reading to its extremes; empty until some row has two.
        self._rises = array("f")
        self._falls = array("f")
        self._late = array("d")  # cell, value, cell, value, ...
        self.sealed = 0
        self.seals = 0
        self.edits = 0
        """Counts the seals, and the rows put in between others."""
        self.schedule = Schedule()
        self.readings_per_row = 1.0
        self._readings_in_row = 0
        self.has_history = False
        self._borrowed = 0

    def __len__(self) -> int:
        return len(self.values)

    def add(self, time: float, value: float) -> None:
        if not self.values:
            self._origin = self.time = time
            self._append(0.0, value)
            return
        position = (time - self._origin) / self.width
        cell = (
            (position + 0.5) // 1 if -1e300 < position < 1e300 else math.copysign(1e300, position)
        )
        if time < self.time:
            self._add_late(cell, value)
            return
        self.time = time
        gap = cell - self._cells[-1]
        if gap <= 0:
            self._readings_in_row += 1
            self._widen(len(self.values) - 1, value, is_last=True)
            return
        self.schedule.count(self.values[-1])
        self.readings_per_row += (self._readings_in_row - self.readings_per_row) / 4
        if gap > 1 and self._task.on_change:
            self._hold(int(min(gap - 1, CAPACITY // 2)))
        if gap > _FAR or (gap > 256 and gap * self.width > 8 * DAY and self._task.wall_clock):
            self._origin = self._origin + cell * self.width if gap < 1e15 else time
            earlier = self.rows()
            self._seal(earlier.at(earlier.cells - cell).then(Rows.of(*np.array([[0], [value]]))))
            return
        self._append(cell, value)
        if self.schedule.wait <= 0:
            self._seal(self.rows())

    def rows(self) -> Rows:
        """A copy of the rows."""
        cells, last = self._sealed_cells.followed_by(np.array(self._cells)), np.array(self.values)
        if not self._rises:
            return Rows.of(cells, last)
        return Rows(cells, last, last + np.array(self._rises), last - np.array(self._falls))

    def prepend(self, past: Rows, width: float, end: float, *, borrowed: bool) -> None:
        """Put rows of the given width, with cell 0 at time `end`, before the present ones."""
        rows = self.rows()
        if width > self.width:
            rows = self._regrid(rows, width)
        cells = np.rint(past.cells * (width / self.width) + (end - self._origin) / self.width)
        past = past.at(cells)[: int(np.searchsorted(cells, rows.cells[0]))]
        self.has_history = True
        self._borrowed += len(past) if borrowed else 0
        self.schedule.interval = len(past) / 64 + self.schedule.interval
        self._seal(past.then(rows).merged())

    @property
    def start(self) -> float:
        """The time of the first row."""
        return self._origin + min(self._sealed_cells.first, self._cells[0]) * self.width

    def save(self) -> State:
        """Arrays whose names and meanings are fixed, since later releases must read them."""
        counts = [self.sealed, self.seals, self._readings_in_row, self.has_history, self._borrowed]
        return {
            "grid": np.array([self.width, self._origin, self.time, self.readings_per_row]),
            "counts": np.array(counts, dtype=np.int64),
            "schedule": np.array(astuple(self.schedule), dtype=np.float64),
            "cells": self._sealed_cells.followed_by(np.array(self._cells)).astype(np.float32),
            "values": np.array(self.values),
            "rises": np.array(self._rises),
            "falls": np.array(self._falls),
            "late": np.array(self._late),
        }

    def restore(self, state: State) -> None:
        if not len(state["values"]):
            return
        self.width, self._origin, self.time, self.readings_per_row = state["grid"].tolist()
        counts = state["counts"].tolist()
        self.sealed, self.seals, self._readings_in_row, has_history, self._borrowed = counts
        self.has_history = bool(has_history)
        self.schedule = Schedule(*state["schedule"].tolist())
        self._keep_cells(state["cells"])
        self.values = _packed("d", state["values"])
        self._rises, self._falls = _packed("f", state["rises"]), _packed("f", state["falls"])
        self._late = _packed("d", state["late"])
        width = self.width
        while width > widest_width(self._task):  # it was saved for longer horizons
            width /= 2
        if width < self.width:
            self._seal(self._regrid(self._with_late(self.rows()), width))

    def _append(self, cell: float, value: float) -> None:
        self._cells.append(cell)
        self.values.append(value)
        self._readings_in_row = 1
        if self._rises:
            self._rises.append(0.0)
            self._falls.append(0.0)

    def _hold(self, count: int) -> None:
        """Fill silent cells with the value that held through them."""
        first = self._cells[-1] + 1
        self._cells.frombytes(np.arange(first, first + count, dtype=np.float32).tobytes())
        self.values.extend(self.values[-1:] * count)
        if self._rises:
            self._rises.frombytes(bytes(4 * count))
            self._falls.frombytes(bytes(4 * count))
        self.schedule.wait -= count
        self.readings_per_row /= 1 + count / 4

    def _widen(self, row: int, value: float, *, is_last: bool) -> None:
        if not self._rises:
            self._rises.frombytes(bytes(4 * len(self.values)))
            self._falls.frombytes(bytes(4 * len(self.values)))
        last = self.values[row]
        high, low = max(last + self._rises[row], value), min(last - self._falls[row], value)
        if is_last:
            last = self.values[row] = value
        self._rises[row] = min(high - last, _WIDEST_SPREAD)
        self._falls[row] = min(last - low, _WIDEST_SPREAD)

    def _add_late(self, cell: float, value: float) -> None:
        cell = min(cell, self._cells[-1])
        later = bisect_left(self._cells, cell)
        row = self.sealed + later
        if cell <= self._sealed_cells.last or (not self.sealed and cell < self._cells[0]):
            self._late.extend((cell, value))
            if len(self._late) >= 2 * min(_LATE_READINGS, max(len(self) // 8, 8)):
                self._seal(self.rows())
        elif self._cells[later] == cell:
            self._widen(row, value, is_last=False)
        else:
            self._cells.insert(later, cell)
            self.values.insert(row, value)
            if self._rises:
                self._rises.insert(row, 0.0)
                self._falls.insert(row, 0.0)
            self.edits += 1
            self.schedule.count(value)
            if self.schedule.wait <= 0:
                self._seal(self.rows())

    def _with_late(self, rows: Rows) -> Rows:
        if not self._late:
            return rows
        late, self._late = np.array(self._late), array("d")
        return Rows.of(late[::2], late[1::2]).then(rows).merged()

    def _seal(self, rows: Rows) -> None:
        rows = self._with_late(rows)
        if self._borrowed and len(rows) - self._borrowed >= _OWN_ROWS_ENOUGH:
            rows, self._borrowed = rows[self._borrowed :], 0
        widest = widest_width(self._task)
        while len(rows) > _capacity(rows) and 2 * self.width <= widest:
            if rows.pace() > 2 * widest / self.width:
                break
            rows = self._regrid(rows, 2 * self.width)
        excess = max(len(rows) - _capacity(rows), 0)
        rows, self._borrowed = rows[excess:], max(self._borrowed - excess, 0)

        self._origin += float(rows.cells[-1]) * self.width
        self.sealed = len(rows) - 1
        self._keep_cells(self._closed_up(rows.cells))
        self.values = _packed("d", rows.last)
        kept = len(rows) if (rows.high > rows.low).any() else 0
        self._rises = _packed("f", np.minimum(rows.high - rows.last, _WIDEST_SPREAD)[:kept])
        self._falls = _packed("f", np.minimum(rows.last - rows.low, _WIDEST_SPREAD)[:kept])
        self.seals += 1
        self.edits += 1
        self.schedule.restart(rows.last)

    def _keep_cells(self, cells: Floats) -> None:
        self._sealed_cells = SealedCells(cells[: self.sealed].astype(np.float32))
        self._cells = _packed("f", cells[self.sealed :])

    def _regrid(self, rows: Rows, width: float) -> Rows:
        """Move to cells of another width. One is a whole multiple of the other."""
        ratio = width / self.width
        if ratio > 1:
            self._origin += (width - self.width) / 2
        self.width = width
        self._borrowed = int(self._borrowed / max(ratio, 1))
        return rows.at(np.floor(rows.cells / ratio)).merged()

    def _closed_up(self, cells: Floats) -> Floats:
        """Cells counted from the last one, with long outages cut by whole weeks.

        The days before an outage then still serve as yesterday and last week.
        """
        gaps = np.maximum(np.diff(cells), 1.0)
        if len(gaps):
            long = 64 * middle(gaps)
            if self._task.wall_clock:
                long, week = max(long, DAY // self.width), max(round(WEEK / self.width), 1)
                gaps = np.where(gaps > long, long + (gaps - long) % week, gaps)
            gaps = np.minimum(gaps, _FAR)
        return np.append(-np.cumsum(gaps[::-1])[::-1], 0.0)


def _capacity(rows: Rows) -> int:
    return _CAPACITY_WITH_EXTREMES if (rows.high > rows.low).any() else CAPACITY


def _packed(kind: str, numbers: Floats) -> "array[float]":
    return array(kind, numbers.astype(kind, copy=False).tobytes())
