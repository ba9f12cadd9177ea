"""Life cycles whose fronts are easy to get wrong."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import spread
from spread import Status
from tests.support.lines import GAUSSIAN, LAPLACE, line, scalar

CASES = Path(__file__).parents[1] / "cases"


def case(name):
    return spread.load(CASES / "numbers" / f"{name}.toml")


def least(speed_at, steepest):
    return optimize.minimize_scalar(speed_at, bounds=(1e-3, steepest), options={"xatol": 1e-9}).fun


def test_gompertz_growth_accelerates():
    run = spread.simulate(case("gompertz").replace(space=None), steps=30)
    assert (run.status, run.speed) == (Status.ACCELERATING, np.inf)
    assert run.front[20].item() == pytest.approx(77.8, abs=0.1)
    assert "too slow" in run.attrs["notes"]
    theory = spread.speed(case("gompertz"))
    assert (theory.status, theory.speed) == (Status.ACCELERATING, np.inf)


def test_gompertz_growth_with_moves_of_a_greatest_length_advances_by_that_length():
    model = case("gompertz").replace(kernels={"k": {"type": "uniform", "half_width": 1}}, space=None)
    run = spread.simulate(model.replace(initial={"n": "abs(x) < 1"}))
    assert run.status == Status.OK and abs(run.speed - 1) <= run.speed_error < 0.1


def test_a_start_with_a_fat_tail_accelerates_and_an_exponential_one_sets_its_own_speed():
    model = scalar(GAUSSIAN, steps=60, space=line(-20, 2500, 0.5), parameters={"power": 1})
    model = model.replace(initial={"n": "exp(-(abs(x) / 2)^power)"})
    assert spread.speed(model, over={"power": [0.6, 1]}).status.values.tolist() == [Status.ACCELERATING, Status.OK]
    run = spread.simulate(model, over={"power": [0.6, 1]})
    assert run.status.values.tolist() == [Status.ACCELERATING, Status.OK]
    assert abs(run.speed[1] - (np.log(2) + 0.5**2 / 2) / 0.5) <= run.speed_error[1]


def test_a_rate_that_one_stage_raises_and_another_lowers_is_an_allee_effect_to_both_verbs():
    model = case("helpers_and_crowders")
    run = spread.simulate(model)
    assert spread.speed(model).status == Status.ALLEE
    assert run.status == Status.OK
    assert abs(run.speed - (205.6 - 5) / 200) <= run.speed_error < 0.02


def test_two_sexes_fit_on_the_automatic_grid():
    run = spread.simulate(case("two_sex"))
    expected = least(lambda s: np.log(4 / (np.exp(-(s**2) / 2) + np.exp(-2 * s**2))) / s, 5)
    assert run.status == Status.OK and abs(run.speed - expected) <= run.speed_error < 0.01


def test_the_error_covers_a_step_in_the_rate_under_a_fat_tail():
    model = case("cauchy_step").replace(space=line(-400, 400, 0.125), front={"threshold": 0.01})
    run = spread.simulate(model)
    miss = abs(run.speed - np.tan(0.4 * np.pi))
    assert run.status == Status.OK and miss <= run.speed_error < 10 * miss


def test_a_kernel_that_no_transition_takes_is_named():
    run = spread.simulate(spread.load(CASES / "files" / "kernel_never_used.toml"))
    assert "nobody moves" in run.attrs["notes"] and 'kernel = "fly"' in run.attrs["notes"]
    assert "too short" not in run.attrs["notes"]


@pytest.mark.parametrize(
    "rate",
    [
        "2 * (1 + 10 * n / K) * exp(-3 * n / K)",
        "4 * (n > 0.3 * K) * max(1 - n / K, 0)",
        "2 * exp(-n / K) + 3 * (K < n < 1.05 * K)",
        "2 * (1 - 0.5 * n / (0.001 * K + n) + 4 * (n / K)^2) * exp(-n / K)",
    ],
    ids=["smooth", "from nothing", "a narrow band", "after a dip"],
)
def test_an_allee_effect_is_found_in_any_unit_of_density(rate):
    result = spread.speed(scalar(GAUSSIAN, rate, {"K": 1}), over={"K": 10.0 ** np.arange(-30, 31, 1.7)})
    assert (result.status == Status.ALLEE).all()


def test_an_allee_effect_in_diffusion_is_found_in_any_unit_of_density():
    result = spread.speed(case("allee_units"), over={"K": [1e-30, 1e-12, 1e-9, 1, 1e12, 1e20]})
    assert (result.status == Status.ALLEE).all()


def periodic_speed(period, share, good, bad):
    """Kawasaki and Shigesada (2007), for a Laplace kernel of scale 1: n'' = (1 − R / λ)·n within each patch."""

    def across(rate, growth, length):
        q = np.sqrt(complex(1 - rate / growth))
        return np.array(
            [[np.cosh(q * length), np.sinh(q * length) / q], [q * np.sinh(q * length), np.cosh(q * length)]]
        )

    def speed_at(growth):
        half_trace = np.trace(across(good, growth, share * period) @ across(bad, growth, (1 - share) * period)).real / 2
        return np.log(growth) * period / np.arccosh(half_trace) if half_trace > 1 else np.inf

    # Only growth rates above the leading eigenvalue have a positive profile.
    return min(itertools.takewhile(np.isfinite, map(speed_at, np.geomspace(40, 1.01, 1500))))


def test_the_error_covers_habitats_whose_edges_fall_within_cells():
    sets = pd.DataFrame({"P": [2, 0.31, 0.16, 1.3, 7], "share": [0.5, 0.3, 0.5, 0.15, 0.4], "good": [3, 5, 3, 9, 4]})
    rate = "where(mod(x, P) < share * P, good, 0.5) / (1 + n)"
    model = scalar(LAPLACE, rate, dict.fromkeys(sets, 1), steps=150, space=line(-40, 440, 0.16))
    run = spread.simulate(model, over=sets)
    expected = np.array([periodic_speed(*one, 0.5) for one in sets.to_numpy()])
    assert expected[0] == pytest.approx(1.713170, abs=1e-5)
    assert (abs(run.speed - expected) <= run.speed_error).all()
    np.testing.assert_allclose(run.speed, expected, rtol=0.02)
