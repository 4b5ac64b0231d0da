"""Weighs "as before" against a jump, a settling step, a new drift and a steepening.

The recent past is summed up in the differences d between the means of neighbouring blocks, which
lengthen with age. As before, d has a covariance C, fitted as a sum of white noise, autoregressions
and a random walk. A change of one shape, onset and size a adds a * g to d. Generalised least
squares gives a = g' C^-1 d / g' C^-1 g, as in Willsky and Jones, "A generalized likelihood ratio
approach to the detection and estimation of jumps in linear systems", 1976.

Real noise has heavy tails, so the evidence for a change grows only as a power: of a, against what
this series has shown of it, and of the reading's height, against its record. Given a change,
shapes and onsets are weighted by how little of d they leave unexplained.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from monitord.compiled import (
    Floats1,
    Floats2,
    Indices1,
    Singles2,
    formula,
    kernel,
    subroutine,
    vectorised,
)
from monitord.forecast.contract import Floats
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.rows import (
    add_products,
    block_mean,
    dot,
    evenly,
    median,
    part_peaks,
    peak_variation,
    running_sums,
)

BLIP, JUMP, SETTLED, SETTLING, DRIFT, STEEPENING = range(6)
_VARIANCE, _PER_SQUARE, _PER_RISE, _PER_FALL = range(4)
_EDGES = np.unique([0, 1, *2 ** np.arange(1, 13), *3 * 2 ** np.arange(12)])
_FINE = np.unique(np.rint(2 ** np.arange(1.5, 12, 0.25))).astype(np.intp)
_MEMORIES = 2.0 * 3 ** np.arange(5)


class Hypotheses(NamedTuple):
    """Each shape at a range of ages, in rows. A change of size 1 has just reached 1."""

    edges: Indices1
    """The ages between which blocks lie."""
    ages: Indices1
    shapes: Indices1
    prior: Floats1
    signatures: Floats2
    """(difference, hypothesis): g"""

    @property
    def is_lasting(self) -> NDArray[np.bool_]:
        """Which go on growing."""
        return self.shapes >= DRIFT

    def at(self, rows: Floats) -> Floats:
        """(hypothesis, row): each one's course, with rows counted from the latest."""
        return _courses(self.shapes, self.ages, rows)

    def rates(self, row: float) -> Floats:
        """How much each one grows in a row, if it is of a shape that goes on growing."""
        u = np.minimum(row / self.ages + 1, priors.STEEPENS_FOR)
        steepness = np.where(self.shapes == STEEPENING, 2 * u, self.is_lasting)
        return steepness / self.ages


@formula
def course(shape: int, age: int, row: float) -> float:
    """Of a change of size 1 that began `age` rows before row 0."""
    u = max(row / age + 1, 0.0)
    if shape == BLIP:
        return 1.0 if abs(u * age - 1) < 1e-5 else 0.0
    if shape == JUMP:
        return 1.0 if u > 0 else 0.0
    if shape == SETTLED:
        return 1 - math.exp(-5 * u)
    if shape == SETTLING:
        return (1 - math.exp(-2 * u)) / 0.865
    return u if shape == DRIFT else u * u - max(u - priors.STEEPENS_FOR, 0.0) ** 2


@kernel
def _courses(shapes: Indices1, ages: Indices1, rows: Floats1) -> Floats2:
    found = np.empty((len(ages), len(rows)))
    for each in range(len(ages)):
        for place in range(len(rows)):
            found[each, place] = course(shapes[each], ages[each], rows[place])
    return found


@kernel
def _differences(signal: Floats1, origins: Indices1, edges: Indices1) -> Floats2:
    """(origin, difference): d"""
    sums = running_sums(np.ascontiguousarray(signal))
    found = np.empty((len(origins), len(edges) - 2))
    for window in range(len(origins)):
        newer = block_mean(sums, origins[window], edges[0], edges[1])
        for block in range(len(edges) - 2):
            older = block_mean(sums, origins[window], edges[block + 1], edges[block + 2])
            found[window, block], newer = newer - older, older
    return found


