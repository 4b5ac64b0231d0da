"""From a model and the present to an estimate, by Monte Carlo."""

from dataclasses import dataclass

import numpy as np

from monitord.forecast import paths
from monitord.forecast.contract import Curve, Estimate, Failsafe, Floats, Task
from monitord.forecast.expansion import FORMS
from monitord.forecast.stream import running
from monitord.forecast.stream.design import restlessness
from monitord.forecast.stream.model import Model, limits_of, phase_of, traits_of
from monitord.forecast.stream.rows import Rows
from monitord.forecast.stream.scales import PLAIN, RANKED
from monitord.forecast.stream.windows import Windows, turbulence


@dataclass(frozen=True, slots=True)
class Outlook:
    """The conditional expectation of every column, and what the draws depend on."""

    model: Model
    task: Task
    width: float
    rows: Rows
    limits: Floats
    signs: Floats
    latest: Floats
    expected: Floats
    sizes: Floats

    @classmethod
    def of(
        cls, model: Model, tracker: running.Tracker, rows: Rows, task: Task, width: float
    ) -> "Outlook":
        """Update the tracker's expectation with the terms that are looked up."""
        limits, signs = limits_of(task)
        windows = Windows(model.scales.tame(rows), model.scales, model.layout, signs, model.points)
        terms = tracker.terms
        shared, own = windows.looked_up(np.array([len(rows) - 1]), terms[:, :, running.LEVEL])
        expected = (tracker.expectation + shared @ model.on_looked_up)[:, 0] + model.intercept
        expected += (own[:, 0] * model.on_own).sum(axis=1)
        latest = terms[:, 0, running.LATEST]
        least, most = model.moves + latest[:, None] * windows.column_signs
        expected = np.minimum(np.maximum(expected, least), most)
        sizes = restlessness(turbulence(terms, shared), model.usual)[:, 0] ** model.exponents
        return cls(model, task, width, windows.rows, limits, signs, latest, expected, sizes)

    def estimate(self, outside_for: float) -> Estimate:
        task = self.task
        beyond = self.signs * (self.rows.last[-1] - self.limits) >= 0
        if beyond.any() and outside_for >= task.reserve:
            times, alive = np.array([0.0, *sorted({*task.horizons, task.reach})]), 0.0
            curve, sign = Curve(times, times * alive, task.paths), self.signs[beyond][0]
        else:
            curve, sign = self._simulate(task.reserve - outside_for if beyond.any() else None)
        shares = np.interp(task.horizons, curve.times, curve.survival).tolist()
        failsafe = tuple(
            Failsafe(horizon, share, *paths.sampling_interval(share, curve.samples), value)
            for horizon, share, value in zip(task.horizons, shares, self.values(), strict=True)
        )
        side = {1: "upper", -1: "lower"}.get(int(sign))
        return Estimate(FORMS[self.model.form], failsafe, paths.residual_life(curve), curve, side)

    def values(self) -> list[float]:
        """The expected reading at each horizon."""
        model = self.model
        unreached = np.maximum(np.array(self.task.horizons) / self.width - model.points - 1, 0)
        plain = self.expected[PLAIN, -len(model.points) :] + model.tail.drift * unreached
        return list(model.scales.reading(plain).tolist())

    def _simulate(self, reserve_left: float | None) -> tuple[Curve, float]:
        """The survival curve, and the sign of the limit that most failing paths reach."""
        model, task, layout = self.model, self.task, self.model.layout
        leads, held = layout.leads * self.width, layout.held
        limits = self._scaled_limits()
        margins = self._margins(limits)
        starts = (self.latest[:, None] * self.signs - limits)[
            RANKED if model.ranked_share else PLAIN
        ]
        times = np.concatenate([[0.0], leads])
        by_side = np.empty((len(self.signs), task.paths))
        for side, start in enumerate(starts.tolist()):
            own = margins[:, side * len(leads) : (side + 1) * len(leads)]
            later = np.ascontiguousarray(own[:, held:])
            by_side[side] = paths.first_exits(later, min(start, 0.0), times[held:])
            if reserve_left is not None and start >= 0:
                by_side[side, _stays_out(own[:, :held], times, reserve_left)] = reserve_left
        exits = by_side.min(axis=0)
        span = float(leads[-1])
        marks = [
            time
            for time in (*task.horizons, task.reach, 0.999 * (reserve_left or 0))
            if time < span
        ]
        times, alive = paths.survival(exits, np.concatenate([times, marks]))

        failing = (by_side < np.inf).sum(axis=1)
        sign = float(self.signs[failing.argmax()]) if failing.any() else 0.0
        further, later_alive = np.array([max(task.reach - span, self.width)]), np.ones(1)
        if alive[-1] > 0:
            # The hazard is taken over a whole cycle, if the paths hold one.
            cycle = layout.period * self.width
            late = min(max(span / 2, cycle if cycle <= span else 0.0), span)
            hazard = np.log(np.interp(span - late, times, alive) / alive[-1]) * self.width / late
            ends = self.expected[PLAIN, len(leads) - 1 :: len(leads)][: len(self.signs)]
            further, later_alive = model.tail.survival(
                limits[PLAIN] - ends, self.signs, hazard, span / self.width, task.reach / self.width
            )
            further = further * self.width
            if not sign and later_alive[-1] < 0.95:
                toward = self.signs * model.tail.drift > 0
                sign = float(
                    self.signs[toward.argmax() if toward.any() else (limits[PLAIN] - ends).argmin()]
                )
        times = np.concatenate([times, span + further])
        alive = np.concatenate([alive, alive[-1] * later_alive])
        if task.reach > span:
            every = np.union1d(times, [*task.horizons, task.reach])
            times, alive = every, np.interp(every, times, alive)
        return Curve(times, alive, task.paths), sign

    def _scaled_limits(self) -> Floats:
        """The limits that paths are held against, (scale, side), signed as columns are.

        A path is continuous where readings may keep to levels. It stands for the nearest level,
        so a limit moves in to halfway between the levels on either side of it.
        """
        found = []
        recent = self.rows[-int(self.model.layout.backs[-2]) :]
        for limit, sign, (inside, level, bound) in zip(
            (self.limits * self.signs).tolist(), self.signs, self.model.edges.tolist(), strict=True
        ):
            if level < np.inf or bound < limit:
                peaks = recent.high if sign > 0 else -recent.low
                if level < np.inf:
                    inside = peaks.max(initial=inside, where=peaks < limit)
                    limit = min(limit, (inside + level) / 2) if inside > -1e150 else limit
                elif peaks.max() <= bound + 1e-6 * (limit - bound):
                    limit = np.inf
            found.append(sign * limit)
        scaled = self.model.scales.unbounded(np.array(found)) * self.signs
        return np.minimum(np.maximum(scaled, -1e20), 1e20)

    def _margins(self, limits: Floats) -> Floats:
        """How far beyond each limit each path goes, (path, column)."""
        model, layout = self.model, self.model.layout
        traits = traits_of(self.expected[RANKED], self.latest[RANKED], layout, self.signs)
        weights = model.bank.weights(traits, float(phase_of(self.rows.cells[-1], layout)))
        ranked = round(model.ranked_share * self.task.paths)
        shifts = self.expected[:, : -len(model.points)] - limits.repeat(len(layout.leads), axis=1)
        return np.concatenate(
            [
                model.bank.draw(scale, weights, count, self.sizes[scale], shifts[scale])
                for scale, count in ((PLAIN, self.task.paths - ranked), (RANKED, ranked))
                if count
            ]
        )


def _stays_out(least: Floats, times: Floats, duration: float) -> np.typing.NDArray[np.bool_]:
    """Which paths stay beyond the limit for a further `duration`, given their least margins."""
    place = float(np.interp(duration, times[1 : least.shape[1] + 1], np.arange(least.shape[1])))
    before, after = least[:, int(place)], least[:, int(np.ceil(place))]
    return np.asarray(before + (place % 1) * (after - before) >= 0)
