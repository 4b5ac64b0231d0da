"""Windows of a series' own past, which serve as the realisations of its expansion.

A window is laid round an origin. Its terms tell what came before, and its columns what followed:
for each limit and each lead, how far the readings went toward that limit, and then the reading
itself at some leads. Columns for a lower limit are negated, so that every limit is an upper one.

On the plain scale a column holds its own block's extreme. On the ranked scale it holds the
extreme of the whole path so far, which is the steadier figure when spikes come at uncertain times.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from monitord.forecast.contract import Floats
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.rows import Indices, Rows, evenly, middle
from monitord.forecast.stream.scales import RANKED, Scales

ENVELOPES = 5
"""Terms for the highest readings, which as many for the lowest follow."""
NEAREST, LAST_BLOCK, LAST_THREE, RECENT_BLOCKS, ALL_BLOCKS = range(ENVELOPES)
UNSTEADINESS = 2 * ENVELOPES
"""The term for how much the extremes on the limits' sides have varied from block to block."""
BLOCKS = 12
OF_LATE = 0.7 ** np.arange(BLOCKS - 1)[::-1, None] / 3
STAND_IN = 1e-9
"""The weight of what stands in for a cycle's turns, so that it counts only if none does."""
_ORIGINS = 1024
_UP_AND_DOWN = np.array([1.0, -1.0])[:, None, None]

# The stretches between `Windows.backs`, as envelopes. Every other one after the blocks is idle.
ENVELOPE_OF = np.zeros((BLOCKS + 4, ENVELOPES))
ENVELOPE_OF[:BLOCKS, ALL_BLOCKS] = 1 / BLOCKS
ENVELOPE_OF[BLOCKS - 3 : BLOCKS, RECENT_BLOCKS] = 1 / 3
ENVELOPE_OF[[BLOCKS - 1, BLOCKS + 1, BLOCKS + 3], [LAST_BLOCK, LAST_THREE, NEAREST]] = 1.0


