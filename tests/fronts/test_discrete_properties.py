"""Random small life cycles: `speed` and `simulate` agree, and a change of units changes nothing else."""

import numpy as np
import pandas as pd
import pytest

import spread
from spread import Status

MODEL = spread.load(
    {
        "parameters": {"eggs": 1, "matures": 1, "waits": 0, "lives": 0, "flight": 1, "seed": 1, "K": 1, "helps": 0},
        "kernels": {"fly": {"type": "laplace", "scale": "flight"}, "fall": {"type": "gaussian", "sigma": "seed"}},
        "lifecycle": {
            "stages": ["young", "adult"],
            "transitions": [
                {"from": "young", "to": "young", "rate": "waits"},
                {"from": "young", "to": "adult", "rate": "matures"},
                {"from": "adult", "to": "adult", "rate": "lives", "kernel": "fly"},
                {
                    "from": "adult",
                    "to": "young",
                    "rate": "eggs * (1 + helps * adult / K) / (1 + young / K + (total / K)^2)",
                    "kernel": "fall",
                },
            ],
        },
        "initial": {"adult": "K * (abs(x) < 8 * seed)"},
        "run": {"steps": 120},
    }
)


def random_sets(seed, count, /, **ranges):
    ranges = {"eggs": (0.3, 12), "matures": (0.1, 0.5), "waits": (0, 0.5), "lives": (0.1, 0.9), **ranges}
    random = np.random.default_rng(seed)
    return pd.DataFrame({name: random.uniform(*ends, count) for name, ends in ranges.items()})


@pytest.fixture(scope="module")
def pulled():
    sets = random_sets(1, 60, flight=(0.5, 2), seed=(0.5, 2))
    return spread.speed(MODEL, over=sets), spread.simulate(MODEL, over=sets)


def test_speed_and_simulate_agree_within_the_stated_error(pulled):
    theory, run = pulled
    assert ((theory.status == Status.NO_GROWTH) == (run.status == Status.NO_GROWTH)).all()
    known = (theory.status == Status.OK) & run.speed.notnull()
    miss, error = abs(run.speed - theory.speed)[known], run.speed_error[known]
    assert known.sum() >= 50 and (miss <= error).mean() >= 0.95
    assert (error / miss).median() < 10


def test_a_front_that_advances_is_never_said_not_to_grow():
    sets = random_sets(2, 30, eggs=(0.1, 1), helps=(0, 30))
    run, theory = spread.simulate(MODEL, over=sets), spread.speed(MODEL, over=sets)
    advances = run.front[:, -1] > run.front[:, 60] + 1
    assert (advances & (theory.growth_rate < 1)).sum() >= 5 and (run.status == Status.NO_GROWTH).any()
    assert (run.status[advances] == Status.OK).all() and not (run.speed[advances] <= 0).any()
    assert (theory.status == Status.ALLEE).all()


def test_the_unit_of_density_changes_no_answer():
    sets = random_sets(3, 6, eggs=(2, 12), helps=(0, 4))
    run = spread.simulate(MODEL, over=sets.merge(pd.DataFrame({"K": [1, 3.7e-13, 250, 6e19]}), how="cross"))
    for values in (run.speed, run.speed_error, run.front[:, -1], run.front_threshold / run.K):
        by_unit = values.values.reshape(6, 4)
        assert np.isfinite(by_unit).all()
        np.testing.assert_allclose(by_unit, by_unit[:, [0] * 4], rtol=1e-5)


@pytest.mark.parametrize("metres", [1e-3, 1e4])
def test_the_unit_of_distance_rescales_the_speed(pulled, metres):
    theory, run = pulled
    sets = random_sets(1, 60, flight=(0.5, 2), seed=(0.5, 2))
    sets[["flight", "seed"]] *= metres
    np.testing.assert_allclose(spread.speed(MODEL, over=sets).speed, metres * theory.speed, rtol=1e-9)
    np.testing.assert_allclose(spread.simulate(MODEL, over=sets).speed, metres * run.speed, rtol=1e-4)


def test_two_steps_taken_as_one_double_the_speed():
    def annual(growth, variance):
        transition = {"from": "n", "to": "n", "rate": f"{growth} / (1 + n)", "kernel": "k"}
        kernels = {"k": {"type": "gaussian", "sigma": f"sqrt({variance})"}}
        return spread.Model(
            parameters={"R": 2, "v": 1}, kernels=kernels, lifecycle={"stages": ["n"], "transitions": [transition]}
        )

    random = np.random.default_rng(4)
    sets = pd.DataFrame({"R": random.uniform(1.01, 9, 20), "v": random.uniform(0.1, 9, 20)})
    one, two = (spread.speed(model, over=sets).speed for model in (annual("R", "v"), annual("R^2", "2 * v")))
    np.testing.assert_allclose(two, 2 * one, rtol=1e-9)