@lru_cache(maxsize=32)
def hypotheses_of(onsets: int) -> Hypotheses:
    oldest = _EDGES.item(onsets + 1)
    edges = np.append(_EDGES[: onsets + 2], 3 * oldest // 2)
    coarse, fine = edges[3:-1], _FINE[oldest >= _FINE]
    # A sharp jump fits only its own age, until a refit has taken it out of the record.
    sharp = np.union1d(coarse, range(1, min(oldest, 20)))
    # The oldest drift runs through all the blocks, and so stands for any that is older still.
    by_shape = [edges[1:7], sharp, coarse, coarse[2:], np.append(fine, edges[-1]), coarse]
    ages = np.concatenate(by_shape)
    shapes = np.arange(len(by_shape)).repeat([len(each) for each in by_shape])
    # Onsets are equally likely at any row, and an old one stands for more rows.
    stands_for = np.concatenate([np.diff(each, prepend=each[:1] - 1) for each in by_shape])
    prior = np.take(priors.SHAPE_PRIORS, shapes) * stands_for
    courses = _courses(shapes, ages, np.arange(1.0 - edges[-1], 1))
    signatures = np.vstack([_differences(each, edges[-1:] - 1, edges) for each in courses])
    return Hypotheses(edges, ages, shapes, prior / prior.sum(), signatures.T.copy())


@lru_cache(maxsize=32)
def _noise_components(onsets: int) -> Floats:
    """The covariance of d under each kind of noise, by way of the variance of a sum of n rows."""
    edges = hypotheses_of(onsets).edges
    rows, found = np.arange(edges[-1]), []
    of_sums = np.diff(np.diff(np.eye(len(edges)), axis=0) / np.diff(edges)[:, None], axis=0)
    for autocovariance in (rows == 0, *np.exp(-rows / _MEMORIES[:, None]), -rows / 100):
        variances = np.append(0.0, (2 * autocovariance.cumsum() - autocovariance[0]).cumsum())
        found.append(of_sums @ (-variances[np.abs(edges[:, None] - edges)] / 2) @ of_sums.T)
    return np.array(found)


def onsets_for(rows: int, horizon: float) -> int:
    """How many onsets there are. The oldest outlasts the wait for a refit, if the record allows."""
    oldest = min(max(priors.OLDEST_ONSET * horizon, priors.REFIT_ROWS[1]), rows / 4, 768)
    return int(_EDGES.searchsorted(oldest)) - 1


class Change(NamedTuple):
    probability: float
    weights: Floats1
    """Of each hypothesis, given that there is a change."""
    sizes: Floats1
    """How far each says that the series has moved by now."""


class ChangeDetector(NamedTuple):
    onsets: int
    precision: Floats2
    """C^-1"""
    yardsticks: Singles2
    """(4, hypothesis): the variance of a size; and the reciprocals of twice its usual square in
    the record, and of the rise and the fall that count as large."""
    heights: Floats2
    """(3, side), negated for the lower: the median reading; how far the record went beyond it; and
    the factor on the odds of a change that has not passed the record."""
    usual: Floats1
    """The median residual, and how far the record went above and below it."""

    @classmethod
    def fit(cls, residuals: Floats, readings: Floats, onsets: int, horizon: float) -> Self:
        """`residuals` are what the `readings` leave unexplained. The `horizon` is in rows."""
        hypotheses, first = hypotheses_of(onsets), min(len(residuals) // 8, 32)
        origins = first + evenly(2 * priors.WINDOWS, len(residuals) - first)
        contrasts = _differences(residuals, origins, hypotheses.edges)
        components = _noise_components(onsets)
        variances = (contrasts**2).mean(axis=0)
        variances += 1e-6 * variances.max() + 1e-10
        diagonals = np.einsum("cii->ic", components) / variances[:, None]
        norms = diagonals.max(axis=0)
        shares = nnls(diagonals / norms, np.ones(len(variances)), maxiter=1000)[0] / norms
        precision = np.linalg.inv(np.tensordot(shares, components, 1))
        filters = hypotheses.signatures.T @ precision
        variance = 1 / (filters * hypotheses.signatures.T).sum(axis=1)
        sizes = np.matmul(filters * variance[:, None], contrasts.T, dtype=np.float32)
        # The record holds few stretches as long as an old onset, and may have been calm by luck.
        luck = hypotheses.ages / len(residuals)
        deviation = 1.25 * np.abs(sizes).mean(axis=1)  # a few earlier faults hardly raise it
        usual = np.sqrt(deviation**2 + (luck + 1e-6) * variance)
        reached = np.array([part_peaks(sign * sizes, priors.HABIT_PARTS) for sign in (1, -1)])
        extremes = np.maximum(reached.max(axis=2), usual)
        large = extremes**priors.EXTREME_WEIGHT * (3 * usual) ** (1 - priors.EXTREME_WEIGHT)
        # What has come again and again is a habit, however brief it is each time.
        often = np.sort(reached, axis=2)[:, :, reached.shape[2] // 2]
        large = np.maximum(large, priors.HABIT * often)
        # A young series breaks its records often, and for no reason.
        large *= max(priors.MATURE * horizon / len(residuals), 1.0) ** 0.75
        centre, *reach = _centre_and_reach(readings)
        # A plateau or a switching point that the series keeps returning to is no sign of a fault.
        variation = np.array([peak_variation(readings), peak_variation(-readings)]) / reach
        within = np.clip(variation / priors.PLATEAU, priors.PLATEAU_ODDS, 1)
        heights = np.array([[centre, -centre], reach, within])
        yardsticks = np.array([variance, 0.5 / usual**2, 1 / large[0], -1 / large[1]], np.float32)
        return cls(onsets, precision, yardsticks, heights, _centre_and_reach(residuals))

    @property
    def hypotheses(self) -> Hypotheses:
        return hypotheses_of(self.onsets)

    def weigh(self, levels: Floats, cycles: Floats, reading: float, normal_odds: float) -> Change:
        """At the last of the `levels`, of which the `cycles` are a part."""
        return Change(*_weigh(self, self.hypotheses, levels, cycles, reading, normal_odds))


def _centre_and_reach(values: Floats) -> Floats:
    centre = median(values)
    reach = np.array([values.max() - centre, centre - values.min()])
    return np.append(centre, np.maximum(reach, values.std() + 1e-5))


@subroutine
def _without_past_excursions(levels: Floats1, cycles: Floats1, usual: Floats1) -> Floats1:
    """The residuals. One beyond the record's tells nothing once the series has been back to normal,
    and would hide a new change, so it is cut to the record."""
    centre, above, below = usual[0], usual[1], usual[2]
    residuals, mean, count = np.empty(len(levels)), 0.0, len(levels)
    for rows in range(1, count + 1):
        residuals[count - rows] = residual = levels[count - rows] - cycles[count - rows] - centre
        mean += (residual - mean) / min(rows, priors.NORMAL_ROWS)
        if rows >= priors.NORMAL_ROWS and -below * priors.NORMAL <= mean <= above * priors.NORMAL:
            _cut(residuals[: count - rows + 1], levels, cycles, centre, -below, above)
            break
    return residuals


@vectorised
def _cut(
    residuals: Floats1, levels: Floats1, cycles: Floats1, centre: float, low: float, high: float
) -> None:
    for row in range(min(len(residuals), len(levels), len(cycles))):
        residuals[row] = min(max(levels[row] - cycles[row] - centre, low), high)


@formula
def _height(heights: Floats1, reading: float) -> float:
    """The square root of the factor that the reading's height puts on the odds, on one side."""
    height = max((reading - heights[0]) / heights[1], priors.LEAST_HEIGHT)
    factor = heights[2] if height <= 1 + priors.PLATEAU else 1.0
    return math.sqrt(factor * height**priors.HEIGHT_POWER)


@subroutine
def _sizes(
    detector: ChangeDetector, hypotheses: Hypotheses, differences: Floats1
) -> tuple[Floats1, float]:
    """Each hypothesis's a, and d' C^-1 d."""
    whitened, sizes = np.zeros(len(differences)), np.zeros(len(hypotheses.ages))
    add_products(whitened, differences, detector.precision)
    add_products(sizes, whitened, hypotheses.signatures)
    for each in range(len(sizes)):
        sizes[each] *= detector.yardsticks[_VARIANCE, each]
    return sizes, dot(whitened, differences)


@kernel
def _weigh(
    detector: ChangeDetector,
    hypotheses: Hypotheses,
    levels: Floats1,
    cycles: Floats1,
    reading: float,
    normal_odds: float,
) -> tuple[float, Floats1, Floats1]:
    latest = np.empty(1, np.intp)
    latest[0] = len(levels) - 1
    levels, cycles = np.ascontiguousarray(levels), np.ascontiguousarray(cycles)
    seasonal = _differences(cycles, latest, hypotheses.edges)[0]
    residuals = _without_past_excursions(levels, cycles, detector.usual)
    differences = _differences(residuals, latest, hypotheses.edges)[0]
    sizes, distance = _sizes(detector, hypotheses, differences)
    swings, _ = _sizes(detector, hypotheses, seasonal)
    up, down = _height(detector.heights[:, 0], reading), _height(detector.heights[:, 1], -reading)
    odds, ratio, yardsticks = 0.0, 0.0, detector.yardsticks
    for each in range(len(sizes)):
        per_rise, per_fall = yardsticks[_PER_RISE, each], yardsticks[_PER_FALL, each]
        large = max(per_rise * up * sizes[each], per_fall * down * sizes[each])
        # A small part of what the cycle itself is doing is only a stronger turn of it.
        swing = swings[each] * per_rise * priors.SWING_DOUBT
        odds += priors.CHANGE_ODDS * hypotheses.prior[each] * large**2 / (1 + swing**2)
    for each in range(len(sizes) if odds >= priors.NEGLIGIBLE else 0):
        evidence = min(sizes[each] ** 2 * yardsticks[_PER_SQUARE, each], 100.0)
        ratio += hypotheses.prior[each] * math.exp(evidence)
    odds = min(odds, normal_odds * ratio)
    if not odds >= priors.NEGLIGIBLE:
        return 0.0, hypotheses.prior, sizes

    weights, total = np.empty(len(sizes)), 0.0
    for each in range(len(sizes)):
        explained = sizes[each] * sizes[each] / detector.yardsticks[_VARIANCE, each]
        misfit = max(distance - explained, 0.0) + 4
        if hypotheses.shapes[each] == JUMP:  # what fits no shape is best taken for a new level
            misfit = min(misfit, misfit * priors.JUMP_LENIENCY + 2 * len(detector.precision))
        weights[each] = hypotheses.prior[each] / misfit**priors.SHAPE_POWER
        total += weights[each]
    for each in range(len(sizes)):
        weights[each] /= total
    return odds / (1 + odds), weights, sizes
