"""A series on a grid of equal cells, with one row for each cell that holds readings."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from monitord.compiled import Floats1, Floats2, formula, kernel, subroutine, vectorised
from monitord.forecast.contract import Floats
from monitord.forecast.fluctuating import priors

Indices = NDArray[np.intp]
Singles = NDArray[np.float32]

DAY = 86400.0
WEEK = 7 * DAY
LARGEST = 1e150
"""Readings are held to this size, so that their squares stay finite."""
LARGEST_SINGLE = 3e38


class Grid(NamedTuple):
    """Cell n is centred on the time `origin + n * width`."""

    origin: float
    width: float


@formula
def kind_toward(kinds: int, sign: float) -> int:
    """Which of so many kinds of `Rows.readings` is the highest, or for a sign of -1 the lowest."""
    return 0 if kinds == 1 else 1 if sign > 0 else 2


@dataclass(slots=True)  # never changed, but a frozen one is slow to make
class Rows:
    """Limits apply to readings and not to averages, so a row keeps its extremes."""

    cells: Floats
    """Whole numbers, rising."""
    readings: Floats
    """(3, row): the last, the highest and the lowest. (1, row) if no row has two readings."""
    drivers: Singles
    """(driver, row), with NaN for a missing one."""

    @classmethod
    def of(cls, cells: Floats, values: Floats, drivers: Singles | None = None) -> Self:
        """One row for each reading."""
        none = np.empty((0, len(cells)), np.float32)
        return cls(cells, values[None], none if drivers is None else drivers)

    @property
    def last(self) -> Floats:
        return self.readings[0, :]

    @property
    def high(self) -> Floats:
        return self.readings[kind_toward(len(self.readings), 1), :]

    @property
    def low(self) -> Floats:
        return self.readings[kind_toward(len(self.readings), -1), :]

    def peaks(self, sign: float) -> Floats:
        """The highs for a sign of 1, and the negated lows for -1."""
        return self.high if sign > 0 else -self.low

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, part: slice | Indices) -> "Rows":
        return Rows(self.cells[part], self.readings[:, part], self.drivers[:, part])

    def at(self, cells: Floats) -> "Rows":
        """The same readings in other cells."""
        return Rows(cells, self.readings, self.drivers)

    def reading(self, readings: Floats) -> "Rows":
        """Other readings in the same cells."""
        return Rows(self.cells, readings, self.drivers)

    def then(self, later: "Rows") -> "Rows":
        """Both, in order and with one row to a cell. In a cell that they share, `later` is last."""
        cells = np.concatenate([self.cells, later.cells])
        readings = np.hstack([[part.last, part.high, part.low] for part in (self, later)])
        return Rows(cells, readings, np.hstack([self.drivers, later.drivers])).merged()

    def merged(self) -> "Rows":
        """In order, with one row to a cell. Of rows that share a cell, the later one is last."""
        rows = self[np.argsort(self.cells, kind="stable")]
        starts = np.flatnonzero(np.diff(rows.cells, prepend=-np.inf))
        high, low = np.maximum.reduceat(rows.high, starts), np.minimum.reduceat(rows.low, starts)
        rows = rows[np.append(starts[1:], len(rows)) - 1]
        return rows.reading(np.stack([rows.last, high, low] if (high > low).any() else [high]))

    def pace(self) -> float:
        """The usual number of cells from one row to the next, outages aside."""
        gaps = np.diff(self.cells)
        return float(gaps[gaps <= 6 * median(gaps)].mean()) if len(gaps) else 1.0

    def length(self, pace: float) -> float:
        """How many cells the rows span, outages aside."""
        return float(np.minimum(np.diff(self.cells), 8 * pace).sum())


def median(values: Floats) -> float:
    """The upper one, if there are two. Several times quicker than numpy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def inner_range(values: Floats, spare: int) -> tuple[float, float]:
    """The range of the values without the `spare` lowest and highest."""
    spare = min(spare, (len(values) - 1) // 2)
    ordered = np.sort(values)
    return float(ordered[spare]), float(ordered[-1 - spare])


def part_peaks(values: NDArray[Any], parts: int) -> NDArray[Any]:
    """The highest in each of up to so many nearly equal parts of the last axis."""
    parts = min(parts, values.shape[-1])
    size, longer = divmod(values.shape[-1], parts)
    starts = [part * size + min(part, longer) for part in range(parts)]
    return np.maximum.reduceat(values, starts, axis=-1)


def peak_variation(peaks: Floats) -> float:
    """How much the highest of them differs from one part of the record to another."""
    return float(np.ptp(part_peaks(peaks, priors.PEAK_PARTS)))


def evenly(count: int, among: int) -> Indices:
    """Up to `count` rising indices below `among`, spread out but in step with no cycle."""
    if among <= count:
        return np.arange(among)
    edges = np.arange(count + 1) * among // count
    offsets = np.arange(count) * 0.6180339887498949 % 1
    return np.asarray(edges[:-1] + offsets * np.diff(edges), dtype=np.intp)


@subroutine
def running_sums(signal: Floats1) -> Floats1:
    """Of the first 0, 1, 2, ... rows."""
    sums = np.empty(len(signal) + 1)
    _accumulate(sums, signal)
    return sums


@vectorised
def _accumulate(sums: Floats1, signal: Floats1) -> None:
    total = 0.0
    for row in range(min(len(sums) - 1, len(signal))):
        sums[row] = total
        total += signal[row]
    sums[-1] = total


@formula
def block_mean(sums: Floats1, origin: int, newer: int, older: int) -> float:
    """The mean between two ages, counted in rows back from the origin, from `running_sums`.

    A block that began before the signal did is cut short, or else takes the signal's first rows.
    """
    start = max(origin + 1 - older, 0)
    stop = max(origin + 1 - newer, min(older - newer, origin + 1))
    return float(sums[stop] - sums[start]) / (stop - start)


@vectorised
def block_high(signal: Floats1, sign: float, start: int, stop: int) -> float:
    """The highest of the signal times the sign. An empty block takes the row before it."""
    stop = max(stop, 1)
    block = signal[min(max(start, 0), stop - 1) : stop]
    high = -np.inf
    for row in range(len(block)):
        high = sign * block[row] if sign * block[row] > high else high
    return float(high)


@vectorised
def dot(one: Floats1 | Singles, other: Floats1 | Singles) -> float:
    """Over the length of the shorter."""
    total = 0.0
    for place in range(min(len(one), len(other))):
        total += one[place] * other[place]
    return total


@vectorised
def add_products(sums: Floats1, factors: Floats1 | Singles, matrix: Floats2 | Singles) -> None:
    """sums += factors @ matrix, over as many rows as both have."""
    for row in range(min(len(factors), len(matrix))):
        for column in range(min(len(sums), matrix.shape[1])):
            sums[column] += factors[row] * matrix[row, column]


@kernel
def decayed(signals: Floats2, decay: float) -> Floats2:
    """Along the last axis, y[n] = x[n] + decay * y[n - 1]."""
    found = np.empty(signals.shape)
    for signal in range(len(signals)):
        total = 0.0
        for row in range(signals.shape[1]):
            found[signal, row] = total = signals[signal, row] + decay * total
    return found
