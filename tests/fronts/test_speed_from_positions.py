import numpy as np
import pytest
from scipy import optimize, stats

import spread
from spread import Status
from tests.support.lines import GAUSSIAN, LAPLACE, line, scalar


def least_speed(log_mgf, growth, pole=20):
    found = optimize.minimize_scalar(lambda s: (np.log(growth) + log_mgf(s)) / s, bounds=(1e-3, pole * (1 - 1e-9)))
    return found.fun


def test_triatomines_on_the_chosen_grid_reach_the_reference_speed():
    run = spread.simulate(spread.load("triatomine").replace(space=None))
    assert run.status == Status.OK and run.sizes["x"] < 22001 / 8
    assert abs(run.speed - 19.735628) < min(run.speed_error, 1e-3 * 19.735628)
    assert run.speed_error < 0.005 * run.speed


@pytest.mark.parametrize(
    ("kernel", "log_mgf", "pole"),
    [
        (GAUSSIAN, lambda s: s**2 / 2, 20),
        (LAPLACE, lambda s: -np.log(1 - s**2), 1),
        (LAPLACE | {"drift": -2.2}, lambda s: -np.log(1 - s**2) - 2.2 * s, 1),
        ({"type": "uniform", "half_width": "width"}, lambda s: np.log(np.sinh(s) / s), 20),
    ],
)
def test_scalar_models_reach_the_linear_speed_at_700_steps(kernel, log_mgf, pole):
    run = spread.simulate(scalar(kernel), over={"R": [1.5, 2, 6]})
    expected = np.array([least_speed(log_mgf, growth, pole) for growth in run.R.values])
    carried = kernel.get("drift", 0)
    assert (run.status == Status.OK).all()
    np.testing.assert_allclose(run.speed - carried, expected - carried, rtol=5e-4)
    assert (np.abs(run.speed - expected) <= run.speed_error).all()
    assert (run.speed_error < 5e-3 * (expected - carried)).all()


def test_the_error_covers_the_truth_in_runs_of_any_length():
    for steps in (28, 60, 150):
        run = spread.simulate(scalar(GAUSSIAN, steps=steps), over={"R": [1.05, 1.1, 1.2, 1.5, 2, 10]})
        assert (np.abs(run.speed - np.sqrt(2 * np.log(run.R))) <= run.speed_error).all(), steps


def test_the_error_counts_what_a_coarse_grid_costs():
    run = spread.simulate(scalar(LAPLACE, space=line(-50, 1800, quadrature="trapezoid")))
    miss = abs(run.speed.item() - least_speed(lambda s: -np.log(1 - s**2), 2, 1))
    assert 0.02 < miss <= run.speed_error < 2 * miss


def test_pushed_fronts_advance_and_retreat_at_the_closed_form():
    """Below `a` nothing survives and above it all is full, so the front moves to where the kernel's tail is `a`."""
    rate = "1 / (1 + exp(-200 * (n - a))) / max(n, 1e-300) * (n > a / 2)"
    space, start = line(-150, 200, dx=0.02), {"n": "abs(x) < 100"}
    model = scalar(GAUSSIAN, rate, {"a": 0.2}, steps=80, space=space, initial=start, front={"threshold": 0.5})
    run = spread.simulate(model, over={"a": [0.2, 0.5, 0.7]})
    assert (run.status == Status.OK).all()
    np.testing.assert_allclose(run.speed, stats.norm.isf(run.a), atol=1e-3)
    assert (run.speed_error.sel(a=[0.2, 0.7]) < 1e-3).all()
    assert run.speed_error.sel(a=0.5) == pytest.approx(0.02, rel=1e-3)  # it may be the cells that hold it still


def test_the_error_covers_a_pushed_front_that_locks_to_the_cells():
    model = scalar(GAUSSIAN, "where(n > a, 1 / n, 0)", {"a": 0.2}, steps=60, initial={"n": "abs(x) < 40"})
    run = spread.simulate(model, over={"a": [0.1, 0.2, 0.48, 0.6]})
    assert (run.status == Status.OK).all()
    assert (np.abs(run.speed - stats.norm.isf(run.a)) <= run.speed_error).all()


def test_a_weak_allee_effect_outruns_its_linear_speed_on_the_chosen_grid():
    rate = "(1.02 + 12 * n) / (1 + 12.02 * n^2)"
    chosen, fine = (scalar(GAUSSIAN, rate, steps=200, space=space) for space in (None, line(-30, 400, dx=0.1)))
    x = np.arange(-30, 400, 0.1)
    n, weights, fronts = np.where(x < 0, 1.0, 0), 0.1 * stats.norm.pdf(np.arange(-100, 101) / 10), []
    for _ in range(200):
        n = np.convolve(n * (1.02 + 12 * n) / (1 + 12.02 * n**2), weights, "same")
        fronts.append(0.1 * n.sum())
    expected = (fronts[-1] - fronts[-51]) / 50
    assert expected > 3 * np.sqrt(2 * np.log(1.02))
    for model in (chosen, fine):
        assert spread.simulate(model).speed.item() == pytest.approx(expected, rel=2e-4)