class Windows:
    """Reads windows off rows. Arrays have the scale as their first axis, and then the origin.

    `signs` are 1 for an upper limit and -1 for a lower one, the upper first. `points` are the
    leads at which the reading itself is wanted.
    """

    def __init__(self, layout: Layout, signs: Floats, points: Floats) -> None:
        self.layout, self.signs, self.points = layout, signs, points
        leads, block, sides = layout.leads, layout.block, (signs < 0).astype(np.intp)
        self._sides = slice(sides[0], sides[-1] + 1)
        self.backs = np.array([*range(BLOCKS * block, -1, -block), 3 * block, 0, layout.near, 0])
        self._ends = np.concatenate([[0, 0], leads, points])
        self._slack = layout.pace + layout.lags / 500

        # What is seen from a row: the columns, each side's extreme before it, and its reading.
        # These arrays have an entry for each.
        ones = np.ones(len(points))
        self._signs = np.concatenate([signs.repeat(len(leads)), ones, signs, [1.0]])
        self.column_signs = self._signs[: -len(signs) - 1]
        ends = np.concatenate([*[leads] * len(signs), points, 0 * signs, [0.0]])
        self.over = (ends <= layout.lags[:, None]).astype(np.float32)
        lately = sides * ENVELOPES + RECENT_BLOCKS
        level = UNSTEADINESS + 1
        self.stand_ins = np.array([*lately.repeat(len(leads)), *level * ones, *lately, level], int)

    def origins(self, rows: Rows) -> Indices:
        """Rows whose future is known as far as the horizons, without an outage."""
        cells, layout = rows.cells, self.layout
        reach = layout.leads[layout.asked.max()]
        count = max(int(cells.searchsorted(cells[-1] - reach, side="right")), 2)
        following = cells.searchsorted(cells[:count] + reach, side="right") - np.arange(count)
        usable = np.flatnonzero(following >= 0.7 * middle(following.astype(np.float64)))
        usable = usable[min(layout.block, len(usable) // 8) :]
        return usable[evenly(_ORIGINS, len(usable))]

    def looked_up(
        self, scales: Scales, rows: Rows, origins: Indices, level: Floats
    ) -> tuple[Floats, Floats]:
        """The terms that all columns share, and for each cycle one term for each column."""
        peaks, count, columns = _peaks(rows), len(origins), len(self.column_signs)
        edges = np.maximum(origins[:, None] + 1 - self.backs, 0)
        blocks = scales.of(_highest(peaks, edges) * _UP_AND_DOWN)
        envelopes = (blocks @ ENVELOPE_OF).transpose(0, 2, 1, 3).reshape(2, count, -1)
        steps = np.abs(
            blocks[:, self._sides, :, 1:BLOCKS] - blocks[:, self._sides, :, : BLOCKS - 1]
        )
        envelopes = np.concatenate([envelopes, steps.sum(axis=1) @ OF_LATE], axis=2)
        if not len(self.layout.lags):
            return envelopes, np.empty((2, count, 0, columns))

        # Where a cycle has no turn to show, the one before it stands in, or else the present.
        lately = np.concatenate([envelopes, level[:, :, None]], axis=2)
        stand_in = lately.take(self.stand_ins, axis=2) * self._signs
        means, counted = self._shown(scales, rows, peaks, origins)
        for cycle in range(means.shape[2]):
            stand_in = (means[:, :, cycle] + STAND_IN * stand_in) / (counted[:, cycle] + STAND_IN)
            means[:, :, cycle] = stand_in
        shared = (means[..., columns:] * self._signs[columns:]).reshape(2, count, -1)
        return np.concatenate([envelopes, shared], axis=2), means[..., :columns]

    def futures(self, scales: Scales, rows: Rows, origins: Indices, reserve: float) -> Floats:
        """What followed each origin. With a `reserve`, in cells, only what lasted that long."""
        layout, held = self.layout, self.layout.held
        peaks = _peaks(lasting(rows, reserve, layout.pace))
        columns = self._seen_from(scales, rows, peaks, origins, held)
        columns = columns[:, :, : len(self.column_signs)]
        if held:
            # Within the reserve, only an excursion that is under way can become a failure. These
            # columns tell whether it would go on: they are the path's least advance.
            troughs = self._seen_from(
                scales, rows, _peaks(rows)[::-1], origins, len(layout.leads), -1.0
            )
            for path in self.paths():
                within = slice(path.start, path.start + held)
                columns[:, :, within] = np.minimum.accumulate(troughs[:, :, within], axis=2)
        self._complete(columns, rows.cells[-1] - rows.cells[origins])
        return columns

    def paths(self) -> list[slice]:
        count = len(self.layout.leads)
        return [slice(side * count, (side + 1) * count) for side in range(len(self.signs))]

    def turns(self, cells: Floats, origins: Indices) -> tuple[Indices, NDArray[np.bool_]]:
        """The row at each lag before each origin, and whether it is near enough to count."""
        wanted = cells.take(origins)[:, None] - self.layout.lags
        found = np.maximum(cells.searchsorted(wanted, "right") - 1, 0)
        early = wanted - cells.take(found)
        return found, (early >= 0) & (early <= self._slack)

    def stops(self, cells: Floats, origins: Indices) -> Indices:
        """The edges of the block before each origin and of its path's; then, past each point."""
        stops: Indices = cells.searchsorted(cells.take(origins)[:, None] + self._ends, "right")
        stops[:, 0] = np.maximum(stops[:, 0] - self.layout.block, 0)
        return stops

    def _shown(
        self, scales: Scales, rows: Rows, peaks: Floats, origins: Indices
    ) -> tuple[Floats, Floats]:
        """For each cycle, the weighted sum of what its earlier turns showed, and of the weights."""
        found, present = self.turns(rows.cells, origins)
        weights = present[:, None] * self.layout.lag_weights
        wanted_rows = np.bincount(found.ravel()) > 0
        needed, places = np.flatnonzero(wanted_rows), (wanted_rows.cumsum() - 1)[found]
        seen = self._seen_from(scales, rows, peaks, needed).astype(np.float32).take(places, axis=1)
        seen *= self.over
        return (weights.astype(np.float32) @ seen).astype(np.float64), weights @ self.over

    def _seen_from(
        self,
        scales: Scales,
        rows: Rows,
        peaks: Floats,
        origins: Indices,
        held: int = 0,
        turn: float = 1.0,
    ) -> Floats:
        """With a `turn` of -1, `peaks` are those of the other side, and give the least advance."""
        blocks, stops = 2 + len(self.layout.leads), self.stops(rows.cells, origins)
        highest = _highest(peaks[self._sides], stops[:, :blocks])
        if turn < 0:
            highest = -highest
        parts = [
            *highest[:, :, 1:],
            rows.last[stops[:, blocks:] - 1],
            *highest[:, :, :1],
            rows.last[origins, None],
        ]
        seen = scales.of(np.concatenate(parts, axis=1) * self._signs)
        seen *= self._signs
        for path in self.paths():
            so_far = seen[RANKED, :, path.start + held : path.stop]
            np.maximum.accumulate(so_far, axis=1, out=so_far)
        return seen

    def _complete(self, columns: Floats, known_for: Floats) -> None:
        """Continue the latest futures, which are not yet over, with the moves of earlier ones."""
        leads = self.layout.leads
        known = np.maximum(leads.searchsorted(known_for, side="right"), 1)
        whole = int(np.count_nonzero(known == len(leads)))
        if not 0 < whole < len(known):
            return
        late = np.arange(whole, len(known))
        donors, reached = (late - whole) * whole // len(late), known[late] - 1
        missing = np.arange(len(leads)) > reached[:, None]
        for part in self.paths():
            path = columns[:, :, part]
            shift = path[:, late, reached] - path[:, donors, reached]
            path[:, late] = np.where(missing, path[:, donors] + shift[:, :, None], path[:, late])


def _peaks(rows: Rows) -> Floats:
    """The highs and the negated lows. One more entry lets `reduceat` name the end of the rows."""
    peaks = np.zeros((2, len(rows) + 1))
    peaks[0, :-1] = rows.high
    np.negative(rows.low, out=peaks[1, :-1])
    return peaks


def _highest(peaks: Floats, edges: Indices) -> Floats:
    """Between each row's edges, (side, origin, block). An empty block takes the row before it."""
    found = np.maximum.reduceat(peaks, edges.ravel(), axis=1).reshape(-1, *edges.shape)[..., :-1]
    empty = edges[:, :-1] == edges[:, 1:]
    if np.count_nonzero(empty):
        found[:, empty] = peaks[:, np.maximum(edges[:, 1:][empty] - 1, 0)]
    return found


def lasting(rows: Rows, reserve: float, pace: float) -> Rows:
    """Rows whose extremes are those that the readings kept up through the whole reserve."""
    if not reserve:
        return rows
    size = max(math.ceil(reserve / pace - 0.05), 1)
    before = rows.last[np.maximum(np.arange(len(rows)) - size, 0)]
    trailing = (size - 1) // 2
    high = np.minimum(minimum_filter1d(rows.low, size, origin=trailing, mode="nearest"), before)
    low = np.maximum(maximum_filter1d(rows.high, size, origin=trailing, mode="nearest"), before)
    if reserve < 1:  # a row of many readings cannot tell how long its extremes lasted
        unsure = 1 - math.sqrt(reserve)
        high, low = high + unsure * (rows.high - rows.last), low - unsure * (rows.last - rows.low)
    return Rows(rows.cells, rows.last, high, low)
