"""The compiled loops, each against plain numpy or scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from monitord.forecast.fluctuating import drawing, features, priors
from monitord.forecast.fluctuating.cleaning import without_spikes
from monitord.forecast.fluctuating.cycles import Cycles, cycles_at
from monitord.forecast.fluctuating.drivers import DriverModel, explained
from monitord.forecast.fluctuating.local_clock import LocalClock
from monitord.forecast.fluctuating.loose_rows import LooseRows
from monitord.forecast.fluctuating.packing import PackedRows, unpacked
from monitord.forecast.fluctuating.residual_pool import ResidualPool, window_weights
from monitord.forecast.fluctuating.rows import Rows, decayed
from monitord.forecast.fluctuating.scales import Scales, scaled
from monitord.forecast.fluctuating.window_spec import WindowSpec
from tests.forecast.fluctuating.simulated import after, noise, task

SEEDS = st.integers(0, 2**32)
UTC = LocalClock(np.empty(0), np.zeros(1), 0.0, 1.0)


def spec(leads, signs=(1.0,), points=(), held=0):
    arrays = (np.array(each, float) for each in (signs, leads, points))
    return WindowSpec(1.0, *arrays, np.full(len(leads), len(leads) - 1), held, 0, 8, 2)


@given(
    SEEDS, st.sampled_from([0, 2, 6, 9, None]), st.sampled_from([1e-3, 1, 1e4, 1e17]), st.booleans()
)
def test_packed_rows_come_back_bit_for_bit(seed, decimals, size, with_spreads):
    random = np.random.default_rng(seed)
    numbers = random.normal(0, size, (3, 40))
    numbers = numbers if decimals is None else numbers.round(decimals)
    values, spreads = numbers[0], np.abs(numbers[1:].T).astype(np.float32)[: 40 * with_spreads]
    first, older = random.integers(0, 40, 2).tolist()
    cells = random.integers(1, 3, 40).cumsum() - 70.0
    packed = PackedRows.of(np.diff(cells)[:older], values[:older], spreads[:older])
    wanted = [values, values + spreads[:, 0], values - spreads[:, 1]] if with_spreads else [values]
    packed = PackedRows.restore(packed.save())
    loose = LooseRows.of(cells[older:], values[older:], spreads[older:], np.empty((40 - older, 0)))
    found = unpacked(packed, loose, 40 - older, with_spreads, 40 - first)
    assert np.array_equal(np.vstack(found), np.array([cells, *wanted])[:, first:])


def test_decimal_readings_take_two_bytes_each():
    values = np.random.default_rng(0).normal(1e5, 30, 500).round(2)
    packed = PackedRows.of(np.ones(500), values, np.empty((0, 2), np.float32))
    assert packed.counts.nbytes + packed.values.nbytes == 2 * 500


@given(SEEDS)
def test_the_ranked_scale_interpolates_between_its_knots(seed):
    random = np.random.default_rng(seed)
    knots = random.exponential(1, (2, 9)).cumsum(axis=1) - 4
    readings = random.normal(random.normal(0, 4), 3, (2, 30))
    found = scaled(Scales(1.0, 2.0, -5.0, 6.0, 0.5, knots), readings)
    plain = (readings.clip(-5, 6) - 1) / 2
    assert found[0] == pytest.approx(plain)
    assert found[1] == pytest.approx(np.interp(plain, *knots) - np.interp(0, *knots))


@given(SEEDS, st.floats(3, 500), st.integers(2, 50))
def test_a_cycle_repeats_its_profile(seed, period, bins):
    random = np.random.default_rng(seed)
    cells, profile = np.sort(random.uniform(-1e6, 1e6, 50)), random.random((2, bins), np.float32)
    found = cycles_at(Cycles(np.array([[period], [0], [bins]]), profile), UTC, cells)
    assert np.array_equal(found, profile[:, np.rint(cells / period * bins).astype(int) % bins])


@given(SEEDS)
def test_columns_are_the_extremes_between_leads_whatever_the_gaps(seed):
    random = np.random.default_rng(seed)
    cells = random.integers(1, 4, 60).cumsum().astype(float)
    last = random.normal(size=60)
    readings = np.array([[last, last + random.random(60), last - random.random(60)]])
    own = spec([3, 9, 20], signs=(1, -1), points=(9,))
    found = features.columns(own, cells, np.array([0, 17]), readings, readings)[0]
    for columns, ahead in zip(found, (cells - cells[0], cells - cells[17]), strict=True):
        blocks = [(ahead > start) & (ahead <= end) for start, end in ((0, 3), (3, 9), (9, 20))]
        highs = [readings[0, 1, block].max() for block in blocks]
        lows = [-readings[0, 2, block].min() for block in blocks]
        assert columns.tolist() == [*highs, *lows, last[ahead <= 9][-1]]


@given(SEEDS)
def test_a_windows_terms_do_not_depend_on_the_other_windows(seed):
    random = np.random.default_rng(seed)
    last, course = random.normal(size=200), random.normal(size=(2, 200))
    readings = np.array([last, last + random.random(200), last - random.random(200)])
    scales = Scales(0.5, 2.0, -9.0, 9.0, 0.5, random.exponential(1, (2, 9)).cumsum(axis=1) - 4)

    def terms(*origins):
        given = scales, readings, course, np.ones(2), np.empty((0, len(origins), 2))
        return features.terms(8, 2, *features.memories(8), *given, np.array(origins))

    alone, both = terms(150)[:, 0], scaled(scales, readings)
    assert alone == pytest.approx(terms(3, 90, 150, 199)[:, 2], abs=1e-12)
    level = both[:, 0] - course
    assert alone[:, : features.READINGS] == pytest.approx(level[:, [150, 149, 148]])
    lowest = both[:, 2, 143:151].min(axis=1) - course[:, 143:151].min(axis=1)
    assert alone[:, features.LOWS + features.LAST_BLOCK] == pytest.approx(lowest)
    highest = both[:, 1, 149:151].max(axis=1) - course[:, 149:151].max(axis=1)
    assert alone[:, features.HIGHS + features.NEAREST] == pytest.approx(highest)


@given(SEEDS, st.integers(1, 30))
def test_spikes_are_the_rows_that_are_far_from_two_neighbours_which_agree(seed, count):
    values = np.random.default_rng(seed).choice([0, 0.5, 9, -9], count, p=[0.45, 0.45, 0.05, 0.05])
    found, wanted = without_spikes(Rows.of(np.arange(count), values), 2.0).last, values.copy()
    for row in range(1, count - 1):
        before, own, after = values[row - 1 : row + 2]
        if min(abs(own - before), abs(own - after)) > 2 >= abs(after - before):
            wanted[row] = found[row - 1]
    assert found[1:-1].tolist() == wanted[1:-1].tolist()


@given(SEEDS, st.floats(0, 1))
def test_windows_count_by_their_phase_their_age_and_their_likeness(seed, phase):
    random = np.random.default_rng(seed)
    traits, phases, ages = random.normal(size=(1, 50)), random.random(50), np.arange(50) * 200
    pool = ResidualPool.of(random.normal(size=(1, 50, 3)), 9.0, traits, phases, ages)
    in_phase = priors.OUT_OF_PHASE + np.exp(6 * (np.cos(2 * np.pi * (phases - phase)) - 1))
    apart = (traits[0] - 0.3) / (traits.std() * priors.LIKENESS[0] * np.sqrt(2))
    wanted = 255 * 0.5 ** (ages / priors.HALF_LIFE) * in_phase / (1 + apart**2) ** 2
    near = np.abs(apart) < 1.5  # further traits are clipped
    found = window_weights(pool, np.array([0.3]), phase)
    assert found[near] == pytest.approx(wanted[near], rel=0.1)


@pytest.mark.parametrize("swing", [0, 3])
def test_sparing_the_paths_that_cannot_reach_a_limit_changes_no_answer(swing, monkeypatch):
    values, draw_paths = noise(1500) + swing * np.sin(np.arange(1500) / 9), drawing.draw_paths
    limits = swing + np.geomspace(2, 12, 12)
    forecasters = [after(task(20, upper=limit), values) for limit in limits.tolist()]
    spared = [each.estimate().curve.survival.tolist() for each in forecasters]
    monkeypatch.setattr(drawing, "draw_paths", lambda *given: draw_paths(*given[:-1], True))
    assert [each.estimate().curve.survival.tolist() for each in forecasters] == spared
    assert spared[0][-1] < 0.5 < 0.99 < spared[-1][-1]


def test_a_path_leaves_where_it_first_crosses():
    margins = np.array([[-3.0, -2, -1], [1, -1, 5], [-3, -1, 3], [-3, 0, -1]])
    limit_and_latest = np.tile([1.0, 0.0], (3, 1))
    exits = np.empty((1, 4))
    drawing._find_exits(exits, spec([10, 20, 60]), limit_and_latest, margins, np.zeros(4, int))
    assert exits.tolist() == [[np.inf, 5, 30, 20]]


def test_survival_counts_an_exit_at_the_mark_itself():
    times, alive = drawing.survival(np.array([0.1 + 0.2, 2]), 4, np.array([0, 0.3, 5]))
    assert np.interp([0, 0.29, 0.3, 5], times, alive).tolist() == [1, 1, 0.75, 0.5]


def test_decayed_sums_are_those_of_a_linear_filter():
    signals = np.random.default_rng(0).normal(size=(3, 50))
    assert decayed(signals, 0.9) == pytest.approx(lfilter([1], [1, -0.9], signals))


def test_a_driver_explains_through_its_lag_until_it_goes_missing_or_sticks():
    load = np.random.default_rng(0).normal(size=100).astype(np.float32)
    heat = lfilter([1 / 3], [1, -2 / 3], load - load[0]) + load[0]
    used, slopes = np.array([[0.0], [0], [1], [-5], [5], [5]]), np.eye(8)[2] * 2
    load[60:65], load[90:] = np.nan, 1.0
    left, pending, known = explained(DriverModel(used, slopes, 7.0), load[None], 7 + 2 * heat)
    assert left[:60] == pytest.approx(0, abs=1e-5)
    assert pending[:60] == pytest.approx(2 * (load - heat)[:60], abs=1e-5)
    assert np.flatnonzero(~known).tolist() == [*range(63, 65), *range(90, 100)]
    assert (left[63:65] == left[62]).all()
