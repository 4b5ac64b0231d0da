"""Simulated series, and forecasters that have read them."""

import numpy as np
from scipy.signal import lfilter

from monitord.forecast.contract import Task
from monitord.forecast.fluctuating import learn
from monitord.forecast.fluctuating.buffer import Buffer

STEP = 300.0
START = 1.7e9


def task(*steps, **keys):
    """With horizons of so many steps."""
    return Task(STEP, tuple(STEP * count for count in steps), **keys)


def clock(count, every=1.0):
    return START + STEP * every * np.arange(count)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def autoregressive(shocks, memory=0.9):
    return lfilter([1], [1, -memory], shocks)


def feed(forecaster, times, values, drivers=()):
    """`drivers` has an array for each."""
    for time, value, *others in zip(times, values, *drivers, strict=True):
        forecaster.observe(float(time), float(value), tuple(map(float, others)))
    return forecaster


def after(question, values, times=None, history=(), asset="a", drivers=()):
    times = clock(len(values)) if times is None else times
    return feed(learn(question, history).start(asset), times, values, drivers)


def answers(question, values, first, times=None, drivers=(), every=1):
    """The answers from the reading numbered `first` on."""
    times = clock(len(values)) if times is None else times
    forecaster, found, start = after(question, []), [], 0
    for stop in range(first + 1, len(values) + 1, every):
        part = slice(start, stop)
        feed(forecaster, times[part], values[part], [driver[part] for driver in drivers])
        found.append(forecaster.estimate())
        start = stop
    return found


def risks(*arguments, **keys):
    return np.array([1 - each.failsafe[0].probability for each in answers(*arguments, **keys)])


def probability(forecaster, horizon=0, outside_for=0.0):
    return forecaster.estimate(outside_for).failsafe[horizon].probability


def figures(estimate):
    """Everything in an estimate, in a form that can be compared."""
    curve = estimate.curve.times.tolist(), estimate.curve.survival.tolist()
    return estimate.method, estimate.failsafe, estimate.residual_life, estimate.reason, curve


def kept_rows(forecaster, **keys):
    """Those in its saved state."""
    buffer = Buffer(task(20, upper=1, **keys))
    buffer.restore(forecaster.save())
    return buffer.rows()
