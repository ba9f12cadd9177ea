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
    initial={"old": "head * height * (abs(x) < width * metre)"},
    run={"duration": 20, "save_every": 20},
)


def random_sets(count, seed):
    random = np.random.default_rng(seed)
    ranges = {"births": (2, 3), "maturing": (0.8, 1.5), "deaths": (0.1, 0.5), "D_young": (0.6, 1), "D_old": (0.6, 1)}
    ranges |= {"height": (0.01, 10), "width": (1, 3)}
    return pd.DataFrame({name: np.exp(random.uniform(*np.log(ends), count)) for name, ends in ranges.items()})


def test_speed_and_simulate_agree_within_the_stated_error():
    sets = random_sets(8, seed=1)
    linear, run = spread.speed(MODEL, over=sets), spread.simulate(MODEL, over=sets)
    assert (linear.status == Status.OK).all() and (run.status == Status.OK).all()
    misses = abs(run.speed - linear.speed)
    assert (misses <= run.speed_error).all()
    assert (run.speed_error / misses).median() < 10


@pytest.mark.parametrize(("metre", "year", "head"), [(1e3, 1, 1e20), (1e-4, 100, 1e-12)], ids=str)
def test_a_change_of_units_rescales_the_speed_and_its_error(metre, year, head):
    sets = random_sets(1, seed=2)
    rescaled = sets.assign(metre=metre, year=year, head=head)
    before, after = (spread.speed(MODEL, over=over) for over in (sets, rescaled))
    np.testing.assert_allclose(after.speed, before.speed * metre / year, rtol=1e-9)
    before = spread.simulate(MODEL, over=sets)
    after = spread.simulate(MODEL, over=rescaled, duration=20 * year, save_every=20 * year)
    np.testing.assert_allclose(after.speed, before.speed * metre / year, rtol=1e-4)
    np.testing.assert_allclose(after.speed_error, before.speed_error * metre / year, rtol=0.02)
    np.testing.assert_allclose(after.front_threshold, before.front_threshold * head, rtol=1e-6)
