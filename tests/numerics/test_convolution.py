import functools

import jax
import numpy as np
import pytest
from scipy import signal, special, stats

import spread
from spread._numerics.convolution import by_magnitude, multirate
from spread._numerics.convolution.dispersal import Scheme, dispersal
from spread._numerics.kernels.families import FAMILIES
from spread._numerics.kernels.line_weights import line_weights
from spread._numerics.kernels.plane_weights import plane_weights
from spread._sweep.devices import computing
from tests.support.lines import GAUSSIAN, LAPLACE, beverton_holt, iterated, line, movement, released, scalar

DENSITIES = {"laplace": stats.laplace, "gaussian": stats.norm}


def moved(family, method, boundary, values, parameters, drift=0.0, trapezoid=True, reach=400):
    scheme = Scheme(
        family, method, values.shape, boundary, trapezoid, 64 if method == "recursive" else reach, ((8, 0),)
    )
    with computing():
        own = [np.float64(value) for value in parameters]
        drifts = np.full(values.ndim, drift)
        return np.asarray(jax.jit(lambda n: dispersal(scheme, own, drifts, np.float64(1), None).move(n))(values))


@functools.cache
def long_run(family, method):
    """A model and its run of 2000 steps, which tests share because it is slow to compile."""
    model = scalar({"gaussian": GAUSSIAN, "laplace": LAPLACE}[family], steps=2000, space=line(-20, 5000, dx=0.5))
    return model, spread.simulate(model.replace(run={"save_at": [40]}), method=method)


def assert_accurate_at_step_40(profile, kernel_density, floor):
    x, found = profile.x.values, profile.values
    matrix = movement(kernel_density, x)
    expected = iterated(lambda n: matrix @ beverton_holt(n), released(x), 40)
    np.testing.assert_allclose(found[expected > floor], expected[expected > floor], rtol=1e-7)
    assert found.min() >= 0 and (found <= expected * 1.01 + 1e-300).all()


@pytest.mark.parametrize("boundary", ["absorbing", "reflecting", "periodic"])
@pytest.mark.parametrize(("family", "method"), [("laplace", "recursive"), ("gaussian", "direct"), ("laplace", "fft")])
def test_each_method_and_end_agrees_with_a_direct_sum(family, method, boundary):
    x = np.arange(77.0)
    values = np.exp(-np.abs(x - 5) / 2) * np.random.default_rng(0).uniform(0.5, 1, 77)
    expected = movement(DENSITIES[family](-2.3, 6).pdf, x, boundary) @ values
    np.testing.assert_allclose(moved(family, method, boundary, values, [6], -2.3), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("kernel", "density", "method", "floor"),
    [
        (LAPLACE, stats.laplace(0, 3).pdf, "recursive", 1e-280),
        (LAPLACE, stats.laplace(0, 3).pdf, "fft", 1e-30),
        ({"type": "student_t", "scale": "width", "df": 5}, stats.t(5, 0, 3).pdf, "fft", 0),
        ({"type": "exponential_power", "scale": "width", "shape": 0.6}, stats.gennorm(0.6, 0, 3).pdf, "fft", 0),
    ],
)
def test_a_run_is_accurate_far_into_the_tail(kernel, density, method, floor):
    space = line(-200, 1400, quadrature="trapezoid")
    run = spread.simulate(scalar(kernel, parameters={"width": 3}, steps=40, space=space), method=method)
    assert run.attrs["method"] == method
    assert_accurate_at_step_40(run.final[0], density, floor)


@pytest.mark.parametrize(("method", "floor"), [("direct", 1e-280), ("fft", 1e-30)])
def test_a_gaussian_run_is_accurate_far_into_the_tail(method, floor):
    """At two cells per sigma, the default weights equal the trapezoid rule's to round-off."""
    _, run = long_run("gaussian", method)
    early = run.density.sel(stage="n", time=40)
    assert run.attrs["method"] == method and (early.sel(x=slice(300, None)) <= 1e-300).all()
    assert_accurate_at_step_40(early.sel(x=slice(None, 300)), stats.norm.pdf, floor)


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_mass_is_conserved_even_by_a_kernel_wider_than_the_domain(boundary):
    kernels = {
        "k": {"type": "mixture", "parts": [{"weight": 0.25, "kernel": name} for name in "abcd"]},
        "a": LAPLACE | {"drift": 1.7},
        "b": GAUSSIAN,
        "c": {"type": "student_t", "scale": "width", "df": 1},
        "d": {"type": "uniform", "half_width": "2 * width"},
    }
    model = scalar(kernels, rate=1, steps=50, space=line(-10, 30, boundary=boundary))
    run = spread.simulate(model, over={"width": [1.5, 20, 5000]})
    np.testing.assert_allclose(run.final.sum("x"), 1, rtol=1e-11)
    np.testing.assert_allclose(run.final.sel(width=5000), 1 / 41, rtol=1e-4)
    assert run.final.min() >= 0 and (run.status == spread.Status.NO_GROWTH).all()


def test_a_kernel_wider_than_an_absorbing_domain_keeps_its_share():
    run = spread.simulate(scalar(GAUSSIAN, parameters={"width": 500}, steps=1, space=line(-10, 10)))
    np.testing.assert_allclose(run.final.values[0], stats.norm(0, 500).pdf(run.x), rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "parameters", "variance"),
    [("laplace", [1], 2), ("uniform", [3.3], 3.3**2 / 3), ("gamma", [2, 1.5], 6.75), ("wald", [3, 5], 7.2)],
)
def test_the_default_weights_keep_mass_mean_and_variance_on_a_coarse_grid(family, parameters, variance):
    x = np.arange(-150.0, 151)
    weights = moved(family, "direct", "absorbing", released(x), parameters, 0.4, trapezoid=False, reach=150)
    np.testing.assert_allclose([weights.sum(), weights @ x, weights @ (x - 0.4) ** 2], [1, 0.4, variance], rtol=1e-4)


