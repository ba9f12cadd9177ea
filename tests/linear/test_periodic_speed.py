"""Speeds through periodic habitats, against dispersion relations and Fourier series."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import spread
from spread import Status

CASES = Path(__file__).parents[1] / "cases" / "numbers"
GOOD = "x < share * P"


def periodic(kernel, *transitions, stages=("n",)):
    return spread.Model(
        parameters={"P": 2, "share": 0.5, "wind": 0},
        kernels={"k": kernel | {"drift": "wind"}},
        lifecycle={"stages": list(stages), "transitions": list(transitions)},
        space={"bounds": [0, "P"], "boundary": "periodic"},
    )


def moving(rate, source="n", target="n"):
    return {"from": source, "to": target, "rate": rate, "kernel": "k"}


def laplace_speed(period, share, gains, least_growth=1.0):
    """Of two kinds of stretch, in each of which n − n'' = gain(λ)·n (Kawasaki and Shigesada 2007)."""

    def decay_rate(growth):
        p, q = np.sqrt(1 - np.array(gains(growth)) + 0j)
        a, b = p * share * period, q * (1 - share) * period
        cosh = (np.cosh(a) * np.cosh(b) + (p**2 + q**2) / (2 * p * q) * np.sinh(a) * np.sinh(b)).real
        return np.arccosh(cosh) / period if cosh > 1 else 1e-9 * growth

    growths = np.geomspace(40, least_growth * 1.0001, 2000)
    speeds = np.log(growths) / [decay_rate(growth) for growth in growths]
    first = np.argmax(np.diff(speeds) > 0)  # lower down are the roots that are not the leading one
    bounds = growths[first + 1], growths[first - 1]
    return minimize_scalar(lambda g: np.log(g) / decay_rate(g), bounds=bounds, options={"xatol": 1e-9}).fun


def fourier_speed(mgf, period, most):
    """With R = 2 + cos(2πx/P), a step is tridiagonal in the habitat's harmonics."""

    def speed(s):
        moves = mgf(s - 2j * np.pi * np.arange(-20, 21) / period)
        # Harmonics far below rounding change nothing, and can keep LAPACK from converging.
        largest = np.abs(moves).max()
        kept = np.abs(moves) > 1e-20 * largest
        rates = 2 * np.eye(41) + (np.eye(41, k=1) + np.eye(41, k=-1)) / 2
        step = (moves[:, None] / largest * rates)[np.ix_(kept, kept)]
        return np.log(largest * np.linalg.eigvals(step).real.max()) / s

    return minimize_scalar(speed, bounds=(0.01, most), options={"xatol": 1e-9}).fun


def assert_covered(result, expected, accuracy):
    assert (result.status == Status.OK).all()
    np.testing.assert_allclose(result.speed, expected, rtol=accuracy)
    assert (abs(result.speed - expected) <= result.speed_error + 1e-7).all()


def test_a_period_of_two_kernel_scales():
    result = spread.speed(spread.load(CASES / "periodic_short.toml"))
    assert result.status == Status.OK and result.speed == pytest.approx(1.713170, abs=1e-6)


@pytest.mark.parametrize(("periods", "accuracy"), [([1e-3, 0.3, 7], 1e-5), ([300], 2e-4)])
def test_periods_from_far_below_the_kernel_to_far_above(periods, accuracy):
    model = periodic({"type": "laplace", "scale": 1}, moving(f"where({GOOD}, 3, 0.5)")).with_parameters(share=0.37)
    expected = [laplace_speed(period, 0.37, lambda growth: (3 / growth, 0.5 / growth)) for period in periods]
    assert_covered(spread.speed(model, over={"P": periods}), expected, accuracy)


def test_adults_that_stay_feel_an_edge_within_a_cell():
    model = periodic(
        {"type": "laplace", "scale": 1},
        moving(f"where({GOOD}, 4, 1)", "adult", "young"),
        {"from": "young", "to": "adult", "rate": f"where({GOOD}, 0.6, 0.1)"},
        {"from": "adult", "to": "adult", "rate": f"where({GOOD}, 0.9, 0.2)"},
        stages=("young", "adult"),
    ).with_parameters(share=0.3137)
    periods = [0.05, 3]
    expected = [laplace_speed(P, 0.3137, lambda g: (2.4 / g / (g - 0.9), 0.1 / g / (g - 0.2))) for P in periods]
    result = spread.speed(model, over={"P": periods})
    np.testing.assert_allclose(result.speed, expected, rtol=1e-4)
    assert (abs(result.speed - expected) <= result.speed_error).all()


@pytest.mark.parametrize(
    ("kernel", "mgf", "most", "periods", "wind"),
    [
        ({"type": "gaussian", "sigma": 1}, lambda s: np.exp(s**2 / 2), 5, [0.01], 0),
        ({"type": "gaussian", "sigma": 0.2}, lambda s: np.exp(s**2 / 50), 9, [1], 20.3),
        ({"type": "uniform", "half_width": 1}, lambda s: np.sinh(s) / s, 9, [0.0317], 0),
    ],
)
def test_other_kernels_and_a_wind_that_crosses_many_periods(kernel, mgf, most, periods, wind):
    model = periodic(kernel, moving("2 + cos(2 * pi * x / P)")).with_parameters(wind=wind)
    expected = [fourier_speed(lambda s: mgf(s) * np.exp(s * wind), period, most) for period in periods]
    assert_covered(spread.speed(model, over={"P": periods}), expected, 1e-5)
