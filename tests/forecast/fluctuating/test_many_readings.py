"""Taking many readings at once leaves the very state that taking each in turn does."""

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from monitord.forecast.fluctuating import learn
from tests.forecast.fluctuating.simulated import STEP, kept_rows, noise, task
from tests.forecast.fluctuating.test_state import SHAPES, tasks


@settings(max_examples=80, phases=[Phase.generate])
@given(tasks, st.sampled_from(list(SHAPES)), st.sampled_from([0, 0.003, 0.05]), st.integers(0, 999))
def test_however_they_are_grouped_and_whatever_is_odd_about_them(question, shape, odd, seed):
    random, count = np.random.default_rng(seed), 1500
    pace = random.choice([1, 1, 0.5, 0.3, 1.1])
    gaps = np.where(random.random(count) < odd, random.choice([0.2, 3, 60], count), pace)
    gaps[random.integers(count)] *= random.choice([1, 1e9])
    order = np.argsort(np.arange(count) + 20 * (random.random(count) < odd))
    times, values = STEP * gaps.cumsum()[order], SHAPES[shape](noise(count, seed))[order]
    stuck, jump = random.integers(count, size=2)
    values[stuck : stuck + random.choice([3, 24, 100])] = values[stuck]
    values[jump:] += random.choice([0, 100])
    drivers = random.choice([1.5, 2.5, np.nan, 1e39], (count, len(question.drivers)))

    learner = learn(question, [])
    singly, at_once = learner.start("one"), learner.start("one")
    for part in np.split(np.arange(count), np.sort(random.integers(count, size=12))):
        for n in part:
            singly.observe(times.item(n), values.item(n), tuple(drivers[n].tolist()))
        at_once.observe_many(times[part], values[part], drivers[part])
        np.testing.assert_equal(at_once.save(), singly.save())
        if random.random() < 0.3:
            singly.pause()
            at_once.pause()


@given(st.integers(0, 999))
def test_a_row_holds_its_cells_last_highest_and_lowest_reading_and_last_known_driver(seed):
    random = np.random.default_rng(seed)
    times = STEP * np.append(0, random.choice([0.25, 0.25, 1, 3], 299).cumsum() + 0.125)
    values, load = random.normal(size=300).round(2), random.choice([1.5, 2.5, np.nan], 300)
    forecaster = learn(task(20, upper=9, drivers=("load",)), []).start("one")
    forecaster.observe_many(times, values, load[:, None])

    cells = np.floor(times / STEP + 0.5)
    parts = [cells == cell for cell in np.unique(cells)]
    rows = kept_rows(forecaster, drivers=("load",))
    assert np.diff(rows.cells).tolist() == np.diff(np.unique(cells)).tolist()
    wanted = [(values[part][-1], values[part].max(), values[part].min()) for part in parts]
    np.testing.assert_allclose(rows.readings.T, wanted, atol=1e-6)
    last_known = [[np.nan, *load[part & ~np.isnan(load)]][-1] for part in parts]
    np.testing.assert_array_equal(rows.drivers[0], last_known)
