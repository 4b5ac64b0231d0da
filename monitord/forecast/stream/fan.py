"""The expected path and its spread. Few series are ever drawn, so this is fitted on demand."""

import numpy as np
from scipy.special import ndtri

from monitord.forecast.contract import Fan, Floats
from monitord.forecast.expansion import FORMS, nonlinear_gain
from monitord.forecast.stream import running
from monitord.forecast.stream.design import Design
from monitord.forecast.stream.outlook import Outlook
from monitord.forecast.stream.recursion import Recursion
from monitord.forecast.stream.rows import Rows
from monitord.forecast.stream.scales import PLAIN
from monitord.forecast.stream.source import allowed_moves
from monitord.forecast.stream.windowed import best_form, widened
from monitord.forecast.stream.windows import Windows

_POINTS = 48
_SHARES = np.array([0.05, 0.25, 0.75, 0.95])


class Drawing:
    """A model's fit made again, for the readings at many leads. The horizons' leads come first."""

    def __init__(self, outlook: Outlook, rows: Rows, sealed: int) -> None:
        """The model was fitted on the first `sealed` rows."""
        self._outlook, model = outlook, outlook.model
        self._present, self._rows = outlook.present(rows), model.cleaned(rows)
        asked = model.layout.points
        between = np.ceil(np.linspace(0, asked.max(), _POINTS + 1))
        self._points = np.append(asked, np.setdiff1d(between, [0, *asked]))
        self._columns = slice(-len(self._points), None)
        self._like = np.abs(self._points[:, None] - asked).argmin(axis=1)

        self._past = model.cleaned(rows[:sealed])
        self._terms = running.running_terms(model.scales.of(self._past.last), model.layout.memories)
        windows = Windows(model.layout, outlook.course.windows.signs, self._points)
        self._design = Design(windows, model.scales, self._past, self._terms, 0.0)
        self._regression = self._design.regression(PLAIN, self._columns, np.arange(len(asked)))

    def fan(self) -> Fan:
        outlook, model = self._outlook, self._outlook.model
        asked = len(model.layout.points)
        expected, offsets = (
            self._by_recursion() if model.source.is_recursion else self._by_windows()
        )
        times = np.append(outlook.task.horizons, self._points[asked:] * outlook.width)
        middle = np.append(outlook.values(self._present), model.scales.reading(expected[asked:]))

        unreached = np.maximum(times / outlook.width - self._points - 1, 0)
        doubt = model.tail.diffusion * unreached + model.tail.drift_variance * unreached**2
        offsets = np.copysign(np.sqrt(offsets**2 + ndtri(_SHARES)[:, None] ** 2 * doubt), offsets)
        lines = np.vstack([middle, middle + np.sort(offsets, axis=0) * model.scales.spread])
        times, order = np.unique(times, return_index=True)
        lines = np.insert(lines[:, order], 0, self._present.rows.last[-1], axis=1)
        middle, p05, p25, p75, p95 = lines
        return Fan(np.append(0.0, times), middle, p05, p25, p75, p95, self._gain())

    def _by_recursion(self) -> tuple[Floats, Floats]:
        model = self._outlook.model
        recursion = Recursion.fit(self._past, self._terms[PLAIN], model.scales, model.layout)
        terms, cell = self._outlook.tracker.terms[PLAIN, 0], self._present.rows.cells[-1]
        return recursion.fan(terms, cell, self._points, _SHARES)

    def _by_windows(self) -> tuple[Floats, Floats]:
        design, source = self._design, self._outlook.model.source
        expected, fitted = self._expanded(FORMS[source.form])
        sizes = np.exp(design.restlessness @ source.exponents)[PLAIN] / self._present.sizes[PLAIN]
        residuals = (design.columns[PLAIN][:, self._columns] - fitted) / sizes
        return expected, np.quantile(widened(residuals, design.independent), _SHARES, axis=0)

    def _expanded(self, form: str) -> tuple[Floats, Floats]:
        """The expectation now, and in each window."""
        design, rows, terms = self._design, self._rows, self._outlook.tracker.terms
        slopes, fitted = design.solve_for_mean(self._regression, self._columns, form, self._like)
        origin, level = np.array([len(rows) - 1]), terms[:, :, running.LEVEL]
        looked_up, own = design.windows.looked_up(design.scales, rows, origin, level)
        shared = np.concatenate(
            [terms, running.nonlinear(form, terms, design.bounds), looked_up], 2
        )
        expected = slopes(shared[PLAIN], own[PLAIN][:, :, self._columns])[0]
        latest = design.running[PLAIN, :, running.LATEST, None]
        moves = allowed_moves(design.columns[PLAIN][:, self._columns] - latest)
        return np.clip(expected, *(self._present.latest[PLAIN] + moves)), fitted

    def _gain(self) -> float:
        end, figures = int(self._outlook.model.layout.points.argmax()), []
        for form in ("linear", best_form(self._design, [self._regression], FORMS[1:])):
            expected, fitted = self._expanded(form)
            figures.append((float(expected[end]), float(fitted[:, end].var())))
        ends = self._outlook.course.limits
        if len(ends) == 1:  # the range of the readings stands in for the other limit
            ends = np.array([ends[0], self._past.low.min(), self._past.high.max()])
        width = float(np.ptp(ends)) / self._outlook.model.scales.spread or 1.0
        return nonlinear_gain(linear=figures[0], nonlinear=figures[1], width=width)
