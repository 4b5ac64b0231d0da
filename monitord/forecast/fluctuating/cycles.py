"""Seasonal profiles: the day and the week on the local clock, and one period found in the data.

A profile is the weighted mean of past turns, with each harmonic shrunk by its noise (a Wiener
filter). Within the record, each turn gets the profile of the other turns, so that the residuals
are as large as those of a forecast will be.
"""

import math
from typing import NamedTuple, Self, TypeVar

import numpy as np
from scipy.ndimage import uniform_filter1d

from monitord.compiled import (
    Floats1,
    Floats2,
    Indices1,
    Singles1,
    Singles2,
    formula,
    kernel,
    vectorised,
)
from monitord.forecast.contract import Floats, Task
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.local_clock import LocalClock, local_cells
from monitord.forecast.fluctuating.rows import DAY, WEEK, Indices, Rows, decayed

Cells = TypeVar("Cells", float, Floats)

_MOST_BINS = 336


def candidate_periods(rows: Rows, ranked: Floats, task: Task, width: float) -> Floats:
    """(2, cycle): each period in cells, and 1 if it follows the local clock."""
    pace = rows.pace()
    longest = rows.length(pace) / 1.5 if task.wall_clock else 0.0
    calendar = [period for period in (DAY / width, WEEK / width) if 3 * pace <= period < longest]
    found = _find_period(rows.cells, ranked, pace)
    own = [found] if found and all(abs(found / known - 1) > 0.1 for known in calendar) else []
    return np.array(sorted([(p, 0.0) for p in own] + [(p, 1.0) for p in calendar])).reshape(-1, 2).T


