"""The expected path and its spread. Few series are ever drawn, so this is fitted on demand."""

import numpy as np
from scipy.special import ndtri

from monitord.forecast.contract import Fan, Floats
from monitord.forecast.expansion import FORMS, nonlinear_gain
from monitord.forecast.stream import running
from monitord.forecast.stream.design import Design, Solution
from monitord.forecast.stream.model import allowed_moves, best_form, solve_values, widening
from monitord.forecast.stream.outlook import Outlook
from monitord.forecast.stream.rows import Rows
from monitord.forecast.stream.scales import PLAIN
from monitord.forecast.stream.windows import Windows

_POINTS = 48
_SHARES = np.array([0.05, 0.25, 0.75, 0.95])
_SCORES = ndtri(_SHARES)


def fan_of(outlook: Outlook, rows: Rows, sealed: int) -> Fan:
    """The model was fitted on the first `sealed` rows."""
    model, task, width = outlook.model, outlook.task, outlook.width
    present, terms = outlook.present(rows), outlook.tracker.terms
    asked = len(model.points)
    between = np.setdiff1d(
        np.ceil(np.linspace(0, model.points.max(), _POINTS + 1)), [0, *model.points]
    )
    points = np.concatenate([model.points, between])
    windows = Windows(model.scales, model.layout, outlook.windows.signs, points)
    design = Design(windows, model.scales.tame(rows[:sealed]), task.reserve / width)
    columns = slice(-len(points), None)
    regression = design.regression(PLAIN, columns, np.arange(asked))
    like = np.abs(points[:, None] - model.points).argmin(axis=1)
    like[:asked] = np.arange(asked)
    looked_up, own = windows.looked_up(present.rows, 
        np.array([len(rows) - 1]), terms[:, :, running.LEVEL]
    )
    moves = design.columns[PLAIN][:, columns] - design.running[PLAIN, :, running.LATEST, None]

    def expect(form: str) -> tuple[Solution, Floats]:
        solution = solve_values(design, regression, columns, form, like)
        shared = np.concatenate([terms, running.nonlinear(form, terms, model.bounds), looked_up], 2)
        expected = solution.slopes(shared[PLAIN], own[PLAIN][:, :, columns])[0]
        return solution, np.clip(expected, *(present.latest[PLAIN] + allowed_moves(moves)))

    def at_the_end(form: str) -> tuple[float, float]:
        solution, expected = expect(form)
        end = int(model.points.argmax())
        return float(expected[end]), float(solution.expected[:, end].var())

    solution, expected = expect(FORMS[model.form])
    residuals = (design.columns[PLAIN][:, columns] - solution.expected) * widening(design, solution)
    residuals *= (
        present.sizes[PLAIN] / design.restlessness[PLAIN, :, None] ** model.exponents[PLAIN]
    )
    offsets = np.quantile(residuals, _SHARES, axis=0)

    # The horizons carry the estimate's own figures, also where they lie beyond the paths.
    times = np.concatenate([[0.0], task.horizons, between * width])
    middle = np.concatenate(
        [rows.last[-1:], outlook.values(present), model.scales.reading(expected[asked:])]
    )
    unreached = np.maximum(times[1:] / width - points - 1, 0)
    doubt = model.tail.diffusion * unreached + model.tail.drift_variance * unreached**2
    offsets = np.copysign(np.sqrt(offsets**2 + _SCORES[:, None] ** 2 * doubt), offsets)
    bands = middle + np.pad(np.sort(offsets, axis=0), ((0, 0), (1, 0))) * model.scales.spread
    times, order = np.unique(times, return_index=True)
    gain = nonlinear_gain(
        linear=at_the_end("linear"),
        nonlinear=at_the_end(best_form(design, [regression], FORMS[1:])),
        width=_permitted_width(outlook, present.rows),
    )
    p05, p25, p75, p95 = bands[:, order]
    return Fan(times, middle[order], p05, p25, p75, p95, gain)


def _permitted_width(outlook: Outlook, rows: Rows) -> float:
    """On the plain scale. With one limit, the range of the readings stands in for the other."""
    ends = outlook.limits
    if len(ends) == 1:
        ends = np.array([ends[0], rows.low.min(), rows.high.max()])
    return float(np.ptp(ends)) / outlook.model.scales.spread or 1.0
