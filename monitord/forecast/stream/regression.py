"""Expands windows, with the form and the shrinkage that forecast their own later part best."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.expansion import Expansion, moments
from monitord.forecast.stream.rows import Indices

MAIN, LEVEL, OTHER = range(3)
_SHRINKAGES = np.array([[5, 40, 40], [0.01, 0.02, 0.02], [0.5, 4, 4], [0.5, 0.5, 200]])
"""For each kind of term, how many independent windows it takes for the data to count as much as
the plain guess. The first row is the usual one, and the last suits a series that simply reverts."""
_USUAL = 0
_HANDICAP = np.array([1.0, 1.06, 1.03, 1.0])
"""A shrinkage that trusts the data more has to win by more."""
_FOLDS = (0.4, 0.6, 0.8, 1.0)
_FEWEST_TO_FIT = 8


@dataclass(frozen=True, slots=True)
class Slopes:
    """The conditional expectation of each column, as a linear function of the terms."""

    intercept: Floats
    shared: Floats
    own: Floats

    def __call__(self, shared: Floats, own: Floats) -> Floats:
        return np.asarray(self.intercept + shared @ self.shared + (own * self.own).sum(axis=1))


@dataclass(frozen=True, slots=True)
class Sample:
    """Windows in time order, one a row."""

    shared: Floats
    """Terms for every column, of all forms."""
    kinds: Indices
    """For each of them, `MAIN`, `LEVEL` or `OTHER`."""
    own: Floats
    """(window, term, column): terms that serve one column only."""
    columns: Floats
    scored: Indices
    """The columns by which choices are judged."""
    weights: Floats
    units: Floats
    """The size of a usual error in each window, up to a common factor."""
    overlap: int
    """How many neighbours' futures overlap a window's own."""
    independent: float


class Regression:
    """Forward validation: each later part of a sample is forecast from what came before it."""

    def __init__(self, sample: Sample, linear: Indices) -> None:
        self._sample = sample
        count, shared = sample.shared.shape
        self._answers = sample.columns[:, sample.scored]
        # Here the scored columns share their own terms, which lets one factorisation serve all.
        own = sample.own[:, :, sample.scored].reshape(count, -1)
        table = np.hstack([sample.shared, own, self._answers])
        self._table = table - table.mean(axis=0)
        self._floor = 1e-5 * float(self._answers.var(axis=0).min()) + 1e-12
        self._extra = np.arange(shared, table.shape[1])
        self._weights = self._robust_weights(linear)
        cuts = [int(share * count) for share in _FOLDS]
        self._folds = [
            (slice(start, stop), self._moments(self._weights, start - sample.overlap))
            for start, stop in pairwise(cuts)
            if start - sample.overlap >= _FEWEST_TO_FIT
        ]
        self._checked = slice(self._folds[0][0].start if self._folds else count, count)
        self._tried: dict[tuple[bytes, int], Floats] = {}

    def loss(self, terms: Indices, shrinkage: int = _USUAL) -> Floats:
        """The total absolute forward error of each scored column."""
        key = terms.tobytes(), shrinkage
        if key not in self._tried:
            parts = [self._errors(terms, shrinkage, *fold) for fold in self._folds]
            errors = np.abs(np.concatenate([self._answers[:0], *parts]))
            self._tried[key] = self._sample.weights[self._checked] @ errors + 1e-12
        return self._tried[key]

    def best_shrinkages(self, terms: Indices) -> Indices:
        """One for each scored column. With too few windows to check on, it is the usual one."""
        losses = [self.loss(terms, each) * handicap for each, handicap in enumerate(_HANDICAP)]
        return np.asarray(np.argmin(losses, axis=0))

    def solve(self, terms: Indices, shrinkages: Indices) -> Slopes:
        """Fit every column on all windows, given one shrinkage for each column."""
        sample, count = self._sample, len(terms)
        windows, extras, width = sample.own.shape
        table = np.hstack(
            [sample.shared[:, terms], sample.own.reshape(windows, -1), sample.columns]
        )
        mean, covariance = self._floored(*moments(table, self._weights))
        # Row c of `places`: where column c's own terms, and then the column, stand after `terms`.
        places = np.arange((extras + 1) * width).reshape(extras + 1, width).T
        later = covariance[count:, count:]
        shared, own = np.zeros((sample.shared.shape[1], width)), np.zeros((extras, width))
        for shrinkage in np.unique(shrinkages):
            amounts = self._amounts(terms, shrinkage, len(mean))
            expansion = Expansion.from_moments(mean, covariance, shrinkage=amounts, observed=count)
            influence = expansion.influence(count)
            chosen = np.flatnonzero(shrinkages == shrinkage)
            at = places[chosen]
            left = (later - covariance[count:, :count] @ influence)[at[:, :, None], at[:, None, :]]
            ridge = (amounts[-1] * np.diag(later)[at[:, :-1]])[:, :, None] * np.eye(extras)
            slopes = np.linalg.solve(left[:, :-1, :-1] + ridge, left[:, :-1, -1:])[:, :, 0]
            own[:, chosen] = slopes.T
            through_own = (influence[:, at[:, :-1]] * slopes).sum(axis=2)
            shared[terms[:, None], chosen] = influence[:, at[:, -1]] - through_own
        means = mean[count:].reshape(extras + 1, width)
        intercept = means[-1] - mean[:count] @ shared[terms] - (means[:-1] * own).sum(axis=0)
        return Slopes(intercept, shared, own)

    def _amounts(self, terms: Indices, shrinkage: int, count: int) -> Floats:
        by_kind = _SHRINKAGES[shrinkage] / self._sample.independent
        amounts = np.full(count, by_kind[OTHER])
        amounts[: len(terms)] = by_kind[self._sample.kinds[terms]]
        return amounts

    def _moments(self, weights: Floats, count: int) -> tuple[Floats, Floats]:
        return self._floored(*moments(self._table[:count], weights[:count]))

    def _floored(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """A term that has hardly varied would get a huge slope, to be felt once it does vary."""
        covariance.flat[:: len(mean) + 1] += self._floor
        return mean, covariance

    def _errors(
        self, terms: Indices, shrinkage: int, part: slice, known: tuple[Floats, Floats]
    ) -> Floats:
        used = np.concatenate([terms, self._extra])
        count = len(used) - self._answers.shape[1]
        mean = known[0][used]
        expansion = Expansion.from_moments(
            mean,
            known[1][used][:, used],
            shrinkage=self._amounts(terms, shrinkage, len(used)),
            observed=count,
        )
        centred = self._table[part, used] - mean
        return np.asarray(centred[:, count:] - centred[:, :count] @ expansion.influence(count))

    def _robust_weights(self, linear: Indices) -> Floats:
        """Large errors count by their size, not its square, so one upset cannot set a slope."""
        sample = self._sample
        weights = sample.weights
        for _ in range(2):
            known = self._moments(weights, len(weights))
            errors = (
                np.abs(self._errors(linear, _USUAL, slice(None), known)) / sample.units[:, None]
            )
            sizes = (errors / (errors.mean(axis=0) + 1e-12)).mean(axis=1)
            weights = sample.weights / np.maximum(sizes, 0.7)
        return weights
