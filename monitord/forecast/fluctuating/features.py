"""The terms of a window, which tell what came before its origin, and its columns, which follow.

The same code serves a fit, with a thousand origins, and an estimate, with one. Arrays have the
scale as their first axis, then the origin, and then the term or the column.
"""

from functools import lru_cache

import numpy as np

from monitord.compiled import (
    Floats1,
    Floats2,
    Floats3,
    Indices1,
    formula,
    kernel,
    subroutine,
    vectorised,
)
from monitord.forecast import expansion
from monitord.forecast.fluctuating.rows import block_high, block_mean, kind_toward, running_sums
from monitord.forecast.fluctuating.scales import RANKED, Scales, scaled
from monitord.forecast.fluctuating.window_spec import WindowSpec

PAST_BLOCKS = 8

# The terms of the linear form. All are measured from the course.
LATEST = 0
READINGS = 3
"""The first terms are the last so many readings, the latest first. Then come five exponential
means, with memories from a few rows to several horizons."""
LEVEL = 4
"""The mean from which the other terms are measured in turn."""
HIGHS, LOWS = 8, 12
NEAREST, LAST_BLOCK, RECENT_BLOCKS, ALL_BLOCKS = range(4)
"""Added to `HIGHS` or `LOWS`: the extreme of the nearest rows, or the mean extreme of blocks."""
QUICK_MOVES, MOVES, LAST_RANGE, RECENT_RANGE, UNSTEADINESS = range(16, 21)
TURBULENCE = slice(QUICK_MOVES, UNSTEADINESS + 1)
"""The mean size of a move at two memories, two ranges, and how much the extremes vary."""
PENDING = 21
"""What the drivers have yet to add."""
SEASONAL = 22
"""From here on, for each limit: the usual peak of the coming horizon, and of the past one."""


@lru_cache
def nonlinear_terms(form: str) -> expansion.Terms:
    """The powers or the products of the last three readings that a form adds."""
    every = expansion.terms(form, READINGS)
    return expansion.Terms(every.factors[every.degrees > 1])


@lru_cache(maxsize=256)
def memories(block: int) -> tuple[Indices1, Floats2]:
    """Ages in rows; and (stretch, memory): what the stretches between them count in each mean."""
    ages = np.append(range(READINGS + 1), np.geomspace(READINGS, PAST_BLOCKS * block, 12).round())
    ages = np.unique(ages).astype(np.intp)
    decays = -np.diff(np.exp(-ages[:, None] / np.geomspace(2.5, 8 * block, 5)), axis=0)
    return ages, decays / decays.sum(axis=0)


