"""A series on a grid of equal cells, with one row for each cell that holds readings."""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats

Indices = NDArray[np.intp]
Number = TypeVar("Number", float, Floats)
"""One, or an array of them."""

DAY = 86400.0
WEEK = 7 * DAY
LARGEST = 1e150
"""Readings are held to this size, so that their squares stay finite."""


@dataclass(frozen=True, slots=True)
class Rows:
    """Each row's last, highest and lowest reading. Limits apply to readings, not to averages."""

    cells: Floats
    """Whole numbers, rising."""
    last: Floats
    high: Floats
    low: Floats

    @classmethod
    def of(cls, cells: Floats, values: Floats) -> Self:
        """One row for each reading."""
        return cls(cells, values, values, values)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, part: slice) -> "Rows":
        return Rows(self.cells[part], self.last[part], self.high[part], self.low[part])

    def at(self, cells: Floats) -> "Rows":
        """The same readings in other cells."""
        return Rows(cells, self.last, self.high, self.low)

    def then(self, later: "Rows") -> "Rows":
        return Rows(
            np.concatenate([self.cells, later.cells]),
            np.concatenate([self.last, later.last]),
            np.concatenate([self.high, later.high]),
            np.concatenate([self.low, later.low]),
        )

    def merged(self) -> "Rows":
        """In order, with one row to a cell. Of rows that share a cell, the later one is last."""
        order = np.argsort(self.cells, kind="stable")
        cells = self.cells[order]
        starts = np.flatnonzero(np.diff(cells, prepend=-np.inf))
        return Rows(
            cells[starts],
            self.last[order[np.append(starts[1:], len(cells)) - 1]],
            np.maximum.reduceat(self.high[order], starts),
            np.minimum.reduceat(self.low[order], starts),
        )

    def pace(self) -> float:
        """The usual number of cells from one row to the next, outages aside."""
        gaps = np.diff(self.cells)
        if not len(gaps):
            return 1.0
        return float(gaps[gaps <= 6 * middle(gaps)].mean())


def middle(values: Floats) -> float:
    """The median, or the upper of two. Several times quicker than numpy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def inner_range(values: Floats, spare: int) -> tuple[float, float]:
    """The range of the values without the `spare` lowest and highest."""
    spare = min(spare, (len(values) - 1) // 2)
    ordered = np.sort(values)
    return float(ordered[spare]), float(ordered[-1 - spare])


def evenly(count: int, among: int) -> Indices:
    """Up to `count` rising indices below `among`, spread out but in step with no cycle."""
    if among <= count:
        return np.arange(among)
    edges = np.arange(count + 1) * among // count
    offsets = np.arange(count) * 0.6180339887498949 % 1
    return np.asarray(edges[:-1] + offsets * np.diff(edges), dtype=np.intp)
