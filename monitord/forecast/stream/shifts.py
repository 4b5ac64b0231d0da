"""Changes that a series has never shown before: a jump, the onset of a drift, or louder noise.

A series that has always come back to one level teaches the expansion to expect just that, so
after such a change it would go on forecasting the old level. Redrawing the earlier rows as if the
new state had always held keeps what they teach. Where such changes are common they are left in,
as part of how the series behaves.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import Indices, Rows, inner_range, middle

_MOST = 2  # jumps; more than that are a habit
_CLEAR = 6.0  # standard deviations
# In rows:
_WINDOWS = (16, 64)
_LASTED = 8
_SETTLING = 128
_RECENT = 320


@dataclass(frozen=True, slots=True)
class Shifts:
    starts: Indices
    """The first row after each change."""
    jumps: Floats
    """For each: the level before, the level after, and how many times the noise has grown."""
    drift: float
    """For each row since the first of `starts`, if it is the onset of one and no jump."""

    @classmethod
    def find(cls, values: Floats, horizon: float) -> Self:
        """A jump is left in once the rows since, many times the `horizon`, can speak for it."""
        centre, recently = middle(values), max(_RECENT, round(6 * horizon))
        tamed = np.clip(values, *inner_range(values, spare=2)) - centre
        start, drift = _onset(tamed[:-2])  # the last two of a rise have been clipped
        if drift:
            return cls(np.array([start]), np.empty(0), drift)
        for window in _WINDOWS:
            if len(values) < 6 * window:
                break
            starts = _peaks(_scores(tamed, window), window)
            if len(starts) > _MOST:
                break
            stretches = np.split(tamed, starts)
            sides = [(one[-_SETTLING:], two[:_SETTLING]) for one, two in pairwise(stretches)]
            if starts and len(stretches[-1]) < recently and all(_is_jump(*pair) for pair in sides):
                jumps = [
                    (centre + before.mean(), centre + after.mean(), _noise_ratio(before, after))
                    for before, after in sides
                ]
                return cls(np.array(starts), np.array(jumps), 0.0)
        start, ratio = _louder(tamed, recently)
        if ratio > 1:
            level = centre + tamed[max(start - _SETTLING, 0) :].mean()
            return cls(np.array([start]), np.array([[level, level, ratio]]), 0.0)
        return cls(np.empty(0, np.intp), np.empty(0), 0.0)

    def undone(self, rows: Rows) -> Rows:
        if not len(self.starts):
            return rows
        readings = np.stack([rows.last, rows.high, rows.low])
        if self.drift:
            readings[:, : self.starts[0]] += np.arange(-self.starts[0], 0) * self.drift
        for start, (before, after, ratio) in zip(self.starts, self.jumps.tolist(), strict=False):
            readings[:, :start] = after + (readings[:, :start] - before) * ratio
        return Rows(rows.cells, readings[0], readings[1], readings[2])


def _scores(values: Floats, window: int) -> Floats:
    """For each row, how the means before and after it differ. Over 1 is far more than usual."""
    sums = np.append(0.0, values.cumsum())
    at = np.arange(window, len(values) - _LASTED + 1)
    after = np.minimum(len(values) - at, window)
    changes = (sums[at + after] - sums[at]) / after - (sums[at] - sums[at - window]) / window
    scores = np.abs(changes - middle(changes)) * np.sqrt(2 * after / (after + window))
    clear = _CLEAR * 1.48 * middle(scores) + 1e-9 * float(np.ptp(values)) or 1.0
    return np.append(np.zeros(window), scores / clear)


def _peaks(scores: Floats, window: int) -> list[int]:
    """The rows with a clear score, a window apart. It stops once there are too many."""
    found: list[int] = []
    while len(found) <= _MOST and scores.max() > 1:
        found.append(int(scores.argmax()))
        scores[max(found[-1] - window, 0) : found[-1] + window + 1] = 0.0
    return sorted(found)


def _is_jump(before: Floats, after: Floats) -> bool:
    """Whether both stretches are level, unlike a ramp or a burst."""
    jump = float(after.mean() - before.mean())
    doubts = [
        before[-_WINDOWS[0] :].mean() - before.mean(),
        after[: len(after) // 2].mean() - after[len(after) // 2 :].mean(),
        middle(after) - middle(before) - jump,
    ]
    return bool(np.abs(doubts).max() < abs(jump) / 3)


def _noise_ratio(before: Floats, after: Floats) -> float:
    """1, unless the noise has clearly changed along with the level."""
    was, now = (float(np.abs(np.diff(stretch[2:-2])).mean()) for stretch in (before, after))
    if not was or not now or abs(math.log(now / was)) < 4 / math.sqrt(len(after)):
        return 1.0
    return min(max(now / was, 0.2), 5.0)


def _louder(values: Floats, within: int) -> tuple[int, float]:
    """Where the last rows began to move more than ever, and by how many times; else 1."""
    moves = np.abs(np.diff(values))
    excess = (moves - moves.mean())[::-1].cumsum()[: min(within, len(moves) // 8)]
    length = int((excess / np.sqrt(np.arange(len(excess)) + _LASTED)).argmax()) + 1
    if length < 2 * _LASTED:
        return 0, 1.0
    stretches = values[len(values) % length :].reshape(-1, length)
    steps, spreads = np.abs(np.diff(stretches)).mean(axis=1), stretches.std(axis=1)
    unheard_of = steps[-1] > max(steps[:-1].max(), steps[:-1].mean() + 4.5 * steps[:-1].std())
    was_steady = steps[:-1].min() > 0.4 * steps[:-1].mean()  # unlike a series of bursts
    if not (unheard_of and was_steady):
        return 0, 1.0
    # More noise on a cycle or a trend makes neither of them larger.
    ratio = min(steps[-1] / steps[:-1].mean(), 1.1 * spreads[-1] / spreads[:-1].mean())
    return len(values) - length, float(ratio) if ratio > 1.3 else 1.0


def _onset(values: Floats) -> tuple[int, float]:
    """Where a level turns into a line, and its slope; 0 if a jump or a curve fits better."""
    count = len(values)
    centred = values - values.mean()
    lengths = np.arange(1.0, count // 2)
    last_sums = centred[::-1].cumsum()[: len(lengths)]
    as_jump = last_sums**2 / (lengths * (1 - lengths / count))
    along, total = last_sums.cumsum(), lengths.cumsum()
    slopes = along / ((lengths**2).cumsum() - total**2 / count)
    best = int((slopes * along).argmax())
    if best < _LASTED or slopes[best] * along[best] <= as_jump.max():
        return 0, 0.0
    start = count - best - 2
    left = values - slopes[best] * np.maximum(np.arange(count) - start, 0)
    before, rise = left[:start], abs(slopes[best]) * best
    straight = left[start:].std() <= 2 * before.std() + 0.05 * rise
    unheard_of = rise > max(4.5 * before.std(), 1.2 * np.abs(before - before.mean()).max())
    lag = max(min(best, start // 4), 1)  # a random walk gets far now and then without any drift
    unheard_of &= rise > 3.3 * (before[lag:] - before[:-lag]).std() * math.sqrt(best / lag)
    was_level = abs(before[: start // 2].mean() - before[start // 2 :].mean()) < rise / 10
    return start, float(slopes[best]) if straight and unheard_of and was_level else 0.0
