"""Simulated scenes whose right answer any operator knows. A risk over 5 % is a warning."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from monitord.forecast.contract import Estimate, Frozen, Learning
from monitord.forecast.reasons import Cycle, Drift, Jump, Unexplained
from tests.forecast.fluctuating.simulated import (
    STEP,
    after,
    answers,
    autoregressive,
    clock,
    feed,
    kept_rows,
    noise,
    probability,
    risks,
    task,
)

WARNING = 0.05
ROWS = np.arange(1400)
SINCE = np.maximum(ROWS - 999, 0)
HEALTHY = {
    "noise": lambda: noise(1400) / 3,
    "wandering": lambda: autoregressive(noise(1400)) / 2,
    "daily": lambda: 3 * np.sin(ROWS * np.pi / 144) + noise(1400) / 3,
    "thermostat": lambda: abs(ROWS % 22 - 11) - 5.5 + noise(1400) / 10,
    "coarse": lambda: np.round(autoregressive(noise(1400)) / 4),
}
FAULTS = {
    "drift": SINCE / 6,
    "steepening": (SINCE / 30) ** 2,
    "exponential": np.expm1(SINCE / 50),
    "saturating": -40 * np.expm1(-SINCE / 120),
    "stairs": SINCE // 15 * 2.5,
}
either_side = pytest.mark.parametrize("sign", [1, -1], ids=["upper", "lower"])


def limited(sign, steps=30, **keys):
    return task(steps, **{"upper" if sign > 0 else "lower": 25 * sign}, **keys)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("healthy", HEALTHY)
def test_a_new_fault_is_announced_most_of_a_horizon_ahead(healthy, fault):
    sign = (-1) ** (len(healthy) + len(fault))
    values = HEALTHY[healthy]() + FAULTS[fault]
    failure = int(np.argmax(values >= 25))
    found = risks(limited(sign), sign * values[:failure], 900, every=4)
    assert found[:25].max() < WARNING
    assert found[-5:].min() > WARNING


@either_side
def test_a_runaway_is_announced_within_four_readings_and_named(sign):
    values = sign * (noise(1008) / 3 + 2.5 * SINCE[:1008])
    found = answers(limited(sign), values, 1003)
    assert max(each.failsafe[0].probability for each in found) < 0.5
    assert isinstance(reason := found[-1].reason, Drift)
    assert reason.rate * STEP == pytest.approx(2.5 * sign, rel=0.2)
    assert reason.since == pytest.approx(clock(1000)[-1], abs=STEP)
    assert found[-1].residual_life.p50 == pytest.approx(2 * STEP, abs=STEP)


@either_side
def test_a_jump_to_the_limit_stays_in_warning_and_is_named(sign):
    values = sign * np.minimum(noise(1100) + 24 * (SINCE[:1100] > 0), 24.9)
    found = answers(limited(sign), values, 1002)
    assert max(each.failsafe[0].probability for each in found[:40]) < 0.5
    for each in found[3], found[30]:
        assert isinstance(each.reason, Jump)
        assert each.reason.size == pytest.approx(24 * sign, abs=2)
        assert each.reason.since == clock(1001)[-1]


HARMLESS = {
    "nothing": 0 * ROWS,
    "one wild reading": 20 * (SINCE == 1),
    "a small blip": 2 * (SINCE == 1),
    "three odd readings": 9 * (abs(SINCE - 2) <= 1),
    "a new set point": 9 * (SINCE > 0),
    "there and back": 6 * (abs(SINCE - 60) < 60),
    "a step away": -40 * (SINCE > 0),
    "a slow season": SINCE / 100,
}


@pytest.mark.parametrize("event", HARMLESS)
@pytest.mark.parametrize("healthy", ["noise", "wandering", "thermostat"])
def test_a_harmless_event_is_no_warning(healthy, event):
    sign = (-1) ** len(event)
    values = sign * (HEALTHY[healthy]() + HARMLESS[event])[:1180]
    found = risks(limited(sign), values, 995)
    assert found.max() < (
        0.1 if healthy == "wandering" else WARNING
    )  # a wander can pose as a fault
    assert np.count_nonzero(found > WARNING) <= 1


def test_a_step_that_settles_is_no_longer_feared():
    values = noise(1400) / 3 - 12 * np.expm1(-SINCE / 10)
    assert risks(limited(1), values, 1030, every=3).max() < WARNING


def test_a_slope_that_comes_every_day_is_no_evidence():
    days = np.random.default_rng(0).uniform(14, 20, 15).repeat(96)
    values = days * np.minimum(np.arange(1440) % 96 / 40, 1)
    assert risks(limited(1, 144), values, 480, clock(1440, every=3), every=2).max() < WARNING


@pytest.mark.parametrize("seed", [1, 11])
def test_a_counter_that_resets_daily_is_no_warning_on_its_best_day_so_far(seed):
    sun = np.maximum(-np.cos(np.arange(48) * np.pi / 24), 0).cumsum()
    values = np.outer(np.random.default_rng(seed).uniform(35, 50, 11), sun / sun[-1]).ravel()
    assert risks(task(144, upper=60), values, 240, clock(528, every=6)).max() < WARNING


def test_bursts_that_keep_their_distance_seldom_warn():
    random = np.random.default_rng(0)
    busy = np.repeat(random.random(30) < 0.3, 100)
    values = random.random(3000) + busy * (random.random(3000) < 0.2) * random.uniform(5, 17, 3000)
    assert np.mean(risks(limited(1), values, 700, every=5) > WARNING) < 0.04


def test_bursts_upward_are_no_threat_to_a_limit_below_the_floor():
    random = np.random.default_rng(0)
    busy = np.repeat(random.random(30) < 0.3, 50) * (random.random(1500) < 0.3)
    values = 2 + random.random(1500) + busy * random.uniform(20, 90, 1500)
    assert np.mean(risks(task(30, lower=1.5), values, 700, every=5) > WARNING) < 0.05


def test_a_fault_is_still_announced_after_a_refit_has_seen_it():
    values = noise(2000) / 3 + np.maximum(np.arange(2000) - 1400, 0) / 25
    found = answers(limited(1), values, 1500, every=20)
    lives = np.array([each.residual_life.p50 or np.inf for each in found]) / STEP
    assert lives == pytest.approx(2005 - np.arange(1500, 2000, 20), rel=0.35, abs=10)


@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Berlin", 1772323200), ("Australia/Sydney", 1772928000)]
)
def test_a_daily_peak_keeps_its_local_time_when_the_clocks_change(zone, start):
    times = start + 900 * np.arange(96 * 31)
    local = [datetime.fromtimestamp(time, ZoneInfo(zone)) for time in times]
    values = 30.0 * np.array([moment.hour == 8 for moment in local]) + noise(len(times))
    first = next(n for n in range(96 * 29, 96 * 30) if f"{local[n]:%H%M}" == "0630")
    early, due = answers(limited(1, 12, timezone=zone), values[: first + 5], first, times, every=4)
    assert local[0].utcoffset() != local[first].utcoffset()
    assert early.failsafe[0].probability > 0.95
    assert due.failsafe[0].probability < 0.1
    assert isinstance(due.reason, Cycle)
    assert (due.reason.period, datetime.fromtimestamp(due.reason.time, ZoneInfo(zone)).hour) == (
        86400,
        8,
    )


def tank(lengths):
    used = np.concatenate([np.arange(length) for length in lengths])
    return 100 - used / 4 + noise(len(used)) / 3


@pytest.mark.parametrize("lengths", [(280, 150), (280, 90, 200, 130, 150)])
def test_a_refill_resets_the_level_and_keeps_the_rate(lengths):
    estimate = after(task(28, lower=20), tank(lengths)).estimate()
    assert estimate.residual_life.p50 / STEP == pytest.approx(171, rel=0.1)
    assert estimate.reason.rate * STEP == pytest.approx(-0.25, rel=0.1)


def test_the_next_refill_is_counted_on_only_if_they_have_come_regularly():
    assert probability(after(task(60, lower=20), tank([290] * 6 + [280]))) > 0.8
    assert probability(after(task(60, lower=20), tank([290, 110, 220, 150, 90, 280]))) < 0.1


LOAD = np.repeat(np.random.default_rng(0).random(140), 10) * np.where(SINCE, 0.4, 1)
BEARING = 18 * autoregressive(LOAD, 0.7) * 0.3 + noise(1400) / 3


def test_a_fault_that_a_light_load_hides_is_seen_with_the_driver():
    values = (BEARING + SINCE / 12)[:1110]
    question = task(72, upper=25, drivers=("wind", "load"))
    estimate = after(question, values, drivers=[noise(1110, 1), LOAD[:1110]]).estimate()
    assert estimate.failsafe[0].probability < 0.85
    assert probability(after(task(72, upper=25), values)) > 0.95
    assert isinstance(estimate.reason, Unexplained)
    assert estimate.reason.size == pytest.approx(110 / 12, rel=0.15)
    assert "load" in estimate.reason.drivers


def test_a_load_that_has_just_risen_is_felt_before_the_reading_follows():
    load = np.append(np.repeat(np.random.default_rng(0).random(50), 40), [0.1] * 40 + [1.0])
    values = 18 * autoregressive(load, 0.9) * 0.1 + noise(len(load)) / 10
    driven = after(task(20, upper=25, drivers=("load",)), values, drivers=[load])
    assert driven.estimate().failsafe[0].expected == pytest.approx(14, abs=4)
    assert after(task(20, upper=25), values).estimate().failsafe[0].expected < 10


STEADY_LOAD = np.repeat(np.random.default_rng(1).random(140), 10)
SPOILT = {
    "useless": noise(1400, 1),
    "constant": np.ones(1400),
    "never there": np.full(1400, np.nan),
    "lost": np.where(SINCE, np.nan, STEADY_LOAD),
    "patchy": np.where(noise(1400, 1) > 0.5, np.nan, STEADY_LOAD),
    "stuck": np.where(SINCE, 0.05, STEADY_LOAD),
    "wild": np.where(SINCE % 50 == 1, 1e30, STEADY_LOAD),
}


@pytest.mark.parametrize("driver", SPOILT)
def test_a_bad_driver_raises_no_warning_and_hides_no_fault(driver):
    values = 18 * STEADY_LOAD + noise(1400) / 3 + np.maximum(ROWS - 1250, 0) / 10
    question = task(30, upper=34, drivers=("load",))
    found = risks(question, values, 900, drivers=[SPOILT[driver]], every=3)
    assert found[:116].max() < WARNING < found[-1]


LIVELY = 10 + 3 * np.sin(ROWS / 20) + noise(1400) / 2


@pytest.mark.parametrize("value", [LIVELY[599], 0.0], ids=["at its last value", "at zero"])
def test_a_frozen_sensor_has_no_forecast_however_long_and_teaches_nothing(value):
    values = np.concatenate([LIVELY[:599], np.full(6000, value), LIVELY[600:640]])
    forecaster, times = after(limited(1), values[:630]), clock(len(values))
    assert forecaster.estimate() == Frozen(times[599])
    assert feed(forecaster, times[630:6599], values[630:6599]).estimate() == Frozen(times[599])
    assert forecaster.fan() is None
    assert isinstance(feed(forecaster, times[6599:], values[6599:]).estimate(), Estimate)
    assert len(kept_rows(forecaster)) == 640


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sensor_that_sticks_on_a_clean_sawtooth_is_frozen(sign):
    values = sign * (2 + np.minimum(ROWS[:900], 790) % 100 * 0.06)
    assert after(limited(sign), values).estimate() == Frozen(clock(900)[790])


STILL = {
    "a count of parts that is reset": np.minimum(ROWS[:900], 790) % 100 - 90.0,
    "constant": np.full(900, 5.0),
    "coarse": np.append(np.round(noise(600) / 2), np.zeros(300)),
    "a counter that stops": np.minimum(np.abs(noise(900)).cumsum(), 400) / 40,
    "sunshine": np.maximum(10 * np.sin(ROWS[:900] / 90) + noise(900) / 5, 0) * (ROWS[:900] < 290),
    "often idle": LIVELY[:900] * (ROWS[:900] % 150 < 100) * (ROWS[:900] < 700),
}


@pytest.mark.parametrize("kind", STILL)
def test_a_reading_that_is_still_by_nature_is_not_frozen(kind):
    assert isinstance(after(limited(1), STILL[kind]).estimate(), Estimate)


def test_a_stop_is_not_filled_with_the_last_value():
    forecaster = after(limited(1, on_change=True), LIVELY[:10])
    forecaster.pause()
    assert isinstance(feed(forecaster, clock(1000)[-1:], [10.0]).estimate(), Learning)
    assert len(kept_rows(forecaster)) == 11


def test_this_mornings_excursion_is_not_given_as_the_reason_for_tonights_rise():
    values = 2 * np.sin(np.arange(2000) * np.pi / 144) + autoregressive(noise(2000)) / 3
    values[-190:-130] += np.r_[np.linspace(0, 27, 40), np.linspace(27, 0, 20)]
    values[-34:] += np.linspace(0, 10, 34)
    found = answers(limited(1, 48), values, 1985)
    assert found[-1].failsafe[0].probability < 0.95
    assert not any(isinstance(e.reason, Jump) and e.reason.since < clock(1950)[-1] for e in found)


@either_side
@pytest.mark.parametrize("peak", [27, 21], ids=["failure", "near miss"])
@pytest.mark.parametrize("earlier", [[100], [450], [500, 1100, 1600]], ids=str)
def test_a_fault_that_has_happened_before_is_announced_as_clearly(earlier, peak, sign):
    values = autoregressive(noise(2025)) / 3
    for ago in earlier:
        values[2000 - ago :][:60] += np.r_[np.linspace(0, peak, 40), np.linspace(peak, 0, 20)]
    values[2000:] += np.arange(25) * 25 / 40
    estimate = after(limited(sign, 48), sign * values).estimate()
    assert estimate.failsafe[0].probability < 0.3
    assert isinstance(estimate.reason, Drift)
    assert estimate.reason.since == pytest.approx(clock(2001)[-1], abs=12 * STEP)


def test_the_largest_of_many_bursts_are_a_habit_and_no_faults():
    counts = np.random.default_rng(1).poisson(np.exp(autoregressive(noise(3000, 8)) / 4))
    found = answers(task(30, upper=7), counts, 2500)
    assert max(each.failsafe[0].expected for each in found) < counts.max()
