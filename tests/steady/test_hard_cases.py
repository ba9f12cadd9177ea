"""What trips up continuation: scales, symmetry, corners, conserved totals, and attractors that are not there."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spread
from spread import Status


def flow(growth, initial, sections=(), **parameters):
    return spread.Model(growth=growth, initial=initial, parameters=parameters, **dict(sections))


# Several shapes in one formula, so that they share a compiled program.
SHAPES = flow(
    {
        "n": "(shape == 1) * (1 - (n - 3)^2 - (a - 2)^2) + (shape == 2) * (n - 2) * (a - 1 - (n - 2)^2)"
        "+ (shape == 3) * n * (1e-4 - (a - 0.613)^2 - n) + (shape == 4) * (1 - (2 - a) * n)"
        "+ (shape == 5) * (2 - a - n) + (shape == 6) * (where(n > 1, 2, 0) - a * n)"
        "+ (shape == 7) * (a - n^3 + 3 * n^2 - (3 - gap) * n)"
    },
    {"n": "first"},
    first=3,
    gap=1,
    shape=1,
    a=2,
)


def shape(number):
    return SHAPES.with_parameters(shape=number)


def test_a_closed_branch_is_followed_once():
    diagram = spread.branches(shape(1), "a", (0, 5))
    assert diagram.status == Status.OK and diagram.branch.max() == 1
    assert_allclose(np.hypot(diagram.total - 3, diagram.value - 2), 1, rtol=1e-9)
    assert_allclose(sorted(diagram.threshold), [1, 3], rtol=1e-9)


def test_the_arm_of_a_pitchfork_ends_at_a_branch_point():
    result = spread.threshold(shape(2), "a", (2, 0))
    assert result.kind == "branch point" and result.threshold == pytest.approx(1, rel=1e-8)


def test_a_narrow_window_and_its_short_branch_are_found():
    assert spread.threshold(shape(3), "a", (0, 1)).threshold == pytest.approx(0.603, rel=1e-8)
    diagram = spread.branches(shape(3), "a", (0, 1))
    assert diagram.branch.max() == 2 and diagram.total.max() == pytest.approx(1e-4, rel=1e-2)


def test_each_way_for_an_attractor_to_end_leaves_the_other_sets_alone():
    result = spread.threshold(SHAPES, "a", (1, 4), over={"shape": [4, 5, 6, 3, np.nan]})
    assert result.status.values.tolist() == [Status.BLOW_UP, Status.OK, Status.OK, Status.NOT_FOUND, Status.INVALID]
    assert result.kind.values.tolist() == ["", "boundary", "boundary", "", ""]
    assert_allclose(result.threshold, [2, 2, 2, np.nan, np.nan], rtol=1e-8)


def test_no_attractor_at_the_start_gives_no_threshold():
    assert spread.threshold(shape(4), "a", (3, 1)).status == Status.BLOW_UP
    chaos = spread.threshold(spread.load("logistic_map"), "r", (3.9, 2))
    assert chaos.status == Status.NOT_CONVERGED and chaos.threshold.isnull() and "simulate" in chaos.notes


def test_a_population_that_fades_out_at_any_angle_and_scale():
    model = flow({"n": "n * (1 - (n / K)^theta) / 2 - E * n"}, {"n": "K"}, K=1, theta=1, E=0)
    result = spread.threshold(model, "E", (0, 1), over={"theta": [0.2, 0.5, 1, 3], "K": [1e-9, 1, 1e12]})
    assert (result.kind == "branch point").all()
    assert_allclose(result.threshold, 0.5, rtol=1e-8)


def test_populations_twelve_decades_apart():
    eaten = "1e3 * n * q / (1 + 2e-9 * n)"
    model = flow({"n": f"n * (1 - n / K) - {eaten}", "q": f"1e-12 * {eaten} - q / 4"}, {"n": 1e9, "q": 1e-4}, K=1e9)
    diagram = spread.branches(model, "K", (1e3, 1e11))
    assert diagram.status == Status.OK and diagram.branch.max() == 3
    assert diagram.kind.values.tolist() == ["branch point", "branch point", "oscillation"]
    assert_allclose(diagram.threshold, [5e8, 5e8, 1.5e9], rtol=1e-8)


def test_a_ceiling_makes_a_corner_to_pass_or_to_fold_at():
    model = spread.Model(
        parameters={"r": 3, "allee": 0},
        lifecycle={"stages": ["n"], "matrix": [["r * n^allee / (1 + n)"]], "ceiling": {"n": 5}},
        initial={"n": 5},
    )
    result = spread.threshold(model, "r", (10, 0.5), over={"allee": [0, 1]})
    assert result.kind.values.tolist() == ["branch point", "fold"]
    assert_allclose(result.threshold, [1, 1.2], rtol=1e-8)


def test_a_conserved_total_is_held_and_a_continuum_is_not_called_whole():
    model = flow(
        {"S": "m * total - b * S * I / total - m * S", "I": "b * S * I / total - (0.5 + m) * I", "R": "I / 2 - m * R"},
        {"S": 999, "I": 1},
        b=2,
        m=0.1,
    )
    result = spread.equilibria(model, over={"m": [0.1, 0]})
    assert result.status.values.tolist() == [Status.OK, Status.NOT_CONVERGED]
    assert_allclose(result.state[0, :2], [[300, 700 / 6, 3500 / 6], [1000, 0, 0]], rtol=1e-10)
    assert result["count"][0] == 2 and result.stable[0, :2].values.tolist() == [True, False]


def test_a_ring_loses_stability_through_a_repeated_eigenvalue():
    ring = {"patches": {"count": 6, "network": "ring"}, "migration": {"rate": {"u": 0.2, "v": 10}}}
    model = flow({"u": "1 - (b + 1) * u + u^2 * v", "v": "b * u - u^2 * v"}, {"u": 1.1, "v": 1}, ring, b=1)
    waves = 1 - np.cos(np.arange(1, 4) * np.pi / 3)
    result = spread.threshold(model, "b", (1, 2))
    assert result.kind == "branch point"
    assert result.threshold == pytest.approx(min((1 + 0.2 * waves) * (1 + 1 / (10 * waves))), rel=1e-8)


def test_a_double_root_is_one_equilibrium_and_is_not_stable():
    result = spread.equilibria(spread.load("harvest_quota"), over={"delta": [12.5, 13]})
    assert result["count"].values.tolist() == [1, 0] and not result.stable.any()
    assert result.status.values.tolist() == [Status.OK, Status.NOT_FOUND]


def test_a_rate_that_is_undefined_at_zero_still_decides_stability_there():
    skellam = spread.Model(parameters={"R": 2}, lifecycle={"stages": ["n"], "matrix": [["R * (1 - exp(-n)) / n"]]})
    result = spread.equilibria(skellam)
    assert result.total[0] == 0 and result.multiplier[0] == pytest.approx(2)
    assert result.stable.values.tolist() == [False, True]


def test_folds_over_twelve_decades_of_one_range():
    random = np.random.default_rng(1)
    sets = pd.DataFrame({"r": 10 ** random.uniform(-3, 2, 600), "K": 10 ** random.uniform(-2, 5, 600)})
    result = spread.threshold(spread.load("harvest_quota"), "delta", (0, 1e7), over=sets)
    assert (result.kind == "fold").all()
    assert_allclose(result.threshold, sets.r * sets.K / 4, rtol=1e-8)


def test_two_folds_that_nearly_touch_are_not_stepped_over():
    gap = np.array([1e-2, 1e-4, 1e-6])
    result = spread.threshold(shape(7).with_parameters(first=0), "a", (0, 10), over={"gap": gap})
    assert (result.kind == "fold").all()
    assert_allclose(result.threshold, 1 - gap + 2 * (gap / 3) ** 1.5, rtol=1e-10)


def test_a_release_decides_which_attractor_is_followed():
    release = {"pulses": [{"times": [500], "set": {"n": "n + amount"}}]}
    model = flow({"n": "n * (n - 1) * (3 - n) - E * n"}, {"n": 0}, release, E=0, amount=2)
    result = spread.threshold(model, "E", (0, 2), over={"amount": [0.9, 1.1]})
    assert_allclose(result.threshold, [np.nan, 1], rtol=1e-8)


def test_a_stiff_model_settles_with_the_implicit_method():
    model = flow({"n": "n * (1 - n) - E * q", "q": "1e6 * (n - q)"}, {"n": 1}, {"run": {"method": "implicit"}}, E=0)
    assert spread.threshold(model, "E", (0.1, 2)).threshold == pytest.approx(1, rel=1e-8)


def test_patches_with_no_equilibrium_give_an_empty_list():
    model = flow({"n": "1 + n"}, {"n": 1}, {"patches": {"count": 2}})
    found = spread.equilibria(model)
    assert found.status == Status.NOT_FOUND and found.state.shape == (0, 1, 2)


def test_a_pulse_that_moves_past_another_is_no_threshold():
    pulses = [{"period": 1, "set": {"n": "n / 2"}}, {"period": 1, "start": "date", "set": {"n": "0.9 * n"}}]
    model = flow({"n": "2 * n * (1 - n)"}, {"n": 1}, {"pulses": pulses}, date=0.5)
    assert spread.threshold(model, "date", (0.5, 0.9)).status == Status.NOT_FOUND
    crossing = spread.threshold(model, "date", (0.5, 1.5))
    assert crossing.status == Status.NOT_CONVERGED and np.isnan(crossing.threshold)