@kernel
def terms(
    block: int,
    near: int,
    ages: Indices1,
    shares: Floats2,
    scales: Scales,
    readings: Floats2,
    course: Floats2,
    loudest: Floats1,
    usual_peaks: Floats3,
    origins: Indices1,
) -> Floats3:
    """With `PENDING` left at 0.

    `block` and `near` are as in `WindowSpec`, and `ages` and `shares` are the `memories`.
    `readings` are as in `Rows`. The `course`, (scale, row), is what is known in advance.
    `loudest` is, for each scale, the largest move that counts toward turbulence.
    `usual_peaks` are (limit * scale, origin, 2).
    """
    lasts, count = scaled(scales, readings[:1]), len(course)
    found = np.zeros((count, len(origins), SEASONAL + 2 * (len(usual_peaks) // count)))
    levels, moves = np.empty(readings.shape[1]), np.empty(readings.shape[1])
    for scale in range(count):
        known = np.ascontiguousarray(course[scale])
        _find_moves(levels, moves, lasts[scale, 0], known, loudest[scale])
        _add_means(found[scale], running_sums(levels), running_sums(moves), origins, ages, shares)
    for first in range(HIGHS, LOWS + 1, LOWS - HIGHS):
        sign = 1.0 if first == HIGHS else -1.0
        own = readings[kind_toward(len(readings), sign)]
        extremes = scaled(scales, _block_extremes(own, sign, origins, block, near))
        for scale in range(count):
            usual = _block_extremes(course[scale], sign, origins, block, near)
            _add_extremes(found[scale], first, sign, extremes[scale, 0], usual[0])
    for signal in range(len(usual_peaks)):
        place = SEASONAL + 2 * (signal // count)
        for window in range(len(origins)):
            found[signal % count, window, place] = usual_peaks[signal, window, 0]
            found[signal % count, window, place + 1] = usual_peaks[signal, window, 1]
    return found


@vectorised
def _find_moves(
    levels: Floats1, moves: Floats1, lasts: Floats1, course: Floats1, loudest: float
) -> None:
    """Fill in the `levels`, which are measured from the course, and the sizes of their `moves`."""
    count = min(len(levels), len(moves), len(lasts), len(course))
    for row in range(count):
        levels[row], moves[row] = lasts[row] - course[row], 0.0
    later, sizes = levels[1:], moves[1:]
    for row in range(count - 1):
        sizes[row] = min(abs(later[row] - levels[row]), loudest)


@formula
def _add_means(
    found: Floats2,
    level_sums: Floats1,
    move_sums: Floats1,
    origins: Indices1,
    ages: Indices1,
    shares: Floats2,
) -> None:
    for window in range(len(origins)):
        term, origin = found[window], origins[window]
        for stretch in range(len(shares)):
            level = block_mean(level_sums, origin, ages[stretch], ages[stretch + 1])
            move = block_mean(move_sums, origin, ages[stretch], ages[stretch + 1])
            if stretch < READINGS:
                term[stretch] = level
            for memory in range(shares.shape[1]):
                term[READINGS + memory] += shares[stretch, memory] * level
            term[QUICK_MOVES] += shares[stretch, 1] * move
            term[MOVES] += shares[stretch, 2] * move


@subroutine
def _block_extremes(
    signal: Floats1, sign: float, origins: Indices1, block: int, near: int
) -> Floats2:
    """In one row, for each origin in turn: that of its nearest rows, and then each past block's."""
    found = np.empty((1, len(origins) * (PAST_BLOCKS + 1)))
    rows = np.ascontiguousarray(signal)
    for window in range(len(origins)):
        end, place = origins[window] + 1, window * (PAST_BLOCKS + 1)
        found[0, place] = sign * block_high(rows, sign, end - near, end)
        for age in range(PAST_BLOCKS):
            start, stop = end - (age + 1) * block, end - age * block
            found[0, place + 1 + age] = sign * block_high(rows, sign, start, stop)
    return found


@formula
def _add_extremes(
    found: Floats2, first: int, sign: float, extremes: Floats1, usual: Floats1
) -> None:
    """From the `_block_extremes` of the readings and of the course."""
    for window in range(len(found)):
        term, place, later = found[window], window * (PAST_BLOCKS + 1), 0.0
        term[first + NEAREST] = extremes[place] - usual[place]
        for age in range(PAST_BLOCKS):
            extreme = extremes[place + 1 + age] - usual[place + 1 + age]
            if age == 0:
                term[first + LAST_BLOCK] = extreme
                term[LAST_RANGE] += sign * extreme
            else:
                term[UNSTEADINESS] += abs(later - extreme) * 0.7 ** (age - 1) / 3
            if age < 3:
                term[first + RECENT_BLOCKS] += extreme / 3
                term[RECENT_RANGE] += sign * extreme / 3
            term[first + ALL_BLOCKS] += extreme / PAST_BLOCKS
            later = extreme


@formula
def _rows_up_to(cells: Floats1, origin: int, lead: float) -> int:
    """How many rows are no later than `lead` cells after the origin. Each takes a cell at least."""
    low, high = origin, min(origin + int(lead), len(cells) - 1)
    while cells[high] > cells[origin] + lead:
        middle = (low + high + 1) // 2
        if cells[middle] > cells[origin] + lead:
            high = middle - 1
        else:
            low = middle
    return high + 1


@kernel
def columns(
    spec: WindowSpec, cells: Floats1, origins: Indices1, readings: Floats3, lasting: Floats3
) -> Floats3:
    """What followed each origin, from (scale, kind of reading, row) arrays.

    `lasting` has the extremes that were kept up through the reserve, if there is one. On the
    ranked scale a column holds the extreme of the whole path so far, which is the steadier figure
    when spikes come at uncertain times.
    """
    leads, first_point = len(spec.leads), len(spec.signs) * len(spec.leads)
    found = np.empty((len(readings), len(origins), first_point + len(spec.points)))
    for scale in range(len(readings)):
        for side in range(len(spec.signs)):
            sign = spec.signs[side]
            peaks = np.ascontiguousarray(lasting[scale, kind_toward(lasting.shape[1], sign)])
            dips = np.ascontiguousarray(readings[scale, kind_toward(readings.shape[1], -sign)])
            for window in range(len(origins)):
                origin, least, so_far = origins[window], np.inf, -np.inf
                stop = origin + 1
                for lead in range(leads):
                    start, stop = stop, _rows_up_to(cells, origin, spec.leads[lead])
                    if lead < spec.held:
                        column = least = min(least, -block_high(dips, -sign, start, stop))
                    else:
                        column = block_high(peaks, sign, start, stop)
                        so_far = max(so_far, column)
                        column = so_far if scale == RANKED else column
                    found[scale, window, side * leads + lead] = column
        for window in range(len(origins)):
            for point in range(len(spec.points)):
                row = _rows_up_to(cells, origins[window], spec.points[point]) - 1
                found[scale, window, first_point + point] = readings[scale, 0, row]
    return found
