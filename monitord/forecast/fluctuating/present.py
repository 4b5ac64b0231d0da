"""What a model makes of the latest rows: their terms, and the odds of a change."""

from typing import NamedTuple

import numpy as np

from monitord.compiled import Floats1, Floats2, Floats3, Indices1, kernel, vectorised
from monitord.forecast.fluctuating import features, priors
from monitord.forecast.fluctuating.changes import Change
from monitord.forecast.fluctuating.cleaning import without_spikes
from monitord.forecast.fluctuating.cycles import Cycles, cycles_at, phase_of
from monitord.forecast.fluctuating.drivers import WARM_UP, explained
from monitord.forecast.fluctuating.features import PAST_BLOCKS, PENDING
from monitord.forecast.fluctuating.local_clock import LocalClock, local_cells
from monitord.forecast.fluctuating.model import Model
from monitord.forecast.fluctuating.rows import Rows
from monitord.forecast.fluctuating.scales import PLAIN, Scales, to_plain
from monitord.forecast.fluctuating.window_spec import WindowSpec


class Present(NamedTuple):
    rows: Rows
    """The latest ones, cleaned."""
    terms: Floats3
    """(scale, 1, term)"""
    course: Floats3
    """(scale, 1, column): the part of each column that is known in advance."""
    phase: float
    change: Change
    is_driven: bool
    """Whether the change was weighed with the drivers' help."""


class PresentReader:
    """A model at work on the latest rows of one series."""

    __slots__ = ("_clock", "_fixed", "_model", "_odds", "depth")

    def __init__(self, model: Model, spec: WindowSpec, clock: LocalClock, fitted: int) -> None:
        """`spec` is the model's own, or that with other points. The fit had `fitted` rows."""
        self._model, self._clock = model, clock
        oldest = model.detector.hypotheses.edges.item(-1) + (WARM_UP if model.driven else 0)
        self.depth = min(max(PAST_BLOCKS * spec.block + 1, oldest), fitted)
        """How many of the latest rows make the present."""
        independent = model.paths.is_independent
        self._odds = priors.NORMAL_ODDS_IF_INDEPENDENT if independent else priors.NORMAL_ODDS
        main = (model.peak_cycles or model.cycles).main
        self._fixed = (
            spec, model.scales, model.cycles, model.peak_cycles, clock, model.tail.drift,
            model.loudest, *features.memories(spec.block), *main,
        )  # fmt: skip

    def read(self, rows: Rows) -> Present:
        model = self._model
        rows = model.change_points.undone(without_spikes(rows, model.wild))
        terms, course, level, seasonal, phase = _latest_window(
            *self._fixed, rows.cells, rows.readings
        )
        detector, unexplained = model.detector, level
        if driven := model.driven:
            left, pending, known = explained(driven.drivers, rows.drivers, level)
            if known.item(-1):
                detector, unexplained = driven.detector, left
                terms[:, :, PENDING] = pending.item(-1)
                seasonal = cycles_at(driven.cycles, self._clock, rows.cells)[0]
        change = detector.weigh(unexplained, seasonal, level.item(-1), self._odds)
        return Present(rows, terms, course, phase, change, detector is not model.detector)


@kernel
def _latest_window(
    spec: WindowSpec,
    scales: Scales,
    cycles: Cycles,
    peak_cycles: Cycles,
    clock: LocalClock,
    drift: float,
    loudest: Floats1,
    ages: Indices1,
    shares: Floats2,
    period: float,
    is_local: bool,
    cells: Floats1,
    readings: Floats2,
) -> tuple[Floats3, Floats3, Floats1, Floats1, float]:
    """Its terms and its course; each row's level without the drift, and the cycles' part of that;
    and its phase in the cycle of this `period`."""
    count, unit = len(cells), max(round(spec.pace), 1)
    every, level = np.empty(count + int(spec.leads[-1] / unit) + 1), np.empty(count)
    _extend(every, np.ascontiguousarray(cells), unit)
    course = cycles_at(cycles, clock, every)
    seasonal = course[PLAIN, :count].copy()
    to_plain(scales, np.ascontiguousarray(readings[0]), level)
    _add_line(level, every, -drift)
    _add_line(course[PLAIN], every, drift)

    first, origin = max(count - PAST_BLOCKS * spec.block - 1, 0), np.empty(1, np.intp)
    origin[0], ends = count - 1 - first, np.empty(2)
    ends[0], ends[1] = cells[-1] - spec.leads[spec.main], cells[-1]
    usual_peaks = cycles_at(peak_cycles, clock, ends)[:, None, ::-1]
    terms = features.terms(
        spec.block, spec.near, ages, shares, scales, readings[:, first:], course[:, first:count],
        loudest, usual_peaks, origin,
    )  # fmt: skip
    origin[0], known = 0, course[:, None, count - 1 :]
    ahead = features.columns(spec, every[count - 1 :], origin, known, known)
    phase = phase_of(period, is_local, cells[-1], local_cells(clock, ends)[1])
    return terms, ahead, level, seasonal, phase


@vectorised
def _extend(every: Floats1, cells: Floats1, unit: int) -> None:
    """Fill `every` with the cells, and then with those to come."""
    for row in range(min(len(every), len(cells))):
        every[row] = cells[row]
    coming = every[len(cells) :]
    for row in range(len(coming) if len(cells) else 0):
        coming[row] = cells[-1] + (row + 1) * unit


@vectorised
def _add_line(signal: Floats1, cells: Floats1, slope: float) -> None:
    for row in range(min(len(signal), len(cells))):
        signal[row] += slope * cells[row]
