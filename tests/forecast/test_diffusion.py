"""The literal values come from quadrature in arbitrary precision."""

import doctest
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from monitord.forecast import diffusion
from monitord.forecast.diffusion import DM, DN, Wiener, draw_dm, draw_dn

pytestmark = pytest.mark.filterwarnings("error")


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("law", "time", "density", "cdf", "survival"),
    [
        (DM(1000, 0.5), 700, 0.0008954394072403, 0.23664473269, 0.76335526731),
        (DM(1000, 0.02), 1030, 0.006497398536564, 0.9302952968164, 0.06970470318357),
        (DM(1000, 0.02), 800, 1.803360198136e-29, 2.544734486907e-29, 1.0),
        (DN(1000, 0.5), 700, 0.001053458126165, 0.3086123662057, 0.6913876337943),
        (DN(1000, 0.02), 1030, 0.006401377868536, 0.931633334848, 0.06836666515196),
        (DN(1000, 0.02), 800, 2.003733553485e-29, 2.829681788238e-29, 1.0),
    ],
)
def test_density_cdf_and_survival(law, time, density, cdf, survival):
    assert law.density(time) == close(density)
    assert law.cdf(time) == close(cdf)
    assert law.survival(time) == close(survival)


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (DM(1000, 0.8), 1320.0, 1152000.0),
        (DN(1000, 0.8), 1000.0, 640000.0),
    ],
)
def test_moments(law, mean, variance):
    assert (law.mean, law.variance) == close((mean, variance))
    assert law.from_mean(mean, law.shape).scale == close(law.scale)


@pytest.mark.parametrize(
    ("law", "age", "ahead", "survival", "density", "log_survival"),
    [
        (DM(1000, 0.5), 600, 300, 0.687140563731, 0.001022502535069, -0.1635191839846),
        (DM(1000, 0.02), 3000, 1, 0.329068142846, 0.3657712836708, -1671.641769017),
        (DN(1000, 0.5), 600, 300, 0.6176652589584, 0.001149112093951, -0.2289623533221),
        (DN(1000, 0.02), 3000, 1, 0.328985920989, 0.3657620923841, -1672.335141037),
    ],
)
def test_conditioning_on_age(law, age, ahead, survival, density, log_survival):
    assert law.conditional_survival(ahead, age) == close(survival)
    assert law.conditional_density(ahead, age) == close(density)
    assert law.log_survival(age) == close(log_survival)


@pytest.mark.parametrize(
    ("law", "age", "gamma", "mean", "percent", "tolerance"),
    [
        (DM(1000, 0.5), 600, 0.9, 639.663443254, 99.01707501218, 1e-08),
        (DM(1000, 0.02), 990, 0.9, 20.30744165554, 3.74626292469, 1e-08),
        (DM(1000, 1.5), 20000, 0.9, 4140.005402795, 430.812378813, 1e-08),
        (DM(1000, 0.02), 100000, 0.9, 0.8000767414876, 0.0842964981741, 1e-06),
        (DN(1000, 0.5), 600, 0.9, 535.2641227042, 76.80303830545, 1e-08),
        (DN(1000, 0.02), 990, 0.9, 20.20803410652, 3.71321844378, 1e-08),
        (DN(1000, 1.5), 20000, 0.9, 3590.347873226, 368.2502942826, 1e-08),
        (DN(1000, 0.02), 100000, 0.9, 0.8000704037888, 0.08429583042587, 1e-06),
    ],
)
def test_residual_life(law, age, gamma, mean, percent, tolerance):
    assert law.mean_residual_life(age) == close(mean, tolerance)
    assert law.gamma_residual_life(gamma, age) == close(percent, tolerance)


def test_estimation_from_irregular_increments():
    process = Wiener.from_readings(
        [0, 10, 25, 30, 52, 70, 100], [1.0, 1.35, 1.62, 1.85, 2.31, 2.95, 3.6]
    )
    law = DN.from_process(process.drift, process.noise, distance=6 - 3.6)
    assert (process.drift, process.noise) == close((0.026, 0.03618582790837))
    assert process.drift_variance == close(0.03618582790837**2 / 100)
    assert (law.scale, law.shape) == close((92.30769230769, 0.1448592454219))


@pytest.mark.parametrize(("kind", "simulated"), [(DN, 0.413041), (DM, 0.32791)])
def test_law_of_a_process(kind, simulated):
    law = kind.from_process(drift=0.02, noise=0.1, distance=2.0)
    assert law.cdf(80) == pytest.approx(simulated, abs=0.002)


@pytest.mark.parametrize("shape", [0.1, 0.7, 2.5])
def test_arrays_agree_with_scipy(shape):
    times = np.array([[-1, 0, 20, 45], [50, 55, 120, np.inf]])
    for law, peer in [
        (DM(50, shape), stats.fatiguelife(shape, scale=50)),
        (DN(50, shape), stats.invgauss(shape**2, scale=50 / shape**2)),
    ]:
        assert law.survival(times) == close(peer.sf(times))
        assert law.cdf(times) == close(peer.cdf(times))
        assert law.density(times[0]) == close(peer.pdf(times[0]))
        areas = [integrate.quad(peer.sf, age, np.inf)[0] / peer.sf(age) for age in (0, 30, 60)]
        assert law.mean_residual_life([0, 30, 60]) == close(areas, 1e-6)


@pytest.mark.parametrize("drift", [0.02, 0.0, -0.002])
def test_drawn_lives_follow_their_laws_whichever_way_the_drift_points(drift):
    random, count = np.random.default_rng(0), 100_000
    process = np.full(count, drift), np.full(count, 0.1), np.full(count, 2.0)
    normal, uniform = random.normal(size=count), random.random(count)
    for time in (60, 200, 900):
        spread = 0.1 * math.sqrt(time)
        past = stats.norm.sf(2, drift * time, spread)
        returned = math.exp(2 * drift * 2 / 0.01) * stats.norm.cdf(-2, drift * time, spread)
        assert np.mean(draw_dm(*process, normal) <= time) == pytest.approx(past, abs=0.005)
        crossed = np.mean(draw_dn(*process, normal, uniform) <= time)
        assert crossed == pytest.approx(past + returned, abs=0.005)


@given(
    kind=st.sampled_from([DM, DN]),
    scale=st.floats(1e-3, 1e9),
    shape=st.floats(0.005, 3),
    share=st.floats(0, 1e3),
    gamma=st.floats(0.01, 0.99),
)
def test_gamma_life_inverts_survival_at_any_age(kind, scale, shape, share, gamma):
    law, age = kind(scale, shape), share * scale
    life = law.gamma_residual_life(gamma, age)
    assert law.conditional_survival(life, age) == close(gamma, 1e-5)
    assert 0 < law.mean_residual_life(age) < math.inf


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: DM(0, 1), "positive"),
        (lambda: DN(1, math.nan), "positive"),
        (lambda: DN.from_process(-1, 1, 1), "drift"),
        (lambda: DN(1, 1).gamma_residual_life(90), "gamma"),
        (lambda: Wiener.from_readings([0, 1], [0, 1]), "three"),
        (lambda: Wiener.from_readings([0, 1, 1], [0, 1, 2]), "increasing"),
    ],
)
def test_bad_arguments_name_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_the_example_runs():
    assert doctest.testmod(diffusion) == (0, 2)
