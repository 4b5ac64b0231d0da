"""What an estimate does to save time gives what the plain way gives. All data is simulated."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitord.forecast.stream.bank import Bank, draws_of
from monitord.forecast.stream.cells import SealedCells
from monitord.forecast.stream.course import course_of
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.model import limits_of
from monitord.forecast.stream.rows import Rows
from monitord.forecast.stream.scales import RANKED, Scales
from tests.forecast.stream.simulated import noise, task

HOUR = 3600.0


def laid_out(rows, question):
    scales = Scales.fit(rows, *limits_of(question), 10)
    return scales, Layout.fit(rows, scales.of(rows.last)[RANKED], question, HOUR)


@settings(max_examples=60)
@given(
    limits=st.sampled_from([{"upper": 4}, {"lower": -2}, {"lower": -4, "upper": 4}]),
    steps=st.sampled_from([(60,), (200, 3000), (15_000,)]),
    count=st.sampled_from([60, 400, 2500]),
    period=st.sampled_from([17, 24, 1e9]),
    missing=st.sampled_from([0.0, 0.01, 0.6]),
    seed=st.integers(0, 999),
)
def test_the_latest_row_is_looked_up_as_the_fit_looks_up_every_row(
    limits, steps, count, period, missing, seed
):
    random = np.random.default_rng(seed)
    cells = (1.0 + (random.random(count) < missing) * random.geometric(0.2, count)).cumsum()
    last = noise(count, seed) + 3 * np.sin(2 * np.pi * cells / period)
    rows = Rows(cells, last, last + random.random(count), last - random.random(count))
    question = task(*steps, **limits)
    scales, layout = laid_out(rows, question)
    course, level = course_of(question, layout, HOUR), random.normal(size=(2, 1))

    for end in (count, count // 2, 5):
        found = course.lookup.terms(scales, rows[:end], level)
        wanted = course.windows.looked_up(scales, rows[:end], np.array([end - 1]), level)
        for one, many in zip(found, wanted, strict=True):
            np.testing.assert_allclose(one, many[:, 0], atol=1e-4)


@given(
    st.sampled_from([0, 1, 2, 9, 4000]),
    st.sampled_from([1, 5, 2**20]),
    st.sampled_from([0.0, 0.01, 0.7]),
    st.integers(0, 999),
)
def test_sealed_cells_come_back_as_they_were(count, pace, uneven, seed):
    random = np.random.default_rng(seed)
    gaps = pace + (random.random(count) < uneven) * random.integers(1, 2**20, count)
    cells = np.append(-gaps.cumsum()[::-1], [0, 3]).astype(np.float32)
    assert SealedCells(cells[:count]).followed_by(cells[count:]).tolist() == cells.tolist()


def test_series_share_a_course_only_if_their_layouts_and_tasks_agree():
    def course(seed, period, upper=4):
        cells, question = np.arange(2000.0), task(600, upper=upper)
        rows = Rows.of(cells, noise(2000, seed) + 9 * np.sin(2 * np.pi * cells / period))
        return course_of(question, laid_out(rows, question)[1], HOUR)

    first = course(0, 24)
    assert course(1, 24) is first
    assert course(0, 17) is not first
    assert course(0, 24, upper=5) is not first


@given(st.sampled_from([(1000, 0), (300, 700), (0, 7), (2, 1)]), st.integers(0, 999))
def test_the_paths_that_are_left_out_would_not_have_failed(counts, seed):
    random = np.random.default_rng(seed)
    residuals = random.standard_t(2, (2, 40, 6)) * random.choice([0, 0.01, 1, 1], 6)
    bank, draws = Bank.of_equals(residuals, 50.0), draws_of(counts)
    sizes, shifts = random.uniform(0.2, 5, (2, 1)), -random.lognormal(2.5, 1, (2, 6))
    weights, clearances = random.random(40).astype(np.float32), bank.clearances(sizes, shifts)
    every, _ = bank.draw(weights, draws, sizes, shifts, np.full(2, -np.inf))
    some, _ = bank.draw(weights, draws, sizes, shifts, clearances)
    assert len(every) == sum(counts)
    np.testing.assert_allclose(some[some.max(1) >= 0], every[every.max(1) >= 0], atol=1e-3)
    assert not len(some) or (bank.utmost(draws) >= clearances).any()


def test_each_scale_draws_windows_in_proportion_to_their_weights():
    residuals = np.tile(np.array([-1.0, 0.0, 1.0])[:, None], (2, 1, 1))
    bank, draws = Bank.of_equals(residuals, 1e20), draws_of((300, 700))
    weights = np.array([1, 3, 6], np.float32)
    shifts = np.array([[0.0], [10.0]])
    drawn, _ = bank.draw(weights, draws, np.ones((2, 1)), shifts, np.full(2, -np.inf))
    values, counts = np.unique(drawn.round(), return_counts=True)
    assert values.tolist() == [-1, 0, 1, 9, 10, 11]
    assert counts == pytest.approx([30, 90, 180, 70, 210, 420], abs=1)
