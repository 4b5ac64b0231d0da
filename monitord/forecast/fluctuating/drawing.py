"""Draws paths, and finds when each first reaches a limit.

Each path follows one scenario: as before on the plain scale, as before on the ranked scale, or one
of the changes. Scenarios get paths in proportion to their probabilities. A path is kept as its
margins: how far beyond a limit it goes in each block, which is negative while it stays inside.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from monitord.compiled import (
    Floats1,
    Floats2,
    Floats3,
    Indices1,
    Singles2,
    formula,
    kernel,
    subroutine,
)
from monitord.forecast.fluctuating import parzen, priors
from monitord.forecast.fluctuating.changes import Change, Hypotheses
from monitord.forecast.fluctuating.effects import effects_of
from monitord.forecast.fluctuating.features import READINGS
from monitord.forecast.fluctuating.path_model import (
    PathModel,
    expectation,
    residual_sizes,
    traits_of,
)
from monitord.forecast.fluctuating.reachable import ReachableLimits, reachable
from monitord.forecast.fluctuating.residual_pool import (
    ResidualPool,
    draw,
    highest,
    highest_of_all,
    window_weights,
)
from monitord.forecast.fluctuating.scales import PLAIN, RANKED, Scales, plain, rank
from monitord.forecast.fluctuating.window_spec import WindowSpec

CHANGES = 2
"""The first scenario that is a change."""

_FAR = 1e20  # out of reach, on the plain scale


class Draws(NamedTuple):
    """What is fixed about each path, so that the same readings give the same numbers.

    Any run of paths covers each of these evenly.
    """

    turns: Indices1
    """Its place among evenly spaced picks of windows."""
    noise: Floats1
    loudest: float
    """The highest `noise`."""
    haste: Floats1
    """No fault keeps to its shape. This is by what share it grows faster, or slower."""


@lru_cache(maxsize=16)
def draws_of(count: int) -> Draws:
    turns, others = (np.arange(1, count + 1) * np.sqrt([[2], [3]]) % 1).argsort().argsort()
    haste = np.expm1(priors.RATE_DOUBT * ndtri((others + 0.5) / count))
    noise = parzen.kernel_noise(count)
    return Draws(turns, noise, float(noise.max()), haste)


@kernel
def draw_paths(
    spec: WindowSpec,
    paths: PathModel,
    scales: Scales,
    limits: ReachableLimits,
    draws: Draws,
    hypotheses: Hypotheses,
    past: Singles2,
    readings: Floats2,
    terms: Floats3,
    course: Floats3,
    phase: float,
    change: Change,
    every: bool,
) -> tuple[Floats2, Floats2, Indices1, Floats2]:
    """The exits, margins and scenarios of the paths that could reach a limit, or of `every` one.
    And then, as before and given a change: the expected margins, followed by the expected readings.

    `past` are the hypotheses' `past_terms`. The arguments from `readings` on are the present.
    """
    expected, ends = expectation(paths, terms), _scaled_limits(spec, scales, limits, readings)
    scenarios, chosen = _scenarios(len(draws.turns), paths.ranked_share, change)
    effects, growth = effects_of(chosen, hypotheses, past, spec, paths.slopes)
    for place in range(len(chosen)):
        for column in range(effects.shape[1]):
            effects[place, column] *= change.sizes[chosen[place]]
            growth[place, column] *= change.sizes[chosen[place]]
    _keep_going(spec, effects, growth, expected[PLAIN, 0], terms[PLAIN, 0, :READINGS])
    centres = _centres(spec, expected, course, ends, effects)
    means, sizes = _means(centres, scenarios), residual_sizes(paths.turbulence, terms)[:, 0]
    if change.probability > priors.CREDIBLE:
        every = True  # since a path that grows faster can reach a limit from anywhere
    else:
        growth = growth[:0]
    pool, margins, drawn = paths.pool, np.empty((0, paths.pool.codes.shape[2])), 0
    clearances, least = _clearances(paths, sizes, centres, every)
    if least <= highest_of_all(pool, draws.loudest):
        weights = window_weights(pool, traits_of(spec, expected, terms)[:, 0], phase)
        picks = parzen.pick(weights, len(scenarios), 0.5)
        margins = np.empty((len(picks), margins.shape[1]))
        drawn = _draw(margins, pool, draws, scenarios, picks, sizes, centres, growth, clearances)
    exits = np.empty((len(spec.signs), drawn))
    _find_exits(exits, spec, ends, margins, scenarios)
    return exits, margins[:drawn], scenarios[:drawn], means


@subroutine
def _scenarios(count: int, ranked_share: float, change: Change) -> tuple[Indices1, Indices1]:
    """Each path's, in rising order; and the hypotheses of the scenarios from `CHANGES` on."""
    changed = int(change.probability * count)
    found, chosen = np.empty(count, np.intp), parzen.pick(change.weights, changed, 0.5)
    as_before, distinct = count - changed, 0
    on_plain = round((1 - ranked_share) * as_before)
    for path in range(as_before):
        found[path] = PLAIN if path < on_plain else RANKED
    for path in range(changed):
        if distinct == 0 or chosen[path] != chosen[distinct - 1]:
            chosen[distinct] = chosen[path]
            distinct += 1
        found[as_before + path] = CHANGES + distinct - 1
    return found, chosen[:distinct]


