"""Maps whose cells are wider than a kernel, against individuals that are followed one by one."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import spread
from spread import ModelError, Status

BEETLE = spread.load(Path(__file__).parents[1] / "cases" / "studies" / "beetle.toml")
INDIVIDUALS = 1_000_000


def on_a_map(kernel, shape, rate="quality", steps=1, at=0, **sections):
    quality = {"values": np.ones(shape), "origin": [-(length // 2) for length in shape], "cell": 1}
    return spread.Model(
        parameters={"quality": quality, "width": 0.3},
        kernels={"k": kernel},
        lifecycle={"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": rate, "kernel": "k"}]},
        initial={"n": {"at": [at] * len(shape), "amount": 1}},
        run={"steps": steps},
        **sections,
    )


def landings(distances, half, drift=(0, 0)):
    """(y, x): the share of individuals in each cell, after a start anywhere in the middle one."""
    random = np.random.default_rng(0)
    moves = distances * np.exp(2j * np.pi * random.random(INDIVIDUALS)) + complex(*drift)
    ends = np.stack([moves.imag, moves.real]) + random.uniform(-0.5, 0.5, (2, INDIVIDUALS))
    return np.histogram2d(*ends, np.arange(-half - 0.5, half + 1))[0] / INDIVIDUALS


def assert_within_sampling_error(found, shares):
    assert (abs(found - shares) <= 5 * np.sqrt((found + 1 / INDIVIDUALS) / INDIVIDUALS)).all()


def test_the_beetle_runs_and_says_what_its_cells_cost():
    run = spread.simulate(BEETLE)
    beetles = run.final[0].values * 5000**2
    assert beetles.sum() == pytest.approx(1000, abs=1) and beetles[2, 2] == pytest.approx(631, abs=0.5)
    assert_within_sampling_error(beetles / 1000, landings(stats.expon.rvs(0, 0.36, INDIVIDUALS, random_state=1), 2))
    exact = optimize.minimize_scalar(lambda s: (np.log(2) - np.log(1 - s**2) / 2) / s, bounds=(0.1, 0.999)).fun
    assert f"c* = {1800 * exact:.4g}; dx = 1250 under [space] would bring it within 5%" in run.attrs["notes"]


@pytest.mark.parametrize(
    ("kernel", "distances"),
    [
        ({"type": "gaussian", "sigma": 0.2, "drift": [1.3, -0.4]}, stats.rayleigh(scale=0.2)),
        ({"type": "lognormal", "meanlog": -1, "sdlog": 2, "drift": [-0.2, 0.7]}, stats.lognorm(2, scale=np.exp(-1))),
    ],
    ids=["gaussian", "lognormal"],
)
def test_one_step_in_the_plane_lands_where_individuals_do(kernel, distances):
    run = spread.simulate(on_a_map(kernel, (25, 25)))
    shares = landings(distances.rvs(INDIVIDUALS, random_state=1), 12, kernel["drift"])
    assert_within_sampling_error(run.final[0].values, shares)


def test_a_front_on_a_line_has_the_lattice_speed_and_an_error_that_reaches_the_true_one():
    model = on_a_map({"type": "laplace", "scale": "width"}, (601,), "2 * quality / (1 + n)", steps=150, at=-250)
    run = spread.simulate(model, over={"width": [0.3, 1.2]})

    def weight(cells):
        within = (
            integrate.quad(lambda z: (1 - abs(z)) * stats.laplace.pdf(cells + z, 0, 0.3), *ends)[0]
            for ends in ((-1, 0), (0, 1))
        )
        return sum(within)

    cells = np.arange(-60, 61)
    weights = np.array([weight(one) for one in cells])
    best = optimize.minimize_scalar(
        lambda s: (np.log(2) + special.logsumexp(s * cells, b=weights)) / s, bounds=(0.1, 3.3)
    )
    lattice = best.fun
    exact = optimize.minimize_scalar(lambda s: (np.log(2) - np.log(1 - s**2)) / s, bounds=(0.1, 0.999)).fun
    assert (run.status == Status.OK).all()
    lag = 1.5 / best.x * np.log(150 / 50) / 100  # of a pulled front, between those steps (Bramson)
    assert np.diff(run.front[0, [50, 150]]).item() / 100 == pytest.approx(lattice - lag, rel=3e-3)
    assert float(re.search(r"moves ([\d.]+) per step", run.attrs["notes"])[1]) == pytest.approx(lattice, rel=1e-3)
    assert (abs(run.speed - exact * run.width) <= run.speed_error).all()
    assert run.speed[1].item() == pytest.approx(1.2 * exact, rel=0.01)


def test_the_growth_rate_on_wide_cells_is_that_of_the_cells_that_simulate_steps():
    quality = np.zeros((5, 5))
    quality[2, 2] = 1
    result = spread.speed(BEETLE.with_parameters(quality=quality))
    assert result.growth_rate.item() == pytest.approx(2 * 0.631, abs=1e-3)
    assert "start anywhere in their cell" in result.attrs["notes"]


def test_dx_splits_the_cells_of_a_map_in_place():
    quality = np.arange(1.0, 26).reshape(5, 5)
    model = BEETLE.with_parameters(quality=quality).replace(space={"dx": 1250}, initial={"n": "quality"})
    run = spread.simulate(model, steps=0)
    np.testing.assert_array_equal(run.final[0], np.kron(quality[::-1], np.ones((4, 4))))
    np.testing.assert_allclose([run.x[0], run.x[-1], run.y[0]], [400_625, 424_375, 4_000_625])
    np.testing.assert_array_equal(model.parameters["quality"], quality)
    assert "wider" not in run.attrs.get("notes", "")


@pytest.mark.parametrize(
    ("space", "words"),
    [
        ({"dx": 1500}, "as 1666.6667 or 1250 does"),
        ({"dx": 0.001}, "into over 100,000,000 cells"),
        ({"quadrature": "trapezoid"}, "leave out space.quadrature"),
    ],
)
def test_cells_that_cannot_be_used_are_named(space, words):
    with pytest.raises(ModelError, match=words):
        spread.simulate(BEETLE.replace(space=space))
