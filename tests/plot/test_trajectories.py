"""What the figures of runs with no space show. The results are written out here, so nothing is simulated."""

import json

import numpy as np
import pytest
import xarray as xr

import spread
from spread._plot.orbits import suits_orbit_diagram

MAP = {
    "parameters": {"r": 3.2},
    "lifecycle": {"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": "r * max(1 - n, 0)"}]},
}


def result_of(scenario, density, dims, **coords):
    sets = [dim for dim in dims if dim == "r"]
    variables = {"density": (dims, density), "status": (sets, np.zeros(np.shape(density)[: len(sets)], np.int8))}
    return xr.Dataset(variables, coords, {"verb": "simulate", "scenario": json.dumps(scenario)})


def logistic_runs(rates):
    orbit = [np.full(len(rates), 0.1)]
    for _ in range(200):
        orbit.append(rates * orbit[-1] * (1 - orbit[-1]))
    coords = {"r": ("r", rates, {"swept": 1}), "time": np.arange(201), "stage": ["n"]}
    return result_of(MAP, np.transpose(orbit)[..., None], ("r", "time", "stage"), **coords)


def test_a_cobweb_shows_the_map_of_the_chosen_set():
    diagonal, web, curve = spread.plot(logistic_runs(np.array([2.5, 3.5])).sel(r=3.5)).axes[1].lines
    n = curve.get_xdata()
    np.testing.assert_allclose(curve.get_ydata(), 3.5 * n * (1 - n), atol=1e-12)
    np.testing.assert_allclose(web.get_xydata()[:3], [[0.1, 0.1], [0.1, 0.315], [0.315, 0.315]])
    np.testing.assert_array_equal(diagonal.get_xdata(), diagonal.get_ydata())


def test_an_orbit_diagram_leaves_out_the_transient():
    runs = logistic_runs(np.array([2.5, 3.2]))
    assert suits_orbit_diagram(runs) and not suits_orbit_diagram(runs.isel(time=[0, -1]))
    dots = np.unique(spread.plot(runs).axes[0].lines[0].get_xydata().round(4), axis=0)
    np.testing.assert_allclose(dots, [[2.5, 0.6], [3.2, 0.513], [3.2, 0.7995]])


def test_two_populations_get_a_phase_plane():
    density = [[1, 4], [2, 5], [3, 6]]
    run = result_of({"growth": {}}, density, ("time", "stage"), time=[0, 1, 2], stage=["hare", "lynx"])
    plane = spread.plot(run).axes[1]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("hare", "lynx")
    np.testing.assert_array_equal(plane.lines[0].get_xydata(), density)


def test_patches_get_their_jumps_and_a_map(tmp_path):
    density, time = np.arange(12.0).reshape(4, 1, 3), [0, np.nextafter(1, 0), 1, 2]
    run = result_of({"growth": {}}, density, ("time", "stage", "patch"), time=time, stage=["n"], patch=[1, 2, 3])
    lines, by_patch, _ = spread.plot(run, tmp_path / "run.png").axes
    np.testing.assert_allclose(lines.lines[0].get_xydata()[1:3], [[1, 3], [1, 6]])
    np.testing.assert_array_equal(by_patch.collections[0].get_array(), density[:, 0].T)


def test_a_log_axis_is_labelled_with_numbers():
    time = np.arange(9)
    figure = spread.plot(result_of({"growth": {}}, 10.0 ** time[:, None], ("time", "stage"), time=time, stage=["n"]))
    figure.draw_without_rendering()
    assert {1, 100} <= {float(label.get_text()) for label in figure.axes[0].get_yticklabels()}


def run_on_a_line():
    """A release of 1,000 of each stage, and then densities of 1."""
    density = np.ones((3, 2, 4))
    density[0] = [0, 1000, 0, 0]
    variables = {"density": (("time", "stage", "x"), density), "final": (("stage", "x"), density[-1])}
    variables |= {"front": ("time", [1, 2, 3]), "speed": 1, "speed_error": 0, "status": 0}
    return xr.Dataset(variables, {"time": [0, 1, 2], "stage": ["j", "a"], "x": np.arange(4)}, {"verb": "simulate"})


def test_a_release_does_not_set_the_colour_scale():
    assert spread.plot(run_on_a_line()).axes[1].collections[0].get_clim() == (0, 2)


def test_one_stage_can_be_drawn_and_one_variable_is_refused():
    assert spread.plot(run_on_a_line().sel(stage="a")).axes[1].collections[0].get_clim() == (0, 1)
    with pytest.raises(spread.ModelError, match="whole result"):
        spread.plot(run_on_a_line()[["front"]])


def test_a_long_title_stays_within_the_figure():
    run = result_of({"growth": {}}, [[1], [2]], ("time", "stage"), time=[0, 1], stage=["n"])
    figure = spread.plot(
        run.assign_attrs(title="An insect that breeds and flies in the wet season, and waits out the dry")
    )
    figure.draw_without_rendering()
    assert figure.texts[0].get_window_extent().width < figure.bbox.width
