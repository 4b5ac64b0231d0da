"""Ranges of figures, and the indicators of an element with a time reserve."""

import math
from dataclasses import dataclass
from typing import Literal

DownTime = Literal["overrun", "repair"]
"""What is down time when a repair outlasts the reserve: only the overrun, or the whole repair."""


def finite(figure: float | None) -> float | None:
    """None for a figure that is unbounded or undefined, since JSON has a word for neither."""
    return float(figure) if figure is not None and math.isfinite(figure) else None


def ratio(above: float, below: float) -> float:
    """A positive number over 0 is infinite, and 0 over 0 is undefined."""
    if below > 0:
        return above / below
    return math.inf if above > 0 else math.nan


@dataclass(frozen=True, slots=True)
class Bounds:
    """An end may be infinite; both are NaN when the figure is undefined."""

    low: float
    high: float

    @classmethod
    def exactly(cls, figure: float) -> "Bounds":
        return cls(figure, figure)

    def as_json(self) -> dict[str, float | None]:
        return {"low": finite(self.low), "high": finite(self.high)}


UNDEFINED = Bounds.exactly(math.nan)


@dataclass(frozen=True, slots=True)
class Indicators:
    failure_chance: Bounds
    """The chance that an outage outlasts the reserve, and so becomes a failure."""
    mtbf: Bounds
    mttr: Bounds
    availability: Bounds

    def as_json(self) -> dict[str, dict[str, float | None]]:
        return {
            "failure_chance": self.failure_chance.as_json(),
            "mtbf": self.mtbf.as_json(),
            "mttr": self.mttr.as_json(),
            "availability": self.availability.as_json(),
        }


def exact_indicators(up_time: float, chance: float, useful: float, lost: float) -> Indicators:
    """From the mean time, in each outage, that counts as up (`useful`) and as down (`lost`)."""
    return Indicators(
        failure_chance=Bounds.exactly(chance),
        mtbf=Bounds.exactly(ratio(up_time + useful, chance)),
        mttr=Bounds.exactly(lost / chance) if chance > 0 else UNDEFINED,
        availability=Bounds.exactly((up_time + useful) / (up_time + useful + lost)),
    )
