"""What must hold of any diffusing front, tried on seeded random models."""

import numpy as np
import pandas as pd
import pytest

import spread
from spread import Status

# `metre`, `year` and `head` are the sizes of the old units of distance, time and density in new ones.
MODEL = spread.Model(
    parameters=dict.fromkeys(
        ("births", "maturing", "deaths", "D_young", "D_old", "height", "width", "metre", "year", "head"), 1
    ),
    growth={
        "young": "(births * old / (1 + total / head) - maturing * young) / year",
        "old": "(maturing * young - deaths * old) / year",
    },
    diffusion={"young": "D_young * metre^2 / year", "old": "D_old * metre^2 / year"},
    space={"bounds": [0, "60 * metre"], "boundary": "reflecting"},
    initial={"old": "head * height * (x < width * metre)"},
    run={"duration": 20, "save_every": 20},
)
UNBOUNDED = MODEL.replace(space=None)


def random_sets(count, seed):
    random = np.random.default_rng(seed)
    ranges = {"births": (2, 3), "maturing": (0.8, 1.5), "deaths": (0.1, 0.5), "D_young": (0.6, 1), "D_old": (0.6, 1)}
    ranges |= {"height": (0.01, 10), "width": (1, 3)}
    return pd.DataFrame({name: np.exp(random.uniform(*np.log(ends), count)) for name, ends in ranges.items()})


SETS = random_sets(5, seed=1)


@pytest.fixture(scope="module")
def run():
    return spread.simulate(MODEL, over=SETS)


def test_speed_and_simulate_agree_within_the_stated_error(run):
    linear = spread.speed(UNBOUNDED, over=SETS.assign(metre=1.0, year=1.0, head=1.0))
    assert (linear.status == Status.OK).all() and (run.status == Status.OK).all()
    misses = abs(run.speed - linear.speed)
    assert (misses <= run.speed_error).all()
    assert (run.speed_error / misses).median() < 10


def test_a_change_of_units_rescales_the_linear_speed():
    sets = random_sets(200, seed=2).assign(metre=1.0, year=1.0, head=1.0)
    metre, year, head = 10 ** np.random.default_rng(3).uniform([-6, -6, -12], [6, 6, 20], (len(sets), 3)).T
    before, after = (
        spread.speed(UNBOUNDED, over=over) for over in (sets, sets.assign(metre=metre, year=year, head=head))
    )
    assert (after.status == Status.OK).all()
    np.testing.assert_allclose(after.speed, before.speed * metre / year, rtol=1e-9)


def test_a_change_of_units_rescales_a_simulated_speed_and_its_error(run):
    metre, year, head = 1e-4, 100, 1e-12
    rescaled = MODEL.with_parameters(metre=metre, year=year, head=head)
    after = spread.simulate(rescaled, over=SETS, duration=20 * year, save_every=20 * year)
    np.testing.assert_allclose(after.speed, run.speed * metre / year, rtol=1e-4)
    np.testing.assert_allclose(after.speed_error, run.speed_error * metre / year, rtol=0.02)
    np.testing.assert_allclose(after.front_threshold, run.front_threshold * head, rtol=1e-6)
