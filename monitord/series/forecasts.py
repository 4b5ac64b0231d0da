"""A series' forecaster, kept in step with the configuration and recovered from its faults."""

from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import (
    Curve,
    Estimate,
    Fan,
    Floats,
    Forecaster,
    Frozen,
    Learner,
    Learning,
    State,
)
from monitord.readings.reading import Reading
from monitord.series.clock import DeviceClock
from monitord.series.model import ParameterModel

_PREFIXES = ("model.", "long_range.")  # of the saved arrays' names
_MOST_WAITING = 128  # readings


@runtime_checkable
class KeepsRun(Protocol):
    """The forecaster of a wearing unit holds the only copy of its whole run."""

    def run(self) -> tuple[Floats, Floats]:
        """The times, and the values with a column for each input."""


class Columns(NamedTuple):
    """Readings in order of arrival, in arrays that are shaped as those of a `Run`."""

    times: Floats
    values: Floats
    drivers: Floats
    active: NDArray[np.bool_]


class Answer(NamedTuple):
    own: Estimate | Learning | Frozen | None = None
    system_curve: Curve | None = None
    fault: Exception | None = None
    """Of the long-range forecaster."""


NO_ANSWER = Answer()


class Forecasts:
    """The series' own forecaster, and a long-range one if a system looks further ahead.

    The second is separate so that nothing which the series reports depends on any system.

    Readings wait here until the forecasters are needed, since a backlog is far cheaper to take in
    batches. A wearing unit's do not: they are its only record, which a fault must not cost.
    """

    __slots__ = (
        "_asset",
        "_built_for",
        "_clock",
        "_forecasters",
        "_model",
        "_paused",
        "_waiting",
        "_width",
    )

    def __init__(self, asset: str, model: ParameterModel, clock: DeviceClock) -> None:
        self._asset, self._clock = asset, clock
        self._model = model
        self._take_up(self._started())

    def _take_up(self, forecasters: tuple[Forecaster, ...]) -> None:
        model = self._model
        self._forecasters, self._built_for = forecasters, model
        self._waiting = array("d")  # rows of age, value and drivers
        self._width = 0 if model.parameter.kind == "wearing" else 2 + len(model.task.drivers)
        self._paused = False  # after the readings that wait

    @property
    def lost(self) -> bool:
        """They have to be learned again from the stored readings."""
        return not self._forecasters

    @property
    def fits(self) -> int:
        fits = 0
        for forecaster in self._forecasters:
            fits += forecaster.fits
        return fits

    def observe(self, reading: Reading) -> None:
        _, _, time, value, drivers, active = reading
        if not active:
            self._paused = True
        elif self._paused or 2 + len(drivers) != self._width:
            self._hand_over()
            for forecaster in self._forecasters:
                forecaster.observe(time - self._clock.origin, value, drivers)
        else:
            waiting = self._waiting
            waiting.append(time - self._clock.origin)
            waiting.append(value)  # type: ignore[arg-type]  # only a wearing unit has inputs
            if drivers:
                waiting.extend(drivers)
            if len(waiting) >= _MOST_WAITING * self._width:
                self._hand_over()

    def _hand_over(self) -> None:
        """Give the forecasters what waits. If that fails, they have to be learned again."""
        forecasters, rows, width = self._forecasters, self._waiting, self._width
        if not (rows or self._paused):
            return
        self._forecasters, self._waiting = (), array("d")
        table = np.ndarray((len(rows) // (width or 1), width), float, rows)
        for forecaster in forecasters:
            if rows:
                forecaster.observe_many(table[:, 0], table[:, 1], table[:, 2:])
            if self._paused:
                forecaster.pause()
        self._forecasters, self._paused = forecasters, False

    def observe_many(self, readings: Columns) -> None:
        """The same as `observe` for each in turn."""
        times, values, drivers, active = readings
        ages, start = times - self._clock.origin, 0
        for end in [*np.flatnonzero(~active).tolist(), len(times)]:
            self._hand_over()
            for forecaster in self._forecasters if start < end else ():
                forecaster.observe_many(ages[start:end], values[start:end], drivers[start:end])
            if end < len(times):
                self.pause()
            start = end + 1

    def pause(self) -> None:
        self._paused = True

    def lose(self) -> None:
        self._forecasters = ()

    def recover_from_fault(self) -> None:
        """A model may be half updated. A wearing unit's is its readings alone, and is kept."""
        if self.run() is None:
            self.lose()

    def relearn(self, readings: Iterable[Reading]) -> None:
        self._take_up(self._started())
        for reading in readings:
            self.observe(reading)
        self._hand_over()

    def adopt(self, model: ParameterModel) -> None:
        """They catch up at the next estimate, which spreads the work of a reload."""
        if model.basis != self._model.basis:
            self.lose()
        elif model.task.drivers != self._model.task.drivers and not self.lost:
            self._model = model
            self._catch_up()  # as the very next reading has the new drivers
        self._model = model

    def estimate(self, outside_for: float) -> Answer:
        self._hand_over()
        self._catch_up()
        own = _checked(self._forecasters[0].estimate(outside_for))
        if len(self._forecasters) == 1 or not isinstance(own, Estimate):
            return Answer(own)
        try:
            far = _checked(self._forecasters[1].estimate(outside_for))
        except Exception as error:
            self._forecasters = self._forecasters[:1]  # until the next reload or restart
            return Answer(own, fault=error)
        if not isinstance(far, Estimate):
            return Answer(own)
        return Answer(own, _continued(own.curve, far.curve, self._model.task.reach))

    def fan(self) -> Fan | None:
        return None if self.lost else self._forecasters[0].fan()

    def copy(self) -> Forecaster | None:
        """Of the series' own. It shares nothing that changes, so any thread may use it."""
        if self.lost:
            return None
        self._hand_over()
        copy = self._model.learner.start(self._asset)
        copy.restore({name: part.copy() for name, part in self._forecasters[0].save().items()})
        return copy

    def run(self) -> tuple[Floats, Floats] | None:
        own = self._forecasters[0] if self._forecasters else None
        return own.run() if isinstance(own, KeepsRun) else None

    def save(self) -> State:
        self._hand_over()
        return {
            prefix + name: part
            for prefix, forecaster in zip(_PREFIXES, self._forecasters, strict=False)
            for name, part in forecaster.save().items()
        }

    def restore(self, state: State) -> None:
        """A long-range forecaster that has no state yet starts from the series' own."""
        parts = [
            {name.removeprefix(prefix): a for name, a in state.items() if name.startswith(prefix)}
            for prefix in _PREFIXES
        ]
        fresh = self._started()
        for forecaster, part in zip(fresh, parts, strict=False):
            forecaster.restore(part or parts[0])
        self._take_up(fresh)

    def _catch_up(self) -> None:
        if self._built_for is not self._model:
            self.restore(self.save())

    def _learners(self) -> Iterator[Learner]:
        yield self._model.learner
        if self._asset in self._model.long_range:
            yield self._model.long_range[self._asset]

    def _started(self) -> tuple[Forecaster, ...]:
        return tuple(learner.start(self._asset) for learner in self._learners())


def _checked(answer: Estimate | Learning | Frozen) -> Estimate | Learning | Frozen:
    if isinstance(answer, Estimate):
        for entry in answer.failsafe:
            if not 0.0 <= entry.probability <= 1.0:
                raise ArithmeticError(f"{answer.method} gave no valid probability")
    return answer


def _continued(near: Curve, far: Curve, joint: float) -> Curve:
    """`near` up to `joint`, and then the survival by `far` of those that have got so far."""
    near_there, far_there = (float(np.interp(joint, c.times, c.survival)) for c in (near, far))
    if far_there <= 0:
        return near
    before, after = near.times < joint, far.times > joint
    survival = far.survival[after] * (near_there / far_there)
    return Curve(
        np.concatenate([near.times[before], [joint], far.times[after]]),
        np.concatenate([near.survival[before], [near_there], survival]),
        min(near.samples, far.samples),
    )
