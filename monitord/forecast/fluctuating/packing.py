"""Holds old rows in little memory, and loses nothing.

Most sensors report a few decimals over a narrow range. Then each number is kept in two bytes, as a
count of its last decimal place. Other readings stay as they are.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from monitord.compiled import Counts2, Floats1, Floats2, Singles2, kernel, vectorised
from monitord.forecast.contract import State
from monitord.forecast.fluctuating.loose_rows import LooseRows

_MOST_DECIMALS = 6
_MOST_COUNTS = 2**16 - 1
# Shared, since even an empty array takes memory.
_NO_COUNTS, _NO_VALUES = np.empty((0, 0), np.uint16), np.empty(0)
_NO_SPREADS = np.empty((0, 2), np.float32)


class PackedRows(NamedTuple):
    """Either the `counts` are empty, or the `values` and `spreads` are."""

    length: int
    gaps: Singles2
    """(2, run): the cells from a row to the next, and for how many rows on end that holds."""
    counts: Counts2
    """(1 or 3, row): the last reading above the `least`; and the rise and the fall."""
    least: float
    per_unit: float
    """How many counts make 1."""
    values: Floats1
    spreads: Singles2
    """(row, 2): the rise and the fall from the last reading to the extremes, if any row has two."""

    @classmethod
    def of(cls, gaps: Floats1, values: Floats1, spreads: Singles2) -> Self:
        runs = np.zeros((2, len(gaps)), np.float32)
        runs = runs[:, : _find_runs(runs, gaps)].copy()
        if len(values):
            counts = np.empty((3 if len(spreads) else 1, len(values)), np.uint16)
            least, per_unit = _count(counts, values, spreads)
            if per_unit:
                return cls(len(values), runs, counts, least, per_unit, _NO_VALUES, _NO_SPREADS)
        return cls(len(values), runs, _NO_COUNTS, 0.0, 0.0, values.copy(), spreads.copy())

    def save(self) -> State:
        """Arrays whose names and meanings are fixed, since later releases must read them."""
        if not self.counts.size:
            return {"old.gaps": self.gaps, "old.values": self.values, "old.spreads": self.spreads}
        unit = np.array([self.least, self.per_unit])
        return {"old.gaps": self.gaps, "old.counts": self.counts, "old.unit": unit}

    @classmethod
    def restore(cls, state: State) -> Self | None:
        """None if the state was saved with all its rows loose."""
        if "old.gaps" not in state:
            return None
        gaps = np.ascontiguousarray(state["old.gaps"], np.float32)
        if "old.counts" in state:
            counts = np.ascontiguousarray(state["old.counts"], np.uint16)
            least, per_unit = state["old.unit"].tolist()
            return cls(counts.shape[1], gaps, counts, least, per_unit, _NO_VALUES, _NO_SPREADS)
        values = np.ascontiguousarray(state["old.values"], np.float64)
        spreads = np.ascontiguousarray(state["old.spreads"], np.float32)
        return cls(len(values), gaps, _NO_COUNTS, 0.0, 0.0, values, spreads)


NO_ROWS = PackedRows(0, np.empty((2, 0), np.float32), _NO_COUNTS, 0.0, 0.0, _NO_VALUES, _NO_SPREADS)


@kernel
def _find_runs(runs: Singles2, gaps: Floats1) -> int:
    """Fill in `PackedRows.gaps`, and return how many runs there are."""
    run = -1
    for row in range(len(gaps)):
        run += row == 0 or gaps[row] != gaps[row - 1]
        runs[0, run] = gaps[row]
        runs[1, run] += 1
    return run + 1


@kernel
def _count(counts: Counts2, values: Floats1, spreads: Singles2) -> tuple[float, float]:
    """Fill in the counts, and return `least` and `per_unit`; or zeros, if no unit is exact."""
    lowest, per_unit = values[0], 1.0
    for row in range(len(values)):
        lowest = min(lowest, values[row])
    for _ in range(_MOST_DECIMALS + 1):
        least, exact = np.rint(lowest * per_unit), True
        for row in range(len(values)):
            count = np.rint(values[row] * per_unit) - least
            exact = count <= _MOST_COUNTS and (count + least) / per_unit == values[row]
            counts[0, row] = count if exact else 0.0
            for side in range(len(counts) - 1):
                count = np.rint(spreads[row, side] * per_unit)
                exact &= (
                    count <= _MOST_COUNTS and np.float32(count / per_unit) == spreads[row, side]
                )
                counts[side + 1, row] = count if exact else 0.0
            if not exact:
                break
        if exact:
            return least, per_unit
        per_unit *= 10
    return 0.0, 0.0


@kernel
def unpacked(
    packed: PackedRows, loose: LooseRows, newer: int, has_spreads: bool, count: int
) -> tuple[Floats1, Floats2]:
    """`Rows.cells` and `Rows.readings` of up to `count` of the latest rows.

    `newer` is how many of the loose rows are in use.
    """
    count = min(count, packed.length + newer)
    older, start = max(count - newer, 0), max(newer - count, 0)
    first = packed.length - older
    cells, found = np.empty(count), np.empty((3 if has_spreads else 1, count))
    _decode(cells[older:], loose.cells[start:], 0.0, 1.0)
    end, run = older, packed.gaps.shape[1]
    while end > 0:
        run -= 1
        begin = max(end - int(packed.gaps[1, run]), 0)
        _lead_up_to(cells[begin:end], cells[end], packed.gaps[0, run])
        end = begin

    lasts = found[0]
    if len(packed.counts):
        _decode(lasts, packed.counts[0, first:], packed.least, packed.per_unit)
    else:
        _decode(lasts, packed.values[first:], 0.0, 1.0)
    _decode(lasts[older:], loose.values[start:], 0.0, 1.0)
    for side in range(len(found) - 1):
        extremes, sign = found[side + 1], 1.0 - 2 * side
        if len(packed.counts) > 1:
            _spread(extremes, lasts, sign, packed.counts[side + 1, first:], packed.per_unit)
        elif len(packed.spreads):
            _spread(extremes, lasts, sign, packed.spreads[first:, side], 1.0)
        else:
            _decode(extremes, lasts, 0.0, 1.0)
        _spread(extremes[older:], lasts[older:], sign, loose.spreads[start:, side], 1.0)
    return cells, found


@vectorised
def _lead_up_to(cells: Floats1, following: float, gap: float) -> None:
    for row in range(len(cells)):
        cells[row] = following - (len(cells) - row) * np.float64(gap)


@vectorised
def _decode(values: Floats1, counts: NDArray[Any], least: float, per_unit: float) -> None:
    for row in range(min(len(values), len(counts))):
        values[row] = (counts[row] + least) / per_unit


@vectorised
def _spread(
    extremes: Floats1, lasts: Floats1, sign: float, counts: NDArray[Any], per_unit: float
) -> None:
    for row in range(min(len(extremes), len(lasts), len(counts))):
        extremes[row] = lasts[row] + sign * np.float64(np.float32(counts[row] / per_unit))
