"""Tells a frozen sensor from a reading that is constant, coarse or at rest by nature."""

import numpy as np

from monitord.forecast.contract import Floats
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.rows import median

_CHANGES = 64  # the latest ones show how the reading behaves
_FEWEST_LEVELS = 5


def is_frozen(earlier: Floats, value: float, equal: int, thawed_from: float) -> bool:
    """Whether `equal` rows of one value, after the `earlier` rows, are too many to be natural.

    `thawed_from` is the value of the last frozen spell that came to an end, if any.
    """
    values = np.append(earlier, value)
    changes = np.flatnonzero(np.diff(values))
    if len(changes) < _CHANGES // 4:
        return False
    levels = values[np.append(changes[-_CHANGES:], -1)]
    moves = np.diff(levels)
    sizes = np.abs(moves)
    goes_one_way = (moves > 0).all() or (moves < 0).all()
    is_counter = goes_one_way and not _is_sawtooth(values, median(moves))
    if len(np.unique(levels)) < _FEWEST_LEVELS or is_counter:
        return False  # a flickering last digit, or a counter, may stop at any time
    at_bound = value <= earlier.min() or value >= earlier.max()
    # Every reading of a trend is a new extreme. A real bound is a round number, or was met before.
    is_known = value == float(f"{value:.2g}") or np.count_nonzero(earlier == value) > 2
    if at_bound and ((is_known and sizes[-1] <= 4 * median(sizes)) or value == thawed_from):
        return False  # such as sunshine at night, or a valve that is fully open
    coarse = median(sizes) < 1.5 * sizes.min()
    longest = int(np.diff(changes, prepend=-1).max())
    return equal >= priors.FROZEN_RATIO * longest * (4 if coarse else 1)


def _is_sawtooth(values: Floats, step: float) -> bool:
    """Whether it has been reset again and again, and is a measure rather than a count."""
    resets = np.count_nonzero(np.diff(values) * np.sign(step) < -priors.RESET_STEPS * abs(step))
    return bool(resets >= 2 and (values % 1).any())
