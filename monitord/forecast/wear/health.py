"""A health index, and a few more signs of wear, from many sensors.

Every signal is a fixed linear blend of the inputs. So the mean of some readings gives the mean of
their signals, and whatever moves several inputs together, such as the load, cancels out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from monitord.forecast.contract import Floats
from monitord.forecast.wear.track import Trace

_MOST_SIGNS = 3
_MOST_READINGS = 60_000


@dataclass(frozen=True, slots=True)
class HealthIndex:
    """Turns inputs into signals. The first is wear: 0 as new, and 1 at a typical failure."""

    used: NDArray[np.intp]
    centre: Floats
    scale: Floats
    precision: Floats
    """The inverse covariance of the standardised inputs, to fill in the missing ones."""
    blend: Floats
    offset: Floats

    @classmethod
    def learn(cls, failed: Sequence[Trace]) -> Self | None:
        """From runs to failure. None if no input changes."""
        if not failed:
            return None
        runs = [run.thinned(max(_MOST_READINGS // len(failed), 60)) for run in failed]
        pooled = np.vstack([run.values for run in runs])
        used = np.flatnonzero(np.fmax.reduce(pooled) > np.fmin.reduce(pooled))
        if not len(used):
            return None
        pooled = pooled[:, used]
        centre, scale = np.nanmean(pooled, axis=0), np.nanstd(pooled, axis=0) + 1e-300
        standard = (pooled - centre) / scale
        identity = np.eye(len(used))
        filled = np.nan_to_num(standard)
        for _ in range(25 if np.isnan(standard).any() else 1):
            precision = np.linalg.inv(filled.T @ filled / len(filled) + 1e-8 * identity)
            filled = _fill(standard, precision)
        units = np.split(filled, np.cumsum([len(run) for run in runs])[:-1])

        shares = [(run.times - run.times[0]) / run.span for run in runs]
        new = np.array([u[s <= 0.2].mean(axis=0) for u, s in zip(units, shares, strict=True)])
        worn = np.array([u[s >= 0.97].mean(axis=0) for u, s in zip(units, shares, strict=True)])
        noise = _covariance(np.vstack([np.diff(unit, axis=0) for unit in units])) / 2
        noise += 1e-9 * identity
        ends = np.vstack([u[s >= 0.9] for u, s in zip(units, shares, strict=True)])
        wear = np.linalg.solve(
            noise + 0.5 * len(runs) / (len(runs) + 10) * _covariance(ends - ends.mean(axis=0)),
            (worn - new).mean(axis=0),
        )
        travel = float(np.median(worn @ wear) - np.median(new @ wear))
        if not travel > 0:
            return None
        wear /= travel

        # The other signs are the blends that move most against their own noise, apart from wear.
        along = noise @ wear
        apart = identity - np.outer(wear, along) / (wear @ along)
        strengths, blends = eigh(apart.T @ _covariance(filled) @ apart, noise)
        signs = (apart @ blends)[:, strengths > 1.15][:, ::-1][:, : min(3, len(runs) // 6)]
        blend = np.column_stack([wear, signs / (filled @ signs).std(axis=0) / 4])
        return cls(used, centre, scale, precision, blend, np.median(new @ blend, axis=0))

    def signals(self, trace: Trace) -> Trace:
        """The signals of the rows that hold any input of use."""
        standard = (trace.values[:, self.used] - self.centre) / self.scale
        signals = _fill(standard, self.precision) @ self.blend - self.offset
        return Trace(trace.times, signals, trace.counts)[~np.isnan(standard).all(axis=1)]


def _covariance(centred: Floats) -> Floats:
    return centred.T @ centred / len(centred)


def _fill(standard: Floats, precision: Floats) -> Floats:
    """Put each missing input's conditional expectation, given the rest of its row, in its place."""
    missing = np.isnan(standard)
    if not missing.any():
        return standard
    filled = np.where(missing, 0.0, standard)
    pull = filled @ precision
    lacking = missing.sum(axis=1)
    for count in np.unique(lacking[lacking > 0]):
        rows = np.flatnonzero(lacking == count)[:, None]
        columns = np.nonzero(missing[rows[:, 0]])[1].reshape(-1, count)
        blocks = precision[columns[:, :, None], columns[:, None, :]]
        filled[rows, columns] = -np.linalg.solve(blocks, pull[rows, columns][..., None])[..., 0]
    return filled
