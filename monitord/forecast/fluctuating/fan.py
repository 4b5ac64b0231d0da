"""The expected path and its spread. Few series are ever drawn, so this is fitted on demand."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from monitord.forecast.contract import Fan, Floats, Task
from monitord.forecast.expansion import FORMS, nonlinear_gain
from monitord.forecast.fluctuating import parzen
from monitord.forecast.fluctuating.buffer import Buffer
from monitord.forecast.fluctuating.effects import effects_of, past_terms
from monitord.forecast.fluctuating.local_clock import LocalClock
from monitord.forecast.fluctuating.model import Model
from monitord.forecast.fluctuating.path_model import regressions_of, residual_sizes, solve, widened
from monitord.forecast.fluctuating.present import Present, PresentReader
from monitord.forecast.fluctuating.reachable import ReachableLimits
from monitord.forecast.fluctuating.record import Record
from monitord.forecast.fluctuating.regression import best_form, terms_of
from monitord.forecast.fluctuating.rows import LARGEST, Rows
from monitord.forecast.fluctuating.scales import PLAIN
from monitord.forecast.fluctuating.simulator import Simulator
from monitord.forecast.fluctuating.window_spec import limits_of

_POINTS = 48
_LEVELS = 10
_SHARES = np.array([0.05, 0.25, 0.75, 0.95])
_PLAIN = slice(PLAIN + 1)  # the other scale has no part in a fan


class FanModel:
    """A model's fit made again for many leads. It serves for as long as that model does."""

    def __init__(self, model: Model, buffer: Buffer, task: Task) -> None:
        self._model, self._buffer, self._task = model, buffer, task
        asked = model.spec.points
        between = np.setdiff1d(np.ceil(np.linspace(0, asked.max(), _POINTS + 1)), [0, *asked])
        self._times = np.append(task.horizons, between * buffer.grid.width)
        self._spec = spec = model.spec._replace(points=np.append(asked, between))
        record = Record(buffer.rows()[: buffer.settled], task, buffer.grid)
        windows, points = record.windows(spec), slice(spec.path_columns, None)
        windows = replace(windows, terms=windows.terms[_PLAIN], columns=windows.columns[_PLAIN])
        self._past, self._windows, regressions = record.rows, windows, regressions_of(windows)

        self._form, self._nonlinear = FORMS[model.paths.form], best_form(regressions, FORMS[1:])
        forms = {self._form, "linear", self._nonlinear}
        self._fits = {form: solve(windows, regressions, form) for form in forms}
        """Each form's slopes, and its expectation in each window."""
        slopes, fitted = self._fits[self._form]
        self._residuals = (windows.columns - fitted)[PLAIN, :, points]
        self._sizes = residual_sizes(model.paths.turbulence, windows.terms)[PLAIN]
        hypotheses, past = (
            model.detector.hypotheses,
            past_terms(model.detector.onsets, spec.block, spec.near),
        )
        self._effects = effects_of(np.arange(len(past)), hypotheses, past, spec, slopes)[0][
            :, points
        ]

    def fan(self, present: Present, values: list[float]) -> Fan:
        """It passes through the `values` at the horizons."""
        model, buffer, task, spec = self._model, self._buffer, self._task, self._spec
        reader = PresentReader(model, spec, LocalClock.of(task, buffer.grid), buffer.settled)
        course, scales = reader.read(buffer.rows(reader.depth)).course, model.scales
        expected = {form: self._expected(form, present, course) for form in self._fits}

        sizes = residual_sizes(model.paths.turbulence, present.terms)[PLAIN] / self._sizes
        errors, change = widened(self._residuals * sizes[:, None], self._windows), present.change
        moves = np.pad(self._effects * change.sizes[:, None], ((0, 1), (0, 0)))
        weights = np.append(change.weights * change.probability, 1 - change.probability)
        picked = parzen.pick(weights, len(errors), 0.5)
        errors += moves[np.random.default_rng(0).permutation(picked)]
        offsets = np.quantile(errors, _SHARES, axis=0) - weights @ moves

        times = self._times
        unreached = np.maximum(times / buffer.grid.width - spec.points - 1, 0)
        doubt = model.tail.diffusion * unreached + model.tail.drift_variance * unreached**2
        offsets = np.copysign(np.sqrt(offsets**2 + ndtri(_SHARES)[:, None] ** 2 * doubt), offsets)
        middle = scales.centre + scales.spread * (expected[self._form] + weights @ moves)
        order = np.argsort(task.horizons)
        off = np.append(0.0, (values - middle[: len(values)])[order])
        middle += np.interp(times, np.append(0.0, times[order]), off)
        middle[: len(values)] = values
        lines = np.vstack([middle, middle + np.sort(offsets, axis=0) * scales.spread])
        times, order = np.unique(times, return_index=True)
        middle, p05, p25, p75, p95 = np.insert(lines[:, order], 0, buffer.value, axis=1)

        times, gain = np.append(0.0, times), self._gain(expected)
        extremes = {
            sign: _extreme(model, present, self._past, buffer, task, sign, times, sign * far)
            for sign, far in ((1.0, p95.max()), (-1.0, -p05.min()))
            if sign in spec.signs and not task.reserve
        }
        return Fan(times, middle, p05, p25, p75, p95, gain, extremes.get(1.0), extremes.get(-1.0))

    def _expected(self, form: str, present: Present, course: Floats) -> Floats:
        """Of the points, by one form."""
        slopes, terms = self._fits[form][0], present.terms[_PLAIN]
        now = terms_of(form, terms, self._windows.bounds) @ slopes[:, :-1] + slopes[:, -1:]
        return np.asarray((now + course)[PLAIN, 0, self._spec.path_columns :])

    def _gain(self, expected: dict[str, Floats]) -> float:
        end = int(self._model.spec.points.argmax())
        column = self._spec.path_columns + end
        linear, nonlinear = (
            (float(expected[form][end]), float(self._fits[form][1][PLAIN, :, column].var()))
            for form in ("linear", self._nonlinear)
        )
        ends = limits_of(self._task)[0]
        if len(ends) == 1:  # the range of the readings stands in for the other limit
            ends = np.array([ends[0], self._past.low.min(), self._past.high.max()])
        permitted = float(np.ptp(ends)) / self._model.scales.spread or 1.0
        return nonlinear_gain(linear=linear, nonlinear=nonlinear, width=permitted)


