"""How much of a unit's condition the fleet has seen before, and what course followed it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.wear.moments import Moments
from monitord.forecast.wear.regression import Polynomial, fold_masks, spread_rows, squared_distances

_LANDMARKS = 600
_NEIGHBOURS = 10


@dataclass(frozen=True, slots=True)
class Comparison:
    """One condition against the fleet's."""

    strangeness: float
    """0 where the fleet can speak for the unit, rising to 1 where it cannot at all."""
    widening: float
    """The factor on the errors of a forecast that has to extrapolate; at least 1."""
    course: Floats
    """The share of the way to the limit that like units had gone at each of `STAGES`."""
    variance: Floats
    """That of their values about this course."""


@dataclass(frozen=True, slots=True)
class Experience:
    """Distance tells a condition that is far from all others. Leverage tells one whose features
    are each common, but never together, such as little wear at a great age."""

    landmarks: Floats
    """The standardised features of some past moments."""
    left: Floats
    moves: Floats
    lowest: Floats
    highest: Floats
    usual_distance: float
    """Nearly every past moment has a landmark of another unit within this."""
    products: Polynomial
    precision: Floats
    usual_leverage: float
    """Nine in ten past moments have less, when their own unit is left out."""

    @classmethod
    def of(cls, moments: Moments, features: Floats) -> Self:
        rows = spread_rows(len(features), _LANDMARKS)
        units = moments.units[rows]
        squares = squared_distances(features[rows], features[rows])
        nearest = np.where(units[:, None] == units, np.inf, squares).min(axis=1)
        distance = np.quantile(nearest, 0.97) ** 0.5 if np.isfinite(nearest).all() else 0.0

        products = Polynomial.of_form("product-2", features.shape[1])
        table = _terms(products, features)
        masks = fold_masks(moments.units)
        leverage = np.inf
        if len(masks) > 1:
            held_out = [_leverage(table[mask], _precision(table[~mask])) for mask in masks]
            leverage = float(np.quantile(np.concatenate(held_out), 0.9))
        return cls(
            features[rows],
            np.maximum(moments.left[rows], 0.0),
            moments.moves[rows],
            features.min(axis=0),
            features.max(axis=0),
            max(float(distance), 0.5 + 1 / (int(units.max()) + 1)),
            products,
            _precision(table),
            leverage,
        )

    def compare(self, features: Floats) -> Comparison:
        """`features` is one row."""
        offsets = self.landmarks - features
        squares = np.einsum("ij,ij->i", offsets, offsets) / features.size
        near = np.argpartition(squares, min(_NEIGHBOURS, len(squares)) - 1)[:_NEIGHBOURS]
        beyond = np.maximum(self.lowest - features, features - self.highest).max()
        distance = max(squares.min() ** 0.5, beyond / 2) / self.usual_distance
        leverage = _leverage(_terms(self.products, features), self.precision)[0]
        leverage /= self.usual_leverage

        left, moves = self.left[near], self.moves[near]
        course = np.clip(moves.sum(axis=0) / (left.sum() + 1e-150), -1.0, 1.0)
        course[0], course[-1] = 0.0, 1.0
        return Comparison(
            float(min(max(0.0, (distance - 1.5) / 1.5, (leverage - 4) / 6), 1.0)),
            float(min(max(1.0, leverage**1.5), 4.0)),
            course,
            ((moves - left[:, None] * course) ** 2).mean(axis=0),
        )

    def bounded(self, features: Floats) -> Floats:
        """Held to one deviation beyond anything seen, past which a fitted curve means nothing."""
        return np.clip(features, self.lowest - 1, self.highest + 1)


def _terms(products: Polynomial, features: Floats) -> Floats:
    return np.hstack([np.ones((len(features), 1)), features, products.extra(features)])


def _precision(table: Floats) -> Floats:
    moments = table.T @ table / len(table) + 1e-4 * np.eye(table.shape[1])
    return np.asarray(np.linalg.inv(moments), dtype=float)


def _leverage(table: Floats, precision: Floats) -> Floats:
    """In proportion to the standard error of a regression on these terms, at each row."""
    return np.asarray(np.sqrt(np.abs(((table @ precision) * table).sum(axis=1))))
