"""Life cycles whose stages do not all lead to each other."""

import numpy as np
import pytest
from scipy.signal import lfilter

import spread
from spread import Status
from tests.support.reference import laplace, open_model, speed_and_decay, table_of

MODEL = open_model(3)
WALKERS = {"walk00": 2}  # stage 0 alone would spread at this speed:
ALONE = np.sqrt(2 * np.log(2))


def speed_of(case, **options):
    return spread.speed(MODEL, over=table_of(MODEL, [case]), **options).isel(set=0)


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"hop10": 5, "hop11": 0.99, "scale": 1000},
        {"stay10": 1, "hop21": 1, "wind": 1000},
        {"hop01": 5, "hop11": 0.9, "scale": 1000},
        {"stay11": 50},
        {"stay11": 1},
    ],
    ids=["absent", "far-flying old", "blown away", "never renewed", "unconnected", "everlasting"],
)
def test_stages_off_the_cycle_do_not_set_the_speed(others):
    result = speed_of(WALKERS | others)
    assert result.status == Status.OK
    assert (result.speed, result.speed_left, result.decay_rate) == pytest.approx((ALONE,) * 3, rel=1e-9)


def test_an_old_stage_has_its_share_of_the_front_and_no_effect_on_the_speed():
    result = speed_of(WALKERS | {"stay10": 1, "stay11": 0.5}, sensitivities=True)
    old = 1 / (np.exp(ALONE**2) - 0.5)
    np.testing.assert_allclose(result.front_structure, [1 / (1 + old), old / (1 + old), 0], atol=1e-9)
    np.testing.assert_allclose(
        result.sensitivity.sel(parameter=["walk00", "stay10", "stay11"]), [0.5 / ALONE, 0, 0], atol=1e-9
    )


def test_the_fastest_class_sets_the_speed_though_another_grows_more():
    result = speed_of({"walk00": 30, "sigma": 0.1, "hop11": 1.2, "wind": 3})
    assert result.growth_rate == pytest.approx(30)
    assert result.speed == pytest.approx(speed_and_decay([(1.2, laplace(1, 3))], 1)[0], rel=1e-9)
    assert result.speed_left == pytest.approx(0.1 * np.sqrt(2 * np.log(30)), rel=1e-9)


@pytest.mark.parametrize(
    "case", [{}, {"hop10": 9, "hop21": 9}, {"hop00": 1}, {"walk00": 0.5, "stay10": 9, "stay11": 1}]
)
def test_no_growth(case):
    result = speed_of(case)
    assert (result.status, result.speed, result.speed_left) == (Status.NO_GROWTH, 0, 0)


def test_growth_without_movement_has_no_speed_to_be_sensitive():
    result = speed_of({"stay01": 4, "stay10": 0.5, "hop21": 1}, sensitivities=True)
    assert (result.status, result.speed, result.decay_rate) == (Status.OK, 0, np.inf)
    np.testing.assert_array_equal(result.sensitivity.sel(parameter=["stay01", "hop21", "walk01"]), [0, 0, np.nan])


def simulated_speed(case, steps=120, dx=0.05):
    """The front of the furthest stage, by direct sums. Each stage saturates by itself."""
    values, x = MODEL.parameters | case, np.arange(-20, 700, dx)
    bell = np.exp(-((np.arange(-200, 201) * dx) ** 2) / 2 / values["sigma"] ** 2)
    decay = np.exp(-dx / values["scale"])

    def hop(n):
        one_way = [lfilter([1], [1, -decay], n[::way])[::way] for way in (1, -1)]
        return (sum(one_way) - n) * (1 - decay) / (1 + decay)

    moves = {"stay": lambda n: n, "hop": hop, "walk": lambda n: np.convolve(n, bell / bell.sum(), "same")}
    state, fronts = np.zeros((3, x.size)), []
    state[0] = np.abs(x) < 1
    for _ in range(steps):
        parents, state = state / (1 + state), np.zeros_like(state)
        for name in case.keys() - {"scale", "sigma"}:
            state[int(name[-2])] += values[name] * moves[name[:-2]](parents[int(name[-1])])
        fronts.append(x[state.max(axis=0) > 0.01].max())
    return (fronts[-1] - fronts[-41]) / 40


@pytest.mark.parametrize(
    "case",
    [
        {"hop00": 1.3, "stay10": 1, "walk11": 6, "sigma": 0.6},
        {"walk00": 6, "stay10": 1, "hop11": 1.3, "sigma": 0.6},
        {"walk00": 2, "hop10": 1, "walk11": 2, "scale": 3},
        {"walk00": 2, "stay10": 1, "hop11": 0.5, "stay21": 1, "walk22": 2, "scale": 2},
        {"walk00": 1.5, "stay10": 1, "stay11": 8, "stay21": 1, "hop22": 1.2},
    ],
    ids=["shallow feeds steep", "steep feeds shallow", "a long hop between", "a wanderer between", "a chain of three"],
)
def test_a_class_fed_by_another_spreads_as_a_simulation_does(case):
    result = speed_of(case)
    assert result.status == Status.OK
    assert result.speed == pytest.approx(simulated_speed(case), rel=0.03)


def test_the_anomalous_speed_is_where_the_two_curves_cross():
    # Stage 0 alone spreads at ALONE and stage 1 not at all: log 2 + s²/2 = log 20 at the crossing.
    result = speed_of(WALKERS | {"stay10": 1, "stay11": 20})
    assert result.speed == pytest.approx(np.log(20) / np.sqrt(2 * np.log(10)), rel=1e-9)


def test_a_hop_between_classes_sets_the_steepness_and_so_the_sensitivities():
    result = speed_of(WALKERS | {"hop10": 1, "walk11": 3, "scale": 4}, sensitivities=True)
    assert (result.speed, result.decay_rate) == pytest.approx((4 * np.log(3) + 1 / 8, 1 / 4), rel=1e-9)
    found = result.sensitivity.sel(parameter=["scale", "sigma", "walk11", "walk00", "hop10"])
    np.testing.assert_allclose(found, [np.log(3) - 1 / 32, 1 / 4, 4 / 3, 0, 0], atol=1e-8)


def test_sensitivities_are_right_in_a_sweep_where_only_some_sets_are_reducible():
    """With no return from the second stage, or a negligible one, the first alone gives c = σ·√(2·ln R)."""
    model = spread.Model(
        parameters={"R": 2, "sigma": 3, "back": 0},
        kernels={"k": {"type": "gaussian", "sigma": "sigma"}},
        lifecycle={"matrix": [{"rates": [["R", "back"], [1, 0.5]], "kernel": "k"}]},
    )
    result = spread.speed(model, over={"back": [1e-14, 0], "R": [0.9, 2, 5]}, sensitivities=True)
    assert result.sensitivity.sel(R=0.9).isnull().all()
    np.testing.assert_allclose(result.growth_sensitivity.sel(parameter="R"), 1, rtol=1e-9)
    for growth in (2, 5):
        root = np.sqrt(2 * np.log(growth))
        found = result.sensitivity.sel(R=growth, parameter=["R", "sigma"])
        np.testing.assert_allclose(found, [[3 / (growth * root), root]] * 2, rtol=1e-9)
