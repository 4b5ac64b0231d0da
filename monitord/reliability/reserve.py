"""A time reserve against a repair time of known law: an outage that it covers is no failure."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from monitord.forecast.contract import Floats
from monitord.reliability.bounds import DownTime, Indicators, exact_indicators
from monitord.reliability.stages import stages_passed, time_within

_POSITIONS, _WEIGHTS = leggauss(8)
_TAIL = np.concatenate([np.linspace(0.5, 0.1, 3), np.geomspace(1e-2, 1e-60, 59)])


@dataclass(frozen=True, slots=True)
class Reserve:
    """The element's own reserve, plus the wait until the next task needs the element."""

    mean: float
    law: Literal["constant", "exponential", "erlang-2"] = "constant"
    task_gap: float | None = None
    task_law: Literal["constant", "exponential"] = "exponential"

    @property
    def fixed(self) -> float:
        """The part of it that is certain."""
        return self.mean if self.law == "constant" else 0.0

    @property
    def constant(self) -> bool:
        return self.task_gap is None and self.fixed == self.mean

    def outlasted(self, lengths: Floats) -> Floats:
        """The chance that an outage of each length is longer than the reserve. A tie is not."""
        count = {"constant": 0, "exponential": 1, "erlang-2": 2}[self.law] if self.mean else 0
        stages = [self.mean / count for _ in range(count)]
        beyond = np.maximum(lengths - self.fixed, 0.0)
        if self.task_gap is not None and self.task_law == "constant":
            # The wait is uniform, so this is the stages' distribution, averaged over one gap.
            window = np.minimum(beyond, self.task_gap)
            if stages:
                window -= time_within(stages, beyond) - time_within(stages, beyond - window)
            return np.clip(window / self.task_gap, 0.0, 1.0)
        if self.task_gap is not None:
            stages.append(self.task_gap)
        return stages_passed(stages, beyond)[:, -1] if stages else np.sign(beyond)

    def landmarks(self) -> Floats:
        """Lengths between which `outlasted` is smooth, and changes little."""
        scales = [scale for scale in (self.mean - self.fixed, self.task_gap) if scale]
        offsets = np.append(np.outer(scales, 2.0 ** np.arange(-6, 6.1, 0.5)), 0.0)
        return np.asarray(self.fixed + np.union1d(offsets, offsets + (self.task_gap or 0.0)))


@dataclass(frozen=True, slots=True)
class Gamma:
    """Exponential when `sd` is the mean."""

    mean: float
    sd: float

    def survival(self, x: Floats) -> Floats:
        return np.asarray(special.gammaincc(self._shape, x / self._scale))

    def density(self, x: Floats) -> Floats:
        y = x / self._scale
        return np.asarray(np.exp(self._shape * np.log(y) - y - math.lgamma(self._shape)) / x)

    def quantiles(self, tail: Floats) -> Floats:
        """The times that leave each chance below them, and those that leave it above."""
        ends = special.gammaincinv(self._shape, tail), special.gammainccinv(self._shape, tail)
        return self._scale * np.concatenate(ends, dtype=float)

    @property
    def _shape(self) -> float:
        return (self.mean / self.sd) ** 2

    @property
    def _scale(self) -> float:
        return self.sd**2 / self.mean


@dataclass(frozen=True, slots=True)
class Lognormal:
    mean: float
    sd: float

    def survival(self, x: Floats) -> Floats:
        return special.ndtr(-self._score(x))

    def density(self, x: Floats) -> Floats:
        return np.exp(-(self._score(x) ** 2) / 2) / (x * self._log_sd * math.sqrt(2 * math.pi))

    def quantiles(self, tail: Floats) -> Floats:
        scores = np.concatenate([special.ndtri(tail), -special.ndtri(tail)])
        return self.mean * np.exp(self._log_sd * (scores - self._log_sd / 2))

    @property
    def _log_sd(self) -> float:
        return math.sqrt(math.log1p((self.sd / self.mean) ** 2))

    def _score(self, x: Floats) -> Floats:
        return np.log(x / self.mean) / self._log_sd + self._log_sd / 2


@dataclass(frozen=True, slots=True)
class Outage:
    """What an outage comes to on average, with repair time B and reserve Z."""

    chance: float
    """P(B > Z)"""
    covered: float
    """E min(B, Z)"""
    overrun: float
    """E max(B - Z, 0)"""
    harmless: float
    """E[B; B <= Z]"""
    harmful: float
    """E[B; B > Z]"""

    def indicators(self, up_time: float, down_time: DownTime) -> Indicators:
        if down_time == "overrun":
            return exact_indicators(up_time, self.chance, self.covered, self.overrun)
        return exact_indicators(up_time, self.chance, self.harmless, self.harmful)


def mean_outage(repair: Gamma | Lognormal | float, reserve: Reserve) -> Outage:
    """A plain number is a repair that always takes that long."""
    if not isinstance(repair, Gamma | Lognormal):
        chance = float(reserve.outlasted(np.array([repair]))[0])
        overrun = float(overruns(np.array([repair]), reserve)[0])
        return Outage(chance, repair - overrun, overrun, repair * (1 - chance), repair * chance)
    quantiles = repair.quantiles(_TAIL)
    shortest, longest = repair.mean * 1e-15, quantiles.max()
    doublings = shortest * 2 ** np.arange(math.log2(longest / shortest))
    edges = np.concatenate([quantiles, doublings, reserve.landmarks()])
    x, weights = _panels(np.unique(np.clip(edges, shortest, longest)))
    fails = reserve.outlasted(x)
    lasting, mass = weights * repair.survival(x), weights * repair.density(x)
    return Outage(
        chance=min(1.0, float(mass @ fails)),
        covered=float(lasting @ (1 - fails)),
        overrun=float(lasting @ fails),
        harmless=float(mass * x @ (1 - fails)),
        harmful=float(mass * x @ fails),
    )


def overruns(lengths: Floats, reserve: Reserve) -> Floats:
    """By how much an outage of each length outlasts the reserve, on average."""
    edges = np.unique(np.concatenate([[0.0], lengths, reserve.landmarks()]))
    x, weights = _panels(edges)
    pieces = (weights * reserve.outlasted(x)).reshape(len(edges) - 1, -1).sum(axis=1)
    return np.append(0.0, np.cumsum(pieces))[np.searchsorted(edges, lengths)]


def _panels(edges: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights between each edge and the next."""
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _POSITIONS)).ravel(), (halves * _WEIGHTS).ravel()
