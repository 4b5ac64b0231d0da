import numpy as np
import pytest

from monitord.readings.reading import Reading
from monitord.series.series import Series
from tests.engine.rig import Echo, model_with


@pytest.mark.parametrize("keys", [{}, {"drivers": ["load"]}, {"on_change": True}])
def test_the_forecaster_is_left_as_if_it_had_taken_each_reading_at_once(keys):
    model, random = model_with(real=True, **keys), np.random.default_rng(0)
    series, alone = Series.new("a", model, 0), model.learner.start("a")
    times = random.choice([0.5, 1, 1, 3], 1500).cumsum()
    times[700] -= 20.25  # a late one
    for count, time in enumerate(times.tolist(), 1):
        value, *drivers = random.normal(size=1 + len(model.task.drivers)).tolist()
        drivers = () if count % 400 == 0 else tuple(drivers)
        active = count % 330 != 0
        series.learn(Reading("a", "x", time, value, drivers, active))
        if active:
            alone.observe(time, value, drivers)
        else:
            alone.pause()
        if count in (1, 5, 60, 330, 331, 1000, 1500):
            np.testing.assert_equal(series.copy_forecaster().save(), alone.save())


def test_a_fault_in_taking_readings_is_reported_and_none_of_them_is_lost(rig, monkeypatch):
    plant = rig()
    plant.play([0.99, 0.98])
    plant.send(2, 0.97, after=1)
    with monkeypatch.context() as broken:
        broken.setattr(Echo, "observe_many", lambda *_: 1 / 0)
        assert plant.record().state == "learning"
    plant.play([0.99] * 40, first=3)
    assert plant.recorder.faults == {"x": 1}
    assert list(plant.seen()) == list(range(43))
