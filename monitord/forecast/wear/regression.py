"""The conditional expectation of a target given features, by a blend of canonical expansions.

A candidate is a set of terms and an amount of shrinkage. Candidates are judged only on units that
were left out of their fit. The blend is judged only on units that had no say in choosing it.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats
from monitord.forecast.expansion import FORMS, Expansion, Terms, terms

METHODS = (*FORMS, "kernel")

_FOLDS = 8
_SHRINKAGES = np.array([1e-4, 1e-3, 1e-2, 0.1, 1.0])
_CENTRES = 240
_WIDTHS = (1.0, 3.0)
_PICKS = 6


@dataclass(frozen=True, slots=True)
class Examples:
    """What to learn from, one row for each moment of each unit."""

    features: Floats
    """Standardised."""
    target: Floats
    weights: Floats
    units: NDArray[np.intp]
    """Numbered from 0, without gaps."""
    doubts: Floats
    """How much each feature's own term is shrunk, against 1 for a power or a product."""


@dataclass(frozen=True, slots=True, eq=False)
class Polynomial:
    """The powers and products of the features that one form of expansion adds to them."""

    method: str
    table: Terms
    doubt = 1.0

    @classmethod
    def of_form(cls, form: str, count: int) -> Self:
        every = terms(form, count, count if form == "product-2" else 2)
        return cls(form, Terms(every.factors[every.degrees > 1]))

    def extra(self, features: Floats) -> Floats:
        # Powers run wild outside the range that was learned from.
        return self.table.of(3 * np.tanh(features / 3))


@dataclass(frozen=True, slots=True, eq=False)
class Kernel:
    """A Gaussian kernel's expansion, of every order at once, through some of the examples."""

    centres: Floats
    width: float
    whitening: Floats
    method = "kernel"
    doubt = 0.01

    @classmethod
    def through(cls, centres: Floats, width: float) -> Self:
        spectrum, vectors = np.linalg.eigh(np.exp(-squared_distances(centres, centres) / width))
        kept = spectrum > 1e-6 * spectrum[-1]
        return cls(centres, width, vectors[:, kept] / np.sqrt(spectrum[kept]))

    def extra(self, features: Floats) -> Floats:
        return np.exp(-squared_distances(features, self.centres) / self.width) @ self.whitening


@dataclass(frozen=True, slots=True)
class Blend:
    """A weighted mean of expansions."""

    method: str
    """The form that has the most weight."""
    constant: float
    linear: Floats
    parts: tuple[tuple[Polynomial | Kernel, Floats], ...]
    explained: float
    """The variance of its predictions."""

    def predict(self, features: Floats) -> Floats:
        total = self.constant + features @ self.linear
        for basis, coefficients in self.parts:
            total += basis.extra(features) @ coefficients
        return total


