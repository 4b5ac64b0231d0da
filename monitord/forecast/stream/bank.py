"""Past residual paths, from which possible futures are drawn.

A residual path is the sum of a window's future coefficients times their coordinate functions.
Keeping it whole keeps together coefficients that are uncorrelated but not independent.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monitord.forecast import parzen
from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import evenly

_BYTES = 26_000
_RANGE = 4.5
# A residual is kept in a byte, in steps of 3.5 % that become even near zero.
_LEVELS = np.sinh((np.arange(256) - 128) * (_RANGE / 127)).astype(np.float32)
_TRAIT_UNIT = 32
_HALF_LIFE = 3000
_LIKENESS = (0.6, 0.8)
_PHASE = 6.0
_KERNEL = 0.6


@dataclass(frozen=True, slots=True)
class Bank:
    codes: NDArray[np.uint8]
    """(scale, window, column)"""
    steps: Floats
    kernels: Floats
    """For each scale and column, the unit of `codes` and the width of the Parzen kernel."""
    traits: NDArray[np.int8]
    """(trait, window): what each window's origin was like."""
    trait_scales: Floats
    phases: NDArray[np.uint8]
    ages: NDArray[np.uint16]

    @classmethod
    def fit(
        cls, residuals: Floats, traits: Floats, phases: Floats, ages: Floats, independent: float
    ) -> Self:
        kept = evenly(max(_BYTES // (2 * residuals.shape[2]), 128), residuals.shape[1])
        residuals = residuals[:, kept]
        centres = np.sort(residuals, axis=1)[:, len(kept) // 2, None]
        spreads = np.abs(residuals - centres).mean(axis=1)
        narrowing = min(_KERNEL * independent**-0.2, 0.6)
        steps = np.maximum(spreads, np.abs(residuals).max(axis=1) / np.sinh(_RANGE)) + 1e-12
        codes = np.rint(np.arcsinh(residuals / steps[:, None]) * (127 / _RANGE)) + 128
        widths = np.resize(_LIKENESS, traits.shape[1]) * np.sqrt(traits.shape[1] / 2)
        trait_scales = np.stack([traits.mean(axis=0), traits.std(axis=0) * widths + 1e-9])
        return cls(
            codes=codes.astype(np.uint8),
            steps=steps,
            kernels=narrowing * spreads,
            traits=_coded(traits[kept], trait_scales).T.astype(np.int8, order="C"),
            trait_scales=trait_scales,
            phases=(phases[kept] * 256).astype(np.uint8),
            ages=ages[kept].astype(np.uint16),
        )

    def weights(self, traits: Floats, phase: float) -> Floats:
        """How much each window counts: more if it is recent, and its origin was like the present."""
        apart = self.traits - _coded(traits, self.trait_scales).astype(np.float32)[:, None]
        unlike = (1 + apart * apart * np.float32(0.25 / _TRAIT_UNIT**2)).prod(axis=0)
        turned = np.cos(
            (self.phases * np.float32(1 / 256) - np.float32(phase)) * np.float32(2 * np.pi)
        )
        in_phase = 0.1 + np.exp(np.float32(_PHASE) * (turned - 1))
        recent = np.exp2(self.ages * np.float32(-1 / _HALF_LIFE))
        return np.asarray(in_phase * recent / (unlike * unlike * np.sqrt(unlike)), dtype=np.float64)

    def draw(self, scale: int, weights: Floats, count: int, size: float, shift: Floats) -> Floats:
        """`count` residual paths, multiplied by `size` and moved by `shift`."""
        paths = _LEVELS.take(self.codes[scale].take(parzen.pick(weights, count), axis=0))
        paths *= (size * self.steps[scale]).astype(np.float32)
        noise = np.ones((count, 2), np.float32)
        noise[:, 0] = parzen.kernel_noise(count)
        paths += noise @ np.array([size * self.kernels[scale], shift], np.float32)
        return paths


def _coded(traits: Floats, scales: Floats) -> Floats:
    return np.minimum(np.maximum((traits - scales[0]) / scales[1] * _TRAIT_UNIT, -127), 127)
