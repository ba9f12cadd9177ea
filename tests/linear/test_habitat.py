"""Growth on a bounded habitat, critical sizes and periodic habitats, against closed forms and dense matrices."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import spread
from spread import ModelError, Status


def scalar(space, rate="R", kernel=None, environment=None, **parameters):
    return spread.Model(
        parameters={"R": 2, "L": 3, "b": 1, "wind": 0, **parameters},
        kernels={"k": kernel or {"type": "laplace", "scale": "b"}},
        lifecycle={"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": rate, "kernel": "k"}]},
        space=space,
        environment=environment,
    )


def critical_size(growth, scale=1):
    """Of a Laplace kernel (Kot and Schaffer 1986)."""
    return 2 * scale * np.arctan(1 / np.sqrt(growth - 1)) / np.sqrt(growth - 1)


def root(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def gaussian(distance, sigma=1):
    return np.exp(-((distance / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))


PATCH = "where(abs(x) < L / 2, R, 0)"
GAUSSIAN = {"type": "gaussian", "sigma": "b", "drift": "wind"}


@pytest.mark.parametrize(
    ("space", "rate", "accuracy"),
    [
        ({"bounds": [0, "L"]}, "R", 1e-5),
        ({"bounds": ["-L / 2", "L / 2"], "dx": 0.05}, "R / (1 + n)", 1e-3),
        ({"bounds": [-6, 6], "dx": 0.1}, PATCH, 5e-3),
    ],
)
def test_the_critical_size_is_the_closed_form_within_its_error(space, rate, accuracy):
    growth = np.array([1.2, 2, 3])
    result = spread.threshold(scalar(space, rate), "L", (0, 10), over={"R": growth})
    assert (result.status == Status.OK).all() and (result.kind == "branch point").all()
    np.testing.assert_allclose(result.threshold, critical_size(growth), rtol=accuracy)
    assert (abs(result.threshold - critical_size(growth)) <= result.threshold_error).all()
    assert (result.threshold_error < 10 * accuracy * result.threshold).all()


def test_each_set_has_its_own_status():
    model = scalar({"bounds": [0, "L"]}, "R * exp(-crowding * n)", crowding=1)
    result = spread.threshold(model, "L", (5, 0.1), over={"R": [2, 0.9, -1], "crowding": [1, -1]})
    assert result.status.values.tolist() == [[Status.OK, Status.ALLEE], [Status.NOT_FOUND] * 2, [Status.INVALID] * 2]
    np.testing.assert_allclose(result.threshold[:, 0], [np.pi / 2, np.nan, np.nan], rtol=1e-5)


def test_without_bounds_the_threshold_is_that_of_the_matrix():
    assert spread.threshold(scalar(None, "R / 4"), "R", (0, 9)).threshold == pytest.approx(4, rel=1e-8)


def test_seasons_multiply():
    seasons = {"states": [{"R": 16}, {"R": 0.5}], "order": "cycle", "lasts": [2, 2]}
    result = spread.threshold(scalar({"bounds": [0, "L"]}, environment=seasons), "L", (0.1, 3))
    assert result.threshold == pytest.approx(critical_size(8**0.5), rel=1e-5)


def test_speed_gives_the_growth_rate_of_the_whole_habitat_and_no_speed():
    result = spread.speed(scalar({"bounds": [-6, 6]}, PATCH), over={"L": [0.5, critical_size(1.25)]})
    assert list(result.status.values) == [Status.NO_GROWTH, Status.NOT_FOUND]
    np.testing.assert_array_equal(result.speed, [0, np.nan])
    assert abs(result.growth_rate[1] - 2 / 1.25) <= result.growth_rate_error[1] < 1e-3
    assert "no one speed" in result.attrs["notes"]


def test_a_stream_that_piles_the_population_up_at_one_end():
    """A Gaussian's drift multiplies the growth rate by exp(−drift²/2σ²). Here the profile spans e^240."""
    model = scalar({"bounds": [0, 120], "dx": 0.25}, "R + 0 * x", GAUSSIAN)
    still, flowing = spread.speed(model, over={"wind": [0, 2]}).growth_rate.values
    x = np.arange(480) * 0.25
    assert still == pytest.approx(root(2 * 0.25 * gaussian(x - x[:, None])), rel=1e-8)
    assert flowing == pytest.approx(still * np.exp(-2), rel=1e-8)


@pytest.mark.parametrize("boundary", ["absorbing", "reflecting", "periodic"])
def test_stages_on_a_map_match_a_dense_matrix(boundary):
    quality = np.random.default_rng(0).random((6, 9))
    quality[1, 2:5] = np.nan
    model = spread.Model(
        parameters={"quality": quality},
        kernels={"k": {"type": "gaussian", "sigma": 1.5, "drift": [0.4, -0.7]}},
        lifecycle={
            "matrix": [[0, "4000 * quality"], [0.001, "0.3 + 0.01 * x"]],
            "transitions": [{"from": 2, "to": 1, "kernel": "k"}],
        },
        space={"dx": 1, "boundary": boundary},
    )

    def moves(count, drift):
        to, source = np.arange(count)[:, None], np.arange(count)
        images = {
            "absorbing": [to],
            "periodic": [to + k * count for k in range(-4, 5)],
            "reflecting": [own + 2 * k * count for k in range(-3, 4) for own in (to, -1 - to)],
        }
        return sum(gaussian(image - source - drift, 1.5) for image in images[boundary])

    cells, x = quality[::-1].ravel(), np.tile(np.arange(9), 6)
    seeds = np.kron(moves(6, -0.7), moves(9, 0.4)) * 4000 * np.nan_to_num(cells)
    matrix = np.block([[0 * seeds, seeds], [0.001 * np.eye(54), np.diag(0.3 + 0.01 * x)]])
    assert spread.speed(model).growth_rate == pytest.approx(root(matrix * np.tile(cells >= 0, 2)[:, None]), rel=1e-7)


