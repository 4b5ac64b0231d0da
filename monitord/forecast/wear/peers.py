"""Forecasts a unit from how its peers went on, when they were in a like condition."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from monitord.forecast.contract import Floats, Task
from monitord.forecast.wear.condition import Conditions
from monitord.forecast.wear.experience import Experience
from monitord.forecast.wear.moments import STAGES, Moments
from monitord.forecast.wear.outlook import Outlook
from monitord.forecast.wear.regression import Blend, Examples, fit_blend
from monitord.forecast.wear.spread import WEIGHTS, Spread

_OFFSET = 0.05
"""Added to the residual life, in periods, so that its logarithm stays finite at the end."""


@dataclass(frozen=True, slots=True)
class Peers:
    """A regression of the logarithm of residual life on condition, with its errors."""

    centre: Floats
    scale: Floats
    blend: Blend
    spread: Spread
    experience: Experience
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
        peers = cls(centre, scale, blend, spread, Experience.of(moments, features), units)
        return peers, _lives(held_out, spread.errors(features, held_out), moments.period)

    def standardise(self, features: Floats) -> Floats:
        return (features - self.centre) / self.scale

    def outlook(self, now: Conditions) -> tuple[Outlook, float]:
        """The futures of a unit in one condition, and how strange that condition is."""
        features = self.standardise(now.features)
        like = self.experience.compare(features)
        bounded = self.experience.bounded(features)
        middle = self.blend.predict(bounded)
        lives = _lives(middle, self.spread.errors(bounded, middle, like.widening), now.period)[0]
        course, variance = like.course, like.variance
        level, way = now.level[0], now.limit[0] - now.level[0]
        last_pace = min((1 - course[-2]) / (1 - STAGES[-2]), 3.0)

        def paths(times: Floats) -> tuple[Floats, Floats]:
            stage = times / lives[:, None]
            gone = np.interp(stage, STAGES, course) + last_pace * np.clip(stage - 1, 0.0, 3.0)
            return level + way * gone, np.interp(stage, STAGES, variance)

        side = "upper" if now.sign[0] > 0 else "lower"
        return Outlook(self.blend.method, lives, WEIGHTS, self.units, side, paths), like.strangeness


def _lives(predictions: Floats, errors: Floats, periods: Floats) -> Floats:
    shifted = np.exp(np.clip(predictions[:, None] + errors, -30.0, 30.0))
    # Taking off the offset would leave lives below zero. A power of the same slope takes over.
    knee = 1.1 * _OFFSET
    shortest = 0.1 * _OFFSET * np.minimum(shifted / knee, 1.0) ** 11
    return np.asarray(np.where(shifted > knee, shifted - _OFFSET, shortest) * periods[:, None])