@formula
def _keep_going(
    spec: WindowSpec, effects: Floats2, growth: Floats2, expected: Floats1, latest: Floats1
) -> None:
    """Raise `effects`, so that a drift goes at least as far as it grows from the `latest` terms.

    The expansion would have the series turn back where it always did, which a fault does not do.
    """
    for column in range(effects.shape[1]):
        side = column // len(spec.leads)
        sign = spec.signs[side] if side < len(spec.signs) else 1.0
        low, high = np.inf, -np.inf
        for reading in latest:
            low, high = min(low, sign * reading), max(high, sign * reading)
        for place in range(len(effects)):
            further = growth[place, column] - expected[column]
            if growth[place, column] > 0:
                effects[place, column] = max(effects[place, column], low + further)
            elif growth[place, column] < 0 and side >= len(spec.signs):
                effects[place, column] = min(effects[place, column], high + further)


@subroutine
def _means(centres: Floats2, scenarios: Indices1) -> Floats2:
    """(2, column): as before, and over the paths that follow a change, if any do."""
    means, first = np.empty((2, centres.shape[1])), len(scenarios)
    while first and scenarios[first - 1] >= CHANGES:
        first -= 1
    for column in range(centres.shape[1]):
        usual, more = centres[PLAIN, column], 0.0
        for path in range(first, len(scenarios)):
            more += centres[scenarios[path], column] - usual
        means[0, column], means[1, column] = usual, usual + more / max(len(scenarios) - first, 1)
    return means


@subroutine
def _scaled_limits(
    spec: WindowSpec, scales: Scales, limits: ReachableLimits, readings: Floats2
) -> Floats2:
    """(3, side + 1): the limits for paths as before on each scale, and for a change; and last,
    the latest reading."""
    found, recent = np.zeros((CHANGES + 1, len(spec.signs) + 1)), readings[:, -spec.block :]
    for side in range(len(spec.signs)):
        sign = spec.signs[side]
        for scenario, limit in (
            (PLAIN, reachable(limits, side, sign, recent)),
            (CHANGES, limits.sides[side, 0]),
        ):
            level = (sign * limit - scales.centre) / scales.spread
            found[scenario, side] = min(max(level, -_FAR), _FAR)
    found[PLAIN, -1] = found[CHANGES, -1] = plain(scales, readings[0, -1])
    rank(scales, found[PLAIN], found[RANKED])
    return found


@subroutine
def _centres(
    spec: WindowSpec,
    expected: Floats3,
    course: Floats3,
    limits: Floats2,
    effects: Floats2,
) -> Floats2:
    """(scenario, column): the expected margins, followed by the expected readings."""
    found, leads = np.empty((CHANGES + len(effects), expected.shape[2])), len(spec.leads)
    for column in range(expected.shape[2]):
        side = column // leads
        for scenario in range(CHANGES + 1):
            scale = len(expected) - 1 if scenario == RANKED else PLAIN
            centre = expected[scale, 0, column] + course[scale, 0, column]
            centre -= spec.signs[side] * limits[scenario, side] if side < len(spec.signs) else 0.0
            if scenario < CHANGES:
                found[scenario, column] = centre
        for each in range(len(effects)):
            found[CHANGES + each, column] = centre + effects[each, column]
    return found


@subroutine
def _clearances(
    paths: PathModel, sizes: Floats1, centres: Floats2, every: bool
) -> tuple[Floats1, float]:
    """How many mean deviations each scenario's path takes to be worth drawing; and the least."""
    pool, found, least = paths.pool, np.empty(len(centres)), np.inf
    for scenario in range(len(centres)):
        scale, clearance = RANKED if scenario == RANKED else PLAIN, -np.inf if every else np.inf
        has_paths = scenario != RANKED or paths.ranked_share > 0
        for column in range(pool.codes.shape[2] if has_paths else 0):
            deviation = sizes[scale] * pool.units[1, scale, column]
            clearance = min(clearance, -centres[scenario, column] / deviation)
        found[scenario], least = clearance, min(least, clearance)
    return found, least