def test_a_rectangle_with_a_gaussian_kernel_is_the_product_of_two_lines():
    def line(length):
        x = (np.arange(400) + 0.5) * length / 400
        return root(gaussian(x - x[:, None]) * length / 400)

    result = spread.speed(scalar({"bounds": [[0, 5], [0, 3.1]]}, "R + 0 * y", GAUSSIAN))
    assert abs(result.growth_rate - 2 * line(5) * line(3.1)) <= result.growth_rate_error < 2e-3


def test_a_periodic_habitat_has_the_speed_of_its_dispersion_relation():
    """Good and bad stretches of lengths 1 and 3 under a Laplace kernel, where λ(n − n'') = R·n."""

    def speed(s):
        def mismatch(growth):
            p, q = np.sqrt(1 - 5 / growth + 0j), np.sqrt(1 - 0.5 / growth + 0j)
            mixed = (p**2 + q**2) / (2 * p * q) * np.sinh(p) * np.sinh(3 * q)
            return (np.cosh(p) * np.cosh(3 * q) + mixed).real - np.cosh(4 * s)

        return np.log(brentq(mismatch, 1.1, 1e4)) / s

    expected = minimize_scalar(speed, bounds=(0.05, 0.95), method="bounded").fun
    result = spread.speed(scalar({"bounds": [0, 4], "boundary": "periodic"}, "where(x < 1, 5, 0.5)"))
    assert result.status == Status.OK
    assert abs(result.speed - expected) <= result.speed_error < 1e-4
    assert result.speed_left == pytest.approx(expected, rel=1e-4)


def test_cells_wider_than_the_kernel_give_no_number():
    result = spread.speed(scalar({"bounds": [-60, 60], "dx": 1}, PATCH), over={"b": [0.1]})
    assert result.status == Status.NOT_CONVERGED and np.isnan(result.growth_rate)


BOUNDED = {"bounds": [-6, 6]}
YEARS = {"states": [{"R": 1}, {"R": 3}], "order": "random"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: spread.speed(scalar(None, PATCH)), "no one speed; use simulate"),
        (lambda: spread.speed(scalar(BOUNDED, PATCH), sensitivities=True), "sweep the parameter"),
        (lambda: spread.speed(scalar(BOUNDED, PATCH), precision="float32"), "needs float64"),
        (lambda: spread.speed(scalar(BOUNDED, PATCH, environment=YEARS)), "use simulate, with replicates"),
        (lambda: spread.speed(scalar(BOUNDED, "R + x")), r"rate \(n -> n\): is -3"),
        (lambda: spread.speed(scalar({"bounds": [6, -6]}, PATCH)), "low below high"),
        (lambda: spread.threshold(scalar(None), "b", (1, 2)), r"needs \[space\] bounds"),
        (lambda: spread.threshold(scalar(BOUNDED, "R + sin(t)"), "R", (1, 2)), "depends on t"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ModelError, match=message):
        call()


def test_a_threshold_that_the_grid_decides_is_not_ok():
    """The trapezoid rule makes individuals, which a long-lived population cannot shrug off."""
    model = scalar({"bounds": [0, 100], "dx": 0.25}, "0.99 + R")
    assert spread.threshold(model, "R", (0, 0.1)).threshold == pytest.approx(0.01 + (np.pi / 102) ** 2, rel=1e-3)
    assert (
        spread.threshold(model.replace(space={"quadrature": "trapezoid"}), "R", (0, 0.1)).status == Status.NOT_CONVERGED
    )


def test_a_long_uniform_habitat_does_not_take_the_fine_grid_of_its_simulation():
    model = scalar({"bounds": [0, 300], "dx": 1e-5, "quadrature": "trapezoid"})
    result = spread.threshold(model, "R", (0.5, 2))
    expected = brentq(lambda growth: critical_size(growth) - 300, 1 + 1e-9, 2)
    assert result.threshold - 1 == pytest.approx(expected - 1, rel=2e-3)


def test_a_map_that_only_marks_missing_land_is_still_a_habitat():
    land = np.where(np.arange(12) < 2, 1.0, np.nan)
    result = spread.speed(scalar(None, kernel=GAUSSIAN, land={"values": land, "origin": [0], "cell": 0.5}))
    assert result.status == Status.NO_GROWTH
    assert result.growth_rate.item() == pytest.approx(2 * 0.5 * (gaussian(0) + gaussian(0.5)), rel=1e-6)
