"""Every kernel on a line, alone and mixed, in one scalar model."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import gamma, i0

import spread
from spread import Status
from tests.support.reference import gaussian, laplace, least, speed_and_decay, stay, table_of

KERNELS = {
    "flat": {"type": "uniform", "half_width": "a"},
    "power": {"type": "exponential_power", "scale": "a", "shape": "b"},
    "fat": {"type": "student_t", "scale": "a", "df": 30},
    "carried": {"type": "stay", "drift": "a"},
}
MIXTURE = [{"weight": f"w_{name}", "kernel": name} for name in KERNELS]
RESTING = {"weight": "1 - w_flat - w_power - w_fat - w_carried", "kernel": "stay"}
MODEL = spread.Model(
    parameters={"R": 2, "a": 3, "b": 2, "wind": 0} | {part["weight"]: 0 for part in MIXTURE},
    kernels=KERNELS | {"any": {"type": "mixture", "parts": [*MIXTURE, RESTING], "drift": "wind"}},
    lifecycle={"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": "R / (1 + n)", "kernel": "any"}]},
)


def speeds(*cases):
    return spread.speed(MODEL, over=table_of(MODEL, cases), sensitivities=True)


def uniform(half_width):
    return lambda s: s * half_width + np.log(-np.expm1(-2 * s * half_width) / (2 * s * half_width))


def exponential_power(scale, shape):
    def log_mgf(s):
        z = s * scale
        peak = (z / shape) ** (1 / (shape - 1))
        top = z * peak - peak**shape

        def integrand(t):
            return np.exp(z * t - t**shape - top) * (1 + np.exp(-2 * z * t)) / 2

        edges = [0, peak, peak + 2, np.inf]
        whole = sum(quad(integrand, a, b, epsabs=0, epsrel=1e-13)[0] for a, b in pairwise(edges))
        return top + np.log(whole / gamma(1 + 1 / shape))

    return log_mgf


def test_a_bounded_kernel_is_never_outrun():
    growths = [1.001, 2, 100, 1e6, 1e12, 1e200]
    result = speeds(*({"w_flat": 1, "R": growth} for growth in growths))
    expected = [least(lambda s, r=r: (np.log(r) + uniform(3)(s)) / s, 10 * r)[0] for r in growths[:4]]
    assert not result.status.any()
    np.testing.assert_allclose(result.speed, [*expected, 3, 3], rtol=1e-9)


@pytest.mark.parametrize(("shape", "most"), [(1.05, 0.42), (1.5, 2), (4, 30), (40, 30)])
@pytest.mark.parametrize("growth", [1.001, 20])
def test_exponential_power_against_quadrature(shape, most, growth):
    log_mgf = exponential_power(3, shape)
    found = minimize_scalar(lambda s: (np.log(growth) + log_mgf(s)) / s, bounds=(0, most), options={"xatol": 1e-10})
    assert speeds({"w_power": 1, "b": shape, "R": growth}).speed.item() == pytest.approx(found.fun, rel=1e-9)


def test_exponential_power_holds_laplace_and_gauss():
    result = speeds({"w_power": 1, "b": 1}, {"w_power": 1, "b": 2})
    expected = [
        speed_and_decay([(2, kernel)], 1 / 3 if n == 0 else 9)[0]
        for n, kernel in enumerate([laplace(3), gaussian(3 / 2**0.5)])
    ]
    np.testing.assert_allclose(result.speed, expected, rtol=1e-9)


def test_a_mixture_with_drift_and_its_sensitivities():
    def reference(R=2, a=3, b=1.5, wind=-4, w_flat=0.2, w_power=0.1, w_carried=0.05):
        weights = [w_flat, w_power, w_carried, 1 - w_flat - w_power - w_carried]
        kernels = [uniform(a), exponential_power(a, b), lambda s: a * s, stay]
        parts = [(R * weight, kernel) for weight, kernel in zip(weights, kernels, strict=True)]
        return speed_and_decay(parts, 2)[0] + wind

    case = {"R": 2, "a": 3, "b": 1.5, "wind": -4, "w_flat": 0.2, "w_power": 0.1, "w_carried": 0.05}
    result = speeds(case).isel(set=0)
    assert result.speed == pytest.approx(reference(), rel=1e-9)
    assert result.speed < 0 < result.speed_left
    for name, value in case.items():
        slope = (reference(**{name: value + 1e-5}) - reference(**{name: value - 1e-5})) / 2e-5
        assert result.sensitivity.sel(parameter=name).item() == pytest.approx(slope, rel=1e-6)
    assert np.isnan(result.sensitivity.sel(parameter="w_fat"))  # any weight at all makes the speed infinite


def test_drift_alone():
    result = speeds({"w_carried": 1}, {"w_carried": 0.75}, {"w_carried": 0.25}, {"wind": -2})
    slow = speed_and_decay([(0.5, lambda s: 3 * s), (1.5, stay)], 9)[0]
    np.testing.assert_allclose(result.speed, [3, 3, slow, -2], rtol=1e-9)
    np.testing.assert_allclose(result.speed_left, [-3, slow - 3, 0, 2], rtol=1e-9, atol=1e-12)
    assert np.isinf(result.decay_rate).values.tolist() == [True, True, False, True]
    np.testing.assert_allclose(result.sensitivity.sel(parameter=["R", "a"])[0], [0, 1], atol=1e-9)


@pytest.mark.parametrize("tail", [{"w_fat": 1}, {"w_fat": 1e-200, "w_flat": 0.5}, {"w_power": 1, "b": 0.999}])
def test_a_fat_tail_accelerates_whatever_grows(tail):
    result = speeds(tail, tail | {"R": 1})
    assert result.status.values.tolist() == [Status.ACCELERATING, Status.NO_GROWTH]
    assert result.speed.values.tolist() == result.speed_left.values.tolist() == [np.inf, 0]
    assert result.sensitivity.isnull().all()


def test_a_bad_set_is_invalid_and_spoils_no_other():
    bad = [{"R": -1}, {"a": 0}, {"a": -1}, {"b": 0}, {"w_flat": -0.1}, {"w_flat": 1.1}, {"R": np.nan}]
    result = speeds(*bad, {"w_power": 1})
    assert result.status.values.tolist() == [Status.INVALID] * len(bad) + [Status.OK]
    assert result.speed[:-1].isnull().all() and result.growth_rate[:-1].isnull().all()
    assert result.speed[-1] == pytest.approx(3 * np.sqrt(np.log(2)), rel=1e-9)


def test_a_run_in_float32_leaves_float64_exact():
    """JAX keeps a NumPy constant in the precision in which it first met that array."""
    parts = [{"weight": "w", "kernel": "gamma"}, {"weight": "1 - w", "kernel": "measured"}]
    model = spread.Model(
        parameters={"w": 0.5},
        kernels={
            "gamma": {"type": "gamma", "shape": 1, "scale": 0.7},
            "measured": {"type": "empirical", "distances": [0.7]},
            "k": {"type": "mixture", "parts": parts},
        },
        lifecycle={"matrix": {"rates": [[1.2]], "kernel": "k"}},
    )
    assert not spread.speed(model, over={"w": [1, 0]}, precision="float32").status.any()
    log_mgfs = [lambda z: -np.log(1 - z**2) / 2, lambda z: np.log(i0(z))]
    exact = [0.7 * speed_and_decay([(1.2, log_mgf)], 0.99)[0] for log_mgf in log_mgfs]
    np.testing.assert_allclose(spread.speed(model, over={"w": [1, 0]}).speed, exact, rtol=1e-11)
