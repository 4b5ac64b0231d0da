"""The diffusion life laws: DM (Birnbaum-Saunders) and DN (inverse Gaussian).

Both describe an indicator that drifts toward a limit under Wiener noise. DN is exactly the law
of its first crossing. DM is the chance of being past the limit, which is the life of a path that
hardly ever falls back. With scale mu and shape nu, the formulas here use

    s = nu * sqrt(mu * t)      z = (t - mu) / s      w = (t + mu) / s

The textbook forms hold exp(2 / nu^2), which overflows for steady wear, and a survival that
underflows at great age. Writing them with the Mills ratio m(x) = Phi(-x) / phi(x) avoids both.

>>> law = DN.from_process(drift=0.02, noise=0.1, distance=2.0)
>>> round(float(law.cdf(80)), 3)
0.412
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfcx, log_ndtr, ndtr

from monitord.forecast.contract import Floats

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True, slots=True)
class DiffusionLaw(ABC):
    """A life law. Functions of time take a number or an array, and return an array of its shape."""

    scale: float
    """mu: the time that the drift alone would take. It is the median of DM and the mean of DN."""
    shape: float
    """nu: the noise gathered over that time, as a share of the distance to the limit."""

    def __post_init__(self) -> None:
        if not (0 < self.scale < math.inf and 0 < self.shape < math.inf):
            raise ValueError(
                f"scale and shape must be positive and finite, not {self.scale} and {self.shape}"
            )

    @classmethod
    def from_process(cls, drift: float, noise: float, distance: float) -> Self:
        """The life of an indicator that is `distance` from its limit and drifts toward it."""
        if not (drift > 0 and distance > 0):
            raise ValueError(f"drift and distance must be positive, not {drift} and {distance}")
        return cls(distance / drift, noise / math.sqrt(drift * distance))

    @classmethod
    @abstractmethod
    def from_mean(cls, mean: float, shape: float) -> Self:
        """The law of this shape that has the given mean life."""

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def variance(self) -> float: ...

    def density(self, time: ArrayLike) -> Floats:
        return np.exp(self.log_density(time))

    def log_density(self, time: ArrayLike) -> Floats:
        t, inside = self._support(time)
        s, z, _ = self._standardise(t)
        value = -z * z / 2 - _LOG_ROOT_TWO_PI + np.log(self._density_factor(t) / s)
        return np.where(inside, value, -np.inf)

    def cdf(self, time: ArrayLike) -> Floats:
        return -np.expm1(self.log_survival(time))

    def survival(self, time: ArrayLike) -> Floats:
        return np.exp(self.log_survival(time))

    def log_survival(self, time: ArrayLike) -> Floats:
        t, inside = self._support(time)
        _, z, w = self._standardise(t)
        at_the_ends = np.where(np.greater(time, 0), -np.inf, -0.0)
        return np.where(inside, self._log_survival(z, w), at_the_ends)

    def conditional_survival(self, ahead: ArrayLike, age: float) -> Floats:
        """The chance that a unit alive at `age` lasts a further time `ahead`."""
        later = age + np.maximum(ahead, 0.0)
        return np.exp(np.minimum(self.log_survival(later) - self.log_survival(age), 0.0))

    def conditional_density(self, ahead: ArrayLike, age: float) -> Floats:
        """The density of the residual life of a unit alive at `age`."""
        later = np.where(np.less(ahead, 0), 0.0, np.add(age, ahead))
        return np.exp(self.log_density(later) - self.log_survival(age))

    def mean_residual_life(self, age: ArrayLike = 0.0) -> Floats:
        t, inside = self._support(age)
        s, z, w = self._standardise(t)
        # Each form is evaluated everywhere, so z is held to the side on which that form is safe.
        early = self._early_residual(t, s, np.minimum(z, 0.0), w) / self.survival(
            np.minimum(t, self.scale)
        )
        late = self._late_residual(s, np.maximum(z, 0.0), w)
        at_the_ends = np.where(np.greater(age, 0), 2 * self.scale * self.shape**2, self.mean)
        return np.where(inside, np.where(z > 0, late, early), at_the_ends)

    def gamma_residual_life(self, gamma: float, age: float = 0.0) -> float:
        """The further time that a share `gamma` of the units alive at `age` will outlast."""
        # Deferred: it is slow to import, and the daemon's own work does not need it.
        from scipy.optimize import brentq

        if not 0 < gamma < 1:
            raise ValueError(f"gamma must be between 0 and 1, not {gamma}")
        target = float(self.log_survival(age)) + math.log(gamma)

        def excess(ahead: float) -> float:
            return float(self.log_survival(age + ahead)) - target

        far = float(self.mean_residual_life(age))
        while excess(far) > 0:
            far *= 2
        return float(brentq(excess, 0.0, far, xtol=far * 1e-15))

    def _support(self, time: ArrayLike) -> tuple[Floats, NDArray[np.bool_]]:
        """Times with a harmless stand-in wherever the formulas do not hold, and where they do."""
        t = np.asarray(time, dtype=float)
        inside = ~((t <= self.scale * 1e-200) | (t == np.inf))
        return np.where(inside, t, self.scale), inside

    def _standardise(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        s = self.shape * math.sqrt(self.scale) * np.sqrt(t)
        return s, (t - self.scale) / s, (t + self.scale) / s

    @abstractmethod
    def _density_factor(self, t: Floats) -> Floats:
        """The density, divided by phi(z) / s."""

    @abstractmethod
    def _log_survival(self, z: Floats, w: Floats) -> Floats: ...

    @abstractmethod
    def _early_residual(self, t: Floats, s: Floats, z: Floats, w: Floats) -> Floats:
        """The integral of the survival from t on, for z <= 0."""

    @abstractmethod
    def _late_residual(self, s: Floats, z: Floats, w: Floats) -> Floats:
        """The mean residual life, for z >= 0."""


class DM(DiffusionLaw):
    """The life under monotone wear."""

    __slots__ = ()

    @classmethod
    def from_mean(cls, mean: float, shape: float) -> Self:
        return cls(mean / (1 + shape**2 / 2), shape)

    @property
    def mean(self) -> float:
        return self.scale * (1 + self.shape**2 / 2)

    @property
    def variance(self) -> float:
        return (self.scale * self.shape) ** 2 * (1 + 5 * self.shape**2 / 4)

    def _density_factor(self, t: Floats) -> Floats:
        return (t + self.scale) / (2 * t)

    def _log_survival(self, z: Floats, w: Floats) -> Floats:
        return log_ndtr(-z)

    def _early_residual(self, t: Floats, s: Floats, z: Floats, w: Floats) -> Floats:
        half = self.scale * self.shape**2 / 2
        return (self.mean - t) * ndtr(-z) + _normal_density(z) * (half * _mills(w) + s)

    def _late_residual(self, s: Floats, z: Floats, w: Floats) -> Floats:
        half = self.scale * self.shape**2 / 2
        return half + (half * _mills(w) + s * _mills_slope(z)) / _mills(z)


class DN(DiffusionLaw):
    """The life under a drift that may fall back as well as rise."""

    __slots__ = ()

    @classmethod
    def from_mean(cls, mean: float, shape: float) -> Self:
        return cls(mean, shape)

    @property
    def mean(self) -> float:
        return self.scale

    @property
    def variance(self) -> float:
        return (self.scale * self.shape) ** 2

    def _density_factor(self, t: Floats) -> Floats:
        return self.scale / t

    def _log_survival(self, z: Floats, w: Floats) -> Floats:
        before, after = np.minimum(z, 0.0), np.maximum(z, 0.0)
        early = np.log1p(-ndtr(before) - _normal_density(before) * _mills(w))
        with np.errstate(divide="ignore"):  # past some 1e15 scales, z and w are one number
            gap = np.log(np.maximum(_mills(after) - _mills(w), 0.0))
        return np.where(z > 0, gap - after * after / 2 - _LOG_ROOT_TWO_PI, early)

    def _early_residual(self, t: Floats, s: Floats, z: Floats, w: Floats) -> Floats:
        return (self.scale - t) * ndtr(-z) + (self.scale + t) * _normal_density(z) * _mills(w)

    def _late_residual(self, s: Floats, z: Floats, w: Floats) -> Floats:
        return s * (_mills_slope(z) - _mills_slope(w)) / (_mills(z) - _mills(w))


@dataclass(frozen=True, slots=True)
class Wiener:
    """An indicator that moves by drift * t + noise * W(t)."""

    drift: float
    noise: float
    drift_variance: float
    """The sampling variance of `drift`."""

    @classmethod
    def from_readings(cls, times: ArrayLike, values: ArrayLike) -> Self:
        """Unbiased estimates from readings at any spacing, taken as free of measurement error."""
        steps = np.diff(np.asarray(times, dtype=float))
        increments = np.diff(np.asarray(values, dtype=float))
        if len(steps) < 2 or len(steps) != len(increments) or not (steps > 0).all():
            raise ValueError("three or more readings are needed, at strictly increasing times")
        span = float(steps.sum())
        drift = float(increments.sum()) / span
        variance = float(((increments - drift * steps) ** 2 / steps).sum()) / (len(steps) - 1)
        return cls(drift, math.sqrt(variance), variance / span)


def draw_dm(drift: Floats, noise: Floats, distance: Floats, normal: Floats) -> Floats:
    """DM lives of many processes, from a standard normal draw for each.

    A process that drifts away from its limit may never get there, and then its life is infinite.
    """
    push = noise * normal
    square = push * push + 4 * drift * distance
    speed = push + np.sqrt(np.maximum(square, 0.0))
    with np.errstate(divide="ignore", over="ignore"):
        return np.where((square >= 0) & (speed > 0), (2 * distance / speed) ** 2, np.inf)


def draw_dn(
    drift: Floats, noise: Floats, distance: Floats, normal: Floats, uniform: Floats
) -> Floats:
    """DN lives of many processes, by the two roots of Michael, Schucany and Haas.

    A process that drifts away arrives with probability exp(2 * drift * distance / noise^2), and
    then as if its drift were reversed. Otherwise its life is infinite.
    """
    speed = np.abs(drift)
    early = draw_dm(speed, noise, distance, np.abs(normal))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        arrives = np.where(drift < 0, np.exp(2 * drift * distance / noise**2), 1.0)
        late = (distance / speed) ** 2 / early
        life = np.where(uniform * (distance + speed * early) <= arrives * distance, early, late)
    return np.where(uniform <= arrives, life, np.inf)


def _normal_density(x: Floats) -> Floats:
    return np.exp(-x * x / 2 - _LOG_ROOT_TWO_PI)


def _mills(x: Floats) -> Floats:
    return math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))


def _mills_slope(x: Floats) -> Floats:
    """1 - x * m(x). That difference cancels for large x, where a continued fraction takes over."""
    large = np.maximum(x, 5.0)
    tail = np.zeros_like(large)
    for term in range(40, 0, -1):
        tail = term / (large + tail)
    return np.where(x < 5, 1 - x * _mills(x), tail / (large + tail))