class Cycles(NamedTuple):
    periods: Floats2
    """(3, cycle): as `candidate_periods` gives them, and how many bins each has."""
    profiles: Singles2
    """(signal, bin), with the cycles laid end to end."""

    @classmethod
    def fit(
        cls, signals: Floats, cells: Floats, local: Floats, periods: Floats, pace: float
    ) -> tuple[Self, Floats]:
        """The cycles that explain enough of the (signal, row) array, and their part of it."""
        kept, profiles, explained = [], [np.empty((len(signals), 0))], np.zeros(signals.shape)
        for period, is_local in periods.T.tolist():
            size = round(period / pace)
            rest = signals - explained
            rest -= _mean_of_a_turn(rest, size)
            # Rows fall at every point of a period that is no whole number of them.
            finer = (
                min(len(cells) // (16 * size), 64 // size)
                if abs(period / pace - size) > 0.01
                else 1
            )
            bins = min(size * max(finer, 1), _MOST_BINS)
            places = np.floor((local if is_local else cells) * (bins / period) + 0.5)
            profile, left_out = _profile(rest, places, bins, max(1 - size / 500, 0.0))
            gains = 1 - (rest - left_out).var(axis=1) / (rest.var(axis=1) + 1e-12)
            # A period that was searched for has more ways to fit by luck.
            luck = priors.CYCLE_LUCK * (size / len(cells)) ** (2 if is_local else 1.25)
            if gains.mean() > priors.CYCLE_GAIN + luck and rest.var() > 1e-9 * signals.var():
                kept.append((period, is_local, bins))
                profiles.append(profile)
                explained += left_out
        table = np.hstack(profiles).astype(np.float32, order="C")
        return cls(np.array(kept).reshape(-1, 3).T.copy(), table), explained

    def __bool__(self) -> bool:
        return self.periods.size > 0

    @property
    def main(self) -> tuple[float, bool]:
        """The period of the day, or else of the shortest cycle, or 0; and whether it is local."""
        periods, local, _ = self.periods.tolist()
        return (periods[local.index(max(local))], max(local) > 0) if periods else (0.0, False)

    @property
    def strongest(self) -> float:
        """The period of the cycle whose first signal swings the most."""
        starts = (self.periods[2].cumsum() - self.periods[2]).astype(np.intp)
        return self.periods.item(0, np.maximum.reduceat(np.abs(self.profiles[0]), starts).argmax())


@formula
def phase_of(period: float, is_local: bool, cells: Cells, local: Cells) -> Cells:
    """How far through the `Cycles.main` cycle each cell is, from 0 to 1."""
    return (local if is_local else cells) / (period if period else math.inf) % 1


@vectorised
def _find_bins(places: Indices1, cells: Floats1, per_cell: float, bins: int) -> None:
    for row in range(min(len(places), len(cells))):
        place = np.floor(cells[row] * per_cell + 0.5)
        places[row] = int(place - np.floor((place + 0.5) * (1 / bins)) * bins)


@formula
def _add_profile(found: Floats1, profile: Singles1, places: Indices1) -> None:
    for row in range(len(found)):
        found[row] += profile[np.uintp(places[row])]


@kernel
def cycles_at(cycles: Cycles, clock: LocalClock, cells: Floats1) -> Floats2:
    """(signal, cell), for rising cells."""
    found, start = np.zeros((len(cycles.profiles), len(cells))), 0
    places = np.empty(len(cells), np.intp)
    for cycle in range(cycles.periods.shape[1]):
        period, bins = cycles.periods[0, cycle], int(cycles.periods[2, cycle])
        own = local_cells(clock, cells) if cycles.periods[1, cycle] else np.ascontiguousarray(cells)
        _find_bins(places, own, bins / period, bins)
        for signal in range(len(found)):
            _add_profile(found[signal], cycles.profiles[signal, start : start + bins], places)
        start += bins
    return found


def _mean_of_a_turn(signals: Floats, size: int) -> Floats:
    """A centred moving mean. Near the ends it is that of the first or the last whole turn."""
    count = signals.shape[1]
    centres = np.clip(np.arange(count), size // 2, count - (size + 1) // 2)
    return np.asarray(uniform_filter1d(signals, size)[:, centres])


def _profile(signals: Floats, places: Floats, bins: int, brevity: float) -> tuple[Floats, Floats]:
    """The profile of the next turn, and at each row that of the turns other than its own."""
    # Turns are counted back from the latest row, so that the last one is whole.
    turns = np.cumsum(np.diff((places - places[-1] - 1) // bins, prepend=-np.inf) > 0) - 1
    slots = turns * bins + (places % bins).astype(np.intp)
    shape = int(turns[-1]) + 1, bins
    counts = np.bincount(slots, minlength=shape[0] * bins).reshape(shape)
    sums = np.stack([np.bincount(slots, signal, counts.size).reshape(shape) for signal in signals])
    seen = np.minimum(counts, 1.0)
    means = sums / np.maximum(counts, 1)
    overall = means.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=0), 1)

    spectra = np.fft.rfft(np.where(seen, means, overall))
    noise = uniform_filter1d(spectra.var(axis=1), 5) / seen.mean() / max(seen.sum() / bins - 1, 0.3)
    gains = 1 - priors.HARMONIC_CLARITY * noise / (np.abs(spectra.mean(axis=1)) ** 2 + 1e-30)
    gains[:, 0] = 0.0

    decay = priors.CYCLE_DECAY ** (1 - brevity**2 * 0.95)
    weighted = np.pad(np.concatenate([means, seen[None]]), ((0, 0), (0, 1), (0, 0)))
    by_bin = weighted.swapaxes(1, 2).reshape(-1, shape[0] + 1)
    before, after = (decayed(each[:, :-1], decay) for each in (by_bin, by_bin[:, ::-1]))
    others = np.pad(before, ((0, 0), (1, 0))) + np.pad(after[:, ::-1], ((0, 0), (0, 1)))
    others = others.reshape(len(weighted), bins, -1).swapaxes(1, 2)
    spectra = np.fft.rfft(others[:-1] / np.maximum(others[-1], 1e-9))
    smooth = np.fft.irfft(spectra * np.maximum(gains, 0)[:, None], bins)
    return smooth[:, -1], smooth.reshape(len(signals), -1)[:, slots]


def _find_period(cells: Floats, values: Floats, pace: float) -> float | None:
    """The shortest clear period, in cells.

    At a period, readings differ less than they do on average at shorter lags. That holds for
    waves, spikes and sawteeth alike, and not for a series that merely wanders or reverts.
    """
    unit = max(round(pace), 1)
    gaps = np.minimum(np.diff(cells, prepend=cells[0]) / unit, len(cells) / 4)
    places = np.rint(np.cumsum(gaps)).astype(np.intp)
    recent = places > places[-1] - 2 * len(cells)
    variogram = _variogram(places[recent] - places[recent][0], values[recent])
    longest = len(variogram) // 2 - 2
    if longest < 4 or not variogram.any():
        return None
    lags = np.arange(len(variogram))
    usual = np.cumsum(variogram)[1:] / lags[1:]
    dip = np.append(0.0, 1 - variogram[1:] / np.maximum(usual, 1e-9 * variogram.max()))
    around = np.maximum(dip[1:-1], np.maximum(dip[:-2], dip[2:]))
    tried = lags[2:longest]
    strength = np.minimum(dip[tried], around[2 * tried - 1])
    strength[dip[tried] < around[tried - 1]] = 0.0
    if strength.max() < max(priors.PERIOD_CLARITY, 4 / np.sqrt(len(cells))):
        return None
    period = float(tried[np.argmax(strength >= 0.8 * strength.max())])
    # A period need not be a whole number of cells, and its multiples tell the fraction.
    multiple, reach = 2, max(1, round(period / 25))
    while (near := round(multiple * period) + np.arange(-reach, reach + 1))[-1] < len(dip):
        # A profile has to stay in phase until the next fit.
        if near[0] < priors.REFIT_ROWS[1] and dip[near].max() < priors.COHERENCE * strength.max():
            return None
        period, multiple = float(near[np.argmax(dip[near])]) / multiple, 2 * multiple
    return period * unit


def _variogram(places: Indices, values: Floats) -> Floats:
    """The mean squared difference at each lag up to 2/3 of the record, without the trend."""
    along = places - places.mean()
    values = values - values.mean() - along * (along @ values / max(along @ along, 1.0))
    length = int(places[-1]) + 1
    size = 1 << (5 * length // 3).bit_length()
    grid = np.zeros((3, size))
    grid[0, places], grid[1, places], grid[2, places] = 1.0, values, values**2
    seen, first, second = np.fft.rfft(grid)
    spectra = [np.abs(seen) ** 2, 2 * (seen.conj() * second).real - 2 * np.abs(first) ** 2]
    pairs, squares = np.fft.irfft(spectra, size)[:, : 2 * length // 3]
    enough = np.flatnonzero(pairs > len(values) / 16)
    found = np.interp(np.arange(len(pairs)), enough, squares[enough] / pairs[enough])
    return np.where(found > 1e-12, found, 0.0)
