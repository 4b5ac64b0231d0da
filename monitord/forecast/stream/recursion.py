"""Paths from the settled form of the expansion, with each coefficient drawn on its own.

On an endless stream the coordinate functions are one shape, shifted a step at a time, and the
coefficients are the errors of the one-step expectation. Drawing them apart is sound only if they
are independent. Where they pass for that, every row is a sample, and not only every horizon, so
the probability is much more precise than whole windows can make it.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from monitord.forecast import parzen
from monitord.forecast.contract import Floats
from monitord.forecast.expansion import Expansion, moments
from monitord.forecast.expansion import terms as expansion_terms
from monitord.forecast.stream import running
from monitord.forecast.stream.bank import Bank, room_for
from monitord.forecast.stream.blend import Blend
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.rows import Rows, evenly, inner_range
from monitord.forecast.stream.scales import PLAIN, Scales
from monitord.forecast.stream.source import Source, allowed_moves

# The state: the last readings and the running means, then the time and a constant.
_TIME = running.MEANS.stop
_ONE = _TIME + 1
_SIZE = _ONE + 1

_REVERSION = 5.0
_TREND = 14.0
"""The least gains in deviance for a level to return to, and for a line, over a random walk."""
_SURPRISE = 3.6  # a normal score, high because there are some twenty checks
_FARTHEST = 50.0  # median deviations; rarer coefficients than that are events, with causes
_PATHS = 1000
_EXACT = 1e-7


@dataclass(frozen=True, slots=True)
class Recursion:
    layout: Layout
    states: Floats
    slopes: Floats
    """The expectation of the next reading, given the state."""
    coefficients: Floats
    """For each row: the coefficient, and how far the row went above and below its last reading."""
    fitted: int
    """How many slopes were fitted."""

    @classmethod
    def fit(cls, rows: Rows, terms: Floats, scales: Scales, layout: Layout) -> Self:
        """From the running `terms` on the plain scale."""
        states = np.column_stack([terms[:, :_TIME], rows.cells, np.ones(len(rows))])[2:]
        # The next move is expanded in the latest reading, the others measured from it, and time.
        contrasts = np.eye(_SIZE, _ONE)
        contrasts[running.LATEST, 1:_TIME] = -1.0
        latest = states[:, running.LATEST]
        mean, covariance = moments(np.column_stack([states[:-1] @ contrasts, np.diff(latest)]))
        chosen = _chosen_terms(covariance, len(states) - 1)
        used = [*chosen, _ONE]
        slopes = np.eye(_SIZE)[running.LATEST]
        slopes[_ONE] = mean[_ONE]
        if chosen:
            expansion = Expansion.from_moments(mean[used], covariance[np.ix_(used, used)])
            influence = expansion.influence(len(chosen))[:, 0]
            slopes += contrasts[:, chosen] @ influence
            slopes[_ONE] -= mean[chosen] @ influence
        coefficients = latest[1:] - states[:-1] @ slopes
        if running.LATEST not in chosen:
            # Every walk has gone somewhere. Only a drift that stands out of that is carried on.
            doubt = 2 * coefficients.var() / len(coefficients)
            slopes[_ONE] *= 1 - doubt**2 / (slopes[_ONE] ** 4 + doubt**2 + 1e-100)
        extremes = scales.of(np.column_stack([rows.high, rows.low]))[PLAIN, 3:] - latest[1:, None]
        coefficients = np.column_stack([coefficients, extremes])
        return cls(layout, states[:-1], slopes, coefficients, len(used))

    def is_independent(self) -> bool:
        """Whether coefficients show no runs, no rhythm and no tie to the readings before them."""
        errors = self.coefficients[:, 0]
        low, middle, high = np.quantile(errors, [0.05, 0.5, 0.95])
        sizes = np.abs(errors - middle)
        if np.abs(np.linalg.eigvals(self._transition()[:_TIME, :_TIME])).max() > 1 + 1e-6:
            return False
        if sizes.max() > _FARTHEST * np.median(sizes) + _EXACT:
            return False
        held = np.clip(errors, low, high)
        rare = sizes > np.quantile(sizes, 0.95) + _EXACT
        aspects = _standardised(np.vstack([held, np.abs(held - middle), rare]))
        if len(aspects) and self._follows_readings(aspects):
            return False
        aspects = np.vstack([aspects, _standardised(self.coefficients[:, 1:].T)])
        return not (len(aspects) and (_has_runs(aspects) or _has_rhythm(aspects)))

    def source(self, signs: Floats) -> Source:
        """Simulate a bank of paths, and take out of each what its starting state foretold."""
        layout, random = self.layout, np.random.default_rng(0)
        steps = np.maximum(layout.leads / layout.pace + 0.05, 1).astype(np.intp)
        starts = np.minimum(np.append(0, steps[:-1]), steps - 1)
        count = min(room_for(len(signs) * len(steps)), _PATHS)
        foretold = self._foretold(int(steps[-1]))
        origins = self.states[np.resize(evenly(count, len(self.states)), count)]
        pool = self._pool(random)
        picks = random.integers(len(pool), size=(len(foretold), count), dtype=np.int16)
        readings = self._errors(pool[:, 0].take(picks), random) + foretold @ origins.T

        blocks = np.add.reduceat(foretold, starts) / (steps - starts)[:, None]
        slopes = np.vstack([*(sign * blocks for sign in signs), self._at(foretold, layout.points)])
        peaks = []
        for sign in signs:
            beyond = pool[:, 1 if sign > 0 else 2]
            extremes = sign * (readings + beyond.take(picks) if beyond.any() else readings)
            peaks += [
                extremes[start:stop].max(axis=0) for start, stop in zip(starts, steps, strict=True)
            ]
        residuals = np.transpose(peaks) - origins @ slopes[: len(peaks)].T

        overshoots = residuals.mean(axis=0)
        slopes[: len(peaks), _ONE] += overshoots

        column_signs = np.append(signs.repeat(len(steps)), np.ones(len(layout.points)))
        on_running = np.zeros((1, running.COUNT, len(slopes)), np.float32)
        on_running[0, :_TIME] = slopes[:, :_TIME].T
        nothing = np.empty(0, np.float32)
        return Source(
            form=0,
            intercept=slopes[None, :, _ONE].copy(),
            on_time=slopes[None, :, _TIME].copy(),
            on_running=on_running,
            on_looked_up=nothing,
            on_own=nothing,
            bounds=np.empty((2, 0)),
            moves=self._allowed_moves(slopes, column_signs)[:, None],
            usual=np.empty(0),
            exponents=np.empty(0),
            bank=Bank.of_equals((residuals - overshoots)[None], len(self.states)),
            blend=Blend(0.0, np.empty(0)),
        )

    def _foretold(self, steps: int) -> Floats:
        """The expectation of each of the next readings, as slopes on the state."""
        transition = self._transition()
        found, power = transition[running.LATEST, None], transition
        while len(found) < steps:
            found, power = np.vstack([found, found @ power]), power @ power
        return found[:steps]

    def _at(self, by_step: Floats, cells: Floats) -> Floats:
        """The rows of an array by step that stand for these leads."""
        steps = np.clip(cells / self.layout.pace + 0.05, 1, len(by_step)).astype(np.intp)
        return by_step[steps - 1]

    def _errors(self, coefficients: Floats, random: np.random.Generator) -> Floats:
        """What drawn coefficients, (step, path), add to the readings.

        Each path also gets its own error of the fitted mean and spread, which matters while young.
        """
        steps, count = coefficients.shape
        bias, stretch = random.standard_normal((2, count)) / math.sqrt(len(self.states))
        bias *= self.coefficients[:, 0].std() * math.sqrt(self.fitted)
        found = (coefficients * np.exp(stretch) + bias).astype(np.float32)
        shape = np.append(1.0, self._foretold(steps)[:-1] @ self._entry())
        length = next_fast_len(2 * steps, real=True)
        spectrum = rfft(found, length, axis=0) * rfft(shape.astype(np.float32), length)[:, None]
        return np.asarray(irfft(spectrum, length, axis=0)[:steps])

    def fan(
        self, terms: Floats, cell: float, leads: Floats, shares: Floats
    ) -> tuple[Floats, Floats]:
        """The expected reading at some leads, and quantiles of its error, (share, lead)."""
        random = np.random.default_rng(0)
        foretold = self._foretold(max(int(leads.max() / self.layout.pace + 0.05), 1))
        drawn = random.choice(self._pool(random)[:, 0], (len(foretold), _PATHS))
        errors = self._at(self._errors(drawn, random), leads)
        slopes = self._at(foretold, leads)
        bounds = terms[running.LATEST] + self._allowed_moves(slopes, np.ones(len(leads)))
        expected = np.clip(slopes @ np.append(terms[:_TIME], [cell, 1.0]), *bounds)
        return expected, np.quantile(errors, shares, axis=1)

    def _allowed_moves(self, slopes: Floats, signs: Floats) -> Floats:
        moves = self.states @ slopes.T - self.states[:, running.LATEST, None] * signs
        return allowed_moves(moves, slack=3 * float(self.coefficients[:, 0].std()))

    def _pool(self, random: np.random.Generator) -> Floats:
        """Parzen draws, with the mean and the spread of the coefficients themselves."""
        pool = parzen.sample(self.coefficients, 4 * 4096, random)
        pool -= pool.mean(axis=0)
        pool *= self.coefficients.std(axis=0) / (pool.std(axis=0) + 1e-30)
        return np.asarray(pool + self.coefficients.mean(axis=0))

    def _entry(self) -> Floats:
        """How a new reading enters the state."""
        entry = np.zeros(_SIZE)
        entry[:_TIME] = running.transition(self.layout.memories)[running.COUNT, :_TIME]
        return entry

    def _transition(self) -> Floats:
        """The expectation of the next state, given this one."""
        matrix = np.eye(_SIZE)
        matrix[:_TIME, :_TIME] = running.transition(self.layout.memories)[:_TIME, :_TIME].T
        matrix[_TIME, _ONE] = self.layout.pace
        return matrix + np.outer(self._entry(), self.slopes)

    def _follows_readings(self, aspects: Floats) -> bool:
        """Whether powers and products of the last readings foretell any of the aspects."""
        readings = self.states[:, running.READINGS]
        readings = np.clip(readings, *inner_range(readings[:, 0], len(readings) // 50))
        terms = expansion_terms("product-3", readings.shape[1]).of(readings)
        count = terms.shape[1]
        expansion = Expansion.fit(np.hstack([terms, aspects.T]), observed=count)
        explained = expansion.explained(count)[count:] * len(readings)
        return _is_surprising(explained, int(np.count_nonzero(expansion.variances)) or 1)


def _chosen_terms(covariance: Floats, count: int) -> list[int]:
    """The terms that earn their place, by the Bayesian information criterion."""
    floor = _EXACT**2 + 1e-12 * covariance[-1, -1]

    def deviance(terms: list[int]) -> float:
        left = covariance[-1, -1]
        if terms:
            used = [*terms, _ONE]
            part = Expansion.from_moments(np.zeros(len(used)), covariance[np.ix_(used, used)])
            left = part.variances[-1]
        # A slow running mean can pose as a level or a line, so it is charged as they are.
        means = sum(running.MEANS.start <= term < _TIME for term in terms)
        return count * math.log(left + floor) + math.log(count) * len(terms) + _TREND * means

    found = []
    for terms, penalty in (([], 0.0), ([0], _REVERSION), ([0, _TIME], _TREND)):
        best = deviance(terms)
        while others := [term for term in range(1, _TIME) if term not in terms]:
            score, term = min((deviance([*terms, term]), term) for term in others)
            if score >= best:
                break
            best, terms = score, [*terms, term]
        found.append((best + max(penalty - math.log(count), 0.0), terms))
    return min(found)[1]


def _standardised(aspects: Floats) -> Floats:
    """Without the constant ones."""
    aspects = aspects[aspects.std(axis=1) > _EXACT]
    return np.asarray((aspects - aspects.mean(axis=1)[:, None]) / aspects.std(axis=1)[:, None])


def _has_runs(aspects: Floats) -> bool:
    """Whether sums over blocks vary more than sums of independent numbers would."""
    for size in (2, 8, 32, 128):
        count = aspects.shape[1] // size
        if count < 4:
            break
        sums = aspects[:, -count * size :].reshape(len(aspects), count, size).sum(axis=2)
        if _is_surprising((sums**2).sum(axis=1) / size, count):
            return True
    return False


def _has_rhythm(aspects: Floats) -> bool:
    count = aspects.shape[1]
    return bool((np.abs(np.fft.rfft(aspects)) ** 2).max() / count > math.log(count) + 7)


def _is_surprising(squares: Floats, freedom: float) -> bool:
    """Whether any is too large for a chi-squared law, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * freedom)
    return bool((np.cbrt(squares.max() / freedom) - 1 + variance) / math.sqrt(variance) > _SURPRISE)
