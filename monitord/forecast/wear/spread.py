"""How far the truth lies from a prediction, learned from units that were left out of its fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, stdtrit

from monitord.forecast.contract import Floats

_EDGES = np.concatenate([[0.0], expit(np.linspace(-7, 7, 99)), [1.0]])
WEIGHTS = np.diff(_EDGES)
"""The probability of each of the errors that `Spread.errors` gives. The tails are cut finer."""
_SHARES = _EDGES[:-1] + WEIGHTS / 2


@dataclass(frozen=True, slots=True)
class Spread:
    """An error is a size, which depends on the unit's condition, times a draw of one shape."""

    predictions: tuple[float, float]
    """The range of the predictions that it was learned on."""
    coefficients: Floats
    floor: float
    """The size of the errors that so few units could be hiding."""
    shape: Floats

    @classmethod
    def learn(
        cls,
        features: Floats,
        predictions: Floats,
        errors: Floats,
        weights: Floats,
        units: float,
        floor: float,
    ) -> Self:
        """`units` is how many whole lives the errors amount to."""
        bounds = float(predictions.min()), float(predictions.max()) + 1e-9
        design = _design(features, predictions, bounds)
        shares = weights / weights.sum()
        penalty = np.full(design.shape[1], 1 / units + 20 / units**2)
        penalty[:3] = 0.0, 0.3 / units, 1 / units
        coefficients = _fit_sizes(design, np.abs(errors) + 1e-6, shares, penalty)

        standard = errors / np.exp(design @ coefficients)
        order = np.argsort(standard)
        seen = np.interp(_SHARES, np.cumsum(shares[order]) - shares[order] / 2, standard[order])
        # The tails of a few units say little, so Student's law fills in for them.
        assumed = 1.1 * stdtrit(min(units + 3, 8.0), _SHARES)
        trust = units / (units + 10)
        shape = (trust * seen + (1 - trust) * assumed) * (1 + 1 / (units + 1))
        return cls(bounds, coefficients, floor, shape)

    def sizes(self, features: Floats, predictions: Floats) -> Floats:
        learned = np.exp(_design(features, predictions, self.predictions) @ self.coefficients)
        return np.hypot(learned, self.floor)

    def errors(self, features: Floats, predictions: Floats, widening: float = 1.0) -> Floats:
        """Rising errors with the probabilities `WEIGHTS`, a row for each prediction."""
        sizes = self.sizes(features, predictions)
        # Errors that are large already would otherwise be widened past all meaning.
        return np.minimum(sizes * widening, np.hypot(sizes, 0.35))[:, None] * self.shape


def _design(features: Floats, predictions: Floats, bounds: tuple[float, float]) -> Floats:
    place = np.interp(predictions, bounds, (-2.0, 2.0))
    return np.column_stack([np.ones_like(place), place, place**2 / 2, 3 * np.tanh(features / 3)])


def _fit_sizes(design: Floats, sizes: Floats, shares: Floats, penalty: Floats) -> Floats:
    """A gamma regression with a logarithmic link, by Fisher scoring."""
    coefficients = np.zeros(design.shape[1])
    coefficients[0] = np.log(shares @ sizes)
    step = np.linalg.inv((design.T * shares) @ design + np.diag(penalty))
    for _ in range(20):
        ratios = np.minimum(sizes * np.exp(-design @ coefficients), 8.0)
        coefficients += step @ (design.T @ (shares * (ratios - 1)) - penalty * coefficients)
    return coefficients
