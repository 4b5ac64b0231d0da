"""The terms that are looked up in the rows, for the latest row alone.

`Windows.looked_up` finds the same for many rows at once. This runs in every estimate, so it
separates where to look, which depends only on the cells, from what is found there. Rows without
a gap are always looked up in the same places.
"""

from functools import cache, lru_cache
from typing import NamedTuple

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
_PAST = 2 * len(_STRETCHES)  # a high and a low for each stretch of the past; or a start and a stop
_STEPS = np.diff(np.eye(len(_STRETCHES), BLOCKS))
_ENVELOPES = np.kron(np.eye(2), ENVELOPE_OF[_STRETCHES])


class _Shares(NamedTuple):
    """How each cycle's means are made up."""

    of_turns: Floats
    """(thing seen, lag, cycle)"""
    of_present: Floats | None
    """(cycle, thing seen), if there is any that no turn shows."""


class _Places(NamedTuple):
    """Indices into the rows' highs, lows and last readings, laid end to end."""

    highs: Indices
    lows: Indices
    """The start and the stop of each stretch, by turns."""
    readings: Indices
    shares: _Shares


class Lookup:
    def __init__(self, windows: Windows) -> None:
        self._windows, layout, signs = windows, windows.layout, windows.signs
        self._depth = int(max(windows.backs[0], layout.lags.max(initial=0) + layout.block + 2))
        self._columns, self._lags = len(windows.column_signs), len(layout.lags)
        self._backs = np.column_stack([windows.backs[:-1], windows.backs[1:]])[_STRETCHES].ravel()
        self._pairs = np.arange(1, 2 * len(layout.leads) + 3) // 2
        self._limited = 1 in signs, -1 in signs
        self._paths = [
            (np.maximum if sign > 0 else np.minimum, path)
            for sign, path in zip(signs, windows.paths(), strict=True)
        ]
        self._linear, self._of_late = _envelopes_of(self._limited)
        self._order = _order_of(self._limited, self._lags, len(layout.leads), len(windows.points))
        self._every_turn = self._shares(layout.lag_weights)
        self._gapless: _Places | None = None

    def terms(self, scales: Scales, rows: Rows, level: Floats) -> tuple[Floats, Floats]:
        """The shared terms, (scale, term), and each cycle's own, (scale, cycle, column)."""
        depth, cells, places = self._depth, rows.cells, self._gapless
        if len(cells) < depth or cells.item(-1) - cells.item(-depth) >= depth:
            places = self._places(cells[-depth:])
        elif places is None:
            places = self._gapless = self._places(cells[-depth:])
        every = np.concatenate((rows.high[-depth:], rows.low[-depth:], rows.last[-depth:]))
        found = (
            np.maximum.reduceat(every, places.highs),
            np.minimum.reduceat(every, places.lows),
            every.take(places.readings),
        )
        scaled = scales.of(np.concatenate(found).take(self._order))
        linear = scaled[:, :_PAST].dot(self._linear)
        envelopes = linear[:, : UNSTEADINESS + 1]
        envelopes[:, UNSTEADINESS] = np.abs(linear[:, UNSTEADINESS + 1 :]).dot(self._of_late)
        if not self._lags:
            return envelopes, np.empty((2, 0, self._columns))

        seen = scaled[:, _PAST:].reshape(2, -1, self._lags)
        for extreme, path in self._paths:
            so_far = seen[RANKED, path]
            extreme.accumulate(so_far, out=so_far)
        of_turns, of_present = places.shares
        means = (seen.transpose(1, 0, 2) @ of_turns).transpose(1, 2, 0)
        if of_present is not None:
            lately = np.concatenate((envelopes, level), axis=1)
            means += lately.take(self._windows.stand_ins, axis=1)[:, None] * of_present
        shared = means[:, :, self._columns :].reshape(2, -1)
        return np.concatenate((envelopes, shared), axis=1), means[:, :, : self._columns]

    def _places(self, cells: Floats) -> _Places:
        windows, count = self._windows, len(cells)
        (found,), (present,) = windows.turns(cells, np.array([count - 1]))
        stops, points = windows.stops(cells, found), len(windows.layout.leads) + 2
        edges = np.concatenate((count - self._backs, stops.take(self._pairs, 1).ravel()))
        starts = edges[::2]
        np.minimum(starts, edges[1::2] - 1, out=starts)  # an empty stretch takes the row before it
        np.maximum(edges, 0, out=edges)
        highs, lows = (edges if limited else edges[:_PAST] for limited in self._limited)
        readings = np.concatenate((stops[:, points:] - 1, found[:, None]), axis=1).ravel()
        shares = self._every_turn
        if np.count_nonzero(present) < self._lags:
            shares = self._shares(present * windows.layout.lag_weights)
        return _Places(highs, lows + count, readings + 2 * count, shares)

    def _shares(self, lag_weights: Floats) -> _Shares:
        """Where a cycle has no turn to show, the one before it stands in, or else the present."""
        windows = self._windows
        turns = lag_weights[:, :, None] * windows.over
        counted = turns.sum(axis=1) + STAND_IN
        turns /= counted[:, None]
        left = STAND_IN / counted
        for cycle in range(1, len(turns)):
            turns[cycle] += left[cycle] * turns[cycle - 1]
            left[cycle] *= left[cycle - 1]
        signs = np.append(windows.column_signs, np.ones(len(windows.signs) + 1))
        of_present = left * signs if (left > 0.5).any() else None
        return _Shares(np.ascontiguousarray((turns * signs).T), of_present)


@cache
def _envelopes_of(limited: tuple[bool, bool]) -> tuple[Floats, Floats]:
    """A matrix from the stretches to their envelopes, a spare place, and the steps from block to
    block on the sides that have a limit; and how much each step counts for the unsteadiness."""
    steps = np.kron(np.eye(2).compress(limited, axis=1), _STEPS)
    linear = np.hstack([_ENVELOPES, np.zeros((_PAST, 1)), steps])
    return linear, np.tile(OF_LATE[:, 0], sum(limited))


@lru_cache(maxsize=256)
def _order_of(limited: tuple[bool, bool], lags: int, leads: int, points: int) -> Indices:
    """Where the stretches of the past are found, and then each thing seen, at every lag."""
    start, stretches, paths, befores = 0, [], [], []
    for has_limit in limited:
        stretches.append(start + np.arange(0, _PAST, 2))
        start += _PAST
        if has_limit:
            blocks = start + 2 * np.arange(lags * (leads + 1)).reshape(lags, leads + 1)
            paths.append(blocks[:, 1:])
            befores.append(blocks[:, :1])
            start += 2 * blocks.size
    readings = start + np.arange(lags * (points + 1)).reshape(lags, points + 1)
    seen = np.hstack([*paths, readings[:, :-1], *befores, readings[:, -1:]])
    return np.concatenate([*stretches, seen.T.ravel()])
