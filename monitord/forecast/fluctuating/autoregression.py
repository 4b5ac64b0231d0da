"""The settled form of the expansion, in which each coefficient is drawn on its own.

On an endless stream the coordinate functions are one shape, shifted a step at a time, and the
coefficients are the errors of the one-step expectation. Drawing them apart is sound only if they
are independent. Where they pass for that, every row is a sample, and not only every horizon, so
the probability is much more precise than whole windows can make it.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitord.compiled import (
    Counts2,
    Floats1,
    Floats2,
    kernel,
)
from monitord.forecast.contract import Floats
from monitord.forecast.expansion import Expansion, terms
from monitord.forecast.fluctuating import parzen, priors
from monitord.forecast.fluctuating.rows import inner_range, kind_toward
from monitord.forecast.fluctuating.window_spec import WindowSpec

_ORDER = 3
_EXACT = 1e-7


@dataclass(frozen=True, slots=True)
class Autoregression:
    slopes: Floats
    """Of the next reading on the last three, the latest first; and then the intercept."""
    coefficients: Floats
    """For each row: the coefficient, and how far the row went above and below its last reading."""

    @classmethod
    def fit(cls, signal: Floats) -> Self | None:
        """From a (kind of reading, row) array. None unless the coefficients pass for independent.

        The order, and whether there is a level to return to, go by the Bayesian information
        criterion.
        """
        before = sliding_window_view(signal[0, :-1], _ORDER)[:, ::-1]
        moves, count = signal[0, _ORDER:] - before[:, 0], len(before)
        # The next move is expanded in the latest reading, and in the others measured from it.
        contrasts = np.eye(_ORDER)
        contrasts[0, 1:] = -1.0
        table, fits = np.column_stack([before @ contrasts, moves]), []
        for used in ([], [1], [1, 2], [0], [0, 1], [0, 1, 2]):
            expansion = Expansion.fit(table[:, [*used, -1]]) if used else None
            slopes, left = np.append(np.eye(_ORDER)[0], 0.0), moves @ moves / count
            if expansion is not None:
                influence = expansion.influence(len(used))[:, 0]
                slopes[:-1] += contrasts[:, used] @ influence
                slopes[-1] = (0 in used) * (moves.mean() - expansion.mean[:-1] @ influence)
                left = expansion.variances[-1]
            penalty = math.log(count) * len(used) + priors.REVERSION_PENALTY * (0 in used)
            fits.append((count * math.log(left + _EXACT**2) + penalty, slopes.tolist()))
        slopes = np.array(min(fits)[1])
        errors = signal[0, _ORDER:] - before @ slopes[:-1] - slopes[-1]
        beyond = signal[[kind_toward(len(signal), sign) for sign in (1, -1)], _ORDER:]
        beyond -= signal[0, _ORDER:]
        stable = np.abs(np.roots([1, *-slopes[:-1]])).max() <= 1 + 1e-6
        if not (stable and _are_independent(errors, beyond, before)):
            return None
        return cls(slopes, np.column_stack([errors - errors.mean(), *beyond]))

    def simulate(self, spec: WindowSpec, drift: float, count: int) -> tuple[Floats, Floats]:
        """Each column's `slopes`, (term, column); and residual paths, (path, column).

        `drift` is that of the trend, for each cell, whose height at each block's peak is left out.
        """
        random = np.random.default_rng(0)
        stops = np.maximum(spec.leads / spec.pace + 0.05, 1).astype(np.intp)
        starts = np.minimum(np.append(0, stops[:-1]), stops - 1)
        transition = np.vstack([self.slopes, np.eye(_ORDER + 1)[[0, 1, _ORDER]]])
        expected, power = np.eye(1, _ORDER + 1), transition
        while len(expected) <= stops[-1]:
            expected, power = np.vstack([expected, expected @ power]), power @ power
        blocks = np.add.reduceat(expected[1 : stops[-1] + 1], starts) / (stops - starts)[:, None]
        points = expected[
            np.clip(spec.points / spec.pace + 0.05, spec.points > 0, stops[-1]).astype(np.intp)
        ]
        slopes = np.vstack([*(sign * blocks for sign in spec.signs), points]).T

        pool = parzen.sample(self.coefficients, 4 * priors.CAPACITY, random).copy(order="F")
        pool -= pool.mean(axis=0)
        pool *= self.coefficients.std(axis=0) / (pool.std(axis=0) + 1e-30)
        pool += self.coefficients.mean(axis=0)
        picks = random.integers(len(pool), size=(count, stops[-1]), dtype=np.uint16)
        # Each path gets its own error of the fitted mean and spread, which matters while young.
        bias, stretch = random.standard_normal((2, count)) / math.sqrt(len(self.coefficients))
        bias *= pool[:, 0].std() * math.sqrt(np.count_nonzero(self.slopes))
        trend = drift * spec.pace * np.arange(stops[-1])
        readings = _followed(pool[:, 0], picks, np.exp(stretch), bias, self.slopes, trend)
        peaks = []
        for sign in spec.signs:
            beyond = pool[:, 1 if sign > 0 else 2]
            extremes = sign * (readings + beyond.take(picks) if beyond.any() else readings)
            crest = np.maximum.reduceat(sign * trend, starts)
            peaks.append(np.maximum.reduceat(extremes, starts, axis=1) - crest)
        return slopes, np.hstack(peaks)


@kernel
def _followed(
    pool: Floats1, picks: Counts2, stretch: Floats1, bias: Floats1, slopes: Floats1, trend: Floats1
) -> Floats2:
    """(path, step): the readings that the picked coefficients lead to, from a past of zeros."""
    found = np.empty(picks.shape)
    for path in range(len(found)):
        latest = second = third = 0.0
        for step in range(picks.shape[1]):
            own = pool[picks[path, step]] * stretch[path] + bias[path]
            own += slopes[1] * second + slopes[2] * third
            latest, second, third = own + slopes[0] * latest, latest, second
            found[path, step] = latest + trend[step]
    return found


def _are_independent(errors: Floats, beyond: Floats, before: Floats) -> bool:
    """Whether coefficients show no runs, no rhythm and no tie to the readings before them."""
    low, middle, high = np.quantile(errors, [0.05, 0.5, 0.95])
    sizes = np.abs(errors - middle)
    if sizes.max() > priors.FARTHEST_COEFFICIENT * np.median(sizes) + _EXACT:
        return False
    if sizes.max() > _EXACT and np.ptp(np.argsort(sizes)[-priors.CLUSTERED :]) < len(sizes) / 4:
        return False
    held = np.clip(errors, low, high)
    own = _standardised(
        np.vstack([held, np.abs(held - middle), sizes > np.quantile(sizes, 0.95) + _EXACT])
    )
    aspects, count = np.vstack([own, _standardised(beyond)]), len(errors)
    if not len(aspects):
        return True
    for size in (2, 8, 32, 128):
        if (blocks := count // size) >= 4:
            sums = aspects[:, -blocks * size :].reshape(len(aspects), blocks, size).sum(axis=2)
            if _is_surprising((sums**2).sum(axis=1) / size, blocks):
                return False
    if (np.abs(np.fft.rfft(aspects)) ** 2).max() / count > math.log(count) + 7:
        return False
    powers = terms("product-3", _ORDER).of(np.clip(before, *inner_range(before[:, 0], count // 50)))
    known = powers.shape[1]
    expansion = Expansion.fit(np.hstack([powers, own.T]), observed=known)
    freedom = int(np.count_nonzero(expansion.variances)) or 1
    return not _is_surprising(expansion.explained(known)[known:] * count, freedom)


def _standardised(aspects: Floats) -> Floats:
    """Without the constant ones."""
    aspects = aspects[aspects.std(axis=1) > _EXACT]
    return np.asarray((aspects - aspects.mean(axis=1)[:, None]) / aspects.std(axis=1)[:, None])


def _is_surprising(squares: Floats, freedom: float) -> bool:
    """Whether any is too large for a chi-squared law, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * freedom)
    score = (np.cbrt(squares.max(initial=0.0) / freedom) - 1 + variance) / math.sqrt(variance)
    return bool(score > priors.DEPENDENCE_CLARITY)
