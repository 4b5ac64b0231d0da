"""Past residual paths, from which possible futures are drawn.

A residual path is the sum of a window's future coefficients times their coordinate functions.
Keeping it whole keeps together coefficients that are uncorrelated but not independent.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from monitord.compiled import (
    Bytes2,
    Bytes3,
    Floats1,
    Floats2,
    Singles1,
    Singles3,
    formula,
    subroutine,
    vectorised,
)
from monitord.forecast.contract import Floats
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.rows import Indices

_RANGE = 4.5
# A residual is kept in a byte, in steps of 3.5 % that become even near zero.
_LEVELS = np.sinh((np.arange(256) - 128) * (_RANGE / 127)).astype(np.float32)
_CEILINGS = np.append(_LEVELS[:-1], np.float32(np.inf))
# Over two turns, so that any phase has the 256 that follow it.
_IN_PHASE = priors.OUT_OF_PHASE + np.exp(6 * (np.cos(np.arange(512) * np.pi / 128) - 1), dtype="f")
_AS_CODED = np.arange(256, dtype=np.float32)
_TRAIT_UNIT = 64
_LIKENESS = np.power(1 + (np.arange(-254, 256) / _TRAIT_UNIT) ** 2, -2, dtype=np.float32)


def room_for(columns: int) -> int:
    """How many residual paths with so many columns a pool holds."""
    return max(priors.POOL_BYTES // columns, 288)


class ResidualPool(NamedTuple):
    codes: Bytes3
    """(scale, window, column)"""
    units: Singles3
    """(2, scale, column): the unit of the codes, and the residuals' mean deviation."""
    peaks: Bytes2
    """(scale, window): its highest residual in mean deviations, rounded up and coded."""
    bandwidth: float
    """The width of the Parzen kernel in mean deviations. It is wide while windows are few."""
    traits: Bytes2
    """(trait, window): what each origin was like. With none, all windows count alike."""
    trait_scales: Floats2
    """(2, trait): their means and units."""
    times: Bytes2
    """(2, window): its phase, and its weight for being recent, both in 256ths."""

    @classmethod
    def of(
        cls, residuals: Floats, independent: float, traits: Floats, phases: Floats, ages: Indices
    ) -> Self:
        centres = np.sort(residuals, axis=1)[:, residuals.shape[1] // 2, None]
        spreads = np.abs(residuals - centres).mean(axis=1) + 1e-12
        steps = np.maximum(spreads, np.abs(residuals).max(axis=1) / math.sinh(_RANGE))
        codes = np.rint(np.arcsinh(residuals / steps[:, None]) * (127 / _RANGE)) + 128
        codes = codes.astype(np.uint8, order="C")
        peaks = (_LEVELS[codes] * (steps / spreads)[:, None]).max(axis=2)
        widths = np.resize(priors.LIKENESS, len(traits)) * math.sqrt(2 * len(traits)) / _TRAIT_UNIT
        scales = np.stack([traits.mean(axis=1), traits.std(axis=1) * widths + 1e-9])
        coded = np.clip(np.rint((traits - scales[0, :, None]) / scales[1, :, None]), -127, 127)
        return cls(
            codes=codes,
            units=np.array([steps, spreads], np.float32),
            peaks=_CEILINGS.searchsorted(peaks + 1e-3).astype(np.uint8),
            bandwidth=priors.KERNEL * independent**-0.25 + 3 / independent,
            traits=(coded + 127).astype(np.uint8, order="C"),
            trait_scales=scales,
            times=np.array([phases * 255.99, 1 + 254 * 0.5 ** (ages / priors.HALF_LIFE)], np.uint8),
        )

    def deviations(self) -> Floats:
        """Each column's standard deviation on the plain scale, as a normal law would have it."""
        return np.asarray(1.25 * self.units[1, 0], np.float64)


@subroutine
def window_weights(pool: ResidualPool, traits: Floats1, phase: float) -> Floats1:
    """How much each window counts for a present with these traits and this phase."""
    weights = np.ones(pool.codes.shape[1])
    _weigh_by(weights, _IN_PHASE[256 - int(phase * 255.99) :], pool.times[0])
    _weigh_by(weights, _AS_CODED, pool.times[1])
    for trait in range(len(pool.traits)):
        apart = (traits[trait] - pool.trait_scales[0, trait]) / pool.trait_scales[1, trait]
        first = 127 - round(min(max(apart, -127.0), 127.0))
        _weigh_by(weights, _LIKENESS[first:], pool.traits[trait])
    return weights


@formula
def _weigh_by(weights: Floats1, factors: Singles1, codes: NDArray[np.uint8]) -> None:
    for window in range(len(weights)):
        weights[window] *= factors[codes[window]]


@formula
def highest(pool: ResidualPool, scale: int, window: int, noise: float) -> float:
    """A bound on a `draw` over all columns, in mean deviations."""
    return float(_CEILINGS[pool.peaks[scale, window]] + pool.bandwidth * noise)


@vectorised
def highest_of_all(pool: ResidualPool, noise: float) -> float:
    """The same over all windows and scales."""
    top = np.uint8(0)
    for scale in range(len(pool.peaks)):
        for window in range(pool.peaks.shape[1]):
            top = max(top, pool.peaks[scale, window])
    return float(_CEILINGS[top] + pool.bandwidth * noise)


@formula
def draw(
    path: Floats1,
    centres: Floats1,
    size: float,
    codes: NDArray[np.uint8],
    steps: Singles1,
    deviations: Singles1,
    noise: float,
) -> None:
    """A Parzen draw around the `centres`: a window's own residuals, plus kernel noise.

    `steps` and `deviations` are the pool's `units`, and the `noise` includes its bandwidth.
    """
    for column in range(len(path)):
        own = _LEVELS[codes[column]] * steps[column] + noise * deviations[column]
        path[column] = centres[column] + size * own