def test_a_fat_tail_accelerates():
    """For exp(−√|x|) the front is where R^t times the kernel meets the threshold, so √x gains ln R a step."""
    run = spread.simulate(scalar({"type": "exponential_power", "scale": 1, "shape": 0.5}, steps=100))
    assert run.status == Status.ACCELERATING and run.speed == np.inf
    assert np.diff(np.sqrt(run.front[[60, 100]])).item() / 40 == pytest.approx(np.log(2), rel=0.05)


def test_the_chosen_grid_holds_a_fat_tail_whose_long_moves_are_rare():
    run = spread.simulate(scalar({"type": "student_t", "scale": 1, "df": 60}, steps=60))
    assert run.status == Status.ACCELERATING
    assert run.front[-1].item() == pytest.approx(60 * np.sqrt(2 * np.log(2)), rel=0.1)


def test_a_front_in_the_plane_is_round_and_has_the_speed_of_the_line():
    space, start = {"bounds": [[0, 400], [0, 400]], "dx": 1, "boundary": "reflecting"}, {"at": [0, 0], "amount": 1}
    run = spread.simulate(scalar(GAUSSIAN, steps=300, space=space, initial={"n": start}))
    assert run.status == Status.OK
    assert run.speed.item() == pytest.approx(np.sqrt(2 * np.log(2)), rel=1e-3)
    radius, held = np.hypot(run.x + 0.5, run.y + 0.5).T, run.final[0] >= run.front_threshold
    assert radius.where(held).max() - radius.where(~held).min() < 0.3
    assert run.final[0].where(radius > run.front[-1] + 45).max() < 1e-20
    assert run.area[-1].item() == pytest.approx(np.pi / 4 * (run.front[-1].item() + 0.5) ** 2, rel=2e-3)


def test_round_off_seeds_nothing_in_the_plane_on_the_fft_path():
    space, start = {"bounds": [[-20, 150], [-20, 150]], "dx": 1}, {"at": [0, 0], "amount": 1}
    model = scalar(LAPLACE, parameters={"R": 2, "width": 0.75}, steps=70, space=space, initial={"n": start})
    run, theory = spread.simulate(model), spread.speed(model)
    assert run.attrs["method"] == "fft"
    radius = np.hypot(run.x, run.y).T
    ceiling = np.exp(-theory.decay_rate.item() * (radius - 1.03 * theory.speed.item() * 70))
    assert (run.final[0] <= ceiling).all() and run.final.min() >= 0
    diagonal = np.diagonal(run.final[0]) >= run.front_threshold.item()
    assert np.diagonal(radius)[diagonal].max() == pytest.approx(run.front[-1].item(), abs=2)


def test_observed_distances_keep_their_mean_and_variance_in_the_plane():
    distances, drift = np.array([0, 0.3, 1, 2, 3]), np.array([0.7, -0.3])
    kernel = {"type": "empirical", "distances": distances.tolist(), "drift": drift.tolist()}
    space, start = {"bounds": [[-6, 6], [-6, 6]], "dx": 0.5}, {"n": {"at": [0, 0], "amount": 1}}
    shares = spread.simulate(scalar(kernel, "1", steps=1, space=space, initial=start)).final[0] * 0.5**2
    for along, mean in zip((shares.x, shares.y), drift, strict=True):
        assert (shares * along).sum().item() == pytest.approx(mean, abs=2e-3)
        assert (shares * (along - mean) ** 2).sum().item() == pytest.approx(np.mean(distances**2) / 2, rel=0.02)


def test_float32_gives_the_same_speed():
    for method in ("recursive", "fft"):
        run = spread.simulate(scalar(LAPLACE, steps=400), method=method, precision="float32")
        assert run.final.dtype == np.float32
        assert run.speed.item() == pytest.approx(least_speed(lambda s: -np.log(1 - s**2), 2, 1), rel=1e-3)


def test_a_strictly_biennial_front_is_read_once_a_cycle():
    transitions = [
        {"from": "n", "to": "a", "rate": 0.5},
        {"from": "a", "to": "n", "rate": "8 / (1 + a)", "kernel": "k"},
    ]
    run = spread.simulate(scalar(LAPLACE, lifecycle={"stages": ["n", "a"], "transitions": transitions}))
    assert run.speed.item() == pytest.approx(least_speed(lambda s: -np.log(1 - s**2), 4, 1) / 2, rel=5e-4)


def test_a_kernel_of_distances_has_the_speed_of_its_marginal():
    """Exponential distances on a random bearing have the generating function 1 / √(1 − s²)."""
    run = spread.simulate(scalar({"type": "gamma", "shape": 1, "scale": 1}))
    assert run.speed.item() == pytest.approx(least_speed(lambda s: -np.log(1 - s**2) / 2, 2, 1), rel=5e-4)
