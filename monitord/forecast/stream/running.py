"""The terms that each reading updates, and with them the conditional expectation.

They are the last three readings, five running means and two of the size of a move, on both
scales. A nonlinear form adds powers or products of the three readings.
"""

import math
from functools import lru_cache
from typing import Any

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


def transition(memories: Floats) -> Floats:
    """Takes the terms, a reading and the size of its move to the terms after that reading."""
    matrix = np.zeros((COUNT + 2, COUNT))
    matrix[COUNT, 0] = matrix[0, 1] = matrix[1, 2] = 1.0
    for term, memory in enumerate([*memories, *memories[_MOVE_MEMORIES]], MEANS.start):
        matrix[term, term] = 1 - 1 / memory
        matrix[COUNT if term < MOVES.start else COUNT + 1, term] = 1 / memory
    return matrix


class Tracker:
    """Keeps the running terms, and what they say of the future, up with the latest reading.

    This runs for every message, so it is one matrix product on arrays that it keeps, and single
    numbers go in and out through memory views.
    """

    def __init__(
        self,
        scales: Scales,
        memories: Floats,
        form: str,
        bounds: Floats,
        influence: NDArray[np.float32],
    ) -> None:
        """`influence` has the slopes of every column, (scale, term, column)."""
        self._scales = scales
        self._factors = _factors(form)
        self._bounds: list[list[float]] = bounds.reshape(2, bounds.size // 2).T.tolist()
        count, _, columns = influence.shape
        self._matrix = np.zeros((2, COUNT + 2 + len(self._factors), COUNT + columns))
        step = self._matrix[:, : COUNT + 2, :COUNT] = transition(memories)
        self._matrix[:count, : COUNT + 2, COUNT:] = step @ influence[:, :COUNT]
        self._matrix[:count, COUNT + 2 :, COUNT:] = influence[:, COUNT:]
        self._inputs = np.zeros((2, 1, self._matrix.shape[1]))
        self._outputs = np.zeros((2, 1, self._matrix.shape[2]))
        self._slots: list[Any] = [inputs.data for inputs in self._inputs[:, 0]]
        self._value = math.nan
        self.settled = self._inputs[:, :, :COUNT]
        """The terms after the last finished row."""
        self.terms = self._outputs[:, :, :COUNT]
        self.expectation = self._outputs[:count, :, COUNT:]
        """The running terms' part of the conditional expectation, for every column."""

    def resume(self, settled: Floats) -> None:
        self.settled[...] = settled
        self._value = math.nan

    def finish_row(self, value: float, before: float) -> None:
        """The row that ended on `value`, after one that ended on `before`, will change no more."""
        self.read(self._scales.tame_one(value, before))
        self.resume(self.terms)

    def read(self, value: float) -> None:
        """Take the latest reading of the open row."""
        if value == self._value:
            return
        self._value = value
        for scale, scaled in enumerate(self._scales.of_one(value)):
            slots = self._slots[scale]
            slots[COUNT] = scaled
            slots[COUNT + 1] = abs(scaled - slots[LATEST])
            if self._factors:
                low, high = self._bounds[scale]
                readings = scaled, slots[LATEST], slots[LATEST + 1]
                x = [low if each < low else high if each > high else each for each in readings]
                x.append(1.0)
                for slot, i, j, k in self._factors:
                    slots[slot] = x[i] * x[j] * x[k]
        np.matmul(self._inputs, self._matrix, out=self._outputs)


@lru_cache
def _factors(form: str) -> list[tuple[int, int, int, int]]:
    """Each nonlinear term's place among a tracker's inputs, and its three factors."""
    padded = [[*factors, -1] for factors in nonlinear_terms(form).factors.tolist()]
    return [(slot, i, j, k) for slot, (i, j, k, *_) in enumerate(padded, COUNT + 2)]
