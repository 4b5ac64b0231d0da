"""One estimate and one update, beside ProgPy's. All data is simulated."""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.state_estimators import UnscentedKalmanFilter
from progpy.uncertain_data import MultivariateNormalDist

from benchmarks.load import STEP, signal
from monitord.forecast import stream
from monitord.forecast.contract import Task
from tests.daemon import START

_PATHS, _STEPS, _WARM, _TIMED = 1000, 100, 6000, 3000


class Drift(PrognosticsModel):
    """A level and its rate. It stays under its limit, so each path runs all its steps."""

    inputs: ClassVar[list[str]] = []
    states: ClassVar = ["level", "rate"]
    outputs: ClassVar = ["level"]
    events: ClassVar = ["limit"]
    default_parameters: ClassVar = {"x0": {"level": 60.0, "rate": 0.01}}

    def dx(self, x: Any, u: Any) -> Any:
        return self.StateContainer({"level": x["rate"], "rate": 0.0})

    def output(self, x: Any) -> Any:
        return self.OutputContainer({"level": x["level"]})

    def event_state(self, x: Any) -> dict[str, float]:
        return {"limit": (68 - x["level"]) / 8}


def _cpu(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def run(folder: Path, options: argparse.Namespace) -> None:
    warnings.simplefilter("ignore")
    values = signal(0, _WARM + 2 * _TIMED)
    readings = [(float(START + n * STEP), value) for n, value in enumerate(values)]
    task = Task(STEP, (_STEPS * STEP,), upper=68, paths=_PATHS)
    forecaster = stream.learn(task, []).start("a")
    for reading in readings[:_WARM]:
        forecaster.observe(*reading)
    forecaster.estimate()
    estimates, refits = [], []
    for reading in readings[_WARM:-_TIMED]:
        forecaster.observe(*reading)
        fits, cost = forecaster.fits, _cpu(forecaster.estimate)
        (estimates if forecaster.fits == fits else refits).append(cost)
    update = 0.0
    for start in range(len(readings) - _TIMED, len(readings), 50):
        forecaster.estimate()  # so that the updates are those of a current fit
        batch = readings[start : start + 50]
        update += _cpu(lambda batch=batch: [forecaster.observe(*r) for r in batch]) / _TIMED

    model = Drift(process_noise={"level": 0.1, "rate": 1e-4}, measurement_noise=0.5)
    state = MultivariateNormalDist(["level", "rate"], [60, 0.01], [[0.1, 0], [0, 1e-5]])
    none = model.InputContainer({})

    def predict() -> None:
        MonteCarlo(model).predict(
            state, lambda t, x=None: none, n_samples=_PATHS, dt=1, horizon=_STEPS
        )

    kalman = UnscentedKalmanFilter(model, state)

    def follow() -> None:
        for moment, value in enumerate(values[:_TIMED], 1):
            kalman.estimate(moment, none, model.OutputContainer({"level": value}))

    estimate, peer = statistics.median(estimates), min(_cpu(predict) for _ in range(3))
    print(f"estimate: {estimate * 1e3:.3f} ms; ProgPy {peer:.2f} s; ratio {peer / estimate:,.0f}")
    peer = _cpu(follow) / _TIMED
    print(f"update: {update * 1e6:.1f} us; ProgPy {peer * 1e6:.0f} us; ratio {peer / update:,.0f}")
    print(f"refit: {statistics.mean(refits) * 1e3:.0f} ms, every {_TIMED / len(refits):.0f} steps")
