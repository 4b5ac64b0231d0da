"""Follows one fluctuating series."""

import math
from collections.abc import Sequence

import numpy as np

from monitord.forecast.contract import Estimate, Fan, Learning, Run, State, Task, Value
from monitord.forecast.stream import cache
from monitord.forecast.stream.buffer import Buffer
from monitord.forecast.stream.fan import fan_of
from monitord.forecast.stream.history import History
from monitord.forecast.stream.layout import rows_lacking
from monitord.forecast.stream.model import Model
from monitord.forecast.stream.outlook import Outlook
from monitord.forecast.stream.rows import LARGEST
from monitord.forecast.stream.running import Tracker


class StreamLearner:
    def __init__(self, task: Task, history: Sequence[Run]) -> None:
        self._task = task
        self._history = History(task, history)

    def start(self, asset: str) -> "StreamForecaster":
        return StreamForecaster(self._task, self._history, asset)


class StreamForecaster:
    """Its saved state has two parts.

    The buffer's arrays are the durable data. Those whose names begin with "fit." only spare a
    refit: they are used if "fit.tag" matches this release and task, and are otherwise ignored.
    """

    def __init__(self, task: Task, history: History, asset: str) -> None:
        self._task, self._history, self._asset = task, history, asset
        self._buffer = Buffer(task)
        self._fitted: tuple[Model, Tracker] | None = None
        self._seal = -1  # the one that was last fitted, or found too short
        self._edits = -1  # the tracker holds only while the buffer's count is this
        self._finished = 0  # the rows that the tracker has taken
        self.fits = 0

    def observe(self, time: float, value: Value) -> None:
        assert not isinstance(value, tuple)
        if not -LARGEST <= value <= LARGEST:
            value = math.copysign(LARGEST, value)
        buffer = self._buffer
        buffer.add(time, value)
        values = buffer.values
        if self._fitted is None:
            if len(values) == 1:
                self._history.lend(self._asset, buffer)
        elif self._edits == buffer.edits and len(values) <= self._finished + 2:
            self._track(self._fitted[1])

    def estimate(self, outside_for: float = 0.0) -> Estimate | Learning:
        outlook = self._outlook()
        return self._learning() if outlook is None else outlook.estimate(outside_for)

    def fan(self) -> Fan | None:
        outlook = self._outlook()
        if outlook is None or self._fitted is None:
            return None
        return fan_of(outlook, self._buffer.rows()[: self._buffer.sealed], self._fitted[1].terms)

    def save(self) -> State:
        state = dict(self._buffer.save())
        if self._fitted is not None and self._seal == self._buffer.seals:
            model, tracker = self._fitted
            state |= cache.flatten(model, "fit.model")
            state["fit.tag"] = cache.tag(self._task)
            state["fit.seal"] = np.array(self._seal)
            if self._edits == self._buffer.edits:
                state["fit.finished"] = np.array(self._finished)
                state["fit.settled"] = tracker.settled.copy()
        return state

    def restore(self, state: State) -> None:
        buffer = self._buffer
        buffer.restore(state)
        self._history.lend(self._asset, buffer)
        tagged = np.array_equal(state.get("fit.tag", ()), cache.tag(self._task))
        if tagged and state["fit.seal"] == buffer.seals:
            model: Model = cache.rebuild(Model, state, "fit.model")
            self._fitted, self._seal = (model, model.tracker()), buffer.seals
            if "fit.settled" in state:
                self._fitted[1].resume(state["fit.settled"])
                self._finished, self._edits = int(state["fit.finished"]), buffer.edits

    def _outlook(self) -> Outlook | None:
        buffer = self._buffer
        rows = buffer.rows()
        if self._seal != buffer.seals:
            sealed = rows[: buffer.sealed]
            self._fitted = None
            if not rows_lacking(sealed, self._task, buffer.width):
                model = Model.fit(sealed, self._task, buffer.width)
                self._fitted = model, model.tracker()
                self.fits += 1
            self._seal = buffer.seals
        if self._fitted is None:
            return None
        model, tracker = self._fitted
        if self._edits != buffer.edits:
            tracker.resume(model.settled)
            self._finished, self._edits = buffer.sealed, buffer.edits
        self._track(tracker)
        return Outlook.of(model, tracker, rows, self._task, buffer.width)

    def _track(self, tracker: Tracker) -> None:
        """Bring the tracker up to the latest reading."""
        values = self._buffer.values
        for row in range(self._finished, len(values) - 1):
            tracker.finish_row(values[row], values[row - 1])
        self._finished = len(values) - 1
        tracker.read(values[-1])

    def _learning(self) -> Learning:
        buffer = self._buffer
        rows = max(rows_lacking(buffer.rows(), self._task, buffer.width), buffer.schedule.wait)
        return Learning(max(round(rows * buffer.readings_per_row), 1))
