"""From a model and the present to a survival curve, by Monte Carlo."""

import math
from typing import NamedTuple

import numpy as np

from monitord.compiled import Floats1, kernel
from monitord.forecast.contract import Curve, Floats, Task
from monitord.forecast.expansion import FORMS
from monitord.forecast.fluctuating import drawing, priors
from monitord.forecast.fluctuating.effects import past_terms
from monitord.forecast.fluctuating.model import Model
from monitord.forecast.fluctuating.present import Present
from monitord.forecast.fluctuating.regression import terms_of
from monitord.forecast.fluctuating.rows import Indices
from monitord.forecast.fluctuating.tail import Tail, continued, doubted

_NONE = np.empty(0)


class Excursion(NamedTuple):
    """The latest reading is beyond a limit, and some of the reserve is left."""

    sign: float
    reserve_left: float
    outlasts: float
    """The chance that it outlasts the reserve, going by the lengths of excursions alone."""


class Outcome(NamedTuple):
    values: list[float]
    """The expected reading at each horizon."""
    curve: Curve
    sign: float
    """Of the limit that most failing paths reach, or 0."""
    by_change: bool
    """Whether a change is credible, or most paths that fail within the horizons follow one."""


class Simulator:
    """A model at work on one series. Within it, times are in cells."""

    __slots__ = (
        "_calm",
        "_drift_after_points",
        "_fixed",
        "_late",
        "_marks",
        "_model",
        "_signs",
        "_tail_times",
        "_task",
        "_width",
    )

    def __init__(self, model: Model, task: Task, width: float) -> None:
        self._model, self._task, self._width, spec = model, task, width, model.spec
        span, cycle = spec.leads.item(-1), model.cycles.main[0]
        # The hazard at the end of the paths takes in a whole cycle, if they do.
        share = 0.5 if model.tail.diffusion or not model.paths.is_independent else 0.75
        reserve = spec.leads.item(spec.held - 1) if spec.held else 0.0
        self._late = min(max(span * share, cycle * (cycle <= span)), span - reserve)
        horizons = [horizon / width for horizon in task.horizons]
        marks = {0.0, span - self._late, span, *(each for each in horizons if each < span)}
        if not self._late:  # the record is too short to tell what follows the reserve
            marks |= {*horizons, task.reserve / width}
        self._marks = np.array(sorted(marks))
        beyond = zip(horizons, spec.points.tolist(), strict=True)
        self._drift_after_points = [
            model.tail.drift * max(end - point - 1, 0) for end, point in beyond
        ]
        self._calm: Curve | None = None
        self._tail_times = model.tail.further(None, task.reach / width)
        self._signs: list[float] = spec.signs.tolist()
        changes = (
            model.detector.hypotheses,
            past_terms(model.detector.onsets, spec.block, spec.near),
        )
        self._fixed = (
            spec,
            model.paths,
            model.scales,
            model.limits,
            drawing.draws_of(task.paths),
            *changes,
        )

    def run(self, present: Present, excursion: Excursion | None) -> Outcome:
        model, task, spec, change = self._model, self._task, self._model.spec, present.change
        signs, credible = self._signs, change.probability > priors.CREDIBLE
        terms = terms_of(FORMS[model.paths.form], present.terms, model.paths.bounds)
        exits, margins, scenarios, means = drawing.draw_paths(
            *self._fixed, present.rows.readings, terms, present.course, present.phase, change,
            excursion is not None,
        )  # fmt: skip

        marks = self._marks
        if excursion:
            side, left = signs.index(excursion.sign), excursion.reserve_left / self._width
            least = margins[:, side * len(spec.leads) :][:, : spec.held]
            exits[side, self._stay_out(least, left, excursion.outlasts)] = left
            marks = np.union1d(marks, [0.999 * left, left])
        exits, side, by_change = (
            drawing.failures(exits, scenarios, task.reach / self._width)
            if len(scenarios)
            else (_NONE, 0, False)
        )
        sign = signs[side] if len(exits) else 0.0

        as_before, if_changed = means.tolist()
        tail, ends = (
            (self._changed_tail(present), if_changed) if credible else (model.tail, as_before)
        )
        leads, first_point = len(spec.leads), spec.path_columns
        distances = [-end for end in ends[leads - 1 : first_point : leads]]
        if sign or excursion or tail.drift or tail.diffusion:
            curve = self._curve(exits, marks, tail, distances)
        else:  # the distances do not matter, and the curve is always the same
            curve = self._calm = self._calm or self._curve(exits, marks, tail, distances)
        if not sign and curve.survival.item(-1) < 0.95:
            toward = math.copysign(1, tail.drift) if tail.drift else 0.0
            sign = toward if toward in signs else signs[distances.index(min(distances))]

        centre, spread = model.scales.centre, model.scales.spread
        ahead = zip(
            as_before[first_point:], if_changed[first_point:], self._drift_after_points, strict=True
        )
        values = [
            centre + spread * (usual + change.probability * (other - usual) + more)
            for usual, other, more in ahead
        ]
        return Outcome(values, curve, sign, credible or by_change)

    def _stay_out(self, least: Floats, left: float, outlasts: float) -> Indices:
        """The paths that stay beyond the limit until the reserve is spent, by their least margins.

        They are at least as many as the lengths of excursions suggest.
        """
        times = self._model.spec.leads[: least.shape[1]]
        place = float(np.interp(left, times, np.arange(len(times))))
        before, after = least[:, math.floor(place)], least[:, math.ceil(place)]
        margins = before + (place % 1) * (after - before)
        count = max(np.count_nonzero(margins >= 0), round(outlasts * len(margins)))
        return np.argsort(-margins, kind="stable")[:count]

    def _changed_tail(self, present: Present) -> Tail:
        """A credible drift goes on beyond the paths, at the rate that it has reached by then."""
        model, change, spec = self._model, present.change, self._model.spec
        rates = (
            model.detector.hypotheses.rates(spec.leads[-1] / spec.pace) * change.sizes / spec.pace
        )
        weights = change.weights * model.detector.hypotheses.is_lasting
        if (lasting := float(weights.sum())) < 0.5:
            return model.tail
        rate = float(weights.dot(rates)) / lasting
        variance = (
            float(weights.dot((rates - rate) ** 2)) / lasting + (priors.RATE_DOUBT * rate) ** 2
        )
        return model.tail._replace(
            drift=model.tail.drift + rate,
            drift_variance=model.tail.drift_variance + variance,
            doubt=1 - lasting * change.probability,
        )

    def _curve(self, exits: Floats, marks: Floats, tail: Tail, distances: list[float]) -> Curve:
        """The paths' survival, and then the tail's."""
        task, width, spec = self._task, self._width, self._model.spec
        exits.sort()
        further = by_law = _NONE
        doubted_from = math.inf
        if self._late:
            signs, span, reach = self._signs, spec.leads.item(-1), task.reach / width
            law = tail.law(distances, signs) if tail.drift else None
            further = self._tail_times if law is None else tail.further(law, reach)
            if reach > span:
                beyond = np.array(task.horizons) / width - span
                further = np.union1d(further, beyond[beyond > 0])
            if law is not None:
                by_law = law.survival(further)
            drifts = tail.drift and math.copysign(1, tail.drift) in signs
            if not (drifts or self._model.paths.is_independent):
                doubted_from = max(reach, task.reserve / width)
        times, alive = _survival(
            exits, task.paths, marks, tail, self._late, min(distances), further, by_law,
            doubted_from, width,
        )  # fmt: skip
        return Curve(times, alive, task.paths)


@kernel
def _survival(
    exits: Floats1,
    count: int,
    marks: Floats1,
    tail: Tail,
    late: float,
    distance: float,
    further: Floats1,
    by_law: Floats1,
    doubted_from: float,
    width: float,
) -> tuple[Floats1, Floats1]:
    times, alive = drawing.survival(exits, count, marks)
    times, alive = continued(tail, times, alive, late, distance, further, by_law)
    alive = doubted(times, alive, doubted_from, tail.surprise)
    for point in range(len(times)):
        times[point] *= width
    return times, alive
