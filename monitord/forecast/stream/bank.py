"""Past residual paths, from which possible futures are drawn.

A residual path is the sum of a window's future coefficients times their coordinate functions.
Keeping it whole keeps together coefficients that are uncorrelated but not independent.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitord.forecast import parzen
from monitord.forecast.contract import Floats
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.rows import Indices

_BYTES = 24_000
_RANGE = 4.5
# A residual is kept in a byte, in steps of 3.5 % that become even near zero.
_LEVELS = np.sinh((np.arange(256) - 128) * (_RANGE / 127)).astype(np.float32)
_TRAIT_UNIT = 32
_LIKENESS = (0.6, 0.8)
"""How many standard deviations apart each trait may be for two moments to be alike."""
_IN_PHASE = np.log(0.1 + np.exp(6 * (np.cos(np.arange(256) * np.pi / 128) - 1))).astype(np.float32)
_HALF_LIFE = 3000


def room_for(columns: int) -> int:
    """How many residual paths with so many columns a bank holds."""
    return max(_BYTES // columns, 128)


def traits_of(expected: Floats, latest: Floats, layout: Layout, signs: Floats) -> Floats:
    """What makes moments alike: how far a path is expected to go, and how far off that is."""
    traits = expected[..., layout.last :: len(layout.leads)].repeat(2, axis=-1)
    traits[..., 1::2] -= latest[..., None] * signs
    return traits


@dataclass(frozen=True, slots=True)
class Bank:
    codes: NDArray[np.uint8]
    """(scale, window, column)"""
    steps: Floats
    spreads: Floats
    """For each scale and column, the unit of `codes` and the residuals' mean deviation."""
    kernel: float
    """The width of the Parzen kernel, in mean deviations. It is wide while windows are few."""
    traits: NDArray[np.int8]
    """(trait, window): what each window's origin was like."""
    trait_scales: Floats
    phases: NDArray[np.uint8]
    ages: NDArray[np.uint16]

    @classmethod
    def fit(
        cls,
        residuals: Floats,
        independent: float,
        traits: Floats,
        phases: NDArray[np.uint8],
        ages: Indices,
    ) -> "Bank":
        widths = np.resize(_LIKENESS, traits.shape[1]) * math.sqrt(traits.shape[1] / 2)
        units = (traits.std(axis=0) * widths + 1e-9) / _TRAIT_UNIT
        trait_scales = np.stack([traits.mean(axis=0), units])
        return replace(
            cls.of_equals(residuals, independent),
            traits=np.rint(_coded(traits, trait_scales)).T.astype(np.int8, order="C"),
            trait_scales=trait_scales,
            phases=phases,
            ages=ages.astype(np.uint16),
        )

    @classmethod
    def of_equals(cls, residuals: Floats, independent: float) -> "Bank":
        """A bank whose paths all count alike."""
        centres = np.sort(residuals, axis=1)[:, residuals.shape[1] // 2, None]
        spreads = np.abs(residuals - centres).mean(axis=1)
        steps = np.maximum(spreads, np.abs(residuals).max(axis=1) / math.sinh(_RANGE)) + 1e-12
        codes = np.rint(np.arcsinh(residuals / steps[:, None]) * (127 / _RANGE)) + 128
        return cls(
            codes=codes.astype(np.uint8, order="C"),
            steps=steps,
            spreads=spreads,
            kernel=0.7 * independent**-0.25 + 3 / independent,
            traits=np.empty(0, np.int8),
            trait_scales=np.empty(0),
            phases=np.empty(0, np.uint8),
            ages=np.empty(0, np.uint16),
        )

    def weights(self, traits: Floats, phase: NDArray[np.uint8], strengths: Floats) -> Floats:
        """How much each window counts for a present with these traits and this phase."""
        apart = self.traits - _coded(traits, self.trait_scales).astype(np.float32)[:, None]
        logs = strengths.astype(np.float32) @ leanings(apart, self.phases - phase)
        return np.exp(logs + self.ages * np.float32(-math.log(2) / _HALF_LIFE), dtype=np.float64)

    def draw(
        self, weights: Floats | None, counts: tuple[int, ...], sizes: Floats, shifts: Floats
    ) -> NDArray[np.float32]:
        """So many residual paths on each scale, multiplied by its size and moved by its shifts."""
        scales, windows, columns = self.codes.shape
        weights = np.ones(windows) if weights is None else weights
        picks = [
            parzen.pick(weights, count) + scale * windows for scale, count in enumerate(counts)
        ]
        codes = self.codes.reshape(-1, columns).take(np.concatenate(picks), axis=0)
        sizes = sizes[:scales, None]
        added = np.concatenate([self.spreads * (sizes * self.kernel), shifts], dtype=np.float32)
        paths: NDArray[np.float32] = _LEVELS.take(codes)
        paths *= (self.steps * sizes).astype(np.float32).repeat(counts, axis=0)
        paths += _mixer(counts) @ added
        return paths


@lru_cache(maxsize=64)
def _mixer(counts: tuple[int, ...]) -> NDArray[np.float32]:
    """Gives each path its scale's kernel, times a draw, and its scale's shift."""
    scale = np.eye(len(counts)).repeat(counts, axis=0)
    noise = np.concatenate([parzen.kernel_noise(count) for count in counts])
    return np.hstack([scale * noise[:, None], scale]).astype(np.float32)


def leanings(apart: NDArray[Any], turned: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Log weights, along a new first axis, for being alike and for being in phase.

    The arguments are the differences of coded traits and of phases.
    """
    found = np.empty((2, *turned.shape), np.float32)
    unlike = (apart * apart * np.float32(0.25 / _TRAIT_UNIT**2) + 1).prod(axis=0)
    np.multiply(np.log(unlike), -2.5, out=found[0])
    found[1] = _IN_PHASE.take(turned)
    return found


def _coded(traits: Floats, scales: Floats) -> Floats:
    return np.asarray(np.minimum(np.maximum((traits - scales[0]) / scales[1], -127), 127))
