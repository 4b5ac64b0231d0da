"""Windows of a series' own past, which serve as the realisations of its expansion.

A window is laid round an origin. Its terms tell what came before, and its columns what followed:
for each limit and each lead, how far the readings went toward that limit, and then the reading
at some leads. Columns for a lower limit are negated, so that every limit is an upper one.

On the plain scale a column holds its own block's extreme. On the ranked scale it holds the
extreme of the whole path so far, which is the steadier figure when spikes come at uncertain times.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from monitord.forecast.contract import Floats
from monitord.forecast.stream import running
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.rows import Indices, Rows, evenly, middle
from monitord.forecast.stream.scales import RANKED, Scales

ENVELOPES = 5
"""Terms for the highest readings, and as many again for the lowest."""
NEAREST, LAST_BLOCK, RECENT_BLOCKS = 0, 1, 3
_ORIGINS = 1400


@dataclass(frozen=True, slots=True)
class Windows:
    """Reads windows off rows. Arrays have the scale as their first axis, and then the origin."""

    rows: Rows
    scales: Scales
    layout: Layout
    signs: Floats
    """1 for an upper limit and -1 for a lower one, the upper first."""
    points: Floats
    """The leads at which the reading itself is wanted."""

    @property
    def column_signs(self) -> Floats:
        return np.concatenate(
            [self.signs.repeat(len(self.layout.leads)), np.ones(len(self.points))]
        )

    def origins(self) -> Indices:
        """Rows whose future is known as far as the horizons, without an outage."""
        cells, layout = self.rows.cells, self.layout
        reach = layout.leads[layout.asked.max()]
        count = max(int(cells.searchsorted(cells[-1] - reach, side="right")), 2)
        following = cells.searchsorted(cells[:count] + reach, side="right") - np.arange(count)
        usable = np.flatnonzero(following >= 0.7 * middle(following.astype(np.float64)))
        usable = usable[min(layout.backs[-2], len(usable) // 8) :]
        return usable[evenly(_ORIGINS, len(usable))]

    def looked_up(self, origins: Indices, level: Floats) -> tuple[Floats, Floats]:
        """The terms that all columns share, and for each cycle one term for each column."""
        envelopes = self._envelopes(origins)
        count, sides = len(origins), len(self.signs)
        cycles = len(self.layout.lag_weights)
        signs = self.column_signs
        if not cycles:
            return envelopes, np.empty((2, count, 0, len(signs)))

        found, present = self.layout.cycles_ago(self.rows, origins)
        if count == 1:
            then = self._seen_from(self.rows, found[0])[:, None]
        else:
            needed, places = np.unique(found, return_inverse=True)
            then = self._seen_from(self.rows, needed).astype(np.float32)[:, places]
        ends = np.concatenate([*[self.layout.leads] * sides, self.points, np.zeros(sides + 1)])
        finished = (ends <= self.layout.lags[:, None]).astype(then.dtype)
        weights = (present[:, None] * self.layout.lag_weights).astype(then.dtype)
        then *= finished
        totals, counted = weights @ then, weights @ finished

        # Where a cycle has no turn to show, the one before it stands in, or else the present.
        lately = envelopes[:, :, self._sides * ENVELOPES + RECENT_BLOCKS] * self.signs
        flat = level[:, :, None].repeat(len(self.points), axis=2)
        parts = [lately.repeat(len(self.layout.leads), axis=2), flat, lately, level[:, :, None]]
        stand_in = np.concatenate(parts, axis=2)
        means = np.empty(totals.shape)
        for cycle in range(cycles):
            stand_in = (totals[:, :, cycle] + 1e-9 * stand_in) / (counted[:, cycle] + 1e-9)
            means[:, :, cycle] = stand_in
        means[..., len(signs) : -1] *= self.signs
        shared = means[..., len(signs) :].reshape(2, count, -1)
        return np.concatenate([envelopes, shared], axis=2), means[..., : len(signs)]

    def futures(self, origins: Indices, reserve: float) -> Floats:
        """What followed each origin. With a `reserve`, in cells, only what lasted that long."""
        layout, sides = self.layout, len(self.signs)
        columns = self._seen_from(_lasting(self.rows, reserve, layout.pace), origins, layout.held)
        columns = columns[:, :, : -sides - 1]
        if layout.held:
            # Within the reserve, only an excursion that is under way can become a failure. These
            # columns tell whether it would go on: they are the path's least advance.
            blocks = layout.ahead(self.rows, origins, layout.leads[: layout.held])[0]
            least = self.scales.of(blocks[:, 1 - self._sides, 1:]) * self.signs[:, None]
            places = np.arange(sides)[:, None] * len(layout.leads) + np.arange(layout.held)
            columns[:, :, places] = np.minimum.accumulate(least, axis=3)
        self._complete(columns, origins)
        return columns

    @property
    def _sides(self) -> Indices:
        return (self.signs < 0).astype(np.intp)

    def _envelopes(self, origins: Indices) -> Floats:
        blocks = self.scales.of(self.layout.behind(self.rows, origins))[..., ::-1]
        blocks[:, :, 1] *= -1
        so_far = np.maximum.accumulate(blocks[..., :4], axis=3)
        blocks[..., 1] = so_far[..., 1]
        found = np.empty((*blocks.shape[:3], ENVELOPES))
        found[..., :2] = so_far[..., :2]
        found[..., 2] = so_far[..., 3]
        found[..., RECENT_BLOCKS] = blocks[..., 1:4].sum(axis=3) / 3
        found[..., 4] = blocks[..., 1:].sum(axis=3) / (blocks.shape[3] - 1)
        found[:, :, 1] *= -1
        return found.reshape(2, len(origins), -1)

    def _seen_from(self, rows: Rows, origins: Indices, held: int = 0) -> Floats:
        """The columns, then each side's extreme in the block before, then the origin's reading."""
        leads, count = self.layout.leads, len(origins)
        blocks = self.layout.ahead(rows, origins, leads)[0][:, self._sides]
        if len(self.signs) == 2:
            blocks[:, 1] *= -1
        else:
            blocks *= self.signs[0]
        cells = rows.cells
        at = cells.searchsorted(cells[origins, None] + self.points, side="right") - 1
        parts = [blocks[:, :, 1:].reshape(count, -1), self.rows.last[at], blocks[:, :, 0]]
        signs = np.concatenate([self.column_signs, self.signs, [1.0]])
        raw = np.concatenate([*parts, self.rows.last[origins, None]], axis=1) * signs
        found = self.scales.of(raw)
        found *= signs
        for start in range(0, len(self.signs) * len(leads), len(leads)):
            path = found[RANKED, :, start + held : start + len(leads)]
            np.maximum.accumulate(path, axis=1, out=path)
        return found

    def _complete(self, columns: Floats, origins: Indices) -> None:
        """Continue the latest futures, which are not yet over, with the moves of earlier ones."""
        leads, cells = self.layout.leads, self.rows.cells
        known = np.maximum(leads.searchsorted(cells[-1] - cells[origins], side="right"), 1)
        whole = int(np.count_nonzero(known == len(leads)))
        if not 0 < whole < len(origins):
            return
        late = np.arange(whole, len(origins))
        donors = (late - whole) * whole // len(late)
        for start in range(0, len(self.signs) * len(leads), len(leads)):
            path = columns[:, :, start : start + len(leads)]
            reached = known[late] - 1
            shift = path[:, late, reached] - path[:, donors, reached]
            missing = np.arange(len(leads)) > reached[:, None]
            path[:, late] = np.where(missing, path[:, donors] + shift[:, :, None], path[:, late])


def turbulence(terms: Floats, envelopes: Floats) -> Floats:
    """Two measures of how much the series is moving now, along a new last axis."""
    ranges = envelopes[..., :ENVELOPES] - envelopes[..., ENVELOPES : 2 * ENVELOPES]
    found = np.empty((*terms.shape[:-1], 2))
    found[..., 0] = ranges[..., LAST_BLOCK] + ranges[..., RECENT_BLOCKS]
    found[..., 1] = terms[..., running.MOVES.stop - 1]
    return found


def _lasting(rows: Rows, reserve: float, pace: float) -> Rows:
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
    return Rows(rows.cells, (high + low) / 2, high, low)
