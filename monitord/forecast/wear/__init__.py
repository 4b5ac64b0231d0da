"""Forecasts for parameters that wear out. docs/methods-wear.md gives the method."""

from collections.abc import Sequence

from monitord.forecast.contract import Learner, Run, Task
from monitord.forecast.wear.forecaster import WearLearner


def learn(task: Task, history: Sequence[Run]) -> Learner:
    """Learn from earlier units, of which there may be none."""
    return WearLearner(task)
