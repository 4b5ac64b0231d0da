"""The risk that an element has failed, against time ahead."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.diffusion import DiffusionLaw


class Life(ABC):
    """Risks rather than survivals, so that the smallest keep their digits."""

    @abstractmethod
    def risk(self, times: Floats) -> Floats: ...

    @property
    @abstractmethod
    def mean(self) -> float:
        """The mean time to failure from now; infinite if failure may never come."""

    def lifelong_risk(self, times: Floats) -> Floats:
        """The form of the risk that can be integrated over a whole life."""
        return self.risk(times)

    def kinks(self) -> Sequence[float]:
        """Times at which the risk bends sharply, the most telling first."""
        return ()


@dataclass(frozen=True)
class Memoryless(Life):
    rate: float
    initial_risk: float = 0.0
    """The chance that it is down from the start."""
    delay: float = 0.0
    """No failure comes sooner than this."""

    @classmethod
    def worker(cls, mtbf: float, recovery: float) -> "Memoryless":
        """A person, who may still be putting the last error right when the work starts."""
        return cls(1 / mtbf, initial_risk=recovery / (mtbf + recovery))

    def risk(self, times: Floats) -> Floats:
        later = -np.expm1(-self.rate * np.maximum(times - self.delay, 0.0))
        return self.initial_risk + (1 - self.initial_risk) * later

    @property
    def mean(self) -> float:
        if self.initial_risk == 1:
            return 0.0
        return (1 - self.initial_risk) * (self.delay + 1 / self.rate) if self.rate else math.inf

    def kinks(self) -> Sequence[float]:
        if self.initial_risk and self.rate:
            return (32 / self.rate,)  # the mean is then no guide to how long the survivors last
        return (self.delay,) if self.delay else ()


@dataclass(frozen=True)
class Ageing(Life):
    """A DM or DN life, of a unit that is known to be working at `age`."""

    law: DiffusionLaw
    age: float = 0.0

    def risk(self, times: Floats) -> Floats:
        fall = self.law.log_survival(self.age + times) - self.law.log_survival(self.age)
        return np.abs(np.expm1(np.minimum(fall, 0.0)))

    @property
    def mean(self) -> float:
        return float(self.law.mean_residual_life(self.age))

    def kinks(self) -> Sequence[float]:
        """Quantiles of a sort, since steady wear packs every failure into a short stretch."""
        scores = np.array([0, -2, 2, -4, 4, -8, 8])
        ahead = self.law.scale * np.exp(2 * np.arcsinh(self.law.shape * scores / 2)) - self.age
        return [float(time) for time in ahead if time > 0]
