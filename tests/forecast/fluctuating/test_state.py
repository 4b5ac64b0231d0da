"""Answers depend on the readings alone, and the state stays bounded."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitord.forecast.contract import Estimate, Learning, Run
from monitord.forecast.fluctuating import learn
from tests.forecast.fluctuating.simulated import (
    STEP,
    after,
    autoregressive,
    clock,
    feed,
    figures,
    kept_rows,
    noise,
    probability,
    task,
)

WAVY = autoregressive(noise(9000)) + 3 * np.sin(np.arange(9000) / 9)
SHAPES = {
    "steady": lambda shocks: autoregressive(shocks),
    "wavy": lambda shocks: WAVY[: len(shocks)],
    "constant": lambda shocks: 0 * shocks + 0.1,
    "on and off": lambda shocks: 5.0 * (shocks > 1.5),
    "ramp": lambda shocks: 0.01 * np.arange(len(shocks)),
    "bursts": lambda shocks: np.exp(2 * shocks) * (shocks > 1),
    "waking": lambda shocks: shocks * (np.arange(len(shocks)) > 0.8 * len(shocks)),
    "freezing": lambda shocks: np.where(abs(np.arange(len(shocks)) - 300) < 60, 0.5, shocks),
    "refilled": lambda shocks: shocks / 50 - np.arange(len(shocks)) % 280 / 100,
    "wild": lambda shocks: np.where(shocks > 2.5, 1e300, shocks),
}
tasks = st.builds(
    lambda steps, limits, **keys: task(*steps, **limits, **keys),
    st.sampled_from([(1,), (0.3,), (2.5, 40), (30, 1, 7, 12)]),
    st.sampled_from([{"upper": 4}, {"lower": -2}, {"lower": -4, "upper": 4}, {"upper": 1e30}]),
    paths=st.sampled_from([7, 1000]),
    method=st.sampled_from(["auto", "linear", "product-3"]),
    wall_clock=st.booleans(),
    reserve=st.sampled_from([0, 0, 0.2 * STEP, 3 * STEP]),
    drivers=st.sampled_from([(), ("load", "none")]),
    on_change=st.sampled_from([False, False, True]),
)


def restored(question, state, history=()):
    forecaster = learn(question, history).start("another name")
    forecaster.restore({name: array.copy() for name, array in state.items()})
    return forecaster


@settings(max_examples=30)
@given(tasks, st.sampled_from(list(SHAPES)), st.sampled_from([0, 3, 200]), st.integers(0, 999))
def test_asking_and_restoring_change_no_answer(question, shape, lateness, seed):
    random, count = np.random.default_rng(seed), 500
    gaps = random.choice([[1, 1], [0.4, 1.1], [7, 7]])[random.integers(2, size=count)]
    gaps[random.integers(count)] *= random.choice([1, 60, 1e9])
    order = np.argsort(np.arange(count) + lateness * random.random(count))
    times, values = STEP * gaps.cumsum()[order], SHAPES[shape](noise(count, seed))[order]

    load = np.where(random.random(count) < 0.1, np.nan, values / 2 + noise(count) / 4)
    drivers = np.array([load, np.nan * load])[: len(question.drivers)]

    asked = after(question, [])
    for part in np.split(np.arange(count), np.sort(random.integers(count, size=3))):
        feed(asked, times[part[:1]], values[part[:1]], drivers[:, part[:1]]).estimate()
        feed(asked, times[part[1:]], values[part[1:]], drivers[:, part[1:]])
        asked = restored(question, asked.save())
    estimate, unasked = asked.estimate(), after(question, values, times, drivers=drivers).estimate()

    if not isinstance(estimate, Estimate):
        assert estimate == unasked
        return
    assert figures(estimate) == figures(unasked)
    fan = asked.fan()
    assert np.isfinite([fan.expected, fan.p05, fan.p95]).all()
    curve = estimate.curve
    assert (curve.times[0], curve.times[-1] >= question.reach) == (0, True)
    assert (np.diff(curve.times) > 0).all()
    assert (np.diff(curve.survival) <= 0).all()
    for each in estimate.failsafe:
        assert 0 <= each.low <= each.probability <= each.high <= 1
        assert np.isfinite(each.expected)
    if median := estimate.residual_life.p50:
        assert np.interp(median, curve.times, curve.survival) == pytest.approx(0.5, abs=1e-6)


def test_only_an_estimate_fits_and_a_restore_needs_no_fit():
    question = task(20, upper=6)
    forecaster = after(question, WAVY[:1000])
    assert forecaster.fits == 0
    estimate = forecaster.estimate()
    assert forecaster.fits == 1
    again = restored(question, forecaster.save())
    assert figures(again.estimate()) == figures(estimate)
    assert again.fits == 0


@pytest.mark.parametrize("spoil", ["dropped", "of another release"])
def test_the_cached_fit_can_be_discarded(spoil):
    question = task(20, upper=6)
    forecaster = after(question, WAVY[:1000])
    estimate = forecaster.estimate()
    state = {name: array for name, array in forecaster.save().items() if name[:4] != "fit."}
    if spoil == "of another release":
        state = dict(forecaster.save())
        state["fit.scalars"][0] += 1
    again = restored(question, state)
    assert figures(again.estimate()) == figures(estimate)
    assert again.fits == 1


@pytest.mark.parametrize(
    "change",
    [
        {"upper": 4.0},
        {"lower": -5.0},
        {"horizons": (STEP * 7,)},
        {"method": "power-3"},
        {"timezone": "Asia/Tokyo"},
    ],
)
def test_another_question_keeps_what_was_learned(change):
    question = task(20, upper=6)
    forecaster = after(question, WAVY[:1000])
    forecaster.estimate()
    other = replace(question, **change)
    found = restored(other, forecaster.save()).estimate()
    assert figures(found) == figures(after(other, WAVY[:1000]).estimate())


def test_rows_made_for_a_long_horizon_serve_a_short_one():
    values = np.append(noise(12_000), 0.0)
    coarse = after(task(2000, upper=2.5), values).save()
    found = probability(restored(task(16, upper=2.5), coarse))
    assert found == pytest.approx(np.mean(values < 2.5) ** 16, abs=0.04)


def test_a_history_that_comes_later_ends_the_learning():
    question = task(20, upper=6)
    state = after(question, WAVY[2000:2010], clock(2010)[2000:]).save()
    assert isinstance(restored(question, state).estimate(), Learning)
    assert 0 < probability(restored(question, state, [Run("b", clock(2000), WAVY[:2000])])) <= 1


@pytest.mark.parametrize("every", [1.0, 0.5])
def test_the_state_is_bounded(every):
    forecaster = after(task(100, lower=-9, upper=9), WAVY, clock(9000, every))
    forecaster.estimate()
    assert sum(array.nbytes for array in forecaster.save().values()) < 100_000


def test_old_series_refit_rarely_and_not_together():
    refits = []
    for seed in range(8):
        values, times = noise(3000, seed), clock(3000)
        forecaster = after(task(5, upper=3), values[:2400])
        forecaster.estimate()
        for start in range(2400, 3000, 20):
            before = forecaster.fits
            feed(forecaster, times[start : start + 20], values[start : start + 20]).estimate()
            refits += [start] * (forecaster.fits - before)
    assert 8 * 1.5 <= len(refits) <= 8 * 4
    assert max(map(refits.count, refits)) <= 4


def test_the_first_releases_state_is_taken_up_whole():
    """It was saved by that release after these simulated readings, and includes its fit."""
    question, values = task(20, upper=66), 60 + 3 * np.sin(np.arange(700) / 9) + noise(700)
    fresh = after(question, [])
    for n, (time, value) in enumerate(zip(clock(700), values, strict=True)):
        fresh.observe(time, value)
        if n % 50 == 0:
            fresh.observe(time + 20, value + 0.25)
    old = restored(question, np.load(Path(__file__).with_name("first_release.npz")))
    assert kept_rows(old).readings == pytest.approx(kept_rows(fresh).readings)
    assert np.diff(kept_rows(old).cells).tolist() == [1] * 699
    assert probability(old) == pytest.approx(probability(fresh), abs=0.1)
    assert 0 < probability(feed(old, clock(1000)[700:], values[:300])) < 1


@pytest.mark.parametrize("names", [("wind", "load"), ("load",), ("new", "load", "wind"), ()])
def test_drivers_are_restored_by_name(names):
    load = np.repeat(np.random.default_rng(0).random(100), 10)
    values = 30 * load + noise(1000) + np.maximum(np.arange(1000) - 960, 0) / 4
    columns = {"load": load, "wind": noise(1000, 1), "new": np.full(1000, np.nan)}

    def fed(names):
        question = task(20, upper=40, drivers=names)
        return question, after(question, values, drivers=[columns[name] for name in names])

    _, first = fed(("load", "wind"))
    first.estimate()
    question, fresh = fed(names)
    assert figures(restored(question, first.save()).estimate()) == figures(fresh.estimate())
