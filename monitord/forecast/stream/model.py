"""A fit: everything that is learned from the sealed rows, as plain numbers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from monitord.forecast.contract import Floats, Task
from monitord.forecast.stream import running, windowed
from monitord.forecast.stream.design import Design
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.levels import Levels
from monitord.forecast.stream.recursion import Recursion
from monitord.forecast.stream.rows import LARGEST, Rows
from monitord.forecast.stream.scales import PLAIN, RANKED, Scales
from monitord.forecast.stream.shifts import Shifts
from monitord.forecast.stream.source import Source
from monitord.forecast.stream.tail import Tail, clearest_drift, nearness_of
from monitord.forecast.stream.windows import Windows, lasting


def limits_of(task: Task) -> tuple[Floats, Floats]:
    """The limits that there are, the upper first, and their signs."""
    limits = np.array([task.upper, task.lower])
    finite = np.isfinite(limits)
    return np.clip(limits[finite], -LARGEST, LARGEST), np.array([1.0, -1.0])[finite]


@dataclass(frozen=True, slots=True)
class Model:
    shifts: Shifts
    scales: Scales
    layout: Layout
    levels: Levels
    settled: Floats
    """The running terms at the last sealed row."""
    source: Source
    tail: Tail

    @classmethod
    def fit(cls, rows: Rows, task: Task, width: float) -> Self:
        limits, signs = limits_of(task)
        row = width * rows.pace()
        levels = Levels.fit(rows, limits, signs)
        shifts = Shifts.find(rows.last, max(task.horizons) / row)
        rows = shifts.undone(rows)
        scales = Scales.fit(rows, limits, signs, min(task.horizons) / row)
        rows = scales.tame(rows)
        scaled = scales.of(rows.last)
        layout = Layout.fit(rows, scaled[RANKED], task, width)
        terms = running.running_terms(scaled, layout.memories)
        trend = clearest_drift(rows.cells, scaled[PLAIN], layout)

        recursion = None
        if task.method in ("auto", "linear") and not task.reserve and not layout.found:
            recursion = Recursion.fit(rows, terms[PLAIN], scales, layout)
        if recursion is not None and recursion.is_independent():
            source = recursion.source(signs)
        else:
            windows = Windows(layout, signs, layout.points)
            design = Design(windows, scales, rows, terms, task.reserve / width)
            source = windowed.source(design, task.method, limits, drifting=bool(trend.drift))
        open_limits = np.where(np.isfinite(levels.bound), signs * np.inf, limits)
        nearness = nearness_of(lasting(rows, task.reserve / width, layout.pace), open_limits, signs)
        tail = Tail.fit(rows, layout, trend, source.bank.spreads[PLAIN], nearness)
        return cls(shifts, scales, layout, levels, terms[:, -1:].copy(), source, tail)

    def cleaned(self, rows: Rows) -> Rows:
        """The rows as this model sees them."""
        return self.scales.tame(self.shifts.undone(rows))
