"""Forecasts a fluctuating series by the canonical expansion of windows of its own past."""

from collections.abc import Sequence

from monitord.forecast.contract import Learner, Run, Task
from monitord.forecast.stream.forecaster import StreamLearner


def learn(task: Task, history: Sequence[Run]) -> Learner:
    return StreamLearner(task, history)
