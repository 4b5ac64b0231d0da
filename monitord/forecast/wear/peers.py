"""Forecasts a unit from how its peers went on, when they were in a like condition."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from monitord.forecast.contract import Floats, Task
from monitord.forecast.wear.condition import Conditions
from monitord.forecast.wear.moments import STAGES, Moments
from monitord.forecast.wear.outlook import Outlook
from monitord.forecast.wear.regression import (
    Blend,
    Examples,
    fit_blend,
    spread_rows,
    squared_distances,
)
from monitord.forecast.wear.spread import WEIGHTS, Spread

_OFFSET = 0.05
"""Added to the residual life, in periods, so that its logarithm stays finite at the end."""
_LANDMARKS = 600
_NEIGHBOURS = 10


@dataclass(frozen=True, slots=True)
class Landmarks:
    """Some past moments, to tell whether a condition is familiar and what course follows it."""

    features: Floats
    left: Floats
    moves: Floats
    lowest: Floats
    highest: Floats
    usual: float
    """The distance within which nearly every past moment has a landmark of another unit."""

    @classmethod
    def among(cls, moments: Moments, features: Floats) -> Self:
        rows = spread_rows(len(features), _LANDMARKS)
        units = moments.units[rows]
        squares = squared_distances(features[rows], features[rows])
        nearest = np.where(units[:, None] == units, np.inf, squares).min(axis=1)
        usual = np.quantile(nearest, 0.97) ** 0.5 if np.isfinite(nearest).all() else 0.0
        return cls(
            features[rows],
            np.maximum(moments.left[rows], 0.0),
            moments.moves[rows],
            features.min(axis=0),
            features.max(axis=0),
            max(float(usual), 0.5 + 1.0 / (units.max() + 1)),
        )

    def compare(self, features: Floats) -> tuple[float, Floats, Floats]:
        """How strange one condition is, from 0 to 1; and for each of `STAGES`, the share of the
        way that like units had gone, and the variance of their values about that."""
        squares = ((self.features - features) ** 2).mean(axis=1)
        near = np.argsort(squares)[:_NEIGHBOURS]
        beyond = np.maximum(self.lowest - features, features - self.highest).max()
        distance = max(squares[near[0]] ** 0.5, beyond / 2) / self.usual
        left, moves = self.left[near], self.moves[near]
        course = np.clip(moves.sum(axis=0) / (left.sum() + 1e-300), -1.0, 1.0)
        course[0], course[-1] = 0.0, 1.0
        variance = ((moves - left[:, None] * course) ** 2).mean(axis=0)
        return float(np.interp(distance, (1.5, 3.0), (0.0, 1.0))), course, variance


@dataclass(frozen=True, slots=True)
class Peers:
    """A regression of the logarithm of residual life on condition, with its errors."""

    centre: Floats
    scale: Floats
    blend: Blend
    spread: Spread
    landmarks: Landmarks
    units: float
    """How many whole lives it has seen."""

    @classmethod
    def learn(cls, task: Task, moments: Moments, methods: tuple[str, ...]) -> tuple[Self, Floats]:
        """The model, and each moment's possible lives as forecast without that moment's unit."""
        centre = moments.features.mean(axis=0)
        count = moments.units.max() + 1
        # What a few units happen to agree on is not thereby the same for all.
        scale = np.maximum(moments.features.std(axis=0), 0.03 + 0.3 / count)
        features = (moments.features - centre) / scale
        target = np.log(moments.residual / moments.period + _OFFSET)
        drawn = np.log(moments.drawn / moments.period + _OFFSET)
        units = max(float(moments.weights @ np.where(moments.guessed, 0.5, 1.0)), 1.0)
        # A health index is fitted to these same units, so leaving one out hides more of the error.
        floor = (0.4 if task.inputs else 0.14) / units

        # Until the units show otherwise, one that is older in the same condition is just slower.
        doubts = np.full(len(centre), 0.3)
        doubts[0] += 30 / count**2 if moments.from_new else 0.0
        examples = Examples(features, target, moments.weights, moments.units, doubts)
        _, held_out = fit_blend(examples, ("product-2",))
        spread = Spread.learn(features, held_out, drawn - held_out, moments.weights, units, floor)

        # Noisy moments count for less, and so do those far off, such as a unit that broke suddenly.
        sizes = spread.sizes(features, held_out)
        outlying = np.maximum(np.abs(target - held_out) / (2 * sizes), 1.0)
        weights = moments.weights / (sizes**2 + 0.3 * np.mean(sizes**2)) / outlying
        blend, held_out = fit_blend(replace(examples, weights=weights), methods)
        spread = Spread.learn(features, held_out, drawn - held_out, moments.weights, units, floor)
        peers = cls(centre, scale, blend, spread, Landmarks.among(moments, features), units)
        return peers, peers._lives(features, held_out, moments.period)

    def standardise(self, features: Floats) -> Floats:
        return (features - self.centre) / self.scale

    def outlook(self, now: Conditions) -> tuple[Outlook, float]:
        """The futures of a unit in one condition, and how strange that condition is."""
        features = self.standardise(now.features)
        strangeness, course, variance = self.landmarks.compare(features[0])
        bounded = np.clip(features, self.landmarks.lowest - 1, self.landmarks.highest + 1)
        lives = self._lives(bounded, self.blend.predict(bounded), now.period)[0]
        level, way = now.level[0], now.limit[0] - now.level[0]
        last_pace = min((1 - course[-2]) / (1 - STAGES[-2]), 3.0)

        def paths(times: Floats) -> tuple[Floats, Floats]:
            stage = times / lives[:, None]
            gone = np.interp(stage, STAGES, course) + last_pace * np.clip(stage - 1, 0.0, 3.0)
            return level + way * gone, np.interp(stage, STAGES, variance)

        side = "upper" if now.sign[0] > 0 else "lower"
        return Outlook(self.blend.method, lives, WEIGHTS, self.units, side, paths), strangeness

    def _lives(self, features: Floats, predictions: Floats, periods: Floats) -> Floats:
        logarithms = predictions[:, None] + self.spread.errors(features, predictions)
        shifted = np.exp(np.clip(logarithms, -30.0, 30.0))
        # Near the end the offset would leave lives below zero, so it is taken off gradually.
        knee = 1.1 * _OFFSET
        lives = np.where(
            shifted > knee, shifted - _OFFSET, 0.1 * _OFFSET * np.minimum(shifted / knee, 1.0) ** 11
        )
        return np.asarray(lives * periods[:, None])
