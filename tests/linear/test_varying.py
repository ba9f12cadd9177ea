"""Speeds through seasons and random years, against closed forms and plain products of matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import spread
from spread import ModelError, Status
from spread._linear.varying.speed import environment_job
from spread._study.study import Study
from tests.support.exporting import cuda_obstacles


def scalar(environment, kernel=None, rate="R", **parameters):
    return spread.Model(
        parameters={"R": 2, "sigma": 1, **parameters},
        kernels={"k": kernel or {"type": "gaussian", "sigma": "sigma"}},
        lifecycle={"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": rate, "kernel": "k"}]},
        environment=environment,
    )


def least(kappa, most):
    return minimize_scalar(lambda s: kappa(s) / s, bounds=(1e-3, most), method="bounded", options={"xatol": 1e-10}).fun


def log_root(matrix):
    return np.log(np.abs(np.linalg.eigvals(matrix)).max())


# Three seasons, whose order matters. Males fly far, with a fat tail, and set no speed.
SEASONS = spread.Model(
    parameters={"f": 3, "eggs": 6, "survival": 0.6, "scale": 2, "wind": 0.3, "crowding": 1, "far": 0, "sons": 0.5},
    kernels={
        "flight": {"type": "laplace", "scale": "scale", "drift": "wind"},
        "roaming": {"type": "student_t", "scale": 9, "df": 3},
    },
    lifecycle={
        "stages": ["young", "adult", "male"],
        "transitions": [
            {"from": "adult", "to": "young", "rate": "f * exp(-crowding * total)", "kernel": "flight"},
            {"from": "young", "to": "adult", "rate": "survival"},
            {"from": "adult", "to": "adult", "rate": 0.3},
            {"from": "adult", "to": "adult", "rate": "far", "kernel": "roaming"},
            {"from": "young", "to": "male", "rate": 0.3},
            {"from": "male", "to": "male", "rate": "sons", "kernel": "roaming"},
        ],
    },
    environment={
        "order": "cycle",
        "states": [{"f": "eggs"}, {"survival": "survival / 2", "scale": 1}, {"f": 0.5}],
        "lasts": [1, 2, 5],
    },
)


def seasonal(f=3, eggs=6, survival=0.6, scale=2, wind=0.3):
    """Speed and growth rate."""

    def kappa(s):
        product = np.eye(2)
        for own_f, own_survival, own_scale in (
            [(eggs, survival, scale)] + [(f, survival / 2, 1)] * 2 + [(0.5, survival, scale)] * 5
        ):
            mgf = np.exp(s * wind) / (1 - (s * own_scale) ** 2)
            product = np.array([[0, own_f * mgf], [own_survival, 0.3]]) @ product
        return log_root(product) / 8

    return np.array([least(kappa, 0.999 / scale), np.exp(kappa(0))])


def through_seasons(*changes):
    """One set for each dict of changes. The same columns are always swept, so that one compiled program serves."""
    usual = {"eggs": 30, "crowding": 1, "far": 0}
    return spread.speed(SEASONS, over=pd.DataFrame([usual | change for change in changes]), sensitivities=True)


def test_a_cycle_has_the_speed_of_the_product_of_its_wave_matrices():
    result = through_seasons({"eggs": 30}, {"eggs": 60})
    assert (result.status == Status.OK).all()
    for row, eggs in enumerate((30, 60)):
        one = result.isel(set=row)
        np.testing.assert_allclose([one.speed, one.growth_rate], seasonal(eggs=eggs), rtol=1e-9)
        assert one.speed_left == pytest.approx(seasonal(eggs=eggs, wind=-0.3)[0], rel=1e-9)


def test_each_set_of_a_cycle_has_its_own_status():
    changes = {
        Status.OK: {},
        Status.NO_GROWTH: {"eggs": 0.1},
        Status.ALLEE: {"crowding": -1},
        Status.INVALID: {"eggs": -1},
        Status.ACCELERATING: {"far": 1e-9},
    }
    result = through_seasons(*changes.values())
    assert list(result.status.values) == list(changes)
    np.testing.assert_allclose(result.speed, [seasonal(eggs=30)[0], 0, np.nan, np.nan, np.inf], rtol=1e-9)


def test_sensitivities_of_a_cycle_match_finite_differences():
    result = through_seasons({}).isel(set=0)
    for name, value in {"f": 3, "eggs": 30, "survival": 0.6, "scale": 2, "wind": 0.3}.items():
        up, down = (seasonal(**{"eggs": 30, name: value * factor}) for factor in (1.0001, 0.9999))
        one, slopes = result.sel(parameter=name), (up - down) / (2e-4 * value)
        np.testing.assert_allclose([one.sensitivity, one.growth_sensitivity], slopes, rtol=1e-5, atol=1e-9)
        assert one.elasticity == pytest.approx(slopes[0] * value / float(result.speed), rel=1e-5)
    assert np.isnan(result.sensitivity.sel(parameter="far"))  # any of it makes the speed infinite


YEARS = scalar({"states": [{"R": "good"}, {"R": "bad", "sigma": 2}], "weights": ["p", "1 - p"]}, good=4, bad=0.8, p=0.5)


def test_random_years_give_the_closed_form_within_the_standard_error():
    p = np.array([0.3, 0.5, 0.9])
    result = spread.speed(YEARS, over={"p": p})
    growth, variance = p * np.log(4) + (1 - p) * np.log(0.8), p + 4 * (1 - p)
    assert (result.status == Status.OK).all()
    assert (abs(result.speed - np.sqrt(2 * growth * variance)) < 3.5 * result.speed_error).all()
    assert (abs(result.growth_rate - np.exp(growth)) < 3.5 * result.growth_rate_error).all()
    # The error is that of a mean over the years that count: three quarters of the 131,072, once tapered.
    s = np.sqrt(2 * growth / variance)
    deviation = np.abs(np.log(5) - 1.5 * s**2) * np.sqrt(p * (1 - p)) / s
    np.testing.assert_allclose(result.speed_error, deviation / np.sqrt(0.78 * 131072), rtol=0.3)
    assert spread.speed(YEARS, over={"p": [0.9]}).speed[0] == result.speed[2]


def test_what_chance_leaves_in_doubt_is_not_ok():
    balanced = np.log(1 / 0.8) / np.log(5)
    result = spread.speed(YEARS, over={"p": [0.05, balanced, 1 - 1e-9, 1, 1.5]})
    expected = [Status.NO_GROWTH, Status.NOT_CONVERGED, Status.NOT_CONVERGED, Status.OK, Status.INVALID]
    assert list(result.status.values) == expected
    assert result.speed[3] == pytest.approx(np.sqrt(2 * np.log(4)), rel=1e-10)


def test_a_year_that_kills_all_is_no_growth_whatever_the_mean():
    result = spread.speed(YEARS.with_parameters(good=100, bad=0), over={"p": [0.99]})
    assert (result.status.item(), result.growth_rate.item(), result.speed.item()) == (Status.NO_GROWTH, 0, 0)


def seed_bank(**values):
    """Seeds and plants, in good and bad years that end with the chances `a` and `b`."""
    model = spread.Model(
        parameters={"f": 1, "good": 12, "bad": 0, "dormant": 0.5, "a": 0.1, "b": 0.3},
        kernels={"k": {"type": "gaussian", "sigma": 1}},
        lifecycle={"matrix": [["dormant", "f"], [0.3, 0]], "transitions": [{"from": 2, "to": 1, "kernel": "k"}]},
        environment={"states": [{"f": "good"}, {"f": "bad"}], "order": [["1 - a", "b"], ["a", "1 - b"]]},
    )
    return spread.speed(model.with_parameters(**values))


def test_markov_years_of_a_seed_bank_match_a_long_plain_product():
    rng, s = np.random.default_rng(1), np.linspace(0.8, 1.6, 33)[:, None]
    bad, seeds, plants, logs = rng.random(200) < 0.25, 0.5, 0.5, 0
    for step in range(2200):
        bad ^= rng.random(200) < np.where(bad, 0.3, 0.1)
        seeds, plants = 0.5 * seeds + np.where(bad, 0, 12) * np.exp(s**2 / 2) * plants, 0.3 * seeds
        size = seeds + plants
        seeds, plants, logs = seeds / size, plants / size, logs + np.log(size) * (step >= 200) / 2000
    speeds = (logs / s)[np.argmin((logs / s).mean(axis=1))]
    one = seed_bank()
    assert abs(one.speed - speeds.mean()) < 3.5 * np.hypot(one.speed_error, speeds.std() / 200**0.5) < 0.02
    assert seed_bank(a=0, b=0).status == Status.NOT_CONVERGED  # the first year decides all


def test_cohorts_that_never_meet_do_not_pool_their_luck():
    """A strict biennial: the sum of its two cohorts grows faster, over any finite run, than either does for ever."""
    independent, alternating = (seed_bank(good=30, bad=10 / 3, dormant=0, a=own, b=own) for own in (0.5, 1))
    assert independent.status == Status.OK
    assert abs(independent.speed - np.sqrt(2 * np.log(3)) / 2) < 3 * independent.speed_error
    # Where good and bad years alternate, one cohort has them all good.
    assert alternating.speed.item() == pytest.approx(np.sqrt(2 * np.log(9)) / 2, rel=1e-6)


def test_draws_and_their_sensitivities():
    draws = {"draws": {"z": {"type": "normal", "mean": 0, "sd": 1}}}
    result = spread.speed(scalar(draws, rate="R * exp(noise * z - noise^2 / 2)", z=0, noise=0.5), sensitivities=True)
    speed = np.sqrt(2 * (np.log(2) - 0.125))
    assert abs(result.speed - speed) < 3.5 * result.speed_error < 0.01
    expected = {"R": 1 / (2 * speed), "sigma": speed, "noise": -0.5 / speed, "z": np.nan}
    np.testing.assert_allclose(result.sensitivity.sel(parameter=list(expected)), list(expected.values()), rtol=0.02)


def test_a_laplace_scale_with_no_upper_limit_has_no_sure_speed_and_float32_serves():
    draws = {"draws": {"z": {"type": "normal", "mean": 0, "sd": 1}}, "samples": 4096}
    model = scalar(draws, {"type": "laplace", "scale": "exp(noise * z)"}, z=0, noise=0)
    result = spread.speed(model, over={"noise": [0, 0.15]}, precision="float32")
    assert list(result.status.values) == [Status.OK, Status.NOT_CONVERGED]
    assert result.speed[0] == pytest.approx(least(lambda s: np.log(2 / (1 - s**2)), 0.999), rel=1e-5)


@pytest.mark.parametrize("model", [SEASONS, YEARS], ids=["cycle", "random"])
def test_it_exports_for_cuda(model):
    study = Study("speed", model, None, {})
    assert cuda_obstacles(environment_job(study, False), study.shared) == []


TWO = [{"R": 3}, {"R": 1}]


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"states": TWO}, "order is missing"),
        ({"states": TWO, "order": "cyclic"}, "did you mean 'cycle'"),
        ({"states": [{"sigm": 2}]}, r"states\[1\]: unknown parameter 'sigm'; did you mean 'sigma'"),
        ({"states": [{"R": "2 * n"}]}, r"states\[1\].R: this cannot vary with density"),
        ({"states": TWO, "weights": [1]}, "2 states and 1 weights"),
        ({"states": TWO, "weights": [1, -1]}, r"weights\[2\]: is -1"),
        ({"states": TWO, "order": [[0.9, 0.1], [0.4, 0.6]]}, "sum of column 1: is 1.3"),
        ({"states": TWO, "order": "random", "lasts": [1, 2]}, "lasts is one number"),
        ({"states": [{"R": 3}, {"R": -1}], "order": "cycle"}, r"in environment.states\[2\], lifecycle.*is -1"),
        ({"draws": {"R": {"type": "normal", "mean": 2, "sd": 1}}}, "cut off with low or high"),
        ({"states": [{"matrix": [[1, 2], [3, 4]]}]}, r"states\[1\].matrix: it has 2 rows, and there are 1 stages"),
        ({"states": [{"matrix": [[1]]}, {}], "order": "cycle"}, r"states\[2\].matrix is missing"),
    ],
)
def test_a_wrong_environment_is_named(environment, message):
    with pytest.raises(ModelError, match=message):
        spread.speed(scalar(environment))


def test_a_parameter_that_every_state_replaces_cannot_be_swept():
    with pytest.raises(ModelError, match="sets R at every step"):
        spread.speed(YEARS, over={"R": [1, 2]})
