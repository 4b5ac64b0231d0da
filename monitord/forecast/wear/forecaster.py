"""Follows one wearing unit."""

from dataclasses import dataclass, replace

import numpy as np

from monitord.forecast.contract import Estimate, Fan, Learning, State, Task, Value
from monitord.forecast.wear.drift import FEWEST_READINGS, own_outlook
from monitord.forecast.wear.outlook import Outlook
from monitord.forecast.wear.track import Track


@dataclass(frozen=True, slots=True)
class WearLearner:
    task: Task

    def start(self, asset: str) -> "WearForecaster":
        return WearForecaster(self)


class WearForecaster:
    fits = 0

    def __init__(self, learner: WearLearner) -> None:
        self._task = learner.task
        self._track = Track(max(learner.task.inputs, 1))

    def observe(self, time: float, value: Value) -> None:
        self._track.add(time, value)

    def estimate(self, outside_for: float = 0.0) -> Estimate | Learning:
        trace = self._track.trace.tamed()
        if len(trace) < FEWEST_READINGS or self._task.inputs:
            return Learning(max(FEWEST_READINGS - len(trace), 1))
        return own_outlook(trace, self._task, outside_for).estimate(self._task, None)

    def fan(self) -> Fan | None:
        trace = self._track.trace.tamed()
        if len(trace) < FEWEST_READINGS or self._task.inputs:
            return None
        return own_outlook(trace, self._task).fan(self._task, None)

    def save(self) -> State:
        return self._track.save()

    def restore(self, state: State) -> None:
        self._track.restore(state)
