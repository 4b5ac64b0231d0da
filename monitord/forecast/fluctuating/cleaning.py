"""What is kept out of the record before anything is learned: wild readings and rare jumps.

A new set point or a refill moves the level and leaves the behaviour. So the rows before it are
shifted, as if the new level had always held. Jumps that are common, and resets that come
regularly, are left in as part of how the series behaves.
"""

from typing import NamedTuple, Self

import numpy as np

from monitord.compiled import Floats1, Floats2, formula, kernel, vectorised
from monitord.forecast.contract import Floats
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.rows import Rows, inner_range, kind_toward, median

_WINDOWS = (4, 32)  # rows within which a jump has to be over
_MOST_JUMPS = 2
_MOST_RESETS = 16


def wild_move(rows: Rows) -> float:
    """The least move that is far beyond the record's. Infinite if the series has hardly moved."""
    moves = np.abs(rows.readings[:, 1:] - rows.last[:-1]).max(axis=0, initial=0.0)
    largest = inner_range(moves, 2 + len(moves) // 1000 * 2)[1] if len(moves) else 0.0
    return priors.WILD_MOVE * largest or np.inf


def without_spikes(rows: Rows, wild: float) -> Rows:
    """Replace each row that is wildly far from both its neighbours by the one before it.

    The latest row has only one neighbour, so a real jump is believed at its second reading.
    """
    if (row := _next_spike(rows.readings, wild, 0)) < 0:
        return rows
    readings = rows.readings.copy()
    while row >= 0:
        readings[:, row] = readings[0, abs(row - 1)]
        row = _next_spike(rows.readings, wild, row + 1)
    return rows.reading(readings)


@formula
def _move(start: float, high: float, low: float) -> float:
    """From the last reading of one row to the furthest of another."""
    return max(high - start, start - low)


@vectorised
def _count_wild(starts: Floats1, highs: Floats1, lows: Floats1, wild: float) -> int:
    count = 0
    for row in range(min(len(starts), len(highs), len(lows))):
        count += _move(starts[row], highs[row], lows[row]) > wild
    return count


@kernel
def _next_spike(readings: Floats2, wild: float, start: int) -> int:
    """Its row, or -1. At either end, the two nearest rows stand in for its neighbours."""
    lasts, latest = np.ascontiguousarray(readings[0]), readings.shape[1] - 1
    highs = np.ascontiguousarray(readings[kind_toward(len(readings), 1)])
    lows = np.ascontiguousarray(readings[kind_toward(len(readings), -1)])
    if latest < 2 or start > latest:
        return -1
    # Mostly no later row is reached by a wild move, and then only the first is in question.
    any_later = _count_wild(lasts[start:], highs[start + 1 :], lows[start + 1 :], wild)
    for row in range(start, latest + 1 if any_later else start + 1):
        before, after = abs(row - 1), row + 1 if row < latest else row - 1
        high, low = highs[row], lows[row]
        if _move(lasts[before], high, low) > wild and _move(lasts[after], high, low) > wild:
            if row == 0 or row == latest:
                before, after = 1 if row == 0 else row - 2, max(row - 1, 2)
            if abs(lasts[after] - lasts[before]) <= wild:
                return row
    return -1


class ChangePoints(NamedTuple):
    shifts: Floats
    """(2, knot): cells, and what is added to the readings there. It ends at 0."""
    latest_cell: float = 0.0
    latest_jump: float = 0.0

    @classmethod
    def find(cls, rows: Rows) -> Self:
        for window in _WINDOWS:
            if len(rows) < 12 * window:
                break
            starts, slope = _jump_rows(rows.last, window)
            level = rows.last - slope * np.arange(len(rows))
            found = [_bridge(level, start, window) for start in starts]
            bridges = [bridge for bridge in found if bridge is not None]
            jumps = np.array([shifts[0] for _, shifts in bridges])
            if bridges and len(bridges) == len(found) and _are_rare(rows, starts, jumps, slope):
                later = np.append(np.cumsum(jumps[::-1])[-2::-1], 0.0)
                knots = [
                    [rows.cells[first : first + len(shifts)], shifts + rest]
                    for (first, shifts), rest in zip(bridges, later, strict=True)
                ]
                undone = level + np.interp(rows.cells, *np.hstack(knots))
                # A series that has ranged as far without jumping has shown nothing new.
                if np.ptp(undone) < np.abs(jumps).max():
                    return cls(np.hstack(knots), rows.cells[bridges[-1][0] + 1], jumps[-1])
        return cls(np.empty((2, 0)))

    def undone(self, rows: Rows) -> Rows:
        if not self.shifts.size or rows.cells.item(0) >= self.shifts.item(0, -1):
            return rows
        return rows.reading(rows.readings + np.interp(rows.cells, *self.shifts))


def _jump_rows(values: Floats, window: int) -> tuple[list[int], float]:
    """Where the means before and after differ far more than usual; and the usual slope."""
    sums = np.append(0.0, (values - median(values)).cumsum())
    changes = (sums[2 * window :] - 2 * sums[window:-window] + sums[: -2 * window]) / window
    usual = median(changes)
    scores = np.abs(changes - usual)
    deviation = 1.48 * median(scores)
    clear = max(priors.JUMP_CLARITY * deviation, 0.2 * scores.max(), 1e-9 * np.ptp(values))
    found: list[int] = []
    while scores.max() > clear:
        if len(found) == _MOST_RESETS:
            return [], 0.0
        peak = int(scores.argmax())
        scores[max(peak - 3 * window, 0) : peak + 3 * window] = 0.0
        found.append(peak + window)
    return sorted(found), usual / window


def _bridge(values: Floats, start: int, window: int) -> tuple[int, Floats] | None:
    """The last row before a jump, and the shifts from there to the first after it.

    None unless the series was level before and is level since, unlike a ramp or a burst.
    """
    before = values[max(start - 5 * window, 0) : start - window]
    after = values[start + window // 2 : start + 5 * window]
    if min(len(before), len(after)) < window:
        return None
    old, new = median(before[-2 * window :]), median(after[len(after) // 3 :])
    jump, noise = abs(new - old), 3 * median(np.abs(np.diff(before)))
    slopes = [np.polyfit(np.arange(len(part)), part, 1)[0] for part in (before, after)]
    sudden = abs(median(values[start : start + window]) - new) < 0.4 * jump
    if not sudden or np.abs(slopes).max() * window > 0.12 * jump:
        return None
    first, stop, near = start - 1, start, max(jump / 50, noise)
    while first > start - window and abs(values[first] - old) > near:
        first -= 1
    while stop < min(start + 3 * window, len(values)) - 1 and abs(values[stop] - new) > near:
        stop += 1
    return first, np.concatenate(([new - old], new - values[first + 1 : stop], [0.0]))


def _are_rare(rows: Rows, starts: list[int], jumps: Floats, slope: float) -> bool:
    """Whether these are a jump or two that lasted, or resets that cannot be counted on."""
    if len(jumps) <= _MOST_JUMPS:
        return bool(abs(jumps.sum()) > 0.3 * np.abs(jumps).max())
    drifts_back = (jumps * slope < 0).all() and abs(slope) * len(rows) > abs(jumps.sum()) / 3
    if not drifts_back:
        return False
    intervals, levels = np.diff(rows.cells[starts]), rows.last[np.array(starts) - 2]
    variation = min(intervals.std() / intervals.mean(), levels.std() / np.abs(jumps).mean())
    return bool(variation > priors.REGULAR)
