"""What paths are made of, as long as the series goes on as before.

That is a conditional expectation, which is linear in the terms, and a pool of residual paths,
whose size follows the present turbulence.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from monitord.compiled import (
    Floats1,
    Floats2,
    Floats3,
    Singles3,
    kernel,
    subroutine,
)
from monitord.forecast.contract import Floats
from monitord.forecast.expansion import FORMS
from monitord.forecast.fluctuating import features, priors
from monitord.forecast.fluctuating.autoregression import Autoregression
from monitord.forecast.fluctuating.regression import Regression, Windows, best_form, terms_of
from monitord.forecast.fluctuating.residual_pool import ResidualPool, room_for
from monitord.forecast.fluctuating.rows import Singles, add_products, dot, evenly
from monitord.forecast.fluctuating.scales import PLAIN
from monitord.forecast.fluctuating.window_spec import WindowSpec


class Turbulence(NamedTuple):
    """Residuals are proportional to a product of powers of the measures of turbulence."""

    usual: Floats2
    exponents: Floats2
    """Both are (scale, measure)."""
    largest: Floats1
    """For each scale, the size that the record supports."""
    loudest: float
    """The largest mean move in the record, on the plain scale."""

    @classmethod
    def fit(cls, windows: Windows, residuals: Floats | None) -> Self:
        """By ridge regression of the `residuals`' log size. With none, the size is steady."""
        usual = _usual(windows)
        logs = _log_turbulence(windows.terms, usual)
        exponents = np.zeros((len(logs), logs.shape[2], 1))
        if residuals is not None:
            sizes = np.abs(residuals - np.median(residuals, axis=1, keepdims=True))
            sizes = sizes.mean(axis=2, keepdims=True)
            sizes = np.log(sizes + 0.3 * sizes.mean(axis=1, keepdims=True) + 1e-12)
            centred = logs - logs.mean(axis=1, keepdims=True)
            across, ridge = centred.transpose(0, 2, 1) / centred.shape[1], priors.SIZE_SHRINKAGE
            moments = across @ centred + ridge * np.eye(centred.shape[2])
            exponents = np.linalg.solve(moments, across @ sizes + ridge * priors.SIZE_EXPONENT)
            exponents = np.maximum(exponents, 0)
            exponents /= np.maximum(exponents.sum(axis=1, keepdims=True), 1)
        largest = np.exp(np.quantile((logs @ exponents)[..., 0], priors.SIZE_QUANTILE, axis=1))
        loudest = windows.terms[PLAIN, :, features.MOVES].max() * (1 + 3 / windows.independent)
        return cls(usual, exponents[..., 0].copy(), largest, float(loudest) + 1e-9)


@kernel
def _log_turbulence(terms: Floats3, usual: Floats2) -> Floats3:
    """(scale, origin, measure), against the `usual`."""
    found = np.empty((len(terms), terms.shape[1], usual.shape[1]))
    for scale in range(len(terms)):
        for origin in range(terms.shape[1]):
            for measure in range(usual.shape[1]):
                own = abs(terms[scale, origin, features.QUICK_MOVES + measure])
                found[scale, origin, measure] = math.log(own / usual[scale, measure] + priors.CALM)
    return found


@kernel
def residual_sizes(turbulence: Turbulence, terms: Floats3) -> Floats2:
    """(scale, origin). Beyond the record's, they grow only if the noise is louder than ever."""
    logs, sizes = _log_turbulence(terms, turbulence.usual), np.empty(terms.shape[:2])
    for origin in range(terms.shape[1]):
        moves, usual = terms[PLAIN, origin, features.MOVES], turbulence.usual[PLAIN, 1]
        growth = min(max(moves / turbulence.loudest, 1.0) ** 3, max(moves / usual, 1.0), 5.0)
        for scale in range(len(terms)):
            size = math.exp(dot(logs[scale, origin], turbulence.exponents[scale]))
            sizes[scale, origin] = min(size, turbulence.largest[scale]) * growth
    return sizes


