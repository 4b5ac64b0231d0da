import numpy as np
import pytest

from monitord.forecast.stream.rows import Rows
from monitord.forecast.stream.tail import doubted, nearness_of
from tests.forecast.stream.simulated import STEP, after, autoregressive, noise, task


@pytest.mark.parametrize("surprise", [0.0, 0.05])
def test_a_doubted_hazard_is_that_of_a_gamma_mixture_and_spares_the_horizons(surprise):
    times = np.arange(60.0)
    alive = doubted(times, np.exp(-0.1 * times), start=10, surprise=surprise)
    factors = np.random.default_rng(0).gamma(1 / 0.75, 0.75, 400_000)
    mixed = [np.exp(-1 - (0.1 + surprise) * factors * (time - 10)).mean() for time in times[10:]]
    assert alive[:11] == pytest.approx(np.exp(-0.1 * times[:11]))
    assert alive[10:] == pytest.approx(mixed, abs=1e-3)


def test_a_calm_spell_does_not_promise_a_long_life_to_a_series_that_has_failed_before():
    wave = np.sin(np.arange(3000) / 9)
    troubled = np.where((np.arange(3000) // 300) == 2, 12.0, 0.3)
    life = after(task(10, upper=15), wave + troubled * noise(3000)).estimate().residual_life
    assert life.p05 < 300 * STEP


def test_no_failure_is_invented_for_a_series_that_keeps_its_distance():
    values = np.sin(np.arange(3000) / 9) + 0.4 * autoregressive(noise(3000))
    assert after(task(10, upper=20), values).estimate().residual_life.p05 is None


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_nearness_is_in_units_of_how_much_the_peaks_vary(sign):
    def nearness(peaks, limit):
        values = sign * np.outer(peaks, [-50, 0, 1]).ravel()
        rows = Rows.of(np.arange(24.0), values)
        return nearness_of(rows, np.array([sign * limit]), np.array([sign]))

    uneven = np.linspace(8, 10, 8)
    assert [nearness(uneven, limit) for limit in (9, 10, np.inf)] == [1, 1, 0]
    assert nearness(uneven, 13) == pytest.approx(np.exp(-1.5))
    assert nearness(np.full(8, 10.0), 10.1) == 0