def test_the_plane_agrees_with_a_direct_sum():
    values, along = np.random.default_rng(1).uniform(size=(37, 50)), stats.norm(0.7, 2).pdf(np.arange(-24, 25))
    expected = signal.convolve2d(values, np.outer(along, along), mode="same")
    for method in ("direct", "fft"):
        np.testing.assert_allclose(moved("gaussian", method, "absorbing", values, [2], 0.7, reach=24), expected, 1e-11)


def test_laplace_in_the_plane_is_the_kernel_with_that_marginal():
    values, x = np.zeros((161, 161)), np.arange(-80.0, 81)
    values[80, 80] = 1
    weights = moved("laplace", "fft", "absorbing", values, [4], trapezoid=False, reach=80)
    away = (np.abs(x) > 3) & (np.abs(x) < 40)
    np.testing.assert_allclose(weights.sum(axis=0)[away], stats.laplace(0, 4).pdf(x[away]), rtol=0.02)
    np.testing.assert_allclose(weights[80, away], special.k0(np.abs(x[away]) / 4) / (2 * np.pi * 16), rtol=0.02)


@pytest.mark.parametrize(("family", "method"), [("gaussian", "fft"), ("gaussian", "direct"), ("laplace", "fft")])
def test_nothing_appears_ahead_of_a_front_in_2000_steps(family, method):
    model, run = long_run(family, method)
    theory = spread.speed(model)
    # No solution can exceed the linear wave that starts above it.
    ceiling = 2 * np.exp(np.minimum(-theory.decay_rate.item() * (run.x - 1.001 * theory.speed.item() * 2000), 1))
    assert (run.final[0] <= ceiling).all() and run.final.min() >= 0
    assert run.speed.item() == pytest.approx(theory.speed.item(), rel=5e-4)


@pytest.mark.parametrize("log_kernel", [lambda r: -r, lambda r: -1.5 * np.log1p(r * r)], ids=["thin", "fat"])
def test_an_fft_split_by_magnitude_keeps_the_tail_of_a_direct_sum(log_kernel):
    y, x = np.ogrid[-59:60, -69:70]
    weights = np.exp(log_kernel(np.hypot(x - 0.4, y)))
    values = np.exp(-2 * np.hypot(*np.ogrid[-5:55, -9:61])) * np.random.default_rng(2).uniform(0.5, 1, (60, 70)) * 1e9
    expected = signal.convolve2d(values, weights, mode="same")
    with computing():
        levels = by_magnitude.levels_for(70, "float64")
        convolve = jax.jit(lambda n, k: by_magnitude.convolution(k, n.shape, levels, may_branch=True)(n))
        found = np.asarray(convolve(values, weights))
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=np.exp(-70) * expected.max())
    assert found.min() >= 0


def test_an_fft_split_by_magnitude_has_a_derivative_in_empty_cells_too():
    weights, values = np.exp(-np.hypot(*np.ogrid[-11:12, -11:12])), np.zeros((12, 12))
    values[2, 3] = 7
    with computing():
        slopes = jax.jit(
            jax.grad(lambda n: by_magnitude.convolution(jax.numpy.array(weights), n.shape, 3, False)(n)[5, 5])
        )
        found = np.asarray(slopes(values))
    np.testing.assert_allclose(found, weights[6:18, 6:18], rtol=1e-9)


@pytest.mark.parametrize("sigma", [10.5, 33])
def test_a_wide_gaussian_by_way_of_a_coarse_grid_equals_a_direct_sum(sigma):
    x = np.arange(901.0)
    values = np.exp(-np.abs(x - 30) / 9) * np.random.default_rng(3).uniform(0.5, 1, 901)
    stride, reach = multirate.stride_for(sigma), int(multirate.half_reach(14 * sigma, sigma))
    with computing():
        found = jax.jit(lambda n, s: multirate.convolution(s, -2.3, 901, stride, reach)(n))(values, np.float64(sigma))
    assert stride > 1
    np.testing.assert_allclose(found, movement(stats.norm(-2.3, sigma).pdf, x) @ values, rtol=1e-11)


@pytest.mark.parametrize("df", [3, 12])
def test_a_student_t_kernel_keeps_its_width_on_a_plane_that_holds_nearly_all_of_it(df):
    reach, scale = 400, 2.0
    with computing():
        weights = jax.jit(lambda *own: plane_weights(FAMILIES["student_t"], own, np.zeros(2), 1.0, reach))(scale, df)
        along_x = np.asarray(weights)[reach, reach + 15 : reach + 100]
    points = np.c_[np.arange(15, 100), np.zeros(85)]
    np.testing.assert_allclose(along_x, stats.multivariate_t([0, 0], scale**2, df=df).pdf(points), rtol=0.1)


def test_a_lognormal_kernel_is_not_widened_to_make_up_for_the_variance_beyond_the_grid():
    with computing():
        weights = jax.jit(lambda *own: line_weights(FAMILIES["lognormal"], own, np.zeros(()), 1.0, 20_000, False))
        beyond_100 = np.asarray(weights(0.0, 2.0))[20_101:].sum()
    angles = np.pi / 2 * (np.arange(2000) + 0.5) / 2000
    assert beyond_100 == pytest.approx(stats.lognorm(2).sf(100.5 / np.cos(angles)).mean() / 2, rel=1e-3)
