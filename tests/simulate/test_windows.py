"""A run on part of its grid, or shaped for a GPU, gives what a direct sum on the whole grid does."""

import numpy as np
import pytest
from scipy import stats

import spread
from spread._simulate.discrete import choose_grid, spatial
from spread._space.window import Window
from tests.support.lines import GAUSSIAN, LAPLACE, beverton_holt, iterated, line, movement, released, scalar

HABITAT = np.random.default_rng(0).uniform(0.5, 1, (150, 420))
WIND = GAUSSIAN | {"drift": [0.6, -0.2]}


@pytest.fixture
def windows(monkeypatch):
    """The window of each computation that was made, or None for the whole grid."""
    used, compute = [], spatial.compute_invasions

    def watched(program, setting, *others):
        used.append(setting.window)
        return compute(program, setting, *others)

    monkeypatch.setattr(spatial, "compute_invasions", watched)
    return used


def on_the_map():
    sections = {"space": {"dx": 1}, "initial": {"n": {"at": [300, 20], "amount": 1}}, "front": {"threshold": 0.01}}
    parameters = {"habitat": HABITAT[::-1], "width": 2}
    return scalar(WIND, "habitat * R / (1 + (R - 1) * n)", parameters, run={"steps": 10, "save_every": 5}, **sections)


def assert_is_the_run_on_the_map(run):
    along_x, along_y = (movement(stats.norm(wind, 2).pdf, run[axis].values) for wind, axis in ((0.6, "x"), (-0.2, "y")))
    states = [np.outer(np.isclose(run.y, run.y.sel(y=20, method="nearest")), np.isclose(run.x, 300)) * 1.0]
    for _ in range(10):
        states.append(along_y @ (HABITAT * beverton_holt(states[-1])) @ along_x.T)
    np.testing.assert_allclose(run.density[:, 0], states[::5], rtol=1e-7, atol=1e-28)
    is_present = np.array(states) >= 0.01
    np.testing.assert_array_equal(run.arrival_time, np.where(is_present.any(0), is_present.argmax(0), np.nan))
    np.testing.assert_array_equal(run.area, is_present.sum((1, 2))[::5])
    assert run.front[-1] == pytest.approx(run.x[is_present[-1].any(axis=0)].max(), abs=1)


def test_a_release_on_a_large_map_is_computed_in_a_box(windows):
    assert_is_the_run_on_the_map(spread.simulate(on_the_map()))
    assert len(windows) == 1 and windows[0].shape[1] < 420


@pytest.mark.parametrize("start", [(0, 268), (0, 0)], ids=["outgrown", "misses the release"])
def test_a_box_that_does_not_hold_the_run_gives_way_to_the_whole_grid(windows, monkeypatch, start):
    monkeypatch.setattr(choose_grid, "choose_box", lambda *_: Window(start, (64, 64)))
    assert_is_the_run_on_the_map(spread.simulate(on_the_map()))
    assert windows[-1] is None


@pytest.mark.parametrize(
    ("kernel", "density", "ends", "is_halved"),
    [
        (LAPLACE, stats.laplace(0, 12).pdf, (-1000, 1000), True),  # the population reaches the ends
        (LAPLACE, stats.laplace(0, 12).pdf, (-1000, 999), False),  # and then unequal halves differ
        (LAPLACE, stats.laplace(0, 1).pdf, (-1000, 999), True),
        (GAUSSIAN, stats.norm(0, 12).pdf, (-1000, 1000), True),
    ],
)
def test_a_symmetric_line_is_computed_on_one_half(windows, kernel, density, ends, is_halved):
    width = density.__self__.args[1]
    run = spread.simulate(
        scalar(kernel, parameters={"width": width}, steps=250, space=line(*ends, quadrature="trapezoid"))
    )
    matrix = movement(density, run.x.values)
    expected = iterated(lambda n: matrix @ beverton_holt(n), released(run.x.values), 250)
    np.testing.assert_allclose(run.final[0], expected, rtol=1e-8, atol=1e-30)
    assert bool(windows and windows[-1]) == is_halved


@pytest.mark.parametrize(
    ("kernel", "density"),
    [
        (LAPLACE | {"drift": 1}, stats.laplace(1, 3).pdf),
        (GAUSSIAN, stats.norm(0, 3).pdf),
        ({"type": "student_t", "scale": "width", "df": 5}, stats.t(5, 0, 3).pdf),
    ],
)
def test_the_program_for_a_gpu_gives_the_same_front(monkeypatch, kernel, density):
    monkeypatch.setattr("spread._study.study.platform_for", lambda _: "gpu")
    run = {"steps": 20, "save_at": [4, 16]}
    model = scalar(kernel, parameters={"width": 3}, run=run, space=line(-100, 300, quadrature="trapezoid"))
    found = spread.simulate(model)
    matrix = movement(density, found.x.values)
    expected = [iterated(lambda n: matrix @ beverton_holt(n), released(found.x.values), t) for t in (4, 16, 20)]
    np.testing.assert_allclose([*found.density[:, 0], found.final[0]], expected, rtol=1e-7, atol=1e-30)


def test_the_program_for_a_gpu_gives_the_same_map(monkeypatch):
    monkeypatch.setattr("spread._study.study.platform_for", lambda _: "gpu")
    assert_is_the_run_on_the_map(spread.simulate(on_the_map()))
