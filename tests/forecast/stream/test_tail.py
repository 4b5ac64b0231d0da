import numpy as np
import pytest

from monitord.forecast.stream.tail import doubted


def test_a_doubted_hazard_is_that_of_a_gamma_mixture_and_spares_the_horizons():
    times = np.arange(60.0)
    alive = doubted(times, np.exp(-0.1 * times), start=10)
    factors = np.random.default_rng(0).gamma(2, 0.5, 200_000)
    mixed = [np.exp(-1 - 0.1 * factors * (time - 10)).mean() for time in times[10:]]
    assert alive[:11] == pytest.approx(np.exp(-0.1 * times[:11]))
    assert alive[10:] == pytest.approx(mixed, abs=1e-3)
