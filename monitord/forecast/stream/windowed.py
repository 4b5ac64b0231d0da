"""Paths from the expansion of whole windows, which assumes nothing of how steps depend."""

import math
from dataclasses import replace

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.expansion import FORMS
from monitord.forecast.stream import running
from monitord.forecast.stream.bank import Bank, room_for, traits_of
from monitord.forecast.stream.blend import Blend, Trial
from monitord.forecast.stream.design import Design
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.regression import Regression
from monitord.forecast.stream.rows import Indices, evenly
from monitord.forecast.stream.scales import PLAIN, RANKED
from monitord.forecast.stream.source import Source, allowed_moves

_HANDICAP = {"linear": 1.0, "power-2": 1.02, "power-3": 1.03, "product-2": 1.03, "product-3": 1.05}
"""A richer form has more ways to win by luck, so it has to win by more."""
_YOUTH = 3.0


def source(design: Design, method: str, limits: Floats, *, drifting: bool) -> Source:
    layout, signs = design.windows.layout, design.windows.signs
    paths = slice(0, len(signs) * len(layout.leads))
    values, each = slice(paths.stop, None), np.arange(len(layout.points))
    scored, like = _scored(layout, len(signs))
    regressions = [design.regression(scale, paths, scored) for scale in (PLAIN, RANKED)]
    form = best_form(design, regressions, FORMS) if method == "auto" else method
    solved = [design.solve(regressions[s], s, paths, form, like) for s in (PLAIN, RANKED)]
    mean, _ = design.solve_for_mean(design.regression(PLAIN, values, each), values, form, each)

    expected = np.stack([fitted for _, fitted in solved])
    residuals = design.columns[:, :, paths] - expected
    exponents = _exponents(residuals[:, :, scored], design.restlessness)
    sizes = np.exp(design.restlessness @ exponents)
    kept = evenly(room_for(2 * paths.stop), len(design.ages))
    residuals = widened(residuals / sizes, design.independent)[:, kept]
    latest = design.running[:, :, running.LATEST, None]
    reached = expected[RANKED, kept, layout.last :: len(layout.leads)].T
    traits = np.column_stack(traits_of(reached, latest[RANKED, kept, 0], signs))
    bank = Bank.fit(residuals, design.independent, traits, design.phases[kept], design.ages[kept])

    trials = []
    for side, limit in enumerate(design.scales.of(limits)[RANKED] * signs):
        start = side * len(layout.leads)
        part = slice(start + layout.held, start + layout.last + 1)
        outcomes = design.columns[RANKED, kept, start + layout.last]
        drawn_from = expected[:, kept, part], sizes[:, kept], residuals[:, :, part]
        trials.append(Trial(*drawn_from, outcomes, signs[side], limit))
    lasting = layout.leads[layout.last] / layout.pace
    blend = Blend.fit(bank, trials, design.scales, lasting, design.independent)
    if drifting:  # ranks know nothing of where it is going
        blend = replace(blend, ranked_share=0.0)

    shared = np.stack([np.hstack([slopes.shared, mean.shared]) for slopes, _ in solved])
    split = running.COUNT + len(running.nonlinear_terms(form))
    return Source(
        form=FORMS.index(form),
        intercept=np.stack([np.append(slopes.intercept, mean.intercept) for slopes, _ in solved]),
        on_time=np.empty(0),
        on_running=shared[:, :split].astype(np.float32),
        on_looked_up=shared[:, split:].astype(np.float32),
        on_own=np.array([np.hstack([slopes.own, mean.own]) for slopes, _ in solved], np.float32),
        bounds=design.bounds,
        moves=allowed_moves(design.columns - latest * design.windows.column_signs),
        usual=design.usual,
        exponents=exponents,
        bank=bank,
        blend=blend,
    )


def best_form(design: Design, regressions: list[Regression], forms: tuple[str, ...]) -> str:
    """The form with the least forward error."""

    def loss(form: str) -> float:
        terms = design.terms_of(form)
        logs = [np.log(regression.loss(terms)).mean() for regression in regressions]
        return float(np.mean(logs)) + math.log(_HANDICAP[form])

    return min(forms, key=loss)


def widened(residuals: Floats, independent: float) -> Floats:
    """Errors will be larger than residuals were, the more so the fewer windows there are."""
    centres = residuals.mean(axis=-2, keepdims=True)
    return np.asarray(centres + (residuals - centres) * math.sqrt(1 + _YOUTH / independent))


def _scored(layout: Layout, sides: int) -> tuple[Indices, Indices]:
    """The columns at up to three horizons, and for every column the nearest of those."""
    asked = np.unique(np.maximum(layout.asked, layout.held))
    if len(asked) > 3:
        asked = asked[[0, len(asked) // 2, -1]]
    nearest = np.abs(np.log(layout.leads[:, None] / layout.leads[asked])).argmin(axis=1)
    side = np.arange(sides)[:, None]
    return (side * len(layout.leads) + asked).ravel(), (side * len(asked) + nearest).ravel()


def _exponents(residuals: Floats, restlessness: Floats) -> Floats:
    """By ridge regression of the residuals' log size. None is negative, nor is their sum over 1."""
    sizes = np.abs(residuals - np.median(residuals, axis=1, keepdims=True))
    sizes = sizes.mean(axis=2, keepdims=True)
    sizes = np.log(sizes + 0.3 * sizes.mean(axis=1, keepdims=True) + 1e-12)
    centred = restlessness - restlessness.mean(axis=1, keepdims=True)
    across = centred.transpose(0, 2, 1) / centred.shape[1]
    ridge, prior = 0.05, 0.1
    moments = across @ centred + ridge * np.eye(centred.shape[2])
    found = np.maximum(np.linalg.solve(moments, across @ sizes + ridge * prior), 0)
    return np.asarray(found / np.maximum(found.sum(axis=1, keepdims=True), 1))
