"""Finds the period at which a series repeats itself, if it has one."""

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.stream.rows import Indices

_CLEAR = 0.2


def find_period(cells: Floats, values: Floats, pace: float) -> float | None:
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
    if strength.max() < max(_CLEAR, 4 / np.sqrt(len(cells))):
        return None
    period = float(tried[np.argmax(strength >= 0.8 * strength.max())])
    # A period need not be a whole number of cells, and its multiples tell the fraction.
    for multiple in (2, 4, 8, 16):
        reach = max(1, round(period / 50))
        near = round(multiple * period) + np.arange(-reach, reach + 1)
        if near[-1] >= len(dip):
            break
        period = float(near[np.argmax(dip[near])]) / multiple
    return period * unit


def _variogram(places: Indices, values: Floats) -> Floats:
    """The mean squared difference at each lag up to half the record, with the trend taken out."""
    along = places - places.mean()
    values = values - values.mean() - along * (along @ values / max(along @ along, 1.0))
    length = int(places[-1]) + 1
    size = 1 << (3 * length // 2).bit_length()
    grid = np.zeros((3, size))
    grid[0, places], grid[1, places], grid[2, places] = 1.0, values, values**2
    seen, first, second = np.fft.rfft(grid)
    spectra = [np.abs(seen) ** 2, 2 * (seen.conj() * second).real - 2 * np.abs(first) ** 2]
    pairs, squares = np.fft.irfft(spectra, size)[:, : length // 2]
    enough = np.flatnonzero(pairs > len(values) / 16)
    found = np.interp(np.arange(len(pairs)), enough, squares[enough] / pairs[enough])
    return np.where(found > 1e-12, found, 0.0)
