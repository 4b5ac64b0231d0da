"""A sum of exponential stages, at any rates: equal, nearly equal or far apart."""

import math
from collections.abc import Sequence

import numpy as np

from monitord.forecast.contract import Floats

_TERMS = 24


def stages_passed(means: Sequence[float], times: Floats) -> Floats:
    """For each time (rows), the chance that each stage (columns) is over by then.

    The closed form cancels badly. This takes the exponential of the chain's generator, shifted
    so that every term is positive, and so keeps the relative accuracy of the smallest risks.
    """
    rates = np.append(1 / np.asarray(means, dtype=float), 0.0)
    size, fastest = len(rates), float(rates.max())
    halvings = math.ceil(math.log2(max(1.0, fastest * float(times.max()))))
    steps = times / 2.0**halvings

    shifted = np.diag(1 - rates / fastest) + np.diag(rates[:-1] / fastest, k=1)
    terms = [np.eye(size)]
    for k in range(1, _TERMS):
        terms.append(terms[-1] @ shifted / k)
    weights = np.vander(fastest * steps, _TERMS, increasing=True)
    weights *= np.exp(-fastest * steps)[:, None]
    moves = (weights @ np.reshape(terms, (_TERMS, -1))).reshape(-1, size, size)

    diagonal = np.arange(size)
    for doubled in range(halvings):
        # Squaring would double the diagonal's rounding error each time, but it is known exactly.
        moves[:, diagonal, diagonal] = np.exp(-np.outer(steps * 2.0**doubled, rates))
        moves = moves @ moves
    passed: Floats = np.cumsum(moves[:, 0, :0:-1], axis=1)[:, ::-1]
    return np.minimum(passed, 1.0)


def time_within(means: Sequence[float], times: Floats) -> Floats:
    """The mean of the lesser of the sum and each time."""
    return np.asarray(stages_passed(means, times) @ np.asarray(means))
