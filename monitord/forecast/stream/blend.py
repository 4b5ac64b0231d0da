"""How paths are drawn: on which scale, and from which past moments.

Each way of drawing forecasts the later windows from the earlier ones. The ways are then averaged,
each weighted by how well it did, since a few dozen independent windows cannot single out the best.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.stream.bank import IN_PHASE, Bank, unlikeness
from monitord.forecast.stream.rows import Indices, evenly
from monitord.forecast.stream.scales import PLAIN, RANKED, Scales

_QUERIES = 128
_POOL = 192
_THRESHOLDS = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 0.95])
_SHARES = np.linspace(0, 1, 5)
_STRENGTHS = np.array(list(product([0.0, 1.0], repeat=2)), dtype=np.float32)
_DECISIVENESS = 0.8
_PRIOR = _STRENGTHS @ [1.0, 0.5]
"""Log odds. Leanings cost little where they are idle, and short records understate them."""


@dataclass(frozen=True, slots=True)
class Trial:
    """The bank's windows, with one side's columns as far as the longest horizon."""

    expected: Floats
    sizes: Floats
    residuals: Floats
    outcomes: Floats
    """The extreme of each path, on the ranked scale."""
    sign: float
    limit: float


@dataclass(frozen=True, slots=True)
class Blend:
    ranked_share: float
    """The share of the paths that are drawn on the ranked scale."""
    strengths: Floats
    """How far draws lean toward moments that are alike, and toward those in phase."""

    @classmethod
    def fit(
        cls, bank: Bank, trials: list[Trial], scales: Scales, overlap: float, independent: float
    ) -> Self:
        """`overlap` is how many rows a path lasts."""
        count = len(bank.ages)
        ages = bank.ages.astype(np.float32)
        queries = count // 3 + evenly(_QUERIES, count - count // 3)
        pool = evenly(_POOL, count)
        earlier = ages[pool] - ages[queries, None] >= overlap
        usable = earlier.sum(axis=1) >= 8
        if not usable.any():
            return cls(0.5, np.array([0.5, 0.0]))
        queries, earlier = queries[usable], earlier[usable]
        traits = bank.traits.astype(np.float32)
        apart = traits[:, None, pool] - traits[:, queries, None]
        turned = bank.phases[pool] - bank.phases[queries, None]
        logs = np.stack([-unlikeness(apart), IN_PHASE.take(turned)])
        weights = np.exp(_STRENGTHS @ logs.transpose(1, 0, 2)) * earlier[:, None]
        weights /= weights.sum(axis=2, keepdims=True)

        losses = sum(_losses(trial, scales, queries, pool, weights) for trial in trials)
        excess = (losses - np.min(losses)) / (np.min(losses) + 1e-6)
        trust = np.exp(_PRIOR[:, None] - _DECISIVENESS * independent * excess)
        trust /= trust.sum()
        # In tenths, so that series share their arrays of draws.
        return cls(round(10 * trust.sum(axis=0) @ _SHARES) / 10, trust.sum(axis=1) @ _STRENGTHS)


def _losses(
    trial: Trial, scales: Scales, queries: Indices, pool: Indices, weights: Floats
) -> Floats:
    """Brier scores, (strength, share), at the limit and across each forecast's own range."""
    expected = trial.expected[:, queries].astype(np.float32)
    sizes = trial.sizes[:, queries].astype(np.float32)
    residuals = trial.residuals[:, None, pool].astype(np.float32)
    ranked = expected[RANKED, :, -1:] + sizes[RANKED] * residuals[RANKED, :, :, -1]
    plain = np.full(ranked.shape, -np.inf, np.float32)
    for lead in range(expected.shape[2]):
        block = expected[PLAIN, :, lead, None] + sizes[PLAIN] * residuals[PLAIN, :, :, lead]
        np.maximum(plain, block, out=plain)
    plain = (trial.sign * scales.ranked(trial.sign * plain)).astype(np.float32)

    both = np.sort(np.hstack([plain, ranked]), axis=1)
    thresholds = both[:, (_THRESHOLDS * both.shape[1]).astype(np.intp)]
    thresholds = np.pad(thresholds, ((0, 0), (0, 2)), constant_values=trial.limit)
    failed = trial.outcomes[queries, None] > thresholds
    errors = [
        weights @ (drawn[:, None] > thresholds[:, :, None]).astype(np.float32).transpose(0, 2, 1)
        - failed[:, None]
        for drawn in (plain, ranked)
    ]
    mixed = errors[PLAIN][..., None] * (1 - _SHARES) + errors[RANKED][..., None] * _SHARES
    return np.asarray((mixed**2).mean(axis=(0, 2)))
