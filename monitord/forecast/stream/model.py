"""A fit: everything that is learned from the sealed rows, as plain numbers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats, Task
from monitord.forecast.expansion import FORMS
from monitord.forecast.stream import running
from monitord.forecast.stream.bank import Bank, kept_windows, traits_of
from monitord.forecast.stream.levels import Levels
from monitord.forecast.stream.blend import Blend, Trial
from monitord.forecast.stream.design import Design, Solution
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.regression import Regression
from monitord.forecast.stream.rows import LARGEST, Indices, Rows
from monitord.forecast.stream.scales import PLAIN, RANKED, Scales
from monitord.forecast.stream.tail import Tail
from monitord.forecast.stream.windows import Windows

_WORTH = {"linear": 1.0, "power-2": 1.02, "power-3": 1.03, "product-2": 1.03, "product-3": 1.05}
"""A richer form has more ways to win by luck, so it has to win by more."""
_OPTIMISM = 0.6
_YOUTH = 2.0
_CENTRE = 1


def limits_of(task: Task) -> tuple[Floats, Floats]:
    """The limits that there are, the upper first, and their signs."""
    limits = np.array([task.upper, task.lower])
    finite = np.isfinite(limits)
    return np.clip(limits[finite], -LARGEST, LARGEST), np.array([1.0, -1.0])[finite]


@dataclass(frozen=True, slots=True)
class Model:
    """Arrays have the scale as their first axis, and the column as their last."""

    form: int
    """An index into `FORMS`."""
    scales: Scales
    layout: Layout
    points: Floats
    settled: Floats
    """The running terms at the last sealed row."""
    bounds: Floats
    intercept: Floats
    on_running: NDArray[np.float32]
    on_looked_up: NDArray[np.float32]
    on_own: NDArray[np.float32]
    moves: Floats
    """The least and the most by which a column may be expected to exceed the latest reading."""
    usual: Floats
    exponents: Floats
    """The power of the restlessness to which residuals are proportional."""
    blend: Blend
    levels: Levels
    bank: Bank
    tail: Tail

    @classmethod
    def fit(cls, rows: Rows, task: Task, width: float) -> Self:
        limits, signs = limits_of(task)
        scales = Scales.fit(rows, limits)
        rows = scales.tame(rows)
        scaled = scales.of(rows.last)
        layout = Layout.fit(rows, scaled[RANKED], task, width)
        points = np.minimum(
            np.floor(np.array(task.horizons) / width + 1e-6), layout.leads[layout.asked]
        )
        design = Design(Windows(scales, layout, signs, points), rows, task.reserve / width)

        leads = len(layout.leads)
        paths, values = slice(0, len(signs) * leads), slice(len(signs) * leads, None)
        scored, like = _scored(layout, len(signs))
        regressions = [design.regression(scale, paths, scored) for scale in (PLAIN, RANKED)]
        each = np.arange(len(points))
        of_values = design.regression(PLAIN, values, each)
        form = task.method
        if form == "auto":
            form = best_form(design, regressions, FORMS)
        solutions = [design.solve(regressions[s], s, paths, form, like) for s in (PLAIN, RANKED)]
        value = solve_values(design, of_values, values, form, each)

        expected = np.stack([solution.expected for solution in solutions])
        residuals = design.columns[:, :, paths] - expected
        exponents = _exponents(residuals[:, :, scored], design.restlessness)
        residuals /= (design.restlessness ** exponents[:, None])[:, :, None]
        centres = residuals.mean(axis=1, keepdims=True) * _CENTRE
        residuals = centres + (residuals - centres) * np.stack([widening(design, solution) for solution in solutions])[:, None]
        latest = design.running[:, :, running.LATEST]
        moves = design.columns - latest[:, :, None] * design.windows.column_signs

        shared = np.stack([np.hstack([s.slopes.shared, value.slopes.shared]) for s in solutions])
        own = np.stack([np.hstack([s.slopes.own, value.slopes.own]) for s in solutions])
        split = running.COUNT + len(running.nonlinear_terms(form))
        kept = kept_windows(*residuals.shape[1:])
        bank = Bank.fit(
            residuals[:, kept],
            traits_of(expected[RANKED], latest[RANKED], layout, signs)[kept],
            layout.phases(rows.cells[design.origins[kept]]),
            design.ages[kept],
            design.independent,
        )
        first, last = layout.held, layout.last
        trials = []
        for side, (sign, limit) in enumerate(zip(signs, scales.of(limits)[RANKED], strict=True)):
            part = slice(side * leads + first, side * leads + last + 1)
            trials.append(Trial(expected[:, kept, part], (design.restlessness ** exponents[:, None])[:, kept], residuals[:, kept, part], design.columns[RANKED, kept, side * leads + last], sign, sign * limit))
        blend = Blend.fit(bank, trials, scales, layout.leads[last] / layout.pace, design.independent)
        tail = Tail.fit(rows, scaled[PLAIN], layout, residuals[PLAIN, :, :leads])
        return cls(
            form=FORMS.index(form),
            scales=scales,
            layout=layout,
            points=points,
            settled=design.settled,
            bounds=design.bounds,
            intercept=np.stack(
                [np.append(s.slopes.intercept, value.slopes.intercept) for s in solutions]
            ),
            on_running=shared[:, :split].astype(np.float32),
            on_looked_up=shared[:, split:].astype(np.float32),
            on_own=own.astype(np.float32),
            moves=allowed_moves(moves),
            usual=design.usual,
            exponents=exponents,
            blend=blend,
            levels=Levels.fit(rows, limits, signs),
            bank=bank,
            tail=tail,
        )


def best_form(design: Design, regressions: list[Regression], forms: tuple[str, ...]) -> str:
    """The form with the least forward error."""

    def loss(form: str) -> float:
        terms = design.terms_of(form)
        logs = [np.log(regression.loss(terms)).mean() for regression in regressions]
        return float(np.mean(logs)) + math.log(_WORTH[form])

    return min(forms, key=loss)


def solve_values(
    design: Design, regression: Regression, columns: slice, form: str, like: Indices
) -> Solution:
    """As `Design.solve`, but for the mean: the robust weights alone would leave bursts out."""
    found = design.solve(regression, PLAIN, columns, form, like)
    bias = (design.columns[PLAIN][:, columns] - found.expected).mean(axis=0)
    found.slopes.intercept[:] += bias
    found.expected[:] += bias
    return found


def widening(design: Design, solution: Solution) -> Floats:
    """Errors will be larger than residuals, the more so the fewer windows there are."""
    measured = 1 + _OPTIMISM * (np.clip(solution.optimism, 1, 2) - 1)
    return np.asarray(measured * math.sqrt(1 + _YOUTH / design.independent))


def allowed_moves(moves: Floats) -> Floats:
    """A little more than the range of the windows' moves. Slopes say nothing of a present that
    is unlike any window, such as the moment after a jump."""
    least, most = moves.min(axis=-2), moves.max(axis=-2)
    return np.stack([least - (most - least) / 4, most + (most - least) / 4])


def _scored(layout: Layout, sides: int) -> tuple[Indices, Indices]:
    """The columns at the horizons, and for every column the nearest of those."""
    asked = np.unique(np.maximum(layout.asked, min(layout.held, len(layout.leads) - 1)))
    if len(asked) > 3:
        asked = asked[[0, len(asked) // 2, -1]]
    nearest = np.abs(np.log(layout.leads[:, None] / layout.leads[asked])).argmin(axis=1)
    side = np.arange(sides)[:, None]
    return (side * len(layout.leads) + asked).ravel(), (side * len(asked) + nearest).ravel()


def _exponents(residuals: Floats, restlessness: Floats) -> Floats:
    sizes = np.abs(residuals).mean(axis=2)
    sizes = np.log(sizes + 0.3 * sizes.mean(axis=1, keepdims=True) + 1e-12)
    logs = np.log(restlessness)
    logs -= logs.mean(axis=1, keepdims=True)
    variances = (logs * logs).mean(axis=1)
    return np.asarray(
        np.clip(((logs * sizes).mean(axis=1) * 1.3 + 0.01) / (variances + 0.02), 0.1, 1)
    )
