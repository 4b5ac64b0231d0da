"""The terms that each reading updates, and with them the conditional expectation.

They are the last three readings, five running means and two of the size of a move, on both
scales. A nonlinear form adds powers or products of the three readings.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from monitord.forecast.contract import Floats
from monitord.forecast.expansion import Terms, terms
from monitord.forecast.stream.scales import Scales

LATEST = 0
READINGS = slice(0, 3)
MEANS = slice(3, 8)
LEVEL = 4
"""The running mean from which the other terms are measured."""
MOVES = slice(8, 10)
COUNT = 10
_MOVE_MEMORIES = [1, 2]


@lru_cache
def nonlinear_terms(form: str) -> Terms:
    every = terms(form, READINGS.stop)
    return Terms(every.factors[every.degrees > 1])


def nonlinear(form: str, running: Floats, bounds: Floats) -> Floats:
    """Powers swing wildly outside the range they were fitted on, so readings are held inside."""
    readings = np.minimum(np.maximum(running[..., READINGS], bounds[0]), bounds[1])
    return nonlinear_terms(form).of(readings)


def running_terms(scaled: Floats, memories: Floats) -> Floats:
    """The terms at every row, (scale, row, term). `Tracker` reaches the same a row at a time."""
    found = np.empty((*scaled.shape, COUNT))
    for lag in range(READINGS.stop):
        found[:, :, lag] = scaled[:, np.maximum(np.arange(scaled.shape[1]) - lag, 0)]
    moves = np.abs(found[:, :, 0] - found[:, :, 1])
    for term, memory in enumerate(memories, MEANS.start):
        found[:, :, term] = _running_mean(scaled, memory)
    for term, memory in enumerate(memories[_MOVE_MEMORIES], MOVES.start):
        found[:, :, term] = _running_mean(moves, memory)
    return found


def _running_mean(series: Floats, memory: float) -> Floats:
    """The recursion m += (x - m) / memory, solved as one bidiagonal system."""
    keep = 1 - 1 / memory
    inputs = series / memory
    inputs[:, 0] += keep * series[:, :8].mean(axis=1)
    band = np.full((2, series.shape[1]), -keep, order="F")
    return np.asarray(dtbtrs(band, inputs.T, uplo="L", diag="U")[0].T)


@lru_cache(maxsize=256)
def transition(memories: tuple[float, ...]) -> Floats:
    """Takes the terms, a reading and the size of its move to the terms after that reading."""
    matrix = np.zeros((COUNT + 2, COUNT))
    matrix[COUNT, 0] = matrix[0, 1] = matrix[1, 2] = 1.0
    for term, memory in enumerate([*memories, *(memories[i] for i in _MOVE_MEMORIES)], MEANS.start):
        matrix[term, term] = 1 - 1 / memory
        matrix[COUNT if term < MOVES.start else COUNT + 1, term] = 1 / memory
    return matrix


class Tracker:
    """Keeps the running terms, and what they say of the future, up with the latest reading."""

    def __init__(
        self,
        scales: Scales,
        memories: Floats,
        form: str,
        bounds: Floats,
        influence: NDArray[np.float32],
    ) -> None:
        self._scales, self._form, self._bounds, self._influence = scales, form, bounds, influence
        self._transition = transition(tuple(memories.tolist()))
        self._inputs = np.zeros((2, 1, COUNT + 2))
        self._value = np.nan
        self.settled = self._inputs[:, :, :COUNT]
        """The terms after the last finished row."""
        self.terms = np.zeros((2, 1, COUNT))
        self.expectation = np.zeros((2, 1, influence.shape[-1]))
        """The running terms' part of the conditional expectation, for every lead."""

    def resume(self, settled: Floats) -> None:
        self.settled[:] = settled
        self._value = np.nan

    def finish_row(self, value: float, before: float) -> None:
        """The row that ended on `value`, after one that ended on `before`, will change no more."""
        value = self._scales.tame_one(value, before)
        if value != self._value:
            self._step(value)
        self.resume(self.terms)

    def read(self, value: float) -> None:
        """Take the latest reading of the open row."""
        self._step(value)
        known = self.terms
        if self._form != "linear":
            known = np.concatenate([known, nonlinear(self._form, known, self._bounds)], axis=-1)
        self.expectation = known @ self._influence

    def _step(self, value: float) -> None:
        inputs = self._inputs
        for scale, scaled in enumerate(self._scales.of_one(value)):
            inputs[scale, 0, COUNT] = scaled
            inputs[scale, 0, COUNT + 1] = abs(scaled - inputs.item(scale, 0, LATEST))
        self.terms = inputs @ self._transition
        self._value = value