def squared_distances(rows: Floats, others: Floats) -> Floats:
    """The mean squared difference between the features of each row and of each other."""
    squares = (rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * rows @ others.T
    return np.asarray(np.maximum(squares, 0.0) / rows.shape[1])


def fit_blend(examples: Examples, methods: tuple[str, ...]) -> tuple[Blend, Floats]:
    """The blend, and its prediction for each example when that example's unit is left out.

    A single unit cannot be left out, so its predictions are no test.
    """
    features = examples.features
    count = features.shape[1]
    bases: list[Polynomial | Kernel] = [
        Polynomial.of_form(form, count) for form in methods if form != "kernel"
    ]
    if "kernel" in methods:
        centres = features[spread_rows(len(features), _CENTRES)]
        bases += [Kernel.through(centres, width) for width in _WIDTHS]
    masks = fold_masks(examples.units)
    # A few units cannot show that little shrinkage is safe.
    amounts = _SHRINKAGES[0.1 / (examples.units.max() + 1) ** 2 <= _SHRINKAGES]
    fits = [_validate(basis, examples, masks, amounts) for basis in bases]
    guesses = np.hstack([guess for _, guess in fits])
    errors = (guesses - examples.target[:, None]) * np.sqrt(examples.weights)[:, None]

    shares = np.zeros(guesses.shape[1])
    held_out = np.empty(len(guesses))
    # A few units choose badly, so a part of the blend is then spread over every candidate.
    even = max(3.2 / (3 + int(examples.units.max()) ** 1.5) - 0.04, 0.0) / 1.03
    for mask in masks:
        chosen = even / len(shares) + (1 - even) * _choose(
            errors[~mask] if len(masks) > 1 else errors
        )
        held_out[mask] = guesses[mask] @ chosen
        shares += chosen / len(masks)

    by_basis = shares.reshape(len(bases), -1)
    blended = [share @ fit for share, (fit, _) in zip(by_basis, fits, strict=True)]
    votes: Counter[str] = Counter()
    for basis, share in zip(bases, by_basis, strict=True):
        votes[basis.method] += share.sum()
    first = np.sum([each[: count + 1] for each in blended], axis=0)
    parts = tuple(
        (basis, each[count + 1 :])
        for basis, each in zip(bases, blended, strict=True)
        if each[count + 1 :].any()
    )
    method, explained = votes.most_common(1)[0][0], float(held_out.var())
    return Blend(method, float(first[0]), first[1:], parts, explained), held_out


def fold_masks(units: NDArray[np.intp]) -> list[NDArray[np.bool_]]:
    """The rows to leave out in turn. A unit's rows go together."""
    folds = units % _FOLDS
    return [folds == fold for fold in range(folds.max() + 1)]


def spread_rows(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` of `count` rows, evenly spread, and in step with no pattern among them."""
    return np.sort(np.argsort((np.arange(count) * (5**0.5 - 1) / 2) % 1)[:most])


def _validate(
    basis: Polynomial | Kernel, examples: Examples, masks: list[NDArray[np.bool_]], amounts: Floats
) -> tuple[Floats, Floats]:
    """For each amount of shrinkage: a row of coefficients, and a column of held-out predictions."""
    extra = basis.extra(examples.features)
    table = np.column_stack([np.ones(len(extra)), examples.features, extra, examples.target])
    doubts = np.concatenate([examples.doubts, np.full(extra.shape[1], basis.doubt), [1.0]])
    weighted = table * np.sqrt(examples.weights)[:, None]
    sums = [part.T @ part for part in (weighted[mask] for mask in masks)]
    total = np.sum(sums, axis=0)
    guesses = np.empty((len(table), len(amounts)))
    for mask, part in zip(masks, sums, strict=True):
        others = total - part if len(masks) > 1 else total
        guesses[mask] = table[mask, :-1] @ _coefficients(others, doubts, amounts).T
    return _coefficients(total, doubts, amounts), guesses


def _coefficients(sums: Floats, doubts: Floats, amounts: Floats) -> Floats:
    """Expand the terms and then the target, given the sums of their products after a constant."""
    mean = sums[0, 1:] / sums[0, 0]
    covariance = sums[1:, 1:] / sums[0, 0] - np.outer(mean, mean)
    known = len(mean) - 1
    slopes = np.array(
        [
            Expansion.from_moments(mean, covariance + np.diag(amount * doubts), observed=known)
            .influence(known)
            .ravel()
            for amount in amounts
        ]
    )
    return np.column_stack([mean[-1] - slopes @ mean[:-1], slopes])


def _choose(errors: Floats) -> Floats:
    """Shares of the candidates (columns), by adding whichever helps the mean most, in turn."""
    shares = np.zeros(errors.shape[1])
    total = np.zeros((len(errors), 1))
    softness = (errors**2).mean(axis=0).min()  # large errors count by their size, not its square
    for picks in range(1, _PICKS + 1):
        best = np.sqrt(((total + errors) / picks) ** 2 + softness).sum(axis=0).argmin()
        total += errors[:, best, None]
        shares[best] += 1 / _PICKS
    return shares