class PathModel(NamedTuple):
    form: int
    """An index into `FORMS`."""
    slopes: Singles3
    """(scale, term, column), with the intercept as the last term."""
    bounds: Floats2
    turbulence: Turbulence
    pool: ResidualPool
    ranked_share: float

    @classmethod
    def of_windows(cls, windows: Windows, method: str, ranked_share: float) -> Self:
        """Whole windows are the realisations, which assumes nothing of how steps depend."""
        spec, regressions = windows.spec, regressions_of(windows)
        form = best_form(regressions, FORMS) if method == "auto" else method
        slopes, expected = solve(windows, regressions, form)
        residuals = (windows.columns - expected)[:, :, : spec.path_columns]
        turbulence = Turbulence.fit(windows, residuals[:, :, spec.main :: len(spec.leads)])
        kept = evenly(room_for(2 * spec.path_columns), len(windows.ages))
        residuals = widened(
            residuals / residual_sizes(turbulence, windows.terms)[..., None], windows
        )[:, kept]
        traits = traits_of(spec, expected, windows.terms)[:, kept]
        pool = ResidualPool.of(
            residuals, windows.independent, traits, windows.phases[kept], windows.ages[kept]
        )
        return cls(FORMS.index(form), slopes, windows.bounds, turbulence, pool, ranked_share)

    @classmethod
    def of_coefficients(cls, windows: Windows, process: Autoregression, drift: float) -> Self:
        """Paths are simulated from single coefficients, on the plain scale alone."""
        count = room_for(windows.spec.path_columns)
        found, residuals = process.simulate(windows.spec, drift, count)
        slopes = np.zeros(
            (len(windows.terms), windows.terms.shape[2] + 1, found.shape[1]), np.float32
        )
        slopes[PLAIN, : features.READINGS], slopes[PLAIN, -1] = found[:-1], found[-1]
        ages, independent = np.zeros(count, np.intp), len(process.coefficients)
        pool = ResidualPool.of(
            residuals[None], independent, np.empty((0, count)), np.zeros(count), ages
        )
        return cls(0, slopes, windows.bounds, Turbulence.fit(windows, None), pool, 0.0)

    @property
    def is_independent(self) -> bool:
        return not len(self.pool.traits)


@subroutine
def expectation(paths: PathModel, terms: Floats3) -> Floats3:
    """(scale, origin, column), from all the terms of the form."""
    slopes = paths.slopes
    found = np.empty((len(terms), terms.shape[1], slopes.shape[2]))
    for scale in range(len(terms)):
        for origin in range(terms.shape[1]):
            for column in range(slopes.shape[2]):
                found[scale, origin, column] = slopes[scale, -1, column]
            add_products(found[scale, origin], terms[scale, origin], slopes[scale])
    return found


def regressions_of(windows: Windows) -> list[Regression]:
    sizes = np.exp(_log_turbulence(windows.terms, _usual(windows))).mean(axis=2)
    return [Regression(windows, scale, own) for scale, own in enumerate(sizes)]


def solve(windows: Windows, regressions: list[Regression], form: str) -> tuple[Singles, Floats]:
    """A form's slopes with their intercept, and each window's expectation."""
    slopes = np.stack([regression.solve(form) for regression in regressions])
    expected = terms_of(form, windows.terms, windows.bounds) @ slopes
    intercept = (windows.columns - expected).mean(axis=1, keepdims=True)
    return np.concatenate([slopes, intercept], axis=1, dtype=np.float32), expected + intercept


def widened(residuals: Floats, windows: Windows) -> Floats:
    """Errors will be larger than residuals were, the more so the fewer windows there are."""
    centres = residuals.mean(axis=-2, keepdims=True)
    factor = math.sqrt(1 + priors.YOUTH / windows.independent)
    return np.asarray(centres + (residuals - centres) * factor)


@kernel
def traits_of(spec: WindowSpec, expected: Floats3, terms: Floats3) -> Floats2:
    """(trait, origin): for each limit, the expected peak on the last scale, and the rise to it."""
    traits = np.empty((2 * len(spec.signs), terms.shape[1]))
    for side in range(len(spec.signs)):
        for origin in range(terms.shape[1]):
            peak = expected[-1, origin, side * len(spec.leads) + spec.main]
            latest = spec.signs[side] * terms[-1, origin, features.LATEST]
            traits[2 * side, origin], traits[2 * side + 1, origin] = peak, peak - latest
    return traits


def _usual(windows: Windows) -> Floats:
    return np.asarray(np.abs(windows.terms[:, :, features.TURBULENCE]).mean(axis=1) + 1e-9)
