"""The latest rows, which readings can still change, and the loop that puts readings into them."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from monitord.compiled import Floats1, Floats2, Singles2, formula, kernel
from monitord.forecast.fluctuating import priors, refit_policy
from monitord.forecast.fluctuating.rows import LARGEST, LARGEST_SINGLE

FAR = 2.0**20
"""The longest gap that is kept, in cells. Single precision counts sixteen of them exactly."""
_SPARE = 32  # rows

_PROGRESS = np.dtype(
    [
        ("rows", np.intp),  # how many of the loose ones are in use
        ("has_spreads", np.bool_),  # whether any kept row has two readings
        ("time", np.float64),
        ("readings_in_row", np.intp),
        ("readings_per_row", np.float64),  # an exponential mean
        ("paused", np.bool_),
        ("frozen", np.bool_),
        ("equal_since", np.float64),
        ("equal_rows", np.intp),
        ("thawed_from", np.float64),  # the value of the last frozen spell that came to an end
        *((name, np.float64) for name in refit_policy.FIELDS),
    ],
    align=True,
)
Progress = np.void
"""How far a series has got. It is a numpy record, so that a kernel can change it."""
ProgressArray = Annotated[NDArray[np.void], _PROGRESS, 1]
"""The same in an array of one, which is far quicker to pass to a kernel."""


def before_any_reading() -> ProgressArray:
    fields = 0, False, -math.inf, 0, 1.0, False, False, math.nan, 0, math.nan
    return np.array([(*fields, *refit_policy.AT_FIRST)], _PROGRESS)


class LooseRows(NamedTuple):
    """With room for more. The last one in use is open: it holds the latest reading."""

    cells: Floats1
    values: Floats1
    """Each row's last reading."""
    spreads: Singles2
    """(row, 2): the rise and the fall from that to its extremes."""
    drivers: Singles2
    """(row, driver)"""

    @classmethod
    def of(cls, cells: Floats1, values: Floats1, spreads: Singles2, drivers: Singles2) -> Self:
        """`spreads` may be empty."""
        return cls(cells, values, spreads, drivers).with_room(len(cells))

    def with_room(self, rows: int) -> Self:
        """A copy that holds so many rows, and a few more."""
        rows += _SPARE
        spreads = np.zeros((rows, 2), np.float32)
        drivers = np.zeros((rows, self.drivers.shape[1]), np.float32)
        larger = type(self)(np.zeros(rows), np.zeros(rows), spreads, drivers)
        larger.cells[: len(self.cells)], larger.values[: len(self.cells)] = self.cells, self.values
        spreads[: len(self.spreads)], drivers[: len(self.cells)] = self.spreads, self.drivers
        return larger


# Why `take` has stopped. The first three are about a reading that it has not taken.
NO_ROOM, LATE, FAR_AHEAD, STANDS_STILL, FIT_DUE, DONE = range(6)


@kernel
def take(
    rows: LooseRows,
    in_array: ProgressArray,
    origin: float,
    width: float,
    on_change: bool,
    times: Floats1,
    values: Floats1,
    drivers: Floats2,
    start: int,
) -> tuple[int, int, float]:
    """Take the readings from `start` on, until the buffer has to act. A row must be open.

    Returns why it has stopped, at which reading, and that reading's cell.
    """
    progress = in_array[0]
    for reading in range(start, len(times)):
        time, value, row = times[reading], bounded(values[reading]), progress["rows"] - 1
        place = (time - origin) / width
        cell = np.floor(place + 0.5) if -1e300 < place < 1e300 else math.copysign(1e300, place)
        if time < progress["time"]:
            return LATE, reading, cell
        gap, held = cell - rows.cells[row], 0
        if gap > 1 and on_change and not progress["paused"]:
            held = int(min(gap - 1, priors.CAPACITY // 2))
        if row + held + 2 > len(rows.cells):
            return NO_ROOM, reading, cell
        progress["time"], progress["paused"] = time, False
        if value != rows.values[row]:
            if progress["frozen"]:
                progress["thawed_from"] = rows.values[row]
            progress["equal_since"], progress["equal_rows"], progress["frozen"] = time, 0, False
        elif progress["frozen"]:
            continue  # a dead sensor teaches nothing
        if gap <= 0:
            progress["readings_in_row"] += 1
            widen(rows, progress, row, value, value)
            _note_drivers(rows, row, drivers[reading])
            continue
        usual = progress["readings_per_row"]
        progress["readings_per_row"] = usual + (progress["readings_in_row"] - usual) / 4
        _hold(rows, progress, held)
        progress["wait"] -= held
        if gap > FAR:
            return FAR_AHEAD, reading, cell
        open_row(rows, progress, cell, value, drivers[reading])
        refit_policy.count(progress, rows.values[: progress["rows"]])
        if progress["equal_rows"] % priors.FROZEN_ROWS == 0 and not on_change:
            return STANDS_STILL, reading, cell
        if progress["wait"] <= 0:
            return FIT_DUE, reading, cell
    return DONE, len(times), 0.0


@formula
def bounded(value: float) -> float:
    return min(max(value, -LARGEST), LARGEST)


@formula
def fill(rows: LooseRows, row: int, cell: float, value: float, drivers: Floats1) -> None:
    """Make this a row of one reading. Its `drivers` may be empty."""
    rows.cells[row], rows.values[row] = cell, value
    rows.spreads[row, 0] = rows.spreads[row, 1] = 0.0
    for driver in range(rows.drivers.shape[1]):
        rows.drivers[row, driver] = np.nan
    _note_drivers(rows, row, drivers)


@formula
def open_row(
    rows: LooseRows, progress: Progress, cell: float, value: float, drivers: Floats1
) -> None:
    fill(rows, progress["rows"], cell, value, drivers)
    progress["rows"] += 1
    progress["equal_rows"] += 1
    progress["readings_in_row"] = 1


@formula
def widen(rows: LooseRows, progress: Progress, row: int, value: float, last: float) -> None:
    """Add a value to a row, whose last reading is then `last`."""
    high = max(rows.values[row] + rows.spreads[row, 0], value)
    low = min(rows.values[row] - rows.spreads[row, 1], value)
    rows.values[row], progress["has_spreads"] = last, True
    rows.spreads[row, 0] = min(high - last, LARGEST_SINGLE)
    rows.spreads[row, 1] = min(last - low, LARGEST_SINGLE)


@formula
def _note_drivers(rows: LooseRows, row: int, drivers: Floats1) -> None:
    """One that is missing, or too large to be meant, leaves the row's as it is."""
    for driver in range(len(drivers)):
        if abs(drivers[driver]) < LARGEST_SINGLE:
            rows.drivers[row, driver] = drivers[driver]


@formula
def _hold(rows: LooseRows, progress: Progress, count: int) -> None:
    """Fill silent cells with the value that held through them."""
    for row in range(progress["rows"], progress["rows"] + count):
        fill(rows, row, rows.cells[row - 1] + 1, rows.values[row - 1], rows.drivers[row - 1])
    progress["rows"] += count
    progress["readings_per_row"] /= 1 + count / 4
