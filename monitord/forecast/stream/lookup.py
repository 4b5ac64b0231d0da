"""The terms that are looked up in the rows, for the latest row alone.

`Windows.looked_up` finds the same for many rows at once. This runs in every estimate, so it
separates where to look, which depends only on the cells, from what is found there. Rows without
a gap are always looked up in the same places.
"""

from dataclasses import dataclass

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import Indices, Rows
from monitord.forecast.stream.scales import RANKED, Scales
from monitord.forecast.stream.windows import (
    BLOCKS,
    ENVELOPE_OF,
    OF_LATE,
    STAND_IN,
    UNSTEADINESS,
    Windows,
)

_STRETCHES = np.flatnonzero(ENVELOPE_OF.any(axis=1))
_BOTH_SIDES = 2 * len(_STRETCHES)
_STEPS = np.diff(np.eye(len(_STRETCHES), BLOCKS))
_ENVELOPES = np.kron(np.eye(2), ENVELOPE_OF[_STRETCHES])


@dataclass(frozen=True, slots=True)
class _Places:
    """Indices into the rows' highs, lows and last readings, laid end to end."""

    highs: Indices
    lows: Indices
    """The start and the stop of each stretch, by turns."""
    readings: Indices
    weights: Floats
    """(thing seen, lag, cycle)"""
    unshown: Floats | None
    """(cycle, thing seen): the weight that is left to the present, if there is any."""


class Lookup:
    def __init__(self, windows: Windows) -> None:
        self._windows, layout, signs = windows, windows.layout, windows.signs
        self._depth = int(max(windows.backs[0], layout.lags.max(initial=0) + layout.block + 2))
        self._columns, self._lags = len(windows.column_signs), len(layout.lags)
        self._backs = np.column_stack([windows.backs[:-1], windows.backs[1:]])[_STRETCHES]
        self._pairs = np.arange(1, 2 * len(layout.leads) + 3) // 2
        self._sides = (signs < 0).astype(int).tolist()
        self._paths = [
            (np.maximum if sign > 0 else np.minimum, path)
            for sign, path in zip(signs, windows.paths(), strict=True)
        ]
        steps = np.kron(np.eye(2)[:, windows.sides], _STEPS)
        self._linear = np.hstack([_ENVELOPES, np.zeros((_BOTH_SIDES, 1)), steps])
        self._of_late = np.tile(OF_LATE[:, 0], len(signs))
        self._signs = np.append(windows.column_signs, np.ones(len(signs) + 1))
        self._order = self._found_order()
        self._gapless = self._places(np.arange(float(self._depth)))

    def terms(self, scales: Scales, rows: Rows, level: Floats) -> tuple[Floats, Floats]:
        """The shared terms, (scale, term), and each cycle's own, (scale, cycle, column)."""
        depth, cells, places = self._depth, rows.cells, self._gapless
        if len(cells) < depth or cells[-1] - cells[-depth] >= depth:
            places = self._places(cells[-depth:])
        every = np.concatenate((rows.high[-depth:], rows.low[-depth:], rows.last[-depth:]))
        found = (
            np.maximum.reduceat(every, places.highs),
            np.minimum.reduceat(every, places.lows),
            every.take(places.readings),
        )
        scaled = scales.of(np.concatenate(found).take(self._order))
        linear = scaled[:, :_BOTH_SIDES] @ self._linear
        envelopes = linear[:, : UNSTEADINESS + 1]
        envelopes[:, UNSTEADINESS] = np.abs(linear[:, UNSTEADINESS + 1 :]) @ self._of_late
        if not self._lags:
            return envelopes, np.empty((2, 0, self._columns))

        seen = scaled[:, _BOTH_SIDES:].reshape(2, -1, self._lags)
        for extreme, path in self._paths:
            so_far = seen[RANKED, path]
            extreme.accumulate(so_far, out=so_far)
        means = (seen.transpose(1, 0, 2) @ places.weights).transpose(1, 2, 0)
        if places.unshown is not None:
            lately = np.concatenate((envelopes, level), axis=1)
            means += lately.take(self._windows.stand_ins, axis=1)[:, None] * places.unshown
        shared = means[:, :, self._columns :].reshape(2, -1)
        return np.concatenate((envelopes, shared), axis=1), means[:, :, : self._columns]

    def _places(self, cells: Floats) -> _Places:
        windows, count = self._windows, len(cells)
        found, weights = windows.turns(cells, np.array([count - 1]))
        stops = windows.stops(cells, found[0])
        blocks = len(windows.layout.leads) + 2
        edges = np.concatenate((count - self._backs.ravel(), stops[:, self._pairs].ravel()))
        # An empty stretch takes the row before it.
        np.minimum(edges[::2], edges[1::2] - 1, out=edges[::2])
        np.maximum(edges, 0, out=edges)
        highs, lows = (edges if side in self._sides else edges[:_BOTH_SIDES] for side in (0, 1))
        readings = np.concatenate((stops[:, blocks:] - 1, found.T), axis=1).ravel() + 2 * count

        # Where a cycle has no turn to show, the one before it stands in, or else the present.
        weights = weights[0, :, :, None] * windows.over
        counted = np.add.reduce(weights, axis=1) + STAND_IN
        weights /= counted[:, None]
        unshown = STAND_IN / counted
        for cycle in range(1, len(weights)):
            weights[cycle] += unshown[cycle] * weights[cycle - 1]
            unshown[cycle] *= unshown[cycle - 1]
        needed = np.count_nonzero(unshown > 1e3 * STAND_IN)
        weights = np.ascontiguousarray((weights * self._signs).T)
        return _Places(
            highs, lows + count, readings, weights, unshown * self._signs if needed else None
        )

    def _found_order(self) -> Indices:
        """Where the stretches of the past are found, and then each thing seen, at every lag."""
        lags, count = self._lags, len(self._windows.layout.leads) + 1
        start, stretches, paths, befores = 0, [], [], []
        for side in (0, 1):
            stretches.append(start + np.arange(0, _BOTH_SIDES, 2))
            start += _BOTH_SIDES
            if side in self._sides:
                blocks = start + 2 * np.arange(lags * count).reshape(lags, count)
                paths.append(blocks[:, 1:])
                befores.append(blocks[:, :1])
                start += 2 * blocks.size
        count = len(self._windows.points) + 1
        readings = start + np.arange(lags * count).reshape(lags, count)
        seen = np.hstack([*paths, readings[:, :-1], *befores, readings[:, -1:]])
        return np.concatenate([*stretches, seen.T.ravel()])
