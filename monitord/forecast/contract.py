"""What every forecaster is asked, and what it answers.

Times and durations are seconds on a wall clock, and the counter's unit on a usage clock.
An estimate and its parts are never changed, but frozen ones would be slow to make.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.reasons import Reason

Floats = NDArray[np.float64]

Value = float | tuple[float, ...]
"""One finite number, or one number for each of `Task.inputs`, with NaN for a missing one."""

State = Mapping[str, NDArray[Any]]
"""Plain numeric arrays. The store keeps them, so later releases must go on reading them."""


@dataclass(frozen=True, slots=True)
class Task:
    """The question put to the forecasters of one parameter."""

    step: float
    horizons: tuple[float, ...]
    lower: float = -math.inf
    upper: float = math.inf
    paths: int = 1000
    method: str = "auto"
    wall_clock: bool = True
    inputs: int = 0
    """How many sensors a reading has when there is no known limit; 0 for a single value."""
    reserve: float = 0.0
    """An excursion beyond a limit that is shorter than this is no failure."""
    on_change: bool = False
    """The device reports only changes, so silence means that the last value holds."""
    drivers: tuple[str, ...] = ()
    """The names of the signals that may explain the value, such as load."""
    timezone: str = "UTC"
    """The zone whose clock the daily and weekly cycles follow."""
    reach: float = field(init=False, compare=False)
    """The longest horizon."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "reach", max(self.horizons))


@dataclass(frozen=True, slots=True)
class Run:
    """One unit's past readings, in strictly increasing time."""

    asset: str
    times: Floats
    values: Floats
    """Shape (n,), or (n, inputs) with NaN for missing ones."""
    failed: bool = False
    """It is known to have failed at its last reading. A run that reaches a limit failed there,
    whatever this says."""
    drivers: Floats | None = None
    """Shape (n, drivers), with NaN for missing ones; None if it has none."""
    active: NDArray[np.bool_] | None = None
    """Which readings were taken while the machine ran; None if all. Learners get only those."""


@dataclass(slots=True)
class Failsafe:
    """The probability that every reading up to `horizon` is inside the limits."""

    horizon: float
    probability: float
    low: float
    high: float
    expected: float | None
    """The conditional expectation of the value at the horizon."""


@dataclass(slots=True)
class ResidualLife:
    """Time until failure. A figure that cannot be told is None."""

    mean: float | None
    p05: float | None
    p50: float | None
    p95: float | None


@dataclass(slots=True)
class Curve:
    """Survival against time ahead, to be read by linear interpolation.

    It starts at time 0, never rises, passes through every `Failsafe`, and goes on beyond
    them as far as the readings vouch for. Nothing is known beyond its end, unless it ends at 0.
    """

    times: Floats
    survival: Floats
    samples: float
    """The effective number of paths behind it, for `paths.sampling_interval`."""


@dataclass(slots=True)
class Estimate:
    """A forecast. Horizons and residual life count from the latest reading."""

    method: str
    failsafe: tuple[Failsafe, ...]
    """In the order of `Task.horizons`."""
    residual_life: ResidualLife
    curve: Curve
    side: str | None = None
    """The limit that most failing paths reach: "upper", "lower", or None."""
    health: float | None = None
    """The learned health index, when there are `inputs`: 1 as new, 0 at a typical failure."""
    reason: Reason | None = None
    """What the risk mainly comes from, if that can be named."""


@dataclass(frozen=True, slots=True)
class Frozen:
    """A reading that used to vary has stopped doing so, and there is no forecast."""

    since: float
    """The time of the first of the equal readings."""


@dataclass(frozen=True, slots=True)
class Learning:
    """There is no honest forecast yet."""

    needs: int
    """About how many more readings it will take, at the present pace; at least 1."""


@dataclass(frozen=True, slots=True)
class Fan:
    """The expected path and its spread, for drawing. All arrays have one entry per time ahead."""

    times: Floats
    expected: Floats
    p05: Floats
    p25: Floats
    p75: Floats
    p95: Floats
    gain: float | None = None
    """The gain of the best nonlinear expansion over the linear one at the longest horizon."""
    highest: Floats | None = None
    """The level that one path in twenty has passed by each time. It never falls, and it meets the
    upper limit when the risk of that limit reaches 5 %. None without an upper limit."""
    lowest: Floats | None = None
    """The same downwards."""


class Forecaster(Protocol):
    """Follows one series.

    Its answers are a function of the task, the history and the readings alone. They do not
    depend on how often `estimate` was called, nor on a save and restore in between.
    """

    @property
    def fits(self) -> int:
        """Changes whenever `estimate` did costly work that is worth saving."""

    def observe(self, time: float, value: Value, drivers: tuple[float, ...] = ()) -> None:
        """Take a reading, in constant time and without refitting.

        No time comes twice. A reading that is earlier than the latest one is learned from, but
        is not the present. `drivers` is empty, or has a number or NaN for each of `Task.drivers`.
        """

    def observe_many(self, times: Floats, values: Floats, drivers: Floats) -> None:
        """The same as `observe` for each in turn. The arrays are shaped as those of a `Run`."""

    def pause(self) -> None:
        """The machine has stopped, so the latest value does not hold until the next reading."""

    def estimate(self, outside_for: float = 0.0) -> Estimate | Learning | Frozen:
        """Forecast from the latest reading, refitting first if a refit is due.

        When that reading is beyond a limit, `outside_for` is how long the excursion has lasted.
        With `Task.on_change`, that includes the silence since the reading.
        """

    def fan(self) -> Fan | None:
        """The spread of future values; None while learning, or if values are not forecast."""

    def save(self) -> State:
        """Everything that `restore` needs. Its size is bounded, however old the series is."""

    def restore(self, state: State) -> None:
        """Take up a saved state, before any reading.

        It was saved with the same step, clock and inputs. Anything else in the task, and the
        history, may have changed since. It may keep the arrays, and never changes them.
        """


class Learner(Protocol):
    """What one parameter's series have in common. Immutable, and possibly slow to build."""

    def start(self, asset: str) -> Forecaster:
        """A forecaster for a new series."""
