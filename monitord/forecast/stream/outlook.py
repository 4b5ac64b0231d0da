"""From a model and the present to an estimate, by Monte Carlo."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from monitord.forecast import paths
from monitord.forecast.contract import Curve, Estimate, Failsafe, Floats, Task
from monitord.forecast.expansion import FORMS
from monitord.forecast.stream import running
from monitord.forecast.stream.bank import traits_of
from monitord.forecast.stream.design import restlessness, turbulence
from monitord.forecast.stream.model import Model, limits_of
from monitord.forecast.stream.rows import Rows
from monitord.forecast.stream.scales import PLAIN, RANKED
from monitord.forecast.stream.tail import doubted
from monitord.forecast.stream.windows import Windows

_OUT_OF_REACH = 1e20
_ONE = np.ones(1)


@dataclass(frozen=True, slots=True)
class Present:
    """On both scales: the latest reading, each column's expectation, and the residuals' size."""

    rows: Rows
    latest: Floats
    expected: Floats
    sizes: Floats


class Outlook:
    """A model at work on one series."""

    def __init__(self, model: Model, task: Task, width: float) -> None:
        self.model, self.task, self.width = model, task, width
        self.limits, signs = limits_of(task)
        self.windows = Windows(model.scales, model.layout, signs, model.layout.points)
        source, memories = model.source, model.layout.memories
        self.method = FORMS[source.form]
        self.tracker = running.Tracker(
            model.scales, memories, self.method, source.bounds, source.on_running
        )
        ranked = round(source.blend.ranked_share * task.paths)
        self._counts = (task.paths - ranked, ranked)[: len(source.intercept)]
        self._signs: list[float] = signs.tolist()
        self._closing = model.layout.closing(len(signs))
        self._scaled_limits = self._scaled(self.limits)
        self._times = np.append(0.0, model.layout.leads * width)
        self._marks = np.array([*self._times, *task.horizons, task.reach])
        self._marks = self._marks[self._marks <= self._times[-1]]
        unreached = np.maximum(np.array(task.horizons) / width - model.layout.points - 1, 0)
        self._drifted = model.tail.drift * unreached

    def present(self, rows: Rows) -> Present:
        """Update the tracker's expectation with the terms that are looked up in the rows."""
        source, terms = self.model.source, self.tracker.terms
        expected = self.tracker.expectation[:, 0] + source.intercept
        if source.is_recursion:
            expected += source.on_time * rows.cells[-1]
            sizes = _ONE
        else:
            rows, origin = self.model.cleaned(rows), np.array([len(rows) - 1])
            shared, own = self.windows.looked_up(rows, origin, terms[:, :, running.LEVEL])
            expected += (shared @ source.on_looked_up)[:, 0]
            expected += (own[:, 0] * source.on_own).sum(axis=1)
            logs = restlessness(turbulence(terms, shared), source.usual) @ source.exponents
            sizes = np.exp(logs.ravel())
        latest = terms[: len(expected), 0, running.LATEST].copy()
        least, most = source.moves + latest[:, None] * self.windows.column_signs
        return Present(rows, latest, np.minimum(np.maximum(expected, least), most), sizes)

    def estimate(self, present: Present, outside_for: float) -> Estimate:
        task, value = self.task, present.rows.last[-1]
        outside = 1.0 if value >= task.upper else -1.0 if value <= task.lower else 0.0
        if outside and outside_for >= task.reserve:
            times = np.unique([0.0, *task.horizons, task.reach])
            curve, sign = Curve(times, np.zeros(len(times)), task.paths), outside
        else:
            curve, sign = self._simulate(present, outside, task.reserve - outside_for)
        shares = np.interp(task.horizons, curve.times, curve.survival).tolist()
        values = self.values(present).tolist()
        failsafe = tuple(
            Failsafe(horizon, share, *paths.sampling_interval(share, curve.samples), expected)
            for horizon, share, expected in zip(task.horizons, shares, values, strict=True)
        )
        side = None if not sign else "upper" if sign > 0 else "lower"
        return Estimate(self.method, failsafe, paths.residual_life(curve), curve, side)

    def values(self, present: Present) -> Floats:
        """The expected reading at each horizon."""
        plain = present.expected[PLAIN, -len(self._drifted) :] + self._drifted
        return self.model.scales.reading(plain)

    def _simulate(
        self, present: Present, outside: float, reserve_left: float
    ) -> tuple[Curve, float]:
        """The survival curve, and the sign of the limit that most failing paths reach."""
        layout, marks = self.model.layout, self._marks
        count, held = len(layout.leads), layout.held
        limits = self._limits(present.rows)
        margins = self._margins(present, limits)
        exits, most, leading = np.full(self.task.paths, np.inf), 0, 0.0
        for side, sign in enumerate(self._signs):
            own = margins[:, side * count : (side + 1) * count]
            starts = np.minimum(sign * present.latest - limits[:, side], 0.0)
            found = paths.first_exits(
                own[:, held:], starts.repeat(self._counts), self._times[held:]
            )
            if sign == outside:
                found[_stays_out(own[:, :held], self._times[1:], reserve_left)] = reserve_left
                marks = np.append(marks, 0.999 * reserve_left)
            if (failing := int(np.count_nonzero(found < np.inf))) > most:
                most, leading = failing, sign
            exits = np.minimum(exits, found)

        distances = limits[PLAIN] - present.expected[PLAIN, count - 1 :: count][: limits.shape[1]]
        curve = self._continued(*paths.survival(exits, marks), distances.tolist())
        if not leading and curve.survival[-1] < 0.95:
            toward = math.copysign(1, self.model.tail.drift) if self.model.tail.drift else 0.0
            leading = toward if toward in self._signs else self._signs[distances.argmin()]
        return curve, leading

    def _continued(self, times: Floats, alive: Floats, distances: list[float]) -> Curve:
        """The paths' survival, and then the tail's."""
        task, width, span = self.task, self.width, float(times[-1])
        hazard = 0.0
        if 0 < alive[-1] < 1:
            cycle = self.model.layout.period * width  # take in a whole one, if the paths do
            late = max(span / 2, cycle if cycle <= span else 0.0)
            hazard = math.log(np.interp(span - late, times, alive) / alive[-1]) * width / late
        further, lasting = self.model.tail.survival(
            distances, self._signs, hazard, span / width, task.reach / width
        )
        times = np.concatenate([times, span + further * width])
        alive = np.concatenate([alive, alive[-1] * lasting])
        if task.reach > span:
            every = np.union1d(times, [*task.horizons, task.reach])
            times, alive = every, np.interp(every, times, alive)
        drifts = any(sign * self.model.tail.drift > 0 for sign in self._signs)
        if not (drifts or self.model.source.is_recursion):
            alive = doubted(times, alive, max(task.horizons))
        return Curve(times, alive, task.paths)

    def _margins(self, present: Present, limits: Floats) -> NDArray[np.float32]:
        """How far beyond each limit each path goes, (path, column)."""
        source, layout = self.model.source, self.model.layout
        expected = present.expected[:, : -len(layout.points)]
        weights = None
        if not source.is_recursion:
            traits = traits_of(expected[RANKED], present.latest[RANKED], layout, self.windows.signs)
            phase = layout.phases(present.rows.cells[-1:])
            weights = source.bank.weights(traits, phase, source.blend.strengths)
        shifts = expected - limits.repeat(len(layout.leads), axis=1)
        margins = source.bank.draw(weights, self._counts, present.sizes, shifts)
        # An extreme so far cannot fall. Where a drawn one does, the figure at the horizon stands.
        so_far = margins[self._counts[PLAIN] :]
        if len(so_far):
            np.minimum(so_far, so_far.take(self._closing, axis=1), out=so_far)
        return margins

    def _limits(self, rows: Rows) -> Floats:
        """The limits that paths are held against, (scale, side), signed as columns are."""
        if not self.model.levels.matter:
            return self._scaled_limits
        recent = rows[-self.model.layout.block :]
        return self._scaled(self.model.levels.limits(self.limits, self._signs, recent))

    def _scaled(self, limits: Floats) -> Floats:
        scaled = self.model.scales.unbounded(limits)[: len(self._counts)] * self.windows.signs
        return np.minimum(np.maximum(scaled, -_OUT_OF_REACH), _OUT_OF_REACH)


def _stays_out(least: NDArray[np.float32], times: Floats, duration: float) -> NDArray[np.bool_]:
    """Which paths stay beyond the limit for a further `duration`, given their least margins."""
    place = float(np.interp(duration, times[: least.shape[1]], np.arange(least.shape[1])))
    before, after = least[:, math.floor(place)], least[:, math.ceil(place)]
    return np.asarray(before + (place % 1) * (after - before) >= 0)
