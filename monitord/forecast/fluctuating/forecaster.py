"""Follows one fluctuating series."""

from collections.abc import Sequence

import numpy as np

from monitord.forecast import paths
from monitord.forecast.contract import (
    Curve,
    Estimate,
    Failsafe,
    Fan,
    Floats,
    Frozen,
    Learning,
    Run,
    State,
    Task,
    Value,
)
from monitord.forecast.expansion import FORMS
from monitord.forecast.fluctuating import cache
from monitord.forecast.fluctuating.buffer import Buffer
from monitord.forecast.fluctuating.explanation import reason_for
from monitord.forecast.fluctuating.fan import FanModel
from monitord.forecast.fluctuating.history import History
from monitord.forecast.fluctuating.local_clock import LocalClock
from monitord.forecast.fluctuating.model import Model
from monitord.forecast.fluctuating.present import Present, PresentReader
from monitord.forecast.fluctuating.simulator import Excursion, Simulator
from monitord.forecast.fluctuating.window_spec import rows_lacking


class FluctuatingLearner:
    def __init__(self, task: Task, history: Sequence[Run]) -> None:
        self._task, self._history = task, History(task, history)

    def start(self, asset: str) -> "FluctuatingForecaster":
        return FluctuatingForecaster(self._task, self._history, asset)


class FluctuatingForecaster:
    """Its saved state is the buffer, which is durable, and the fit, which only spares a refit."""

    def __init__(self, task: Task, history: History, asset: str) -> None:
        self._task, self._history, self._asset = task, history, asset
        self._buffer = Buffer(task)
        self._model: Model | None = None
        self._settlement = -1  # the one that was last fitted, or found too short
        self._tools: tuple[Simulator, PresentReader] | None = None
        self._fan_model: FanModel | None = None
        self.fits = 0

    def observe(self, time: float, value: Value, drivers: tuple[float, ...] = ()) -> None:
        assert not isinstance(value, tuple)
        row = np.array([(time, value, *drivers)], np.float64)
        self.observe_many(row[:, 0], row[:, 1], row[:, 2:])

    def observe_many(self, times: Floats, values: Floats, drivers: Floats) -> None:
        buffer, start = self._buffer, 0
        if not buffer.has_begun and len(times):
            buffer.begin(times.item(0), values.item(0), drivers[0])
            self._history.lend(self._asset, buffer)
            start = 1
        buffer.add(times, values, drivers, start)

    def pause(self) -> None:
        self._buffer.pause()

    def estimate(self, outside_for: float = 0.0) -> Estimate | Learning | Frozen:
        buffer, task = self._buffer, self._task
        if (since := buffer.frozen_since) is not None:
            return Frozen(since)
        if (fitted := self._fitted()) is None:
            lacking = rows_lacking(buffer.rows(), task, buffer.grid.width)
            return Learning(buffer.readings_until_fit(lacking))
        (model, simulator, present), value = fitted, buffer.value
        outside = 1.0 if value >= task.upper else -1.0 if value <= task.lower else 0.0
        in_reserve = outside and outside_for < task.reserve
        outcome = simulator.run(
            present, self._excursion(outside, outside_for) if in_reserve else None
        )
        if outside and not in_reserve:
            times = np.unique([0.0, *task.horizons])
            outcome = outcome._replace(curve=Curve(times, 0 * times, task.paths), sign=outside)

        curve, sign = outcome.curve, outcome.sign
        failsafe, lowest = [], 1.0
        for horizon, expected in zip(task.horizons, outcome.values, strict=True):
            share = paths.survival_at(curve, horizon)
            low, high = paths.sampling_interval(share, curve.samples)
            failsafe.append(Failsafe(horizon, share, low, high, expected))
            lowest = min(lowest, share)
        return Estimate(
            method=FORMS[model.paths.form],
            failsafe=tuple(failsafe),
            residual_life=paths.residual_life(curve),
            curve=curve,
            side=None if not sign else "upper" if sign > 0 else "lower",
            reason=reason_for(model, present, outcome, 1 - lowest, task, buffer.grid),
        )

    def fan(self) -> Fan | None:
        buffer = self._buffer
        if buffer.frozen_since is not None or (fitted := self._fitted()) is None:
            return None
        model, simulator, present = fitted
        self._fan_model = self._fan_model or FanModel(model, buffer, self._task)
        return self._fan_model.fan(present, simulator.run(present, None).values)

    def save(self) -> State:
        state = self._buffer.save()
        if self._model is None or self._settlement != self._buffer.settlements:
            return state
        return {**state, **cache.saved(self._model, self._task, self._settlement)}

    def restore(self, state: State) -> None:
        self._buffer.restore(state)
        self._history.lend(self._asset, self._buffer)
        self._model = cache.restored(state, self._task, self._buffer.settlements)
        self._settlement = -1 if self._model is None else self._buffer.settlements

    def _fitted(self) -> tuple[Model, Simulator, Present] | None:
        """Refit if that is due. None while there is too little to learn from."""
        buffer, task, grid = self._buffer, self._task, self._buffer.grid
        if self._settlement != buffer.settlements:
            rows = buffer.rows()[: buffer.settled]
            self._model = self._tools = self._fan_model = None
            if not rows_lacking(rows, task, grid.width):
                self._model = cache.as_restored(Model.fit(rows, task, grid), task)
                self.fits += 1
            self._settlement = buffer.settlements
        if (model := self._model) is None:
            return None
        if self._tools is None:
            reader = PresentReader(model, model.spec, LocalClock.of(task, grid), buffer.settled)
            self._tools = Simulator(model, task, grid.width), reader
        simulator, reader = self._tools
        return model, simulator, reader.read(buffer.rows(reader.depth))

    def _excursion(self, sign: float, lasted: float) -> Excursion:
        """Of the earlier excursions that lasted as long, the share that outlasted the reserve.

        One more is counted, whose length is unknown on every scale: having lasted a, it reaches
        r with the chance a / r. A value that is reported on change may simply go on holding, so
        there the unknown excursion counts for more as the reserve runs out.
        """
        task, rows, width = self._task, self._buffer.rows(), self._buffer.grid.width
        beyond = sign * rows.last >= (task.upper if sign > 0 else -task.lower)
        turns = rows.cells[np.flatnonzero(np.diff(beyond, prepend=False))]
        lengths = (turns[1::2] - turns[:-1:2] - (not task.on_change)) * width
        unknown = lasted / task.reserve
        share = (np.sum(lengths >= task.reserve) + unknown) / (np.sum(lengths >= lasted) + 1)
        if task.on_change:
            share += (1 - share) * unknown**4
        return Excursion(sign, task.reserve - lasted, float(share))
