"""What a change adds to the expectation as before."""

from functools import lru_cache

import numpy as np

from monitord.compiled import (
    Floats2,
    Indices1,
    Singles2,
    Singles3,
    kernel,
)
from monitord.forecast.fluctuating import features
from monitord.forecast.fluctuating.changes import DRIFT, Hypotheses, course, hypotheses_of
from monitord.forecast.fluctuating.features import HIGHS, LOWS
from monitord.forecast.fluctuating.rows import add_products
from monitord.forecast.fluctuating.scales import PLAIN, UNSCALED
from monitord.forecast.fluctuating.window_spec import WindowSpec


@kernel
def effects_of(
    chosen: Indices1, hypotheses: Hypotheses, past: Singles2, spec: WindowSpec, slopes: Singles3
) -> tuple[Floats2, Floats2]:
    """(chosen hypothesis, column), for a size of 1: its own future, less what the expansion already
    makes of its `past_terms`; and how much it has yet to grow, if it is of a shape that goes on."""
    leads, first_point = len(spec.leads), len(spec.signs) * len(spec.leads)
    effects = np.empty((len(chosen), first_point + len(spec.points)))
    growth = np.empty((len(chosen), first_point + len(spec.points)))
    foreseen, own = np.zeros(effects.shape), np.ascontiguousarray(slopes[PLAIN])
    for place in range(len(chosen)):
        shape, age = hypotheses.shapes[chosen[place]], hypotheses.ages[chosen[place]]
        add_products(foreseen[place], past[chosen[place]], own)
        for column in range(effects.shape[1]):
            if column < first_point:
                sign, lead = spec.signs[column // leads], spec.leads[column % leads]
            else:
                sign, lead = 1.0, spec.points[column - first_point]
            reached = course(shape, age, lead / spec.pace)
            effects[place, column] = sign * reached - foreseen[place, column]
            growth[place, column] = sign * (reached - 1) if shape >= DRIFT else 0.0
    return effects, growth


@lru_cache(maxsize=1024)
def past_terms(onsets: int, block: int, near: int) -> Singles2:
    """(hypothesis, term): what a change of size 1 has added to the terms by now."""
    past = hypotheses_of(onsets).at(np.arange(-features.PAST_BLOCKS * block, 1.0))
    origin, memories = np.array([past.shape[1] - 1]), features.memories(block)
    flat, quiet, no_peaks = 0 * past[:1], np.zeros(1), np.empty((0, 1, 2))
    found = [
        features.terms(block, near, *memories, UNSCALED, one[None], flat, quiet, no_peaks, origin)
        for one in past
    ]
    terms = np.array(found)[:, 0, 0, : features.PENDING]
    # In noise, the extremes of a block move with its middle. A change is no turbulence.
    highs, lows = slice(HIGHS, LOWS), slice(LOWS, LOWS + 4)
    terms[:, highs] = terms[:, lows] = (terms[:, highs] + terms[:, lows]) / 2
    terms[:, features.TURBULENCE] = 0.0
    return terms.astype(np.float32, order="C")
