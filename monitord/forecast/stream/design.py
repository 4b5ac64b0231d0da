"""Arranges windows for regression, and turns the outcome into slopes on the terms as they come.

Terms are measured from the running level, so that a shift of level changes no slope, and the
level itself is one more term, so that a series may revert. Columns are measured from a plain
guess, toward which shrinkage then draws them.
"""

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.stream import running
from monitord.forecast.stream.regression import LEVEL, MAIN, OTHER, Regression, Sample, Slopes
from monitord.forecast.stream.rows import Indices, Rows
from monitord.forecast.stream.scales import PLAIN, Scales
from monitord.forecast.stream.windows import (
    ENVELOPES,
    LAST_BLOCK,
    NEAREST,
    RECENT_BLOCKS,
    UNSTEADINESS,
    Windows,
)

_RICHEST = "product-3"
_CALM = 0.15
_RANGES = np.kron([1.0, -1.0], np.isin(range(ENVELOPES), [LAST_BLOCK, RECENT_BLOCKS]))[:, None]
_LATEST_IN_GUESS = 0.35
_HALF_LIFE = 3000


def turbulence(terms: Floats, envelopes: Floats) -> Floats:
    """How much the series is moving, along a new last axis: in range, in step and in its peaks."""
    ranges = envelopes[..., : 2 * ENVELOPES] @ _RANGES
    return np.concatenate(
        [ranges, terms[..., running.MOVES.stop - 1 :], envelopes[..., UNSTEADINESS, None]], axis=-1
    )


def restlessness(measures: Floats, usual: Floats) -> Floats:
    """The logs of the measures of `turbulence`, near 0 at a usual moment."""
    return np.log(np.minimum(measures / usual + _CALM, 20.0) / (1 + _CALM))


class Design:
    """Every window's terms and columns, on both scales."""

    def __init__(
        self, windows: Windows, scales: Scales, rows: Rows, terms: Floats, reserve: float
    ) -> None:
        """`terms` are the running terms at every row, and the `reserve` is in cells."""
        self.windows, self.scales, layout = windows, scales, windows.layout
        self.origins = origins = windows.origins(rows)
        self.running = terms[:, origins]
        self.phases = layout.phase(rows.cells[origins]).astype(np.uint8)
        latest = self.running[:, :, running.LATEST]
        self.bounds = np.stack([latest.min(axis=1), latest.max(axis=1)])[:, :, None, None]
        level = self.running[:, :, running.LEVEL]
        looked_up, self._own = windows.looked_up(scales, rows, origins, level)
        powers = running.nonlinear(_RICHEST, self.running, self.bounds)
        self._shared = np.concatenate([self.running, powers, looked_up], axis=2)
        self._first_looked_up = running.COUNT + powers.shape[2]
        self.columns = windows.futures(scales, rows, origins, reserve)

        measures = turbulence(self.running, looked_up)
        self.usual = measures.mean(axis=1, keepdims=True) + 1e-9
        self.restlessness = restlessness(measures, self.usual)
        self.ages = origins[-1] - origins
        reach = layout.leads[layout.asked.max()] / layout.pace
        rows_covered = min(origins[-1] - origins[0] + 1, len(rows))
        self.overlap = int(np.ceil(reach * len(origins) / rows_covered))
        self.independent = rows_covered / max(reach, layout.block / 2) + 1

    def terms_of(self, form: str) -> Indices:
        """The shared terms that a form uses."""
        richest = running.nonlinear_terms(_RICHEST).factors.tolist()
        own = running.nonlinear_terms(form).factors.tolist()
        powers = [running.COUNT + richest.index([*each, -1, -1][:3]) for each in own]
        looked_up = range(self._first_looked_up, self._shared.shape[2])
        return np.array([*range(running.COUNT), *powers, *looked_up])

    def regression(self, scale: int, columns: slice, scored: Indices) -> Regression:
        """For some of the columns. `scored` counts from the first of them."""
        shared, signs = self._shared[scale], self.windows.column_signs[columns]
        level = shared[:, running.LEVEL, None]
        sizes = np.exp(self.restlessness[scale]).mean(axis=1)
        kinds = np.where(self._guess()[:, columns][:, scored].any(axis=1), MAIN, OTHER)
        kinds[self._first_looked_up + RECENT_BLOCKS + ENVELOPES * (self.windows.signs < 0)] = MAIN
        kinds[running.LEVEL] = LEVEL
        sample = Sample(
            shared=shared - level * self._relative(),
            kinds=kinds,
            own=self._own[scale][:, :, columns] - (level * signs)[:, None],
            columns=self.columns[scale][:, columns] - shared @ self._guess()[:, columns],
            scored=scored,
            weights=0.5 ** (self.ages / _HALF_LIFE) / sizes,
            units=np.sqrt(sizes),
            overlap=self.overlap,
            independent=self.independent,
        )
        return Regression(sample, self.terms_of("linear"))

    def solve(
        self, regression: Regression, scale: int, columns: slice, form: str, like: Indices
    ) -> tuple[Slopes, Floats]:
        """Slopes on the form's terms, and each window's expectation.

        Each column is shrunk `like` one of the scored columns.
        """
        terms = self.terms_of(form)
        shrinkages = regression.best_shrinkages(terms)
        slopes = regression.solve(terms, shrinkages[like])
        shared = slopes.shared + self._guess()[:, columns]
        through_own = slopes.own.sum(axis=0) * self.windows.column_signs[columns]
        shared[running.LEVEL] -= self._relative() @ slopes.shared + through_own
        slopes = Slopes(slopes.intercept, shared[terms], slopes.own)
        return slopes, slopes(self._shared[scale][:, terms], self._own[scale][:, :, columns])

    def solve_for_mean(
        self, regression: Regression, columns: slice, form: str, like: Indices
    ) -> tuple[Slopes, Floats]:
        """As `solve`, on the plain scale. Its robust weights alone would leave bursts out."""
        slopes, expected = self.solve(regression, PLAIN, columns, form, like)
        bias = (self.columns[PLAIN][:, columns] - expected).mean(axis=0)
        return Slopes(slopes.intercept + bias, slopes.shared, slopes.own), expected + bias

    def _relative(self) -> Floats:
        """1 for each shared term that is measured from the level."""
        relative = np.ones(self._shared.shape[2])
        relative[running.MOVES.start : self._first_looked_up] = 0.0
        relative[[running.LEVEL, self._first_looked_up + UNSTEADINESS]] = 0.0
        return relative

    def _guess(self) -> Floats:
        """Slopes of the plain guess: between the latest reading and the recent extreme."""
        layout, signs = self.windows.layout, self.windows.column_signs
        guess = np.zeros((self._shared.shape[2], len(signs)))
        near = layout.leads / layout.pace < layout.block / 2
        envelope = np.where(near, NEAREST, LAST_BLOCK) + self._first_looked_up
        envelopes = [
            np.where(np.arange(len(near)) < layout.held, running.LEVEL, envelope + ENVELOPES * side)
            for side in self.windows.signs < 0
        ]
        other = np.concatenate([*envelopes, np.full(len(self.windows.points), running.LEVEL)])
        guess[running.LATEST] = signs * _LATEST_IN_GUESS
        guess[other, np.arange(len(signs))] = signs * (1 - _LATEST_IN_GUESS)
        return guess
