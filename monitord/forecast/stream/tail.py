"""Survival beyond the end of the simulated paths."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import erf

from monitord.forecast.contract import Floats
from monitord.forecast.diffusion import DN, Wiener
from monitord.forecast.stream.layout import Layout, covered
from monitord.forecast.stream.rows import Rows

_BLOCKS = 16
_LEAST_SHAPE = 0.03  # no drift holds exactly
_SIGNIFICANT = 2.8  # standard errors, and more the fewer blocks there are
_FRAILTY = 0.75  # the variance of the factor in `doubted`
_PARTS = 8
_GRID = np.geomspace(1e-3, 1, 40)
_SCORES = np.linspace(-3.5, 3.5, 29)


@dataclass(frozen=True, slots=True)
class Tail:
    """In cells, and on the plain scale."""

    drift: float
    """0 unless it is clear."""
    drift_variance: float
    diffusion: float
    """How fast the variance of the paths still grows at their end; 0 if they have settled."""
    spread: float
    """Of the paths at their end."""
    known: float
    """How far the record vouches for a rate of failure."""
    surprise: float
    """The rate of failures of a kind that the present gives no sign of."""

    @classmethod
    def fit(
        cls, rows: Rows, layout: Layout, trend: Wiener, spreads: Floats, nearness: float
    ) -> Self:
        """`spreads` are the residuals' mean deviations, by column."""
        leads, length = layout.leads, covered(rows, layout.pace)
        halfway = max(int(leads.searchsorted(leads[-1] / 2.5)) - 1, 0)
        earlier, spread = 1.25 * spreads[[halfway, len(leads) - 1]]
        growing = spread > 1.2 * earlier
        diffusion = (spread**2 - earlier**2) / (leads[-1] - leads[halfway]) if growing else 0.0
        return cls(
            drift=trend.drift,
            drift_variance=trend.drift_variance,
            diffusion=float(diffusion),
            spread=float(spread) + 1e-9,
            known=2 * length,
            surprise=0.0 if trend.drift else nearness / length,
        )

    def survival(
        self, distances: list[float], signs: list[float], hazard: float, span: float, reach: float
    ) -> tuple[Floats, Floats]:
        """Further times, and the share of the surviving paths that outlast them.

        `distances` are from the expected end of a path to each limit, and `hazard` is the rate
        at which paths were failing as they ended, at `span`.
        """
        further = _GRID * max(self.known, reach)
        law = None
        for sign, distance in zip(signs, distances, strict=True):
            if sign * self.drift > 0 and distance < 1e12:
                law = self._law(max(distance, self.spread))
                likely = law.scale * np.exp(_SCORES * min(law.shape, 1.5))
                further = np.array(sorted({*further.tolist(), *likely[likely > 1e-6].tolist()}))
        if self.diffusion:
            # A wanderer that has not failed has mostly wandered off, so its hazard falls.
            alive = np.exp(-2 * hazard * span * (np.sqrt(1 + further / span) - 1))
            if law is None:
                distance = max(min(distances), 2 * self.spread)
                alive = np.minimum(alive, erf(distance / np.sqrt(2 * self.diffusion * further)))
        else:
            alive = np.exp(-hazard * further)
        if law is not None:
            alive = np.minimum(alive, law.survival(further))
        return further, np.minimum.accumulate(alive)

    def _law(self, distance: float) -> DN:
        """The doubts about the drift and the starting point widen the law, as more noise would."""
        life = distance / abs(self.drift)
        variance = self.diffusion * life + self.drift_variance * life**2 + self.spread**2
        return DN(life, max(math.sqrt(variance) / distance, _LEAST_SHAPE))


def nearness_of(rows: Rows, limits: Floats, signs: Floats) -> float:
    """1 if the readings have reached a limit, and toward 0 the further they have stayed from one.

    The unit of distance is how much the extreme has varied from one part of the record to another.
    """
    nearness = 0.0
    for limit, sign in zip(limits.tolist(), signs.tolist(), strict=True):
        parts = np.array_split(rows.high if sign > 0 else -rows.low, _PARTS)
        peaks = [float(part.max()) for part in parts]
        gap, unit = sign * limit - max(peaks), max(peaks) - min(peaks)
        nearness = max(nearness, 1.0 if gap <= 0 else math.exp(-gap / unit) if unit else 0.0)
    return nearness


def doubted(times: Floats, alive: Floats, start: float, surprise: float) -> Floats:
    """Survival if after `start` the hazard is greater by `surprise`, and is known only up to a
    gamma-distributed factor.

    Validation reaches no further than the horizons, and real equipment has calm and troubled
    spells. A hazard taken at its word makes the shortest lives too long, and the longest too short.
    """
    first = int(times.searchsorted(start))
    last = int(np.count_nonzero(alive))
    if first + 1 >= last:
        return alive
    held, doubt = alive.item(first), alive.copy()
    hazard = surprise * (times[first:last] - times.item(first)) - np.log(alive[first:last] / held)
    doubt[first:last] = held * (1 + _FRAILTY * hazard) ** (-1 / _FRAILTY)
    return doubt


def clearest_drift(cells: Floats, values: Floats, layout: Layout) -> Wiener:
    """The drift of the latest stretch that shows one beyond doubt, or of a longer one that agrees.

    A stretch takes in a whole cycle, so that a morning's rise is no drift.
    """
    best = Wiener(0.0, 0.0, 0.0)
    turn = max(round(layout.found / layout.pace), 1)
    shortest = max(layout.period, 2 * layout.leads[layout.last]) / layout.pace
    sizes = {max(len(values) // (_BLOCKS * part * turn), 1) * turn for part in (1, 3, 9)}
    for size in sorted(sizes):
        count = min(len(values) // size, _BLOCKS)
        if count < 5 or size * count < 0.9 * shortest:
            continue
        times = cells[-count * size :].reshape(count, size).mean(axis=1)
        found = Wiener.from_readings(
            times, values[-count * size :].reshape(count, size).mean(axis=1)
        )
        clear = abs(found.drift) > _SIGNIFICANT * (1 + 4 / count) * found.drift_variance**0.5
        agrees = not best.drift or (found.drift - best.drift) ** 2 < 16 * best.drift_variance
        if clear and agrees and abs(found.drift) * size > 1e-9:
            best = found
    return best