def _extreme(
    model: Model,
    present: Present,
    past: Rows,
    buffer: Buffer,
    task: Task,
    sign: float,
    times: Floats,
    far: float,
) -> Floats:
    """The level that one path in twenty has passed by each time, on one side.

    The limit is set at several levels, up to well beyond the `far` side of the fan.
    """
    latest = sign * buffer.value
    own, record = sign * (task.upper if sign > 0 else task.lower), past.peaks(sign).max()
    room = 3 * max(sign * far - latest, record - latest, 1e-3 * model.scales.spread)
    levels = np.union1d(latest + room * np.geomspace(0.02, 1, _LEVELS), max(own, latest))
    levels, risks = levels[levels > latest], []
    for level in levels.tolist():
        limits = np.where(model.spec.signs == sign, level, LARGEST) * model.spec.signs
        ends = dict(zip(model.spec.signs.tolist(), limits.tolist(), strict=True))
        question = replace(task, upper=ends.get(1.0, np.inf), lower=ends.get(-1.0, -np.inf))
        reachable = ReachableLimits.fit(past, limits, model.spec.signs, model.limits.resistance)
        simulator = Simulator(model._replace(limits=reachable), question, buffer.grid.width)
        curve = simulator.run(present, None).curve
        risks.append(1 - np.interp(times, curve.times, curve.survival))
    scores = ndtri(np.maximum.accumulate(risks[::-1]).clip(1e-4, 1 - 1e-4))
    found = [np.interp(ndtri(_SHARES[0]), each, levels[::-1]) for each in scores.T[1:]]
    return np.asarray(sign * np.maximum.accumulate([latest, *found]))
