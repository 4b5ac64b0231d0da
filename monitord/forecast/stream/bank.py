"""Past residual paths, from which possible futures are drawn.

A residual path is the sum of a window's future coefficients times their coordinate functions.
Keeping it whole keeps together coefficients that are uncorrelated but not independent.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from monitord.forecast import parzen
from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import Indices, Number

_BYTES = 24_000
_RANGE = 4.5
# A residual is kept in a byte, in steps of 3.5 % that become even near zero.
_LEVELS = np.sinh((np.arange(256) - 128) * (_RANGE / 127)).astype(np.float32)
_CEILINGS = np.append(_LEVELS[:-1], np.float32(np.inf))
_TRAIT_UNIT = 32
_LIKENESS = (0.6, 0.8)
"""How many standard deviations apart each trait may be for two moments to be alike."""
IN_PHASE = np.log(0.1 + np.exp(6 * (np.cos(np.arange(256) * np.pi / 128) - 1))).astype(np.float32)
"""The log weight for each difference of phases."""
_HALF_LIFE = 3000


def room_for(columns: int) -> int:
    """How many residual paths with so many columns a bank holds."""
    return max(_BYTES // columns, 128)


def traits_of(reached: Iterable[Number], latest: Number, signs: Iterable[float]) -> list[Number]:
    """What makes moments alike: how far each side is expected to be `reached`, and how far off."""
    sides = zip(reached, signs, strict=True)
    return [trait for far, sign in sides for trait in (far, far - latest * sign)]


@dataclass(frozen=True, slots=True)
class Draws:
    """What is fixed about each path. Those on the plain scale come first."""

    first_ranked: int
    scales: Indices
    turns: Indices
    """Its place among evenly spaced picks, which the two scales take by turns."""
    noise: NDArray[np.float32]
    mixer: NDArray[np.float32]
    """1 under its scale; and then, under its scale again, its `noise`."""
    loudest: float


@lru_cache(maxsize=64)
def draws_of(counts: tuple[int, ...]) -> Draws:
    """For so many paths on each scale."""
    scales = np.arange(len(counts)).repeat(counts)
    places = np.concatenate([(np.arange(count) + 0.5) / count for count in counts if count])
    noise = np.concatenate([parzen.kernel_noise(count) for count in counts])
    own = np.eye(len(counts))[scales]
    mixer = np.hstack([own, own * noise[:, None]]).astype(np.float32)
    turns = places.argsort(kind="stable").argsort()
    return Draws(counts[0], scales, turns, noise.astype(np.float32), mixer, float(noise.max()))


@dataclass(frozen=True, slots=True)
class Bank:
    codes: NDArray[np.uint8]
    """(scale, window, column)"""
    steps: Floats
    spreads: Floats
    """For each scale and column, the unit of `codes` and the residuals' mean deviation."""
    peaks: NDArray[np.uint8]
    """(scale, window): the highest of its residuals, in mean deviations and rounded up."""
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
        coded = np.clip(np.rint((traits - trait_scales[0]) / units), -127, 127)
        return replace(
            cls.of_equals(residuals, independent),
            traits=coded.T.astype(np.int8, order="C"),
            trait_scales=trait_scales,
            phases=phases,
            ages=ages.astype(np.uint16),
        )

    @classmethod
    def of_equals(cls, residuals: Floats, independent: float) -> "Bank":
        """A bank whose paths all count alike."""
        centres = np.sort(residuals, axis=1)[:, residuals.shape[1] // 2, None]
        spreads = np.abs(residuals - centres).mean(axis=1) + 1e-12
        steps = np.maximum(spreads, np.abs(residuals).max(axis=1) / math.sinh(_RANGE))
        codes = np.rint(np.arcsinh(residuals / steps[:, None]) * (127 / _RANGE)) + 128
        codes = codes.astype(np.uint8, order="C")
        peaks = (_LEVELS[codes] * (steps / spreads)[:, None]).max(axis=2)
        return cls(
            codes=codes,
            steps=steps,
            spreads=spreads,
            peaks=_CEILINGS.searchsorted(peaks + 1e-3).astype(np.uint8),
            kernel=0.7 * independent**-0.25 + 3 / independent,
            traits=np.empty(0, np.int8),
            trait_scales=np.empty(0),
            phases=np.empty(0, np.uint8),
            ages=np.empty(0, np.uint16),
        )

    def weights(self, traits: list[float], phase: int, strengths: Floats) -> NDArray[np.float32]:
        """How much each window counts for a present with these traits and this phase."""
        alike, in_phase = strengths.tolist()
        coded = [
            [min(max((trait - centre) / unit, -127), 127)]
            for trait, centre, unit in zip(traits, *self.trait_scales.tolist(), strict=True)
        ]
        logs = unlikeness(self.traits.astype(np.float32) - np.array(coded, np.float32))
        logs *= -alike
        logs += self.ages.astype(np.float32) * (-math.log(2) / _HALF_LIFE)
        logs += (IN_PHASE * in_phase).take(self.phases - phase)
        return np.exp(logs, out=logs)

    def clearances(self, sizes: Floats, shifts: Floats) -> Floats:
        """For each scale, how many mean deviations it takes for any column to reach 0."""
        return np.asarray(np.minimum.reduce(shifts / (self.spreads * -sizes), axis=1))

    def utmost(self, draws: Draws) -> list[float]:
        """For each scale, the greatest clearance that any path can cover."""
        tops: list[float] = _CEILINGS[self.peaks.max(axis=1)].tolist()
        return [top + self.kernel * draws.loudest for top in tops]

    def draw(
        self,
        weights: NDArray[np.float32] | None,
        draws: Draws,
        sizes: Floats,
        shifts: Floats,
        clearances: Floats,
    ) -> tuple[NDArray[np.float32], Indices]:
        """Residual paths, multiplied by their scale's size and moved by its shifts; and that scale.

        Most cannot cover their scale's clearance. Those are left out before they are worked out.
        """
        scales, windows, columns = self.codes.shape
        picks = parzen.pick(np.ones(windows) if weights is None else weights, len(draws.turns))
        picks = picks.take(draws.turns)
        picks[draws.first_ranked :] += windows
        reach = _CEILINGS.take(self.peaks.take(picks)) + self.kernel * draws.noise
        near = (reach >= clearances.take(draws.scales)).nonzero()[0]
        picks, own = picks.take(near), draws.scales.take(near)

        each = (self.steps * sizes, shifts, self.spreads * (sizes * self.kernel))
        factors = np.concatenate(each, dtype=np.float32)
        paths: NDArray[np.float32] = _LEVELS.take(self.codes.reshape(-1, columns).take(picks, 0))
        paths *= factors.take(own, 0)
        paths += draws.mixer.take(near, 0).dot(factors[scales:])
        return paths, own


def unlikeness(apart: NDArray[np.float32]) -> NDArray[np.float32]:
    """Minus the log weight for being alike. The first axis has the differences of coded traits."""
    factors = apart * apart * (0.25 / _TRAIT_UNIT**2) + 1
    found: NDArray[np.float32] = 2.5 * np.log(np.multiply.reduce(factors))
    return found
