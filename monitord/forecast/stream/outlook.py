"""From a model and the present to an estimate, by Monte Carlo."""

import math
from dataclasses import replace
from operator import ge
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitord.forecast import paths
from monitord.forecast.contract import Curve, Estimate, Failsafe, Floats, Task
from monitord.forecast.expansion import FORMS
from monitord.forecast.stream import running
from monitord.forecast.stream.bank import draws_of, traits_of
from monitord.forecast.stream.course import course_of
from monitord.forecast.stream.design import restlessness, turbulence
from monitord.forecast.stream.model import Model
from monitord.forecast.stream.rows import Indices, Rows
from monitord.forecast.stream.scales import PLAIN, RANKED
from monitord.forecast.stream.tail import doubted

_OUT_OF_REACH = 1e20
_ONE = np.ones((1, 1))


class Present(NamedTuple):
    """On both scales: the latest reading, each column's expectation, and the residuals' size."""

    rows: Rows
    latest: Floats
    expected: Floats
    sizes: Floats


class Outlook:
    """A model at work on one series."""

    def __init__(self, model: Model, task: Task, width: float) -> None:
        self.course = course = course_of(task, model.layout, width)
        self.model, self.task, self.width = replace(model, layout=course.layout), task, width
        source, memories = model.source, model.layout.memories
        self.method = FORMS[source.form]
        self.tracker = running.Tracker(
            model.scales, memories, self.method, source.bounds, source.on_running
        )
        self._scales = len(source.intercept)
        ranked = round(source.blend.ranked_share * task.paths)
        self._draws = draws_of((task.paths - ranked, ranked)[: self._scales])
        self._utmost = source.bank.utmost(self._draws)
        self._scaled_limits = self._scaled(course.limits)

    def present(self, rows: Rows) -> Present:
        """Update the tracker's expectation with the terms that are looked up in the rows."""
        source, terms = self.model.source, self.tracker.terms[: self._scales, 0]
        expected = self.tracker.expectation[: self._scales, 0] + source.intercept
        if source.is_recursion:
            expected += source.on_time * rows.cells.item(-1)
            sizes = _ONE
        else:
            rows, level = self.model.cleaned(rows), terms[:, running.LEVEL, None]
            shared, own = self.course.lookup.terms(self.model.scales, rows, level)
            expected += (shared[:, None] @ source.on_looked_up)[:, 0]
            if own.size:
                expected += np.add.reduce(own * source.on_own, axis=1)
            measures = turbulence(terms, shared)[:, None]
            sizes = np.exp(restlessness(measures, source.usual) @ source.exponents)[:, 0]
        latest = terms[:, running.LATEST, None].copy()
        bounds = source.moves + latest * self.course.windows.column_signs
        return Present(rows, latest, np.minimum(np.maximum(expected, bounds[0]), bounds[1]), sizes)

    def estimate(self, present: Present, outside_for: float) -> Estimate:
        task, value = self.task, present.rows.last.item(-1)
        outside = 1.0 if value >= task.upper else -1.0 if value <= task.lower else 0.0
        if outside and outside_for >= task.reserve:
            times = np.unique([0.0, *task.horizons, task.reach])
            curve, sign = Curve(times, np.zeros(len(times)), task.paths), outside
        else:
            curve, sign = self._simulate(present, outside, task.reserve - outside_for)
        shares = np.interp(task.horizons, curve.times, curve.survival).tolist()
        failsafe = [
            Failsafe(horizon, share, *paths.sampling_interval(share, curve.samples), expected)
            for horizon, share, expected in zip(
                task.horizons, shares, self.values(present), strict=True
            )
        ]
        side = None if not sign else "upper" if sign > 0 else "lower"
        return Estimate(self.method, tuple(failsafe), paths.residual_life(curve), curve, side)

    def values(self, present: Present) -> list[float]:
        """The expected reading at each horizon."""
        unreached, model = self.course.unreached, self.model
        points = zip(present.expected[PLAIN, -len(unreached) :].tolist(), unreached, strict=True)
        return [model.scales.reading(plain + model.tail.drift * cells) for plain, cells in points]

    def _simulate(
        self, present: Present, outside: float, reserve_left: float
    ) -> tuple[Curve, float]:
        """The survival curve, and the sign of the limit that most failing paths reach."""
        course, limits = self.course, self._limits(present.rows)
        signs, marks, count = course.signs, course.marks, len(course.layout.leads)
        shifts = present.expected[:, : limits.shape[1]] - limits
        distances = [-shift for shift in shifts[PLAIN, count - 1 :: count].tolist()]
        leading = 0.0
        clearances = self.model.source.bank.clearances(present.sizes, shifts)
        if any(map(ge, self._utmost, clearances.tolist())):
            margins, scales = self._margins(present, shifts, clearances)
            starts = np.minimum(present.latest * course.windows.signs - limits[:, ::count], 0.0)
            exits, side = self._exits(margins, starts.take(scales, 0), outside, reserve_left)
            marks = [*marks, 0.999 * reserve_left] if outside else marks
            times, alive = paths.survival(exits, self.task.paths, marks)
            leading = side if alive.item(-1) < 1 else 0.0
        else:  # no path could get as far as a limit
            times, alive = np.array(marks), np.ones(len(marks))
        curve = self._continued(times, alive, distances)
        if not leading and curve.survival.item(-1) < 0.95:
            toward = math.copysign(1, self.model.tail.drift) if self.model.tail.drift else 0.0
            leading = toward if toward in signs else signs[distances.index(min(distances))]
        return curve, leading

    def _exits(
        self, margins: NDArray[np.float32], starts: Floats, outside: float, reserve_left: float
    ) -> tuple[Floats, float]:
        """When each path fails, and the sign of the limit that more of them reach."""
        course, signs, held = self.course, self.course.signs, self.course.layout.held
        margins = margins.reshape(-1, len(course.layout.leads))  # a row for each path and limit
        exits = paths.first_exits(margins[:, held:], starts.ravel(), course.times[held:])
        if outside:
            side = slice(signs.index(outside), None, len(signs))
            stays = _stays_out(margins[side, :held], course.times[1:], reserve_left)
            exits[side][stays] = reserve_left
        if len(signs) == 1:
            return exits, signs[0]
        upper, lower = exits[::2], exits[1::2]
        more_below = np.count_nonzero(lower < np.inf) > np.count_nonzero(upper < np.inf)
        return np.minimum(upper, lower), -1.0 if more_below else 1.0

    def _continued(self, times: Floats, alive: Floats, distances: list[float]) -> Curve:
        """The paths' survival, and then the tail's."""
        task, width, signs, tail = self.task, self.width, self.course.signs, self.model.tail
        span, left, reach = times.item(-1), alive.item(-1), task.reach
        hazard = 0.0
        if 0 < left < 1:
            cycle = self.model.layout.period * width  # take in a whole one, if the paths do
            late = max(span / 2, cycle if cycle <= span else 0.0)
            hazard = math.log(np.interp(span - late, times, alive) / left) * width / late
        further, lasting = tail.survival(distances, signs, hazard, span / width, reach / width)
        times = np.concatenate((times, span + further * width))
        alive = np.concatenate((alive, left * lasting))
        if reach > span:
            every = np.union1d(times, [*task.horizons, reach])
            times, alive = every, np.interp(every, times, alive)
        drifts = tail.drift and math.copysign(1, tail.drift) in signs
        if not (drifts or self.model.source.is_recursion):
            alive = doubted(times, alive, max(task.horizons), tail.surprise / width)
        return Curve(times, alive, task.paths)

    def _margins(
        self, present: Present, shifts: Floats, clearances: Floats
    ) -> tuple[NDArray[np.float32], Indices]:
        """For the paths that may fail: how far beyond each limit they go, and their scales."""
        source, layout, signs = self.model.source, self.model.layout, self.course.signs
        weights = None
        if not source.is_recursion:
            reached = present.expected[RANKED, layout.last : shifts.shape[1] : len(layout.leads)]
            traits = traits_of(reached.tolist(), present.latest.item(RANKED), signs)
            phase = int(layout.phase(present.rows.cells.item(-1)))
            weights = source.bank.weights(traits, phase, source.blend.strengths)
        margins, scales = source.bank.draw(weights, self._draws, present.sizes, shifts, clearances)
        # An extreme so far cannot fall. Where a drawn one does, the figure at the horizon stands.
        so_far = margins[scales.searchsorted(RANKED) :]
        if len(so_far):
            np.minimum(so_far, so_far.take(self.course.closing, axis=1), out=so_far)
        return margins, scales

    def _limits(self, rows: Rows) -> Floats:
        """The limits that paths are held against, (scale, column), signed as columns are."""
        if not self.model.levels.matter:
            return self._scaled_limits
        recent, course = rows[-self.model.layout.block :], self.course
        return self._scaled(self.model.levels.limits(course.limits, course.signs, recent))

    def _scaled(self, limits: Floats) -> Floats:
        scaled = self.model.scales.unbounded(limits)[: self._scales] * self.course.windows.signs
        held = np.minimum(np.maximum(scaled, -_OUT_OF_REACH), _OUT_OF_REACH)
        return held.repeat(len(self.course.layout.leads), axis=1)


def _stays_out(least: NDArray[np.float32], times: Floats, duration: float) -> NDArray[np.bool_]:
    """Which paths stay beyond the limit for a further `duration`, given their least margins."""
    place = float(np.interp(duration, times[: least.shape[1]], np.arange(least.shape[1])))
    before, after = least[:, math.floor(place)], least[:, math.ceil(place)]
    return np.asarray(before + (place % 1) * (after - before) >= 0)
