"""A fit: everything that is learned from the sealed rows, as plain numbers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats, Task
from monitord.forecast.expansion import FORMS
from monitord.forecast.stream import running
from monitord.forecast.stream.bank import Bank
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
    ranked_share: float
    """The share of the paths that are drawn on the ranked scale."""
    edges: Floats
    """For each limit: the highest reading inside, the lowest beyond if that one is a level which
    the series keeps to, and a bound that the series has often met and never passed."""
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
        design = Design(Windows(rows, scales, layout, signs, points), task.reserve / width)

        leads = len(layout.leads)
        paths, values = slice(0, len(signs) * leads), slice(len(signs) * leads, None)
        scored, like = _scored(layout, len(signs))
        regressions = [design.regression(scale, paths, scored) for scale in (PLAIN, RANKED)]
        each = np.arange(len(points))
        of_values = design.regression(PLAIN, values, each)
        form = task.method
        if form == "auto":
            form = best_form(design, [*regressions, of_values], FORMS)
        solutions = [design.solve(regressions[s], s, paths, form, like) for s in (PLAIN, RANKED)]
        value = solve_values(design, of_values, values, form, each)

        expected = np.stack([solution.expected for solution in solutions])
        residuals = design.columns[:, :, paths] - expected
        exponents = _exponents(residuals[:, :, scored], design.restlessness)
        residuals /= (design.restlessness ** exponents[:, None])[:, :, None]
        residuals *= np.stack([widening(design, solution) for solution in solutions])[:, None]
        latest = design.running[:, :, running.LATEST]
        moves = design.columns - latest[:, :, None] * design.windows.column_signs

        shared = np.stack([np.hstack([s.slopes.shared, value.slopes.shared]) for s in solutions])
        own = np.stack([np.hstack([s.slopes.own, value.slopes.own]) for s in solutions])
        split = running.COUNT + len(running.nonlinear_terms(form))
        bank = Bank.fit(
            residuals,
            traits_of(expected[RANKED], latest[RANKED], layout, signs),
            phase_of(rows.cells[design.origins], layout),
            design.ages,
            design.independent,
        )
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
            ranked_share=0.5,
            edges=np.array([_edges(rows, *side) for side in zip(limits, signs, strict=True)]),
            bank=bank,
            tail=Tail.fit(rows, scaled[PLAIN], layout, residuals[PLAIN, :, :leads]),
        )

    def tracker(self) -> running.Tracker:
        form = FORMS[self.form]
        return running.Tracker(
            self.scales, self.layout.memories, form, self.bounds, self.on_running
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


def traits_of(expected: Floats, latest: Floats, layout: Layout, signs: Floats) -> Floats:
    """What makes moments alike: how far the path is expected to go, and how far that is."""
    ends = expected[..., layout.asked.max() :: len(layout.leads)][..., : len(signs)]
    traits = ends.repeat(2, axis=-1)
    traits[..., 1::2] -= latest[..., None] * signs
    return traits


def phase_of(cells: Floats, layout: Layout) -> Floats:
    return cells / layout.period % 1 if layout.period else np.zeros(cells.shape)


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


def _edges(rows: Rows, limit: float, sign: float) -> tuple[float, float, float]:
    """See `Model.edges`. They are signed, as columns are."""
    values = sign * rows.last
    peaks = rows.high if sign > 0 else -rows.low
    beyond = values[values >= sign * limit]
    inside = peaks[peaks < sign * limit]
    level = float(beyond.min()) if len(beyond) else math.inf
    if np.count_nonzero(beyond == level) < 2:
        level = math.inf
    top = float(peaks.max())
    at_top = peaks >= top - 1e-6 * float((peaks - values).max())
    visits = np.flatnonzero(at_top[1:] & ~at_top[:-1])
    bounded = len(visits) >= 5 and visits[0] < len(values) / 3 and at_top.mean() > 0.02
    return float(inside.max(initial=-LARGEST)), level, top if bounded else math.inf
