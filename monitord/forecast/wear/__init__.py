"""Forecasts for parameters that wear out. docs/methods-wear.md gives the method."""

import math
from collections.abc import Sequence
from dataclasses import replace

from monitord.forecast.contract import Learner, Run, Task
from monitord.forecast.wear.fleet import Fleet
from monitord.forecast.wear.forecaster import WearLearner
from monitord.forecast.wear.health import HealthIndex
from monitord.forecast.wear.regression import spread_rows
from monitord.forecast.wear.runs import Unit, past_unit

_MOST_UNITS = 1000
"""A larger history is sampled evenly, which bounds the cost and loses little."""
_KEPT_FAILURES = 20
"""So many marked failures join the sample in any case, since they may be rare."""


def learn(task: Task, history: Sequence[Run]) -> Learner:
    """Learn from earlier units, of which there may be none."""
    known_failures = [row for row, run in enumerate(history) if run.failed][:_KEPT_FAILURES]
    rows = sorted({*spread_rows(len(history), _MOST_UNITS).tolist(), *known_failures})
    units = [unit for row in rows if (unit := past_unit(history[row], task))]
    index = None
    if task.inputs:
        index = HealthIndex.learn([unit.trace for unit in units if unit.failed])
        if index is None:
            return WearLearner(task)
        task = replace(task, lower=-math.inf, upper=1.0)
        units = [Unit(index.signals(unit.trace), unit.failed) for unit in units]
        units = [unit for unit in units if len(unit.trace) >= 2]
    by_itself = not units or task.method in ("dm", "dn")
    return WearLearner(task, index, None if by_itself else Fleet.learn(task, units))