@formula
def _draw(
    margins: Floats2,
    pool: ResidualPool,
    draws: Draws,
    scenarios: Indices1,
    picks: Indices1,
    sizes: Floats1,
    centres: Floats2,
    growth: Floats2,
    clearances: Floats1,
) -> int:
    """Fill in the first `margins`, and tell how many. Their `scenarios` are moved to the front."""
    count, drawn = margins.shape[1], 0
    for path in range(len(picks)):
        scenario, window, noise = scenarios[path], picks[draws.turns[path]], draws.noise[path]
        scale = RANKED if scenario == RANKED else PLAIN
        if not highest(pool, scale, window, noise) >= clearances[scenario]:
            continue
        draw(
            margins[drawn], centres[scenario], sizes[scale], pool.codes[scale, window],
            pool.units[0, scale], pool.units[1, scale], pool.bandwidth * noise,
        )  # fmt: skip
        for column in range(count if scenario >= CHANGES and len(growth) else 0):
            margins[drawn, column] += growth[scenario - CHANGES, column] * draws.haste[path]
        scenarios[drawn] = scenario
        drawn += 1
    return drawn


@formula
def _find_exits(
    exits: Floats2, spec: WindowSpec, limits: Floats2, margins: Floats2, scenarios: Indices1
) -> None:
    """(side, path): in how many cells it first reaches that limit after any reserve, or infinity.

    The moment is interpolated between the margins before and after.
    """
    leads = len(spec.leads)
    for side in range(len(spec.signs)):
        for path in range(exits.shape[1]):
            scenario, first = min(scenarios[path], CHANGES), side * leads
            start = spec.signs[side] * (limits[scenario, -1] - limits[scenario, side])
            before, exits[side, path] = min(start, 0.0), np.inf
            for lead in range(spec.held, leads):
                after = margins[path, first + lead]
                if scenario == RANKED:  # an extreme so far cannot fall, so the horizon's stands
                    after = min(after, margins[path, first + spec.closing[lead]])
                if after >= 0:
                    left = min(after / (after - before + 1e-30), 0.999)
                    length = spec.leads[lead] - (spec.leads[lead - 1] if lead else 0.0)
                    exits[side, path] = spec.leads[lead] - left * length
                    break
                before = after


@kernel
def failures(exits: Floats2, scenarios: Indices1, reach: float) -> tuple[Floats1, int, bool]:
    """When the paths that fail do so, the side that more of them reach, and whether most of those
    that fail within `reach` follow a change."""
    found, count, lean, by_change = np.empty(len(scenarios)), 0, 0, 0
    for path in range(len(scenarios)):
        one, other = exits[0, path], exits[len(exits) - 1, path]
        if min(one, other) < np.inf:
            found[count] = min(one, other)
            lean += 0 if max(one, other) < np.inf else 1 if other < np.inf else -1
            if found[count] <= reach:
                by_change += 1 if scenarios[path] >= CHANGES else -1
            count += 1
    return found[:count], 1 if lean > 0 else 0, by_change > 0


@subroutine
def survival(exits: Floats1, count: int, marks: Floats1) -> tuple[Floats1, Floats1]:
    """Times, and the share of `count` paths still inside at each. Both arrays must be sorted.

    The times are the `marks`, and enough of the `exits` to interpolate between.
    """
    stride = max(count // 50, 1)
    most = len(marks) + len(exits) // stride + 2
    times, alive, points, mark, gone = np.empty(most), np.empty(most), 0, 0, 0
    # Paths may all leave together, so the moment before the first exit comes first.
    place = -stride if len(exits) else 0
    while mark < len(marks) or place < len(exits):
        time = np.inf if place >= len(exits) else exits[max(place, 0)] * (1 - 1e-6 * (place < 0))
        if mark < len(marks) and marks[mark] <= time:
            time, mark = marks[mark], mark + 1
        else:
            place += stride
        # A reading that comes exactly at a horizon is within it, whatever the rounding.
        while gone < len(exits) and exits[gone] <= time * (1 + 1e-9):
            gone += 1
        if points == 0 or time > times[points - 1]:
            times[points], alive[points] = time, 1 - gone / count
            points += 1
    return times[:points], alive[:points]
