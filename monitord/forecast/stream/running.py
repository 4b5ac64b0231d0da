"""The terms that each reading updates, and with them the conditional expectation.

They are the last three readings, five running means and two of the size of a move, on both
scales. A nonlinear form adds powers or products of the three readings.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from struct import Struct

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from monitord.forecast.contract import Floats
from monitord.forecast.expansion import Terms, terms
from monitord.forecast.stream.scales import PLAIN, RANKED, Scales

LATEST = 0
READINGS = slice(0, 3)
MEANS = slice(3, 8)
LEVEL = 4
"""The running mean from which the other terms are measured."""
MOVES = slice(8, 10)
COUNT = 10
_MOVE_MEMORIES = [1, 2]
_Terms = tuple[float, ...]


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

    This runs for every message, so the terms are plain floats, and the expectation is one matrix
    product on arrays that it keeps.
    """

    __slots__ = (
        "_bounds",
        "_factors",
        "_influence",
        "_inputs",
        "_latest",
        "_pack",
        "_rates",
        "_scales",
        "_value",
        "expectation",
        "settled",
    )

    def __init__(
        self,
        scales: Scales,
        memories: Floats,
        form: str,
        bounds: Floats,
        influence: NDArray[np.float32],
    ) -> None:
        """`influence` has the slopes of every column, (scale, term, column)."""
        count, terms, columns = influence.shape
        self._scales, self._rates = scales, tuple((1 / memories).tolist())
        self._factors = _factors(form)
        self._bounds = bounds.reshape(2, -1).T.tolist() if self._factors else []
        self._influence = np.zeros((2, terms, columns))
        self._influence[:count] = influence
        self._inputs, self._pack = np.zeros((2, 1, terms)), _packer(2 * terms)
        self.expectation = np.zeros((2, 1, columns))
        """The running terms' part of the conditional expectation, for every column."""
        self.resume(np.zeros((2, 1, COUNT)))

    @property
    def terms(self) -> Floats:
        """After the latest reading, (scale, 1, term)."""
        return self._inputs[:, :, :COUNT]

    def resume(self, settled: Floats) -> None:
        self.settled: tuple[_Terms, ...] = tuple(map(tuple, settled[:, 0].tolist()))
        """On each scale, the terms after the last finished row."""
        self._latest, self._value = self.settled, math.nan

    def finish_row(self, value: float, before: float) -> None:
        """The row that ended on `value`, after one that ended on `before`, will change no more."""
        value = self._scales.tame_one(value, before)
        self.settled = self._latest if value == self._value else self._after(value)
        self._value = math.nan

    def read(self, value: float) -> None:
        """Take the latest reading of the open row."""
        if value == self._value:
            return
        self._value = value
        self._latest = plain, ranked = self._after(value)
        if self._factors:
            plain += self._products(plain, *self._bounds[PLAIN])
            ranked += self._products(ranked, *self._bounds[RANKED])
        self._pack(self._inputs, 0, *plain, *ranked)
        np.matmul(self._inputs, self._influence, self.expectation)

    def _after(self, value: float) -> tuple[_Terms, ...]:
        plain, ranked = self._scales.of_one(value)
        rates, settled = self._rates, self.settled
        return _next(settled[PLAIN], plain, rates), _next(settled[RANKED], ranked, rates)

    def _products(self, terms: _Terms, low: float, high: float) -> _Terms:
        x = [low if each < low else high if each > high else each for each in terms[READINGS]]
        x.append(1.0)
        return tuple([x[i] * x[j] * x[k] for i, j, k in self._factors])


def _next(terms: _Terms, reading: float, rates: _Terms) -> _Terms:
    last, before, _, mean0, mean1, mean2, mean3, mean4, move1, move2 = terms
    rate0, rate1, rate2, rate3, rate4 = rates
    move = abs(reading - last)
    return (
        reading,
        last,
        before,
        mean0 + (reading - mean0) * rate0,
        mean1 + (reading - mean1) * rate1,
        mean2 + (reading - mean2) * rate2,
        mean3 + (reading - mean3) * rate3,
        mean4 + (reading - mean4) * rate4,
        move1 + (move - move1) * rate1,
        move2 + (move - move2) * rate2,
    )


@lru_cache
def _packer(count: int) -> Callable[..., None]:
    return Struct(f"{count}d").pack_into


@lru_cache
def _factors(form: str) -> list[list[int]]:
    """Each nonlinear term's three factors, with -1 for none."""
    return [[*factors, -1][:3] for factors in nonlinear_terms(form).factors.tolist()]
